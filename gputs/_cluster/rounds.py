"""Running a round of tasks on a dask cluster: with retries, and never waiting in silence."""

import collections
import concurrent.futures
import itertools
import queue
import sys
import time
import uuid
from collections.abc import Callable, Iterable
from typing import Any

from gputs._dask import workers
from gputs._running.progress import Progress
from gputs._running.worker import on_worker

TRIES = 3
RETRY_SECONDS = 0.5
WATCH_SECONDS = 2.0
# A paused worker that is running nothing has had time to free all it can after this long.
PAUSED_SECONDS = 10.0


def _may_pass(error: BaseException) -> bool:
    """Return whether another try could succeed, as it cannot on faulty input."""
    return isinstance(error, OSError) or not isinstance(error, ValueError | TypeError)


def _free_memory() -> None:
    import ctypes
    import gc

    import pyarrow as pa

    gc.collect()
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux":
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)


def _stuck_workers(client: Any) -> tuple[int, dict[str, list[str]]]:
    """Return the number of workers, and the tasks of each that is paused and running none."""

    def look(dask_scheduler: Any) -> Any:  # A local function travels by value.
        every = dask_scheduler.workers
        return len(every), {
            address: [str(task.key) for task in each.processing]
            for address, each in every.items()
            if each.status.name == "paused" and not each.executing
        }

    count, stuck = client.run_on_scheduler(look)
    return count, stuck


class _Round:
    def __init__(self, client: Any, submit: Callable[..., Any], count: int, label: str) -> None:
        self.client = client
        self.submit = submit
        self.label = label
        self.results: list[Any] = [None] * count
        self.running: dict[str, tuple[int, Any]] = {}
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.tries = collections.Counter[int]()
        self.paused_since: dict[str, float] = {}
        self.deserted_since: float | None = None

    def start(self, position: int, **placement: Any) -> None:
        future = self.submit(position, **placement)
        self.running[str(future.key)] = position, future
        future.add_done_callback(self.ended.put)

    def _start_all(self) -> None:
        """Deal out the first tasks, and leave the rest to dask, which places many tasks well.

        It would put a few where the job's description is, and leave the other workers idle.
        """
        threads = [at for at, each in self.client.nthreads().items() for _ in range(each)]
        for position in range(len(self.results)):
            if position < 2 * len(threads):
                chosen = threads[position % len(threads)]
                self.start(position, workers=[chosen], allow_other_workers=True)
            else:
                self.start(position)

    def _collect(self, future: Any) -> bool:
        """Take a task's result and return True, or start it again, or raise its error."""
        from distributed import KilledWorker

        if str(future.key) not in self.running:
            return False
        position = self.running.pop(str(future.key))[0]
        try:
            self.results[position] = future.result()
        except KilledWorker:
            raise RuntimeError(
                f"workers died again and again while {self.label}, perhaps for want of memory; "
                "what is done is kept, and the same command resumes"
            ) from None
        except concurrent.futures.CancelledError:
            raise ConnectionError(
                f"the scheduler was lost or cancelled the job while {self.label}; what is done is "
                "kept, and the same command resumes"
            ) from None
        except Exception as error:
            self.tries[position] += 1
            if not _may_pass(error) or self.tries[position] == TRIES:
                raise
            time.sleep(RETRY_SECONDS * self.tries[position])
            self.start(position)
            return False
        return True

    def _watch_for_desertion(self, count: int) -> None:
        if count:
            self.deserted_since = None
        elif self.deserted_since is None:
            self.deserted_since = time.monotonic()
            print(workers.WAITING, file=sys.stderr)
        elif time.monotonic() - self.deserted_since > workers.WORKER_SECONDS:
            raise workers.none_joined()

    def _watch(self) -> None:
        """Act on workers that are gone, or that dask has paused for the memory that they hold."""
        count, stuck = _stuck_workers(self.client)
        self._watch_for_desertion(count)
        now = time.monotonic()
        if fresh := [address for address in stuck if address not in self.paused_since]:
            self.client.run(_free_memory, workers=fresh, on_error="ignore")
        self.paused_since = {at: self.paused_since.get(at, now) for at in stuck}
        lost = [at for at, since in self.paused_since.items() if now - since > PAUSED_SECONDS]
        if count and len(lost) == count:
            raise MemoryError(
                f"dask has paused every worker while {self.label}, as each is near its limit of "
                "memory even when idle; give them more, and the same command resumes"
            )
        for address in lost if len(stuck) < count else ():
            if keys := [key for key in stuck[address] if key in self.running]:
                print(
                    f"gputs: dask has paused worker {address} for want of memory; its tasks go to "
                    "the others",
                    file=sys.stderr,
                )
            others = [at for at in self.client.nthreads() if at not in stuck]
            for position, future in map(self.running.pop, keys):
                future.cancel()
                self.start(position, workers=others, allow_other_workers=True)

    def run(self) -> list[Any]:
        try:
            self._start_all()
            with Progress(self.label, len(self.results)) as progress:
                while self.running:
                    try:
                        future = self.ended.get(timeout=WATCH_SECONDS)
                    except queue.Empty:
                        self._watch()
                    else:
                        progress.advance(int(self._collect(future)))
            return self.results
        finally:
            if self.running and self.client.status == "running":
                self.client.cancel([future for _, future in self.running.values()])


class Rounds:
    """A client's workers, whose tasks all get the same first argument."""

    def __init__(self, client: Any, first: Any) -> None:
        self.client = client
        self.first = self.share(first)

    def share(self, value: Any) -> Any:
        """Return a stand-in for a large argument, which then goes to each worker only once."""
        # A task, unlike scattered data, is computed again if its worker dies.
        return self.client.submit(lambda: value, key=(f"gputs-shared-{uuid.uuid4().hex}", 0))

    def each(
        self, function: Callable[..., Any], items: Iterable[Any], label: str, *more: Any
    ) -> list[Any]:
        """Return ``function(first, item, *more)`` for each item."""
        task = on_worker(function)
        # dask would search lists and dicts for tasks of its own, and could change them.
        boxes = [_Box(item) for item in items]
        rest = [each if hasattr(each, "key") else _Box(each) for each in more]
        group = f"gputs-{function.__name__}-{uuid.uuid4().hex}"
        numbers = itertools.count()

        def submit(position: int, **placement: Any) -> Any:
            key = (group, next(numbers))
            arguments = self.first, boxes[position], *rest
            return self.client.submit(_unboxing, task, *arguments, key=key, **placement)

        return _Round(self.client, submit, len(boxes), label).run() if boxes else []


class _Box:
    def __init__(self, value: Any) -> None:
        self.value = value


def _unboxing(task: Callable[..., Any], *arguments: Any) -> Any:
    return task(*(each.value if isinstance(each, _Box) else each for each in arguments))

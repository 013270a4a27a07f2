"""Starting, finding and checking dask workers."""

import contextlib
import dataclasses
import math
import os
import signal
import sys
from collections.abc import Iterator
from typing import Any

from gputs import _backends, _version
from gputs._arguments import whole_number
from gputs._config import parse_memory, settings
from gputs._running.worker import on_worker, version_message

LOOPBACK, CONNECT_SECONDS, WORKER_SECONDS, MAX_WORKERS = "127.0.0.1", 5, 600, 1024
WAITING = "gputs: waiting for a worker to join the scheduler"
# dask has glibc return every large block at once, and faulting the pages in again costs a fifth of
# a job's time. One pool that keeps a little lets each task reuse the memory of the last.
ALLOCATOR = {
    "MALLOC_TRIM_THRESHOLD_": 2**27,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
    "MALLOC_ARENA_MAX": 1,
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}
# These feed the dashboard, which a local cluster lacks, and would take a tenth of a core from it.
UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.disk": False,
}


def _distributed() -> Any:
    try:
        import distributed
    except ModuleNotFoundError:
        raise ImportError("clusters need dask; install gputs with the extra 'cluster'") from None
    return distributed


def current_client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


@dataclasses.dataclass(frozen=True)
class Capacity:
    """The workers that a job has.

    Attributes:
        threads: How many tasks run at once.
        has_gpus: Whether every worker has a GPU that it will use.
        memory: The bytes that a task can count on, on the smallest worker.
    """

    threads: int
    has_gpus: bool = False
    memory: float = math.inf


def _uses_gpu() -> bool:
    return _backends.select().name == "cuda"


def _memory_limit(dask_worker: Any) -> float:
    return (dask_worker.memory_manager.memory_limit or math.inf) / dask_worker.state.nthreads


def capacity_of(client: Any) -> Capacity:
    """Ask the workers. With no client, tasks run in this process's threads."""
    if client is None:
        return Capacity(settings().threads, _uses_gpu())
    threads = client.nthreads()
    on_gpu = client.run(on_worker(_uses_gpu), on_error="ignore")
    limits = client.run(_memory_limit, on_error="ignore")
    return Capacity(
        threads=max(sum(threads.values()), 1),
        has_gpus=bool(on_gpu) and all(on_gpu.values()),
        memory=min(limits.values(), default=math.inf),
    )


def _gpus() -> dict[int, str]:
    """Return the name in CUDA_VISIBLE_DEVICES of each GPU that the settings allow, by number."""
    chosen = settings()
    if chosen.backend == "cuda":
        _backends.select()  # It raises the true reason, which a worker with no GPU cannot know.
    if chosen.backend in ("cpu", "numpy") or isinstance(_backends.find("cuda"), str):
        return {}
    count = sys.modules["cupy"].cuda.runtime.getDeviceCount()
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",")[:count] if visible else map(str, range(count))
    return {
        number: name.strip() for number, name in enumerate(names) if chosen.device in (None, number)
    }


def _devices_by_worker(gpus: dict[int, str], count: int) -> dict[str, str]:
    """Return each worker's name, and its value of CUDA_VISIBLE_DEVICES."""
    numbers = list(gpus)
    devices = {}
    for worker in range(count):
        if worker < len(numbers):
            devices[f"gpu-{numbers[worker]}"] = gpus[numbers[worker]]
        elif settings().backend == "cuda":
            turn, place = divmod(worker, len(numbers))
            devices[f"gpu-{numbers[place]}.{turn}"] = gpus[numbers[place]]
        else:
            devices[f"cpu-{worker}"] = ""
    return devices


@contextlib.contextmanager
def _local_settings() -> Iterator[None]:
    import dask.config

    key, before = "distributed.nanny.pre-spawn-environ", set(os.environ)
    try:
        with dask.config.set({key: dask.config.get(key) | ALLOCATOR} | UNWATCHED):
            yield
    finally:  # A nanny passes them on through this process's environment.
        for name in set(ALLOCATOR) - before:
            os.environ.pop(name, None)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hold back Ctrl-C, here and for good in the threads and processes that are started meanwhile.

    A terminal sends it to every process of a command, but only the client should act on it.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it would let the signal through again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def local(workers: int | None = None, threads: int = 1, memory: int | str | None = None) -> Any:
    """Start workers on this machine, listening on loopback only, and return their dask ``Client``.

    There is one for each GPU, which sees only its own; where there is none, one for each core. A
    ``device`` in ``gputs.config`` keeps them to that GPU. Closing the client, or leaving its
    ``with`` block, stops them. They are new processes, so a script needs
    ``if __name__ == "__main__":``.

    Args:
        workers: Their number. Any beyond the GPUs work on the CPU, or share the GPUs if the back
            end in force is "cuda".
        threads: Each one's.
        memory: Each one's limit, such as "4GB". Default: an equal share of the machine's.
    """
    distributed, gpus, threads = _distributed(), _gpus(), whole_number(threads, "threads", 1)
    usual = len(gpus) or max(settings().threads // threads, 1)
    count = usual if workers is None else whole_number(workers, "workers", 1, MAX_WORKERS)
    limit = (
        distributed.system.MEMORY_LIMIT // count
        if memory is None
        else parse_memory(memory, "memory")
    )
    private = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}

    def worker(device: str) -> dict[str, Any]:
        options = private | {
            "nthreads": threads,
            "memory_limit": limit,
            "env": {"CUDA_VISIBLE_DEVICES": device},
            "silence_logs": 50,
        }
        return {"cls": distributed.Nanny, "options": options}

    class OwningClient(distributed.Client):  # type: ignore[name-defined]
        is_closed = False

        def close(self, *args: Any, **kwargs: Any) -> Any:
            # The garbage collector calls it too, perhaps when nothing is left to answer.
            if self.is_closed:
                return None
            self.is_closed = True
            with _interrupts_held():
                try:
                    return super().close(*args, **kwargs)
                finally:
                    cluster.close()

    with _local_settings(), _interrupts_held():
        cluster = distributed.SpecCluster(
            workers={name: worker(each) for name, each in _devices_by_worker(gpus, count).items()},
            scheduler={"cls": distributed.Scheduler, "options": private | {"port": 0}},
            silence_logs=50,
        )
    return OwningClient(cluster)


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """From a client, a cluster, a scheduler's address, or None for the current or a local one."""
    distributed = _distributed()
    if isinstance(client := client or current_client(), distributed.Client):
        yield client
        return
    try:
        own = (
            local()
            if client is None
            else distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
        )
    except OSError:
        raise ConnectionError(
            f"no dask scheduler answers at {client} within {CONNECT_SECONDS} s"
        ) from None
    with own:
        yield own


def check_versions(client: Any) -> None:
    def installed() -> str | None:  # A local function travels by value, so it needs no gputs there.
        try:
            from gputs import _version
        except ImportError:
            return None
        return _version.__version__

    for address, theirs in client.run(installed, on_error="ignore").items():
        if theirs != _version.__version__:
            raise RuntimeError(version_message(address, theirs, _version.__version__))


def none_joined() -> TimeoutError:
    return TimeoutError(f"no worker joined the scheduler within {WORKER_SECONDS} s")


@contextlib.contextmanager
def present(client: Any) -> Iterator[None]:
    """Wait for a worker, which a job queue may take a while to start, and check their versions."""
    # An adaptive cluster starts a worker only for a task, and keeps it while it holds the result.
    demand = client.submit(int, pure=False)
    try:
        if not client.nthreads():
            print(WAITING, file=sys.stderr)
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise none_joined() from None
        check_versions(client)
        yield
    finally:
        demand.release()

"""Working through chunks on several threads."""

import collections
import contextvars
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait

from gputs._arrays import Array
from gputs._backends.base import Backend, abandoned
from gputs._running.progress import Progress

POLL_SECONDS = 0.2


def _taken(waiting: collections.deque[Array]) -> Iterator[Array]:
    """Yield from a queue that other threads take from too, until it is empty."""
    while True:
        try:
            yield waiting.popleft()
        except IndexError:
            return


def in_threads(
    work: Callable[[Array], int],
    chunks: list[Array],
    threads: int,
    backend: Backend,
    progress: Progress,
) -> None:
    """Share the chunks between this thread and others. ``work`` returns the series it has done.

    The others last for one call, which keeps fork safe. After an error or Ctrl-C they are not
    waited for, and stop at their next kernel.
    """
    waiting = collections.deque(chunks)
    stop = threading.Event()
    context = backend.other_thread()

    def serve() -> None:
        abandoned.set(stop)
        try:
            with context():
                for rows in _taken(waiting):
                    progress.advance(work(rows))
        finally:
            waiting.clear()  # After an error, the rest is not worth doing.

    pool = ThreadPoolExecutor(threads - 1, thread_name_prefix="gputs")
    is_done = False
    try:
        pending = {pool.submit(contextvars.copy_context().run, serve) for _ in range(threads - 1)}
        for rows in _taken(waiting):
            progress.advance(work(rows))
        while pending:
            done, pending = wait(pending, POLL_SECONDS)
            for future in done:
                future.result()
            progress.advance(0)
        is_done = True
    finally:
        waiting.clear()
        stop.set()
        pool.shutdown(wait=is_done, cancel_futures=True)

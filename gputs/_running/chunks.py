"""Running a task on a panel, a chunk at a time."""

import functools
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._running.planning import TEAM, Footprint, FootprintOf, plan
from gputs._running.progress import Progress
from gputs._running.storing import store
from gputs._running.threads import in_threads

__all__ = ["TEAM", "Footprint", "Task", "run_chunks"]

Task: TypeAlias = Callable[[Backend, Array], Mapping[str, Array]]


def _run_chunk(
    task: Task, results: Mapping[str, Array], places: Array | None, backend: Backend, rows: Array
) -> int:
    with backend.activated():
        store(backend, results, rows if places is None else places[rows], task(backend, rows))
    return len(rows)


def _with_retries(
    work: Callable[[Array], int], backend: Backend, rows: Array, is_released: bool = False
) -> int:
    try:
        return work(rows)
    except MemoryError as error:
        if not backend.retries_with_less:
            raise
        if len(rows) == 1 and is_released:
            error.add_note('Not even one series fits in the GPU\'s free memory; try backend="cpu".')
            raise
    # Out here, the failed attempt's arrays have gone with the traceback.
    backend.release_memory()
    halves = np.array_split(rows, min(len(rows), 2))
    return sum(_with_retries(work, backend, half, is_released=True) for half in halves)


def _shared_out(
    work: Callable[[Array], int],
    chunks: list[Array],
    threads: int,
    backend: Backend,
    progress: Progress,
) -> list[Array]:
    """Run chunks in threads. Once memory runs out, return the rest, to be run one at a time."""
    put_off: list[Array] = []

    def attempt(rows: Array) -> int:
        try:
            if not put_off:
                return work(rows)
        except MemoryError:
            if not backend.retries_with_less:
                raise
        put_off.append(rows)
        return 0

    in_threads(attempt, chunks, threads, backend, progress)
    if put_off:
        backend.release_memory()
    return put_off


def run_chunks(
    task: Task,
    results: Mapping[str, Array],
    length: Array,
    footprint: FootprintOf,
    *,
    rows: Array | None = None,
    group: Array | None = None,
    source: object = None,
    label: str = "computing",
    least_rows: int = 1,
    places: Array | None = None,
) -> None:
    """Run ``task(backend, rows)`` on chunks, and put what it returns in those rows of ``results``.

    Args:
        results: Host or device arrays. A part narrower than its result fills the front of it.
        length: (N,) of every series.
        rows: The series to work on; by default all.
        group: (N,) integers. Series of different groups never share a chunk.
        source: The array that holds the data, which tells where they live.
        least_rows: The fewest series in a chunk, memory allowing, where chunks repeat some work.
        places: (N,) each series' row of the results, if that is not its own.
    """
    rows = np.arange(len(length)) if rows is None else rows
    backend, chunks, threads = plan(results, length, footprint, rows, group, source, least_rows)
    work = functools.partial(_run_chunk, task, results, places, backend)
    with Progress(label, len(rows)) as progress:
        if threads > 1:
            chunks = _shared_out(work, chunks, threads, backend, progress)
        for chunk in chunks:
            progress.advance(_with_retries(work, backend, chunk))
    backend.finish()

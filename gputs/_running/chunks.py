"""Cutting a panel into chunks that fit the memory budget, and running them on a back end."""

import contextvars
import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, TypeAlias

import numpy as np

from gputs import _backends
from gputs._arrays import Array, beside, like, on_device, to_host
from gputs._backends.base import Backend, abandoned
from gputs._config import settings
from gputs._running.progress import Progress

# Less work than this does not repay the start of another thread.
THREAD_OPERATIONS = 3e7
# The threads of a GPU that a long series keeps busy, in a kernel that gives it a team.
TEAM = 256
# Chunks are multiples of the widest vector where memory allows.
LANES = 8
# A chunk pads its series to its longest, so it ends where they get less than half as long.
NEGLIGIBLE_LENGTH = 64


@dataclasses.dataclass(frozen=True)
class Footprint:
    """Roughly what one series costs."""

    doubles: float
    operations: float
    scratch: float = 0  # More doubles, which it takes only while a kernel is at work on it.
    threads: int = 1  # How many of a GPU's it can keep busy.


Task: TypeAlias = Callable[[Backend, Array], Mapping[str, Array]]
FootprintOf: TypeAlias = Callable[[int, int], Footprint]  # Of a length and a group.


@dataclasses.dataclass(frozen=True)
class _Run:
    """Series of one group and of similar length, longest first."""

    rows: Array
    footprint: Footprint

    @property
    def operations(self) -> float:
        return len(self.rows) * self.footprint.operations


def _runs(rows: Array, length: Array, group: Array, footprint: FootprintOf) -> list[_Run]:
    if len(rows) == 1:
        return [_Run(rows, footprint(int(length[rows[0]]), int(group[rows[0]])))]
    rows = rows[np.lexsort((-length[rows], group[rows]))]
    runs = []
    for members in np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1):
        shortness = -length[members]
        while len(members):
            longest = -int(shortness[0])
            end = np.searchsorted(shortness, -longest // 2 + NEGLIGIBLE_LENGTH, "right")
            runs.append(_Run(members[:end], footprint(longest, int(group[members[0]]))))
            members = members[end:]
            shortness = shortness[end:]
    return runs


@dataclasses.dataclass(frozen=True)
class _Limits:
    """What one chunk should, and may, take."""

    operations: float
    preferred_bytes: float
    budget: float
    least_rows: int
    threads: int
    at_once: int | None


def _cut(run: _Run, limits: _Limits) -> list[Array]:
    count = len(run.rows)
    scratch = 8 * run.footprint.scratch
    each = 8 * run.footprint.doubles + scratch
    budget = limits.budget
    if limits.at_once is not None:
        each = each - scratch
        budget = budget - limits.at_once * scratch
    pieces = (
        math.ceil(
            max(run.operations / limits.operations, count * each / limits.preferred_bytes) - 1e-9
        )
        or 1
    )
    if pieces > limits.threads:  # So that the threads finish together.
        pieces += -pieces % limits.threads
    size = math.ceil(count / pieces)
    size = max(math.ceil(size / LANES) * LANES if size > 2 else size, limits.least_rows)
    size = min(size, max(int(budget / each), 1))
    return [run.rows[first : first + size] for first in range(0, count, size)]


def _store(results: Mapping[str, Array], rows: Array, parts: Mapping[str, Array]) -> None:
    in_order = len(rows) == 1 or (np.diff(rows) == 1).all()
    where = slice(int(rows[0]), int(rows[-1]) + 1) if in_order else rows
    for name, part in parts.items():
        whole = results[name]
        front: Any = where if part.ndim == 1 else (where, *map(slice, part.shape[1:]))
        if not on_device(whole):
            whole[front] = to_host(part)
            continue
        with beside(whole):
            whole[front] = like(whole, part)


def _run_chunk(
    task: Task, results: Mapping[str, Array], places: Array | None, backend: Backend, rows: Array
) -> int:
    try:
        with backend.activated():
            _store(results, rows if places is None else places[rows], task(backend, rows))
        return len(rows)
    except MemoryError as error:
        if not backend.retries_with_less:
            raise
        if len(rows) == 1:
            error.add_note('Not even one series fits in the GPU\'s free memory; try backend="cpu".')
            raise
    # Out here, the failed attempt's arrays have gone with the traceback.
    backend.release_memory()
    return sum(_run_chunk(task, results, places, backend, half) for half in np.array_split(rows, 2))


def _in_threads(
    work: Callable[[Array], int], chunks: list[Array], threads: int, progress: Progress
) -> None:
    """The pool lasts for one call, which keeps fork safe. This thread stays free for Ctrl-C."""
    stop = threading.Event()

    def in_worker(rows: Array) -> int:
        abandoned.set(stop)
        return work(rows)

    pool = ThreadPoolExecutor(threads, thread_name_prefix="gputs")
    pending: set[Future[int]] = set()
    waiting = chunks[::-1]
    try:
        while waiting or pending:
            while waiting and len(pending) < 2 * threads:
                pending.add(pool.submit(contextvars.copy_context().run, in_worker, waiting.pop()))
            done, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
            progress.advance(sum(future.result() for future in done))
    finally:
        stop.set()
        pool.shutdown(wait=not pending, cancel_futures=True)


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
    runs = _runs(
        rows, length, np.zeros_like(length) if group is None else group.astype(np.int64), footprint
    )
    operations = sum(run.operations for run in runs)
    # Runs follow each other, so the width is that which would take as long as they do.
    serial = sum(run.footprint.operations / run.footprint.threads for run in runs)
    width = operations / serial if serial else 1
    backend = _backends.select(operations, int(length[rows].sum()), source, width)
    chosen = settings()
    threads = (
        min(chosen.threads if backend.threaded else 1, int(operations / THREAD_OPERATIONS)) or 1
    )
    rounds = math.ceil(operations / (threads * backend.chunk_operations)) or 1
    budget = backend.memory_budget(chosen.memory) / (backend.memory_factor * threads)
    share = max(operations / (threads * rounds), 1)
    limits = _Limits(share, backend.chunk_bytes, budget, least_rows, threads, backend.lanes)
    chunks = [chunk for run in runs for chunk in _cut(run, limits)]
    work = functools.partial(_run_chunk, task, results, places, backend)
    with Progress(label, len(rows)) as progress:
        if threads > 1:
            _in_threads(work, chunks, threads, progress)
        else:
            for chunk in chunks:
                progress.advance(work(chunk))
    backend.finish()

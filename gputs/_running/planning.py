"""Choosing a back end for a pass, and cutting the panel into chunks that fit its memory."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from gputs import _backends
from gputs._arrays import Array, on_device
from gputs._backends.base import Backend
from gputs._backends.choice import GPU_RATE, VALUES_COPIED_A_SECOND
from gputs._config import settings

# Less work than this does not repay the start of another thread.
THREAD_OPERATIONS = 1e7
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


FootprintOf: TypeAlias = Callable[[int, int], Footprint]  # Of a length and a group.


class _Run(NamedTuple):
    """Series of one group and of similar length, longest first."""

    rows: Array
    footprint: Footprint
    is_ragged: bool = False

    @property
    def operations(self) -> float:
        return len(self.rows) * self.footprint.operations


def _sorted_by(rows: Array, keys: Array) -> Array:
    """Return the rows in the stable order of their keys. NumPy sorts small keys in linear time."""
    least = keys.min()
    reach = keys.max() - least
    if not reach:
        return rows
    return rows[(keys - least).astype(np.min_scalar_type(reach)).argsort(kind="stable")]


def _groups(rows: Array, group: Array | None) -> list[tuple[Array, int]]:
    """Return the rows of each group, in the order that they had, with the group's number."""
    if group is None:
        return [(rows, 0)]
    keys = group[rows]
    if (keys == keys[0]).all():
        return [(rows, int(keys[0]))]
    rows = _sorted_by(rows, keys.astype(np.int64))
    keys = group[rows]
    parts = np.split(rows, np.flatnonzero(keys[1:] != keys[:-1]) + 1)
    return [(members, int(group[members[0]])) for members in parts]


def _runs(rows: Array, length: Array, group: Array | None, footprint: FootprintOf) -> list[_Run]:
    runs = []
    for members, number in _groups(rows, group) if len(rows) else []:
        members = _sorted_by(members, -length[members])
        shortness = -length[members]
        while len(members):
            longest = -int(shortness[0])
            end = shortness.searchsorted(-longest // 2 + NEGLIGIBLE_LENGTH, "right")
            is_ragged = bool(shortness[end - 1] != shortness[0])
            runs.append(_Run(members[:end], footprint(longest, number), is_ragged))
            members = members[end:]
            shortness = shortness[end:]
    return runs


class _Limits(NamedTuple):
    """What one chunk should, and may, take."""

    operations: float
    preferred_bytes: float
    preferred_rows: float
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
    wanted = max(
        run.operations / limits.operations,
        count * each / limits.preferred_bytes,
        count / limits.preferred_rows,
    )
    pieces = math.ceil(wanted - 1e-9) or 1
    if pieces > limits.threads:  # So that the threads finish together.
        pieces += -pieces % limits.threads
    size = math.ceil(count / pieces)
    size = max(math.ceil(size / LANES) * LANES if size > 2 else size, limits.least_rows)
    # Series that fill the lanes of one thread take no longer than one series does.
    size = max(size, min(limits.at_once or 1, math.ceil(count / limits.threads)))
    size = min(size, max(int(budget / each), 1))
    pieces = math.ceil(count / size)
    if run.is_ragged and 1 < pieces <= limits.threads and not size % LANES:
        # With one chunk each, the thread that had the longest series would be waited for.
        turn = np.arange(count) // LANES % pieces
        return np.split(_sorted_by(run.rows, turn), np.bincount(turn).cumsum()[:-1])
    return [run.rows[first : first + size] for first in range(0, count, size)]


def _chunks_of(runs: list[_Run], backend: Backend, least_rows: int) -> tuple[list[_Run], int]:
    """Return the chunks, and the number of threads that are to share them."""
    operations = sum(run.operations for run in runs)
    chosen = settings()
    budget = backend.memory_budget(chosen.memory) / backend.memory_factor

    def chunks_for(threads: int) -> list[_Run]:
        sharing = 1 if backend.only_overlaps else threads
        rounds = math.ceil(operations / (sharing * backend.chunk_operations)) or 1
        limits = _Limits(
            operations=max(operations / (sharing * rounds), 1),
            preferred_bytes=backend.chunk_bytes,
            preferred_rows=backend.chunk_rows,
            budget=budget / threads,
            least_rows=least_rows,
            threads=sharing,
            at_once=backend.lanes,
        )
        return [run._replace(rows=rows) for run in runs for rows in _cut(run, limits)]

    threads = int(min(chosen.threads, backend.most_threads, operations / THREAD_OPERATIONS)) or 1
    if threads > 1 and backend.only_overlaps and len(whole := chunks_for(1)) == 1:
        return whole, 1
    chunks = chunks_for(threads)
    return chunks, min(threads, len(chunks))


def _in_best_order(chunk: _Run, results: Mapping[str, Array]) -> Array:
    """Return a chunk's rows for a GPU.

    Sorted by length they keep a warp busy, but the host must then scatter their results. So they go
    back to their own order where that takes longer than all the kernels.
    """
    values = sum(math.prod(each.shape[1:]) for each in results.values() if not on_device(each))
    is_light = chunk.footprint.operations / GPU_RATE < values / VALUES_COPIED_A_SECOND
    return np.sort(chunk.rows) if chunk.is_ragged and is_light else chunk.rows


def plan(
    results: Mapping[str, Array],
    length: Array,
    footprint: FootprintOf,
    rows: Array,
    group: Array | None,
    source: object,
    least_rows: int,
) -> tuple[Backend, list[Array], int]:
    """Return the back end, the rows of each chunk, and the number of threads to run them on."""
    if len(rows) == 1:  # With nothing to sort, cut or share, a small call is much quicker.
        steps = int(length[rows[0]])
        only = footprint(steps, 0 if group is None else int(group[rows[0]]))
        return _backends.select(only.operations, steps, source, only.threads), [rows], 1
    runs = _runs(rows, length, group, footprint)
    operations = sum(run.operations for run in runs)
    # Runs follow each other, so the width is that which would take as long as they do.
    serial = sum(run.footprint.operations / run.footprint.threads for run in runs)
    width = operations / serial if serial else 1
    backend = _backends.select(operations, int(length[rows].sum()), source, width)
    chunks, threads = _chunks_of(runs, backend, least_rows)
    if backend.xp is np:
        return backend, [chunk.rows for chunk in chunks], threads
    return backend, [_in_best_order(chunk, results) for chunk in chunks], threads

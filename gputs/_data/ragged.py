"""Series of unequal length in one flat array, on the host or a device."""

import dataclasses
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gputs._arrays import Array, inside, namespace, on_device, to_host
from gputs._config import settings

# Values that are converted and scanned at a time: within cache on the host, few waits on a device.
HOST_SLAB, DEVICE_SLAB = 2**17, 2**25


@dataclasses.dataclass(frozen=True)
class Ragged:
    values: Array  # (total,) or (total, k)
    start: Array  # (N,), on the host
    length: Array  # (N,), on the host

    @classmethod
    def blank(cls, length: Array, *trailing: int) -> "Ragged":
        """NaN, on the host."""
        return cls(np.full((length.sum(), *trailing), np.nan), np.cumsum(length) - length, length)

    def positions(self) -> Array:
        """Where the values of all the rows lie, in order."""
        before = np.cumsum(self.length) - self.length
        return np.repeat(self.start - before, self.length) + np.arange(self.length.sum())

    def put(self, rows: Array, block: Array) -> None:
        """The inverse of :meth:`block`, on the host."""
        part = self.take(rows)
        self.values[part.positions()] = block[inside(part.length, block.shape[1])]

    def take(self, rows: Array) -> "Ragged":
        return Ragged(self.values, self.start[rows], self.length[rows])

    def block(self, rows: Array) -> Array:
        """(n, T[, k]) for the longest T among these rows, zero past each end. It may be a view."""
        start, length = self.start[rows], self.length[rows]
        width = int(length.max(initial=0))
        shape = (len(rows), width, *self.values.shape[1:])
        if len(rows) and length.min() == width and (np.diff(start) == width).all():
            return self.values[int(start[0]) : int(start[-1]) + width].reshape(shape)
        xp = namespace(self.values)
        present = inside(xp.asarray(length), width)
        positions = xp.asarray(start)[:, None] + xp.arange(width)
        positions *= present
        return xp.where(
            present.reshape(shape[:2] + (1,) * len(shape[2:])), self.values[positions], 0.0
        )


@dataclasses.dataclass(frozen=True)
class Survey:
    """What is in each series: host arrays, (N,)."""

    lead: Array  # Steps of padding before the first observation.
    length: Array  # From the first observation to the last.
    observed: Array  # Values that are not NaN.
    infinite: Array

    def take(self, rows: Array) -> "Survey":
        return Survey(*(field[rows] for field in vars(self).values()))


def _running_count(flags: Array, edges: Array) -> tuple[Array, Array]:
    """The count of flagged values before each step, and at the series' edges."""
    xp = namespace(flags)
    running = xp.concatenate([xp.zeros(1, np.int64), xp.cumsum(flags.sum(axis=1))])
    return running, running[edges]


def _survey_slab(values: Array, edges: Array, survey: Survey, rows: slice) -> None:
    xp = namespace(values)
    if bool(xp.isfinite(values).all()):
        return
    values, edges = values.reshape(len(values), -1), xp.asarray(edges)
    running, counts = _running_count(~xp.isnan(values), edges)
    observed = counts[1:] - counts[:-1]
    first = xp.searchsorted(running, counts[:-1] + 1) - 1
    end = xp.searchsorted(running, counts[1:])
    survey.lead[rows] = to_host(xp.where(observed > 0, first - edges[:-1], 0))
    survey.length[rows] = to_host(xp.where(observed > 0, end - first, 0))
    survey.observed[rows] = to_host(observed)
    survey.infinite[rows] = np.diff(to_host(_running_count(xp.isinf(values), edges)[1])) > 0


def pack(
    source: Array, edges: Array, trailing: tuple[int, ...], copy: bool
) -> tuple[Array, Survey]:
    """Flat float64 values, and what each series holds.

    Args:
        source: (total, *trailing), or (N, T, *trailing) in any memory order.
        edges: (N + 1,) the series' bounds in the flat values.
        copy: Whether the values must not share memory with ``source``.
    """
    xp, count, total = namespace(source), len(edges) - 1, int(edges[-1])
    is_flat = source.ndim == 1 + len(trailing)
    copy = copy or source.dtype != np.float64 or not source.flags.c_contiguous
    values = xp.empty((total, *trailing)) if copy else source.reshape(total, *trailing)
    length = np.diff(edges)
    variables = math.prod(trailing)
    survey = Survey(np.zeros(count, np.int64), length, length * variables, np.zeros(count, bool))

    def scan(first: int, last: int) -> None:
        slab = values[int(edges[first]) : int(edges[last])]
        if copy:
            part = source[int(edges[first]) : int(edges[last])] if is_flat else source[first:last]
            slab.reshape(part.shape)[...] = part
        _survey_slab(slab, edges[first : last + 1] - edges[first], survey, slice(first, last))

    step = max((DEVICE_SLAB if on_device(source) else HOST_SLAB) // max(variables, 1), 1)
    cuts = sorted({*edges.searchsorted(np.arange(0, total, step)).tolist(), count})
    slabs = list(itertools.pairwise(cuts))
    threads = (
        1 if on_device(source) or len(slabs) < 16 else min(settings().threads, len(slabs) // 8)
    )

    def scan_share(thread: int) -> None:
        for slab in slabs[len(slabs) * thread // threads : len(slabs) * (thread + 1) // threads]:
            scan(*slab)

    if threads == 1:
        scan_share(0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(scan_share, range(threads)))
    return values, survey

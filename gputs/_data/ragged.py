"""Series of unequal length in one flat array, on the host or a device."""

import dataclasses
import functools
import math

import numpy as np

from gputs import _backends
from gputs._arrays import Array, inside, namespace, on_device
from gputs._backends.base import Backend
from gputs._kernels.rows import gather_rows, tiles_of


def gathered(backend: Backend, values: Array, start: Array, length: Array, width: int) -> Array:
    """Return a :meth:`Ragged.block` of this width, from arrays that are all on the back end."""
    k = math.prod(values.shape[1:])
    count = len(start)
    block = backend.run(
        gather_rows,
        values=values.reshape(-1),
        start=start,
        length=length,
        k=k,
        tiles=tiles_of(count, width * k),
        T=width * k,
    )
    return block.reshape(count, width, *values.shape[1:])


def steps_of(length: Array) -> tuple[Array, Array]:
    """Return the series and the step of every value, for series of these lengths in turn."""
    series = np.repeat(np.arange(len(length)), length)
    return series, np.arange(len(series)) - (np.cumsum(length) - length)[series]


def carried_forward(values: Array, edges: Array) -> Array:
    """Return flat host values (total, m), with each NaN replaced by its series' latest value."""
    positions = np.arange(len(values))[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(values), -1, positions), axis=0)
    is_own = latest >= np.repeat(edges[:-1], np.diff(edges))[:, None]
    return np.where(is_own, np.take_along_axis(values, latest, axis=0), np.nan)


@dataclasses.dataclass(frozen=True)
class Ragged:
    values: Array  # (total,) or (total, k)
    start: Array  # (N,), on the host
    length: Array  # (N,), on the host
    # Whether the values are gputs' own and never change, so that a device may keep a copy.
    is_fixed: bool = False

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

    @functools.cached_property
    def steps(self) -> int:
        """The sum of the lengths."""
        return int(self.length.sum())

    @property
    def suits_kernels(self) -> bool:
        return self.values.dtype == np.float64 and self.values.flags.c_contiguous

    def take(self, rows: Array) -> "Ragged":
        return Ragged(self.values, self.start[rows], self.length[rows], self.is_fixed)

    def block(self, rows: Array) -> Array:
        """(n, T[, k]) for the longest T among these rows, zero past each end. It may be a view."""
        if len(rows) == 1:
            first = self.start.item(rows.item())
            return self.values[None, first : first + self.length.item(rows.item())]
        start = self.start[rows]
        length = self.length[rows]
        width = int(length.max(initial=0))
        shape = (len(rows), width, *self.values.shape[1:])
        if len(rows) and length.min() == width and (start[1:] - start[:-1] == width).all():
            return self.values[int(start[0]) : int(start[-1]) + width].reshape(shape)
        is_plain = self.suits_kernels and not on_device(self.values)
        if is_plain and (backend := _backends.compiled_beside(self.values)):
            start, length = np.array([start, length], np.int64)
            return gathered(backend, self.values, start, length, width)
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

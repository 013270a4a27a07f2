"""The NumPy statement of kernels/core/sample.hpp and ring.hpp."""

import numpy as np

from gputs._arrays import Array

ROUNDING_SHARE = 2.0**-44


def total(values: Array) -> Array:
    """Return the sum over the last axis, in an order that zeros at its end do not change."""
    return values.cumsum(axis=-1)[..., -1]


def padded(y: Array, length: Array) -> Array:
    """Return the series with NaN past their ends."""
    return np.where(np.arange(y.shape[1]) < length[:, None], y, np.nan)


def from_end(ring: Array, length: Array) -> Array:
    """Return seasonal terms (n, m) from the place of the step after each series' last one."""
    period = ring.shape[1]
    return np.take_along_axis(ring, (length[:, None] + np.arange(period)) % period, axis=1)


class Sample:
    """Series (n, T) with NaN wherever there is no value, and the facts that set their units."""

    def __init__(self, y: Array) -> None:
        self.y = y
        self.is_seen = ~np.isnan(y)
        self.count = self.is_seen.sum(axis=1)
        self.least = np.fmin.reduce(y, axis=1)
        self.peak = np.fmax.reduce(abs(y), axis=1)

    def standardize(self, shifts: Array | bool) -> "Sample":
        latest = np.maximum.accumulate(np.arange(self.y.shape[1]) * self.is_seen, axis=1)
        filled = np.take_along_axis(self.y, latest, axis=1)
        changes = total(abs(np.diff(filled, axis=1, prepend=filled[:, :1])))
        fallback = np.where(self.peak > 0, self.peak, 1)
        self.scale = np.where(changes > 0, changes / (self.count - 1), fallback)
        self.origin = np.where(shifts, self.y[:, 0], 0)
        self.y = (self.y - self.origin[:, None]) * (1 / self.scale[:, None])
        self.rounding = (ROUNDING_SHARE * np.maximum(self.peak / self.scale, 1)) ** 2
        return self


def example_series(
    rng: np.random.Generator, count: int, steps: int, period: int
) -> dict[str, Array]:
    """Return positive seasonal series of unequal lengths, with a few gaps."""
    season = np.resize(rng.uniform(-3, 3, period), steps)
    y = 30 + season * rng.integers(0, 2, (count, 1)) + rng.standard_normal((count, steps))
    y += 0.4 * rng.standard_normal((count, steps)).cumsum(axis=1)
    y[::3, 5] = np.nan
    length = rng.integers(steps - 6, steps + 1, count)
    return {"y": np.where(np.arange(steps) < length[:, None], y, 0), "length": length}

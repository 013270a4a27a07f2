"""Estimates of missing values, by least squares on a dummy regressor for each."""

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.orthonormalize import orthonormalize
from gputs._numerics.sums import summed
from gputs._running.passes import Chunk

LEAST_NORM = 1e-7  # Of a dummy that the earlier ones do not explain.


def _dummies(chunk: Chunk) -> Array:
    """Return a mask (n, Z, T) of each of the gaps in turn."""
    xp = chunk.backend.xp
    is_gap = inside(chunk.backend_length, chunk.y.shape[1]) & ~chunk.present
    number = xp.where(is_gap, is_gap.cumsum(axis=1), 0)
    return number[:, None] == xp.arange(1, int((chunk.length - chunk.observed).max()) + 1)[:, None]


def dummies_and_series(chunk: Chunk, series: Array) -> Array:
    """Return (n, Z + 1, T): a dummy for each gap, and then the series with zeros there."""
    xp = chunk.backend.xp
    return xp.concatenate([_dummies(chunk), xp.where(chunk.present, series, 0.0)[:, None]], axis=1)


class GapEstimates:
    """The missing values' law given the others, at sigma2 = 1.

    It follows from the standardised errors (n, Z + 1, T) of :func:`dummies_and_series`, taken as
    complete series. Those may be NaN where there is no error.
    """

    def __init__(self, chunk: Chunk, white: Array) -> None:
        xp = chunk.backend.xp
        count, columns, _ = white.shape
        self.chunk = chunk
        self.r = chunk.backend.run(
            orthonormalize,
            columns=xp.where(xp.isnan(white), 0.0, white),
            count=xp.ones(count, np.int64),
            floor=xp.full((count, columns), LEAST_NORM),
        )[1]

    def effect_on(self, loadings: Array) -> tuple[Array, Array]:
        """Return the mean and the variance (n, h) of the values times ``loadings`` (n, Z, h)."""
        xp = self.chunk.backend.xp
        left = loadings.astype(np.float64)
        mean, variance = xp.zeros((2, len(left), left.shape[2]))
        for j in range(left.shape[1]):
            pivot = self.r[:, j, j, None]
            solved = left[:, j] / xp.where(pivot > 0, pivot, np.inf)
            left[:, j + 1 :] -= self.r[:, j, j + 1 : -1, None] * solved[:, None]
            mean -= self.r[:, j, -1, None] * solved
            variance += solved**2
        return mean, variance

    def at_their_steps(self) -> tuple[Array, Array]:
        """Return the values' means and variances (n, T), with zeros at the other steps."""
        xp = self.chunk.backend.xp
        dummies = _dummies(self.chunk)
        size = dummies.shape[1]
        mean, variance = self.effect_on(xp.broadcast_to(xp.eye(size), (len(dummies), size, size)))
        return summed(dummies * mean[..., None], 1), summed(dummies * variance[..., None], 1)


def autoregressive_gaps(
    chunk: Chunk, ar: Array, forcing: Array, deviation: Array | float = 1.0
) -> tuple[Array, Array]:
    """Return the missing values' means and variances (n, T), with zeros at the other steps.

    The model is y(t) = forcing(t) + sum of ar(t, j) y(t - 1 - j) + deviation(t) e(t), where ``ar``
    is (n, T or 1, p) and e has unit variance. A step whose forcing is NaN says nothing.
    """
    xp = chunk.backend.xp
    steps = chunk.y.shape[1]
    order = ar.shape[2]
    columns = dummies_and_series(chunk, chunk.y)
    errors = columns.copy()
    for lag in range(1, order + 1):
        weight = xp.broadcast_to(ar[..., lag - 1], chunk.y.shape)
        errors[:, :, lag:] -= weight[:, None, lag:] * columns[:, :, :-lag]
    errors[:, -1] -= forcing
    counts = inside(chunk.backend_length, steps) & (xp.arange(steps) >= order) & ~xp.isnan(forcing)
    errors *= (counts / deviation)[:, None]
    return GapEstimates(chunk, errors).at_their_steps()

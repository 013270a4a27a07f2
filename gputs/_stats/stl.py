"""Seasonal-trend decomposition by loess (Cleveland and others 1990), with no robustness weights.

It is then linear, so each of its smoothers is one band of weights for all series of a length.
"""

import math
from collections.abc import Callable

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.linear import banded
from gputs._numerics.sums import averaged

SEASONAL_WINDOW, PASSES = 11, 2


def _loess(at: Array, count: Array, window: int, linear: bool) -> tuple[Array, Array]:
    """The first point and the weights for a fit at ``at`` (U,) to points 0 .. ``count`` - 1."""
    first = np.clip(at - window // 2, 0, np.maximum(count - window, 0))
    last = np.minimum(first + window, count) - 1
    reach = (np.maximum(at - first, last - at) + np.maximum(window - count, 0) // 2)[:, None]
    apart = (first - at)[:, None] + np.arange(min(window, count.max()))
    near = (apart <= (last - at)[:, None]) & (abs(apart) <= 0.999 * reach)
    weights = np.where(near, (1 - (abs(apart) / reach) ** 3) ** 3, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    if linear:
        centre = (weights * apart).sum(axis=1, keepdims=True)
        spread = (weights * (apart - centre) ** 2).sum(axis=1, keepdims=True)
        usable = np.sqrt(spread) > 0.001 * (count[:, None] - 1)
        weights *= 1 - np.where(usable, centre / spread, 0) * (apart - centre)
    return first, weights


def decompose(backend: Backend, y: Array, period: int) -> tuple[Array, Array]:
    """The seasonal part and the trend of y (n, T), for T of at least two periods."""

    def smoother(first: Array, weights: Array, stride: int = 1) -> Callable[[Array], Array]:
        band = {"first": backend.array(first), "weights": backend.array(weights), "stride": stride}
        return lambda values: backend.run(banded, y=values, **band)

    steps = np.arange(y.shape[1])
    cycle, phase = np.divmod(np.arange(len(steps) + 2 * period), period)
    first, weights = _loess(
        cycle - 1, (len(steps) - phase - 1) // period + 1, SEASONAL_WINDOW, False
    )
    within_season = smoother(phase + first * period, weights, period)
    box = np.full(period, 1 / period)
    average = smoother(
        steps, np.tile(np.convolve(np.convolve(box, box), [1 / 3] * 3), (len(steps), 1))
    )
    low_pass, long_run = (
        smoother(*_loess(steps, 0 * steps + len(steps), window | 1, True))
        for window in (period + 1, math.ceil(1.5 * period / (1 - 1.5 / SEASONAL_WINDOW)))
    )
    trend = 0 * y
    for _ in range(PASSES):
        cycles = within_season(y - trend)
        seasonal = cycles[:, period:-period] - low_pass(average(cycles))
        trend = long_run(y - seasonal)
    return seasonal, trend


def seasonal_strength(backend: Backend, y: Array, period: int) -> Array:
    """On the host: the season's share of the detrended variance; 0 if there is none."""
    seasonal, trend = decompose(backend, y, period)

    def variance(values: Array) -> Array:
        values = backend.xp.ascontiguousarray(values)
        return to_host(averaged((values - averaged(values, axis=1, keepdims=True)) ** 2, axis=1))

    detrended = variance(y - trend)
    return np.where(
        detrended > 1e-20 * variance(y), 1 - variance(y - trend - seasonal) / detrended, 0
    )

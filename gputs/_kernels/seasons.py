"""Seasonal-trend decomposition by loess; kernels/seasons/loess.hpp has the method.

With no robustness weights it is linear, so each of its smoothers is one band of weights.
"""

import math
from collections.abc import Callable

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import kernel, series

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


def _smoother(first: Array, weights: Array, stride: int = 1) -> Callable[[Array], Array]:
    """Return the function from y (n, T) to the sums of weights(u, j) y(first(u) + j stride)."""

    def smooth(y: Array) -> Array:
        places = np.minimum(first + stride * np.arange(weights.shape[1])[:, None], y.shape[1] - 1)
        result = np.zeros((len(y), len(first)))
        for at, weight in zip(places, weights.T, strict=True):
            result += y[:, at] * weight
        return result

    return smooth


def stl_scratch(steps: int, period: int) -> int:
    return 5 * steps + 5 * period + SEASONAL_WINDOW + 4


@kernel(
    header="seasons/stl.hpp",
    items="N",
    inputs={"y": series("N T")},
    scalars={"period": int},
    outputs={"seasonal": series("N T"), "trend": series("N T")},
    scratch=lambda sizes: stl_scratch(sizes.T, sizes.period),
    examples=lambda rng: [
        {"y": rng.standard_normal((5, steps)), "period": period}
        for steps, period in ((53, 4), (15, 7), (60, 19))
    ],
)
def stl(y: Array, period: int) -> tuple[Array, Array]:
    steps = np.arange(y.shape[1])
    cycle, phase = np.divmod(np.arange(len(steps) + 2 * period), period)
    cycles_of_phase = (len(steps) - phase - 1) // period + 1
    first, weights = _loess(cycle - 1, cycles_of_phase, SEASONAL_WINDOW, False)
    within_season = _smoother(phase + first * period, weights, period)
    box = np.full(period, 1 / period)
    three_means = np.convolve(np.convolve(box, box), [1 / 3] * 3)
    average = _smoother(steps, np.tile(three_means, (len(steps), 1)))
    low_pass, long_run = (
        _smoother(*_loess(steps, np.full(len(steps), len(steps)), window | 1, True))
        for window in (period + 1, math.ceil(1.5 * period / (1 - 1.5 / SEASONAL_WINDOW) - 1e-9))
    )
    trend = np.zeros(y.shape)
    for _ in range(PASSES):
        cycles = within_season(y - trend)
        seasonal = cycles[:, period:-period] - low_pass(average(cycles))
        trend = long_run(y - seasonal)
    return seasonal, trend

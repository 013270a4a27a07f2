"""Seasonal-trend decomposition by loess; kernels/seasons/loess.hpp has the method.

With no robustness weights it is linear, so each of its smoothers is one band of weights.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series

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


def bridged(y: Array) -> Array:
    """Return series (n, T) with each gap bridged by a straight line, or at the end held level."""
    steps = np.arange(y.shape[1])
    missing = np.isnan(y)
    every = np.arange(len(y))[:, None]
    before = np.maximum.accumulate(np.where(missing, 0, steps), axis=1)
    after = np.minimum.accumulate(np.where(missing, steps[-1], steps)[:, ::-1], axis=1)[:, ::-1]
    after = np.where(missing[every, after], before, after)
    share = (steps - before) / np.maximum(after - before, 1)
    return y[every, before] + share * (y[every, after] - y[every, before])


def _several_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y = rng.standard_normal((7, 30))
    y[::2, 4:6] = np.nan
    length = np.array([30, 30, 30, 29, 15, 15, 7])
    return [{"y": y, "length": length, "periods": np.array([4, 9]), "rounds": 2}]


@kernel(
    header="seasons/several.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N"), "periods": ints("S")},
    scalars={"rounds": int},
    outputs={"seasonal": floats("N S T"), "trend": series("N T")},
    scratch=lambda sizes: stl_scratch(sizes.T, sizes.T // 2) + sizes.S * sizes.T,
    queued=True,
    examples=_several_examples,
)
def several_seasons(y: Array, length: Array, periods: Array, rounds: int) -> tuple[Array, Array]:
    seasonal = np.full((len(y), len(periods), y.shape[1]), np.nan)
    trends = np.full(y.shape, np.nan)
    for steps in np.unique(length).tolist():
        rows = np.flatnonzero(length == steps)
        given = y[rows, :steps]
        rest = trend = given - given[:, :1]
        parts = np.zeros((len(periods), *rest.shape))
        for _ in range(rounds):
            rest = trend = bridged(np.where(np.isnan(given), np.nan, rest))
            for part, period in zip(parts, periods[steps > 2 * periods].tolist(), strict=False):
                rest = rest + part
                part[:], trend = stl.twin(rest, period)
                rest = rest - part
        seasonal[rows, :, :steps] = parts.swapaxes(0, 1)
        trends[rows, :steps] = trend + given[:, :1]
    return seasonal, trends

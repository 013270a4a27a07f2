"""Seasonal-trend decomposition by loess; kernels/seasons/ has the method."""

import dataclasses
import functools
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import dot

SEASONAL_WINDOW, PASSES = 11, 2


def _tricube(at: Array, count: Array, window: int) -> tuple[Array, Array]:
    """Return the points' distances and weights (U, W) for fits at ``at`` (U,) to ``count`` (U,)."""
    first = np.clip(at - window // 2, 0, np.maximum(count - window, 0))
    last = np.minimum(first + window, count) - 1
    reach = (np.maximum(at - first, last - at) + np.maximum(window - count, 0) // 2)[:, None]
    apart = (first - at)[:, None] + np.arange(min(window, count.max()))
    near = (apart <= (last - at)[:, None]) & (abs(apart) <= 0.999 * reach)
    return apart, np.where(near, (1 - (abs(apart) / reach) ** 3) ** 3, 0)


@dataclasses.dataclass(frozen=True)
class _Loess:
    """Local fits at ``at`` (U,), each to ``count`` values ``stride`` apart from ``start``."""

    at: Array
    count: Array
    window: int
    linear: bool
    start: Array | int = 0
    stride: int = 1

    def __call__(self, y: Array, own_weights: Array) -> Array:
        """Return the fits (n, U) to y (n, T), whose values have weights (n or 1, T)."""
        apart, tricube = (each.T for each in _tricube(self.at, self.count, self.window))
        places = self.start + self.stride * np.clip(self.at + apart, 0, self.count - 1)
        weights = tricube[:, None] * own_weights[:, places].swapaxes(0, 1)
        total = dot(weights, 1.0)
        weights /= total
        if self.linear:
            centre = dot(weights, apart[:, None])
            spread = dot(weights, (apart[:, None] - centre) ** 2)
            usable = np.sqrt(spread) > 0.001 * (self.count - 1)
            weights *= 1 - np.where(usable, centre / spread, 0) * (apart[:, None] - centre)
        result = np.zeros((len(y), len(self.at)))
        for place, weight in zip(places, weights, strict=True):
            result += y[:, place] * weight
        nearest = self.start + self.stride * np.clip(self.at, 0, self.count - 1)
        return np.where(total > 0, result, y[:, nearest])


def _moving_average(y: Array, window: int) -> Array:
    count = y.shape[1] - window + 1
    return sum((y[:, j : j + count] for j in range(1, window)), y[:, :count]) / window


def _robust_weights(remainder: Array) -> Array:
    reach = 6 * np.nanmedian(abs(remainder), axis=1, keepdims=True)
    share = np.where(reach > 0, abs(remainder) / reach, 0)
    return np.select([share <= 0.001, share <= 0.999], [1.0, (1 - share**2) ** 2], 0.0)


def trend_window_for(period: int, seasonal_window: int) -> int:
    """Return the least odd number that is at least 1.5 period / (1 - 1.5 / seasonal_window)."""
    return -(-3 * period * seasonal_window // (2 * seasonal_window - 3)) | 1


def usual_settings(period: int) -> dict[str, int]:
    """Return the settings of ``stl`` for a model's own use."""
    return {
        "period": period,
        "seasonal_window": SEASONAL_WINDOW,
        "trend_window": trend_window_for(period, SEASONAL_WINDOW),
        "seasonal_degree": 0,
        "passes": PASSES,
        "rounds": 0,
        "gaps": 0,
    }


def stl_scratch(steps: int, period: int) -> int:
    return 5 * steps + 5 * period + SEASONAL_WINDOW + 4


def _stl_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases: list[dict[str, Any]] = [
        {"y": rng.standard_normal((5, steps)), **usual_settings(period)}
        for steps, period in ((53, 4), (15, 7), (60, 19), (53, 4), (41, 3))
    ]
    cases[1]["seasonal_degree"] = 1
    cases[3] |= {"rounds": 2, "seasonal_degree": 1}
    cases[4] |= {"rounds": 1, "gaps": 1}
    cases[4]["y"][::2, 5:20] = np.nan
    return cases


@kernel(
    header="seasons/stl.hpp",
    items="N",
    inputs={"y": series("N T")},
    scalars=dict.fromkeys(usual_settings(2), int),
    outputs=dict.fromkeys(("seasonal", "trend", "remainder"), series("N T")),
    scratch=lambda sizes: (
        10 * sizes.T + 3 * sizes.period + sizes.seasonal_window + sizes.trend_window + 2
    ),
    examples=_stl_examples,
)
def stl(
    y: Array,
    period: int,
    seasonal_window: int,
    trend_window: int,
    seasonal_degree: int,
    passes: int,
    rounds: int,
    gaps: int,
) -> tuple[Array, Array, Array]:
    steps = np.arange(y.shape[1])
    every = np.full(len(steps), len(steps))
    cycle, phase = np.divmod(np.arange(len(steps) + 2 * period), period)
    of_phase = (len(steps) - phase - 1) // period + 1
    within_season = _Loess(cycle - 1, of_phase, seasonal_window, seasonal_degree > 0, phase, period)
    low_pass = _Loess(steps, every, (period + 1) | 1, True)
    long_run = _Loess(steps, every, trend_window, True)
    given = y - y[:, :1]
    missing = np.isnan(given)
    filled = bridged(given) if gaps else given
    seasonal, trend = np.zeros((2, *y.shape))
    alike = np.ones((1, len(steps)))
    for number in range(rounds + 1):
        of_season = of_trend = _robust_weights(given - seasonal - trend) if number else alike
        if gaps:
            of_season = np.where(missing, 0, of_season)
            of_trend = np.where(missing, 1, of_trend)
        for _ in range(passes):
            cycles = within_season(filled - trend, of_season)
            means = functools.reduce(_moving_average, (period, period, 3), cycles)
            seasonal = cycles[:, period:-period] - low_pass(means, alike)
            adjusted = bridged(given - seasonal) if gaps else given - seasonal
            filled = np.where(missing, adjusted + seasonal, given)
            trend = long_run(adjusted, of_trend)
    return seasonal, trend + y[:, :1], given - seasonal - trend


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
                part[:], trend, _ = stl.twin(rest, **usual_settings(period))
                rest = rest - part
        seasonal[rows, :, :steps] = parts.swapaxes(0, 1)
        trends[rows, :steps] = trend + given[:, :1]
    return seasonal, trends

"""The kernel that chooses each series' differencing; see kernels/orders/differences.hpp."""

import functools
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import ints, kernel, series
from gputs._kernels.recursions import dot
from gputs._kernels.seasons import stl, stl_scratch, usual_settings

STRONG_SEASON = 0.64
KPSS_AT_FIVE_PER_CENT, KPSS_AT_ONE_PER_CENT = 0.463, 0.739
ROUNDING = 64 * np.finfo(float).eps


def _has_season(period: int, y: Array, length: Array) -> Array:
    strong = np.zeros(len(y), bool)
    for steps in np.unique(length[length > 2 * period]):
        rows = np.flatnonzero(length == steps)
        values = y[rows, :steps]
        seasonal, trend, _ = stl.twin(values, **usual_settings(period))
        detrended = (values - trend).var(axis=1)
        strength = 1 - (values - trend - seasonal).var(axis=1) / detrended
        strong[rows] = (detrended > 1e-20 * values.var(axis=1)) & (strength > STRONG_SEASON)
    return strong


def _has_unit_root(whole_length: Array, y: Array, length: Array) -> Array:
    within = inside(length, y.shape[1]).T
    e = (y - y[:, :1]).T * within
    e = (e - dot(e, 1) / length) * within
    lags = (3 * np.sqrt(length) / 13).astype(int)
    variance = dot(e, e)
    for lag in range(1, lags.max() + 1):
        variance += 2 * np.maximum(1 - lag / (lags + 1), 0) * dot(e[lag:], e[:-lag])
    critical = np.where(length < whole_length, KPSS_AT_ONE_PER_CENT, KPSS_AT_FIVE_PER_CENT)
    return dot(e.cumsum(axis=0) ** 2, within) / (length * variance) > critical


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    length = np.sort(rng.choice([5, 8, 30, 41, 80], 24))
    y = rng.standard_normal((24, 80))
    y[::2] = y[::2].cumsum(axis=1)
    y[::6] = y[::6].cumsum(axis=1)
    y[::3] += np.tile([4, -3, 0, 2], 20)
    y[-1] = 7
    data = {"y": y * inside(length, 80), "length": length, "observed": length - 1, "period": 4}
    limits = {"least": 0, "most": 2, "least_seasonal": 0, "most_seasonal": 1, "scaled": 0}
    return [data | limits, data | limits | {"least": 1, "least_seasonal": 1, "scaled": 1}]


@kernel(
    header="orders/differences.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N"), "observed": ints("N")},
    scalars=dict.fromkeys(
        ("period", "least", "most", "least_seasonal", "most_seasonal", "scaled"), int
    ),
    outputs={"counts": ints("N D")},
    scratch=lambda sizes: stl_scratch(sizes.T, sizes.period),
    queued=True,
    examples=lambda rng: [case | {"D": 2} for case in _examples(rng)],
)
def choose_differences(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    y = a.y
    if not a.scaled:
        peak = abs(y).max(axis=1, keepdims=True)
        y = (y - y[:, :1]) / np.where(peak > 0, peak, 1)
    lost = np.zeros(len(y), np.int64)
    counts = np.zeros((len(y), 2), np.int64)
    has_season = functools.partial(_has_season, a.period)
    has_unit_root = functools.partial(_has_unit_root, a.length)
    for count, lag, least, most, is_needed in (
        (counts[:, 1], a.period, a.least_seasonal, a.most_seasonal, has_season),
        (counts[:, 0], 1, a.least, a.most, has_unit_root),
    ):
        going = np.ones(len(y), bool)
        for done in range(most):
            going &= a.observed - lost > lag + 1
            if done >= least:
                moves = abs(y - y[:, :1]) * inside(a.length - lost, y.shape[1])
                going &= (moves.max(axis=1) > ROUNDING) & is_needed(y, a.length - lost)
            y = np.where(going[:, None], np.roll(y, -lag, axis=1) - y, y)
            lost += lag * going
            count += going
    return counts

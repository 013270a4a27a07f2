"""How often to difference each series, as in Hyndman and Khandakar (2008)."""

import numpy as np

from gputs._arrays import Array, inside, to_host
from gputs._kernels.orthonormalize import orthonormalize
from gputs._running.passes import Chunk
from gputs._stats.stl import seasonal_strength
from gputs._stats.unit_roots import KPSS_CRITICAL, kpss_statistic

STRONG_SEASON = 0.64
AT_FIVE_PER_CENT = KPSS_CRITICAL["c"][1]
ROUNDING = 64 * np.finfo(float).eps


def _interpolated(y: Array) -> Array:
    """On the host: (n, T) with each gap bridged by a straight line."""
    steps = np.arange(y.shape[1])
    missing = np.isnan(y)
    every = np.arange(len(y))[:, None]
    before = np.maximum.accumulate(np.where(missing, 0, steps), axis=1)
    after = np.minimum.accumulate(np.where(missing, steps[-1], steps)[:, ::-1], axis=1)[:, ::-1]
    share = (steps - before) / np.maximum(after - before, 1)
    return y[every, before] + share * (y[every, after] - y[every, before])


def _tested(chunk: Chunk) -> Array:
    """y less the regressors' part, with gaps bridged, over its largest value."""
    backend = chunk.backend
    xp = chunk.backend.xp
    observed = chunk.present
    peak = abs(xp.where(observed, chunk.y, 0.0)).max(axis=1, keepdims=True)
    y = (chunk.y - chunk.y[:, :1]) / xp.where(peak > 0, peak, 1.0)
    if chunk.x.shape[2]:
        x = (chunk.x - chunk.x[:, :1]).swapaxes(1, 2)
        columns = xp.concatenate([xp.ones(y[:, None].shape), x, y[:, None]], axis=1)
        columns = xp.where(observed[:, None], columns, 0.0)
        floor = 1e-10 * abs(columns).max(axis=2)
        count = backend.array(chunk.observed)
        q, r = backend.run(orthonormalize, columns=columns, count=count, floor=floor)
        y = q[:, -1] * r[:, -1, -1:] + 0 * y
    return backend.array(_interpolated(to_host(y))) if chunk.has_gaps else y


def choose_differencing(
    chunk: Chunk, season: int, d: tuple[int, int], seasonal_d: tuple[int, int]
) -> tuple[Array, Array]:
    """Return each series' d and D, given the least and the most that each may be."""
    backend = chunk.backend
    xp = chunk.backend.xp
    y = _tested(chunk)
    length = chunk.length
    found = {}

    def varies() -> Array:
        within = inside(backend.array(length), y.shape[1])
        return to_host(abs((y - y[:, :1]) * within).max(axis=1) > ROUNDING)

    def has_season() -> Array:
        strong = np.zeros(len(y), bool)
        for steps in np.unique(length[length > 2 * season]).tolist():
            rows = np.flatnonzero(length == steps)
            strong[rows] = seasonal_strength(backend, y[rows, :steps], season) > STRONG_SEASON
        return strong

    def has_unit_root() -> Array:
        lags = (3 * np.sqrt(length) / 13).astype(int)
        return kpss_statistic(backend, y, length, False, lags)[0] > AT_FIVE_PER_CENT

    tests = (("seasonal_d", season, seasonal_d, has_season), ("d", 1, d, has_unit_root))
    for name, lag, (least, most), test in tests:
        count = np.zeros(len(y), np.int64)
        going = np.ones(len(y), bool)
        for done in range(most):
            going &= length - (chunk.length - chunk.observed) > lag + 1
            if going.any() and done >= least:
                going &= varies() & test()
            if not going.any():
                break
            differenced = xp.concatenate([y[:, lag:] - y[:, :-lag], 0 * y[:, :lag]], axis=1)
            y = xp.where(backend.array(going)[:, None], differenced, y)
            count = count + going
            length = length - lag * going
        found[name] = count
    return found["d"], found["seasonal_d"]

"""Sample statistics of series (N, T) and of systems (N, T, k).

Lags run from 0. Those that a series is too short for are NaN.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, inside, to_host
from gputs._backends.base import Backend
from gputs._data.panel import as_record
from gputs._numerics import fourier
from gputs._numerics.inference import NeweyWest
from gputs._numerics.sample_moments import (
    DIRECT_LAGS,
    observed_counts,
    pair_counts,
    sample_autocovariance,
)
from gputs._numerics.sums import summed, total
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._stats.engle_granger import EngleGranger, engle_granger
from gputs._stats.johansen import Johansen, johansen
from gputs._stats.pairs import cointegrated_pairs
from gputs._stats.result import HypothesisTest
from gputs._stats.unit_roots import adf, kpss
from gputs._stats.whiteness import arch_lm, ljung_box
from gputs._toeplitz.recursion import factor

__all__ = [
    "EngleGranger",
    "FisherG",
    "HypothesisTest",
    "Johansen",
    "acf",
    "acov",
    "adf",
    "arch_lm",
    "cointegrated_pairs",
    "engle_granger",
    "fisher_g",
    "johansen",
    "kpss",
    "ljung_box",
    "long_run_variance",
    "pacf",
]


def _by_lag(y: Any, nlags: int, finish: Callable[[Backend, Array, Array], Array]) -> Array:
    """``finish(backend, acov, lags that exist)`` gives (n, nlags + 1, k, k)."""
    panel, lags = as_record(y), whole_number(nlags, "nlags") + 1

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        xp, length = backend.xp, panel.series.length[rows]
        existing = backend.array(np.minimum(length, lags))
        values = sample_autocovariance(backend, block, nlags, length)
        present = inside(existing, lags)[..., None, None]
        needed = present
        if len(gapped := np.flatnonzero(panel.gaps[rows])):
            pairs = pair_counts(backend, block[gapped], nlags, length[gapped])
            divisor = xp.where(pairs > 0, pairs + xp.arange(lags)[:, None, None], np.nan)
            values[gapped] *= observed_counts(pairs) / divisor
            needed = present.copy()
            needed[gapped, 1:] = False
        values = finish(backend, values, existing)
        failed = (needed & ~xp.isfinite(values)).any(axis=(1, 2, 3))
        values = xp.where(present & ~failed[:, None, None, None], values, np.nan)
        return {"values": values if panel.trailing else values[..., 0, 0], "failed": failed}

    return plain.over_series(
        panel,
        task,
        {"values": (lags, *panel.trailing * 2)},
        lambda length: Footprint(
            12 * (length + lags), length * min(lags + 20, DIRECT_LAGS) + lags**2
        ),
        takes_gaps=True,
        equal_lengths=nlags >= DIRECT_LAGS,
        failure="constant, collinear or too large",
    )["values"]


@lazy
def acov(y: Any, nlags: int) -> Array:
    """(N, nlags + 1[, k, k]) the sum of (y(t + h) - mean) (y(t) - mean)', divided by T.

    Products with a missing value are left out, and the divisor at lag h is then h more than the
    number that are left, as in R. A lag with none is NaN.
    """
    return _by_lag(y, nlags, lambda backend, values, existing: values)


@lazy
def acf(y: Any, nlags: int) -> Array:
    """(N, nlags + 1[, k, k]) :func:`acov` over the variables' standard deviations."""

    def finish(backend: Backend, values: Array, existing: Array) -> Array:
        along = np.arange(values.shape[2])
        if len(along) == 1:
            return (values / values[:, :1]).clip(-1, 1)  # Only gaps can take it past those.
        deviation = backend.xp.sqrt(values[:, :1, along, along])
        return values / (deviation[..., None] * deviation[:, :, None])

    return _by_lag(y, nlags, finish)


def _durbin(acov: Array) -> Array:
    """Return the partial correlations of any (n, L), which need not be positive definite."""
    partial = np.ones(acov.shape)
    ar = acov[:, :0]
    variance = acov[:, 0]
    for lag in range(1, acov.shape[1]):
        last = (acov[:, lag] - (ar * acov[:, lag - 1 : 0 : -1]).sum(axis=1)) / variance
        ar = np.column_stack([ar - last[:, None] * ar[:, ::-1], last])
        variance = variance * (1 - last**2)
        partial[:, lag] = last
    return partial.clip(-1, 1)


@lazy
def pacf(y: Any, nlags: int) -> Array:
    """(N, nlags + 1[, k, k]) the last Yule-Walker coefficient of each order, and 1 at lag 0.

    It rests on :func:`acov`, so it is statsmodels' ``method="ldb"``, and always lies within -1 to 1
    for single series. With gaps, the higher lags of a very persistent series are erratic, as they
    are in R. For systems these are the partial autoregression matrices.
    """

    def finish(backend: Backend, values: Array, existing: Array) -> Array:
        found = factor(backend, values, length=existing, orders=True).reflections[:, 0]
        if values.shape[2] > 1:
            return found
        found = found.clip(-1, 1)
        is_lost = backend.xp.isnan(found) & backend.xp.isfinite(values) & (values[:, :1] > 0)
        is_lost &= inside(existing, nlags + 1)[..., None, None]
        if len(rows := np.flatnonzero(to_host(is_lost.any(axis=(1, 2, 3))))):
            unchecked = backend.array(_durbin(to_host(values[rows])[..., 0, 0]))[..., None, None]
            found[rows] = backend.xp.where(is_lost[rows], unchecked, found[rows])
        return found

    return _by_lag(y, nlags, finish)


@lazy
def long_run_variance(y: Any, lags: int | None = None) -> Array:
    """(N[, k, k]) Newey and West's (1987) estimate of 2 pi f(0), T times the variance of the mean.

    Lag h has weight 1 - h / (lags + 1). Default, as in statsmodels: lags = 4 (T / 100)^(2/9).
    """
    panel = as_record(y)
    lags = None if lags is None else whole_number(lags, "lags")

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        last = int(NeweyWest().lags_for(np.array(block.shape[1]))) if lags is None else lags
        values = sample_autocovariance(backend, block, min(last, block.shape[1] - 1))
        weights = backend.array(1 - np.arange(values.shape[1]) / (last + 1))
        one_side = total(values * weights[:, None, None])
        variance = one_side + one_side.swapaxes(1, 2) - values[:, 0]
        failed = ~backend.xp.isfinite(variance).all(axis=(1, 2))
        return {"variance": variance if panel.trailing else variance[:, 0, 0], "failed": failed}

    return plain.over_series(
        panel,
        task,
        {"variance": panel.trailing * 2},
        lambda length: Footprint(12 * length, 50 * length),
        least=2,
        takes_gaps=True,
        failure="too large",
    )["variance"]


@dataclasses.dataclass(frozen=True)
class FisherG:
    """``statistic``, ``pvalue``, and the ``period`` in steps of the highest peak: (N,) each."""

    statistic: Array
    pvalue: Array
    period: Array


def _fisher_tail(g: Array, count: int) -> Array:
    """The sum over j of -(-1)^j C(count, j) (1 - j g)^(count - 1), while j g < 1.

    Term j is below first^j / j!, so 80 suffice while the first is below 15. Beyond that they cancel
    too much to be summed, and the probability is 1 to within exp(-15).
    """
    terms = [
        np.exp(math.log(math.comb(count, j)) + (count - 1) * np.log(np.maximum(1 - j * g, 0)))
        for j in range(1, min(count, 80) + 1)
    ]
    total = sum(term if j % 2 else -term for j, term in enumerate(terms, start=1))
    return np.where(terms[0] > 15, 1, np.clip(total, 0, 1))


@lazy
def fisher_g(y: Any) -> FisherG:
    """Fisher's (1929) exact test for a hidden periodicity in Gaussian white noise.

    The statistic is the periodogram's largest value over its sum, at the frequencies below pi.
    """

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        length, count = block.shape[1], (block.shape[1] - 1) // 2
        power = fourier.power(
            fourier.transform(backend, block[..., 0] - block[:, :1, 0])[:, :count]
        )
        g = to_host(power.max(axis=1) / summed(backend.xp.ascontiguousarray(power), axis=1))
        period = np.where(np.isnan(g), np.nan, length / (to_host(power.argmax(axis=1)) + 1))
        return {
            "statistic": g,
            "pvalue": _fisher_tail(g, count),
            "period": period,
            "failed": np.isnan(g),
        }

    panel, shapes = (
        plain.single_series(as_record(y)),
        dict.fromkeys(("statistic", "pvalue", "period"), ()),
    )
    return FisherG(
        **plain.over_series(
            panel, task, shapes, lambda length: Footprint(8 * length, 100 * length), least=5
        )
    )

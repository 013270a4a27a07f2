"""Likelihood-ratio tests of how often, and when, a value at risk is exceeded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._stats.result import ChiSquareOrF


def _loglike(hits: Array, count: Array, rate: float | None = None) -> Array:
    """Return that of so many hits in so many trials, at this rate or else at their own."""
    from scipy.special import xlogy

    own = hits / np.maximum(count, 1) if rate is None else rate
    return xlogy(hits, own) + xlogy(count - hits, 1 - own)


def _chi_square(statistic: Array, df: int) -> ChiSquareOrF:
    from scipy.special import chdtrc

    return ChiSquareOrF(statistic, chdtrc(df, statistic), np.full(statistic.shape, df))


def _of_rate(hits: Array, rate: float) -> Array:
    count = np.isfinite(hits).sum(axis=1)
    total = np.nansum(hits, axis=1)
    ratio = _loglike(total, count) - _loglike(total, count, rate)
    return np.where(count > 0, 2 * ratio.clip(0), np.nan)


def _of_independence(hits: Array) -> Array:
    """The alternative is a Markov chain. A pair of windows counts only if both were scored."""
    later = hits[:, 1:]
    after = np.array([(hits[:, :-1] == each) & np.isfinite(later) for each in (0, 1)])
    counts = after.sum(axis=2)
    totals = (after & (later == 1)).sum(axis=2)
    ratio = _loglike(totals, counts).sum(axis=0) - _loglike(totals.sum(axis=0), counts.sum(axis=0))
    return np.where(counts.any(axis=0), 2 * ratio.clip(0), np.nan)


def coverage_tests(levels: Mapping[int, tuple[Array, float]]) -> dict[str, Any]:
    """Return each test by level, from the hits (N, W[, k]), 1, 0 or NaN, and their right rate."""
    of_rates = {level: _of_rate(*each) for level, each in levels.items()}
    of_runs = {level: _of_independence(hits) for level, (hits, _) in levels.items()}
    return {
        "kupiec": {level: _chi_square(each, 1) for level, each in of_rates.items()},
        "independence": {level: _chi_square(each, 1) for level, each in of_runs.items()},
        "christoffersen": {at: _chi_square(of_rates[at] + of_runs[at], 2) for at in levels},
    }

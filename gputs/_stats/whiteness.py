"""Tests for autocorrelation in series and in their squares."""

from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._data.panel import as_record
from gputs._data.record import PanelRecord
from gputs._kernels.moments import sample_acov
from gputs._numerics.matrices import cholesky, host_inverse
from gputs._numerics.sample_moments import observed_counts, pair_counts
from gputs._numerics.sums import total
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._stats.lagged import deterministic, lagged, lagged_factor
from gputs._stats.result import SHAPES, HypothesisTest, outcome

MAX_LAGS = 10_000


def _as_if_complete(backend: Backend, y: Array, last: int, length: Array) -> Array:
    """Return factors that give gapped series' correlations the variance of complete ones'."""
    pairs = to_host(pair_counts(backend, y, last, length))
    divisor = observed_counts(pairs)
    count = pairs[:, 0].diagonal(0, 1, 2).mean(axis=1)[:, None, None, None]
    usual = np.maximum(count - np.arange(last + 1)[:, None, None], 0)
    return (divisor / count * np.sqrt(usual / np.maximum(pairs, 1)))[:, 1:]


def portmanteau(panel: PanelRecord, lags: Array, used: Array, form: str) -> HypothesisTest:
    """``lags`` and the degrees of freedom ``used`` are (N,)."""
    from scipy.special import chdtrc

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        length, k = backend.array(panel.series.length[rows]), block.shape[2]
        last, count = int(lags[rows].max()), panel.survey.observed[rows, None] / k
        acov = to_host(backend.run(sample_acov, y=block, length=length, L=last + 1, U=0)[0])
        lag = np.arange(1, last + 1)
        whitening = host_inverse(cholesky(acov[:, :1]))
        correlations = whitening @ acov[:, 1:] @ whitening.mT
        if len(gapped := np.flatnonzero(panel.gaps[rows])):
            correlations[gapped] *= _as_if_complete(
                backend, block[gapped], last, panel.series.length[rows][gapped]
            )
        squares = (correlations**2).sum(axis=(2, 3))
        weights = {"box-pierce": count, "hosking": count**2 / (count - lag)}
        weights["ljung-box"] = count * (count + 2) / (count - lag)
        statistic = total(np.where(lag <= lags[rows, None], weights[form] * squares, 0))
        statistic = np.where(count[:, 0] > lags[rows], statistic, np.nan)
        freedom = np.where(lags[rows] > used[rows], lags[rows] - used[rows], np.nan)
        return outcome(statistic, chdtrc(k * k * freedom, statistic), lags[rows])

    most = int(lags.max(initial=0))
    return HypothesisTest(
        **plain.over_series(
            panel,
            task,
            SHAPES,
            lambda length: Footprint(3 * length + 8 * most, 2 * length * (most + 10)),
            least=lags + 1,
            takes_gaps=True,
            equal_lengths=False,
        )
    )


@lazy
def ljung_box(y: Any, lags: int = 10, model_df: int = 0) -> HypothesisTest:
    """Ljung and Box's (1978) test that the autocorrelations up to ``lags`` are all zero.

    ``model_df`` is the number of ARMA coefficients behind residuals, and is taken from the degrees
    of freedom. With missing values, each lag counts by the pairs that are observed.
    """
    panel, lags = plain.single_series(as_record(y)), whole_number(lags, "lags", 1, MAX_LAGS)
    used = whole_number(model_df, "model_df", 0, lags - 1)
    return portmanteau(panel, np.full(len(panel), lags), np.full(len(panel), used), "ljung-box")


@lazy
def arch_lm(y: Any, lags: int | None = None) -> HypothesisTest:
    """Engle's (1982) test for changing variance: n R^2 of y^2 on its own lags, for residuals y.

    Default, as in statsmodels: lags = min(10, T // 5). A missing square counts as the mean square,
    and n follows from the pairs that are observed.
    """
    from scipy.special import chdtrc

    panel = plain.single_series(as_record(y))
    length = panel.series.length
    order = np.clip(length // 5, 1, 10)
    order = order if lags is None else 0 * length + whole_number(lags, "lags", 1, MAX_LAGS)

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        xp, p = backend.xp, int(order[rows[0]])
        missing = xp.isnan(block)
        known = xp.where(missing, 0.0, block)
        squares = (known / abs(known).max(axis=1, keepdims=True)) ** 2
        usual = total(squares) / backend.array(panel.survey.observed[rows, None])
        squares, columns = (
            xp.where(missing, usual[:, None], squares),
            [*deterministic(1), *lagged(range(1), p), (0, 0)],
        )
        parts = (
            to_host(
                lagged_factor(backend, squares, length[rows], columns, p, squares[:, 0])[:, 1:, -1]
            )
            ** 2
        )
        size = (length[rows] - p).astype(float)
        if len(gapped := np.flatnonzero(panel.gaps[rows])):
            pairs = to_host(pair_counts(backend, block[gapped], p, length[rows][gapped]))[..., 0, 0]
            size[gapped] = (
                pairs[:, 0]
                * np.maximum(pairs[:, 0] - p, 0)
                / np.maximum(pairs[:, 1:].mean(axis=1), 1)
            )
        statistic = size * (1 - parts[:, -1] / total(parts))
        return outcome(statistic, chdtrc(p, statistic), order[rows])

    most = int(order.max(initial=0)) + 2
    return HypothesisTest(
        **plain.over_series(
            panel,
            task,
            SHAPES,
            lambda length: Footprint(8 * length + 2 * most**2, 2 * length * most**2, length * most),
            least=2 * order + 2,
            takes_gaps=True,
            group=order,
        )
    )

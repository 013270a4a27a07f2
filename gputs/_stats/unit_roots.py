"""Tests for and against a unit root."""

from typing import Any, Literal, get_args

import numpy as np

from gputs._arguments import one_of, whole_number
from gputs._arrays import Array, inside, to_host
from gputs._backends.base import Backend
from gputs._data.panel import as_record
from gputs._kernels.moments import sample_acov
from gputs._numerics.sums import running_sum, total
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._stats import mackinnon
from gputs._stats.lagged import deterministic, lagged, lagged_factor
from gputs._stats.result import SHAPES, HypothesisTest, outcome
from gputs._stats.whiteness import MAX_LAGS

Regression = Literal["n", "c", "ct"]
REGRESSIONS = get_args(Regression)
# Kwiatkowski, Phillips, Schmidt and Shin (1992), table 1.
KPSS_LEVELS = (0.1, 0.05, 0.025, 0.01)
KPSS_CRITICAL = {"c": (0.347, 0.463, 0.574, 0.739), "ct": (0.119, 0.146, 0.176, 0.216)}


def most_lags(length: Array, terms: int) -> Array:
    """Return statsmodels' default for series of these lengths, with so many deterministic terms."""
    by_rule = np.ceil(12 * (length / 100) ** 0.25).astype(np.int64)
    return by_rule.clip(0, np.maximum(length // 2 - terms - 1, 0))


@lazy
def adf(
    y: Any,
    regression: Regression = "c",
    maxlag: int | None = None,
    autolag: Literal["aic", "bic", "AIC", "BIC"] | None = "aic",
) -> HypothesisTest:
    """The augmented Dickey-Fuller test of a unit root, with MacKinnon's (1994) p-values.

    Args:
        regression: "c" for a constant, "ct" for a trend too, "n" for neither.
        maxlag: The most lagged differences. Default, as in statsmodels: 12 (T / 100)^(1/4).
        autolag: "aic" or "bic" to choose their number on a common sample; None for ``maxlag``.
    """
    panel, terms = (
        plain.single_series(as_record(y)),
        REGRESSIONS.index(one_of(regression, "regression", REGRESSIONS)),
    )
    criterion = None if autolag is None else one_of(str(autolag).lower(), "autolag", ("aic", "bic"))
    length = panel.series.length
    most = most_lags(length, terms)
    if maxlag is not None:
        most[:] = whole_number(maxlag, "maxlag", 0, MAX_LAGS)

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        xp, reach = backend.xp, int(most[rows[0]])
        data = xp.zeros((*block.shape[:2], 2))
        data[:, :, :1], data[:, 1:, 1:] = (
            block - block[:, :1] * (terms > 0),
            block[:, 1:] - block[:, :-1],
        )
        chosen, statistic = np.full(len(rows), reach), np.empty(len(rows))
        if criterion:
            columns = [*deterministic(terms), (0, 1), *lagged(range(1, 2), reach), (1, 0)]
            last = to_host(
                lagged_factor(backend, data, length[rows], columns, reach + 1)[:, terms + 1 :, -1]
            )
            count = length[rows, None] - reach - 1
            penalty = (2 if criterion == "aic" else np.log(count)) * np.arange(reach + 1)
            chosen = (
                count * np.log((last[:, ::-1] ** 2).cumsum(axis=1)[:, ::-1]) + penalty
            ).argmin(axis=1)
        for p in np.unique(chosen).tolist():
            some, columns = (
                np.flatnonzero(chosen == p),
                [*deterministic(terms), *lagged(range(1, 2), p), (0, 1), (1, 0)],
            )
            r = to_host(
                lagged_factor(backend, data[some], length[rows[some]], columns, p + 1)[:, -2:, -2:]
            )
            spare = length[rows[some]] - p - len(columns)
            statistic[some] = np.where(
                r[:, 0, 0] > 0, r[:, 0, 1] / r[:, 1, 1] * np.sqrt(spare), np.nan
            )
        return outcome(statistic, mackinnon.pvalues(statistic, regression), chosen)

    size = int(most.max(initial=0)) + 4
    return HypothesisTest(
        **plain.over_series(
            panel,
            task,
            SHAPES,
            lambda length: Footprint(8 * length + 2 * size**2, 3 * length * size**2, length * size),
            least=np.maximum(2 * most + terms + 2, 4),
            group=most,
            failure="constant or exactly predictable",
        )
    )


def kpss_statistic(
    backend: Backend, y: Array, length: Array, trend: bool, lags: Array | None
) -> tuple[Array, Array]:
    """On the host, with the lags used, from y (n, T) and host ``length`` and ``lags`` (n,)."""
    xp, count = backend.xp, backend.array(length[:, None])
    within = inside(count[:, 0], y.shape[1])
    e = (y - y[:, :1]) * within
    e = (e - total(e)[:, None] / count) * within
    size = abs(e).max(axis=1, keepdims=True)
    if trend:
        time = (xp.arange(y.shape[1]) - (count - 1) / 2) * within
        e = e - time * (total(e * time) / total(time * time))[:, None]
    e = xp.where(abs(e).max(axis=1, keepdims=True) > 1e-13 * size, e / size, np.nan)

    def doubled_acov(reach: Array) -> tuple[Array, Array]:
        lag = np.arange(reach.max() + 1)
        acov = backend.run(sample_acov, y=e[..., None], length=count[:, 0], L=len(lag), U=0)[0]
        return to_host(acov)[..., 0, 0] * np.where(lag, 2, 1) * (lag <= reach[:, None]), lag

    if lags is None:  # Hobijn, Franses and Ooms (2004).
        acov, lag = doubled_acov((length ** (2 / 9)).astype(int))
        rate = 1.1447 * ((total(acov * lag) / total(acov)) ** 2) ** (1 / 3)
        lags = np.minimum(np.nan_to_num(rate * length ** (1 / 3)), length - 1).astype(int)
    acov, lag = doubled_acov(lags)
    variance = total(acov * (1 - lag / (lags[:, None] + 1)))
    return to_host(total(running_sum(e, axis=1) ** 2 * within)) / length**2 / variance, lags


@lazy
def kpss(
    y: Any, regression: Literal["c", "ct"] = "c", nlags: int | Literal["auto"] = "auto"
) -> HypothesisTest:
    """The KPSS test of stationarity about a level ("c") or a trend ("ct").

    ``nlags`` is the Bartlett window's; "auto", as in statsmodels, chooses it from the data. The
    p-value is interpolated in the published table, so it stays between 0.01 and 0.1.
    """
    panel, critical = (
        plain.single_series(as_record(y)),
        KPSS_CRITICAL[one_of(regression, "regression", KPSS_CRITICAL)],
    )
    given = None if nlags == "auto" else whole_number(nlags, "nlags", 0, MAX_LAGS)

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        lags = None if given is None else np.full(len(rows), given)
        statistic, lags = kpss_statistic(
            backend, block[..., 0], panel.series.length[rows], regression == "ct", lags
        )
        return outcome(statistic, np.interp(statistic, critical, KPSS_LEVELS), lags)

    return HypothesisTest(
        **plain.over_series(
            panel,
            task,
            SHAPES,
            lambda length: Footprint(12 * length, 200 * length),
            least=max(3, (given or 0) + 1),
            equal_lengths=False,
        )
    )

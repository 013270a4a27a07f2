"""Tests of a fit's residuals, allowing for what the fit has used up."""

from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.panel import as_record
from gputs._protocol.predictor import Tested
from gputs._results.fitted import Fitted
from gputs._stats import whiteness
from gputs._stats.result import HypothesisTest
from gputs._status import quiet


def _fitted_lags(fitted: Fitted) -> Array:
    used = np.zeros(len(fitted), np.int64)
    for variant in fitted.variants():
        used[variant.rows] = variant.specification.fitted_lags
    return used


def portmanteau(fitted: Fitted, residuals: Array, lags: int, adjusted: bool) -> HypothesisTest:
    form = "hosking" if adjusted else "box-pierce"
    with quiet():
        return whiteness.portmanteau(
            as_record(residuals), np.full(len(fitted), lags), _fitted_lags(fitted), form
        )


def _jarque_bera(residuals: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        count = np.isfinite(residuals).sum(axis=1)
        z = residuals - np.nansum(residuals, axis=1, keepdims=True) / count[:, None]
        z = z / np.sqrt(np.nansum(z * z, axis=1, keepdims=True) / count[:, None])
        skewness, kurtosis = (np.nansum(each, axis=1) / count for each in (z * z * z, (z * z) ** 2))
        statistic = np.where(
            kurtosis > 0, count / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4), np.nan
        )
    return statistic, np.exp(-statistic / 2)


def diagnostics(fitted: Fitted, errors: Tested, lags: int | None) -> dict[str, Any]:
    residuals = errors.standardized
    panel = as_record(residuals)
    used = _fitted_lags(fitted)
    usual = 2 * fitted.estimator.season if fitted.estimator.season > 1 else 10
    chosen = np.maximum(np.minimum(usual, panel.series.length // 5), used + 3)
    chosen = chosen if lags is None else np.full(len(fitted), lags)
    with quiet():
        form, name = ("hosking", "portmanteau") if panel.trailing else ("ljung-box", "ljung_box")
        tests = {name: whiteness.portmanteau(panel, chosen, used, form)}
        if not panel.trailing:
            tests["arch_lm"] = whiteness.arch_lm(residuals)
    pairs = {name: (to_host(each.statistic), to_host(each.pvalue)) for name, each in tests.items()}
    if not panel.trailing:
        pairs["jarque_bera"] = _jarque_bera(to_host(errors.normal))
    columns = {"unique_id": fitted.data.panel.ids.copy(), "lags": chosen}
    for name, (statistic, pvalue) in pairs.items():
        columns |= {name: statistic, f"{name}.pvalue": pvalue}
    return columns

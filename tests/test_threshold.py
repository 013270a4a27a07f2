"""SETAR, against a regression at every threshold and against plain simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from gputs import SETAR, Status
from tests.oracles import assert_close, assert_same

SUNSPOTS = sm.datasets.sunspots.load_pandas().data.SUNACTIVITY.to_numpy()


def by_regressions(y, order, delay):
    """Return the best threshold and statsmodels' regression at it."""
    steps = np.arange(max(order, delay), len(y))
    rows = np.column_stack([y[steps - lag] for lag in (delay, 0, *range(1, order + 1))])
    key, own, *lags = rows[~np.isnan(rows).any(axis=1)].T
    x = np.column_stack([np.ones(len(own)), *lags])
    fewest = max(0.15 * len(own), order + 2)
    fits = {
        each: sm.OLS(own, np.hstack([x * (key <= each)[:, None], x * (key > each)[:, None]])).fit()
        for each in np.unique(key)
        if fewest <= (key <= each).sum() <= len(own) - fewest
    }
    return min(fits.items(), key=lambda pair: pair[1].ssr)


@pytest.mark.parametrize(("order", "delay"), [(2, 2), (0, 1), (3, 5)])
def test_sunspots_equal_the_best_regression(backend, order, delay):
    y = SUNSPOTS.copy()
    y[100] = np.nan
    fit = SETAR(order, delay).fit(y)
    threshold, peer = by_regressions(y, order, delay)
    assert_same(fit.threshold, [threshold])
    assert_close(fit.params[0, :-2], peer.params)
    assert_close(fit["sigma2"], peer.scale)
    assert_close(fit.loglike, peer.llf)
    assert_close(fit.stderr[0, :-2], peer.bse)
    assert_close(fit.cov_params("sandwich")[0, :-2, :-2], peer.cov_HC0)
    assert_close(fit.residuals[np.isfinite(fit.residuals)], peer.resid)
    assert_same(fit.regimes[0, delay:100], 1 * (y[: 100 - delay] > threshold))


@given(st.integers(0, 2**32), st.integers(0, 2), st.integers(1, 3))
def test_no_threshold_fits_better(seed, order, delay):
    y = np.random.default_rng(seed).standard_normal(40).cumsum().round(1)
    assert_close(SETAR(order, delay).fit(y).loglike, by_regressions(y, order, delay)[1].llf)


def test_forecasts_equal_a_plain_simulation(backend, rng):
    fit = SETAR(2, 2).fit(SUNSPOTS)
    *coefficients, threshold, sigma2 = fit.params[0]
    paths = [np.full(200_000, each) for each in SUNSPOTS[-2:]]
    for shocks in rng.normal(0, sigma2**0.5, (8, 200_000)):
        means = np.reshape(coefficients, (2, 3)) @ [1 + 0 * shocks, paths[-1], paths[-2]]
        paths.append(np.where(paths[-2] <= threshold, *means) + shocks)
    paths = np.array(paths[2:])
    forecast = fit.forecast(8, 90)
    spread = paths.std(axis=1)
    assert_close((forecast.mean[0] - paths.mean(axis=1)) / spread, np.zeros(8), 0.03, scale=1)
    assert_close(forecast.stderr[0] / spread, np.ones(8), 0.03)
    upper = np.quantile(paths, 0.95, axis=1)
    assert_close((forecast.upper[90][0] - upper) / spread, np.zeros(8), 0.08, scale=1)
    assert_close(forecast.upper[90][:, :1], fit.forecast(1, 90).upper[90])


def test_simulated_series_give_back_their_parameters():
    truth = [1, 0.5, -1, -0.3, 0.4, 1]
    fit = SETAR().fit(SETAR().simulate(truth, 1000, 50, seed=0))
    assert_close(fit.params.mean(axis=0), truth, 0.04)


def test_exact_series_continue_and_a_spike_has_no_threshold(backend):
    fit = SETAR().fit([np.arange(60) % 2 * 0.3, np.arange(60.0), np.eye(60)[30]])
    assert fit.status.tolist() == [Status.CONSTANT, Status.CONSTANT, Status.BOUNDARY]
    assert_close(fit.forecast(4).upper[95][:2], [[0, 0.3, 0, 0.3], [60, 61, 62, 63]])
    assert_same(fit.params[2, :2], fit.params[2, 2:4])

"""Estimates of missing values, against dense algebra and statsmodels."""

import numpy as np
import pytest
from statsmodels.tsa import api as peers

import gputs
from tests import oracles
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, table_for, takes_gaps, takes_systems

GAPS = [3, 17, 18, 31, 57]


def with_gaps(y):
    y = np.array(y, float)
    y[GAPS] = np.nan
    return y


def assert_estimates(fit, mean, stderr, rtol=1e-7):
    assert_close(fit.smoothed.mean[0, GAPS], mean, rtol)
    assert_close(fit.smoothed.stderr[0, GAPS], stderr, rtol)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (gputs.ARIMA((1, 0, 1)), [5, 0.7, 0.3, 2]),
        (gputs.ARIMA((0, 1, 1), (0, 1, 1, 4)), [-0.4, -0.5, 2]),
    ],
)
def test_arima_equals_dense_algebra(backend, rng, model, params):
    x = rng.standard_normal((60, 1))
    y = with_gaps(oracles.simulate_arima(rng, model, params, 1, 60)[0] + 3 * x[:, 0])
    fit = model.fit(y, exog=x)
    found = fit.params[0]
    ar, ma, differences = oracles.polynomials(model, found)
    known = x[:, 0] * found[int(model.constant)]
    acov = found[-1] * oracles.arma_acov(ar, ma, 60)
    _, mean, stderr = oracles.dense_regression(
        acov, differences, found[0] * model.constant, y - known
    )
    assert_estimates(fit, mean + known[GAPS], stderr)


def test_long_memory_equals_dense_algebra(backend):
    y = with_gaps(gputs.ARFIMA().simulate([4, 0.3, 2], 60, seed=1)[0])
    fit = gputs.ARFIMA().fit(y)
    level, d, sigma2 = fit.params[0]
    acov = sigma2 * oracles.fractional_acov(d, 60)
    assert_estimates(fit, *oracles.dense_regression(acov, np.ones(1), level, y)[1:])


def test_the_seasonal_naive_model_equals_dense_algebra(backend, rng):
    y = with_gaps(rng.standard_normal(60).cumsum())
    fit = gputs.SeasonalNaive(4, drift=True).fit(y)
    drift, sigma2 = fit.params[0]
    differences = np.array([1.0, 0, 0, 0, -1])
    expected = oracles.dense_regression(sigma2 * np.eye(1, 60)[0], differences, drift, y)
    assert_estimates(fit, *expected[1:])


def test_components_equal_statsmodels(backend, rng):
    y = with_gaps(rng.standard_normal(60).cumsum() + rng.standard_normal(60))
    fit = gputs.UnobservedComponents().fit(y)
    peer = peers.UnobservedComponents(y, "llevel", use_exact_diffuse=True).smooth(fit.params[0])
    variance = peer.smoothed_state_cov[0, 0, GAPS] + fit.params[0, 0]
    assert_estimates(fit, peer.smoothed_state[0, GAPS], variance**0.5)


def test_a_var_nowcasts_its_late_variable_from_the_others(backend):
    model = gputs.VAR(1)
    y = model.simulate([1, 2, 0.5, 0.1, 0.2, 0.3, 1, 0.8, 0.6], 80, seed=2)
    y[0, -1, 0] = np.nan
    fit = model.fit(y, method="exact")
    sigma, expected = fit.sigma[0], fit.intercept[0] + fit.ar[0, 0] @ y[0, -2]
    slope = sigma[0, 1] / sigma[1, 1]
    assert_close(fit.smoothed.mean[0, -1, 0], expected[0] + slope * (y[0, -1, 1] - expected[1]))
    assert_close(fit.smoothed.stderr[0, -1, 0] ** 2, sigma[0, 0] - slope * sigma[0, 1])


def test_a_factor_model_nowcasts_from_its_factors(backend, rng):
    y = rng.standard_normal((50, 1)) * [1, 2, 3, 1] + rng.standard_normal((50, 4))
    y[-1, 0] = np.nan
    fit = gputs.DynamicFactor().fit(y)
    expected = fit.params[0, 0] + fit.factors[0, -1] @ fit.loadings[0, 0]
    assert_close(fit.smoothed.mean[0, -1, 0], expected)


ONE_SIDED = (gputs.ETS, gputs.AutoETS, gputs.Theta, gputs.Croston)


@pytest.mark.parametrize("model", [each for each in MODELS if isinstance(each, ONE_SIDED)], ids=str)
def test_a_model_with_no_smoother_says_so(model):
    with pytest.raises(TypeError, match="no estimates of missing values"):
        model.fit(table_for(model, gaps=True)).smoothed  # noqa: B018


@pytest.mark.parametrize(
    "model",
    [each for each in MODELS if takes_gaps(each) and not isinstance(each, ONE_SIDED)],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_observed_values_stay_and_only_gaps_are_filled(backend, model):
    table = table_for(model, gaps=True)
    value = list("abc") if takes_systems(model) else "y"
    values = gputs.Panel.from_frame(table, value=value).to_numpy()
    found = model.fit(table).smoothed
    is_observed = ~np.isnan(values)
    assert_close(found.mean[is_observed], values[is_observed], 1e-12)
    assert not found.stderr[is_observed].any()
    level = 0 if isinstance(model, gputs.EWMA | gputs.StochasticVolatility) else 30
    assert np.ravel(found.mean[0, 9])[0] == pytest.approx(level, abs=6)
    assert found.stderr[0, 9].max() > 0
    assert np.isnan(found.mean[2, -2:]).all()
    assert_same(model.fit(table[:32]).smoothed.mean[0], found.mean[0])


@pytest.mark.parametrize("model", [gputs.GARCH(), gputs.GARCH(mean="zero"), gputs.ARIMA((1, 0, 0))])
def test_a_constant_series_is_filled_with_its_value(backend, model):
    found = model.fit(with_gaps(np.full(60, 3.0))).smoothed
    assert_close(found.mean, 3)
    assert not found.stderr.any()


def test_prices_are_refused_with_the_way_to_fill_them(backend, rng):
    fit = gputs.GARCH(prices=True).fit(with_gaps(np.exp(rng.normal(0, 0.01, 99).cumsum())))
    with pytest.raises(ValueError, match="fit ARIMA"):
        _ = fit.smoothed


@pytest.mark.parametrize("every", [2, 3])
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (gputs.ARIMA((1, 0, 0)), [0, 0.8, 1]),
        (gputs.VAR(1), [0, 0, 0.7, 0.2, -0.1, 0.5, 1, 0.7, 0.7]),
    ],
)
def test_a_variable_that_is_seen_at_regular_steps_reaches_the_optimum(
    backend, model, params, every
):
    y = model.simulate(params, 121, 3, seed=1)
    y.reshape(3, 121, -1)[:, np.arange(121) % every > 0, 0] = np.nan
    from_the_truth = model.fit(y, method="exact", start=params)
    assert (model.fit(y, method="exact").loglike > from_the_truth.loglike - 0.01).all()

"""Markov switching, against statsmodels, Hamilton's estimates and sums over paths of regimes."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, stats
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp

import gputs
from gputs import MarkovSwitching, Status
from tests.oracles import assert_close, assert_same
from tests.panels import fit_at

HAMILTON = [0.754673, 0.095915, -0.358811, 1.163516, 0.591361]
HAMILTON += [0.013486, -0.057521, -0.246983, -0.212923]
TURBULENT = [0.95, 0.02, -0.5, 0.5, 4, 1]


def peer_of(model, y, x=None):
    options = {"exog": x, "switching_variance": model.switching_variance, "switching_exog": False}
    if model.order:
        return MarkovAutoregression(y, model.regimes, model.order, switching_ar=False, **options)
    return MarkovRegression(y, model.regimes, **options)


def some_params(rng, model, regressors=0):
    count = model.regimes
    transition = rng.dirichlet(np.ones(count) * 2, count)
    return np.r_[
        transition.T[:-1].ravel(),
        np.sort(rng.normal(size=count)),
        rng.normal(size=regressors),
        rng.uniform(0.5, 2, count if model.switching_variance else 1),
        rng.uniform(-0.4, 0.4, model.order),
    ]


def test_hamiltons_estimates(backend):
    fit = MarkovSwitching(2, 4).fit(np.array(rgnp))
    assert_close(fit.loglike, -181.26339, 1e-7)
    assert_close(fit.params[0], HAMILTON, 3e-4)
    assert_close(fit.means[0], [-0.358811, 1.163516], 3e-4)
    assert_close(fit.transition[0], [[0.7547, 0.2453], [0.0959, 0.9041]], 3e-4)
    assert_close(fit.expected_durations[0], [4.076, 10.426], 1e-3)
    peer = peer_of(fit.model, np.array(rgnp))
    for kind, theirs in ("hessian", "approx"), ("opg", "opg"), ("sandwich", "robust"):
        expected = peer.smooth(fit.params[0], cov_type=theirs).cov_params()
        assert_close(fit.cov_params(kind)[0], expected, 2e-3)


@pytest.mark.parametrize(
    ("model", "regressors"),
    [
        (MarkovSwitching(2, 0, True), 0),
        (MarkovSwitching(3, 0, True), 2),
        (MarkovSwitching(2, 1, True), 1),
        (MarkovSwitching(3, 2), 1),
    ],
    ids=str,
)
def test_everything_at_given_parameters_equals_statsmodels(backend, rng, model, regressors):
    y = 3 * rng.standard_normal(60)
    x = rng.normal(2, 3, (60, regressors)) if regressors else None
    params = some_params(rng, model, regressors)
    peer = peer_of(model, y, x)
    assert_close(model.loglike(y, params, exog=x), peer.loglike(params))
    assert_close(model.score(y, params, exog=x)[0], peer.score(params), 1e-7)
    fit = fit_at(model, y, params, x)
    expected = peer.smooth(params, cov_type="none")
    assert_close(fit.probabilities[0, model.order :], expected.smoothed_marginal_probabilities)
    filtered = fit.filtered_probabilities[0, model.order :]
    assert_close(filtered, expected.filtered_marginal_probabilities)
    assert_close(fit.fitted[0, model.order :], expected.predict(probabilities="predicted"))


def by_every_path(fit, y):
    """Return each path of regimes, its probability times the values' density, and its u."""
    transition, means, variances = fit.transition[0], fit.means[0], fit.variances[0]
    ar = fit.params[0, fit.params.shape[1] - fit.model.order :]
    paths = np.array([*itertools.product(range(len(means)), repeat=len(y))])
    law = np.linalg.matrix_power(transition, 4000)[0]
    weights = law[paths[:, 0]] * transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    u = y - means[paths]
    errors = signal.lfilter(np.r_[1, -ar], [1], u)[:, len(ar) :]
    densities = stats.norm.pdf(errors, scale=variances[paths[:, len(ar) :]] ** 0.5)
    return paths, weights * np.nanprod(densities, axis=1), u


@pytest.mark.parametrize("order", [0, 2])
def test_gaps_and_switching_variances_equal_the_sum_over_paths(backend, rng, order):
    model = MarkovSwitching(2, order, True)
    y = rng.standard_normal(11)
    y[4] = np.nan
    params = some_params(rng, model)
    fit = fit_at(model, y, params)
    paths, weights, _ = by_every_path(fit, y)
    assert_close(model.loglike(y, params), np.log(weights.sum()))
    assert_close(fit.probabilities[0, :, 1], weights @ paths / weights.sum())
    if not order:
        assert_close(fit.smoothed.mean[0, 4], weights @ fit.means[0, paths[:, 4]] / weights.sum())


@pytest.mark.parametrize("model", [MarkovSwitching(2, 2), MarkovSwitching(2, 2, True)], ids=str)
def test_forecasts_equal_the_mixture_over_paths(backend, rng, model):
    y = 2 * rng.standard_normal(7)
    params = some_params(rng, model)
    params[2:4] = -2, 2
    fit = fit_at(model, y, params)
    paths, weights, u = by_every_path(fit, np.r_[y, [np.nan] * 4])
    weights /= weights.sum()
    for t in range(7, 11):
        u[:, t] = params[-2] * u[:, t - 1] + params[-1] * u[:, t - 2]
    means = (u + fit.means[0, paths])[:, 7:]
    responses = signal.lfilter([1], np.r_[1, -params[-2:]], np.eye(4))
    variances = fit.variances[0, paths[:, 7:]] @ responses**2
    forecast = fit.forecast(4, 90)
    assert_close(forecast.mean[0], weights @ means)
    assert_close(forecast.variance[0], weights @ (variances + means**2) - (weights @ means) ** 2)
    assert_close(fit.forecast_probabilities(4)[0, :, 1], weights @ paths[:, 7:])
    for step in range(4):
        law = stats.norm(means[:, step], variances[:, step] ** 0.5)
        upper = optimize.brentq(lambda q, law=law: weights @ law.cdf(q) - 0.95, -50, 50)
        is_exact = not (model.switching_variance and step)
        assert_close(forecast.upper[90][0, step], upper, 1e-9 if is_exact else 2e-3)


@given(st.integers(0, 2**32), st.integers(2, 4), st.integers(0, 2), st.booleans())
def test_probabilities_sum_to_one_and_means_rise(seed, regimes, order, switching):
    rng = np.random.default_rng(seed)
    model = MarkovSwitching(regimes, order, switching)
    y = model.simulate(some_params(rng, model), 60, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(y, maxiter=10)
    assert_close(fit.probabilities.sum(axis=2), 1)
    assert_close(fit.transition.sum(axis=2), 1)
    assert (np.diff(fit.means) >= 0).all()
    assert_close(model.loglike(y, fit.params), fit.loglike, 1e-7)


@pytest.mark.parametrize("count", [4, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("model", "params", "length"),
    [(MarkovSwitching(2, 0, True), TURBULENT, 400), (MarkovSwitching(2, 4), HAMILTON, 135)],
    ids=["variance", "hamilton"],
)
def test_the_optimum_is_no_worse_than_statsmodels(model, params, length, count):
    y = model.simulate(params, length, count, seed=0)
    with warnings.catch_warnings(action="ignore"):
        theirs = np.array([peer_of(model, each).fit(cov_type="none").llf for each in y])
    share = (model.fit(y).loglike > theirs - 1e-3).mean()
    print(f"{model}: no worse on {share:.0%}")
    assert share >= 0.98


def test_simulated_series_give_back_their_parameters():
    model = MarkovSwitching(2, 1, True)
    truth = [0.9, 0.05, -1, 1, 2, 0.5, 0.4]
    fit = model.fit(model.simulate(truth, 1500, 200, seed=0))
    ratios = (fit.params - truth) / fit.stderr
    assert_close(ratios.mean(axis=0), np.zeros(7), 0.3, scale=1)
    assert_close(ratios.std(axis=0), np.ones(7), 0.2)
    tests = fit.diagnostics()
    assert (tests["jarque_bera.pvalue"] < 0.05).mean() < 0.1


@pytest.mark.filterwarnings("ignore:.*given one variance")
def test_no_regime_collapses(rng):
    y = rng.standard_normal((60, 50))
    y[:20, 30] = 12
    y[20:40, ::3] = 0
    fit = MarkovSwitching(2, 0, True).fit(y)
    assert fit.ok.all()
    ratio = fit.variances.max(axis=1) / fit.variances.min(axis=1)
    narrow = fit.probabilities.sum(axis=1)[np.arange(60), fit.variances.argmin(axis=1)]
    assert ((ratio <= 100) | (narrow >= 5) & (ratio < 1e6)).all()
    with pytest.warns(gputs.SeriesWarning, match="given one variance"):
        spike = MarkovSwitching(2, 0, True).fit(np.r_[np.zeros(40), rng.standard_normal(40) + 9])
    assert spike.status.tolist() == [Status.BOUNDARY]


def test_the_frame_and_the_figure_show_the_probabilities():
    fit = MarkovSwitching(2, 4).fit(np.r_[np.nan, rgnp])
    frame = fit.regimes_frame()
    assert frame.ds.tolist() == [*range(1, 136)]
    assert_same(frame["smoothed[1]"], fit.probabilities[0, 1:, 1])
    assert_same(frame["regime"], (fit.probabilities[0, 1:, 1] > 0.5) * 1)
    assert_same(fit.plot_regimes().axes[1].lines[0].get_ydata(), fit.probabilities[0, :, 0])


def test_the_posterior_centres_on_the_estimates_and_keeps_the_order():
    model = MarkovSwitching(2, 0, True)
    y = model.simulate(TURBULENT, 1000, seed=1)
    fit, posterior = model.fit(y), model.sample(y, 300, seed=0)
    assert (posterior["const[0]"] < posterior["const[1]"]).all()
    assert (abs(posterior.mean - fit.params) < 0.6 * fit.stderr).all()
    assert_close(posterior.stderr / fit.stderr, 1, 0.3)


def test_wrong_calls_and_parameters():
    with pytest.raises(ValueError, match="at most 1,024"):
        MarkovSwitching(3, 8)
    with pytest.raises(ValueError, match="regimes must be from 2"):
        MarkovSwitching(1)
    with pytest.warns(gputs.SeriesWarning, match="outside"):
        found = MarkovSwitching().loglike([rgnp] * 2, [[1.2, 0.1, 0, 1, 1], [1, 0.1, 0, 1, 1]])
    assert np.isnan(found[0])
    assert_close(found[1], stats.norm.logpdf(rgnp).sum())


@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_a_switching_variance_does_no_worse_than_a_shared_one(rng):
    y = rng.standard_normal((8, 200))
    y[4:, 60:120] += 3
    y[:, 150] = [20, 100, 1e3, 1e4] * 2
    shared = MarkovSwitching(2, 0, False).fit(y).loglike
    assert (MarkovSwitching(2, 0, True).fit(y).loglike > shared - 1e-3).all()

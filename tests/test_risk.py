"""GARCH-in-mean, EWMA, losses over several steps, and the tests of a value at risk."""

import numpy as np
import pytest
from arch.data import sp500
from arch.univariate import GARCH as PeerGarch
from arch.univariate import ARCHInMean, EWMAVariance, ZeroMean
from scipy import optimize, stats

import gputs
from gputs import EGARCH, EWMA, GARCH
from gputs._stats.exceedances import coverage_tests
from tests.oracles import assert_close, assert_same
from tests.panels import fit_at

RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))


def in_mean_loglike(y, params):
    mu, kappa, omega, alpha, beta = params
    variance = omega + (alpha + beta) * np.nanmean((y - mu) ** 2)
    total = 0
    for value in y:
        error = value - mu - kappa * variance**0.5
        if not np.isnan(error):
            total -= (np.log(2 * np.pi * variance) + error**2 / variance) / 2
        variance = omega + alpha * (variance if np.isnan(error) else error**2) + beta * variance
    return total


def test_in_mean_equals_a_plain_recursion(backend):
    y = RETURNS[:200].copy()
    y[50] = np.nan
    model, params = GARCH(in_mean=True), np.array([-0.1, 0.3, 0.2, 0.1, 0.8])
    assert_close(model.loglike(y, params), in_mean_loglike(y, params))
    slopes = optimize.approx_fprime(params, lambda at: in_mean_loglike(y, at), 1e-7)
    assert_close(model.score(y, params)[0], slopes, 1e-4)
    fit = fit_at(model, y, params)
    assert_close(fit.fitted[0, :50], -0.1 + 0.3 * fit.volatility[0, :50])
    assert_close(fit.forecast(1).mean, -0.1 + 0.3 * fit.forecast_variance(1) ** 0.5)


def test_in_mean_agrees_with_arch():
    fit = GARCH(in_mean=True).fit(RETURNS)
    peer = ARCHInMean(RETURNS, volatility=PeerGarch(), form="vol").fit(disp="off")
    assert fit.param_names == ("mu", "kappa", "omega", "alpha[1]", "beta[1]")
    assert_close((fit.params[0] - peer.params) / peer.std_err, np.zeros(5), 0.05, scale=1)
    assert_close(fit.stderr[0] / peer.std_err, np.ones(5), 0.03)
    assert_close(GARCH(in_mean=True).fit(RETURNS / 100)["kappa"], fit["kappa"], 1e-6)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (GARCH(in_mean=True, mean="ar"), [0, 0.3, 0.5, 0.1, 0.15, 0.75]),
        (EGARCH(1, 1, 1, in_mean=True), [0.1, 0.4, 0, 0.3, -0.1, 0.9]),
    ],
    ids=str,
)
def test_in_mean_gives_back_its_parameters_and_its_paths_its_forecasts(model, truth):
    fit = model.fit(model.simulate(truth, 3000, 100, seed=0))
    ratios = (fit.params - truth) / fit.stderr
    assert_close(ratios.mean(axis=0), np.zeros(6), 0.4, scale=1)
    assert_close(ratios.std(axis=0), np.ones(6), 0.25)
    one = fit.select(0)
    forecast = one.forecast(3)
    missed = (one.sample_paths(3, 100_000, seed=0).mean(axis=1) - forecast.mean) / forecast.stderr
    assert_close(missed, np.zeros(3), 0.02, scale=1)
    assert abs(one.bootstrap(50, seed=0).draws[0].mean(axis=0) - one.params).max() < 0.1


def test_ewma_equals_archs(backend):
    y = RETURNS[:600]
    fit = EWMA(0.9).fit(y)
    peer = ZeroMean(y, volatility=EWMAVariance(0.9)).fit(disp="off")
    assert_close(fit.volatility[0, 300:], peer.conditional_volatility[300:])
    assert_close(fit.forecast_variance(3), peer.forecast(horizon=3).variance.to_numpy()[-1:])
    assert_close(fit.loglike, stats.norm.logpdf(y, scale=fit.volatility[0]).sum())
    assert_same(fit.aic, -2 * fit.loglike)
    gap = EWMA().fit(np.r_[y[:50], np.nan, y[50:]]).volatility[0]
    assert_close(gap[51], gap[50])
    prices = EWMA(0.9, prices=True).fit(np.exp(np.r_[0, y].cumsum() / 100))
    assert_close(prices.value_at_risk(), fit.value_at_risk() / 100)


def plain_paths(fit, z):
    """Return returns (D, h) from standardised errors, by the recursion itself."""
    mu, omega, alpha, beta = fit.params[0, :4]
    variance = fit.forecast_variance(1)[0, 0]
    paths = []
    for each in z.T:
        paths.append(mu + variance**0.5 * each)
        variance = omega + (alpha * each**2 + beta) * variance
    return np.transpose(paths)


@pytest.mark.parametrize("method", ["simulated", "historical"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_losses_equal_a_plain_simulation(rng, method, cumulative):
    fit = GARCH(dist="t").fit(RETURNS)
    nu = fit["nu"][0]
    z = rng.standard_t(nu, (400_000, 5)) * (1 - 2 / nu) ** 0.5
    if method == "historical":
        z = rng.choice(stats.zscore(fit.standardized_residuals[0]), z.shape)
    paths = plain_paths(fit, z)
    lowest = np.sort(paths.cumsum(axis=1) if cumulative else paths, axis=0)[:4000]
    options = {"method": method, "cumulative": cumulative, "draws": 400_000, "seed": 0}
    assert_close(fit.value_at_risk(99, 5, **options)[0] / -lowest[-1], np.ones(5), 0.025)
    assert_close(fit.expected_shortfall(99, 5, **options)[0] / -lowest.mean(0), np.ones(5), 0.035)


def test_losses_are_the_tails_of_the_sample_paths(backend):
    fit = fit_at(GARCH(), RETURNS[:200].reshape(2, -1), [[0, 0.1, 0.2, 0.7]] * 2)
    lowest = np.sort(fit.sample_paths(3, 199, "residuals", seed=4).cumsum(axis=2), axis=1)[:, :10]
    options = {"method": "historical", "cumulative": True, "draws": 199, "seed": 4}
    assert_close(fit.value_at_risk(95, 3, **options), -lowest[:, -1])
    assert_close(fit.expected_shortfall(95, 3, **options), -lowest.mean(axis=1))


def test_simulation_has_the_tails_that_the_errors_own_law_lacks():
    model, truth = GARCH(mean="zero"), [0.05, 0.25, 0.7]
    y = model.simulate(truth, 208, 1500, seed=0)
    fit = fit_at(model, y[:, :200], [truth] * len(y))
    simulated = fit.expected_shortfall(99, 8, method="simulated", draws=1000, seed=0)
    assert_close(simulated[:, 0], fit.expected_shortfall(99)[:, 0])
    assert (simulated / fit.expected_shortfall(99, 8))[:, -1].mean() > 1.15
    losses = fit.value_at_risk(95, 8, cumulative=True, draws=1000, seed=0)
    assert (y[:, 200:].sum(axis=1) < -losses[:, -1]).mean() == pytest.approx(0.05, abs=0.012)


def test_what_cannot_be_simulated_says_why(tmp_path):
    fit = GARCH().fit(RETURNS[:500])
    with pytest.raises(ValueError, match="needs the method"):
        fit.value_at_risk(99, 10, method="analytic", cumulative=True)
    with pytest.raises(ValueError, match="draws must be at least 50,000"):
        fit.value_at_risk(99.99, method="simulated")
    fit.save(tmp_path / "fit")
    loaded = gputs.load(tmp_path / "fit")
    options = {"method": "simulated", "seed": 0}
    assert_close(loaded.value_at_risk(99, 3, **options), fit.value_at_risk(99, 3, **options))
    with pytest.raises(ValueError, match=r"fit\.apply"):
        loaded.value_at_risk(method="historical")


def test_coverage_tests_are_likelihood_ratios():
    scores = gputs.backtest(EWMA(), RETURNS[:1500], h=1, windows=1000)
    hits = scores.actual[0, :, 0] < -EWMA().fit(RETURNS[:1500]).volatility[0, 500:] * 1.6448536
    assert scores.exceedances[95][0] == hits.mean()
    counts = np.bincount(1 * hits)
    rate = stats.power_divergence(counts, [950, 50], lambda_="log-likelihood")
    moves = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    runs = stats.chi2_contingency(moves, correction=False, lambda_="log-likelihood")
    assert_close(scores.kupiec[95].pvalue, rate.pvalue)
    assert_close(scores.independence[95].pvalue, runs.pvalue)
    both = stats.chi2.sf(rate.statistic + runs.statistic, 2)
    assert_close(scores.to_frame()["christoffersen-95.pvalue"], both)


def test_coverage_tests_take_no_hits_and_unscored_windows():
    hits = np.array([[0.0] * 100, [np.nan] * 100, [np.nan] * 50 + [0] * 50])
    found = coverage_tests({99: (hits, 0.01)})
    assert_close(found["kupiec"][99].statistic[::2], -2 * np.log(0.99) * np.array([100, 50]))
    assert_same(found["independence"][99].pvalue, [1, np.nan, 1])


def test_a_history_too_short_for_the_level_is_warned_of(rng):
    fit = gputs.EWMA().fit([rng.standard_normal(99), rng.standard_normal(100)])
    with pytest.warns(gputs.SeriesWarning, match="1 of 2 series with under 100 residuals"):
        fit.value_at_risk(99, method="historical", seed=0)

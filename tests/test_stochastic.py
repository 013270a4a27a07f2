"""Stochastic volatility, against a dense grid over the log variance."""

from types import SimpleNamespace

import numpy as np
import pytest
from arch.data import sp500
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import gputs
from gputs import Status, StochasticVolatility
from gputs._kernels.particles import particle_loglike
from tests.oracles import assert_close, assert_same, gaussian_loglike
from tests.panels import fit_at

MODEL = StochasticVolatility()
TRUTH = [-1, 0.97, 0.15]
RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
CRASH = RETURNS[2350:2500]  # The second half of 2008.


def on_grid(y, params, nodes=500):
    """The forward and backward algorithms, on one wide and fine grid."""
    mu, phi, sigma = params
    spread = sigma / np.sqrt(1 - phi**2)
    h, step = np.linspace(mu - 9 * spread, mu + 12 * spread, nodes, retstep=True)
    moves = stats.norm.pdf(h, mu + phi * (h[:, None] - mu), sigma) * step
    densities = np.nan_to_num(stats.norm.pdf(y[:, None], scale=np.exp(h / 2)), nan=1)
    priors, loglike = [stats.norm.pdf(h, mu, spread) * step], 0
    for density in densities:
        joint = priors[-1] * density
        loglike += np.log(joint.sum())
        priors.append(joint / joint.sum() @ moves)
    smoothed, back = [], np.ones(nodes)
    for prior, density in zip(priors[-2::-1], densities[::-1], strict=True):
        smoothed.insert(0, prior * density * back / (prior * density @ back))
        back = moves @ (density * back) / (prior @ density)
    return SimpleNamespace(
        h=h, loglike=loglike, priors=np.array(priors), smoothed=np.array(smoothed)
    )


@pytest.mark.parametrize("params", [[0.5, 0.98, 0.2], TRUTH, [1, -0.5, 1.5]], ids=str)
def test_quadrature_equals_a_dense_grid(backend, params):
    y = CRASH.copy()
    y[20] = np.nan
    dense = on_grid(y, params)
    assert_close(MODEL.loglike(y, params, None), dense.loglike, 1e-7)
    slopes = optimize.approx_fprime(params, lambda at: on_grid(y, at).loglike, 1e-7)
    assert_close(MODEL.score(y, params)[0], slopes, 1e-4)
    fit = fit_at(MODEL, y, params)
    assert_close(fit.volatility[0], dense.smoothed @ np.exp(dense.h / 2), 1e-5)
    assert_close(fit.log_variance.mean[0], dense.smoothed @ dense.h, 1e-5)
    assert_close(fit.predicted_volatility[0] ** 2, dense.priors[:-1] @ np.exp(dense.h), 1e-5)
    assert_close(fit.smoothed.stderr[0, 20] ** 2, dense.smoothed[20] @ np.exp(dense.h), 1e-5)


@given(st.floats(-0.99, 0.999), st.floats(0.05, 2), st.integers(0, 2**32))
def test_quadrature_is_exact_throughout_the_space(phi, spread, seed):
    params = [0.3, phi, spread * np.sqrt(1 - phi**2)]
    y = MODEL.simulate(params, 20, seed=seed)[0]
    assert_close(MODEL.loglike(y, params, None), on_grid(y, params, 700).loglike, 1e-6, scale=1)


def test_the_particle_filter_averages_to_quadrature(backend):
    count = {"cpu": 2000, "numpy": 200, "cuda": 20}[backend.name]
    y = MODEL.simulate([-1, 0.9, 0.4], 40, seed=0)[0]
    y[7] = np.nan
    found = MODEL.loglike(np.tile(y, (count, 1)), [-1, 0.9, 0.4], 100, seed=0)
    ratios = np.exp(found - on_grid(y, [-1, 0.9, 0.4]).loglike)
    assert 0.05 < ratios.std() < 0.6
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / count**0.5
    with gputs.config(backend="cpu"):
        assert_close(MODEL.loglike(y, [-1, 0.9, 0.4], 100, seed=0), found[0])


def test_particles_follow_a_long_real_series():
    fit = MODEL.fit(RETURNS)
    found = MODEL.loglike([RETURNS] * 8, fit.params, 5000, seed=0)
    assert abs(special.logsumexp(found) - np.log(8) - fit.loglike[0]) < 1


def test_the_filter_takes_any_model(rng):
    class SignalAndNoise:
        def first(self, noise):
            return noise / 0.6

        def next(self, state, noise):
            return 0.8 * state + noise

        def log_density(self, y, state):
            return stats.norm.logpdf(y - state)

    y = rng.standard_normal(15)
    stream = {"series": np.arange(200), "key": 1, "second_key": 2, "purpose": 0}
    found = particle_loglike(
        SignalAndNoise(), np.tile(y, (200, 1)), np.full(200, 15), 200, **stream
    )
    covariance = 0.8 ** abs(np.arange(15) - np.arange(15)[:, None]) / 0.36 + np.eye(15)
    assert_close(special.logsumexp(found) - np.log(200), gaussian_loglike(covariance, y), 0.06, 1)


def test_the_estimates_are_the_maximum_in_any_units(backend):
    y = RETURNS[1500:1800] + 1e-9
    fit = MODEL.fit([y, y * 1e-9, y * 1e12])
    best = optimize.minimize(
        lambda at: -on_grid(y, at, 200).loglike,
        fit.params[0],
        bounds=[(-9, 9), (0, 0.99), (0.01, 2)],
    )
    assert_close(fit.loglike[0], -best.fun, 1e-4, scale=1)
    assert_close(fit.params - 2 * np.log([[1], [1e-9], [1e12]]) * [1, 0, 0], fit.params[0], 1e-6)
    assert_close(fit.stderr, fit.stderr[0], 1e-4)


def test_simulated_series_give_back_their_parameters_and_their_risk():
    y = MODEL.simulate([-1, 0.95, 0.3], 1501, 60, seed=0)
    fit = MODEL.fit(y)
    ratios = (fit.params - [-1, 0.95, 0.3]) / fit.stderr
    assert_close(ratios.mean(axis=0), np.zeros(3), 0.5, scale=1)
    assert_close(ratios.std(axis=0), np.ones(3), 0.3)
    assert (fit.diagnostics()["jarque_bera.pvalue"] < 0.05).mean() < 0.15
    scores = gputs.backtest(MODEL, y[:40, :600], h=1, windows=150, refit=False)
    assert 0.007 < scores.exceedances[99].mean() < 0.014


def test_forecasts_are_those_of_the_filtered_law(backend):
    params = [0.5, 0.98, 0.2]
    fit = fit_at(MODEL, CRASH, params)
    dense = on_grid(np.r_[CRASH, [np.nan] * 9], params)
    laws, deviation = dense.priors[-10:], np.exp(dense.h / 2)
    assert_close(fit.forecast_variance(10)[0], laws @ deviation**2, 3e-3)
    for step in (0, 9):
        loss = optimize.brentq(
            lambda q, at=step: laws[at] @ special.ndtr(-q / deviation) - 0.01, 0, 99
        )
        beyond = laws[step] @ (deviation * stats.norm.pdf(loss / deviation)) / 0.01
        assert_close(fit.value_at_risk(99, 10)[0, step], loss, 5e-3)
        assert_close(fit.expected_shortfall(99, 10)[0, step], beyond, 1e-2)


def test_the_posterior_agrees_with_importance_sampling_from_the_prior(rng):
    y = MODEL.simulate([0, 0.8, 0.6], 40, seed=1)[0]
    prior = {"mu": stats.norm(0, 1), "sigma": stats.halfnorm(0, 0.7)}
    posterior = MODEL.sample(y, 1000, prior=prior, seed=0)
    laws = prior["mu"], stats.uniform(-1, 2), prior["sigma"]
    points = np.column_stack([each.rvs(8000, random_state=rng) for each in laws])
    loglike = MODEL.loglike(np.tile(y, (8000, 1)), points, 100, seed=0)
    missed = (posterior.mean[0] - special.softmax(loglike) @ points) / posterior.stderr[0]
    assert_close(missed, np.zeros(3), 0.15, scale=1)
    assert_close(posterior.log_evidence, special.logsumexp(loglike) - np.log(8000), 0.1, scale=1)


def test_zeros_neither_break_a_fit_nor_pass_in_silence(rng):
    y = MODEL.simulate([0, 0.95, 0.25], 2000, seed=2)[0]
    exact, rounded = MODEL.fit([y, y.round(1)]).params
    assert (y.round(1) == 0).mean() > 0.04
    assert_close(rounded, exact, 0.01, scale=1)
    with pytest.warns(gputs.SeriesWarning, match="many returns are exactly 0"):
        illiquid = MODEL.fit(y * (rng.random(2000) < 0.5))
    assert illiquid.status.tolist() == [Status.BOUNDARY]


def test_wrong_calls_and_parameters():
    with pytest.raises(ValueError, match="particles must be from 1"):
        MODEL.loglike(CRASH, TRUTH, particles=0)
    with pytest.raises(ValueError, match="at most 200,000 steps"):
        MODEL.fit(np.ones(200_001))
    for particles in (None, 10):
        with pytest.warns(gputs.SeriesWarning, match="outside"):
            found = MODEL.loglike([CRASH] * 2, [[0, 1, 0.1], [1, 0.5, 0]], particles)
        assert_same(np.isnan(found), [True, False])
        assert_close(found[1], stats.norm.logpdf(CRASH, scale=np.exp(0.5)).sum(), 1e-7)

"""``BayesianVAR`` against the normal-inverse-Wishart posterior in dense algebra."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

import gputs
from tests.oracles import assert_close


@pytest.fixture(scope="module")
def macro():
    data = sm.datasets.macrodata.load_pandas().data
    return 100 * np.log(data[["realgdp", "realcons", "realinv"]].to_numpy()[:60])


def dense(y, p, tightness):
    """Return the coefficients (1 + k p, k), their covariance, Sigma's law and the evidence."""
    k, now = y.shape[1], y[p:]
    x = np.hstack([np.ones((len(now), 1)), *(y[p - lag : -lag] for lag in range(1, p + 1))])
    own = np.array(
        [sm.OLS(now[:, j], x[:, [0, *range(1 + j, 1 + k * p, k)]]).fit().scale for j in range(k)]
    )
    precision = np.r_[0, np.outer(np.arange(1, p + 1) ** 2, own).ravel() / tightness**2]
    dummies = np.diag(precision**0.5)
    design, target = (
        np.vstack([x, dummies]),
        np.vstack([now, dummies @ np.eye(len(dummies), k, -1)]),
    )
    coefficients = np.linalg.lstsq(design, target)[0]
    errors = target - design @ coefficients
    scale, freedom = np.diag(own) + errors.T @ errors, len(now) + k + 2
    evidence = (
        special.multigammaln(freedom / 2, k)
        - special.multigammaln(k / 2 + 1, k)
        + k / 2 * (np.log(precision[1:]).sum() - np.linalg.slogdet(design.T @ design)[1])
        + (k + 2) / 2 * np.log(own).sum()
        - freedom / 2 * np.linalg.slogdet(scale)[1]
        - now.size / 2 * np.log(np.pi)
    )
    return (
        coefficients,
        np.linalg.inv(design.T @ design),
        stats.invwishart(freedom, scale),
        evidence,
    )


def test_the_posterior_is_the_closed_form(backend, macro):
    model = gputs.BayesianVAR(2, 0.3)
    fit = model.fit(macro[None])
    coefficients, spread, sigma, evidence = dense(macro, 2, 0.3)
    assert_close(np.hstack(fit.ar[0]), coefficients[1:].T, 1e-7)
    assert_close(fit.sigma[0], sigma.mean(), 1e-7)
    assert_close(fit.log_evidence, [evidence], 1e-7)
    assert_close(fit.stderr[0, :3], (spread[0, 0] * np.diag(sigma.mean())) ** 0.5, 1e-6)
    posterior = model.sample(macro[None], 1000, seed=0)
    assert (abs(posterior.mean - fit.params) < 0.06 * fit.stderr)[0, :21].all()
    assert_close((posterior.stderr / fit.stderr)[0, :21], np.ones(21), 0.05)
    roots = np.linalg.cholesky(sigma.rvs(4000, random_state=0))[:, *np.tril_indices(3)]
    assert stats.ks_2samp(posterior.draws[0, ..., 21:27].reshape(-1, 6), roots).pvalue.min() > 1e-3


def test_the_tightness_has_the_greatest_evidence(backend, macro):
    fit = gputs.BayesianVAR(2).fit(macro[None])
    best = max(dense(macro, 2, each)[3] for each in np.geomspace(0.001, 10, 300))
    assert_close(fit.log_evidence, [best], 1e-3, scale=1)
    bands = fit.irf_bands(4, replications=100, seed=0)
    assert ((bands.lower <= fit.irf(4)) & (fit.irf(4) <= bands.upper)).all()


def test_a_hundred_variables_need_fewer_steps_than_coefficients(rng):
    y = (rng.standard_normal((150, 100)) + rng.standard_normal((150, 1))).cumsum(axis=0)
    model = gputs.BayesianVAR(2, 0.05)
    fit = model.fit(y[None])
    assert_close(np.hstack(fit.ar[0]), dense(y, 2, 0.05)[0][1:].T, 1e-7)
    forecast = model.sample(y[None], 20, 1, seed=0).forecast(2)
    assert (forecast.stderr > 0.9 * fit.forecast(2).stderr).all()

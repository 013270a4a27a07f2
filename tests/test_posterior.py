"""Posteriors, against quadrature, closed forms, ArviZ and a plain Gibbs sampler."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, special, stats

import gputs
from gputs import SeriesWarning, Status
from gputs._fitting.likelihood_model import LikelihoodModel
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, ragged_table

ARMA = gputs.ARIMA((1, 0, 1), constant=False)


def assert_moments(posterior, points, log_density, row=0):
    """The draws have the mean and the deviation of points (G, P) with these weights."""
    weights = special.softmax(np.nan_to_num(log_density, nan=-np.inf))
    mean = weights @ points
    deviation = np.sqrt(weights @ (points - mean) ** 2)
    assert (abs(posterior.mean[row] - mean) < 4 * deviation / np.sqrt(posterior.ess[row])).all()
    assert_close(posterior.stderr[row] / deviation, 1 + 0 * mean, 0.08)


def slow_if_costly(model):
    return pytest.param(model, marks=[pytest.mark.slow] * isinstance(model, gputs.VARFIMA))


def grid(*ranges, count):
    """Return the middles of cells, and the logarithm of their volume."""
    axes = [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in ranges]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(ranges))
    return points, np.log(np.diff(ranges) / count).sum()


@pytest.mark.parametrize("method", ["exact", "whittle"])
def test_arma_agrees_with_quadrature(backend, rng, method):
    y = signal.lfilter([1, 0.3], [1, -0.5], rng.standard_normal(40))
    posterior = ARMA.sample(y, 600, seed=0, method=method)
    points, log_cell = grid((-1, 1), (-1, 1), (0.1, 3), count=30)
    with gputs.config(backend="auto"):
        log_density = ARMA.loglike(np.tile(y, (len(points), 1)), points, method=method)
    deviation = np.sqrt(points[:, 2])
    log_density += stats.halfcauchy.logpdf(deviation, scale=y.std()) - np.log(8 * deviation)
    assert_moments(posterior, points, log_density)
    assert_close(posterior.log_evidence, [special.logsumexp(log_density) + log_cell], 0.08, scale=1)
    assert posterior.status[0] == Status.OK


def test_garch_with_a_users_prior_agrees_with_quadrature():
    model = gputs.GARCH(mean="zero")
    y = model.simulate([0.2, 0.25, 0.55], 300, seed=1)
    prior = {"omega": stats.expon(scale=0.3)}
    points, log_cell = grid((0, 1.2), (0, 0.8), (0, 1), count=36)
    points = points[points[:, 1:].sum(axis=1) < 1]
    log_density = model.loglike(np.tile(y, (len(points), 1)), points) + np.log(2)
    log_density += prior["omega"].logpdf(points[:, 0])
    posterior = model.sample(y, prior=prior, seed=0)
    assert_moments(posterior, points, log_density)
    assert_close(posterior.log_evidence, [special.logsumexp(log_density) + log_cell], 0.08, scale=1)


def test_a_conjugate_prior_gives_the_closed_form(rng):
    y = 3 + 2 * rng.standard_normal(12)

    def prior(params):
        level, variance = params.T
        return stats.invgamma.logpdf(variance, 4, scale=6) + stats.norm.logpdf(
            level, 0, variance**0.5
        )

    posterior = gputs.ARIMA((0, 0, 0)).sample(y, 4000, prior=prior, seed=0)
    scale = 6 + (y @ y - y.sum() ** 2 / 13) / 2
    laws = stats.t(20, y.sum() / 13, (scale / 130) ** 0.5), stats.invgamma(10, scale=scale)
    for j, law in enumerate(laws):
        assert stats.kstest(posterior.draws[0, :, ::8, j].ravel(), law.cdf).pvalue > 0.01
    evidence = stats.multivariate_t(np.zeros(12), 1.5 * (np.eye(12) + 1), df=8).logpdf(y)
    assert_close(posterior.log_evidence, [evidence], 0.03, scale=1)
    predictive = stats.t(20, y.sum() / 13, (scale / 10 * 14 / 13) ** 0.5)
    forecast = posterior.forecast(1, 95)
    assert_close(
        np.ravel([forecast.lower[95], forecast.upper[95]]), predictive.interval(0.95), 0.02
    )
    assert stats.kstest(posterior.sample_paths(1, 1000, 0).ravel(), predictive.cdf).pvalue > 0.01


@pytest.mark.filterwarnings("ignore")
def test_arviz_opens_the_draws_and_agrees(rng):
    import arviz

    posterior = ARMA.sample(rng.standard_normal((2, 50)), 300, seed=0)
    draws = posterior.to_xarray()
    assert_close(posterior.rhat, arviz.rhat(draws, method="split").to_array().T)
    assert_close(posterior.ess, arviz.ess(draws, method="mean").to_array().T, 0.02)
    assert_same(posterior.to_frame()["ma.L1.ess"], posterior.ess[:, 1])


def test_chains_follow_the_ridge_of_an_arma_on_white_noise(rng):
    assert ARMA.sample(rng.standard_normal((100, 200)), 300, seed=0).ok.all()


@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_no_chain_sticks_where_the_likelihood_is_rounding_error():
    y = np.random.default_rng(0).standard_normal((2600, 100))[2400:2430]
    posterior = gputs.ARIMA((2, 0, 2)).sample(y, 500, seed=0)
    assert_close(posterior["sigma2"].mean(axis=(1, 2)), y.var(axis=1), 0.15)


def test_chains_that_barely_move_get_a_status(rng):
    def spiky(params):
        return 1000 * np.cos(3000 * params).sum(axis=1)

    with pytest.warns(SeriesWarning, match="chains disagree"):
        posterior = ARMA.sample(rng.standard_normal(50), 100, prior=spiky, seed=0)
    assert posterior.status[0] == Status.MAX_ITER


def test_a_prior_is_one_for_all_the_series(rng):
    with pytest.raises(ValueError, match="one distribution"):
        ARMA.sample(rng.standard_normal((2, 30)), prior={"ar.L1": stats.norm([0, 0.5], 1)})


def test_intervals_for_short_series_allow_for_the_parameters(rng):
    params = np.c_[rng.normal(size=400), rng.uniform(-0.2, 0.9, (400, 2)), np.ones(400)]
    model = gputs.ARIMA((1, 0, 1))
    y, future = np.split(model.simulate(params, 26, seed=0), [20], axis=1)
    with pytest.warns(SeriesWarning, match="chains disagree"):
        sampled = model.sample(y, 100, seed=0)
    assert sampled.ok.mean() > 0.9
    forecasts = model.fit(y).forecast(6), sampled.forecast(6)
    known, posterior = (((f.lower[95] < future) & (future < f.upper[95])).mean() for f in forecasts)
    assert known < 0.92 < 0.93 < posterior < 0.97


def test_states_and_variances_agree_with_a_plain_gibbs_sampler(rng):
    y = sm.datasets.nile.load_pandas().data.volume.to_numpy()[:40] / 100
    model = gputs.UnobservedComponents("level")
    law = stats.invgamma(3, scale=2)
    posterior = model.sample(y, prior=dict.fromkeys(model.fit(y).param_names, law), seed=0)
    changes = np.diff(np.eye(40), axis=0)
    variances, kept = np.ones(2), []
    for _ in range(4000):
        root = np.linalg.cholesky(np.eye(40) / variances[0] + changes.T @ changes / variances[1])
        white = np.linalg.solve(root, y / variances[0]) + rng.standard_normal(40)
        level = np.linalg.solve(root.T, white)
        squares = np.array([((y - level) ** 2).sum(), (np.diff(level) ** 2).sum()])
        variances = (2 + squares / 2) / rng.gamma([23, 22.5])
        kept.append(np.r_[variances, level])
    levels = posterior.sample_states(2000, seed=0)["level"][0]
    deviation = np.std(kept, axis=0)
    assert (
        abs(np.r_[posterior.mean[0], levels.mean(0)] - np.mean(kept, 0)) < 0.15 * deviation
    ).all()
    assert_close(np.r_[posterior.stderr[0], levels.std(axis=0)] / deviation, np.ones(42), 0.12)


@pytest.mark.parametrize(
    "model", [slow_if_costly(m) for m in MODELS if isinstance(m, LikelihoodModel)], ids=str
)
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_every_likelihood_has_a_posterior(model):
    table = ragged_table(model)
    posterior = model.sample(table, 20, 2, seed=0)
    assert posterior.status[1] == Status.NOT_FINITE
    assert (np.nanmax(posterior.stderr[::2], axis=1) > 0).all()
    forecast, known = posterior.forecast(2), model.fit(table).forecast(2)
    assert (abs(forecast.mean - known.mean) < 2 * known.stderr)[::2].all()
    assert np.isfinite(posterior.sample_paths(2, 3)[::2]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
@pytest.mark.parametrize("model", [ARMA, gputs.GARCH(mean="zero")], ids=str)
def test_ranks_of_the_truth_are_uniform(model, rng):
    """This is simulation-based calibration (Talts and others, 2018)."""
    law = stats.invgamma(5, scale=4)
    variance = law.rvs(2000, random_state=rng)
    if model is ARMA:
        name, truth = "sigma2", np.c_[rng.uniform(-1, 1, (2000, 2)), variance]
    else:
        name, truth = "omega", np.c_[variance, rng.dirichlet([1, 1, 1], 2000)[:, :2]]
    y = model.simulate(truth, 50 if model is ARMA else 500, seed=1)
    draws = model.sample(y, 330, 3, {name: law}, seed=0).draws[:, :, ::10]
    for ranks in (draws < truth[:, None, None]).sum(axis=(1, 2)).T:
        assert stats.chisquare(np.bincount(ranks // 10, minlength=10)).pvalue > 0.001

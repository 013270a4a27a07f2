"""Models that a user gives as system matrices, or only as a simulator."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal

import gputs
from gputs import SeriesWarning, StateSpace, StateSpaceModel, Status
from tests.oracles import assert_close, assert_same

VARIANCES = {"noise": (0, None), "level": (0, None)}


def local_level(params):
    return StateSpace([[1]], [1], [[params[1]]], params[0], diffuse=True)


def local_levels(params):
    return StateSpace([[1]], [1], params[:, 1, None, None], params[:, 0, None, None], diffuse=True)


@pytest.fixture(scope="module")
def nile():
    return sm.datasets.nile.load_pandas().data.volume.to_numpy()


@pytest.mark.parametrize("build", [local_level, local_levels])
def test_a_local_level_has_the_published_estimates(backend, nile, build):
    """They are Durbin and Koopman's, which statsmodels' manual repeats."""
    y = [nile, np.r_[nile[:20], np.nan, nile[21:70]] / 1e6]
    fit = StateSpaceModel(build, VARIANCES).fit(y)
    assert_close(fit.params[0] / [15099, 1469.1], [1, 1], 1e-3)
    known = gputs.UnobservedComponents("level").fit(y)
    assert_close(fit.params / known.params, np.ones((2, 2)), 2e-3)
    assert_close(fit.stderr / known.stderr, np.ones((2, 2)), 0.01)
    assert_close(fit.loglike, known.loglike, 1e-7)
    assert_close(fit.forecast(3).stderr / known.forecast(3).stderr, np.ones((2, 3)), 1e-3)


def test_an_autoregression_with_a_regressor_equals_arima(rng):
    def build(params):
        mean, slope, ar, variance = params.T[..., None, None]
        return StateSpace(ar, [1], variance, obs_intercept=mean[:, 0], beta=slope)

    x = rng.standard_normal((3, 90, 1))
    y = 50 + 2 * x[..., 0] + signal.lfilter([1], [1, -0.6], rng.standard_normal((3, 90)))
    free = (None, None)
    model = StateSpaceModel(
        build, {"mean": free, "slope": free, "ar": (-1, 1), "variance": (0, None)}
    )
    fit, known = model.fit(y, x), gputs.ARIMA((1, 0, 0)).fit(y, x)
    assert_close(fit.loglike, known.loglike, 1e-6)
    assert_close(fit.stderr, known.stderr, 0.01)
    assert_close(
        fit.sample_paths(3, 5, seed=0, exog=x[:, :3]),
        known.sample_paths(3, 5, seed=0, exog=x[:, :3]),
        1e-4,
    )
    posterior = model.sample(y, 200, seed=0, exog=x)
    assert (abs(posterior.mean - fit.params) < fit.stderr).all()
    assert posterior.sample_states(4)["state1"].shape == (3, 4, 90)


@pytest.mark.parametrize("to_variance", [np.square, np.exp])
def test_unbounded_parameters_reach_the_optimum_in_any_units(nile, to_variance):
    def build(params):
        ar, signal, noise = params.T[..., None, None]
        return StateSpace(ar, [1], to_variance(signal), to_variance(noise))

    units = np.array([1e-6, 1, 1e3])
    y = np.outer(units, nile - nile.mean())
    model = StateSpaceModel(build, {"ar": (-1, 1), "signal": (None, None), "noise": (None, None)})
    best = gputs.ARIMA((1, 0, 1), constant=False).fit(y).loglike
    assert_close(model.fit(y).loglike, best, 1e-3, scale=1)
    assert_close(model.fit(y, start=[0.5, 1, 1]).loglike, best, 1e-3, scale=1)


def test_a_saved_fit_opens_with_its_model(nile, tmp_path):
    model = StateSpaceModel(local_levels, VARIANCES)
    with pytest.warns(SeriesWarning):
        fit = model.fit([nile, np.ones(30), np.arange(30) % 2])
    assert_same(fit.status, [Status.OK, Status.SINGULAR, Status.BOUNDARY])
    fit.save(tmp_path / "fit.gputs")
    assert_same(
        gputs.load(tmp_path / "fit.gputs", model=model).forecast(2).mean, fit.forecast(2).mean
    )


def test_a_wrong_function_or_bound_is_named():
    with pytest.raises(TypeError, match=r"must return a gputs\.StateSpace"):
        StateSpaceModel(lambda params: params, VARIANCES)
    with pytest.raises(ValueError, match="bounds of noise"):
        StateSpaceModel(local_level, {"noise": (1, 0)})


def autocovariances(y):
    return np.stack([(y[:, lag:] * y[:, : y.shape[1] - lag]).mean(axis=1) for lag in range(3)], 1)


@pytest.mark.parametrize(
    "moments",
    [autocovariances, gputs.ARIMA((3, 0, 0), constant=False)],
    ids=["moments", "indirect"],
)
def test_simulated_moments_have_honest_errors(moments):
    model = gputs.ARIMA((0, 0, 1), constant=False)
    y = model.simulate([[0.3, 2.0]] * 200, 400, seed=1)
    found = gputs.simulated_moments(model.simulate, moments, y, [0.1, 1], seed=0, replications=5)
    errors = (found.params - [0.3, 2]) / found.stderr
    assert_close(errors.mean(axis=0), [0, 0], 0.3, scale=1)
    assert_close(errors.std(axis=0), [1, 1], 0.2)
    assert 0.01 < (found.j_test.pvalue < 0.05).mean() < 0.1
    wrong = gputs.ARIMA((1, 0, 0), constant=False).simulate([[0.5, 1.0]] * 5, 1000, seed=1)
    assert (
        gputs.simulated_moments(model.simulate, moments, wrong, [0.1, 1], 0).j_test.pvalue < 0.01
    ).all()


@pytest.mark.parametrize(
    "moments", [autocovariances, gputs.ARIMA((3, 0, 0))], ids=["moments", "indirect"]
)
def test_simulated_moments_do_not_depend_on_the_starts_units(moments):
    model = gputs.ARIMA((0, 0, 1), constant=False)
    y = model.simulate([0.4, 1.0], 300, 2, seed=1)
    plain, small = (
        gputs.simulated_moments(model.simulate, moments, y * unit, [0.1, 1], 0)
        for unit in (1, 1e-5)
    )
    assert (abs(small.params / [1, 1e-10] - plain.params) < 0.25 * plain.stderr).all()
    assert_close(small.stderr / plain.stderr / [1, 1e-10], np.ones((2, 2)), 0.2)

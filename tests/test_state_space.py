"""The public filter and smoother, against dense Gaussian conditioning and statsmodels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import gputs
from gputs import ARIMA, SeriesWarning, StateSpace
from tests.oracles import assert_close, assert_same

STEPS, HORIZON = 12, 3


def random_system(rng, start, varying=False, correlated=False):
    transition, (shock, noise) = (
        rng.normal(0, 0.35, (3, 3)),
        (rng.standard_normal((n, n)) for n in (3, 2)),
    )
    transition[:2, 2] = 0
    transition *= 0.9 / max(abs(np.linalg.eigvals(transition)).max(), 0.9)
    transition[2, 2] = 1 if start == "mixed" else transition[2, 2]
    system = {
        "transition": transition,
        "design": rng.standard_normal((1, STEPS + HORIZON, 2, 3) if varying else (2, 3)),
        "state_cov": shock[:, :2] @ shock[:, :2].T,
        "obs_cov": noise @ noise.T * (1 if correlated else np.eye(2)),
        "state_intercept": rng.standard_normal(3),
        "obs_intercept": rng.standard_normal(2),
        "diffuse": {"diffuse": True, "mixed": np.array([False, False, True])}.get(start, False),
    }
    if start == "diffuse":
        system["transition"] = transition + 0.5 * np.eye(3)
    if start == "given":
        system |= {"initial_mean": rng.standard_normal(3), "initial_cov": shock @ shock.T}
    return system


def conditioned(system, y):
    """The mean and covariance of all states, then all observations, given y; and its likelihood."""
    steps, transition = len(y), system["transition"]
    flat = np.broadcast_to(system["diffuse"], 3)
    proper = np.outer(~flat, ~flat)
    mean = system.get(
        "initial_mean",
        np.linalg.solve(np.eye(3) - transition * proper, system["state_intercept"] * ~flat),
    )
    cov = system.get(
        "initial_cov",
        linalg.solve_discrete_lyapunov(transition * proper, system["state_cov"] * proper),
    )
    spread = np.linalg.inv(np.eye(3 * steps) - np.kron(np.eye(steps, k=-1), transition))
    design = linalg.block_diag(
        *np.broadcast_to(system["design"], (1, STEPS + HORIZON, 2, 3))[0, :steps]
    )
    both = np.vstack([spread, design @ spread])
    centre = both @ np.r_[mean, np.tile(system["state_intercept"], steps - 1)]
    centre[3 * steps :] += np.tile(system["obs_intercept"], steps)
    joint = both @ linalg.block_diag(cov, *[system["state_cov"]] * (steps - 1)) @ both.T
    joint[3 * steps :, 3 * steps :] += np.kron(np.eye(steps), system["obs_cov"])
    seen = 3 * steps + np.flatnonzero(np.isfinite(y))
    precision, error, free = (
        np.linalg.inv(joint[np.ix_(seen, seen)]),
        y[np.isfinite(y)] - centre[seen],
        both[:, :3][:, flat],
    )
    information = free[seen].T @ precision @ free[seen]
    estimate = np.linalg.solve(information, free[seen].T @ precision @ error)
    error, gain = error - free[seen] @ estimate, joint[:, seen] @ precision
    rest = free - gain @ free[seen]
    deviance = len(seen) * np.log(2 * np.pi) + error @ precision @ error
    deviance += np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1]
    cov = joint - gain @ joint[seen] + rest @ np.linalg.solve(information, rest.T)
    return centre + free @ estimate + gain @ error, cov, -deviance / 2


def gapped(rng):
    y = rng.standard_normal((STEPS, 2))
    y[0, 1] = y[1] = y[6] = y[8, 0] = y[-1, 1] = np.nan
    return y


def check_against_conditioning(system, y):
    model, extended = StateSpace(**system), np.vstack([y, np.full((HORIZON, 2), np.nan)])
    mean, cov, loglike = conditioned(system, extended)
    blocks, steps = cov[:45, :45].reshape(15, 3, 15, 3), np.arange(STEPS)
    smoothed, filtered, forecast = model.smooth(y), model.filter(y), model.forecast(y, HORIZON)
    for each in (model.loglike(y), smoothed.loglike, filtered.loglike):
        assert_close(each, loglike, 1e-8)
    assert_close(smoothed.mean[0], mean[:36].reshape(STEPS, 3), 1e-7)
    assert_close(smoothed.cov[0], blocks[steps, :, steps], 1e-6)
    assert_close(smoothed.lag_cov[0, 1:], blocks[steps[1:], :, steps[:-1]], 1e-6)
    assert_close(forecast.mean.ravel(), mean[-6:], 1e-7)
    assert_close(forecast.variance.ravel(), np.diag(cov)[-6:], 1e-7)
    assert_same(smoothed.cov, smoothed.cov.mT)
    mean, cov, _ = conditioned(system, y[:6])
    assert_close(filtered.mean[0, 5], mean[15:18], 1e-7)
    assert_close(filtered.cov[0, 5], cov[15:18, 15:18], 1e-7)


@pytest.mark.parametrize("start", ["stationary", "given", "diffuse", "mixed"])
@pytest.mark.parametrize("general", [False, True])
def test_states_equal_dense_conditioning(backend, rng, start, general):
    check_against_conditioning(random_system(rng, start, general, general), gapped(rng))


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_any_stationary_system_and_gaps(seed, varying, correlated):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal((STEPS, 2))
    y[1:-1][rng.random((STEPS - 2, 2)) < 0.3] = np.nan
    check_against_conditioning(random_system(rng, "stationary", varying, correlated), y)


def test_the_diffuse_start_is_statsmodels(backend, rng):
    system, y = random_system(rng, "diffuse"), gapped(rng)
    peer = KalmanSmoother(
        2,
        3,
        selection=np.eye(3),
        **{name: each for name, each in system.items() if name != "diffuse"},
    )
    peer.bind(y)
    peer.initialize(Initialization(3, "diffuse"))
    found, model = peer.smooth(), StateSpace(**system)
    filtered, smoothed, known = model.filter(y), model.smooth(y), found.nobs_diffuse
    assert_close(smoothed.loglike, found.llf)
    assert_close(smoothed.mean[0], found.smoothed_state.T, 1e-7)
    assert_close(smoothed.cov[0], found.smoothed_state_cov.T, 1e-6)
    assert_close(filtered.mean[0, known:], found.filtered_state.T[known:], 1e-7)
    assert_close(filtered.predicted[0, known:], found.forecasts.T[known:], 1e-7)
    assert np.isinf(filtered.variance[0, 0]).all()


def test_draws_have_the_smoothers_law(backend, rng):
    system, y, count = random_system(rng, "mixed", correlated=True), gapped(rng), 3000
    model, (mean, cov, _) = StateSpace(**system), conditioned(system, y)
    draws = model.sample_states(np.tile(y, (count, 1, 1)), seed=1).reshape(count, -1)
    size = np.sqrt(np.diag(cov)[:36])
    assert_close((draws.mean(axis=0) - mean[:36]) / size, 0, 4.5 / count**0.5, scale=1)
    assert_close(
        (np.cov(draws.T) - cov[:36, :36]) / np.outer(size, size), 0, 6 / count**0.5, scale=1
    )
    with gputs.config(backend="cpu"):
        assert_close(model.sample_states(y, seed=1).ravel(), draws[0], 1e-7)


def test_a_draw_does_not_depend_on_the_neighbours_lengths(backend, rng):
    """A chunk has its longest series first, whatever their order in the panel."""
    model = StateSpace([[0.7]], [1.0], [[1.0]], 0.5)
    y = rng.standard_normal((3, 20))
    expected = model.sample_states(y, seed=1)
    y[0, 12:] = np.nan
    assert_close(model.sample_states(y, seed=1)[1:], expected[1:])


def test_constant_coefficients_are_least_squares_at_any_scale(backend, rng):
    x = np.column_stack([np.ones(30), 1e5 * rng.standard_normal(30)])
    y = x @ [3, 2e-5] + rng.standard_normal(30)
    y[:2] = np.nan
    smoothed = StateSpace(np.eye(2), x[None, :, None], 0, 1, diffuse=True).smooth(y)
    assert np.isnan(smoothed.mean[0, :2]).all()
    assert_close(smoothed.mean[0, 2:] / np.linalg.lstsq(x[2:], y[2:])[0], 1, 1e-5)


def test_a_system_for_each_series_with_regressors_is_arima(backend, rng):
    phi, x = np.array([0.5, -0.8, 1.0]), rng.standard_normal((23, 1))
    y = rng.standard_normal((3, 20))
    y[1, 15:] = np.nan
    model = StateSpace(phi[:, None, None], [1], 2, beta=[[0.7]], obs_intercept=[1])
    with pytest.warns(SeriesWarning, match="1 of 3 series with no stationary start"):
        loglike, forecast = (
            model.loglike(y, x[:20]),
            model.forecast(y, 3, exog=x[:20], future_exog=x[20:]),
        )
    params = [[1, 0.7, each, 2] for each in phi[:2]]
    assert_close(loglike[:2], ARIMA((1, 0, 0)).loglike(y[:2], params, exog=x[:20]))
    assert_close(forecast.mean[1, 0], 1 + 0.7 * x[20, 0] - 0.8 * (y[1, 14] - 1 - 0.7 * x[14, 0]))
    assert np.isnan(forecast.mean[2]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: StateSpace(np.eye(2), [1, 0, 0], 1), "design must be"),
        (lambda: StateSpace(np.eye(2), [1, 0], [[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: StateSpace(np.zeros((3, 1, 1)), [1], 1).loglike(np.zeros((2, 5))), "for 3 series"),
        (
            lambda: StateSpace(0.5, np.ones((1, 5, 1, 1)), 1).forecast(np.zeros(5), 1),
            "6 are needed",
        ),
    ],
)
def test_wrong_calls_name_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()

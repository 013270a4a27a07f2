"""Posteriors, the bootstrap and the Bayesian VAR, each against its peer."""

import numpy as np
import tsecon
from scipy import signal

import gputs
from bench.duels import Duel, one_by_one, races, run
from bench.race import TARGETS, Target
from tests.oracles import assert_close

DRAWS = 1000


def arma(count):
    shocks = np.random.default_rng(0).standard_normal((count, 1100))
    return signal.lfilter([1, 0.3], [1, -0.6], shocks)[:, 100:].copy()


def errors_of_mean(y):
    return gputs.bootstrap(lambda copies: copies.mean(axis=1), y, DRAWS, block=10, seed=0).stderr


def error_by_tsecon(y):
    picks = (tsecon.bootstrap_indices(len(y), "stationary", seed, p=0.1) for seed in range(DRAWS))
    return np.std([y[each].mean() for each in picks])


def systems(count):
    return signal.lfilter(
        [1], [1, -0.9], np.random.default_rng(0).standard_normal((count, 200, 3)), axis=1
    )


def tightness_by_tsecon(y):
    return tsecon.bvar_hierarchical(y, 4, delta=1.0, hyperprior="none", scale_ar=4)["lambda1_opt"]


def roughly(ours, theirs):
    assert_close(ours, theirs, 0.12)


DUELS = [
    Duel(
        "bootstrap",
        5,
        None,
        50,
        arma,
        errors_of_mean,
        {"tsecon": (one_by_one(error_by_tsecon), 5)},
        roughly,
    ),
    Duel(
        "bayesian var",
        10,
        None,
        2000,
        systems,
        lambda y: gputs.BayesianVAR(4).fit(y).tightness,
        {"tsecon": (one_by_one(tightness_by_tsecon), 30)},
        roughly,
    ),
]


@races(DUELS)
def test_duel(race, duel, contestant):
    run(race, duel, contestant)


def metropolis(y, start, root, count, rng):
    """A random walk on (ar, ma, sigma2), with the exact likelihood and a flat prior."""
    kept = np.empty((count, 3))
    state, held = start.copy(), -np.inf
    for number in range(count):
        trial = state + root @ rng.standard_normal(3)
        ar, ma, variance = trial
        if abs(ar) < 1 and abs(ma) < 1 and variance > 0:
            mean, spread, squares, product = (
                0.0,
                (1 + 2 * ar * ma + ma * ma) / (1 - ar * ar),
                0.0,
                1.0,
            )
            step = 0
            while step < len(y) and spread > 1 + 1e-12:
                error = y[step] - mean
                squares += error * error / spread
                product *= spread
                mean = ar * y[step] + ma * error / spread
                spread = 1 + ma * ma * (1 - 1 / spread)
                step += 1
            error = y[step] - mean if step < len(y) else 0.0
            squares += error * error
            for later in range(step + 1, len(y)):
                error = (y[later] - ar * y[later - 1]) - ma * error
                squares += error * error
            value = -(squares / variance + len(y) * np.log(variance) + np.log(product)) / 2
            if np.log(rng.random()) < value - held:
                state, held = trial, value
        kept[number] = state
    return kept


TARGETS["posterior"] = [Target(("numba",), 5, 25)]


def test_effective_draws(race):
    """The unit is 1,000 effective draws of the worst parameter. The peer gets our optimum free."""
    import arviz
    import numba

    model, y = gputs.ARIMA((1, 0, 1), constant=False), arma(64)
    posterior = model.sample(y, seed=0)
    fit, chain = model.fit(y[0]), numba.njit(fastmath=True)(metropolis)
    arguments = (
        y[0],
        fit.params[0],
        np.linalg.cholesky(fit.cov_params()[0]) * 2.38 / 3**0.5,
        100_000,
        np.random.default_rng(0),
    )
    draws = chain(*arguments)
    assert_close(
        (draws.mean(axis=0) - posterior.mean[0]) / posterior.stderr[0], np.zeros(3), 0.15, scale=1
    )
    effective = {
        "cpu": posterior.ess.min(axis=1).sum() / 1000,
        "numba": min(float(arviz.ess(each[None], method="mean")) for each in draws.T) / 1000,
    }
    actions = {"cpu": lambda: model.sample(y, seed=0).mean, "numba": lambda: chain(*arguments)}
    race.in_turns("posterior", effective, actions, rounds=5)

"""Regimes, the particle filter, correlations and HAR, each against its peers."""

import functools

import numba
import numpy as np
import tsecon
from hmmlearn.hmm import GaussianHMM

import gputs
from bench import workloads
from bench.duels import Duel, one_by_one, races, run
from tests.oracles import assert_close

VOLATILITY = (-1.0, 0.97, 0.15)
PARTICLES = 1000


def switching(y):
    return gputs.MarkovSwitching(2, 0, True).fit(y).variances


def switching_by_hmmlearn(y):
    """It is given one start, near the truth."""
    model = GaussianHMM(2, n_iter=500, init_params="", implementation="scaling")
    model.startprob_ = np.array([0.5, 0.5])
    model.transmat_ = np.array([[0.9, 0.1], [0.1, 0.9]])
    model.means_ = np.array([[-0.3], [0.3]])
    model.covars_ = np.array([[3.0], [1.0]])
    return model.fit(y[:, None]).covars_.ravel()


def hamilton_by_tsecon(y):
    return tsecon.markov_switching_ar(y, 2, 4, switching_variance=False)["loglik"]


def no_worse(ours, theirs):
    """The peer also estimates the first regime, which can gain it a little."""
    assert (ours > theirs - 1.5).all()
    assert np.median(abs(ours - theirs)) < 1


@numba.njit(fastmath=True)
def filter_by_numba(y, mu, phi, sigma, rng):
    """A bootstrap filter, which resamples only when its effective size falls below half."""
    state = mu + sigma / np.sqrt(1 - phi * phi) * rng.standard_normal(PARTICLES)
    weight, spare = np.full(PARTICLES, 1 / PARTICLES), np.empty(PARTICLES)
    loglike = 0.0
    for value in y:
        noise = rng.standard_normal(PARTICLES)
        total = squares = 0.0
        for i in range(PARTICLES):
            h = state[i] = mu + phi * (state[i] - mu) + sigma * noise[i]
            weight[i] *= np.exp(-0.5 * (h + value * value * np.exp(-h)))
            total += weight[i]
            squares += weight[i] * weight[i]
        loglike += np.log(total / np.sqrt(2 * np.pi))
        weight /= total
        if 2 * total * total < PARTICLES * squares:
            source, reached, offset = 0, weight[0], rng.random()
            for i in range(PARTICLES):
                while reached < (i + offset) / PARTICLES and source < PARTICLES - 1:
                    source += 1
                    reached += weight[source]
                spare[i] = state[source]
            state, spare = spare, state
            weight[:] = 1 / PARTICLES
    return loglike


def systems(k, count):
    loadings = np.random.default_rng(0).uniform(0.4, 0.8, k)
    target = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    model = gputs.DCC(gputs.GARCH(mean="zero"))
    return model.simulate([*[0.05, 0.08, 0.87] * k, 0.02, 0.96], 2000, count, 0, target)


def dcc(y):
    """One system a call, as far as the next day's covariances."""
    fit = gputs.DCC(gputs.GARCH(mean="zero")).fit(y)
    return np.r_[fit.params[0, -2:], fit.forecast_covariance(1)[0, 0, 0, :2]]


def dcc_by_multigarch(y):
    import multigarch

    model = multigarch.DCC(n_jobs=1, low_memory=True).fit(y)
    return np.r_[model.a, model.b, model.forecast(1)[0, 0, :2]]


def same_dynamics(ours, theirs):
    assert_close(ours[:, :2], theirs[:, :2], 0.003)
    assert_close(ours[:, 2:], theirs[:, 2:], 0.02)


def har(y):
    """The peer starts one step later than it could."""
    fit = gputs.HAR().fit(y[:, 1:])
    return np.hstack([fit.params[:, :-1], fit.stderr[:, :-1]])


def har_by_tsecon(y):
    found = tsecon.har_rv(y, start=22, hac_maxlags=7, use_correction=False)
    return np.r_[found["params"], found["bse"]]


DUELS = [
    Duel(
        "switching variance",
        15,
        50,
        1000,
        workloads.calm_and_turbulent,
        switching,
        {"hmmlearn": (one_by_one(switching_by_hmmlearn), 20)},
        lambda ours, theirs: assert_close(ours, theirs, 0.03),
    ),
    Duel(
        "switching mean",
        10,
        50,
        200,
        workloads.business_cycles,
        lambda y: gputs.MarkovSwitching(2, 4).fit(y).loglike,
        {"tsecon": (one_by_one(hamilton_by_tsecon), 20)},
        no_worse,
    ),
    Duel(
        "particle filter",
        3,
        8,
        50,
        lambda count: gputs.StochasticVolatility().simulate(VOLATILITY, 1000, count, 0),
        lambda y: gputs.StochasticVolatility().loglike(y, VOLATILITY, PARTICLES, seed=0),
        {
            "numba": (
                one_by_one(lambda y: filter_by_numba(y, *VOLATILITY, np.random.default_rng(0))),
                10,
            )
        },
        lambda ours, theirs: assert_close(ours, theirs, 2, scale=1),
    ),
    *(
        Duel(
            f"dcc of {k}",
            least,
            30,
            4,
            functools.partial(systems, k),
            one_by_one(dcc),
            {"multigarch": (one_by_one(dcc_by_multigarch), 4)},
            same_dynamics,
        )
        for k, least in ((10, 8), (100, 10))
    ),
    Duel(
        "har",
        8,
        25,
        2000,
        workloads.realised_variances,
        har,
        {"tsecon": (one_by_one(har_by_tsecon), 200)},
    ),
]


@races(DUELS)
def test_duel(race, duel, contestant):
    run(race, duel, contestant)

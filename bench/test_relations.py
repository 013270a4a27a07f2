"""Regressions, cointegration, trends and smoothers, each against its peers."""

import numpy as np
import tsecon
from scipy import linalg, sparse

import gputs
from bench import workloads
from bench.duels import Duel, one_by_one, races, run
from bench.race import TARGETS, Target
from tests.oracles import assert_close

BANDWIDTH = 0.3


def hac(y, x):
    fit = gputs.OLS().fit(y, x)
    return np.hstack([fit.params[:, :-1], fit.stderr[:, :-1]])


def hac_by_tsecon(y, x):
    """It is spared the adding of the constant."""
    found = tsecon.ols(y, x, maxlags=6, use_correction=False)
    return np.r_[found["params"], found["bse"]]


def with_constant(count):
    y, x = workloads.regressions(count)
    return y, x, np.pad(x, ((0, 0), (0, 0), (1, 0)), constant_values=1)


def vecm(y):
    return np.hstack([gputs.stats.johansen(y).trace, gputs.VECM(1, 1).fit(y).beta[..., 0]])


def vecm_by_tsecon(y):
    return np.r_[tsecon.johansen(y)["trace_stat"], np.ravel(tsecon.vecm(y, 1, 1, "co")["beta"])]


def hp_by_scipy(y):
    """One banded solve for the whole panel."""
    second = sparse.diags([1.0, -2, 1], [0, 1, 2], (y.shape[1] - 2, y.shape[1]))
    matrix = sparse.eye(y.shape[1]) + 1600 * second.T @ second
    bands = [np.r_[np.zeros(lag), matrix.diagonal(lag)] for lag in (2, 1, 0)]
    return y - linalg.solveh_banded(bands, y.T, check_finite=False).T


def stl(y):
    return gputs.filters.stl(y, 12, seasonal_degree=0, passes=2).seasonal


def stl_by_tsecon(y):
    """With R's defaults, which fit only every few points and interpolate."""
    jumps = {"trend_jump": 3, "low_pass_jump": 2}
    return tsecon.stl(y, 12, seasonal_deg=0, inner_iter=2, outer_iter=0, **jumps)["seasonal"]


def local_means(y, x):
    return gputs.nonparametric.regression(y, x, bandwidth=BANDWIDTH, degree=0)


def local_means_by_kernelsmooth(y, x):
    from kernelsmooth import KernelRegression

    return KernelRegression(BANDWIDTH / x.std(ddof=1)).fit(x[:, None], y).predict(x[:, None])


def near(ours, theirs):
    assert_close(ours, theirs, 0.01)


DUELS = [
    Duel(
        "hac",
        8,
        25,
        2000,
        with_constant,
        lambda y, x, _: hac(y, x),
        {"tsecon": (one_by_one(lambda y, _, x: hac_by_tsecon(y, x)), 200)},
    ),
    Duel(
        "vecm",
        6,
        15,
        5000,
        workloads.cointegrated,
        vecm,
        {"tsecon": (one_by_one(vecm_by_tsecon), 200)},
    ),
    Duel(
        "hp",
        2,
        5,
        10_000,
        workloads.seasonal,
        lambda y: gputs.filters.hp(y).cycle,
        {"scipy": (hp_by_scipy, 10_000)},
    ),
    Duel(
        "stl",
        4,
        10,
        10_000,
        workloads.seasonal,
        stl,
        {"tsecon": (one_by_one(stl_by_tsecon), 200)},
        near,
    ),
    Duel(
        "kernel regression",
        5,
        15,
        1000,
        workloads.nonlinear,
        local_means,
        {"kernelsmooth": (one_by_one(local_means_by_kernelsmooth), 20)},
        near,
    ),
]
TARGETS["pairs, one lag"] = [Target(("gram matrices",), 0.5, 2)]
TARGETS["pairs, lags by AIC"] = [Target(("tsecon",), 50, 300)]


@races(DUELS)
def test_relations(race, duel, contestant):
    run(race, duel, contestant)


def pairs_by_grams(y):
    """The statistics (N, N) with one lag, and no p-values, order or frame."""
    y = y - y.mean(axis=1, keepdims=True)
    changes = np.diff(y)
    parts = [np.ascontiguousarray(each) for each in (y[:, 1:-1], changes[:, :-1], changes[:, 1:])]
    levels = y @ y.T
    slope = levels / np.diag(levels)

    def moment(i, j):
        gram = parts[i] @ parts[j].T
        return np.diag(gram)[:, None] + slope * (slope * np.diag(gram) - gram - gram.T)

    with np.errstate(all="ignore"):
        lagged, with_level, with_change = moment(1, 1), moment(0, 1), moment(1, 2)
        level = moment(0, 0) - with_level**2 / lagged
        both = moment(0, 2) - with_level * with_change / lagged
        left = moment(2, 2) - with_change**2 / lagged - both**2 / level
        return both / np.sqrt(level * left / (y.shape[1] - 4))


def test_pairs_with_one_lag(race):
    y = workloads.stocks()
    frame = gputs.stats.cointegrated_pairs(y)
    assert_close(frame.statistic, pairs_by_grams(y)[frame.y, frame.x], 1e-7)
    actions = {
        "cpu": lambda: gputs.stats.cointegrated_pairs(y),
        "gram matrices": lambda: pairs_by_grams(y),
    }
    race.in_turns("pairs, one lag", len(frame), actions, rounds=31)


def test_pairs_with_lags_by_aic(race):
    y = workloads.stocks()
    frame = gputs.stats.cointegrated_pairs(y, None)
    some = frame[::2500]
    pairs = np.stack([y[some.y], y[some.x]], axis=2)
    peer = one_by_one(lambda pair: tsecon.engle_granger(pair)["stat"])
    assert_close(some.statistic, peer(pairs), 1e-7)
    actions = {
        "cpu": lambda: gputs.stats.cointegrated_pairs(y, None),
        "tsecon": lambda: peer(pairs),
    }
    race.in_turns("pairs, lags by AIC", {"cpu": len(frame), "tsecon": len(some)}, actions, rounds=5)

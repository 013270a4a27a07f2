"""Ordinary inputs against their neighbours. Each is timed in turns with its neighbour."""

import warnings

import numpy as np
import pytest
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR as PeerVAR

import gputs
from bench.race import TARGETS, Target
from tests.oracles import assert_close

ROUNDS = 5


def compare(race, work, limit, hard, easy):
    """Judge the hard input's time against the limit, as a multiple of the easy one's."""
    TARGETS[work] = [Target(("its neighbour",), 1 / limit, None, "this input", is_charted=False)]
    with warnings.catch_warnings(action="ignore"):
        assert all(np.isfinite(action()).mean() > 0.9 for action in (hard, easy))
        race.in_turns(work, 1, {"this input": hard, "its neighbour": easy}, ROUNDS)


def seasonal_series(season, count):
    model = gputs.ARIMA((0, 1, 1), (0, 1, 1, season))
    return model.simulate([-0.4, -0.6, 1], max(6 * season, 150), count, seed=0)


@pytest.mark.parametrize("season", [12, 24, 52, 168])
@pytest.mark.parametrize("name", ["airline", "auto"])
def test_two_gaps(race, name, season):
    is_auto = name == "auto"
    model = gputs.AutoARIMA(season) if is_auto else gputs.ARIMA((0, 1, 1), (0, 1, 1, season))
    whole = seasonal_series(season, 8 if is_auto else 64)
    gappy = whole.copy()
    for y, seed in zip(gappy, range(len(whole)), strict=True):
        y[np.random.default_rng(seed).choice(np.arange(1, len(y) - 1), 2, replace=False)] = np.nan
    hard, easy = (lambda y=y: model.fit(y).loglike for y in (gappy, whole))
    compare(race, f"two gaps, {name}, season {season}", 3, hard, easy)


def test_unequal_lengths(race):
    whole = gputs.ARFIMA().simulate([0, 0.3, 1], 600, 200, seed=0)
    unequal = [y[: 400 + row] for row, y in enumerate(whole)]
    hard, easy = (
        lambda y=y: gputs.ARFIMA().fit(y, method="whittle").loglike
        for y in (unequal, list(whole[:, :500]))
    )
    compare(race, "whittle, unequal lengths", 5, hard, easy)


@pytest.mark.parametrize(("lags", "regressors"), [(24, 0), (1, 100)])
def test_standard_errors(race, lags, regressors):
    y = gputs.ARIMA((1, 0, 0)).simulate([0, 0.5, 1], 500, 16 if regressors else 64, seed=0)
    x = np.random.default_rng(0).standard_normal((500, regressors)) if regressors else None
    model = gputs.ARIMA((lags, 0, 0))
    fits = [model.fit(y, x) for _ in range(ROUNDS + 2)]  # A fit keeps its errors.
    work = f"errors of AR({lags}) with {regressors} regressors"
    compare(race, work, 3, lambda: fits.pop().stderr, lambda: model.fit(y, x).loglike)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (gputs.ARIMA((1, 1, 1)), [0.6, 0.3, 1]),
        (gputs.ARIMA((0, 1, 1), (0, 1, 1, 24)), [-0.4, -0.6, 1]),
        (gputs.GARCH(), [0, 0.05, 0.1, 0.85]),
        (gputs.UnobservedComponents("linear"), [1, 0.5, 0.01]),
    ],
    ids=str,
)
def test_ten_times_the_length(race, model, params):
    y = model.simulate(params, 500_000, 2, seed=0)
    hard, easy = (lambda n=n: model.fit(y[:, :n]).loglike for n in (500_000, 50_000))
    compare(race, f"ten times the length, {model}", 13, hard, easy)


def test_a_long_season(race):
    y = gputs.UnobservedComponents("level", 24).simulate([1, 0.1, 0.01], 700, 8, seed=0)
    hard, easy = (
        lambda season=season: gputs.UnobservedComponents("level", season).fit(y).loglike
        for season in (168, 24)
    )
    compare(race, "components, season 168", 20, hard, easy)


def test_varfima_in_levels(race):
    levels = 100 * np.log(macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]).values
    hard, easy = (
        lambda y=y: gputs.VARFIMA(1).fit(y[None]).loglike for y in (levels, np.diff(levels, axis=0))
    )
    compare(race, "varfima in levels", 20, hard, easy)


@pytest.mark.parametrize(("variables", "lags"), [(20, 1), (20, 4), (60, 2), (100, 1)])
def test_a_large_var(race, variables, lags):
    y = np.random.default_rng(0).standard_normal((700, variables))
    actions = {
        "cpu": lambda: gputs.VAR(lags).fit(y[None]).stderr,
        "statsmodels": lambda: PeerVAR(y).fit(lags).stderr,
    }
    assert_close(actions["cpu"]()[0, :variables], actions["statsmodels"]()[0])
    work = f"VAR({lags}) of {variables} variables"
    TARGETS[work] = [Target(("statsmodels",), 1, None, is_charted=False)]
    race.in_turns(work, 1, actions, ROUNDS)

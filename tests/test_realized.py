"""Realised measures against their definitions, and HAR against arch and statsmodels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from arch.data import sp500
from arch.univariate import HARX
from hypothesis import given
from hypothesis import strategies as st

import gputs
from gputs import HAR
from tests.fuzzing import AMOUNTS, fuzz, mutations
from tests.oracles import assert_close, assert_same

DAYS = pd.bdate_range("2024-03-06", periods=6)
BARS = sp500.load()
RANGES = (100 * np.log(BARS["High"] / BARS["Low"])).to_numpy() ** 2


def trades(rng, count=40):
    """Three assets, each at times of its own."""
    parts = []
    for name in "ABC":
        seconds = np.sort([rng.choice(23_400, count, replace=False) for _ in DAYS]).ravel()
        times = DAYS.repeat(count) + pd.to_timedelta(34_200 + seconds, "s")
        prices = 50 * np.exp(rng.normal(0, 0.002, len(times)).cumsum())
        parts.append(pd.DataFrame({"symbol": name, "time": times, "price": prices, "size": 100}))
    return pd.concat(parts, ignore_index=True)


def runs_of(table, name):
    own = table[table.symbol == name]
    return [np.log(each.set_index("time").price) for _, each in own.groupby(own.time.dt.date)]


def overlapping(first, second):
    left, right = first.index.to_numpy(), second.index.to_numpy()
    overlaps = (left[:-1, None] < right[1:]) & (right[:-1] < left[1:, None])
    return np.diff(first) @ overlaps @ np.diff(second)


def test_measures_equal_their_definitions(backend, rng):
    table = trades(rng)
    found = gputs.realized(table.sample(frac=1, random_state=0))
    sizes = abs(np.diff(runs_of(table, "B")))
    assert_close(found.variance.to_numpy()[1], (sizes**2).sum(axis=1))
    assert_close(
        found.bipower.to_numpy()[1], np.pi / 2 * (sizes[:, 1:] * sizes[:, :-1]).sum(axis=1)
    )
    lesser = (np.minimum(sizes[:, 1:], sizes[:, :-1]) ** 2).sum(axis=1)
    assert_close(found.min_rv.to_numpy()[1], np.pi / (np.pi - 2) * 39 / 38 * lesser)
    assert found.variance.to_frame().ds.tolist() == [*DAYS] * 3
    assert found.covariance.ids.tolist() == ["A/A", "A/B", "A/C", "B/B", "B/C", "C/C"]
    between = [*map(overlapping, runs_of(table, "A"), runs_of(table, "C"))]
    assert_close(found.covariance.to_numpy()[2], between)
    assert_close(found.matrices[:, 2, 0], between)
    assert_close(found.matrices[:, 1, 1], found.variance.to_numpy()[1])


@given(st.integers(0, 2**32), st.floats(0.1, 1))
def test_covariances_take_times_that_sometimes_agree(seed, share):
    rng = np.random.default_rng(seed)
    logs = pd.DataFrame(rng.standard_normal((30, 2)), columns=["a", "b"])
    logs[1:-1] = logs[1:-1].where(rng.random((28, 2)) < share)
    found = gputs.realized(np.exp(logs.to_numpy().T), 30).matrices
    assert_close(found[0, 0, 1], overlapping(logs.a.dropna(), logs.b.dropna()), scale=1)


def test_every_form_of_the_same_prices_agrees(rng, tmp_path):
    table = trades(rng)
    expected = gputs.realized(table).matrices
    table.to_csv(tmp_path / "trades.csv", index=False)
    stale = table.assign(price=1.0)
    for form in (
        table.pivot(index="time", columns="symbol", values="price"),
        pl.from_pandas(table),
        table.assign(time=table.time.astype(str)),
        table.assign(time=table.time.dt.tz_localize("Australia/Sydney")),
        pd.concat([stale, table]),
        tmp_path / "trades.csv",
    ):
        assert_close(gputs.realized(form).matrices, expected)
    one = table[table.symbol == "B"].set_index("time").price
    assert_close(gputs.realized(one).variance.to_numpy()[0], expected[:, 1, 1])


def test_sampling_and_other_periods(rng):
    table = trades(rng, 300)
    sampled = [
        np.r_[each.iloc[0], each.resample("5min", closed="right").last().dropna()]
        for each in runs_of(table, "A")
    ]
    found = gputs.realized(table, every="5min").variance.to_numpy()[0]
    assert_close(found, [(np.diff(each) ** 2).sum() for each in sampled])
    weekly = gputs.realized(table, "W").variance.to_numpy()[0]
    weeks = np.log(table.price[:1800]).to_numpy().reshape(2, -1)
    assert_close(weekly, (np.diff(weeks) ** 2).sum(axis=1))


def test_a_jump_moves_only_the_variance_and_late_trades_no_covariance(rng):
    returns = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (50, 2000)) / 1000
    returns[:, 900, 0] += 0.03
    prices = np.exp(returns.reshape(-1, 2).cumsum(axis=0)).T
    found = gputs.realized(prices, 2000)
    for measure, expected in (found.variance, 2.9), (found.bipower, 2.07), (found.min_rv, 2):
        assert_close(1000 * measure.to_numpy()[0].mean(), expected, 0.02)
    sparse = np.where(rng.random(prices.shape) < 0.3, prices, np.nan)
    assert_close(1000 * gputs.realized(sparse, 2000).matrices[:, 0, 1].mean(), 1.2, 0.05)


def test_bad_prices_strike_their_own_day_and_wrong_calls_say_why(rng):
    table = trades(rng)
    table.loc[45, "price"] = 0
    with pytest.warns(gputs.SeriesWarning, match=r"not above 0.*ids A\)"):
        found = gputs.realized(table.drop(range(81, 120)))
    assert_same(np.argwhere(np.isnan(found.variance.to_numpy())), [[0, 1], [0, 2]])
    assert np.isnan(found.matrices[1:3, 0]).all()
    with pytest.raises(ValueError, match="per must be a number"):
        gputs.realized(np.ones((2, 50)))
    with pytest.raises(ValueError, match="every must be a length of time"):
        gputs.realized(table, every="five")


@pytest.mark.parametrize("transform", [None, "log"])
def test_har_equals_archs(backend, transform):
    y = RANGES[:700]
    fit = HAR(transform=transform).fit(y)
    peer = HARX(np.log(y) if transform else y, lags=[1, 5, 22], rescale=False).fit(disp="off")
    assert fit.param_names[1:] == tuple(peer.params.index[1:])
    assert_close(fit.params[0, :-1], peer.params[:-1])
    assert_close(fit.loglike, peer.loglikelihood)
    assert_close(fit.residuals[0, 22:], peer.resid[22:])
    ahead = peer.forecast(horizon=30)
    mean = ahead.mean.to_numpy()[-1:]
    assert_close(fit.forecast(30).mean, np.exp(mean) if transform else mean)
    if not transform:
        assert_close(fit.forecast(30).variance * 674 / 678, ahead.variance.to_numpy()[-1:])


def test_har_with_gaps_and_a_regressor_equals_statsmodels(backend, rng):
    y = pd.Series(RANGES[:400]).mask(np.arange(400) == 200)
    x = rng.standard_normal(400)
    columns = np.column_stack([np.ones(400), x, *(y.rolling(n).mean().shift() for n in (2, 7))])
    peer = sm.OLS(y, columns, missing="drop").fit()
    fit = HAR((2, 7)).fit([y.to_numpy(), y.to_numpy() + 1e9], [x, x])
    assert_close(fit.params[0, :-1], peer.params)
    assert_close(fit.cov_params("white")[0, :-1, :-1], peer.cov_HC0)
    assert_close(fit.params[1, 1:], fit.params[0, 1:], 1e-6)


def test_har_forecasts_realised_variance_on_trading_days(rng):
    days = pd.bdate_range("2024-01-01", periods=80).delete([30, 50])
    times = days.repeat(20) + pd.to_timedelta(np.tile(np.arange(600, 620), len(days)), "min")
    prices = pd.Series(np.exp(rng.normal(0, 0.01, len(times)).cumsum()), times)
    with pytest.warns(gputs.InputNotice, match="holidays"):
        fit = HAR(transform="log").fit(gputs.realized(prices).variance)
    assert fit.nobs.tolist() == [78 - 22]
    assert fit.forecast(1).to_frame().ds.tolist() == [days[-1] + pd.offsets.BDay()]
    with pytest.raises(ValueError, match="lengths that rise"):
        HAR((5, 1))


def test_periods_with_one_price_each_are_refused():
    closes = pd.Series(np.arange(1.0, 61), pd.bdate_range("2024", periods=60))
    with pytest.raises(ValueError, match="no period of per='D' holds two prices"):
        gputs.realized(closes)
    assert len(gputs.realized(closes, per="M").periods) == 3


@AMOUNTS
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_any_bytes_give_measures_or_a_message(tmp_path, examples):
    rows = [f"2024-03-0{4 + n // 4} 09:3{n % 4}:0{n},{10 + n % 3}.5" for n in range(8)]
    long = "ticker,time,price\n" + "".join(f"{name},{row}\n" for name in "AB" for row in rows)
    wide = "time,A,B\n" + "".join(f"{row},7{n}\n" for n, row in enumerate(rows))

    def measure(path):
        found = gputs.realized(path)
        return found.variance, found.covariance

    fuzz(tmp_path, examples, mutations([long, wide]), measure)

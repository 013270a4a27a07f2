"""SeasonalNaive, against its definition, dense algebra and ARIMA's filters."""

import re
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gputs
from gputs import ARIMA, SeasonalNaive, SeriesWarning, Status
from gputs._cli import main
from gputs._models import naive
from gputs._models.spelling import parse_model
from tests.oracles import assert_close, assert_same, dense_arima

NAN = np.nan


def as_arima(season, drift):
    if season == 1:
        return ARIMA((0, 1, 0), constant=drift)
    return ARIMA((0, 0, 0), (0, 1, 0, season), constant=drift)


def test_forecasts_of_m3_repeat_the_last_year(backend, m3):
    series = m3[::40]
    fit = SeasonalNaive(12).fit(series)
    forecast = fit.forecast(18)
    assert_same(forecast.mean, [np.tile(each[-12:], 2)[:18] for each in series])
    sigma2 = np.array([np.mean((each[12:] - each[:-12]) ** 2) for each in series])
    assert_close(fit["sigma2"] / sigma2, 1)
    assert_close(forecast.variance / sigma2[:, None], np.repeat([1, 2], [12, 6]))
    assert_close(forecast.upper[95] - forecast.mean, 1.959963984540054 * forecast.stderr)
    assert_same(fit.fitted[0, 12 : len(series[0])], series[0][:-12])
    assert fit.nobs.tolist() == [len(each) - 12 for each in series]


def test_a_random_walk_with_drift_follows_the_line_through_its_ends(backend):
    forecast = SeasonalNaive(drift=True).fit([3.0, 9, 4, 11]).forecast(3)
    assert_close(forecast.mean, [11 + 8 / 3 * np.arange(1, 4)])
    assert_close(forecast.variance, [np.var([6, -5, 7]) * np.arange(1, 4)])


@given(st.sampled_from([1, 2, 5, 12]), st.booleans(), st.floats(0, 0.6), st.integers(0, 10**6))
def test_with_gaps_it_is_the_seasonal_random_walk(backend, season, drift, share, seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(0.3, 1, (2, 70)).cumsum(axis=1)
    y[:, 14:-1][rng.random((2, 55)) < share] = NAN
    y[1, :2] = NAN
    fit = SeasonalNaive(season, drift).fit(y)
    forecast = fit.forecast(15)
    arima = as_arima(season, drift)
    _, mean, stderr = dense_arima(arima, fit.params[0], y[0], horizon=15)
    assert_close(forecast.mean[0], mean)
    assert_close(forecast.stderr[0], stderr)
    with gputs.config(backend="cpu"):
        peer = arima.fit(y, tol=1e-12)
    assert_close(fit.params, peer.params, 1e-7)
    assert_same(fit.nobs, peer.nobs)
    assert_same(np.isnan(fit.residuals), np.isnan(peer.residuals))
    assert_close(np.nan_to_num(fit.residuals), np.nan_to_num(peer.residuals), 1e-7)


@pytest.mark.parametrize("drift", [False, True])
def test_hard_series(backend, rng, drift):
    usual = rng.normal(5, 1, 30)
    unseen = np.where(np.arange(30) % 4 == 2, NAN, usual)
    line = 0.1 * np.arange(30)
    cases = [
        (usual, Status.OK),
        ([4.5] * 9 + [NAN] + [4.5] * 9, Status.CONSTANT),
        ([0.0, 1] * 9, Status.CONSTANT),
        (line, Status.CONSTANT if drift else Status.OK),
        (usual[:4], Status.TOO_SHORT),
        (usual[:5], Status.TOO_SHORT if drift else Status.OK),
        ([], Status.TOO_SHORT),
        (unseen, Status.SINGULAR),
        ([*usual, np.inf], Status.NOT_FINITE),
        (usual * 1e200, Status.NOT_FINITE),
        (usual * 1e-200, Status.NOT_FINITE),
        (usual * 1e-9, Status.OK),
    ]
    model = SeasonalNaive(4, drift)
    with pytest.warns(SeriesWarning):
        fit = model.fit([np.array(series) for series, _ in cases])
    assert fit.status.tolist() == [status for _, status in cases]
    upper = fit.forecast(4).upper[95]
    assert np.isfinite(upper).all(axis=1).tolist() == fit.ok.tolist()
    assert_same(upper[:1], model.fit(usual).forecast(4).upper[95])
    assert_same(upper[1:3], [[4.5] * 4, [0, 1, 0, 1]])
    assert_close(upper[-1] * 1e9, upper[0])
    assert_close(fit.forecast(4).mean[3], line[-4:] + 0.4 * drift)


def test_apply_keeps_the_estimates_and_takes_the_newer_values(backend, rng):
    y = rng.standard_normal((3, 40))
    y[1, :30] = 0
    fit = SeasonalNaive(4).fit(y[:, :30])
    y[2, 1::4] = NAN
    with pytest.warns(SeriesWarning, match="1 of 3 series singular"):
        later = fit.apply(y)
    assert fit.status.tolist() == [Status.OK, Status.CONSTANT, Status.OK]
    assert later.status.tolist() == [Status.OK, Status.OK, Status.SINGULAR]
    assert_same(later.forecast(4).mean[:2], y[:2, -4:])
    # The series that had no noise had no variance to keep.
    assert_close(later["sigma2"][:2], [fit["sigma2"][0], np.mean((y[1, 4:] - y[1, :-4]) ** 2)])


@pytest.mark.parametrize("refit", [True, False])
def test_its_backtest_is_the_backtests_own_benchmark(m3, refit):
    series = [each.copy() for each in m3[:30]]
    series[3][[20, 32, -9]] = NAN
    found = gputs.backtest(SeasonalNaive(12), series, 6, 3, refit=refit)
    assert_close(found.mase, found.naive.mase)
    assert_close(found.smape, found.naive.smape)


def test_the_season_comes_from_the_dates(rng, tmp_path, capsys):
    table = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=30), "y": rng.random(30)})
    assert SeasonalNaive().fit(table).model == SeasonalNaive(7)
    assert SeasonalNaive().fit(table.y.to_numpy()).model == SeasonalNaive(1)
    table.to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(f"fit {tmp_path}/in.csv --model naive --report --out {tmp_path}/out".split())
    assert "naive[7]" in capsys.readouterr().out
    assert "ljung_box" in (tmp_path / "out" / "report.html").read_text()
    assert_close(gputs.load(tmp_path / "out", SeasonalNaive()).forecast(7).mean[0], table.y[-7:])


@pytest.mark.parametrize("text", ["naive", "naive[12]", "naive(drift=true)[1]"])
def test_spellings(text):
    assert str(parse_model(text)) == text


def test_wrong_calls(rng):
    with pytest.raises(ValueError, match="season must be from 1"):
        SeasonalNaive(0)
    with pytest.raises(TypeError, match="drift must be True or False"):
        SeasonalNaive(drift=0.5)
    with pytest.raises(ValueError, match="takes no regressors, but exog has x1"):
        SeasonalNaive().fit(rng.random(9), exog=rng.random(9))
    table = pd.DataFrame({"unique_id": "a", "ds": range(9), "y": rng.random(9), "price": 1.0})
    with pytest.raises(ValueError, match="takes no regressors, but exog has price"):
        SeasonalNaive().fit(dd.from_pandas(table, 2), exog="price")
    with pytest.raises(ValueError, match="one variable a series"):
        SeasonalNaive().fit(rng.random((2, 9, 2)))


def test_the_manuals_listings_are_the_code():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text()
    listings = re.findall(r"```py\n(.*?)```", page.split("## Adding a model")[1], re.S)
    assert len(listings) == 3
    for listing in listings:
        assert listing in Path(naive.__file__).read_text()

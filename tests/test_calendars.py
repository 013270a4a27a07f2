"""Working weeks, opening hours, clocks that change, and times with no row."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import gputs
from gputs import ARIMA, GARCH, AutoARIMA, InputNotice, Panel, SeasonalNaive
from tests.oracles import assert_close, assert_same
from tests.tables import BY_WEEKDAY, CALENDARS, DAYS, series_on, table_on, with_warnings

pytestmark = pytest.mark.filterwarnings("ignore::gputs.InputNotice")
MEAN = ARIMA((0, 0, 0))


@pytest.mark.parametrize(
    ("name", "season"),
    [
        ("daily", 7),
        ("weekdays", 5),
        ("exchange", 5),
        ("six days", 6),
        ("sunday to thursday", 5),
        ("three days", 3),
    ],
)
def test_the_season_and_the_future_follow_the_working_week(name, season):
    times = CALENDARS[name]
    fit = AutoARIMA(None).fit(series_on(times))
    assert fit.model.season == season
    later = pd.date_range(times[-1], periods=40)[1:]
    expected = later[later.dayofweek.isin(times.dayofweek)][:12]
    for each in fit, pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit):
        ahead = each.forecast(12).to_frame()
        assert ahead.ds.tolist() == expected.tolist()
        assert_close(ahead["mean"], 50 + BY_WEEKDAY[expected.dayofweek], 1, scale=1)


def test_a_holiday_is_missing_under_a_seasonal_model_and_otherwise_no_step():
    table = series_on(CALENDARS["exchange"])
    with_blanks = table.set_index("ds").y.reindex(CALENDARS["weekdays"])
    seasonal, plain = ARIMA((1, 0, 0), (0, 1, 1, 5)), ARIMA((1, 0, 0))
    fit, expected = seasonal.fit(table), seasonal.fit(with_blanks.to_numpy())
    assert_same(fit.params, expected.params)
    assert_same(fit.residuals[0], expected.residuals[0][with_blanks.notna()])
    assert_same(plain.fit(table).params, plain.fit(table.y.to_numpy()).params)
    assert "holidays" in plain.fit(table).notes[0]


def test_in_sample_results_keep_to_the_steps_of_the_table():
    panel = Panel.from_frame(table_on("daily", "exchange"))
    y = panel.to_numpy()
    fit = gputs.UnobservedComponents("level").fit(panel)
    assert_same((fit.fitted + fit.residuals).round(9)[:, 1:], y.round(9)[:, 1:])
    assert_same(np.isnan(fit.components["level"]), np.isnan(y))
    assert fit.components.to_frame().ds.tolist() == [*DAYS, *CALENDARS["exchange"]]
    assert GARCH(prices=True).fit(panel).volatility.shape == y.shape


def test_a_return_spans_the_days_without_trade():
    table = table_on("daily", "exchange", "other exchange")
    wide = table.pivot(index="ds", columns="unique_id", values="y")
    expected = GARCH().fit([np.diff(np.log(wide[name].dropna())) for name in wide])
    for each in table, wide:
        fit = GARCH(prices=True).fit(each)
        assert_close(fit.value_at_risk(), expected.value_at_risk(), 1e-6)
        assert_same(fit.nobs, expected.nobs)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("saturday_until", [0, 17, 13])
def test_opening_hours(zone, saturday_until, tmp_path, rng):
    hours = pd.date_range("2024-02-05", "2024-04-30", freq="h", tz=zone)
    closing = np.array([17] * 5 + [saturday_until, 0])[hours.dayofweek]
    hours = hours[(hours.hour >= 9) & (hours.hour < closing)]
    past, future = hours[:-30], hours[-30:]
    fit = SeasonalNaive().fit(pd.Series(past.hour + rng.normal(0, 0.01, len(past)), past))
    assert fit.model.season == (44 if saturday_until == 13 else 8)
    fit.save(tmp_path / "fit.gputs")
    for each in fit, gputs.load(tmp_path / "fit.gputs"):
        ahead = each.forecast(30).to_frame()
        assert ahead.ds.tolist() == future.tolist()
        assert_close(ahead["mean"], future.hour, 0.1, scale=1)


@pytest.mark.parametrize(
    "end", ["2024-03-30 23:00", "2024-04-10 23:00", "2024-10-26 23:00", "2024-11-05 23:00"]
)
def test_a_daily_pattern_can_follow_the_wall_clock(end, rng):
    hours = pd.date_range(end=end, periods=24 * 20, freq="h", tz="Europe/Berlin")
    y = pd.Series(hours.hour + rng.normal(0, 0.01, len(hours)), hours)
    model = SeasonalNaive(24)
    with pytest.warns(InputNotice, match="clock='wall'"):
        model.fit(y)
    assert not MEAN.fit(y).notes[0]
    fit, said = with_warnings(model.fit, Panel.from_frame(y, clock="wall"))
    assert "clock='wall'" not in "".join(said)
    ahead = fit.forecast(48).to_frame()
    assert (
        ahead.ds.tolist() == pd.date_range(hours[-1], periods=len(ahead) + 1, freq="h")[1:].tolist()
    )
    assert_close(ahead["mean"], ahead.ds.dt.hour, 0.1, scale=1)


@pytest.mark.parametrize("zone", ["America/Santiago", "Asia/Beirut", "Europe/London"])
@pytest.mark.parametrize("stored_in", [None, "UTC"])
def test_days_with_no_midnight_and_midnights_stored_as_utc(zone, stored_in, rng):
    hours = pd.date_range("2023-01-01", periods=24 * 400, freq="h", tz=zone)
    daily = pd.Series(rng.standard_normal(len(hours)), hours).resample("D").sum()
    y = daily[:-1].tz_convert(stored_in or zone)
    x = pd.Series(rng.standard_normal(len(daily)), daily.index)[::-1]
    fit = MEAN.fit(y, x)
    assert (fit.nobs, fit.forecast(1, exog=x).to_frame().ds[0]) == (len(y), daily.index[-1])


@pytest.mark.parametrize("start", ["2019-01-07", "2021-01-04"])
def test_weeks_written_as_numbers(start):
    weeks = pd.date_range(start, periods=160, freq="W-MON")
    numbers = (100 * weeks.isocalendar().year + weeks.isocalendar().week).to_numpy(int)
    fit = MEAN.fit(pd.DataFrame({"ds": numbers[:150], "y": np.arange(150.0) % 7}))
    assert fit.forecast(10).to_frame().ds.tolist() == weeks[150:].tolist()
    assert fit.forecast(10).to_frame(like_input=True).ds.tolist() == numbers[150:].tolist()
    early = fit.apply(pd.DataFrame({"ds": numbers[:12], "y": np.arange(12.0)}))
    assert early.forecast(1).to_frame().ds[0] == weeks[12]


def test_zeros_fill_the_values_alone_and_run_to_the_tables_end(rng):
    full = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": DAYS, "y": rng.poisson(1.0, 210), "price": price})
        for name, price in (
            ("live", 2.0 + (np.arange(210) >= 70)),
            ("dead", np.arange(210) // 30 % 2),
        )
    ).reset_index(drop=True)
    full.loc[full.ds.isin(DAYS[[*range(0, 210, 10), -1]]), "y"] = 2
    full.loc[(full.unique_id == "dead") & (full.ds > DAYS[120]), ["y", "price"]] = 0
    fit = MEAN.fit(Panel.from_frame(full[full.y > 0], exog="price", absent="zero"))
    assert_close(fit.params, MEAN.fit(full, exog="price").params)
    assert set(fit.forecast(1, exog=[1.0]).to_frame().ds) == {DAYS[-1] + pd.Timedelta(days=1)}
    assert "carried forward" in fit.notes[0]
    assert_same(fit.apply(full[full.y > 0]).nobs, fit.nobs)


def test_skipped_times_continue_by_the_working_week(tmp_path):
    table = series_on(CALENDARS["six days"])
    table.loc[table.index[-3:], "y"] = np.nan
    table = table.drop(table.index[[30, -2]])
    fit = MEAN.fit(Panel.from_frame(table, absent="skip"))
    fit.save(tmp_path / "fit.gputs")
    for each in fit, gputs.load(tmp_path / "fit.gputs"):
        assert each.forecast(3).to_frame().ds.dt.day_name().tolist() == [
            "Thursday",
            "Saturday",
            "Monday",
        ]


def test_a_season_that_is_left_out_gets_a_notice(rng):
    table = table_on("daily", "six days")
    table = pd.concat([table, series_on(DAYS, "noise").assign(y=rng.standard_normal(210))])
    with pytest.warns(gputs.SeriesWarning, match=r"season=6.*season=7"):
        notes = AutoARIMA().fit(table).notes
    assert ["season=7" in notes[0], notes[1], "season=6" in notes[2]] == [True, "", True]


@pytest.mark.parametrize("sunday", [DAYS[0] - pd.Timedelta(days=1), DAYS[13], DAYS[-1]])
def test_one_exceptional_opening_leaves_the_working_week_as_it_is(sunday):
    usual = series_on(CALENDARS["six days"])
    table = pd.concat([usual, series_on(pd.DatetimeIndex([sunday]))])
    model = ARIMA((0, 0, 0), (0, 1, 1, 6))
    expected = model.fit(usual)
    for fit in model.fit(table), expected.apply(table):
        pd.testing.assert_frame_equal(fit.forecast(7).to_frame(), expected.forecast(7).to_frame())
        assert "outside the usual working week" in fit.notes[0]


@pytest.mark.parametrize(
    ("name", "rows"), [("six days", 12), ("weekdays", 5), ("sunday to thursday", 6)]
)
def test_a_fit_keeps_its_working_week_on_a_few_newer_rows(name, rows, tmp_path):
    table = series_on(CALENDARS[name])
    fit = SeasonalNaive().fit(table)
    fit.save(tmp_path / "fit.gputs")
    latest = table[-rows - 1 :].astype({"ds": "M8[s]"})
    for each in fit, gputs.load(tmp_path / "fit.gputs"):
        ahead = each.apply(latest).forecast(8).to_frame()
        assert ahead.ds.tolist() == fit.forecast(8).to_frame().ds.tolist()
        assert_same(ahead["mean"], fit.forecast(8).mean[0])


def test_regressors_need_no_value_for_the_hour_that_the_clocks_skip(rng):
    hours = pd.date_range(end="2024-03-31 08:00", periods=307, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"ds": hours, "x": rng.standard_normal(307)})
    table["y"] = 3 * table.x + rng.normal(0, 0.01, 307)
    fit = MEAN.fit(Panel.from_frame(table[:300], clock="wall", exog="x"))
    ahead = fit.forecast(6, exog=table).to_frame()
    assert ahead.ds.tolist() == hours[300:305].tolist()
    assert_close(ahead["mean"], table.y[300:305], 0.1, scale=1)

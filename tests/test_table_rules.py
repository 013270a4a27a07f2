"""The four rules that hold for any table, as properties."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gputs
from gputs import ARIMA, GARCH, AutoARIMA, Panel, SeasonalNaive, Status, UnobservedComponents
from tests.oracles import assert_close, assert_same
from tests.tables import CALENDARS, DAYS, table_on, with_warnings

pytestmark = pytest.mark.filterwarnings("ignore::gputs.InputNotice", "ignore::gputs.SeriesWarning")
MODELS = [
    ARIMA((1, 0, 0)),
    ARIMA((0, 0, 0), (0, 1, 1, 5)),
    ARIMA((0, 0, 0), (1, 0, 0, 7)),
    AutoARIMA(None, max_p=1, max_q=1, max_P=1, max_Q=1),
    SeasonalNaive(),
    GARCH(prices=True),
    UnobservedComponents("level"),
]
SEEDS = pytest.mark.parametrize("seed", range(6))
STEPS, AHEAD = 60, 3


@SEEDS
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_series_result_does_not_depend_on_the_others_in_its_table(model, seed, tmp_path):
    names = np.random.default_rng([seed, MODELS.index(model)]).permutation([*CALENDARS])[
        : 2 + seed % 3
    ]
    table = table_on(*names)
    together = model.fit(table)
    together.save(tmp_path / "fit.gputs")
    scores = gputs.backtest(model, table, 2, windows=2).to_frame().set_index("unique_id")
    for name in names:
        own = table[table.unique_id == name]
        alone = model.fit(own)
        expected = alone.forecast(8).to_frame()
        for fit in together, gputs.load(tmp_path / "fit.gputs"), together.apply(table):
            beside = fit.select([name])
            assert (beside.status, beside.nobs, beside.notes) == (
                alone.status,
                alone.nobs,
                alone.notes,
            )
            pd.testing.assert_frame_equal(beside.forecast(8).to_frame(), expected, rtol=1e-9)
        pd.testing.assert_series_equal(
            scores.loc[name],
            gputs.backtest(model, own, 2, windows=2).to_frame().set_index("unique_id").loc[name],
        )


def shops(rng, count=4):
    """Return a table with a price, the future's prices, and the same as arrays."""
    x = rng.standard_normal((count, STEPS + AHEAD))
    y = 10 + 3 * x + rng.standard_normal(x.shape)
    keys = {
        "shop": np.arange(count).repeat(STEPS + AHEAD),
        "day": np.tile(DAYS[: STEPS + AHEAD], count),
    }
    table = pd.DataFrame(keys | {"units": y.ravel(), "price": x.ravel()})
    is_past = table.day < DAYS[STEPS]
    return table[is_past], table[~is_past].drop(columns="units"), y[:, :STEPS], x[..., None]


FORMS = {
    "columns": lambda frame: frame,
    "new labels": lambda frame: frame.reset_index(drop=True),
    "index": lambda frame: frame.set_index(["shop", "day"]),
    "swapped index": lambda frame: frame.set_index(["day", "shop"]),
    "polars": pl.from_pandas,
}


@SEEDS
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_what_has_an_index_is_matched_by_it(form, seed):
    rng = np.random.default_rng(seed)
    past, future, y, x = shops(rng)

    def shuffled(frame):
        return form(frame.sample(frac=1, random_state=rng))

    model = ARIMA((1, 0, 0))
    expected = model.fit(y, x[:, :STEPS])
    prices = pd.concat([past, future])[["shop", "day", "price"]]
    fit = model.fit(shuffled(past.drop(columns="price")), shuffled(prices))
    assert_same(fit.params, expected.params)
    ahead = expected.forecast(AHEAD, exog=x[:, STEPS:]).mean
    for exog in shuffled(future), shuffled(prices):
        assert_same(fit.forecast(AHEAD, exog=exog).mean, ahead)
    with pytest.raises(ValueError, match=r"series 0 has no price for step 1 \(2023-03-03\)"):
        fit.forecast(AHEAD, exog=shuffled(past))
    with pytest.raises(ValueError, match="exog has no row for 2023-01-02 in series 0"):
        model.fit(shuffled(past.drop(columns="price")), shuffled(prices[prices.day > DAYS[0]]))


HARMS = {
    "absent times": lambda own, rng: own.drop(rng.choice(own.index[1:-1], 3, replace=False)),
    "for want of price": lambda own, rng: own.assign(
        price=own.price.mask(own.index == rng.choice(own.index))
    ),
    "without the regressor price": lambda own, rng: own.assign(price=rng.choice([np.nan, 2.5])),
    "-999 taken for": lambda own, rng: own.assign(
        units=own.units.mask(own.index == rng.choice(own.index), -999)
    ),
}


@SEEDS
def test_whatever_is_dropped_filled_or_simplified_is_said(seed):
    rng = np.random.default_rng(seed)
    past = shops(rng, 7)[0]
    harmed = dict(zip(rng.permutation(7).tolist(), HARMS, strict=False))
    parts = [
        HARMS[harmed[shop]](own, rng) if shop in harmed else own
        for shop, own in past.groupby("shop")
    ]
    fit, (warning,) = with_warnings(AutoARIMA().fit, pd.concat(parts), exog="price")
    assert fit.ok.all()
    for shop, notes in enumerate(fit.notes):
        if shop not in harmed:
            assert notes == ""
            continue
        assert harmed[shop] in notes.lower()
        assert f"1 of 7 series {notes[0].lower()}{notes[1:-1]} (ids {shop})" in warning
        assert (abs(fit["price"][shop] - 3) < 0.6) == ("Without" not in notes)


@SEEDS
@pytest.mark.parametrize("model", [ARIMA((1, 0, 0)), AutoARIMA(), GARCH()], ids=str)
def test_one_series_never_stops_the_panel(model, seed):
    rng = np.random.default_rng(seed)
    past, future, _, _ = shops(rng, 5)
    retired, unpriced, new, *healthy = rng.permutation(5)
    table = pd.concat([past, future])
    expected = model.fit(table[table.shop.isin(healthy)], exog="price").forecast(AHEAD).mean
    table = table[(table.shop != retired) | (table.day < DAYS[40])]
    table = table.assign(price=table.price.mask(table.shop == unpriced))
    earlier = model.fit(table[table.shop != new], exog="price")
    for fit in earlier.apply(table), earlier.apply(Panel.from_frame(table, exog="price")):
        assert fit.status[new] == Status.NEW
        forecast, (warning,) = with_warnings(fit.forecast, AHEAD)
        assert f"whose regressors are not known (ids {retired})" in warning
        assert np.isnan(forecast.mean[[retired, new]]).all()
        assert_close(forecast.mean[sorted(healthy)], expected)

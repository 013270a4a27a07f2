"""Regressors as people have them: labelled, true or false, categories, rounded or incomplete."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import gputs
from gputs import ARIMA, AutoARIMA, Panel, SeriesWarning, Status
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, table_for, takes_gaps
from tests.tables import DAYS

MEAN = ARIMA((0, 0, 0))


@pytest.fixture
def table(rng):
    events = rng.choice(["none", "sale", "feast"], 124, p=[0.6, 0.2, 0.2])
    table = pd.DataFrame(
        {"price": rng.normal(size=124), "promo": rng.random(124) < 0.3, "event": events}, DAYS[:124]
    )
    effects = table.event.map({"none": 0, "sale": 4, "feast": -2})
    return table.assign(y=10 + 3 * table.price + table.promo + effects + rng.normal(size=124))


def test_rows_in_any_order_keep_their_own_regressors(table):
    expected = MEAN.fit(table.y.to_numpy(), table.price.to_numpy()).params
    backwards = table[::-1]
    for exog in (
        backwards.price,
        table.price,
        table[["price"]],
        backwards.price.to_numpy(),
        backwards.price.reset_index(drop=True),
    ):
        assert_same(MEAN.fit(backwards.y, exog).params, expected)
    counted = table.reset_index(drop=True)
    fit = MEAN.fit(counted.y[:120], counted.price[::-1])
    assert fit.param_names == ("const", "price", "sigma2")
    ahead = fit.forecast(4, exog=table.price[120:].to_numpy()).mean
    for exog in counted[::-1], counted.price[120:].reset_index(drop=True):
        assert_same(fit.forecast(4, exog=exog).mean, ahead)
    with pytest.raises(ValueError, match="no row labelled 0"):
        MEAN.fit(counted.y[:120], counted.price[4:])
    with pytest.raises(ValueError, match="no row labelled 120"):
        MEAN.fit(counted.y[4:], counted.price[:120])


def test_a_shared_frame_serves_a_wide_table_and_a_panel(table):
    wide = pd.DataFrame({"a": table.y, "b": 2 * table.y})[:120]
    expected = MEAN.fit(wide.to_numpy().T, table.price[:120].to_numpy())
    for y in wide, Panel.from_frame(wide):
        fit = MEAN.fit(y, table[["price"]][::-1])
        assert_same(fit.params, expected.params)
        assert_same(
            fit.forecast(4, exog=table).mean,
            expected.forecast(4, exog=table.price[120:].to_numpy()).mean,
        )
    with pytest.raises(ValueError, match=r"in exog, .* more than once"):
        fit.forecast(4, exog=pd.concat([table, table])[["price"]])


@pytest.mark.parametrize("source", ["frame", "categorical", "csv", "files"])
def test_truth_values_and_categories_equal_least_squares(table, source, tmp_path):
    names = ["price", "promo", "event"]
    known = table.assign(y=table.y.mask(table.index >= DAYS[120])).rename_axis("ds")
    if source in ("frame", "categorical"):
        known = known.astype({"event": "category" if source == "categorical" else object})
        panel = Panel.from_frame(known, exog=names)
    else:
        for n, part in enumerate([known] if source == "csv" else [known[:2], known[2:]]):
            part.to_csv(tmp_path / f"{n}.csv")
        panel = gputs.read(tmp_path, exog=names)
    fit = MEAN.fit(panel)
    peer = smf.ols("y ~ price + promo + C(event, Treatment('none'))", table[:120]).fit()
    assert fit.param_names[3:5] == ("event=feast", "event=sale")
    assert_close(fit["event=sale"], peer.params.filter(like="sale"), 1e-7)
    fit.save(tmp_path / "fit.gputs")
    for each in fit, gputs.load(tmp_path / "fit.gputs"), fit.apply(known[-9:]):
        for exog in None, table[120:], table[120:].reset_index(drop=True):
            assert_close(each.forecast(4, exog=exog).mean[0], peer.predict(table[120:]), 1e-7)
    with pytest.raises(ValueError, match="no event that the fit knows"):
        fit.forecast(4, exog=table[120:].assign(event="strike"))


@pytest.mark.parametrize("model", [ARIMA((1, 0, 0)), ARIMA((0, 1, 1)), AutoARIMA()], ids=str)
@pytest.mark.parametrize("lacking", ["none", "feast"])
def test_a_series_that_has_not_seen_every_level(table, model, lacking):
    table = table.rename_axis("ds").reset_index()[["ds", "event", "y"]].assign(unique_id="all")
    table.loc[120:, ["y", "event"]] = np.nan, "sale"
    some = table.assign(unique_id="some", event=table.event.replace(lacking, "sale"))
    with pytest.warns(SeriesWarning, match=r"without the regressor event=.*\(ids some\)"):
        fit = model.fit(pd.concat([table, table.assign(unique_id="more"), some]), exog="event")
    assert fit.ok.all()
    assert np.isfinite(fit.stderr[:, -1]).all()
    assert ("model" in fit.to_frame()) == isinstance(model, AutoARIMA)
    assert_close(
        fit.forecast(4).upper[95][2], model.fit(some, exog="event").forecast(4).upper[95][0], 1e-4
    )


def test_a_blank_category_is_a_level(table):
    usual = MEAN.fit(table[["y", "event"]], exog="event")
    assert_close(
        MEAN.fit(table[["y"]].assign(event=table.event.replace("none", None)), exog="event").params,
        usual.params,
    )
    rare = MEAN.fit(table[["y"]].assign(event=table.event.replace("feast", None)), exog="event")
    assert_close(rare["event="], usual["event=feast"])


@pytest.mark.parametrize(
    "model", [each for each in MODELS if each._intake.regressors and takes_gaps(each)], ids=str
)
def test_a_missing_regressor_makes_its_step_missing(backend, model, rng):
    table = table_for(model, 2, 60).reset_index(drop=True)
    values = list(table.columns[2:])
    table["x"] = rng.standard_normal(len(table))
    lacking = table.index.isin([0, 1, 20, len(table) - 1])
    blanked = table.copy()
    blanked.loc[lacking, values] = np.nan
    if model._intake.systems and model.methods[0] == "exact":
        blanked["x"] = table.x.mask(lacking).ffill()
    expected = model.fit(blanked, exog="x")
    with pytest.warns(SeriesWarning, match="for want of x"):
        fit = model.fit(table.assign(x=table.x.mask(lacking)), exog="x")
    assert fit.ok.tolist() == expected.ok.tolist()
    future = rng.standard_normal((4, 1))
    later = fit.forecast(3, exog=future[1:])
    assert_close(later.upper[95][0], expected.forecast(3, exog=future[1:]).upper[95][0], 1e-4)
    assert_close(later.upper[95][1], expected.forecast(4, exog=future).upper[95][1, 1:], 0.02)
    assert later.to_frame().ds.iloc[-1] == expected.forecast(4, exog=future).to_frame().ds.iloc[-1]


@pytest.mark.parametrize("has_gap", [False, True])
def test_what_only_single_precision_tells_apart_is_collinear(backend, rng, has_gap):
    units = rng.poisson(20, 104).astype(np.float32)
    price = np.round(units * np.float32(4.99), 2) / units
    share = rng.random(104, np.float32)
    units[9] = np.nan if has_gap else units[9]
    assert np.ptp(price) > 0
    for x in price[:, None], np.c_[share, np.float32(1.3) * share + np.float32(7)]:
        with pytest.warns(SeriesWarning, match="collinear"):
            assert MEAN.fit(units, x).status == Status.SINGULAR
        with pytest.warns(SeriesWarning, match="without the regressor"):
            assert abs(AutoARIMA().fit(units, x).forecast(1, exog=x[:1] - 1).mean - 20) < 5
    with pytest.warns(SeriesWarning):
        assert not gputs.GARCH().fit(units, price).ok
    assert MEAN.fit(units, (1000 + share)[:, None]).ok


def test_a_future_with_ids_is_never_shared(table):
    both = pd.concat([table.assign(shop="a"), table.assign(shop="b", price=-table.price)])
    both = both.rename_axis("ds").reset_index()[["shop", "ds", "price", "y"]]
    fit = MEAN.fit(both[both.ds < DAYS[120]], exog="price")
    future = both[both.ds >= DAYS[120]].drop(columns="y")
    expected = fit.forecast(4, exog=future).mean
    assert_same(fit.forecast(4, exog=future.sort_values("ds").drop(columns="ds")).mean, expected)
    for of_one in future[:4].drop(columns="ds"), future[:4].rename(columns={"shop": "store"}):
        with pytest.warns(SeriesWarning, match=r"not known \(ids b\)"):
            assert_same(fit.forecast(4, exog=of_one).mean, expected * [[1], [np.nan]])
    assert fit.plot("a", exog=future).axes
    cube = both.set_index(["shop", "ds"]).to_xarray()
    labelled = MEAN.fit(cube.y[:, :120].T, cube.price[::-1, ::-1])
    assert_same(labelled.forecast(4, exog=cube.price.T).mean, expected)

"""Columns of any type go in, and results come out that join back to them."""

import datetime
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from utilsforecast import evaluation, losses, plotting

import gputs
from gputs import ARIMA, VAR, Panel
from tests.oracles import assert_close, assert_same

MODEL = ARIMA((1, 0, 0))
Y = np.random.default_rng(6).standard_normal((3, 40))
MONTHS = pd.date_range("2020-01", periods=40, freq="MS")
TABLE = pd.DataFrame(
    {"shop": np.repeat([*"abc"], 40), "when": np.tile(MONTHS, 3), "units": Y.ravel()}
)
EXPECTED = MODEL.fit(Y[:, :36]).forecast(4).mean.ravel()
IS_PAST = (TABLE.when < MONTHS[36]).to_numpy()
POLARS = pl.from_pandas(TABLE)
WHEN = TABLE.when.dt
UUIDS = [uuid.UUID(int=2**127 + n // 40) for n in range(120)]
TABLES = {
    "categories and periods": TABLE.assign(
        shop=TABLE.shop.astype("category"), when=WHEN.to_period("M")
    ),
    "uuids and dates": TABLE.assign(shop=UUIDS, when=WHEN.date),
    "padded ids and zones": TABLE.assign(
        shop=TABLE.shop + " ", when=WHEN.tz_localize("Asia/Tokyo")
    ),
    "small numbers": TABLE.assign(
        shop=np.arange(120, dtype=np.int8) // 40, when=np.tile(np.arange(40, dtype=np.int16), 3)
    ),
    "text": TABLE.assign(when=WHEN.strftime("%b %Y")),
    "yyyymm": TABLE.assign(when=100 * WHEN.year + WHEN.month),
    "parts": TABLE.assign(item=7, when=WHEN.year, month=WHEN.month_name()),
    "polars": POLARS.with_columns(pl.col("shop").cast(pl.Categorical), pl.col("when").dt.date()),
    "polars enum": POLARS.with_columns(
        pl.col("shop").cast(pl.Enum([*"cba"])), pl.col("when").dt.cast_time_unit("ms")
    ),
    "arrow": pa.Table.from_pandas(TABLE),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_results_like_the_input_join_back(table):
    is_pandas = isinstance(table, pd.DataFrame)
    has_parts = is_pandas and "item" in table
    ids, times = (["shop", "item"], ["when", "month"]) if has_parts else (["shop"], ["when"])
    past = table[IS_PAST] if is_pandas else table.filter(IS_PAST)
    fit = MODEL.fit(Panel.from_frame(past, ids, times))
    ahead, params = fit.forecast(4).to_frame(like_input=True), fit.to_frame(like_input=True)
    if is_pandas:
        assert ahead.dtypes[ids + times].tolist() == table.dtypes[ids + times].tolist()
        joined = table.merge(ahead, on=ids + times).merge(params, on=ids)
    else:
        inner = {"how" if isinstance(table, pl.DataFrame) else "join_type": "inner"}
        joined = table.join(ahead, ids + times, **inner).join(params, ids, **inner)
    order = np.argsort(np.asarray(joined["units"]))
    assert_same(np.asarray(joined["mean"])[order], EXPECTED[np.argsort(Y[:, 36:].ravel())])


def test_a_file_and_a_saved_fit_give_the_inputs_names(tmp_path):
    TABLE.rename(columns={"shop": "status"}).to_csv(
        tmp_path / "a.csv", index=False, date_format="%Y/%m"
    )
    fit = MODEL.fit(gputs.read(tmp_path / "a.csv"))
    assert fit.forecast(1).to_frame(like_input=True).iloc[0, :2].to_dict() == {
        "status": "a",
        "when": "2023/05",
    }
    fit.save(tmp_path / "fit.gputs")
    assert gputs.load(tmp_path / "fit.gputs").to_frame(like_input=True).columns[:2].tolist() == [
        "status",
        "status.fit",
    ]


def test_ids_that_text_would_not_match_keep_their_type():
    coded = POLARS.with_columns(pl.col("shop").cast(pl.Categorical))
    assert len(MODEL.fit(coded).to_frame().join(coded, left_on="unique_id", right_on="shop")) == 120
    fit = MODEL.fit(TABLE.assign(shop=UUIDS))
    assert fit.select(UUIDS[40]).to_frame().unique_id.tolist() == [UUIDS[40]]


@pytest.mark.parametrize("rows", [120, 30_000])
def test_columns_with_no_role_may_have_any_type(rows, tmp_path):
    y = np.resize(Y, rows)
    plain = pd.DataFrame({"unique_id": "a", "ds": np.arange(rows), "y": y})
    odd = [[1], {"a": 2}, b"\xff", 3j, datetime.timedelta(1), 2**80, object()]
    frames = [
        plain.assign(
            **{f"c{n}": [each] * rows for n, each in enumerate(odd)},
            mixed=np.resize(np.array(odd, object), rows),
        ),
        pl.from_pandas(plain).with_columns(
            tags=pl.concat_list("unique_id"),
            wide=pl.col("ds").cast(pl.Int128),
            pair=pl.struct("ds"),
            none=None,
        ),
    ]
    plain.assign(tags=[[1]] * rows, blob=b"\xff").to_parquet(tmp_path / "a.parquet")
    for each in *frames, gputs.read(tmp_path / "a.parquet"):
        assert_same(MODEL.fit(each).params, MODEL.fit(y).params)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_an_alias_gives_what_utilsforecast_takes(convert):
    table = TABLE.set_axis(["unique_id", "ds", "y"], axis=1)
    past, future = convert(table[IS_PAST]), convert(table[~IS_PAST])
    forecast = MODEL.fit(past).forecast(4)
    ahead = forecast.to_frame(alias="AR")
    assert list(ahead.columns)[2:5] == ["AR", "AR-lo-80", "AR-hi-80"]
    keys = ["unique_id", "ds"]
    joined = (
        future.merge(ahead, on=keys) if convert is pd.DataFrame else future.join(ahead, on=keys)
    )
    scores = evaluation.evaluate(joined, [losses.mae, losses.coverage], level=[80])
    covered = (forecast.lower[80] <= Y[:, 36:]) & (Y[:, 36:] <= forecast.upper[80])
    assert_close(
        np.asarray(scores["AR"]),
        np.r_[abs(forecast.mean - Y[:, 36:]).mean(axis=1), covered.mean(axis=1)],
        1e-6,
    )
    assert len(plotting.plot_series(past, ahead, level=[80, 95]).axes[0].collections) == 2


def test_xarray_is_read_by_its_dimensions():
    array = xr.DataArray(Y.T, {"time": MONTHS, "shop": [*"cab"]}, name="units")
    for y in array, array.T, array.chunk(), Panel.from_frame(array):
        fit = MODEL.fit(y)
        assert_same(fit.params, MODEL.fit(Y).params)
        assert fit.forecast(1).to_frame(like_input=True).iloc[0, :2].tolist() == [
            "c",
            pd.Timestamp("2023-05"),
        ]
    assert_same(MODEL.fit(array.to_dataset()).params, MODEL.fit(Y[[1, 2, 0]]).params)
    assert_same(MODEL.fit(xr.DataArray(Y)).params, MODEL.fit(Y).params)
    assert_same(VAR(1).fit(array).params, VAR(1).fit(Y.T).params)
    assert MODEL.fit(array.expand_dims(depth=[5, 9])).ids[[0, -1]].tolist() == ["5/c", "9/b"]
    x = array.sel(shop="c", drop=True)[::-1].rename("price")
    assert_same(MODEL.fit(array[:, 1:], x)["price"], MODEL.fit(Y[1:], Y[0])["x1"])


class Tensor:
    """An array that can only export itself."""

    def __init__(self, values):
        self.__dlpack__ = values.__dlpack__
        self.__dlpack_device__ = values.__dlpack_device__


def test_arrays_come_in_through_dlpack():
    expected = MODEL.fit(Y[:2], Y[2]).params
    for y in Tensor(Y[:2]), Panel(Tensor(Y[:2])), [Tensor(Y[0]), Tensor(Y[1])]:
        assert_same(MODEL.fit(y, Tensor(Y[2])).params, expected)

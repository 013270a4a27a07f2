"""Long frames in, and frames with the right times out."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from gputs import ARIMA, Panel
from tests.oracles import assert_same

MODEL = ARIMA((1, 0, 0))
Y = np.random.default_rng(4).standard_normal((2, 40))


def long_frame(times=range(40)):
    parts = [
        pd.DataFrame({"unique_id": name, "ds": times, "y": y})
        for name, y in zip("ab", Y, strict=True)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_any_library_and_row_order(convert):
    frame = long_frame().sample(frac=1, random_state=0).reset_index(drop=True)
    frame["unique_id"] = pd.Categorical(frame.unique_id, ["unused", "b", "a"])
    fit = MODEL.fit(convert(frame))
    assert fit.ids.tolist() == ["a", "b"]
    assert_same(fit.params, MODEL.fit(Y).params)
    assert type(fit.to_frame()) is type(fit.forecast(1).to_frame()) is type(convert(frame))


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize(
    "frequency", ["MS", "ME", "QS", "QE", "YS", "YE", "W", "4W", "D", "B", "h", "15min"]
)
def test_forecasts_carry_on_each_series_times(frequency, zone):
    times = pd.date_range("2021-03-27", periods=43, freq=frequency, tz=zone)
    frame = long_frame(times[:40]).drop(index=[7, 78, 79])
    fit = MODEL.fit(frame)
    assert fit.forecast(3).to_frame().ds.tolist() == [*times[40:], *times[38:41]]
    assert_same(
        fit.params, MODEL.fit([np.where(np.arange(40) == 7, np.nan, Y[0]), Y[1, :38]]).params
    )


def test_regressors_from_columns(rng):
    x = rng.standard_normal((2, 40, 1))
    frame = long_frame().assign(price=x.ravel())
    fit = MODEL.fit(frame, exog=["price"])
    assert fit.param_names[1] == "price"
    assert_same(fit.params, MODEL.fit(Y, x).params)
    assert_same(MODEL.fit(Panel.from_frame(frame, exog="price")).params, fit.params)
    assert_same(fit.apply(frame).residuals, fit.residuals)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (long_frame([0, *range(39)]), "ds 0 occurs more than once in series 'a', row 1 and row 2"),
        (long_frame([*range(0, 78, 2), 79]), "ds 79 follows 76 in series 'a', row 40"),
        (long_frame([*range(39), 10**12]), "stray ds"),
        (long_frame([None, *range(39)]), "'ds' is empty in row 1"),
        (long_frame(["soon"] * 40), "'soon' in series 'a', row 1"),
        (long_frame().assign(y="many"), "'y' must hold numbers"),
        (long_frame()[:0], "no rows"),
    ],
)
def test_bad_frames_name_the_cause(frame, message):
    with pytest.raises(ValueError, match=message):
        Panel.from_frame(frame)

"""A table for the tests of clusters, and the check that a job on it equals one process."""

import numpy as np
import pandas as pd
import pytest

import gputs
from gputs import ARIMA
from gputs._cli import main
from tests.oracles import assert_close

MODEL, COUNT, STEPS = ARIMA((1, 1, 1)), 400, 100
Y = MODEL.simulate([0.5, -0.2, 1], STEPS, COUNT, seed=0)
DAYS = pd.bdate_range("2023-01-02", periods=STEPS)
TABLE = pd.DataFrame(
    {
        "unique_id": np.repeat([f"{n:03}" for n in range(COUNT)], STEPS),
        "ds": np.tile(DAYS, COUNT),
        "y": Y.ravel(),
    }
).drop(index=[5, 777])


def check(out, read=pd.read_parquet, suffix="parquet"):
    """Each series exactly once, as one process gives it."""
    fit = MODEL.fit(TABLE)
    for name, expected in (("params", fit.to_frame()), ("forecast", fit.forecast(3).to_frame())):
        got = read(out / f"{name}.{suffix}").sort_values(
            "unique_id", kind="stable", ignore_index=True
        )
        pd.testing.assert_frame_equal(
            got, expected, check_dtype=False, check_exact=suffix == "parquet"
        )
    assert_close(gputs.load(out).forecast(3).upper[95], fit.forecast(3).upper[95])
    assert not [*out.rglob("*.partial"), *out.glob("_job/run-*"), *out.glob("_lock*")]


def command(text, capsys):
    """Run a command here, and return its exit status, its output and its errors."""
    with pytest.raises(SystemExit) as ended:
        main(text.split())
    return ended.value.code, *capsys.readouterr()


def in_order(frame):
    """Return a job's table in the order of one process's."""
    return frame.sort_values("unique_id", kind="stable", ignore_index=True)

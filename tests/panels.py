"""A small panel for each kind of model, and every model with the way to simulate it."""

import numpy as np
import pandas as pd
from scipy import signal

import gputs
from gputs._protocol.estimator import intake_of

MODELS = [
    gputs.ARIMA((1, 1, 1), (0, 0, 1, 4), transform="log"),
    gputs.AutoARIMA(4, max_p=1, max_q=0, max_P=0, max_Q=0),
    gputs.ARFIMA(),
    gputs.FGN(),
    gputs.VAR(1, trend="ct"),
    gputs.VAR(max_lags=2),
    gputs.VARMA(0, 1),
    gputs.VARFIMA(),
    gputs.UnobservedComponents("linear"),
    gputs.DynamicFactor(),
    gputs.GARCH(mean="ar"),
    gputs.EGARCH(1, 0, 1, "t"),
]


def takes_systems(model):
    return intake_of(model).systems


def table_for(model, count=3, steps=32, gaps=False):
    """A long frame of positive series, the last of which ends early."""
    rng, k = np.random.default_rng(7), 3 if takes_systems(model) else 1
    shocks = rng.standard_normal((k, count, steps)) + rng.standard_normal((count, steps))
    values = 30 + signal.lfilter([1], [1, -0.3], shocks).reshape(k, -1)
    if gaps:
        values[0, 9] = np.nan
    ids, times = (
        np.repeat([f"{n:03}" for n in range(count)], steps),
        pd.date_range("2001", periods=steps, freq="QS"),
    )
    columns = dict(zip(["y"] if k == 1 else "abc", values, strict=True))
    return pd.DataFrame({"unique_id": ids, "ds": np.tile(times, count), **columns})[:-2]

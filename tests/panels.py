"""A small panel for each kind of model, and every model with the way to simulate it."""

import warnings

import numpy as np
import pandas as pd
from scipy import signal

import gputs
from gputs._protocol.estimator import intake_of, specify
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import checked_method
from gputs._results.fit import fitted_of

MODELS = [
    gputs.ARIMA((1, 1, 1), (0, 0, 1, 4), transform="log"),
    gputs.AutoARIMA(4, max_p=1, max_q=0, max_P=0, max_Q=0),
    gputs.SeasonalNaive(4, drift=True),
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
    gputs.ETS("M", "Ad", "M", 4),
    gputs.AutoETS(1, transform="auto"),
    gputs.Theta(4),
    gputs.Croston("tsb"),
    gputs.Decomposed(gputs.ARIMA((1, 0, 0)), 4, "log1p"),
    gputs.Ensemble([gputs.ARIMA((1, 0, 0)), gputs.Theta(1), gputs.SeasonalNaive(4)], "median"),
    gputs.AutoForecast(4),
    gputs.OLS(2),
    gputs.SUR(),
    gputs.BayesianVAR(2),
    gputs.VECM(1, None, "ci", 4),
    gputs.MarkovSwitching(2, 1),
    gputs.SETAR(2, 1),
    gputs.EWMA(),
    gputs.StochasticVolatility(),
    gputs.DCC(),
    gputs.HAR((1, 3)),
]


def takes_systems(model):
    return intake_of(model).systems


def estimator_for(model, method=None):
    variables = tuple("abc") if takes_systems(model) else ()
    return specify(model, Dimensions(variables), checked_method(model.methods, method))


def takes_gaps(model, method=None):
    return estimator_for(model, method).needs.most_gaps > 0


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


def ragged_table(model, method=None):
    """Three series: one that starts late, a bad one, and one that ends early.

    The first has a gap, if the method takes any.
    """
    table = table_for(model, steps=34, gaps=takes_gaps(model, method))
    table.iloc[40, 2] = np.inf
    return table[4:].reset_index(drop=True)


def fit_at(model, y, params, exog=None):
    """A fit of y that has these parameters, however short y is."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((len(np.atleast_2d(params)), 200, *np.shape(y)[2:]))
    columns = None if exog is None else rng.standard_normal((200, exog.shape[-1]))
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(noise, columns, maxiter=0)
    estimates = fitted_of(fit).estimates
    estimates.params[:] = params
    estimates.status[:] = gputs.Status.OK
    return fit.apply(y, exog)

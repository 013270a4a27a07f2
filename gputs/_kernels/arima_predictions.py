"""The kernels for ARIMA's one-step errors and forecasts."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import arima_examples as examples
from gputs._kernels.arima import ANY_ORDER, MODEL_SCALARS, filter_scratch
from gputs._kernels.arima_models import PROBLEM_INPUTS, by_kind
from gputs._kernels.arma_filters import Chandrasekhar, DiffuseKalman, Orders, expand
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import divide_series, dot, padded

_INPUTS = {
    **PROBLEM_INPUTS,
    "y": series("A T"),
    "params": floats("A P"),
    "differences": floats("G"),
}


def _forecast_variance(response: Array, change: Array, variance: Array) -> Array:
    total = np.zeros_like(response)
    for j in range(len(total)):
        total[j:] += response**2 * variance
        head, before = change[0], variance
        variance = before - head**2 / before
        change = change[1:] - head * response[1:]
        response = np.concatenate(
            [response[:1], response[1:] - head / (before * variance) * change]
        )[:-1]
    return total


def _predict(a: Any, orders: Orders, rows: Array) -> tuple[Array, ...]:
    """Return the errors and the forecasts, each with variances, for these rows, which come last."""
    ar, ma = expand(a.params[rows].T, orders)
    y = a.y[rows].T
    length = a.length[rows]
    d = len(a.differences) - 1
    sums = -a.differences[1:, None]
    recursion = Chandrasekhar(ar, ma)
    errors, spread = np.full((2, *y.shape), np.nan)
    recent = np.zeros((d, len(rows)))
    variance = np.full(len(rows), np.nan)
    state, response, change = np.zeros((3, a.H, len(rows)))
    for t in range(d, len(y)):
        error, own, _ = recursion.step(y[t] - dot(sums, y[t - d : t][::-1]))
        errors[t] = np.where(t < length, error, np.nan)
        spread[t] = np.where(t < length, own, np.nan)
        if (ends := length == t + 1).any():
            recent[:, ends], variance[ends] = y[t + 1 - d : t + 1, ends], recursion.variance[ends]
            state[:, ends] = padded(recursion.state[:, ends], a.H)
            change[:, ends] = padded(recursion.change[:, ends], a.H)
            response[1:, ends] = padded(recursion.gain[:, ends], a.H)[:-1]
    response[:1] = 1
    mean = divide_series(np.concatenate([recent, divide_series(state, ar)]), sums, d)[d:]
    response, change = (divide_series(divide_series(each, ar), sums) for each in (response, change))
    mean = np.where(length > d, mean, np.nan)
    return errors[: a.R], spread[: a.R], mean, _forecast_variance(response, change, variance)


@kernel(
    header="arima/predict.hpp",
    items="A",
    inputs={**_INPUTS, "length": ints("A")},
    scalars=MODEL_SCALARS,
    outputs={
        "errors": series("A R"),
        "spread": series("A R"),
        "mean": series("A H"),
        "variance": series("A H"),
    },
    instances=((ANY_ORDER,), (2,)),
    # The two round differently, so the largest of mixed orders must not decide.
    choose=lambda sizes: (2 if Orders.of(sizes).degree <= 2 and not sizes.C else ANY_ORDER,),
    scratch=lambda sizes, _: filter_scratch(Orders.of(sizes), sizes.G + 1, False, 0, 4 * sizes.H),
    queued=True,
    examples=examples.predict,
)
def arima_predict(**arguments: Any) -> list[Array]:
    a = SimpleNamespace(**arguments)
    results = [np.empty((len(a.y), width)) for width in (a.R, a.R, a.H, a.H)]
    for orders, _, items in by_kind(a):
        rows = a.active[items]
        for result, part in zip(results, _predict(a, orders, rows), strict=True):
            result[rows] = part.T
    return results


@kernel(
    header="arima/predict_gaps.hpp",
    items="A",
    inputs=_INPUTS,
    scalars=MODEL_SCALARS,
    outputs={
        "mean": series("A T"),
        "variance": series("A T"),
        "unresolved": ints("A"),
        "diffuse_logdet": floats("A"),
    },
    scratch=lambda sizes: filter_scratch(Orders.of(sizes), sizes.G - 1, True, 0),
    queued=True,
    examples=examples.predict_gaps,
)
def arima_predict_gaps(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    mean, variance = np.empty((2, *a.y.shape))
    unresolved, logdet = np.empty((2, len(a.y)))
    for orders, _, items in by_kind(a):
        rows = a.active[items]
        recursion = DiffuseKalman(*expand(a.params[rows].T, orders), a.differences)
        for t, y in enumerate(a.y[rows].T):
            predicted = recursion.mean[0], recursion.covariance[0, 0]
            recursion.step(y)
            mean[rows, t], variance[rows, t] = np.where(recursion.undetermined, np.nan, predicted)
        unresolved[rows] = recursion.unresolved
        logdet[rows] = recursion.diffuse_logdet
    return mean, variance, unresolved, logdet

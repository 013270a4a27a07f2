"""The ARIMA kernels: likelihood, scores, predictions and starting values."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import arima_examples as examples
from gputs._kernels.arma_filters import (
    ORDER_SCALARS,
    Chandrasekhar,
    DiffuseKalman,
    Orders,
    expand,
    regression_innovations,
)
from gputs._kernels.declaration import Instance, Sizes, floats, ints, kernel, series
from gputs._kernels.recursions import (
    divide_series,
    dot,
    from_partials,
    padded,
    solve_floored,
    step_up,
    tangent,
    to_partials,
    with_complex_steps,
)
from gputs._kernels.search import OBJECTIVE_OUTPUTS

# The first template parameter is the filter's order where that is a constant, or one of these.
ANY_ORDER, GAPS = 0, -1
# (order, directions of differentiation), cheapest first within each kind.
OBJECTIVE_INSTANCES = (
    *((1, directions) for directions in (1, 2, 3)),
    *((2, directions) for directions in (2, 3, 4, 5)),
    *((ANY_ORDER, directions) for directions in (1, 2, 3, 4, 6)),
    *((GAPS, directions) for directions in (2, 4)),
)
GRADIENT_INSTANCES = ((1, 3), (2, 3), (3, 6), (ANY_ORDER, 3), (ANY_ORDER, 6))
MODEL_SCALARS = {**ORDER_SCALARS, "d": int, "seasonal_d": int}
REGRESSION_SCALARS = {**MODEL_SCALARS, "constant": int, "gaps": int}
SEARCH_INPUTS = {"params": floats("K P"), "owner": ints("K"), "active": ints("A")}
REGRESSION_INPUTS = {
    "y": series("N T"),
    "x": series("N M T"),
    "length": ints("N"),
    "sigma2": floats("N"),
    "differences": floats("G"),
}


def _objective_instance(sizes: Any) -> Instance:
    kinds = (GAPS,) if sizes.gaps else (max(Orders.of(sizes).degree, 1), ANY_ORDER)
    usable = [each for each in OBJECTIVE_INSTANCES if each[0] in kinds]
    return next((each for each in usable if each[1] >= sizes.P), usable[-1])


def filter_scratch(orders: Orders, degree: int, gaps: bool, directions: int, extra: int = 0) -> int:
    """Doubles for a filter, with differencing of this degree and ``extra`` more dual numbers."""
    r = orders.degree + degree + 1
    duals, reals = 12 * r + orders.count + extra, 0
    if gaps:
        duals, reals = duals + r * (r + 1) // 2, r * (degree + 2)
    return duals * (directions + 1) + reals


def _scratch(sizes: Sizes, order: int, directions: int = 1) -> int:
    return filter_scratch(Orders.of(sizes), sizes.G - 1, order == GAPS, directions, sizes.M)


@kernel(
    header="arima/objective.hpp",
    items="A",
    inputs={**REGRESSION_INPUTS, **SEARCH_INPUTS},
    scalars={**REGRESSION_SCALARS, "unconstrained": int},
    outputs=OBJECTIVE_OUTPUTS,
    instances=OBJECTIVE_INSTANCES,
    choose=_objective_instance,
    scratch=_scratch,
    examples=examples.objective,
)
def arima_objective(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    rows, params = a.owner[a.active], a.params[a.active]
    size, a.P = params.shape
    count, squares, logdet = np.zeros((3, size))
    squares_slope, logdet_slope = np.zeros((2, max(a.P, 1), size))
    outer = np.zeros((a.I, a.I, size))
    for error, variance, counted in regression_innovations(
        with_complex_steps(params), a.y[rows], a.x[rows], a.length[rows], a, a.unconstrained
    ):
        counted = np.broadcast_to(counted, error.shape)[0]
        v, weight = error[0].real, np.where(counted, 1 / variance[0].real, 0)
        half_log_slope = tangent(variance) * (weight / 2)
        slope = tangent(error) - v * half_log_slope
        count += counted
        squares += v * v * weight
        logdet += np.log(np.where(counted, variance[0].real, 1))
        squares_slope += slope * (v * weight)
        logdet_slope += half_log_slope
        if a.I:
            outer += (slope * weight)[:, None] * slope

    sigma2 = np.where(a.sigma2[rows] == 0, squares / count, a.sigma2[rows])
    value = (count * np.log(2 * np.pi * sigma2) + logdet + squares / sigma2) / 2
    mean, along = logdet_slope[: a.I] / count, squares_slope[: a.I]
    outer += mean[:, None] * (along + mean * squares) + along[:, None] * mean
    group = np.arange(a.I) // _objective_instance(a)[1]
    information = np.where(group[:, None] == group, (outer / sigma2).T, 0)
    return value, (logdet_slope + squares_slope / sigma2)[: a.P].T, information, squares / count


def _gradient_instance(sizes: Sizes) -> Instance:
    orders = Orders.of(sizes)
    if orders.degree <= 3:
        return GRADIENT_INSTANCES[max(orders.degree - 1, 0)]
    return ANY_ORDER, 3 if orders.count <= 3 else 6


@kernel(
    header="arima/gradient.hpp",
    items="A",
    inputs={**SEARCH_INPUTS, **{name: REGRESSION_INPUTS[name] for name in ("y", "x", "length")}},
    scalars={**ORDER_SCALARS, "constant": int},
    outputs={name: OBJECTIVE_OUTPUTS[name] for name in ("value", "gradient", "variance")},
    instances=GRADIENT_INSTANCES,
    choose=_gradient_instance,
    scratch=lambda sizes, _, directions: (
        filter_scratch(Orders.of(sizes), 2, False, directions + 2, sizes.M) + 4 * (sizes.T + 8)
    ),
    examples=examples.gradient,
)
def arima_gradient(**arguments: Any) -> tuple[Array, ...]:
    searching = {
        "sigma2": np.zeros(len(arguments["y"])),
        "unconstrained": True,
        "gaps": False,
        "I": 0,
    }
    value, gradient, _, variance = arima_objective.twin(**arguments, **searching)
    return value, gradient, variance


@kernel(
    header="arima/scores.hpp",
    items="N",
    inputs={**REGRESSION_INPUTS, "params": floats("N P")},
    scalars=REGRESSION_SCALARS,
    outputs={"scores": series("N Q T")},
    instances=((ANY_ORDER,), (GAPS,)),
    choose=lambda sizes: (GAPS if sizes.gaps else ANY_ORDER,),
    scratch=_scratch,
    examples=examples.scores,
)
def arima_scores(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    scores = np.zeros((a.y.shape[1], a.Q, len(a.y)))
    steps = regression_innovations(with_complex_steps(a.params), a.y, a.x, a.length, a)
    for t, (error, variance, counted) in enumerate(steps):
        ratio = error**2 / (variance * a.sigma2)
        scores[t, :-1] = np.where(counted, -tangent(np.log(variance) + ratio) / 2, 0)[: a.Q - 1]
        scores[t, -1] = np.where(counted, (ratio.real - 1) / (2 * a.sigma2), 0)[0]
    return scores.T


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


@kernel(
    header="arima/predict.hpp",
    items="N",
    inputs={
        "y": series("N T"),
        "length": ints("N"),
        "params": floats("N P"),
        "differences": floats("G"),
    },
    scalars=MODEL_SCALARS,
    outputs={"errors": series("N T"), "mean": floats("N H"), "variance": floats("N H")},
    scratch=lambda sizes: filter_scratch(Orders.of(sizes), sizes.G - 1, False, 0, 4 * sizes.H),
    examples=examples.predict,
)
def arima_predict(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    ar, ma = expand(a.params.T, Orders.of(a))
    y, d, sums = a.y.T, len(a.differences) - 1, -a.differences[1:, None]
    recursion, errors = Chandrasekhar(ar, ma), np.full(y.shape, np.nan)
    recent, variance = np.zeros((d, len(a.y))), np.full(len(a.y), np.nan)
    state, response, change = np.zeros((3, a.H, len(a.y)))
    for t in range(d, len(y)):
        error = recursion.step(y[t] - dot(sums, y[t - d : t][::-1]))[0]
        errors[t] = np.where(t < a.length, error, np.nan)
        if (ends := a.length == t + 1).any():
            recent[:, ends], variance[ends] = y[t + 1 - d : t + 1, ends], recursion.variance[ends]
            state[:, ends] = padded(recursion.state[:, ends], a.H)
            change[:, ends] = padded(recursion.change[:, ends], a.H)
            response[1:, ends] = padded(recursion.gain[:, ends], a.H)[:-1]
    response[:1] = 1
    mean = divide_series(np.concatenate([recent, divide_series(state, ar)]), sums, d)[d:]
    response, change = (divide_series(divide_series(each, ar), sums) for each in (response, change))
    mean = np.where(a.length > d, mean, np.nan)
    return errors.T, mean.T, _forecast_variance(response, change, variance).T


@kernel(
    header="arima/predict_gaps.hpp",
    items="N",
    inputs={"y": series("N T"), "params": floats("N P"), "differences": floats("G")},
    scalars=MODEL_SCALARS,
    outputs={
        "mean": series("N T"),
        "variance": series("N T"),
        "unresolved": ints("N"),
        "diffuse_logdet": floats("N"),
    },
    scratch=lambda sizes: filter_scratch(Orders.of(sizes), sizes.G - 1, True, 0),
    examples=examples.predict_gaps,
)
def arima_predict_gaps(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    recursion = DiffuseKalman(*expand(a.params.T, Orders.of(a)), a.differences)
    mean, variance = np.empty((2, *a.y.shape))
    for t, y in enumerate(a.y.T):
        predicted = recursion.mean[0], recursion.covariance[0, 0]
        recursion.step(y)
        mean[:, t], variance[:, t] = np.where(recursion.undetermined, np.nan, predicted)
    return mean, variance, recursion.unresolved, recursion.diffuse_logdet


@kernel(
    header="arima/start.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N")},
    scalars={**ORDER_SCALARS, "lags": int},
    outputs={"start": floats("N P")},
    scratch=lambda sizes: sizes.T + 3 * sizes.lags + sizes.P * (sizes.P + 1) + 16,
    examples=examples.start,
)
def arma_start(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    y, orders = np.ascontiguousarray(a.y.T), Orders.of(a)
    acov = np.array([dot(y[h:], y[: max(len(y) - h, 0)]) for h in range(a.lags + 1)])
    phi, variance = np.zeros_like(acov[1:]), acov[0]
    for n in range(a.lags):
        residual = acov[n + 1] - dot(phi[:n], acov[n:0:-1])
        phi[n] = np.where(a.length > 2 * n, residual / variance, 0)
        variance = variance - phi[n] * residual
        step_up(phi, n)
    psi = divide_series(padded(variance[None], a.lags + 1), phi)

    # The first term is y(t) itself; the others explain it.
    counts = (a.p, a.q, a.seasonal_p, a.seasonal_q)
    steps = [
        np.arange(1, n + 1) * step
        for n, step in zip(counts, (1, 1, a.period, a.period), strict=True)
    ]
    lag = np.concatenate([[0], *steps])
    shock = np.repeat([False, False, True, False, True], (1, *counts))[:, None]
    gap = lag - lag[:, None]
    ahead = np.where(shock.T, gap, -gap)
    moments = np.select(
        [(shock & shock.T)[..., None], (shock | shock.T)[..., None]],
        [(gap == 0)[..., None] * variance, (ahead >= 0)[..., None] * psi[abs(gap)]],
        acov[abs(gap)],
    )
    normal = moments[1:, 1:] * (1 + np.eye(a.P)[..., None] / a.length)
    start = solve_floored(normal, moments[0, 1:], 1e-8)
    for part in orders.factors[::2]:
        start[part] = np.arctanh(to_partials(start[part], 0.97))
    for part in orders.factors[1::2]:
        start[part] = -from_partials(to_partials(-start[part], 0.97))
    return np.where(np.isfinite(start), start, 0).T

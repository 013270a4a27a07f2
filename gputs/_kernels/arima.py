"""The kernels of ARIMA's likelihood: its value, its searches, its information and its scores."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._kernels import arima_examples as examples
from gputs._kernels import search
from gputs._kernels.arima_gaps import gap_columns
from gputs._kernels.arima_models import PROBLEM_INPUTS, Model, by_model
from gputs._kernels.arma_filters import ORDER_SCALARS, Orders, regression_innovations
from gputs._kernels.arma_roots import at_edge
from gputs._kernels.declaration import Instance, Sizes, floats, ints, kernel, series
from gputs._kernels.recursions import dot, from_partials, tangent, to_partials, with_complex_steps
from gputs._kernels.regression import UNITS_INPUTS, to_working

# A filter's order is a template parameter where it is small, and else one of these.
ANY_ORDER, GAPS, MIXED, FEW_GAPS = 0, -1, -2, -3
# (order, directions of differentiation), cheapest first within each kind.
OBJECTIVE_INSTANCES = (
    *((1, directions) for directions in (2, 3)),
    *((2, directions) for directions in (3, 4, 5)),
    *((ANY_ORDER, directions) for directions in (2, 3, 4, 6)),
    *((GAPS, directions) for directions in (2, 4)),
    (MIXED, 6),
    (FEW_GAPS, 6),
)
# Those for a gradient alone begin with whether it comes from a backward pass, and if so
# whether that has gaps to integrate out.
FORWARD, BACKWARD, BRIDGED = 0, 1, 2
INFORMATION_INSTANCES = (
    (BACKWARD, 2, 3),
    (BACKWARD, 3, 6),
    (BACKWARD, ANY_ORDER, 3),
    (FORWARD, GAPS, 4),
    (BRIDGED, ANY_ORDER, 3),
)
DESCENT_INSTANCES = (
    *INFORMATION_INSTANCES,
    (BACKWARD, 1, 3),
    (BACKWARD, ANY_ORDER, 6),
    (BACKWARD, MIXED, 6),
    (FORWARD, 2, 3),
    (FORWARD, GAPS, 2),
    (BRIDGED, 2, 3),
    (BRIDGED, MIXED, 6),
)
LEAST_STEP = 5e-6
MODEL_SCALARS = {**ORDER_SCALARS, "d": int, "seasonal_d": int}
REGRESSION_SCALARS = {**MODEL_SCALARS, "constant": int, "gaps": int}
REGRESSION_INPUTS = {
    "y": series("N T"),
    "x": series("N M T"),
    "length": ints("N"),
    "differences": floats("G"),
}
# With Z > 0, the series are filled ones, and these are their gaps.
BRIDGED_INPUTS = {**REGRESSION_INPUTS, "missing": ints("N Z")}


def _objective_instance(sizes: Any) -> Instance:
    if sizes.Z:
        return FEW_GAPS, 6
    kinds: tuple[int, ...] = (max(Orders.of(sizes).degree, 1), ANY_ORDER)
    if sizes.gaps or sizes.C:
        kinds = (GAPS if sizes.gaps else MIXED,)
    usable = [each for each in OBJECTIVE_INSTANCES if each[0] in kinds]
    return next((each for each in usable if each[1] >= sizes.P), usable[-1])


def _descent_instance(sizes: Sizes) -> Instance:
    orders = Orders.of(sizes)
    if sizes.gaps:
        return FORWARD, GAPS, 2 if sizes.P <= 2 else 4
    if sizes.C:
        return BRIDGED if sizes.Z else BACKWARD, MIXED, 6
    if sizes.Z:
        return BRIDGED, 2 if orders.degree <= 2 else ANY_ORDER, 3
    if sizes.spare_memory and orders.degree <= 2 and sizes.P <= 3:
        return FORWARD, 2, 3
    if orders.degree <= 3:
        return BACKWARD, max(orders.degree, 1), 6 if orders.degree == 3 else 3
    return BACKWARD, ANY_ORDER, 3 if orders.count <= 3 else 6


def _information_instance(sizes: Sizes) -> Instance:
    degree = Orders.of(sizes).degree
    if sizes.gaps:
        return FORWARD, GAPS, 4
    if sizes.Z:
        return BRIDGED, ANY_ORDER, 3
    if not sizes.C and degree <= 3:
        return (BACKWARD, 3, 6) if degree == 3 else (BACKWARD, 2, 3)
    return BACKWARD, ANY_ORDER, 3


def filter_scratch(orders: Orders, degree: int, gaps: bool, directions: int, extra: int = 0) -> int:
    """Doubles for a filter, with differencing of this degree and ``extra`` more dual numbers."""
    r = orders.degree + degree + 1
    duals, reals = 12 * r + orders.count + extra, 0
    if gaps:
        duals, reals = duals + r * (r + 1) // 2, r * (degree + 2)
    return duals * (directions + 1) + reals


def _forward_scratch(sizes: Sizes, order: int, directions: int) -> int:
    degree = sizes.G - 1 if order == GAPS else 2
    return filter_scratch(Orders.of(sizes), degree, order == GAPS, directions, sizes.M)


def _gradient_scratch(sizes: Sizes, backward: int, order: int, directions: int) -> int:
    if not backward:
        return _forward_scratch(sizes, order, directions)
    tape = (4 if order > 0 else 5) * (sizes.T + 8)
    of_gaps = bridged_scratch(Orders.of(sizes), sizes.T, sizes.Z) * (backward == BRIDGED)
    return _forward_scratch(sizes, order, directions + 2) + tape + of_gaps


def bridged_scratch(orders: Orders, length: int, gaps: int) -> int:
    """Return the doubles that the columns for a few gaps take."""
    return (2 * gaps + 3) * (length + orders.degree + 11)


def _objective_scratch(sizes: Sizes, order: int, directions: int) -> int:
    backward = BRIDGED if order == FEW_GAPS else FORWARD
    return _gradient_scratch(sizes, backward, order, directions) + sizes.P * (sizes.I + 2)


class _Evaluated(NamedTuple):
    value: Array
    gradient: Array
    information: Array
    estimate: Array


def _evaluate_unbridged(
    a: Any,
    model: Model,
    params: Array,
    rows: Array,
    sigma2: Array,
    unconstrained: bool = False,
    informing: bool = False,
) -> _Evaluated:
    """Evaluate one model at parameters (n, size), for these rows of a's data."""
    informed = model.size * informing
    count, squares, logdet = np.zeros((3, len(rows)))
    squares_slope, logdet_slope = np.zeros((2, max(model.size, 1), len(rows)))
    outer = np.zeros((informed, informed, len(rows)))
    stepped = with_complex_steps(params)
    for error, variance, counted in regression_innovations(a, model, stepped, rows, unconstrained):
        counted = np.broadcast_to(counted, error.shape)[0]
        v = error[0].real
        weight = np.where(counted, 1 / variance[0].real, 0)
        half_log_slope = tangent(variance) * (weight / 2)
        slope = tangent(error) - v * half_log_slope
        count += counted
        squares += v * v * weight
        logdet += np.log(np.where(counted, variance[0].real, 1))
        squares_slope += slope * (v * weight)
        logdet_slope += half_log_slope
        if informed:
            outer += (slope * weight)[:, None] * slope

    sigma2 = np.where(sigma2 == 0, squares / count, sigma2)
    value = (count * np.log(2 * np.pi * sigma2) + logdet + squares / sigma2) / 2
    mean = logdet_slope[:informed] / count
    along = squares_slope[:informed]
    outer += mean[:, None] * (along + mean * squares) + along[:, None] * mean
    gradient = (logdet_slope + squares_slope / sigma2)[: model.size]
    return _Evaluated(value, gradient.T, (outer / sigma2).T, squares / count)


def _bridged_terms(
    a: Any, model: Model, stepped: Array, rows: Array, unconstrained: bool
) -> tuple[Array, Array]:
    """Return the squared norm and the log-determinant of gap_adjoint.hpp, with complex steps."""
    count = a.missing.shape[1]
    dummies = gap_columns(a.missing[rows], a.differences, a.length[rows], a.y.shape[1])
    alone = SimpleNamespace(
        y=dummies.swapaxes(0, 1).reshape(count * len(rows), -1),
        x=np.empty((count * len(rows), 0, a.y.shape[1])),
        length=np.tile(a.length[rows], count),
        gaps=False,
    )
    shapes = np.tile(stepped[: model.orders.count], count)
    of_gaps = regression_innovations(
        alone, Model(model.orders, 0, 0), shapes, np.arange(len(alone.y)), unconstrained
    )
    of_series = regression_innovations(a, model, stepped, rows, unconstrained)
    logdet = np.zeros(())
    white = []
    for (errors, _, _), (error, variance, counted) in zip(of_gaps, of_series, strict=True):
        errors = errors.reshape(-1, count, len(rows)).swapaxes(0, 1)
        white.append(np.where(counted, [*errors, error] / np.sqrt(variance), 0))
        logdet = logdet + np.log(np.where(counted, variance, 1))
    columns = np.stack(white, axis=1)
    for j, column in enumerate(columns[:-1]):
        squares = np.where(a.missing[rows, j] >= 0, dot(column, column), 1)
        logdet = logdet + np.log(squares)
        for later in columns[j + 1 :]:
            later -= dot(column, later) / squares * column
    return dot(columns[-1], columns[-1]), logdet


def _evaluate(
    a: Any,
    model: Model,
    params: Array,
    rows: Array,
    sigma2: Array,
    unconstrained: bool = False,
    informing: bool = False,
) -> _Evaluated:
    """Evaluate it with any filled gaps integrated out. The information takes them as observed."""
    arguments = a, model, params, rows, sigma2, unconstrained, informing
    if not a.missing.shape[1]:
        return _evaluate_unbridged(*arguments)
    information = np.zeros((len(rows), 0, 0))
    if informing:
        information = _evaluate_unbridged(*arguments).information
    squares, logdet = _bridged_terms(a, model, with_complex_steps(params), rows, unconstrained)
    count = a.length[rows] - (a.missing[rows] >= 0).sum(axis=1)
    estimate = squares[0].real / count
    sigma2 = np.where(sigma2 == 0, estimate, sigma2)
    value = (count * np.log(2 * np.pi * sigma2) + logdet + squares / sigma2) / 2
    return _Evaluated(value[0].real, tangent(value)[: model.size].T, information, estimate)


@kernel(
    header="arima/objective.hpp",
    items="A",
    inputs={
        **BRIDGED_INPUTS,
        **PROBLEM_INPUTS,
        "sigma2": floats("V"),
        "params": floats("K P"),
        "owner": ints("K"),
    },
    scalars={**REGRESSION_SCALARS, "unconstrained": int},
    outputs=search.OBJECTIVE_OUTPUTS,
    instances=OBJECTIVE_INSTANCES,
    choose=_objective_instance,
    scratch=_objective_scratch,
    queued=True,
    examples=examples.objective,
)
def arima_objective(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    a.P = a.params.shape[1]
    a.C = len(a.kinds)
    a.Z = a.missing.shape[1]
    value, variance = np.empty((2, len(a.active)))
    gradient = np.zeros((len(a.active), a.P))
    information = np.zeros((len(a.active), a.I, a.I))
    for model, items in by_model(a):
        rows = a.owner[a.active[items]]
        params = a.params[a.active[items], : model.size]
        sigma2 = a.sigma2[rows] if len(a.sigma2) else np.zeros(len(rows))
        found = _evaluate(a, model, params, rows, sigma2, a.unconstrained, a.I > 0)
        value[items] = found.value
        variance[items] = found.estimate
        gradient[items, : model.size] = found.gradient
        information[items, : model.size, : model.size] = found.information
    group = np.arange(a.I) // _objective_instance(a)[1]
    return value, gradient, np.where(group[:, None] == group, information, 0), variance


@kernel(
    header="arima/descend.hpp",
    items="K",
    inputs={**BRIDGED_INPUTS, **search.DESCENT_INPUTS, "kinds": ints("C")},
    updates=search.DESCENT_UPDATES,
    # A backward pass keeps a few numbers a step, which a GPU can do without for a few parameters.
    scalars={**REGRESSION_SCALARS, **search.DESCENT_SCALARS, "spare_memory": int},
    outputs={},
    instances=DESCENT_INSTANCES,
    choose=_descent_instance,
    scratch=lambda sizes, *instance: (
        _gradient_scratch(sizes, *instance) + search.search_scratch(sizes.P)
    ),
    queued=True,
    examples=examples.descent,
)
def arima_descend(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)
    searching = {"params": a.trial, "sigma2": np.zeros(0), "unconstrained": True, "I": 0}

    def evaluate(active: Array) -> tuple[Array, Array, Array]:
        value, gradient, _, variance = arima_objective.twin(**arguments, **searching, active=active)
        return value, gradient, variance

    return search.descend(a, evaluate)


def _probes(shape: Array, orders: Orders) -> tuple[Array, Array]:
    """Return the directions (n, S, S) along which to difference the gradient, and their steps."""
    directions = np.tile(np.eye(orders.count), (len(shape), 1, 1))
    steps = np.empty(shape.shape)
    magnification = np.ones(len(shape))
    for part, sign in zip(orders.factors, (1, -1, 1, -1), strict=True):
        partials = to_partials(sign * shape[:, part].T)
        for k in range(len(partials)):
            at = part.start + k
            directions[:, at, part.start : at] = -from_partials(partials[:k])[::-1].T
            steps[:, at] = np.sqrt((1 - partials[k:] ** 2).prod(axis=0))
        if sign > 0:
            magnification /= (1 - partials**2).prod(axis=0)
    return directions, steps * (LEAST_STEP * np.cbrt(magnification))[:, None]


def _working_information(
    a: Any, model: Model, centre: Array, rows: Array, sigma2: Array, held: Array
) -> Array:
    """Return (n, size + 1, size + 1) about the working parameters, and then sigma2."""
    shapes = model.orders.count
    by_estimate = -a.nobs[rows] / (2 * sigma2**2)

    def slopes(point: Array) -> Array:
        found = _evaluate(a, model, point, rows, sigma2)
        return np.column_stack([found.gradient, by_estimate * found.estimate])

    base = slopes(centre)
    directions, steps = _probes(centre[:, :shapes], model.orders)
    matrix = np.zeros((len(rows), model.size + 1, model.size + 1))
    for j in range(shapes):
        shift = np.zeros(centre.shape)
        shift[:, :shapes] = np.where(held[:, j], 0, steps[:, j])[:, None] * directions[:, j]
        along = (slopes(centre + shift) - slopes(centre - shift)) / (2 * steps[:, j, None])
        earlier = (directions[:, j, :j, None] * matrix[:, :j]).sum(axis=1)
        matrix[:, j] = np.where(held[:, j, None], 0, along - earlier)
    for j in range(shapes, model.size):
        sigma = np.sqrt(sigma2)[:, None]
        matrix[:, j] = (slopes(centre + sigma * np.eye(model.size)[j]) - base) / sigma
        matrix[:, j, :shapes] = matrix[:, :shapes, j]
        matrix[:, j, -1] = -base[:, j] / sigma2
    matrix[:, -1, :-1] = matrix[:, :-1, -1]
    matrix[:, -1, -1] = by_estimate - 2 * base[:, -1] / sigma2
    return matrix


@kernel(
    header="arima/information.hpp",
    items="A",
    inputs={
        **BRIDGED_INPUTS,
        **PROBLEM_INPUTS,
        **UNITS_INPUTS,
        "nobs": ints("N"),
        "params": floats("A P"),
        "owner": ints("A"),
    },
    scalars=REGRESSION_SCALARS,
    outputs={"information": floats("A P P"), "held": ints("A P")},
    instances=INFORMATION_INSTANCES,
    choose=_information_instance,
    scratch=lambda sizes, *instance: (
        _gradient_scratch(sizes, *instance) + sizes.P * (2 * sizes.P + 8) + 2 * (sizes.p + 1) ** 2
    ),
    queued=True,
    tolerance=1e-6,
    examples=examples.information,
)
def arima_information(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    held = np.ones(a.params.shape, bool)
    information = np.zeros((*held.shape, held.shape[1]))
    for model, items in by_model(a):
        problems = a.active[items]
        rows = a.owner[problems]
        size = model.size
        shapes = model.orders.count
        count = size - shapes
        coefficients, shape, sigma2 = np.split(
            a.params[problems, : size + 1], [count, size], axis=1
        )
        scale = a.scale[rows]
        basis = a.basis[rows, :count, :count]
        centre = np.column_stack([shape, to_working(coefficients, a.origin[rows, :count], basis)])
        sigma2 = np.where(sigma2 > 0, sigma2, np.nan)[:, 0] / scale / scale
        held[problems, : size + 1] = False
        held[problems, count:size] = on_edge = at_edge(shape, model.orders)
        working = _working_information(a, model, centre, rows, sigma2, on_edge)
        # The derivatives of the working parameters by the public ones.
        jacobian = np.zeros(working.shape)
        jacobian[:, :shapes, count:size] = np.eye(shapes)
        jacobian[:, shapes:size, :count] = basis
        jacobian[:, -1, -1] = 1 / scale**2
        information[problems, : size + 1, : size + 1] = jacobian.mT @ working @ jacobian
    return np.where(held[:, :, None] | held[:, None], 0, information), held


@kernel(
    header="arima/scores.hpp",
    items="N",
    inputs={**REGRESSION_INPUTS, "sigma2": floats("N"), "params": floats("N P")},
    scalars=REGRESSION_SCALARS,
    outputs={"scores": series("N Q T")},
    instances=((ANY_ORDER,), (GAPS,)),
    choose=lambda sizes: (GAPS if sizes.gaps else ANY_ORDER,),
    scratch=lambda sizes, order: _forward_scratch(sizes, order, 1),
    examples=examples.scores,
)
def arima_scores(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    scores = np.zeros((a.y.shape[1], a.Q, len(a.y)))
    model = Model(Orders.of(a), a.constant, a.x.shape[1])
    steps = regression_innovations(a, model, with_complex_steps(a.params), np.arange(len(a.y)))
    for t, (error, variance, counted) in enumerate(steps):
        ratio = error**2 / (variance * a.sigma2)
        scores[t, :-1] = np.where(counted, -tangent(np.log(variance) + ratio) / 2, 0)[: a.Q - 1]
        scores[t, -1] = np.where(counted, (ratio.real - 1) / (2 * a.sigma2), 0)[0]
    return scores.T

"""The kernels that come before a volatility model's search; kernels/garch/ has the formulas."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, inside
from gputs._kernels.declaration import floats, ints, kernel
from gputs._kernels.garch_examples import COUNT, Case, examples
from gputs._kernels.garch_recursions import DATA, STANDARDIZED, UNITS, Returns
from gputs._kernels.garch_shape import SHAPE_SCALARS, Shape, Units
from gputs._kernels.recursions import dot
from gputs._status import Status

LEAST_INDEPENDENT_PART = 1e-8
FIRST_NU = 8
MOMENT_SCALARS = dict.fromkeys(("constant", "lags", "gaps"), int)


def _moments_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    y = case["y"].copy()
    y[0] = 3
    x = case["x"].copy()
    x[1, 5:15] = np.nan
    return {"y": y, "x": x, "V": 1 + shape.regressors}


@kernel(
    header="garch/moments.hpp",
    items="N",
    inputs=DATA,
    scalars=MOMENT_SCALARS,
    outputs={**UNITS, "nobs": ints("N"), "extreme": floats("N"), "status": ints("N")},
    scratch=lambda sizes: 0,
    examples=examples(DATA, _moments_example, MOMENT_SCALARS),
)
def garch_moments(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    values = np.dstack([a.y, a.x]).swapaxes(0, 1)
    present = (inside(a.length, len(values)) & ~np.isnan(a.y)).T[..., None] & ~np.isnan(values)
    count = present.sum(axis=0)
    first = np.take_along_axis(values, present.argmax(axis=0)[None], axis=0)[0]
    mean = first + dot(np.where(present, values - first, 0), 1) / count
    peak = np.where(present, abs(values), 0).max(axis=0)
    unit = np.where(peak > 1e-300, peak, 1)
    deviation = np.where(present, (values - mean) / unit, 0)
    variance = dot(deviation, deviation) / count
    centre = mean if a.constant else np.zeros_like(mean)
    size = np.sqrt(variance + ((mean - centre) / unit) ** 2) * unit
    scale = np.where(size <= 1e-300, unit, size)
    extreme = np.where(present, abs(values - centre), 0).max(axis=0) / scale

    shape = Shape(0, 0, 0, False, False, a.constant, a.lags, regressors=a.x.shape[2])
    returns = Returns.of(shape, a.y, a.x, a.length)
    used = ~np.isnan(returns.y)
    flat = np.sqrt(variance) * unit <= 4 * np.finfo(float).eps * peak
    broken = ~np.isfinite(scale[:, 0] ** 2) | (scale[:, 0] ** 2 == 0)
    broken |= ~np.isfinite(scale).all(axis=1) | (used & np.isnan(returns.design)).any(axis=(0, 1))
    status = np.select([flat[:, 0], broken], [Status.CONSTANT, Status.NOT_FINITE], Status.OK)
    return centre, scale, used.sum(axis=0), extreme[:, 0], status


def _least_squares(returns: Returns) -> tuple[Array, Array]:
    """Return the mean's coefficients, and where they are undetermined or leave no error."""
    columns = np.where(np.isnan(returns.y), 0, [*returns.design, returns.y])
    size = len(returns.design)
    triangle = np.zeros((size + 1, size + 1, columns.shape[2]))
    for i, basis in enumerate(columns):
        triangle[i, i] = dot(basis, basis)
        for j in range(i + 1, size + 1):
            triangle[i, j] = dot(basis, columns[j]) / triangle[i, i]
            columns[j] -= triangle[i, j] * basis
    coefficients = triangle[:size, size].copy()
    for i in reversed(range(size)):
        coefficients[i] -= dot(triangle[i, i + 1 : size], coefficients[i + 1 :])
    is_independent = np.sqrt(triangle.diagonal()) > LEAST_INDEPENDENT_PART
    return coefficients.T, ~all_along(is_independent, axis=1)


def _spread_weights(shape: Shape, news: float, memory: float, first: float, last: float) -> Array:
    """Return parameters (P,) of unit variance, from the total weights of news and the past."""

    def shares(count: int) -> Array:
        lag = np.arange(count)
        return (1 - first - last) / max(count, 1) + first * (lag == 0) + last * (lag == count - 1)

    if not shape.q:
        news += memory / 4
        memory = 0
    params = np.zeros(shape.size)
    params[shape.omega] = 0 if shape.exponential else 1 - news - memory
    params[shape.omega + 1 :][: shape.p or shape.o] = (
        news * shares(shape.p or shape.o) * (1 if shape.p else 2)
    )
    params[shape.betas] = (memory + news if shape.exponential else memory) * shares(shape.q)
    if shape.student:
        params[-1] = FIRST_NU
    return params


def _starts_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    start = case["params"].copy()
    start[::2, -1] = np.nan
    nobs = case["nobs"].copy()
    nobs[1] = 2
    own = {"start": start[: COUNT * case["gaps"]], "weights": rng.uniform(0.1, 0.4, (3, 4))}
    return own | {"nobs": nobs, "J": 2}


def _starts_scratch(sizes: Any) -> int:
    shape = Shape.of(sizes)
    columns = shape.omega + 1 if shape.columns else 0
    return 5 * shape.size + columns * (sizes.T + columns)


@kernel(
    header="garch/starts.hpp",
    items="N",
    inputs={**STANDARDIZED, "status": ints("N"), "weights": floats("S B"), "start": floats("G P")},
    scalars=SHAPE_SCALARS,
    outputs={
        "first": floats("N P"),
        "rivals": floats("N J P"),
        "given": ints("N"),
        "verdict": ints("N"),
    },
    scratch=_starts_scratch,
    examples=examples([*STANDARDIZED, "status"], _starts_example),
)
def garch_starts(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    shape = Shape.of(a)
    count = len(a.y)
    params = np.tile([_spread_weights(shape, *each) for each in a.weights], (count, 1, 1))
    singular = np.zeros(count, bool)
    if shape.columns:
        coefficients, singular = _least_squares(Returns.standardized(a))
        params[..., : shape.slopes.stop] = coefficients[:, None]
    points = shape.to_search(params)
    verdict = np.select(
        [a.status != Status.OK, a.nobs <= shape.size, singular],
        [a.status, Status.TOO_SHORT, Status.SINGULAR],
        Status.OK,
    )
    given = np.zeros(count, bool)
    if len(a.start):
        proposed = shape.to_search(Units(a).to_standard(a.start))
        given = all_along(np.isfinite(proposed), axis=1)
        points[given, 0] = proposed[given]
    points[verdict != Status.OK, 0] = np.nan
    return points[:, 0], points[:, 1:], given.astype(np.int64), verdict

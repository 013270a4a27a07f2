"""The kernels that fit a components model; kernels/components/ has the formulas."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, any_along, inside
from gputs._kernels import components_likelihood as likelihood
from gputs._kernels.arma_filters import SEARCH_VARIANCE_LIMIT
from gputs._kernels.components_layout import LAYOUT_SCALARS
from gputs._kernels.components_likelihood import (
    DATA_INPUTS,
    LIKELIHOOD_INPUTS,
    UNITS_INPUTS,
    likelihood_scratch,
    parts,
)
from gputs._kernels.declaration import floats, ints, kernel
from gputs._kernels.recursions import dot, tangent, to_partials, with_complex_steps
from gputs._kernels.search import (
    DESCENT_INPUTS,
    DESCENT_SCALARS,
    DESCENT_UPDATES,
    Field,
    Outcome,
    StateParts,
    descend,
    example_searches,
    search_scratch,
)
from gputs._status import Status, first_status, has_params

LARGEST_PARTIAL = 0.9999
LEAST_INFORMATION = 0.3
MOST_MAGNIFICATION = 1e13


def _only(case: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: case[name] for name in names}


def _example_statuses() -> Array:
    return np.array([0, 0, 2, 0, 5, 0, 2, 0, 0])


def _units_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        _only(case, *DATA_INPUTS, "scale")
        | {
            "nobs": rng.integers(6, 11, 9),
            "status_of_data": _example_statuses(),
            "drift": np.arange(9.0) - 2,
            "detectable": rng.uniform(0.5, 4, (case["least"].shape[1], 2)),
            "lost": 2,
            "P": case["unit"].shape[1],
        }
        for case in likelihood.examples(rng)
    ]


@kernel(
    header="components/units.hpp",
    items="N",
    inputs=DATA_INPUTS
    | {
        "nobs": ints("N"),
        "scale": floats("N"),
        "status_of_data": ints("N"),
        "drift": floats("N"),
        "detectable": floats("C Z"),
    },
    scalars={"lost": int},
    outputs={
        "unit": floats("N P"),
        "least": floats("N C"),
        "observed": ints("N"),
        "offset": floats("N"),
        "status": ints("N"),
    },
    scratch=lambda sizes: 0,
    examples=_units_examples,
)
def components_units(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    factors, powers = a.detectable.T
    observed = a.nobs + a.lost
    least = factors / np.maximum(observed, 10.0)[:, None] ** powers
    moved = likelihood.regressors_moved(a.y, a.x, a.length).swapaxes(0, 1)
    size = np.sqrt(dot(moved, moved) / a.length[:, None])
    unit = np.ones((len(a.y), a.P))
    unit[:, : len(factors)] = a.scale[:, None] ** 2
    unit[:, a.P - size.shape[1] :] = a.scale[:, None] / np.where(size == 0, 1, size)
    peak = np.fmax.reduce(np.where(inside(a.length, a.y.shape[1]), abs(a.y), 0), axis=1)
    drifts = (a.status_of_data == Status.CONSTANT) & (abs(a.drift) > 1e-13 * peak)
    offset = -a.nobs * np.log(a.scale)
    return unit, least, observed, offset, np.where(drifts, Status.OK, a.status_of_data)


def _magnification(coordinates: Array) -> Array:
    """Return an autoregression's variance over its shock's, from the search's coordinates."""
    return (np.cosh(coordinates) ** 2).prod(axis=1)


def _starts_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for case, given in zip(likelihood.examples(rng), (9, 9, 0, 9), strict=True):
        start = likelihood.example_params(rng, case)
        start[3, -1] = np.nan
        start[5, 0] = -5
        start[7, -5:] = 8
        own = {"own": rng.random((3, start.shape[1])), "start": start[:given], "J": 2}
        cases.append(_only(case, *UNITS_INPUTS, "order") | own | {"status": _example_statuses()})
    return cases


@kernel(
    header="components/starts.hpp",
    items="N",
    inputs=UNITS_INPUTS | {"status": ints("N"), "own": floats("O P"), "start": floats("S P")},
    scalars={"order": int},
    outputs={"first": floats("N P"), "rivals": floats("N J P"), "trusted": ints("N")},
    scratch=lambda sizes: sizes.P,
    examples=_starts_examples,
)
def components_starts(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    variances, ar, _ = parts(a)
    points = np.tile(a.own, (len(a.unit), 1, 1))
    points[:, :, variances] = np.log1p(a.own[:, variances] / a.least[:, None])
    given = np.zeros(len(points), bool)
    if len(a.start):
        proposed = likelihood.public_to_working(a, a.start)
        proposed[:, variances] = np.log1p(proposed[:, variances] / a.least)
        proposed[:, ar] = np.arctanh(to_partials(proposed[:, ar].T, LARGEST_PARTIAL)).T
        given = all_along(np.isfinite(proposed), axis=1)
        given &= _magnification(proposed[:, ar]) < SEARCH_VARIANCE_LIMIT
        points[given, 0] = proposed[given]
    points[a.status != Status.OK, 0] = np.nan
    return points[:, 0], points[:, 1:], given.astype(np.int64)


def _evaluate(a: SimpleNamespace, points: Array, rows: Array) -> tuple[Array, Array, Array]:
    """Return the objective, its gradient and the log-likelihood at points of these series."""
    variances, ar, _ = parts(a)
    working = likelihood.point_to_working(a, points, rows)
    loglike, gradient = likelihood.slopes(a, working, rows)
    gradient[:, variances] *= working[:, variances] + a.least[rows]
    if a.order:
        by_point = tangent(likelihood.coefficients_of(with_complex_steps(points[:, ar])))
        gradient[:, ar] = dot(by_point, gradient[:, ar].T[:, None]).T
    is_accurate = _magnification(points[:, ar]) < MOST_MAGNIFICATION
    return np.where(is_accurate, -loglike, np.nan), -gradient, loglike


def _rough_information(a: SimpleNamespace, working: Array, rows: Array) -> Array:
    variances, ar, regressors = parts(a)
    count = a.observed[rows, None, None]
    frequencies, widths = a.bands
    whole = dot(working[:, variances].T[..., None], a.spectra[:, None])
    slopes = (working[:, variances] + a.least[rows])[..., None] * a.spectra / whole[:, None]
    weighted = slopes * np.where(count * frequencies > 2, count * widths / 2, 0)
    basis = a.basis[rows] * a.unit[rows, None, regressors]
    information = np.tile(LEAST_INFORMATION * np.eye(working.shape[1]), (len(rows), 1, 1))
    information[:, variances, variances] += weighted @ slopes.mT
    information[:, ar, ar] *= count
    information[:, regressors, regressors] = count * basis.mT @ basis
    return information


def _objective_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        case
        | {
            "points": likelihood.example_params(rng, case),
            "owner": rng.integers(0, 9, 9),
            "active": rng.permutation(9)[2:],
            "observed": rng.integers(8, 13, 9),
            "spectra": rng.random((case["least"].shape[1], 6)),
            "bands": rng.uniform(0, 0.6, (2, 6)),
            "basis": rng.standard_normal((9, *[case["x"].shape[2]] * 2)),
        }
        for case in likelihood.examples(rng)
    ]


@kernel(
    header="components/objective.hpp",
    items="A",
    inputs=LIKELIHOOD_INPUTS
    | {
        "points": floats("K P"),
        "owner": ints("K"),
        "active": ints("A"),
        "observed": ints("N"),
        "spectra": floats("C F"),
        "bands": floats("Y F"),
        "basis": floats("N X X"),
    },
    scalars=LAYOUT_SCALARS,
    outputs={
        "value": floats("A"),
        "gradient": floats("A P"),
        "information": floats("A P P"),
        "loglike": floats("A"),
    },
    instances=likelihood.INSTANCES,
    choose=likelihood.instance_of,
    scratch=lambda sizes, is_trend: likelihood_scratch(sizes, is_trend) + sizes.P**2,
    examples=_objective_examples,
)
def components_objective(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    points = a.points[a.active]
    rows = a.owner[a.active]
    value, gradient, loglike = _evaluate(a, points, rows)
    information = _rough_information(a, likelihood.point_to_working(a, points, rows), rows)
    return value, gradient, information, loglike


def _descent_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        case
        | example_searches(rng, abs(likelihood.example_params(rng, case)) + 0.3)
        | {"owner": rng.integers(0, 9, 9)}
        for case in likelihood.examples(rng)
    ]


@kernel(
    header="components/descent.hpp",
    items="K",
    inputs=LIKELIHOOD_INPUTS | DESCENT_INPUTS,
    updates=DESCENT_UPDATES,
    scalars=DESCENT_SCALARS | LAYOUT_SCALARS,
    outputs={},
    instances=likelihood.INSTANCES,
    choose=likelihood.instance_of,
    scratch=lambda sizes, is_trend: likelihood_scratch(sizes, is_trend) + search_scratch(sizes.P),
    queued=True,
    examples=_descent_examples,
)
def components_descent(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)
    return descend(a, lambda active: _evaluate(a, a.trial[active], a.owner[active]))


def _finish_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for case in likelihood.examples(rng):
        points = likelihood.example_params(rng, case)
        points[7, -3:] = 4.5
        state = example_searches(rng, points)["state"]
        state[3, Field.VALUE] = np.inf
        state[5, Field.OUTCOME] = Outcome.EXHAUSTED
        own = {"state": state, "offset": rng.random(9), "status_before": _example_statuses()}
        cases.append(_only(case, *UNITS_INPUTS, "order") | own)
    return cases


@kernel(
    header="components/finish.hpp",
    items="N",
    inputs=UNITS_INPUTS
    | {"state": floats("N W"), "offset": floats("N"), "status_before": ints("N")},
    scalars={"order": int},
    outputs={
        "params": floats("N P"),
        "loglike": floats("N"),
        "status": ints("N"),
        "iterations": ints("N"),
    },
    scratch=lambda sizes: 4 * sizes.P,
    examples=_finish_examples,
)
def components_finish(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    variances, _, regressors = parts(a)
    search = StateParts.of(a.state, a.unit.shape[1])
    searched = a.status_before == Status.OK
    working = likelihood.point_to_working(a, search.point.T, slice(None))
    params = np.where(searched[:, None], working * a.unit, 0)
    params[:, regressors] += a.origin
    loglike = a.offset - search.fields[Field.VALUE]
    finite = np.isfinite(loglike) & np.isfinite(params).all(axis=1)
    after_search = first_status(
        (~finite | ~(params[:, variances] > 0).any(axis=1), Status.NOT_FINITE),
        (search.fields[Field.OUTCOME] == Outcome.EXHAUSTED, Status.MAX_ITER),
        (any_along(likelihood.held_of(a, working), axis=1), Status.BOUNDARY),
    )
    status = np.where(searched, after_search, a.status_before)
    kept = has_params(status)
    return (
        np.where(kept[:, None], params, np.nan),
        np.where(kept & searched, loglike, np.nan),
        status,
        np.where(searched, search.fields[Field.EVALUATIONS] - 1, 0).astype(np.int64),
    )

"""The kernels of a volatility model's search; kernels/garch/ has the formulas."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.garch_examples import COUNT, Case, ended_searches, examples
from gputs._kernels.garch_recursions import (
    STANDARDIZED,
    UNITS,
    Pass,
    Returns,
    minus_log_density,
    pass_scratch,
)
from gputs._kernels.garch_shape import FORMS, MOST_NU, SHAPE_SCALARS, Shape, Units, choose_form
from gputs._kernels.recursions import dot, with_complex_steps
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
from gputs._status import Status, has_params

CLEAR_GAIN, DOMINANT = 25.0, 0.05


def _pass_at(a: Any, points: Array, rows: Array) -> Pass:
    """Return a pass whose derivatives are by the search's coordinates."""
    params = Shape.of(a).from_search(with_complex_steps(points).T).T
    return Pass(Returns.standardized(a, rows), params)


def _objective_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    return {
        "points": shape.to_search(case["params"]),
        "owner": rng.integers(0, COUNT, COUNT),
        "active": rng.permutation(COUNT)[2:],
    }


@kernel(
    header="garch/objective.hpp",
    items="A",
    inputs={**STANDARDIZED, "points": floats("K P"), "owner": ints("K"), "active": ints("A")},
    scalars=SHAPE_SCALARS,
    outputs={"value": floats("A"), "gradient": floats("A P"), "information": floats("A P P")},
    instances=FORMS,
    choose=choose_form,
    scratch=lambda sizes, _: pass_scratch(sizes, vectors=3, matrices=3),
    examples=examples(STANDARDIZED, _objective_example),
)
def garch_objective(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    found = _pass_at(a, a.points[a.active], a.owner[a.active])
    return found.value, found.gradient, found.information()


def _descent_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    searches = example_searches(rng, shape.to_search(case["params"]), curvature=3000)
    return searches | {"owner": rng.integers(0, COUNT, COUNT)}


@kernel(
    header="garch/descent.hpp",
    items="K",
    inputs={**STANDARDIZED, **DESCENT_INPUTS},
    updates=DESCENT_UPDATES,
    scalars={**SHAPE_SCALARS, **DESCENT_SCALARS},
    outputs={},
    instances=FORMS,
    choose=choose_form,
    scratch=lambda sizes, _: search_scratch(sizes.P) + pass_scratch(sizes, vectors=1),
    queued=True,
    examples=examples(STANDARDIZED, _descent_example),
)
def garch_descent(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)

    def evaluate(active: Array) -> tuple[Array, Array, Array]:
        found = _pass_at(a, a.trial[active], a.owner[active])
        return found.value, found.gradient, found.value

    return descend(a, evaluate)


def _doubts_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    own = {"extreme": rng.uniform(0.5, 1.2, COUNT), "given": (np.arange(COUNT) % 4 == 3) * 1}
    return own | ended_searches(rng, shape, case)


@kernel(
    header="garch/doubts.hpp",
    items="N",
    inputs={
        **STANDARDIZED,
        "state": floats("N W"),
        "given": ints("N"),
        "verdict": ints("N"),
    },
    scalars=SHAPE_SCALARS,
    outputs={"keys": ints("N")},
    scratch=lambda sizes: 4 * Shape.of(sizes).columns,
    examples=examples([*STANDARDIZED, "verdict"], _doubts_example),
)
def garch_doubts(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    shape = Shape.of(a)
    ended = StateParts.of(a.state, shape.size)
    value = ended.fields[Field.VALUE]
    steady = a.nobs * (1 + np.log(2 * np.pi)) / 2
    if shape.student:
        errors = Returns.standardized(a).errors(ended.point[:, None])[:, 0]
        errors -= dot(ended.point[shape.kappa], 1)
        steady = dot(minus_log_density(errors, 1, 1 / ended.point[-1]), 1)
    doubtful = ~(steady - value > CLEAR_GAIN) | (a.extreme**2 > DOMINANT * a.nobs)
    doubtful |= ended.point[shape.omega] <= ended.lower[shape.omega]
    doubtful |= ended.fields[Field.OUTCOME] != Outcome.CONVERGED
    doubtful |= shape.reach > 1
    doubtful = doubtful & (a.given == 0) | ~np.isfinite(value)
    return np.where(doubtful & (a.verdict == Status.OK), 0, -1)


@kernel(
    header="garch/estimates.hpp",
    items="N",
    inputs={
        "y": series("N T"),
        **UNITS,
        "nobs": ints("N"),
        "state": floats("N W"),
        "verdict": ints("N"),
    },
    scalars=SHAPE_SCALARS,
    outputs={
        "params": floats("N P"),
        "loglike": floats("N"),
        "status": ints("N"),
        "iterations": ints("N"),
        "drift": floats("N"),
    },
    scratch=lambda sizes: 2 * sizes.P,
    examples=examples(
        ["y", *UNITS, "nobs", "verdict"],
        lambda rng, shape, case: ended_searches(rng, shape, case) | {"P": shape.size},
    ),
)
def garch_estimates(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    shape = Shape.of(a)
    units = Units(a)
    ended = StateParts.of(a.state, shape.size)
    standard = shape.from_search(ended.point.T)
    value = ended.fields[Field.VALUE]
    was_searched = a.verdict == Status.OK
    status = np.select(
        [
            ~was_searched,
            ~np.isfinite(value),
            ended.fields[Field.OUTCOME] == Outcome.EXHAUSTED,
            shape.at_edge(standard).any(axis=1),
        ],
        [a.verdict, Status.NOT_FINITE, Status.MAX_ITER, Status.BOUNDARY],
        Status.OK,
    )
    params = units.to_public(standard)
    params[~has_params(status)] = np.nan
    flat = status == Status.CONSTANT
    params[flat] = 0
    params[flat, : shape.constant] = a.y[flat, :1]
    params[flat, shape.betas.stop :] = MOST_NU
    loglike = np.where(was_searched & np.isfinite(value), units.loglike(value, a.nobs), np.nan)
    iterations = np.where(was_searched, ended.fields[Field.EVALUATIONS] - 1, 0).astype(np.int64)
    drift = np.where(flat & (not shape.constant), a.y[:, 0], 0)
    return params, loglike, status, iterations, drift

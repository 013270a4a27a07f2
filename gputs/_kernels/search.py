"""The optimiser's kernels; kernels/search/ describes the method and the state of a search."""

import dataclasses
import enum
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel
from gputs._kernels.recursions import dot, solve_floored

# What a kernel that serves as an objective returns; I is P for fresh problems, else 0.
OBJECTIVE_OUTPUTS = {
    "value": floats("A"),
    "gradient": floats("A P"),
    "information": floats("A I I"),
    "variance": floats("A"),
}
# What a kernel that only evaluates an objective takes beside its data, and returns.
POINT_INPUTS = {"points": floats("K P"), "owner": ints("K")}
POINT_OUTPUTS = {"value": floats("K"), "gradient": floats("K P"), "extra": floats("K")}
# What a kernel that runs searches to their ends takes, beside its data. Its items are K.
DESCENT_INPUTS = {"owner": ints("K")}
DESCENT_UPDATES = {"state": floats("K W"), "trial": floats("K P")}
DESCENT_SCALARS = {"maxiter": int, "tol": float, "until": int}

ARMIJO, DAMPING, LEAST_SCALING, TRUST_RADIUS = 1e-4, 0.2, 0.8, 0.3


class Outcome(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    EXHAUSTED = 2
    INFEASIBLE = 3  # The objective is not finite at the start.


class Field(enum.IntEnum):
    """The first columns of a search's state."""

    VALUE = 0
    EXTRA = 1
    PROMISED = 2
    EVALUATIONS = 3
    OUTCOME = 4
    START_VALUE = 5
    SIZE = 6
    KIND = 7


FIELDS = len(Field)


def state_width(size: int) -> int:
    return FIELDS + size * (size + 4)


def search_scratch(size: int) -> int:
    """Return the doubles that a search takes in a kernel, beside those of its objective."""
    return state_width(size) + size * (size + 6)


@dataclasses.dataclass(frozen=True)
class StateParts:
    """Views of the states (K, W) of searches that have one size, with K last."""

    fields: Array
    point: Array
    gradient: Array
    lower: Array
    upper: Array
    curvature: Array

    @classmethod
    def of(cls, state: Array, size: int) -> "StateParts":
        *vectors, matrix = np.split(state.T[: state_width(size)], FIELDS + size * np.arange(5))
        return cls(*vectors, matrix.reshape(size, size, len(state)))  # type: ignore[call-arg]


def is_open(state: Array, tol: float) -> Array:
    """Return a mask of the searches that have not ended, at this tolerance."""
    outcome = state[:, Field.OUTCOME]
    unfinished = (outcome == Outcome.CONVERGED.value) & (state[:, Field.PROMISED] >= tol)
    return (outcome == Outcome.RUNNING.value) | unfinished


def opened(starts: Array, bounds: Array, width: int) -> tuple[Array, Array]:
    """Return the states (K, W) and the trials of searches from ``starts`` (K, P)."""
    trial = np.clip(starts, *bounds)
    state = np.zeros((len(starts), width))
    parts = StateParts.of(state, starts.shape[1])
    parts.fields[Field.VALUE] = np.inf
    parts.fields[Field.EXTRA] = np.nan
    parts.fields[Field.SIZE] = starts.shape[1]
    parts.point[:] = trial.T
    parts.lower[:], parts.upper[:] = bounds[..., None]
    return state, trial


def example_searches(
    rng: np.random.Generator, points: Array, curvature: float = 30.0
) -> dict[str, Any]:
    """Return a descent's arguments for searches that are about to evaluate near these points."""
    count, size = points.shape
    state, trial = opened(points, np.array([[-np.inf] * size, [np.inf] * size]), state_width(size))
    parts = StateParts.of(state, size)
    parts.fields[Field.VALUE] = 1e4
    parts.fields[Field.EVALUATIONS] = rng.integers(1, 4, count)
    parts.fields[Field.OUTCOME, ::4] = Outcome.CONVERGED
    parts.curvature[:] = curvature * np.eye(size)[..., None]
    trial *= 1 - 0.05 * rng.random(trial.shape)
    return {"state": state, "trial": trial, "maxiter": 3, "tol": 1e-6, "until": 4}


def _open_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = {"series": rng.permutation(9), "bounds": np.array([[-1, -np.inf], [1, 0.5]]), "W": 20}
    return [case | {"starts": rng.standard_normal((count, 3, 2))} for count in (1, 9)]


@kernel(
    header="search/open.hpp",
    items="A",
    inputs={"starts": floats("S J P"), "series": ints("A"), "bounds": floats("B P")},
    outputs={"state": floats("A J W"), "trial": floats("A J P"), "owner": ints("A J")},
    scratch=lambda sizes: 0,
    examples=_open_examples,
)
def open_searches(starts: Array, series: Array, bounds: Array, W: int) -> tuple[Array, ...]:
    _, tries, size = starts.shape
    shape = len(series), tries
    each = np.broadcast_to(starts, (*shape, size)).reshape(len(series) * tries, size)
    state, trial = opened(each, bounds, W)
    return (
        state.reshape(*shape, W),
        trial.reshape(*shape, size),
        series.repeat(tries).reshape(shape),
    )


def example_states(rng: np.random.Generator, count: int, size: int) -> tuple[Array, Array]:
    bounds = np.array([[-0.8] * size, [0.8] * (size - 1) + [np.inf]])
    state, _ = opened(rng.uniform(-1, 1, (count, size)), bounds, state_width(size))
    parts = StateParts.of(state, size)
    roots = rng.standard_normal((count, size, 2 * size))
    parts.curvature[:] = (roots @ roots.mT).T
    parts.gradient[:] = rng.uniform(-1, 1, (size, count))
    parts.gradient[:, ::7] *= 1e-5
    parts.fields[[Field.VALUE, Field.EXTRA]] = rng.standard_normal((2, count))
    parts.fields[Field.EVALUATIONS] = rng.integers(0, 5, count)
    return state, (parts.point - 0.3 * parts.gradient).clip(-0.8, 0.8).T.copy()


def _step_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    state, trial = example_states(rng, 70, 3)
    smaller, _ = example_states(rng, 20, 2)
    state[:20, : smaller.shape[1]] = smaller
    active = rng.permutation(70)[3:]
    roots = rng.standard_normal((len(active), 3, 6))
    new_value = rng.standard_normal(len(active))
    new_value[::9] = np.nan
    case = {
        "active": active,
        "new_value": new_value,
        "new_gradient": rng.uniform(-1, 1, (len(active), 3)),
        "information": roots @ roots.mT,
        "new_extra": rng.random(len(active)),
        "state": state,
        "trial": trial,
        "maxiter": 4,
        "tol": 1e-7,
    }
    return [case, case | {"information": np.zeros((len(active), 0, 0))}]


def _updated(curvature: Array, step: Array, change: Array, wanted: Array, accepted: Array) -> Array:
    pushed = dot(curvature, step[:, None])
    seen = dot(step, change)
    scaling = np.where(accepted, np.clip(seen / dot(step, pushed), LEAST_SCALING, 1), 1)
    pushed *= scaling
    expected = dot(step, pushed)
    blend = np.where(seen < DAMPING * expected, (1 - DAMPING) * expected / (expected - seen), 1)
    change = blend * change + (1 - blend) * pushed
    added, removed = 1 / dot(step, change), 1 / expected
    update = change[:, None] * change * added - pushed[:, None] * pushed * removed
    usable = wanted & (expected > 0) & np.isfinite(added + removed)
    return np.where(usable, scaling * curvature + update, curvature)


def _step(now: StateParts, trial: Array, new: SimpleNamespace, maxiter: int, tol: float) -> Array:
    """Move searches of one size on, in place, and return their next trials. K is the last axis."""
    fields = now.fields
    fresh = fields[Field.EVALUATIONS] == 0
    step = trial - now.point
    change = new.gradient - now.gradient
    slope = dot(now.gradient, step)
    finite = np.isfinite(new.value + dot(change, change))
    falls = fields[Field.VALUE] - new.value >= np.maximum(-ARMIJO * slope, 0)
    accepted = finite & (fresh | falls)
    identity = np.eye(len(trial))[..., None]
    if new.information is not None:
        now.curvature[:] = new.information + 1e-6 * identity
    now.curvature[:] = _updated(now.curvature, step, change, finite & ~fresh, accepted)
    point = now.point[:] = np.where(accepted, trial, now.point)
    gradient = now.gradient[:] = np.where(accepted, new.gradient, now.gradient)

    free = ~((point <= now.lower) & (gradient > 0) | (point >= now.upper) & (gradient < 0))
    reduced = np.where(free[:, None] & free, now.curvature, identity)
    direction = solve_floored(reduced, -gradient * free, 1e-12)
    reach = (abs(direction) / (TRUST_RADIUS * np.maximum(abs(point), 1))).max(axis=0, initial=1)
    ratio = np.sqrt(dot(direction, direction) / dot(step, step))
    reach = np.where(accepted, reach, np.fmax(reach, ratio * np.where(finite, 2, 4)))

    newton = -dot(gradient, direction) / 2
    promised = np.where(accepted, newton, np.minimum(newton, 1e3 * abs(slope)))
    fields[Field.OUTCOME] = np.select(
        [fresh & ~finite, ~(promised >= tol), fields[Field.EVALUATIONS] >= maxiter],
        [Outcome.INFEASIBLE, Outcome.CONVERGED, Outcome.EXHAUSTED],
        Outcome.RUNNING,
    )
    fields[Field.VALUE] = np.where(accepted, new.value, fields[Field.VALUE])
    fields[Field.EXTRA] = np.where(accepted, new.extra, fields[Field.EXTRA])
    fields[Field.PROMISED] = promised
    fields[Field.EVALUATIONS] += 1
    fields[Field.START_VALUE, fresh] = fields[Field.VALUE, fresh]
    return np.clip(point + direction / reach, now.lower, now.upper)


@kernel(
    header="search/step.hpp",
    items="A",
    inputs={
        "active": ints("A"),
        "new_value": floats("A"),
        "new_gradient": floats("A P"),
        "information": floats("A I I"),
        "new_extra": floats("A"),
    },
    updates=DESCENT_UPDATES,
    scalars={"maxiter": int, "tol": float},
    outputs={},
    scratch=lambda sizes: search_scratch(sizes.P),
    queued=True,
    examples=_step_examples,
)
def quasi_newton_step(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)
    fresh = a.information.shape[1] == a.trial.shape[1]
    sizes = a.state[a.active, Field.SIZE].astype(int)
    for size in np.unique(sizes):
        items = np.flatnonzero(sizes == size)
        rows = a.active[items]
        state = np.asfortranarray(a.state[rows])
        new = SimpleNamespace(
            value=a.new_value[items],
            extra=a.new_extra[items],
            gradient=a.new_gradient[items, :size].T,
            information=a.information[items, :size, :size].T if fresh else None,
        )
        trial = _step(StateParts.of(state, size), a.trial[rows, :size].T, new, a.maxiter, a.tol)
        a.trial[rows, :size] = trial.T
        a.state[rows] = state
    return ()


def descend(a: Any, evaluate: Callable[[Array], tuple[Array, Array, Array]]) -> tuple[()]:
    """Do what a descent kernel with the arguments ``a`` does.

    ``evaluate(active)`` returns the value, the gradient and the extra at those rows of ``a.trial``.
    """
    while True:
        active = np.flatnonzero(is_open(a.state, a.tol) & (a.state[:, Field.EVALUATIONS] < a.until))
        if not len(active):
            return ()
        value, gradient, extra = evaluate(active)
        quasi_newton_step.twin(
            active=active,
            new_value=value,
            new_gradient=gradient,
            information=np.empty((len(active), 0, 0)),
            new_extra=extra,
            state=a.state,
            trial=a.trial,
            maxiter=a.maxiter,
            tol=a.tol,
        )

"""The optimiser's step as a kernel; kernels/quasi_newton.hpp describes the method."""

import enum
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


class Outcome(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    EXHAUSTED = 2
    INFEASIBLE = 3  # The objective is not finite at the start.


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    count, size = 70, 3
    roots = rng.standard_normal((2, count, size, 2 * size))
    curvature, information = roots @ roots.swapaxes(2, 3)
    point, gradient = rng.uniform(-1, 1, (2, count, size))
    gradient[::7] *= 1e-5
    value, new_value = rng.standard_normal((2, count))
    new_value[::9] = np.nan
    case = {
        "active": rng.permutation(count)[3:],
        "new_value": new_value[3:],
        "new_gradient": gradient[3:] * rng.uniform(-1, 2, (count - 3, size)),
        "information": information[3:],
        "new_extra": rng.random(count - 3),
        "lower": np.full(size, -0.8),
        "upper": np.array([0.8, 0.8, np.inf]),
        "point": point.clip(-0.8, 0.8),
        "trial": (point - 0.3 * gradient).clip(-0.8, 0.8),
        "value": value,
        "gradient": gradient,
        "curvature": curvature,
        "extra": rng.random(count),
        "promised": np.zeros(count),
        "evaluations": rng.integers(0, 5, count),
        "outcome": np.zeros(count, np.int64),
        "maxiter": 4,
        "tol": 1e-7,
    }
    return [case, case | {"information": np.zeros((count - 3, 0, 0))}]


ARMIJO, DAMPING, LEAST_SCALING, TRUST_RADIUS = 1e-4, 0.2, 0.8, 0.3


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


@kernel(
    header="quasi_newton.hpp",
    items="A",
    inputs={
        "active": ints("A"),
        "new_value": floats("A"),
        "new_gradient": floats("A P"),
        "information": floats("A I I"),
        "new_extra": floats("A"),
        "lower": floats("P"),
        "upper": floats("P"),
    },
    updates={
        "point": floats("K P"),
        "trial": floats("K P"),
        "value": floats("K"),
        "gradient": floats("K P"),
        "curvature": floats("K P P"),
        "extra": floats("K"),
        "promised": floats("K"),
        "evaluations": ints("K"),
        "outcome": ints("K"),
    },
    scalars={"maxiter": int, "tol": float},
    outputs={"running": ints("A")},
    scratch=lambda sizes: sizes.P * (sizes.P + 8),
    examples=_examples,
)
def quasi_newton_step(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    rows, lower, upper = a.active, a.lower[:, None], a.upper[:, None]
    point, gradient, curvature = a.point[rows].T, a.gradient[rows].T, a.curvature[rows].T
    step, change = a.trial[rows].T - point, a.new_gradient.T - gradient
    fresh = a.information.shape[1] == len(point)
    slope, fall = dot(gradient, step), a.value[rows] - a.new_value
    finite = np.isfinite(a.new_value + dot(change, change))
    accepted = finite & (fresh | (fall >= np.maximum(-ARMIJO * slope, 0)))
    identity = np.eye(len(point))[..., None]
    if fresh:
        curvature = a.information.T + 1e-6 * identity
    else:
        curvature = _updated(curvature, step, change, finite, accepted)
    point = np.where(accepted, a.trial[rows].T, point)
    gradient = np.where(accepted, a.new_gradient.T, gradient)

    free = ~((point <= lower) & (gradient > 0) | (point >= upper) & (gradient < 0))
    reduced = np.where(free[:, None] & free, curvature, identity)
    direction = solve_floored(reduced, -gradient * free, 1e-12)
    reach = (abs(direction) / (TRUST_RADIUS * np.maximum(abs(point), 1))).max(axis=0, initial=1)
    ratio = np.sqrt(dot(direction, direction) / dot(step, step))
    reach = np.where(accepted, reach, np.fmax(reach, ratio * np.where(finite, 2, 4)))

    newton = -dot(gradient, direction) / 2
    promised = np.where(accepted, newton, np.minimum(newton, 1e3 * abs(slope)))
    outcome = np.select(
        [fresh & ~finite, ~(promised >= a.tol), a.evaluations[rows] >= a.maxiter],
        [Outcome.INFEASIBLE, Outcome.CONVERGED, Outcome.EXHAUSTED],
        Outcome.RUNNING,
    )
    a.point[rows], a.gradient[rows], a.curvature[rows] = point.T, gradient.T, curvature.T
    a.trial[rows] = np.clip(point + direction / reach, lower, upper).T
    a.value[rows] = np.where(accepted, a.new_value, a.value[rows])
    a.extra[rows] = np.where(accepted, a.new_extra, a.extra[rows])
    a.promised[rows], a.outcome[rows] = promised, outcome
    a.evaluations[rows] += 1
    return outcome == Outcome.RUNNING

"""The one optimiser: many small bounded minimisations side by side.

Each iteration evaluates the objective for the problems still running, then takes one
quasi-Newton step for each in a kernel. Dropping the finished ones is the only wait for a device.
The objective is a negative log-likelihood, in coordinates where a step of 1 is a long one.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.quasi_newton import Outcome, quasi_newton_step

# (points (K, P), the series of each (K,), the problems wanted (A,), whether they are fresh) gives,
# for those problems: the value (A,); its gradient (A, P); if fresh, a positive semi-definite
# estimate of its Hessian (A, P, P), else (A, 0, 0); and a number to keep from the best point (A,).
Objective: TypeAlias = Callable[[Array, Array, Array, bool], tuple[Array, Array, Array, Array]]

# Rival starts are followed only to this tolerance, which tells the best; that one is then finished.
RIVAL_TOLERANCE = 3e-3
# Several optima arise where the likelihood is flat in some direction, with a standard error above
# this, or where the model fits badly, so that a consistent start lies far below the optimum.
FLAT_STDERR = 0.15
FAR_PER_PARAMETER = 1.5


Marked = TypeVar("Marked", bound=Callable[..., Any])


def one_kernel(objective: Marked) -> Marked:
    """Mark an objective that only hands its arguments to a kernel, and returns that one's outputs.

    Its iterations are then repeated without the Python around them.
    """
    objective.is_one_kernel = True  # type: ignore[attr-defined]
    return objective


@dataclasses.dataclass(frozen=True)
class Stopping:
    maxiter: int
    tol: float  # The fall in the objective that a further step may still promise.


@dataclasses.dataclass(frozen=True)
class Minima:
    """Host arrays with a row for each series."""

    point: Array
    value: Array  # Infinite where no start was feasible.
    extra: Array
    iterations: Array
    outcome: Array


class _Searches:
    """The state of K searches, on the back end."""

    def __init__(
        self,
        backend: Backend,
        objective: Objective,
        start: Array,
        owner: Array,
        bounds: tuple[Array, Array],
        maxiter: int,
    ) -> None:
        xp, (count, size) = backend.xp, start.shape
        self.backend, self.objective, self.owner = backend, objective, backend.array(owner)
        self.repeatable = getattr(objective, "is_one_kernel", False)
        self.limits = {
            "lower": backend.array(bounds[0]),
            "upper": backend.array(bounds[1]),
            "maxiter": maxiter,
        }
        trial = backend.array(np.ascontiguousarray(np.clip(start, *bounds)))
        self.state = {
            "point": trial.copy(),
            "trial": trial,
            "value": xp.full(count, np.inf),
            "gradient": xp.zeros((count, size)),
            "curvature": xp.zeros((count, size, size)),
            "extra": xp.full(count, np.nan),
            "promised": xp.zeros(count),
            "evaluations": xp.zeros(count, np.int64),
            "outcome": xp.zeros(count, np.int64),
        }

    def step(self, active: Array, tol: float, fresh: bool) -> Array:
        """One iteration. Returns, for each problem, whether it goes on."""
        value, gradient, information, extra = self.objective(
            self.state["trial"], self.owner, active, fresh
        )
        return self.backend.run(
            quasi_newton_step,
            active=active,
            new_value=value,
            new_gradient=gradient,
            information=information,
            new_extra=extra,
            tol=tol,
            **self.limits,
            **self.state,
        )

    def begin(self, problems: Array, tol: float) -> Array:
        active = self.backend.array(problems)
        return active[self.step(active, tol, fresh=True) > 0] if len(active) else active

    def finish(self, active: Array, tol: float) -> None:
        """Overwrites ``active``."""
        while len(active):
            step = functools.partial(self.step, active, tol, fresh=False)
            running, repeat = self.backend.recorded(step) if self.repeatable else (step(), None)
            while repeat is not None and (count := np.count_nonzero(running)):
                if count < len(active):  # In place, since the repeats read these very arrays.
                    active[:count] = active[running > 0]
                    active, running = active[:count], running[:count]
                repeat(len(active))
            active = active[running > 0]

    def read(self, name: str, problems: Array) -> Array:
        return to_host(self.state[name][self.backend.array(problems)])


def _is_flat(curvature: Array) -> Array:
    """Whether the smallest eigenvalue is below 1 / FLAT_STDERR^2, from the signs of pivots."""
    rest = curvature.T - np.eye(curvature.shape[1])[..., None] / FLAT_STDERR**2
    flat = np.zeros(len(curvature), bool)
    while len(rest):
        flat |= ~(rest[0, 0] > 0)
        rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / rest[0, 0]
    return flat


def _best_of_rivals(
    searches: _Searches, firsts: Array, tries: int, trusted: Array, tol: float
) -> Array:
    active = searches.begin(firsts, tol)
    at_start = searches.read("value", firsts)
    searches.finish(active, tol)
    curvature, gain = searches.read("curvature", firsts), at_start - searches.read("value", firsts)
    doubtful = (_is_flat(curvature) | (gain > FAR_PER_PARAMETER * curvature.shape[1])) & ~trusted
    rivals = firsts[doubtful | np.isinf(at_start), None] + np.arange(1, tries)
    searches.finish(searches.begin(rivals.ravel(), tol), tol)
    values = to_host(searches.state["value"]).reshape(-1, tries)
    # Of starts that tie, the first: rounding should not decide.
    return firsts + (values <= values.min(axis=1, keepdims=True) + 3 * tol).argmax(axis=1)


def minimize(
    backend: Backend,
    objective: Objective,
    starts: Array,
    owner: Array,
    bounds: tuple[Array, Array],
    stopping: Stopping,
    trusted: Array,
) -> Minima:
    """Minimise the objective of each series in ``owner`` (n,). Arguments are on the host.

    Args:
        starts: (n, J, P). The first should be a consistent estimate. The others are tried where
            it is infeasible or, unless ``trusted`` (n,), may have led to a local optimum only.
        bounds: The lower and the upper (P,), which may be infinite.
    """
    count, tries, size = starts.shape
    searches = _Searches(
        backend,
        objective,
        starts.reshape(count * tries, size),
        np.repeat(owner, tries),
        bounds,
        stopping.maxiter,
    )
    best = np.arange(count) * tries
    if tries == 1:
        active = searches.begin(best, stopping.tol)
    else:
        best = _best_of_rivals(searches, best, tries, trusted, max(stopping.tol, RIVAL_TOLERANCE))
        unfinished = searches.read("promised", best) >= stopping.tol
        active = backend.array(
            best[unfinished & (searches.read("outcome", best) == Outcome.CONVERGED)]
        )
    searches.finish(active, stopping.tol)
    point, value, extra, evaluations, outcome = (
        searches.read(name, best) for name in ("point", "value", "extra", "evaluations", "outcome")
    )
    return Minima(point, value, extra, evaluations - 1, outcome)

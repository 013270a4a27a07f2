"""The one optimiser: many small bounded minimisations side by side.

A search begins with an estimate of the curvature, which usually comes from its first evaluation. If
the objective is a kernel, the search then runs to its end inside that kernel's ``Descent``. Any
other objective is called between the steps, for the searches that are still running. It is a
negative log-likelihood, in coordinates where a step of 1 is a long one.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels import search as kernels
from gputs._kernels.declaration import Kernel
from gputs._kernels.rivals import keep_best, search_doubts
from gputs._kernels.search import FIELDS, Field, is_open, state_width
from gputs._numerics.sorting import sorted_positions

# (points (K, P), the series of each (K,), the problems wanted (A,), whether they are fresh) gives,
# for those problems: the value (A,); its gradient (A, P); if fresh, a positive semi-definite
# estimate of its Hessian (A, P, P), else (A, 0, 0); and a number to keep from the best point (A,).
Objective: TypeAlias = Callable[[Array, Array, Array, bool], tuple[Array, Array, Array, Array]]

# Rival starts are followed only to this tolerance, which tells the best; that one is then finished.
RIVAL_TOLERANCE = 3e-3


@dataclasses.dataclass(frozen=True)
class Stopping:
    maxiter: int
    tol: float  # The fall in the objective that a further step may still promise.


@dataclasses.dataclass(frozen=True)
class Descent:
    """The kernel that runs searches of an objective to their ends; see kernels/search/descend.hpp.

    Attributes:
        arguments: Those of the kernel, except the searches' own.
        operations: Roughly those of one evaluation. Where it is long, the kernel pauses now and
            then, for Ctrl-C and for a GPU's watchdog.
        set_curvature: Gives new searches their curvature, if that needs no evaluation.
    """

    kernel: Kernel
    arguments: Mapping[str, Any]
    operations: float
    set_curvature: "Callable[[Searches], None] | None" = None


def descend(
    backend: Backend, descent: Descent, state: Array, trial: Array, owner: Array, stopping: Stopping
) -> None:
    """Take searches that have a curvature to their ends."""
    at_once = max(int(backend.serial_operations / descent.operations), 1)
    until = 1
    while True:
        until += at_once
        backend.run(
            descent.kernel,
            state=state,
            trial=trial,
            owner=owner,
            maxiter=stopping.maxiter,
            tol=stopping.tol,
            until=until,
            **descent.arguments,
        )
        if until > stopping.maxiter + 1 or not is_open(state, stopping.tol).any():
            return


@dataclasses.dataclass(frozen=True)
class Problem:
    """What is minimised. Searches are opened within ``bounds`` (2, P), the lower and the upper."""

    backend: Backend
    objective: Objective
    bounds: Array
    descent: Descent | None = None


@dataclasses.dataclass(frozen=True)
class Minima:
    """Host arrays with a row for each series."""

    point: Array
    value: Array  # Infinite where no start was feasible.
    extra: Array
    iterations: Array
    outcome: Array


@dataclasses.dataclass(frozen=True)
class Searches:
    """K searches on the back end; kernels/search/state.hpp describes ``state`` and ``trial``."""

    problem: Problem
    state: Array
    trial: Array
    owner: Array  # (K,) the series of each.

    @classmethod
    def open(cls, problem: Problem, starts: Array, series: Array) -> "Searches":
        """Return J searches for each of ``series`` (A,), from ``starts`` (A or 1, J, P)."""
        _, tries, size = starts.shape
        width = state_width(size)
        state, trial, owner = problem.backend.run(
            kernels.open_searches, starts=starts, series=series, bounds=problem.bounds, W=width
        )
        count = len(series) * tries
        return cls(problem, state.reshape(count, width), trial.reshape(count, size), owner.ravel())

    def _step(self, active: Array, stopping: Stopping, fresh: bool) -> None:
        found = self.problem.objective(self.trial, self.owner, active, fresh)
        value, gradient, information, extra = found
        self.problem.backend.run(
            kernels.quasi_newton_step,
            active=active,
            new_value=value,
            new_gradient=gradient,
            information=information,
            new_extra=extra,
            state=self.state,
            trial=self.trial,
            maxiter=stopping.maxiter,
            tol=stopping.tol,
        )

    def finish(self, stopping: Stopping) -> None:
        """Take to their ends searches that have begun, even if they ended at a wider tolerance."""
        problem = self.problem
        if problem.descent is not None:
            descend(problem.backend, problem.descent, self.state, self.trial, self.owner, stopping)
            return
        xp = self.problem.backend.xp
        while len(active := xp.flatnonzero(is_open(self.state, stopping.tol))):
            self._step(active, stopping, fresh=False)

    def run(self, stopping: Stopping) -> None:
        """Take searches that have just been opened to their ends."""
        if not len(self.state):
            return
        descent = self.problem.descent
        if descent and descent.set_curvature:
            descent.set_curvature(self)
        else:
            self._step(self.problem.backend.xp.arange(len(self.state)), stopping, fresh=True)
        self.finish(stopping)

    def challenge(self, rows: Array, starts: Array, stopping: Stopping, margin: float) -> None:
        """Search again for these rows (A,) from ``starts`` (A or 1, J, P), and keep the best."""
        rivals = Searches.open(self.problem, starts, self.owner.take(rows))
        rivals.run(stopping)
        shape = len(rows), starts.shape[1]
        self.problem.backend.run(
            keep_best,
            rows=rows,
            rival_state=rivals.state.reshape(*shape, self.state.shape[1]),
            rival_trial=rivals.trial.reshape(*shape, self.trial.shape[1]),
            state=self.state,
            trial=self.trial,
            margin=margin,
        )

    def minima(self) -> Minima:
        """Return where searches of one size stand, on the host."""
        found = to_host(self.state[:, : FIELDS + self.trial.shape[1]])
        return Minima(
            point=found[:, FIELDS:].copy(),
            value=found[:, Field.VALUE].copy(),
            extra=found[:, Field.EXTRA].copy(),
            iterations=found[:, Field.EVALUATIONS].astype(np.int64) - 1,
            outcome=found[:, Field.OUTCOME].astype(np.int64),
        )


def search(
    problem: Problem,
    first: Array,
    rivals: Array,
    series: Array,
    stopping: Stopping,
    trusted: Array | None = None,
) -> Searches:
    """Minimise the objective of each of ``series`` (n,). All arrays are on the back end.

    Args:
        first: (n, P) starts, which should be consistent estimates. A row that has NaN is not
            searched, and ends as infeasible.
        rivals: (n or 1, J, P) further starts. They are tried where the first is infeasible or,
            unless ``trusted`` (n,) is 1, may have led to a local optimum only.
    """
    backend = problem.backend
    searches = Searches.open(problem, first[:, None], series)
    if not rivals.shape[1]:
        searches.run(stopping)
        return searches
    rough = Stopping(stopping.maxiter, max(stopping.tol, RIVAL_TOLERANCE))
    searches.run(rough)
    keys = backend.run(
        search_doubts,
        state=searches.state,
        trusted=series[:0] if trusted is None else trusted,
        size=first.shape[1],
    )
    if len(rows := sorted_positions(backend, keys)):
        starts = rivals if len(rivals) == 1 else rivals.take(rows, axis=0)
        searches.challenge(rows, starts, rough, margin=3 * rough.tol)
    searches.finish(stopping)
    return searches


def minimize(
    backend: Backend,
    objective: Objective,
    starts: Array,
    owner: Array,
    bounds: tuple[Array, Array],
    stopping: Stopping,
    trusted: Array,
) -> Minima:
    """Do what :func:`search` does, for a caller whose arrays are on the host.

    Of the ``starts`` (n, J, P), the first is the one that is always tried.
    """
    problem = Problem(backend, objective, backend.array(np.array(bounds, float)))
    starts = backend.array(starts)
    flags = backend.array(trusted.astype(np.int64))
    return search(
        problem, starts[:, 0], starts[:, 1:], backend.array(owner), stopping, flags
    ).minima()

"""A vector model's search, from where it begins."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._kernels.vector_search import count_rivals, vector_information, vector_starts
from gputs._kernels.vector_units import MA_LIMIT
from gputs._models.arima.process import D_LIMIT
from gputs._models.vector.objectives import Objective, Whittle
from gputs._models.vector.units import Units
from gputs._numerics.matrices import shrunk
from gputs._numerics.optimize import Problem, Searches, Stopping, search
from gputs._protocol.method import Method
from gputs._status import Status

ROUGHLY = Stopping(200, 1e-2)
LARGEST_START_D = 0.45


class Starts(NamedTuple):
    """In standardised units, on the back end. A system that is not to be searched has NaN."""

    first: Array  # (n, P)
    rivals: Array  # (n, J, P)
    trusted: Array | None = (
        None  # (n,) 1 where the rivals are tried only if the first is infeasible.
    )


def own_starts(units: Units) -> Starts:
    """Return Hannan and Rissanen's estimate, and its rivals."""
    shape = units.shape
    found = units.backend.run(
        vector_starts,
        status=units.status,
        P=shape.size,
        J=count_rivals(shape),
        **vars(units.sample),
        **shape.arguments,
    )
    return Starts(*found)


def with_callers(own: Starts, start: Array, units: Units) -> Starts:
    """Put the caller's points first where they are finite. The model's own becomes a rival."""
    xp = units.backend.xp
    proposed = units.to_working(start).points
    given = xp.isfinite(proposed).all(axis=1) & (units.status == Status.OK.value)
    first = xp.where(given[:, None], proposed, own.first)
    rivals = xp.concatenate([own.rivals, own.first[:, None]], axis=1)
    return Starts(first, rivals, given.astype(np.int64))


def refined_by_whittle(starts: Starts, units: Units) -> Starts:
    """Replace the model's own first starts by rough Whittle estimates, which are trusted."""
    backend = units.backend
    shape = units.shape
    fresh = units.systems if starts.trusted is None else units.systems[starts.trusted == 0]
    if not len(fresh):
        return starts
    whittle = Whittle(backend, shape, Method("whittle"), units.sample.y.shape[1])
    problem = problem_of(whittle, units)
    rough = search(problem, starts.first[fresh], starts.rivals[fresh], fresh, ROUGHLY)
    parts = shape.split(rough.minima().point)
    d = parts.d.clip(-LARGEST_START_D, LARGEST_START_D)
    first = starts.first.copy()
    first[fresh] = backend.array(shape.join(dataclasses.replace(parts, ar=shrunk(parts.ar), d=d)))
    last = starts.rivals[:, -1:] if starts.rivals.shape[1] else starts.first[:, None]
    return Starts(first, last, backend.xp.ones(len(first), np.int64))


def problem_of(objective: Objective, units: Units) -> Problem:
    backend = units.backend
    shape = units.shape
    sample = units.sample

    def evaluate(
        points: Array, owner: Array, active: Array, fresh: bool
    ) -> tuple[Array, Array, Array, Array]:
        value, gradient = objective.at(points, owner, active, sample)
        if not fresh:
            return value, gradient, backend.xp.empty((len(active), 0, 0)), value
        where = {"points": points, "owner": owner, "active": active, "length": sample.length}
        return value, gradient, backend.run(vector_information, **where, **shape.arguments), value

    upper = np.full(shape.size, np.inf)
    upper[shape.places.d] = D_LIMIT
    upper[shape.places.ma] = MA_LIMIT if shape.p else np.inf
    return Problem(
        backend, evaluate, backend.array(np.stack([-upper, upper])), objective.descent(sample)
    )


def search_from(starts: Starts, objective: Objective, units: Units, stopping: Stopping) -> Searches:
    problem = problem_of(objective, units)
    return search(problem, starts.first, starts.rivals, units.systems, stopping, starts.trusted)

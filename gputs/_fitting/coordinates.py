"""A likelihood whose kernels know only the coordinates of its search.

All that concerns the caller's parameters follows from the two maps between those and the
coordinates, which run on the host, once for each chunk, and are differentiated by complex steps.
"""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along, to_host
from gputs._backends.base import Backend
from gputs._fitting.search import SearchedLikelihood, merged_starts
from gputs._kernels.declaration import Kernel
from gputs._kernels.recursions import dot, tangent, with_complex_steps
from gputs._numerics.inference import CovarianceKind, covariance_from
from gputs._numerics.optimize import Descent, Minima, Problem, Searches, Stopping
from gputs._numerics.sums import total
from gputs._protocol.likelihood import Evaluation

STEP = 1e-3  # Of a central difference, in rough standard errors.


@dataclasses.dataclass(frozen=True)
class Kernels:
    """A model's two kernels, with the arguments through which both read a chunk.

    Attributes:
        objective: Takes ``POINT_INPUTS`` and gives ``POINT_OUTPUTS``. A positive extra marks a
            point that is not to be accepted as an estimate.
        operations: Roughly those of one evaluation.
    """

    objective: Kernel
    descent: Kernel
    arguments: Mapping[str, Any]
    operations: float


def taken(minima: Minima, rows: Array) -> Minima:
    return Minima(*(field[rows] for field in vars(minima).values()))


def replace_rows(minima: Minima, rows: Array, others: Minima) -> None:
    for field, other in zip(vars(minima).values(), vars(others).values(), strict=True):
        field[rows] = other


class CoordinateLikelihood(SearchedLikelihood):
    """In the two maps, arrays are (P, ..., a) for the series ``rows`` (a,), and may be complex."""

    backend: Backend
    kernels: Kernels
    bounds: Array  # (2, P) of the coordinates.
    offset: Array  # (n,) the log-likelihood is this less the objective.

    @abc.abstractmethod
    def to_points(self, params: Array, rows: Array) -> Array: ...

    @abc.abstractmethod
    def to_params(self, points: Array, rows: Array) -> Array: ...

    @abc.abstractmethod
    def is_feasible(self, params: Array) -> Array:
        """Return a mask (a,) for parameters (a, P)."""

    @abc.abstractmethod
    def starts(self) -> Array:
        """Return the points (n, J, P). All but the first are tried only where that is in doubt."""

    @abc.abstractmethod
    def is_doubtful(self, rows: Array, minima: Minima) -> Array:
        """Return a mask of the first searches that may have ended at a local optimum only."""

    @abc.abstractmethod
    def curvature(self, points: Array, rows: Array) -> Array:
        """Return a rough Hessian (a, P, P) at points (a, P), which needs no pass over the data."""

    @abc.abstractmethod
    def at_edge(self, points: Array, rows: Array) -> Array:
        """Return a mask (a, P) of the coordinates, and so of the parameters, on the edge."""

    @abc.abstractmethod
    def terms(self, params: Array) -> Array:
        """Return each step's log density (n, T) on the back end, with NaN where there is none."""

    @property
    def every(self) -> Array:
        return np.arange(len(self.status))

    def _evaluated(self, points: Array, owner: Array) -> tuple[Array, Array, Array]:
        backend = self.backend
        where = {"points": backend.array(points), "owner": backend.array(owner)}
        return tuple(backend.run(self.kernels.objective, **self.kernels.arguments, **where))

    def _first_step(self, points: Array, owner: Array, active: Array, fresh: bool) -> Any:
        value, gradient, extra = self._evaluated(points, owner)
        curvature = self.curvature(to_host(points), to_host(owner))
        return value, gradient, self.backend.array(curvature), extra

    def best_from(
        self, rows: Array, starts: Array, stopping: Stopping, bounds: Array | None = None
    ) -> Minima:
        """Return each series' best search from starts (a, J, P). Of near ties the first is kept."""
        backend = self.backend
        kernels = self.kernels
        descent = Descent(kernels.descent, kernels.arguments, kernels.operations)
        limits = backend.array(self.bounds if bounds is None else bounds)
        problem = Problem(backend, self._first_step, limits, descent)
        searches = Searches.open(problem, backend.array(starts), backend.array(rows))
        searches.run(stopping)
        found = searches.minima()
        found.value[found.extra > 0] = np.inf
        values = found.value.reshape(starts.shape[:2])
        is_best = values <= values.min(axis=1, keepdims=True) + 10 * stopping.tol
        return taken(found, np.arange(len(rows)) * starts.shape[1] + is_best.argmax(axis=1))

    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        own = self.starts()[rows]
        proposed = None if start is None else self.to_points(start[rows].T, rows).T
        first = merged_starts(own[:, 0], proposed)
        minima = self.best_from(rows, first.points[:, None], stopping)
        is_doubted = self.is_doubtful(rows, minima) & ~first.given | ~np.isfinite(minima.value)
        if len(doubted := np.flatnonzero(is_doubted)):
            # The first is among the rivals if the caller's start has taken its place.
            rivals = self.best_from(rows[doubted], own[doubted, start is None :], stopping)
            wins = rivals.value < minima.value[doubted] - 10 * stopping.tol
            replace_rows(minima, doubted[wins], taken(rivals, wins))
        return minima

    def loglike_at(self, rows: Array, params: Array) -> Array:
        """Return the log-likelihood (a,) at parameters (a, P) of these series, which may repeat."""
        value = to_host(self._evaluated(self.to_points(params.T, rows).T, rows)[0])
        return np.where(self.is_feasible(params), self.offset[rows] - value, np.nan)

    def evaluate(self, params: Array) -> Evaluation:
        every = self.every
        points = self.to_points(params.T, every).T
        value, gradient, _ = map(to_host, self._evaluated(points, every))
        slopes = tangent(self.to_points(with_complex_steps(params), every))
        loglike = self.offset - value
        is_valid = self.is_feasible(params) & np.isfinite(loglike)
        score = -dot(slopes, gradient.T[:, None]).T
        return Evaluation(
            np.where(is_valid, loglike, np.nan), np.where(is_valid[:, None], score, np.nan)
        )

    def _information(self, points: Array, steps: Array) -> Array:
        """Return the Hessian on the back end, by central differences, all in one launch."""
        count, size = points.shape
        moves = steps[:, None] * np.eye(size)
        moved = np.hstack([points[:, None] + moves, points[:, None] - moves])
        gradient = self._evaluated(moved.reshape(-1, size), self.every.repeat(2 * size))[1]
        sides = gradient.reshape(count, 2, size, size)
        return (sides[:, 0] - sides[:, 1]) / self.backend.array(2 * steps[..., None])

    def _score_products(self, points: Array, steps: Array) -> Array:
        xp = self.backend.xp

        def terms_at(moved: Array) -> Array:
            return self.terms(self.to_params(moved.T, self.every).T)

        moves = steps * np.eye(points.shape[1])[:, None]
        changes = xp.stack([terms_at(points + each) - terms_at(points - each) for each in moves], 2)
        scores = xp.where(xp.isnan(changes), 0.0, changes) / self.backend.array(2 * steps[:, None])
        return xp.stack([total(scores * scores[..., j, None]) for j in range(len(moves))], axis=1)

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        every = self.every
        points = self.to_points(params.T, every).T
        held = self.at_edge(points, every)
        steps = STEP / np.sqrt(1 + np.einsum("nii->ni", self.curvature(points, every)))
        found = covariance_from(
            self.backend,
            lambda: self._information(points, steps),
            lambda: self._score_products(points, steps),
            self.backend.array(held.astype(np.int64)),
            kind,
        )
        inner = to_host(found)
        slopes = tangent(self.to_params(with_complex_steps(points), every)).transpose(2, 0, 1)
        slopes = np.ascontiguousarray(slopes)
        is_unidentified = np.isnan(np.einsum("nii->ni", inner)) & ~held
        is_unknown = held | any_along((slopes != 0) & is_unidentified[:, None], axis=2)
        outer = slopes @ np.nan_to_num(inner) @ slopes.mT
        return np.where(is_unknown[:, None] | is_unknown[..., None], np.nan, outer)

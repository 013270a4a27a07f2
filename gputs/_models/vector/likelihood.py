"""A vector model bound to a chunk: the search, and inference, both in standardised units."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, any_along, to_host
from gputs._fitting.rescaled import Rescaling, TermwiseLikelihood
from gputs._fitting.search import Solution, merged_starts
from gputs._models.arima.process import D_EDGE, D_LIMIT
from gputs._models.vector import starts
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.objectives import Objective, Whittle, objective_for
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.process import MeanPath
from gputs._models.vector.units import Units
from gputs._numerics import fourier
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.matrices import (
    diagonal,
    host_inverse,
    product,
    shrunk,
    spectral_radius,
    transposed,
)
from gputs._numerics.optimize import Minima, Stopping, minimize
from gputs._numerics.sums import total
from gputs._protocol.likelihood import EDGE
from gputs._protocol.method import Method
from gputs._running.passes import Chunk
from gputs._status import Status, first_status

# With too many parameters the likelihood can rise for ever as AR and MA terms grow and cancel.
# In standardised units, an MA coefficient of this size is the edge of the space.
MA_LIMIT = 25.0


class VectorLikelihood(TermwiseLikelihood):
    failure = Status.SINGULAR

    def __init__(self, chunk: Chunk, shape: Shape, method: Method) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.shape = shape
        self.method = method
        self.objective = objective_for(chunk.backend, shape, method, chunk.y.shape[1])
        self.status = np.zeros(len(chunk.length), np.int8)
        self.nobs = chunk.length - shape.p * method.is_conditional
        self._of_mean: Array | None = None

    @cached_property
    def units(self) -> Units:
        return Units(self.chunk, self.shape)

    @property
    def rescaling(self) -> Rescaling:  # type: ignore[override]
        return self.units.rescaling

    @property
    def _offset(self) -> Array:
        """The term that turns the log-likelihood in standardised units into the caller's."""
        counts = self.units.counts - self.shape.p * self.method.is_conditional
        counts = self.objective.count if isinstance(self.objective, Whittle) else counts
        return -(counts * np.log(self.units.scale)).sum(axis=1)

    def _parts(self, working: Array) -> Parts:
        return self.shape.split(self.backend.array(working))

    def _descend(
        self, objective: Objective, points: Array, rows: Array, stopping: Stopping, trusted: Array
    ) -> Minima:
        backend = self.backend
        shape = self.shape
        sample = self.units.sample

        def evaluate(points: Array, owner: Array, active: Array, fresh: bool) -> Any:
            points = points[active]
            own = sample.take(owner[active])
            value, gradient = objective(shape.split(points), own)
            curvature = backend.xp.empty((len(points), 0, 0))
            if fresh:
                parts = shape.split(to_host(points))
                count = to_host(own.length)
                curvature = backend.array(starts.information(shape, parts, count))
            return value, gradient, curvature, value

        upper = np.full(shape.size, np.inf)
        upper[shape.places.d] = D_LIMIT
        upper[shape.places.ma] = MA_LIMIT if shape.p else np.inf
        return minimize(backend, evaluate, points, rows, (-upper, upper), stopping, trusted)

    def _with_sample_mean(self, working: Array) -> Array:
        """Set the constants, which Whittle's likelihood does not see, to match the sample mean."""
        parts = self._parts(working)
        sample = self.units.sample
        u = sample.y - MeanPath(self.backend, self.shape, parts, sample.z).values
        shift = total(u)[..., None] / u.shape[1]
        shift = shift if self.shape.fractional else product(parts.at_one, shift)
        working[:, self.units.constants] += to_host(shift)[:, : len(self.units.constants), 0]
        return working

    def _starting_points(self, start: Array | None, rows: Array) -> tuple[Array, Array]:
        """Return the starts (r, J, P), and a mask of the systems whose first one is trusted."""
        points = starts.starting_points(self.backend, self.shape, self.units.sample)[rows]
        proposed = None
        if start is not None:
            proposed = self.rescaling.to_working(start)[rows]
            points = np.concatenate([points, points[:, :1]], axis=1)  # Its own becomes a rival.
        points[:, 0], given = merged_starts(points[:, 0], proposed)
        if self.shape.fractional and not self.method.is_spectral and not given.all():
            steps = self.chunk.y.shape[1]
            fresh = np.flatnonzero(~given)
            whittle = Whittle(self.backend, self.shape, Method("whittle"), steps)
            rough = self._descend(
                whittle, points[fresh], rows[fresh], Stopping(200, 1e-2), given[fresh]
            )
            parts = self.shape.split(rough.point)
            parts = dataclasses.replace(parts, ar=shrunk(parts.ar), d=parts.d.clip(-0.45, 0.45))
            points = np.concatenate([points[:, :1], points[:, -1:]], axis=1)
            points[fresh, 0] = self.shape.join(parts)
            given[:] = True
        return points, given

    def status_before_search(self) -> Array:
        units = self.units
        overflowed = ~np.isfinite(units.scale).all(axis=1) & units.counts.all(axis=1)
        singular = starts.is_singular(self.backend, units.sample) | (units.counts < 2).any(axis=1)
        return first_status(
            (units.broken | overflowed, Status.NOT_FINITE), (singular, Status.SINGULAR)
        )

    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        points, trusted = self._starting_points(start, rows)
        return self._descend(self.objective, points, rows, stopping, trusted)

    def solution(self, rows: Array, minima: Minima) -> Solution:
        parts = starts.invertible(self.shape.split(minima.point))
        signs = np.where(diagonal(parts.root) < 0, -1, 1)[:, None]
        working = np.full(self.rescaling.unit.shape, np.nan)
        working[rows] = self.shape.join(dataclasses.replace(parts, root=parts.root * signs))
        if self.method.is_spectral:
            working = self._with_sample_mean(working)
        loglike = self.loglike(working)[0][rows]
        collapsed = ~all_along(abs(diagonal(parts.root)) > 1e-6, axis=1)
        return Solution(
            self.rescaling.to_public(working),
            loglike,
            failed=collapsed | ~np.isfinite(loglike),
            at_edge=any_along(self.held(working[rows]), axis=1),
        )

    def loglike(self, working: Array) -> tuple[Array, Array]:
        value, gradient = self.objective(self._parts(working), self.units.sample)
        return np.where(self.units.broken, np.nan, self._offset - to_host(value)), -to_host(
            gradient
        )

    def terms(self, working: Array) -> Array:
        return self.objective.terms(self._parts(working), self.units.sample)

    def held(self, working: Array) -> Array:
        parts = self.shape.split(working)
        at = self.shape.places
        edge = np.zeros(working.shape, bool)
        if not self.method.is_conditional:
            for where, polynomial in ((at.ar, parts.ar), (at.ma, -parts.ma)):
                edge[:, where.ravel()] = (spectral_radius(polynomial) > 1 / (1 + EDGE))[:, None]
            runaway = any_along(abs(parts.ma) > 0.999 * MA_LIMIT, axis=(1, 2, 3)) & (
                self.shape.p > 0
            )
            edge[:, np.concatenate([at.ar, at.ma]).ravel()] |= runaway[:, None]
            edge[:, at.d] = abs(parts.d) > D_EDGE
        return edge

    def _mean_information(self, working: Array) -> Array:
        """Return the inverse (n, k, k) of the sample mean's covariance under the fitted model."""
        steps = self.chunk.y.shape[1]
        acov = to_host(autocovariances(self.backend, self._parts(working), steps).values)
        half = total(acov * (1 - np.arange(steps) / steps)[:, None, None]) - acov[:, 0] / 2
        return host_inverse((half + half.mT) / steps)

    def score_for_inference(self, working: Array, estimate: Array) -> Array:
        """Whittle's likelihood does not see the mean, so the sample mean's score is added."""
        if not (self.method.is_spectral and self.shape.deterministic):
            return self.loglike(working)[1]
        if self._of_mean is None:
            self._of_mean = self._mean_information(estimate) * self._inflation
        parts = self._parts(working)
        sample = self.units.sample
        mean = MeanPath(self.backend, self.shape, parts, sample.z)
        u = sample.y - mean.values
        pull = product(self.backend.array(self._of_mean), total(u)[..., None] / u.shape[1] ** 2)
        by_fixed, by_ar = mean.back(transposed(pull) + 0 * u)
        more = self.shape.join(Parts(by_fixed, by_ar, 0 * parts.ma, 0 * parts.d, 0 * parts.root))
        return self.loglike(working)[1] + to_host(more)

    @property
    def _inflation(self) -> float:
        return fourier.taper_inflation(self.method.taper, self.chunk.y.shape[1])

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        if self.method.is_spectral and kind != "hessian":
            raise ValueError("a vector model's Whittle fit has only the 'hessian' covariance")
        return super().covariance(params, kind) * self._inflation

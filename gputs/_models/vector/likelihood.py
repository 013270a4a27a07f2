"""A vector model bound to a chunk: the search, and inference, both in standardised units."""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gputs._arrays import Array, to_host
from gputs._kernels.arma_filters import SEARCH_VARIANCE_LIMIT
from gputs._kernels.varma import STEP
from gputs._kernels.vector_search import invertible_form
from gputs._kernels.vector_units import vector_estimates
from gputs._models.arima.process import D_EDGE
from gputs._models.vector import starts
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.objectives import BlockLevinson, Filtered, Whittle, objective_for
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.process import MeanPath
from gputs._models.vector.units import Units, Working
from gputs._numerics import fourier
from gputs._numerics.inference import CovarianceKind, covariance_from
from gputs._numerics.matrices import host_inverse, product, spectral_radius, transposed
from gputs._numerics.optimize import Stopping
from gputs._numerics.sums import total
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Evaluation, Likelihood
from gputs._protocol.method import EXACT, Method
from gputs._running.passes import Chunk
from gputs._status import Status

PERSISTENT = 0.97


def _differences(function: Callable[[Array], Array], working: Working) -> list[Array]:
    """Return the function's slope by each parameter. Those by the held ones are not to be used."""
    slopes = []
    for j in range(working.points.shape[1]):
        step = STEP * ((working.directions == j) & (working.held == 0))
        slopes.append(
            (function(working.points + step) - function(working.points - step)) / (2 * STEP)
        )
    return slopes


class VectorLikelihood(Likelihood):
    """Its ``points`` (n, P) are parameters in standardised units, on the back end."""

    def __init__(self, chunk: Chunk, shape: Shape, method: Method) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.shape = shape
        self.method = method
        self.objective = objective_for(chunk.backend, shape, method, chunk.y.shape[1])
        self.status = np.zeros(len(chunk.length), np.int8)

    @cached_property
    def units(self) -> Units:
        return Units(self.chunk, self.shape)

    @property
    def _counts(self) -> Array:
        """(n, k) how often each variable's scale enters the likelihood."""
        counts = self.units.counts
        if isinstance(self.objective, Whittle):
            return self.backend.xp.full(counts.shape, self.objective.count)
        return counts - self.shape.p if self.method.is_conditional else counts

    def _objective_at(self, points: Array) -> tuple[Array, Array]:
        units = self.units
        return self.objective.at(points, units.systems, units.systems, units.sample)

    def _match_sample_mean(self, points: Array) -> None:
        """Set the constants, which Whittle's likelihood does not see, in place."""
        parts = self.shape.split(points)
        sample = self.units.sample
        u = sample.y - MeanPath(self.backend, self.shape, parts, sample.z).values
        shift = total(u)[..., None] / u.shape[1]
        shift = shift if self.shape.fractional else product(parts.at_one, shift)
        points[:, self.shape.places.fixed[:, 0]] += shift[:, :, 0]

    def _persistent_vars(self) -> Array:
        """Return as a VARFIMA's parameters the VARs that have a root near 1, and NaN for the rest.

        Leakage makes Whittle's estimates of such a system a poor start.
        """
        nested = dataclasses.replace(self.shape, fractional=False)
        found = VectorLikelihood(self.chunk, nested, EXACT).estimate(None, starts.ROUGHLY)
        parts = nested.split(to_host(found.params))
        means = host_inverse(parts.at_one) @ parts.fixed
        d = np.zeros((len(means), nested.k))
        params = self.shape.join(dataclasses.replace(parts, fixed=means, d=d))
        return np.where(spectral_radius(parts.ar)[:, None] > PERSISTENT, params, np.nan)

    def estimate(self, start: Array | None, stopping: Stopping) -> Estimates:
        shape = self.shape
        units = self.units
        first = starts.own_starts(units)
        objective = self.objective
        if shape.fractional and not self.method.is_spectral:
            objective = BlockLevinson(self.backend, shape, SEARCH_VARIANCE_LIMIT)
            if start is None and shape.p:
                start = self._persistent_vars()
        if start is not None:
            first = starts.with_callers(first, start, units)
        if shape.fractional and not self.method.is_spectral:
            first = starts.refined_by_whittle(first, units)
        state = starts.search_from(first, objective, units, stopping).state
        points = self.backend.run(invertible_form, state=state, P=shape.size, **shape.arguments)
        if self.method.is_spectral and shape.deterministic:
            self._match_sample_mean(points)
        params, loglike, status, iterations = self.backend.run(
            vector_estimates,
            working=points,
            value=self._objective_at(points)[0],
            state=state,
            before=units.status,
            counts=self._counts,
            d_edge=D_EDGE,
            **units.arguments,
        )
        count = len(params)
        return Estimates(
            params=params,
            loglike=loglike,
            nobs=self.chunk.length,
            status=status,
            iterations=iterations,
            drift=np.zeros(count),
            size=np.full(count, shape.size),
            choice=np.zeros((count, 0), np.int64),
        )

    def evaluate(self, params: Array) -> Evaluation:
        units = self.units
        value, gradient = self._objective_at(units.to_working(params).points)
        logs = np.ascontiguousarray(to_host(self._counts) * np.log(units.scale))
        loglike = -to_host(value) - logs.sum(axis=1)
        valid = np.isfinite(loglike) & (to_host(units.status) != Status.NOT_FINITE)
        score = -units.public_gradient(gradient)
        return Evaluation(np.where(valid, loglike, np.nan), np.where(valid[:, None], score, np.nan))

    @property
    def _inflation(self) -> float:
        return fourier.taper_inflation(self.method.taper, self.chunk.y.shape[1])

    def _mean_information(self, points: Array) -> Array:
        """Return the inverse (n, k, k) of the sample mean's covariance under the fitted model."""
        steps = self.chunk.y.shape[1]
        acov = to_host(autocovariances(self.backend, self.shape.split(points), steps).values)
        half = total(acov * (1 - np.arange(steps) / steps)[:, None, None]) - acov[:, 0] / 2
        return self.backend.array(host_inverse((half + half.mT) / steps) * self._inflation)

    def _mean_score(self, points: Array, information: Array) -> Array:
        """Return the sample mean's score (n, P), given the inverse of its covariance."""
        parts = self.shape.split(points)
        sample = self.units.sample
        mean = MeanPath(self.backend, self.shape, parts, sample.z)
        u = sample.y - mean.values
        pull = product(information, total(u)[..., None] / u.shape[1] ** 2)
        by_fixed, by_ar = mean.back(transposed(pull) + 0 * u)
        return self.shape.join(Parts(by_fixed, by_ar, 0 * parts.ma, 0 * parts.d, 0 * parts.root))

    def _information(self, working: Working) -> Array:
        """Return minus the Hessian. Whittle's does not see the mean, so it gains the sample's."""
        units = self.units
        if isinstance(self.objective, Filtered):
            return self.objective.observed_information(
                working.points, units.systems, working.rows, working.directions, units.sample
            )
        lacks_mean = self.method.is_spectral and self.shape.deterministic
        of_mean = self._mean_information(working.points) if lacks_mean else None

        def gradient(points: Array) -> Array:
            own = self._objective_at(points)[1]
            return own if of_mean is None else own - self._mean_score(points, of_mean)

        return self.backend.xp.stack(_differences(gradient, working), axis=1)

    def _score_products(self, working: Working) -> Array:
        def terms(points: Array) -> Array:
            return self.objective.terms(self.shape.split(points), self.units.sample)

        scores = to_host(self.backend.xp.stack(_differences(terms, working), axis=1))
        return self.backend.array(scores @ scores.mT)

    def _uncertainty(self, params: Array, kind: CovarianceKind, whole: bool) -> tuple[Array, Array]:
        if self.method.is_spectral and kind != "hessian":
            raise ValueError("a vector model's Whittle fit has only the 'hessian' covariance")
        working = self.units.to_working(params, find_edge=not self.method.is_conditional)
        found = covariance_from(
            self.backend,
            lambda: self._information(working),
            lambda: self._score_products(working),
            working.held,
            kind,
        )
        if self.method.is_spectral:
            found *= self._inflation
        return self.units.public_uncertainty(found, whole)

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        return self._uncertainty(params, kind, whole=True)[0]

    def variances(self, params: Array) -> Array:
        """Return the diagonal (n, P) of the covariance from the Hessian."""
        return self._uncertainty(params, "hessian", whole=False)[1]

"""The likelihood of a regression with stationary errors, whatever recursion evaluates it.

The search runs over the errors' shape and the design's working coefficients, in that order, with
sigma2 concentrated out.
"""

import abc
from typing import Any

import numpy as np

from gputs._arrays import Array, namespace, to_host
from gputs._fitting.search import merged_starts
from gputs._kernels.regression import regression_estimates, to_working
from gputs._models.regression.design import Design
from gputs._models.regression.process import Process
from gputs._numerics import inference
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Descent, Searches, Stopping
from gputs._numerics.sums import total
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Evaluation, Likelihood
from gputs._running.passes import Chunk
from gputs._status import Status


class Errors(abc.ABC):
    """A likelihood of a design's residuals, in the search's order and the design's units."""

    # The number of terms in it, if that is not the number of observations.
    terms: int | None = None
    # The same for each series (n,), on the back end, if they differ.
    own_terms: Array | None = None
    # Whether an evaluation costs so much that a Whittle fit is worth making for the start.
    is_costly = False
    # The kernel that runs its searches to their ends, if it has one.
    descent: Descent | None = None

    @abc.abstractmethod
    def objective(
        self, points: Array, owner: Array, active: Array, fresh: bool, sigma2: Array | None = None
    ) -> Any:
        """Evaluate the optimiser's objective, whose number to keep is the estimate of sigma2.

        Given sigma2 (n,), the shape parameters are the public ones, not the search's.
        """

    def values(self, points: Array, owner: Array, count: int) -> tuple[Array, Array]:
        """Return the objective at public shapes and a sigma2 of 1, and the estimates of sigma2.

        Each point's ``owner`` is one of ``count`` series.
        """
        xp = namespace(points)
        found = self.objective(points, owner, xp.arange(len(owner)), False, xp.ones(count))
        return found[0], found[3]

    @abc.abstractmethod
    def scores(self, points: Array, sigma2: Array) -> Array:
        """Return each observation's score (n, P, T), with that for sigma2 last."""


class RegressionLikelihood(Likelihood):
    """The likelihood of a chunk's design under a process, as ``errors`` evaluates it."""

    # How many of the first parameters are estimated by other means than this likelihood.
    outside = 0

    def __init__(self, process: Process, chunk: Chunk, design: Design, errors: Errors) -> None:
        self.process = process
        self.backend = chunk.backend
        self.design = design
        self.errors = errors
        self.shapes = len(process.shape_names)
        self.nobs = chunk.observed - process.differencing.degree
        self.terms = errors.terms or self.nobs

    @property
    def status(self) -> Array:  # type: ignore[override]
        return self.design.host.status

    def _search(self, start: Array | None, stopping: Stopping) -> Searches:
        backend = self.backend
        errors = self.errors
        size = self.shapes + self.design.origin.shape[1] - self.outside
        first = self.process.starts(backend, self.design, size, errors.is_costly)
        trusted = None
        if start is not None:
            wanted = (self.status == Status.OK)[:, None]
            points, given = merged_starts(
                to_host(first), np.where(wanted, self._to_search(start), np.nan)
            )
            first = backend.array(points)
            trusted = backend.array(given.astype(np.int64))
        return self.process.search(
            backend, errors.objective, errors.descent, first, stopping, trusted
        )

    def estimate(self, start: Array | None, stopping: Stopping) -> Estimates:
        design = self.design
        searches = self._search(start, stopping)
        shape, factor, at_edge = self.process.public_ends(searches)
        count, coefficients = design.origin.shape
        size = coefficients + self.shapes + 1
        params, loglike, status, iterations, drift = self.backend.run(
            regression_estimates,
            **design.units,
            state=searches.state,
            shape=shape,
            factor=factor,
            at_edge=at_edge,
            middle=self.backend.array(self.process.middle),
            given_status=design.status,
            difference=design.drift,
            nobs=design.nobs if self.errors.own_terms is None else self.errors.own_terms,
            diffuse_logdet=design.diffuse_logdet,
            searched=coefficients - self.outside,
            has_constant=self.process.has_constant,
            terms=self.errors.terms or 0,
            P=size,
        )
        no_choice = np.empty((count, 0), np.int64)
        sizes = np.full(count, size)
        return Estimates(params, loglike, self.nobs, status, iterations, drift, sizes, no_choice)

    def _to_working(self, coefficients: Array) -> Array:
        return to_working(coefficients, self.design.host.origin, self.design.host.basis)

    def _to_search(self, params: Array) -> Array:
        coefficients, shape, _ = self.process.split(params)
        return np.column_stack([self.process.to_search(shape), self._to_working(coefficients)])

    def carry_over(self, before: Estimates) -> Estimates:
        """Return the same parameters, except that a CONSTANT series follows its new values."""
        after = super().carry_over(before)
        was_constant = before.status == Status.CONSTANT
        design = self.design.host
        flat = np.isfinite(design.drift)
        exact = np.where(flat[:, None], 0, design.origin)
        exact[flat, : self.process.has_constant] = design.drift[flat, None]
        after.params[was_constant, : exact.shape[1]] = exact[was_constant]
        status = np.where(to_host(self.design.undetermined), Status.SINGULAR, after.status)
        drift = np.where(was_constant & flat & (design.status == Status.CONSTANT), design.drift, 0)
        return Estimates.of(after.params, status, after.nobs, after.loglike, drift=drift)

    def _working(self, params: Array) -> tuple[Array, Array]:
        coefficients, shape, sigma2 = self.process.split(params)
        points = np.column_stack([shape, self._to_working(coefficients)])
        scale = self.design.host.scale
        sigma2 = np.where(sigma2 > 0, sigma2, np.nan) / scale / scale
        return self.backend.array(points), self.backend.array(sigma2)

    def _to_public_slopes(self, slopes: Array) -> Array:
        """Turn derivatives (n, P, ...) by the working parameters into those by the public ones."""
        design = self.design.host
        by_coefficient = np.einsum("nji,nj...->ni...", design.basis, slopes[:, self.shapes : -1])
        by_sigma2 = (slopes[:, -1:].T / design.scale**2).T
        return np.concatenate([by_coefficient, slopes[:, : self.shapes], by_sigma2], axis=1)

    def evaluate(self, params: Array) -> Evaluation:
        points, sigma2 = self._working(params)
        every = self.backend.xp.arange(len(params))
        value, gradient, _, estimate = self.errors.objective(points, every, every, False, sigma2)
        by_sigma2 = self.terms / 2 * to_host((estimate / sigma2 - 1) / sigma2)
        score = self._to_public_slopes(np.column_stack([-to_host(gradient), by_sigma2]))
        design = self.design.host
        offset = -self.terms * np.log(design.scale) - design.diffuse_logdet / 2
        loglike = offset - to_host(value)
        valid = np.isfinite(loglike) & (self.status != Status.NOT_FINITE)
        return Evaluation(np.where(valid, loglike, np.nan), np.where(valid[:, None], score, np.nan))

    def loglike_at(self, rows: Array, params: Array) -> Array:
        """Return that (a,) of these series, which may repeat, each at its own parameters (a, P)."""
        backend = self.backend
        design = self.design.host
        coefficients, shape, sigma2 = self.process.split(params)
        points = np.column_stack(
            [shape, to_working(coefficients, design.origin[rows], design.basis[rows])]
        )
        value, estimate = self.errors.values(
            backend.array(points), backend.array(rows), len(design.scale)
        )
        terms = np.broadcast_to(self.terms, len(design.scale))[rows]
        relative = sigma2 / design.scale[rows] ** 2
        deviance = terms * (np.log(sigma2) + to_host(estimate) * (1 / relative - 1))
        return -to_host(value) - (deviance + design.diffuse_logdet[rows]) / 2

    def score_products(self, params: Array) -> Array:
        scores = self.errors.scores(*self._working(params))
        by_step = scores.transpose(0, 2, 1)
        count, size, _ = scores.shape
        products = np.empty((count, size, size))
        for j in range(size):  # A matrix product would round by the padding.
            products[:, j] = to_host(total(by_step * by_step[..., j : j + 1]))
        return self._to_public_slopes(self._to_public_slopes(products).transpose(0, 2, 1))

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        return inference.covariance(
            self.backend,
            lambda at: self.evaluate(at)[1],
            lambda: self.score_products(params),
            params,
            self.steps(params),
            self.held(params),
            kind,
        )

    def held(self, params: Array) -> Array:
        coefficients, shape, sigma2 = self.process.split(params)
        outside = np.broadcast_to(
            np.arange(coefficients.shape[1]) < self.outside, coefficients.shape
        )
        edge = np.column_stack([outside, self.process.shape_at_edge(shape), sigma2 == 0])
        return edge | edge[:, -1:]

    def steps(self, params: Array) -> Array:
        coefficients, shape, sigma2 = self.process.split(params)
        # The log-likelihood is quadratic in the coefficients, so their steps can be long.
        design = self.design.host
        sizes = np.linalg.norm(design.basis * design.scale[:, None, None], axis=1)
        along = np.sqrt(sigma2)[:, None] / sizes
        along = np.maximum(along, 1e-12 * abs(coefficients))
        return np.column_stack([along, self.process.shape_steps(shape), 1e-5 * sigma2])

"""The likelihood of a regression with stationary errors, whatever recursion evaluates it.

The search runs over the errors' shape and the design's working coefficients, in that order, with
sigma2 concentrated out.
"""

import abc
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, any_along, to_host
from gputs._fitting.search import SearchedLikelihood, Solution, merged_starts
from gputs._models.regression.design import Design
from gputs._models.regression.process import Process
from gputs._numerics import inference
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Minima, Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Evaluation
from gputs._running.passes import Chunk
from gputs._status import Status


class Errors(abc.ABC):
    """A likelihood of a design's residuals, in the search's order and the design's units."""

    # The number of terms in it, if that is not the number of observations.
    terms: int | None = None
    # Whether an evaluation costs so much that a Whittle fit is worth making for the start.
    is_costly = False

    @abc.abstractmethod
    def objective(
        self, points: Array, owner: Array, active: Array, fresh: bool, sigma2: Array | None = None
    ) -> Any:
        """Evaluate the optimiser's objective, whose number to keep is the estimate of sigma2.

        Given sigma2 (n,), the shape parameters are the public ones, not the search's.
        """

    @abc.abstractmethod
    def scores(self, points: Array, sigma2: Array) -> Array:
        """Return each observation's score (n, P, T), with that for sigma2 last."""


class RegressionLikelihood(SearchedLikelihood):
    """The likelihood of a chunk's design under a process, as ``errors`` evaluates it."""

    # How many of the first parameters are estimated by other means than this likelihood.
    outside = 0

    def __init__(self, process: Process, chunk: Chunk, design: Design, errors: Errors) -> None:
        self.process = process
        self.backend = chunk.backend
        self.design = design
        self.errors = errors
        self.status = self.design.status
        self.shapes = len(process.shape_names)
        self.drift = np.where(
            (self.status == Status.CONSTANT) & ~np.isnan(design.drift), design.drift, 0
        )
        self.nobs = chunk.observed - process.differencing.degree
        self.terms = errors.terms or self.nobs
        # What the log-likelihood in the design's units lacks of that in the caller's.
        self.offset = -self.terms * np.log(design.scale) - design.diffuse_logdet / 2

    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        shape = self.process.first_start(self.backend, self.design, self.errors.is_costly)
        own = np.column_stack([shape, np.zeros_like(self.design.origin[:, self.outside :])])
        points, given = merged_starts(own, None if start is None else self._to_search(start))
        return self.process.search(
            self.backend, self.errors.objective, points[rows], rows, stopping, given[rows]
        )

    def _to_search(self, params: Array) -> Array:
        coefficients, shape, _ = self.process.split(params)
        return np.column_stack(
            [self.process.to_search(shape), self.design.to_working(coefficients)]
        )

    def _coefficients(self, working: Array) -> Array:
        """Return the caller's coefficients. A series with constant differences has a constant."""
        coefficients = self.design.to_natural(working)
        flat = np.isfinite(self.design.drift)
        coefficients[flat] = 0
        coefficients[flat, : self.process.has_constant] = self.design.drift[flat, None]
        return coefficients

    def solution(self, rows: Array, minima: Minima) -> Solution:
        count = len(self.status)
        points = np.zeros((count, self.shapes + self.design.origin.shape[1]))
        if len(rows) < count:  # A CONSTANT series needs a shape too: the middle of the space.
            points[:, : self.shapes] = np.nan_to_num(np.mean(self.process.bounds(), axis=0))
        points[rows, : minima.point.shape[1]] = minima.point
        shape, factor = self.process.to_public(points[:, : self.shapes])
        sigma2 = np.zeros(count)
        sigma2[rows] = minima.extra
        coefficients = self._coefficients(points[:, self.shapes :])
        params = np.column_stack([coefficients, shape, sigma2 * factor * self.design.scale**2])
        representable = all_along(np.isfinite(params[rows]), axis=1) & (params[rows, -1] > 0)
        return Solution(
            params,
            loglike=self.offset[rows] - minima.value,
            failed=~representable,
            at_edge=any_along(self.process.shape_at_edge(shape[rows]), axis=1),
            drift=self.drift,
        )

    def carry_over(self, before: Estimates) -> Estimates:
        """Return the same parameters, except that a CONSTANT series follows its new values."""
        after = super().carry_over(before)
        was_constant = before.status == Status.CONSTANT
        exact = self._coefficients(np.zeros_like(self.design.origin))
        after.params[was_constant, : exact.shape[1]] = exact[was_constant]
        status = np.where(self.design.undetermined, Status.SINGULAR, after.status)
        drift = self.drift * was_constant
        return Estimates.of(after.params, status, after.nobs, after.loglike, drift=drift)

    def _working(self, params: Array) -> tuple[Array, Array]:
        coefficients, shape, sigma2 = self.process.split(params)
        points = np.column_stack([shape, self.design.to_working(coefficients)])
        sigma2 = np.where(sigma2 > 0, sigma2, np.nan) / self.design.scale / self.design.scale
        return self.backend.array(points), self.backend.array(sigma2)

    def _to_public_slopes(self, slopes: Array) -> Array:
        """Turn derivatives (n, P, ...) by the working parameters into those by the public ones."""
        by_coefficient = np.einsum(
            "nji,nj...->ni...", self.design.basis, slopes[:, self.shapes : -1]
        )
        by_sigma2 = (slopes[:, -1:].T / self.design.scale**2).T
        return np.concatenate([by_coefficient, slopes[:, : self.shapes], by_sigma2], axis=1)

    def evaluate(self, params: Array) -> Evaluation:
        points, sigma2 = self._working(params)
        every = self.backend.xp.arange(len(params))
        value, gradient, _, estimate = self.errors.objective(points, every, every, False, sigma2)
        by_sigma2 = self.terms / 2 * to_host((estimate / sigma2 - 1) / sigma2)
        score = self._to_public_slopes(np.column_stack([-to_host(gradient), by_sigma2]))
        loglike = self.offset - to_host(value)
        valid = np.isfinite(loglike) & (self.status != Status.NOT_FINITE)
        return Evaluation(np.where(valid, loglike, np.nan), np.where(valid[:, None], score, np.nan))

    def score_products(self, params: Array) -> Array:
        scores = self.errors.scores(*self._working(params))
        products = to_host(scores @ scores.transpose(0, 2, 1))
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
        along = np.sqrt(sigma2)[:, None] / np.linalg.norm(
            self.design.basis * self.design.scale[:, None, None], axis=1
        )
        along = np.maximum(along, 1e-12 * abs(coefficients))
        return np.column_stack([along, self.process.shape_steps(shape), 1e-5 * sigma2])

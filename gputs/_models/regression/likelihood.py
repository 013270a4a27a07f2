"""The likelihood of a regression with stationary errors, whatever recursion evaluates it.

The search runs over the errors' shape and the design's working coefficients, in that order, with
sigma2 concentrated out.
"""

import abc
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along, to_host
from gputs._kernels.quasi_newton import Outcome
from gputs._models.regression.design import Design
from gputs._models.regression.process import Process
from gputs._numerics import inference
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Minima, Stopping
from gputs._protocol.specification import Chunk, Likelihood
from gputs._status import Status, first_status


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
        """The optimiser's objective, keeping the estimate of sigma2.

        Given sigma2 (n,), the shape parameters are the public ones, not the search's.
        """

    @abc.abstractmethod
    def scores(self, points: Array, sigma2: Array) -> Array:
        """(n, P, T) each observation's score, that for sigma2 last."""


class RegressionLikelihood(Likelihood):
    # How many of the first parameters are estimated by other means than this likelihood.
    outside = 0

    def __init__(self, model: Process, chunk: Chunk, design: Design, errors: Errors) -> None:
        self.model, self.backend, self.design, self.errors = model, chunk.backend, design, errors
        self.status, self.shapes = self.design.status, len(model._shape_names)
        self.drift = np.where(
            (self.status == Status.CONSTANT) & ~np.isnan(design.drift), design.drift, 0
        )
        self.terms = errors.terms or chunk.observed - model._differencing.degree
        # What the log-likelihood in the design's units lacks of that in the caller's.
        self.offset = -self.terms * np.log(design.scale) - design.diffuse_logdet / 2

    def _search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        model, design = self.model, self.design
        first = model._first_start(self.backend, design, self.errors.is_costly)
        first = np.column_stack([first, np.zeros_like(design.origin[:, self.outside :])])
        given = np.zeros(len(first), bool)
        if start is not None:
            coefficients, shape, _ = model._split(start)
            proposed = np.column_stack([model._to_search(shape), design.to_working(coefficients)])
            given = np.isfinite(proposed).all(axis=1)
            first[given] = proposed[given, : first.shape[1]]
        return model._search(
            self.backend, self.errors.objective, first[rows], rows, stopping, given[rows]
        )

    def _coefficients(self, working: Array) -> Array:
        coefficients, flat = self.design.to_natural(working), np.isfinite(self.design.drift)
        coefficients[flat] = 0
        coefficients[flat, : self.model._has_constant] = self.design.drift[flat, None]
        return coefficients

    def estimate(self, start: Array | None, stopping: Stopping) -> dict[str, Array]:
        design, status = self.design, self.status.copy()
        rows = np.flatnonzero(status == Status.OK)
        minima = self._search(rows, start, stopping)

        points = np.zeros((len(status), self.shapes + design.origin.shape[1]))
        if len(rows) < len(status):  # A CONSTANT series needs a shape too: the middle of the space.
            points[:, : self.shapes] = np.nan_to_num(np.mean(self.model._bounds(), axis=0))
        points[rows, : minima.point.shape[1]] = minima.point
        shape, factor = self.model._to_public(points[:, : self.shapes])
        sigma2, loglike, iterations = (
            np.zeros(len(status)),
            np.full(len(status), np.nan),
            np.zeros(len(status), np.int64),
        )
        sigma2[rows], loglike[rows], iterations[rows] = (
            minima.extra,
            -minima.value,
            minima.iterations,
        )
        coefficients = self._coefficients(points[:, self.shapes :])
        params = np.column_stack([coefficients, shape, sigma2 * factor * design.scale**2])

        representable = np.isfinite(params[rows]).all(axis=1) & (params[rows, -1] > 0)
        status[rows] = first_status(
            (~representable, Status.NOT_FINITE),
            (minima.outcome == Outcome.EXHAUSTED, Status.MAX_ITER),
            (any_along(self.model._shape_at_edge(shape[rows]), axis=1), Status.BOUNDARY),
        )
        params[status > Status.MAX_ITER] = loglike[status > Status.MAX_ITER] = np.nan
        return {
            "params": params,
            "loglike": loglike + self.offset,
            "status": status,
            "iterations": iterations,
            "drift": self.drift,
        }

    def carry_over(self, params: Array, status: Array) -> dict[str, Array]:
        loglike, params = self.evaluate(params)[0], params.copy()
        # A model with no noise describes only data that still have none.
        noiseless, still = status == Status.CONSTANT, self.status == Status.CONSTANT
        exact = self._coefficients(np.zeros_like(self.design.origin))
        params[noiseless, : exact.shape[1]] = exact[noiseless]
        status = np.select(
            [self.design.undetermined | noiseless & ~still, np.isnan(loglike) & ~noiseless],
            [Status.SINGULAR, Status.NOT_FINITE],
            status,
        )
        params[status > Status.MAX_ITER] = loglike[status > Status.MAX_ITER] = np.nan
        return {
            "params": params,
            "loglike": loglike,
            "status": status,
            "drift": self.drift * noiseless,
        }

    def _working(self, params: Array) -> tuple[Array, Array]:
        coefficients, shape, sigma2 = self.model._split(params)
        points = np.column_stack([shape, self.design.to_working(coefficients)])
        sigma2 = np.where(sigma2 > 0, sigma2, np.nan) / self.design.scale / self.design.scale
        return self.backend.array(points), self.backend.array(sigma2)

    def _to_public_slopes(self, slopes: Array) -> Array:
        """Derivatives (n, P, ...) by the working parameters and sigma2, as those by public ones."""
        by_coefficient = np.einsum(
            "nji,nj...->ni...", self.design.basis, slopes[:, self.shapes : -1]
        )
        by_sigma2 = (slopes[:, -1:].T / self.design.scale**2).T
        return np.concatenate([by_coefficient, slopes[:, : self.shapes], by_sigma2], axis=1)

    def evaluate(self, params: Array) -> tuple[Array, Array]:
        points, sigma2 = self._working(params)
        every = self.backend.xp.arange(len(params))
        value, gradient, _, estimate = self.errors.objective(points, every, every, False, sigma2)
        by_sigma2 = self.terms / 2 * to_host((estimate / sigma2 - 1) / sigma2)
        score = self._to_public_slopes(np.column_stack([-to_host(gradient), by_sigma2]))
        loglike = self.offset - to_host(value)
        valid = np.isfinite(loglike) & (self.status != Status.NOT_FINITE)
        return np.where(valid, loglike, np.nan), np.where(valid[:, None], score, np.nan)

    def score_products(self, params: Array) -> Array:
        scores = self.errors.scores(*self._working(params))
        products = to_host(scores @ scores.transpose(0, 2, 1))
        return self._to_public_slopes(self._to_public_slopes(products).transpose(0, 2, 1))

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        return inference.covariance(
            lambda at: self.evaluate(at)[1],
            lambda: self.score_products(params),
            params,
            self.steps(params),
            self.held(params),
            kind,
        )

    def held(self, params: Array) -> Array:
        coefficients, shape, sigma2 = self.model._split(params)
        outside = np.broadcast_to(
            np.arange(coefficients.shape[1]) < self.outside, coefficients.shape
        )
        edge = np.column_stack([outside, self.model._shape_at_edge(shape), sigma2 == 0])
        return edge | edge[:, -1:]

    def steps(self, params: Array) -> Array:
        coefficients, shape, sigma2 = self.model._split(params)
        # The log-likelihood is quadratic in the coefficients, so their steps can be long.
        along = np.sqrt(sigma2)[:, None] / np.linalg.norm(
            self.design.basis * self.design.scale[:, None, None], axis=1
        )
        along = np.maximum(along, 1e-12 * abs(coefficients))
        return np.column_stack([along, self.model._shape_steps(shape), 1e-5 * sigma2])

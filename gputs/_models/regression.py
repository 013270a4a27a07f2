"""Single series as a regression with stationary Gaussian errors, after any differencing.

Public parameters are the regression coefficients, then the S "shape" parameters of the errors,
then sigma2. The search runs over the shape and the working coefficients, in that order, with
sigma2 concentrated out.
"""

import abc
from typing import Any

import numpy as np

from gputs._arrays import Array, inside, to_host
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._kernels.quasi_newton import Outcome
from gputs._models.base import Model, screen_data
from gputs._models.design import Design, Differencing, prepare
from gputs._models.protocol import Chunk, Likelihood, Method
from gputs._optimize import Minima, Stopping, minimize
from gputs._status import Status


class Errors(abc.ABC):
    """A likelihood of a design's residuals, in the search's order and the design's units."""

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


class ScalarModel(Model):
    """A model of this module's kind, which supplies what concerns its errors."""

    @property
    @abc.abstractmethod
    def _has_constant(self) -> bool: ...

    @property
    @abc.abstractmethod
    def _shape_names(self) -> tuple[str, ...]: ...

    @property
    def _differencing(self) -> Differencing:
        return Differencing()

    @abc.abstractmethod
    def _errors(self, chunk: Chunk, design: Design, method: Method) -> Errors: ...

    @abc.abstractmethod
    def _first_start(self, backend: Backend, design: Design, method: Method) -> Array:
        """(n, S) in the search's coordinates, on the host."""

    @abc.abstractmethod
    def _further_starts(self) -> Array:
        """(J, S) to try where the first start may have led to a local optimum only."""

    @abc.abstractmethod
    def _bounds(self) -> tuple[Array, Array]:
        """(S,) each, in the search's coordinates."""

    @abc.abstractmethod
    def _to_public(self, shape: Array) -> tuple[Array, Array]:
        """From the search's coordinates; and the factor that this puts on sigma2."""

    @abc.abstractmethod
    def _to_search(self, shape: Array) -> Array: ...

    @abc.abstractmethod
    def _shape_at_edge(self, shape: Array) -> Array: ...

    @abc.abstractmethod
    def _predict_errors(
        self, chunk: Chunk, errors: Array, shape: Array, horizon: int
    ) -> tuple[Array, Array, Array]:
        """For zero-mean series: one-step errors, and forecasts with their variances at sigma2 = 1."""

    def _takes_gaps(self, method: Method) -> bool:
        return method.name == "exact"

    def _split(self, params: Array) -> tuple[Array, Array, Array]:
        first = params.shape[1] - len(self._shape_names) - 1
        return params[:, :first], params[:, first:-1], params[:, -1]

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        if data.panel._variables:
            raise ValueError(
                f"y must be (T,) or (N, T) for {self}, which takes one variable a series"
            )
        names = ("const",) * self._has_constant + data.exog_names + self._shape_names + ("sigma2",)
        if len(set(names)) < len(names):
            raise ValueError(f"exog has a name that another parameter has too: {', '.join(names)}")
        return names

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        degree = self._differencing.degree
        nobs = np.maximum(data.panel._survey.observed - degree, 0)
        least = max(len(self._param_names(data)), 3 - degree) if estimating else 1
        return screen_data(data, nobs, least, self._takes_gaps(method)), nobs

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        return RegressionLikelihood(self, chunk, method)

    def _at_edge(self, params: Array) -> Array:
        coefficients, shape, sigma2 = self._split(params)
        edge = np.column_stack(
            [np.zeros(coefficients.shape, bool), self._shape_at_edge(shape), sigma2 == 0]
        )
        return edge | edge[:, -1:]

    def _predict(
        self, chunk: Chunk, params: Array, drift: Array, future: Array
    ) -> dict[str, Array]:
        backend, xp = chunk.backend, chunk.backend.xp
        coefficients, shape, sigma2 = self._split(params)
        steps, horizon = chunk.y.shape[1], future.shape[1]
        beta = backend.array(coefficients[:, self._has_constant :])
        slope = backend.array(coefficients[:, :1] if self._has_constant else drift[:, None])
        trend, length = (
            backend.array(self._differencing.trend(steps + horizon)),
            backend.array(chunk.length),
        )
        errors = chunk.y - slope * trend[:steps]
        known = slope * trend[length[:, None] + xp.arange(horizon)]
        for j in range(beta.shape[1]):
            errors = errors - beta[:, j, None] * chunk.x[:, :, j]
            known = known + beta[:, j, None] * future[:, :, j]
        if self._differencing.degree:  # A large level would cost digits.
            errors, known = errors - errors[:, :1], known + errors[:, :1]
        errors = xp.where(inside(length, steps), errors, np.nan if chunk.has_gaps else 0.0)
        residuals, mean, variance = self._predict_errors(chunk, errors, shape, horizon)
        stderr = xp.sqrt(variance) * backend.array(np.sqrt(sigma2)[:, None])
        return {"residuals": residuals, "mean": known + mean, "stderr": stderr}


class RegressionLikelihood(Likelihood):
    def __init__(self, model: ScalarModel, chunk: Chunk, method: Method) -> None:
        self.model, self.method, self.backend = model, method, chunk.backend
        self.design = prepare(chunk, model._differencing, model._has_constant)
        self.errors = model._errors(chunk, self.design, method)
        self.status, self.shapes = self.design.status, len(model._shape_names)
        self.drift = np.where(self.status == Status.CONSTANT, np.nan_to_num(self.design.drift), 0)
        self.nobs = chunk.observed - model._differencing.degree

    def _search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        model, design = self.model, self.design
        free = np.full(design.origin.shape[1], np.inf)
        lower, upper = model._bounds()
        bounds = np.concatenate([lower, -free]), np.concatenate([upper, free])
        further = model._further_starts()
        starts = np.zeros((len(design.scale), 1 + len(further), len(lower) + len(free)))
        starts[:, 0, : self.shapes] = model._first_start(self.backend, design, self.method)
        starts[:, 1:, : self.shapes] = further
        given = np.zeros(len(starts), bool)
        if start is not None:
            coefficients, shape, _ = model._split(start)
            proposed = np.column_stack([model._to_search(shape), design.to_working(coefficients)])
            given = np.isfinite(proposed).all(axis=1)
            starts[given, 0] = proposed[given]
        return minimize(
            self.backend, self.errors.objective, starts[rows], rows, bounds, stopping, given[rows]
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

        points = np.zeros((len(status), minima.point.shape[1]))
        points[rows] = minima.point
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
        status[rows] = np.select(
            [
                ~representable,
                minima.outcome == Outcome.EXHAUSTED,
                self.model._shape_at_edge(shape[rows]).any(axis=1),
            ],
            [Status.NOT_FINITE, Status.MAX_ITER, Status.BOUNDARY],
            Status.OK,
        )
        params[status > Status.MAX_ITER] = loglike[status > Status.MAX_ITER] = np.nan
        return {
            "params": params,
            "loglike": loglike + design.offset,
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
        by_sigma2 = self.nobs / 2 * to_host((estimate / sigma2 - 1) / sigma2)
        score = self._to_public_slopes(np.column_stack([-to_host(gradient), by_sigma2]))
        loglike = self.design.offset - to_host(value)
        valid = np.isfinite(loglike) & (self.status != Status.NOT_FINITE)
        return np.where(valid, loglike, np.nan), np.where(valid[:, None], score, np.nan)

    def score_products(self, params: Array) -> Array:
        scores = self.errors.scores(*self._working(params))
        products = to_host(scores @ scores.transpose(0, 2, 1))
        return self._to_public_slopes(self._to_public_slopes(products).transpose(0, 2, 1))

    def steps(self, params: Array) -> Array:
        coefficients, shape, sigma2 = self.model._split(params)
        # The log-likelihood is quadratic in the coefficients, so their steps can be long.
        along = np.sqrt(sigma2)[:, None] / np.linalg.norm(
            self.design.basis * self.design.scale[:, None, None], axis=1
        )
        along = np.maximum(along, 1e-12 * abs(coefficients))
        return np.column_stack([along, np.full(shape.shape, 1e-6), 1e-5 * sigma2])

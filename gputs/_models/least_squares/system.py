"""Seemingly unrelated regressions by two-step generalised least squares.

R of the columns [1, x, y] stands for all the rows. With each equation's own columns X = Q U, the
normal equations for the coefficients on Q have the blocks inverse(Sigma)(i, j) Q(i)' Q(j), which
are no worse conditioned than Sigma is.
"""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arrays import Array, inside, to_host
from gputs._kernels.least_squares import CLASSICAL
from gputs._kernels.linear import COLLINEAR, linear_solve
from gputs._kernels.orthonormalize import orthonormalize
from gputs._models.least_squares.equation import windows_of
from gputs._models.vector.least_squares import covariance_of_root
from gputs._models.vector.parameters import Shape
from gputs._models.vector.predictors import StatePredictor
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.matrices import diagonal, invert, product, transposed, weighted
from gputs._numerics.optimize import Stopping
from gputs._numerics.sums import running_sum, summed
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.method import Method
from gputs._protocol.predictor import Predictor, Smoothed
from gputs._protocol.specification import Specification
from gputs._running.passes import Chunk
from gputs._stats.lagged import lagged_factor
from gputs._status import Status

MAX_COEFFICIENTS = 2_000


class _System:
    """A chunk's complete steps, for equations with ``columns`` (k, C) of [1, x], padded by -1."""

    def __init__(self, chunk: Chunk, columns: Array) -> None:
        self.backend = chunk.backend
        self.xp = xp = chunk.backend.xp
        self.chunk = chunk
        self.columns = columns
        self.k = len(columns)
        counts = inside(chunk.backend_length, chunk.y.shape[1]) & ~xp.isnan(chunk.y).any(axis=2)
        self.nobs = counts.sum(axis=1)
        is_used = np.isin(np.arange(chunk.x.shape[2]) + 1, columns)
        x = xp.where(chunk.backend.array(is_used), chunk.x, 0.0)
        rows = xp.concatenate([xp.ones((*counts.shape, 1)), x, chunk.y], axis=2)
        self.rows = xp.where(counts[..., None], rows, 0.0)

    def _factor(self, rows: Array, length: Array) -> Array:
        columns = [(each, 0) for each in range(rows.shape[2])]
        return lagged_factor(self.backend, rows, length, columns, 0)

    @cached_property
    def r(self) -> Array:
        """(n, C, C) R', whose rows stand for the columns."""
        return transposed(self._factor(self.rows, self.chunk.length))

    def _orthonormal(self, columns: Array, sizes: Array) -> tuple[Array, Array]:
        """Return Q' and R of columns (n, C, R), whose rounding follows their ``sizes`` (n, C)."""
        count = self.xp.ones(len(columns), np.int64)
        return self.backend.run(
            orthonormalize, columns=columns, count=count, floor=COLLINEAR * sizes
        )

    @cached_property
    def _each(self) -> tuple[Array, Array, Array]:
        """Q' (n, k C, R), the inverse of U (n, k, C, C), and whether any equation is collinear."""
        is_own = self.backend.array(self.columns >= 0)
        own = self.r[:, self.columns] * is_own[..., None]
        count, k, width, rows = own.shape
        own = own.reshape(count * k, width, rows)
        q, u = self._orthonormal(own, summed(own**2, axis=2) ** 0.5)
        u = u.reshape(count, k, width, width)
        is_collinear = ((diagonal(u) == 0) & is_own).any(axis=(1, 2))
        u = u + self.xp.eye(width) * ~is_own[..., None]
        return q.reshape(count, k * width, rows), invert(self.backend, u)[0], is_collinear

    def root_of(self, coefficients: Array) -> Array:
        """Return the Cholesky factor (n, k, k) of the residuals' covariance, given (n, k, C)."""
        y = self.r[:, -self.k :]
        errors = y - summed(coefficients[..., None] * self.r[:, self.columns], axis=2)
        r = self._orthonormal(errors, summed(y**2, axis=2) ** 0.5)[1]
        return transposed(r) / self.nobs[:, None, None] ** 0.5

    def _from_basis(self, along: Array) -> Array:
        """Return the coefficients (n, k, C, m) that follow from those (n, k C, m) on Q."""
        inverse = self._each[1]
        return product(inverse, along.reshape(*inverse.shape[:3], along.shape[2]))

    def _weights(self, root: Array) -> Array:
        """Return the inverse of Sigma (n, k, k), by way of a factor whose rows are of unit size."""
        size = summed(root**2, axis=2, keepdims=True) ** 0.5
        inverse = invert(self.backend, root / size)[0] / transposed(size)
        return product(transposed(inverse), inverse)

    def _solved(self, weights: Array, sides: Array) -> Array:
        """Return the solutions of the normal equations on Q."""
        q = self._each[0]
        width = self.columns.shape[1]
        normal = product(q, transposed(q)) * weights.repeat(width, axis=1).repeat(width, axis=2)
        normal += self.backend.array(np.diag(self.columns.ravel() < 0))
        size = diagonal(normal)[..., None] ** 0.5
        scaled = normal / size / transposed(size)
        return self.backend.run(linear_solve, a=scaled, b=sides / size)[0] / size

    def loglike(self, root: Array) -> Array:
        logdet = 2 * summed(self.xp.log(diagonal(root)), axis=1)
        return -self.nobs / 2 * (self.k * (1 + np.log(2 * np.pi)) + logdet)

    def estimated(self) -> tuple[Array, Array, Array]:
        """Return the coefficients (n, k, C), the first step's factor of Sigma, and the statuses."""
        xp = self.xp
        q, _, is_collinear = self._each
        width = self.columns.shape[1]
        along = product(q, transposed(self.r[:, -self.k :]))
        own = along[:, np.arange(self.k * width), np.arange(self.k).repeat(width), None]
        root = self.root_of(self._from_basis(own)[..., 0])
        weights = self._weights(root)
        # The second step is a correction to the first, which keeps the digits of large levels.
        fitted = summed((own * q).reshape(len(q), self.k, width, q.shape[2]), axis=2)
        errors = product(q, transposed(self.r[:, -self.k :] - fitted))
        sides = summed(errors * weights.repeat(width, axis=1), axis=2, keepdims=True)
        coefficients = self._from_basis(own + self._solved(weights, sides))[..., 0]
        is_singular = is_collinear | ~(diagonal(root) > 0).all(axis=1)
        status = xp.where(is_singular, Status.SINGULAR.value, Status.OK.value)
        status = xp.where(xp.isfinite(self.r).all(axis=(1, 2)), status, Status.NOT_FINITE.value)
        status = xp.where(self.nobs < width + self.k, Status.TOO_SHORT.value, status)
        return coefficients, root, status

    def covariance(self, coefficients: Array, root: Array, windows: Array) -> Array:
        """Return that (n, k C, k C) of the coefficients. The windows are all classical, or none."""
        xp = self.xp
        count, size = len(root), self.columns.size
        weights = self._weights(root)
        on_basis = self._solved(weights, xp.broadcast_to(xp.eye(size), (count, size, size)))
        half = transposed(self._from_basis(on_basis).reshape(count, size, size))
        classical = self._from_basis(xp.ascontiguousarray(half)).reshape(count, size, size)
        if windows[0] == CLASSICAL:
            return classical
        x = self.rows[..., self.columns] * self.backend.array(self.columns >= 0)
        errors = self.rows[..., -self.k :] - summed(x * coefficients[:, None], axis=3)
        scores = (x * weighted(weights, errors)[..., None]).reshape(count, -1, size)
        reach = int(windows.max())
        sums = running_sum(xp.pad(scores, ((0, 0), (reach + 1, reach), (0, 0))), axis=1)
        steps = xp.arange(reach + 1, sums.shape[1])
        earlier = steps - self.backend.array(windows)[:, None] - 1
        sums = sums[:, reach + 1 :] - xp.take_along_axis(sums, earlier[..., None], axis=1)
        half = product(self._factor(sums, self.chunk.length + windows), classical)
        return product(transposed(half), half) / self.backend.array(windows + 1)[:, None, None]


class _SurPredictor(StatePredictor):
    def __init__(self, chunk: Chunk, shape: Shape, params: Array, used: Array) -> None:
        """``used`` (n, T, m) has the regressors that count, with NaN where they are missing."""
        super().__init__(chunk, shape, params)
        self.used = used

    def smoothed(self) -> Smoothed:
        xp = self.backend.xp
        lacks = xp.isnan(self.used).any(axis=2, keepdims=True)
        return Smoothed(
            *(xp.where(lacks, np.nan, each) for each in vars(super().smoothed()).values())
        )


class SurSpecification(Specification):
    """Its predictions are those of a VAR with no lags, some of whose coefficients are 0."""

    has_covariance = True
    has_likelihood = True

    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, equations: list[list[int]]
    ) -> None:
        """Each of the ``equations`` lists its columns of [1, x]."""
        super().__init__(model, dimensions, method)
        k = len(equations)
        self.columns = np.full((k, max([1, *map(len, equations)])), -1)
        if self.columns.size > MAX_COEFFICIENTS:
            raise ValueError(
                f"{k} equations of up to {self.columns.shape[1]} coefficients are past the limit "
                f"of {MAX_COEFFICIENTS:,} in all"
            )
        for row, own in zip(self.columns, equations, strict=True):
            row[: len(own)] = own
        self.own = np.nonzero(self.columns >= 0)
        self.shape = Shape(k, 0, regressors=len(dimensions.regressors))
        terms = ("const", *dimensions.regressors)
        pairs = zip(dimensions.variables, equations, strict=True)
        self.names = (
            *(f"{terms[j]}.{variable}" for variable, own in pairs for j in own),
            *Shape(k, 0, deterministic=0).names(dimensions.variables, ()),
        )
        self.needs = Needs(least=max(self.columns.shape[1] + k, 3))

    def cost(self, length: int, gaps: int) -> Cost:
        given = self.shape.fixed + self.shape.k
        size = self.columns.size
        return Cost(
            doubles=5 * length * given + 8 * size * (size + given) + 3 * given**2,
            operations=length * given**2 + size**3,
            scratch=2 * (length + 4) * max(given, size) + 2 * size**2,
            prediction_doubles=length * self.shape.k * (8 + 2 * self.shape.k),
            inference_doubles=10 * length * size,
        )

    def as_var(self, params: Array) -> Array:
        """Return host parameters as ``shape`` lays them out."""
        at = self.shape.places
        result = np.zeros((len(params), self.shape.size))
        result[:, [*at.fixed[self.own[0], self.columns[self.own]], *at.root]] = params
        return result

    def _parts(self, chunk: Chunk, params: Array) -> tuple[Array, Array]:
        """Return the coefficients (n, k, C) and the factor of Sigma, on the back end."""
        parts = self.shape.split(self.as_var(to_host(params)))
        own = np.take_along_axis(parts.fixed, self.columns[None], axis=2) * (self.columns >= 0)
        return chunk.backend.array(own), chunk.backend.array(parts.root)

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        system = _System(chunk, self.columns)
        coefficients, root, status = system.estimated()
        lower = root[:, *np.tril_indices(self.shape.k)]
        params = chunk.backend.xp.hstack([coefficients[:, self.own[0], self.own[1]], lower])
        loglike = system.loglike(system.root_of(coefficients))
        return Estimates.of(params, status, system.nobs, loglike)

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        system = _System(chunk, self.columns)
        loglike = system.loglike(system.root_of(self._parts(chunk, estimates.params)[0]))
        before = estimates.on(chunk.backend.xp)
        return Estimates.of(before.params, before.status, system.nobs, loglike)

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        system = _System(chunk, self.columns)
        coefficients, root = self._parts(chunk, estimates.params)
        padded = system.covariance(coefficients, root, windows_of(kind, to_host(estimates.nobs)))
        own = np.flatnonzero(self.columns.ravel() >= 0)
        result = chunk.backend.xp.zeros((len(root), len(self.names), len(self.names)))
        result[:, : len(own), : len(own)] = padded[:, own[:, None], own]
        result[:, len(own) :, len(own) :] = covariance_of_root(root, system.nobs)
        return result

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        is_used = np.isin(np.arange(chunk.x.shape[2]) + 1, self.columns)
        xp = chunk.backend.xp
        # A step that lacks a regressor has no values, and nothing carries over from it.
        x = xp.where(chunk.backend.array(is_used) & ~xp.isnan(chunk.x), chunk.x, 0.0)
        own = dataclasses.replace(chunk, x=x)
        return _SurPredictor(
            own,
            self.shape,
            self.as_var(to_host(estimates.params)),
            chunk.x[..., np.flatnonzero(is_used)],
        )

    def state_size(self, length: Array) -> int:
        return self.shape.k

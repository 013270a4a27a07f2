"""The exact likelihood, and exact predictions, of any process from its autocovariances alone.

With G the covariance matrix and a = inverse(G) u, the derivative of -2 log L by gamma(h) is the
sum of the diagonals +h and -h of inverse(G) - a a' / sigma2. So one recursion and a few FFTs give
the gradient by every parameter, however many there are.
"""

from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._fitting.gaps import GapEstimates
from gputs._kernels.filtering import recursive_residuals
from gputs._kernels.orthonormalize import orthonormalize
from gputs._models.regression.design import Design
from gputs._models.regression.likelihood import Errors
from gputs._models.regression.predictor import RegressionPredictor
from gputs._models.regression.process import Process
from gputs._numerics.fourier import lag_sum, power
from gputs._numerics.matrices import recur
from gputs._numerics.streams import Shocks
from gputs._numerics.sums import summed
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk
from gputs._toeplitz import operators
from gputs._toeplitz.recursion import factor, forecast, last_filters


def toeplitz_footprint(length: int, columns: int, gaps: int) -> Footprint:
    doubles = length * (120 + 6 * columns + 24 * gaps)
    return Footprint(doubles, length * (5 * length + 2000 * (1 + gaps) + 2 * gaps**2))


def _gap_positions(chunk: Chunk, u: Array) -> Array:
    """Return the gaps' steps (n, m). The series of a chunk have equally many."""
    if not chunk.has_gaps:
        return chunk.backend.xp.empty((len(u), 0), np.int64)
    return chunk.backend.array(
        np.nonzero(to_host(chunk.backend.xp.isnan(u)))[1].reshape(len(u), -1)
    )


def _zero_gaps(backend: Backend, u: Array, gaps: Array) -> Array:
    if not gaps.shape[1]:
        return u
    u = u.copy()
    u[backend.xp.arange(len(u))[:, None], gaps] = 0
    return u


def _with_indicators(backend: Backend, u: Array, gaps: Array) -> Array:
    """Return (n, m + 1, T): a regressor for each gap, and then u."""
    if not gaps.shape[1]:
        return u[:, None]
    return backend.xp.concatenate(
        [operators.indicators(backend, gaps, u.shape[1]), u[:, None]], axis=1
    )


def _innovations(backend: Backend, acov: Array, u: Array, gaps: Array) -> tuple[Array, Array]:
    """Return the one-step errors and their variances (n, T), which are NaN at the gaps."""
    columns = _with_indicators(backend, u, gaps)
    factored = factor(backend, acov[..., None, None], columns[..., None], orders=True)
    errors, inflation = backend.run(recursive_residuals, columns=factored.result[..., 0])
    variance = factored.covariances[:, 0, :, 0, 0]
    return errors * backend.xp.sqrt(variance), inflation * variance


class ToeplitzPredictor(RegressionPredictor):
    """Such a process has no finite state: its forecasts depend on every past error."""

    def _problem(self, errors: Array, horizon: int) -> tuple[Array, Array, Array]:
        backend = self.chunk.backend
        gaps = _gap_positions(self.chunk, self.errors)
        acov = self.process.acov(backend, self.shape, errors.shape[1] + horizon)[:, 0]
        return acov, _zero_gaps(backend, errors, gaps), gaps

    def residuals(self) -> Array:
        return _innovations(self.chunk.backend, *self._problem(self.errors, 0))[0]

    def standardized(self) -> Array:
        errors, variance = _innovations(self.chunk.backend, *self._problem(self.errors, 0))
        return errors / (variance * self.sigma2[:, None]) ** 0.5

    def responses(self, horizon: int) -> Array:
        """They are those of the best autoregression that is as long as the series."""
        backend = self.chunk.backend
        acov = self.process.acov(backend, self.shape, self.errors.shape[1] + 1)[:, 0]
        factored = factor(backend, acov[..., None, None], orders=True)
        ar = -last_filters(backend, factored.reflections)[:, 0, 1 : horizon + 1]
        impulse = factored.covariances[:, 0, -1] ** 0.5 * backend.xp.eye(horizon, 1)
        return self.integrated(recur(backend, ar, impulse)[..., 0])

    def replicate(self, shocks: Shocks) -> Array:
        """A long memory never forgets its first values, so they are drawn anew with the rest."""
        if self.process.differencing.degree:
            return super().replicate(shocks)
        backend = self.chunk.backend
        steps = self.errors.shape[1]
        acov = self.process.acov(backend, self.shape, steps)[:, 0, :, None, None]
        others = factor(backend, acov, shocks.standard(steps), colour=True).result[:, 0, :, 0]
        return self.chunk.y - self.errors + others * self.sigma2[:, None] ** 0.5

    def gap_estimates(self) -> GapEstimates:
        backend = self.chunk.backend
        acov, u, gaps = self._problem(self.errors, 0)
        columns = _with_indicators(backend, u, gaps)[..., None]
        white = factor(backend, acov[..., None, None], columns).result[..., 0]
        return GapEstimates(self.chunk, white)

    def state(self) -> Array:
        return self.errors

    def forecast_errors(self, horizon: int, state: Array | None) -> tuple[Array, Array]:
        backend = self.chunk.backend
        xp = self.chunk.backend.xp
        length = self.errors.shape[1]
        acov, u, gaps = self._problem(self.errors if state is None else state, horizon)
        columns = _with_indicators(backend, u, gaps)[..., None]
        found = forecast(backend, acov[..., None, None], columns, horizon)
        ahead = found.result[:, :, length:, 0]
        variance = found.spread[..., 0, 0]
        if gaps.shape[1]:  # Each gap is a regressor, whose estimate's error adds to the forecast's.
            white = found.result[:, :, :length, 0]
            ones = xp.full(len(u), 1)
            floor = xp.zeros(white.shape[:2])
            r = backend.run(orthonormalize, columns=white, count=ones, floor=floor)[1]
            for j in range(gaps.shape[1]):
                effect = ahead[:, j] / r[:, j, j, None]
                ahead[:, j + 1 :] -= r[:, j, j + 1 :, None] * effect[:, None]
                variance = variance + effect**2
        return ahead[:, -1], variance


class ToeplitzErrors(Errors):
    """If ``is_restricted``, the likelihood is that of what the K regressors leave (Harville 1974).

    That has K fewer terms, and adds log det X' inverse(G) X - log det X'X to -2 log L.
    """

    is_costly = True

    def __init__(
        self, process: Process, chunk: Chunk, design: Design, is_restricted: bool = False
    ) -> None:
        self.process = process
        self.backend = chunk.backend
        self.design = design
        self.gaps = _gap_positions(chunk, design.y)
        self.length = design.y.shape[1]
        self.shapes = len(process.shape_names)
        self.count = self.length - self.gaps.shape[1]
        self.restricted = design.origin.shape[1] * is_restricted
        if self.restricted:
            self.terms = self.count - self.restricted

    def _restriction(self, inverse: Any, x: Array, size: int) -> tuple[Array, Array]:
        """Return that addition (n,), and the power (n, F) that it takes from inverse(G)."""
        xp = self.backend.xp
        solved = xp.ascontiguousarray(inverse.times(x[:, :, None])[:, :, 0])
        x = x.copy()
        logdet = xp.zeros(len(x))
        for j in range(x.shape[1]):
            squares = summed(x[:, j] * solved[:, j], axis=1)
            logdet += xp.log(squares / self.count)  # X'X is the count times the identity.
            along = summed(x[:, j + 1 :] * solved[:, j, None], axis=2) / squares[:, None]
            for each in x, solved:
                each[:, j + 1 :] -= along[..., None] * each[:, j, None]
                each[:, j] /= xp.sqrt(squares)[:, None]
        return logdet, summed(power(self.backend.fft.rfft(solved, size)), axis=1)

    def _residuals(self, points: Array, rows: Array) -> Array:
        return _zero_gaps(
            self.backend, self.design.residuals(rows, points[:, self.shapes :]), self.gaps[rows]
        )

    def _information(self, table: Array, x: Array, sigma2: Array) -> Array:
        """Return Whittle's approximation to the information, from the expected periodogram."""
        xp = self.backend.xp
        size = self.shapes + x.shape[1]
        expected = lag_sum(
            self.backend, table * (1 - xp.arange(self.length) / self.length), self.length
        )
        slopes = expected[:, 1:, 1:] / expected[:, :1, 1:]
        slopes = slopes - summed(slopes, axis=2, keepdims=True) / max(slopes.shape[2], 1)
        information = xp.zeros((len(table), size, size))
        information[:, : self.shapes, : self.shapes] = slopes @ slopes.transpose(0, 2, 1)
        if x.shape[1]:
            weighted = power(self.backend.fft.rfft(x)) / expected[:, :1]
            along = np.arange(self.shapes, size)
            information[:, along, along] = (2 * summed(weighted, axis=2) - weighted[:, :, 0]) / (
                self.length * sigma2[:, None]
            )
        return information

    def objective(
        self, points: Array, owner: Array, active: Array, fresh: bool, sigma2: Array | None = None
    ) -> Any:
        backend = self.backend
        xp = self.backend.xp
        points = points[active]
        rows = owner[active]
        table = self.process.acov(
            backend, points[:, : self.shapes], self.length, True, sigma2 is None
        )
        acov = table[:, 0, :, None, None]
        u = self._residuals(points, rows)
        factored = factor(backend, acov, u[:, None, :, None], orders=True)
        inverse: Any = operators.Inverse(backend, acov, factored)
        size = inverse.size
        if self.gaps.shape[1]:
            inverse = operators.ObservedInverse(inverse, self.gaps[rows])
            solved = inverse.times(u[:, None, None])[:, 0, 0]
            squares = summed(solved * u, axis=1)
        else:
            solved = inverse.roughly_times(u[:, None, None])[:, 0, 0]
            squares = summed(factored.result[:, 0, :, 0] ** 2, axis=1)
        terms = self.terms or self.count
        scale = squares / terms if sigma2 is None else sigma2[rows]
        value = (terms * xp.log(2 * np.pi * scale) + inverse.logdet + squares / scale) / 2

        sums = (
            inverse.diagonal_sums_transform()[:, 0, 0]
            - power(backend.fft.rfft(solved, size)) / scale[:, None]
        )
        x = self.design.regressors(rows)
        if self.restricted:
            logdet, taken = self._restriction(inverse, x, size)
            value = value + logdet / 2
            sums = sums - taken
        by_lag = backend.fft.irfft(sums, size)[:, None, : self.length]
        by_lag[..., 0] /= 2
        by_coefficient = summed(x * solved[:, None], axis=2) / -scale[:, None]
        gradient = xp.concatenate([summed(table[:, 1:] * by_lag, axis=2), by_coefficient], axis=1)
        information = self._information(table, x, scale) if fresh else xp.empty((len(u), 0, 0))
        return value, gradient, information, squares / terms

    def scores(self, points: Array, sigma2: Array) -> Array:
        """They come from central differences of each observation's term."""
        backend = self.backend
        xp = self.backend.xp
        every = xp.arange(len(points))
        scale = sigma2[:, None]

        def terms(at: Array) -> tuple[Array, Array]:
            acov = self.process.acov(backend, at[:, : self.shapes], self.length)[:, 0]
            errors, variance = _innovations(backend, acov, self._residuals(at, every), self.gaps)
            ratio = errors**2 / (variance * scale)
            return (xp.log(variance) + ratio) / -2, ratio

        host = to_host(points)
        steps = np.column_stack(
            [
                self.process.shape_steps(host[:, : self.shapes]),
                np.ones_like(host[:, self.shapes :]),
            ]
        )
        scores = []
        for j, direction in enumerate(np.eye(host.shape[1])):
            above, below = (
                terms(backend.array(host + sign * steps * direction))[0] for sign in (1, -1)
            )
            scores.append((above - below) / backend.array(2 * steps[:, j, None]))
        scores.append((terms(points)[1] - 1) / (2 * scale))
        return xp.stack([_zero_gaps(backend, each, self.gaps) for each in scores], axis=1)

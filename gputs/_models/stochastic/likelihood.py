"""A stochastic-volatility model bound to a chunk."""

from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, any_along, to_host
from gputs._fitting.coordinates import CoordinateLikelihood, Kernels
from gputs._fitting.search import Solution
from gputs._kernels.search import Outcome
from gputs._kernels.stochastic import (
    FOUND_A_STEP,
    sv_descent,
    sv_filter,
    sv_objective,
    sv_particles,
)
from gputs._models.garch.likelihood import moments_of
from gputs._numerics.optimize import Minima
from gputs._numerics.streams import Purpose, Seed
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import EDGE
from gputs._running.passes import Chunk
from gputs._status import Status

# The limits of phi and of the log variance's own variance, within which the quadrature is exact.
LARGEST_PHI = 1 - EDGE / 2
LEAST_VARIANCE = 1e-8
MOST_VARIANCE = 25.0
# Each start's phi, and the log variance's variance.
STARTS = ((0.95, 0.5), (0.99, 0.2), (0.5, 0.3), (-0.5, 0.2))
CLEAR_GAIN = 15.0  # In log-likelihood over a constant variance.
OPERATIONS_A_STEP = 12_000


def is_feasible(params: Array) -> Array:
    return (abs(params[:, 1]) < 1) & (params[:, 2] >= 0) & all_along(np.isfinite(params), axis=1)


def points_of(params: Array, scale: Array) -> Array:
    """Return the coordinates (3, ...) of parameters, for returns that are divided by ``scale``."""
    mu, phi, sigma = params
    variance = sigma**2 / (1 - phi**2)
    variance = variance + (LEAST_VARIANCE**2 - variance.real).clip(0)
    return np.array([mu - 2 * np.log(scale), np.arctanh(phi), variance])


class StochasticLikelihood(CoordinateLikelihood):
    """Without ``slopes``, an evaluation is quicker and has no gradient."""

    bounds = np.array(
        [
            [-np.inf, -np.arctanh(LARGEST_PHI), LEAST_VARIANCE],
            [np.inf, np.arctanh(LARGEST_PHI), MOST_VARIANCE],
        ]
    )

    def __init__(self, chunk: Chunk, slopes: bool = True) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        found = moments_of(chunk, constant=False)
        self.scale = to_host(found.scale)[:, 0]
        self.nobs = to_host(found.nobs)
        self.status = to_host(found.status)
        self.offset = -self.nobs * np.log(self.scale)
        self.series: dict[str, Any] = {
            "y": self.backend.xp.ascontiguousarray(chunk.y),
            "length": chunk.backend_length,
        }
        self.returns = self.series | {"scale": self.backend.array(self.scale)}
        operations = OPERATIONS_A_STEP * chunk.y.shape[1]
        arguments = self.returns | {"slopes": int(slopes)}
        self.kernels = Kernels(sv_objective, sv_descent, arguments, operations)

    def to_points(self, params: Array, rows: Array) -> Array:
        return points_of(params, self.scale[rows])

    def to_params(self, points: Array, rows: Array) -> Array:
        level, angle, variance = points
        mu = level + 2 * np.log(self.scale[rows])
        return np.array([mu, np.tanh(angle), np.sqrt(variance) / np.cosh(angle)])

    def is_feasible(self, params: Array) -> Array:
        return is_feasible(params)

    def starts(self) -> Array:
        points = [(-variance / 2, np.arctanh(phi), variance) for phi, variance in STARTS]
        return np.broadcast_to(points, (len(self.nobs), len(STARTS), 3))

    def is_doubtful(self, rows: Array, minima: Minima) -> Array:
        steady = self.nobs[rows] * (1 + np.log(2 * np.pi)) / 2
        return ~((steady - minima.value > CLEAR_GAIN) & (minima.outcome == Outcome.CONVERGED))

    def curvature(self, points: Array, rows: Array) -> Array:
        """It is Whittle's information, with h seen through white noise of variance 2."""
        phi = np.tanh(points[:, 1, None])
        variance = points[:, 2, None]
        grid = (np.arange(16) + 0.5) / 16
        cosine = np.cos(np.pi * grid**3)
        size = 1 - 2 * phi * cosine + phi**2
        shape = (1 - phi**2) / size
        by_angle = -2 * variance * shape * (phi + (phi - cosine) * shape)
        slopes = np.stack([by_angle, shape], axis=1) / (variance * shape + 2)[:, None]
        matrix = np.zeros((len(points), 3, 3))
        matrix[:, 1:, 1:] = (slopes[:, None] * slopes[:, :, None] * 1.5 * grid**2).mean(axis=3)
        matrix[:, 0, 0] = 1 / (variance * (1 + phi) / (1 - phi) + 2)[:, 0]
        return matrix * self.nobs[rows, None, None] + np.eye(3)

    def at_edge(self, points: Array, rows: Array) -> Array:
        is_steady = points[:, 2] < 100 * LEAST_VARIANCE
        is_lasting = abs(np.tanh(points[:, 1])) > 1 - EDGE
        is_wild = points[:, 2] > MOST_VARIANCE - 1e-6
        return np.column_stack(
            [np.zeros(len(points), bool), is_steady | is_lasting, is_steady | is_wild]
        )

    def filtered(self, params: Array, steps: int) -> tuple[Array, Array]:
        """Return the results of kernels/stochastic/filter.hpp, for so many steps."""
        points = self.backend.array(points_of(params.T, self.scale).T)
        found, state = self.backend.run(
            sv_filter, **self.returns, points=points, W=steps, F=FOUND_A_STEP, S=2
        )
        return found, state

    def terms(self, params: Array) -> Array:
        return self.filtered(params, self.chunk.y.shape[1])[0][..., 2]

    def by_particles(self, params: Array, particles: int, seed: Seed) -> Array:
        """Return a particle filter's estimates (n,) of the log-likelihood."""
        is_valid = is_feasible(params) & (self.status != Status.NOT_FINITE)
        found = self.backend.run(
            sv_particles,
            **self.series,
            params=self.backend.array(params),
            series=self.backend.array(self.chunk.rows.astype(np.int64)),
            particles=particles,
            purpose=int(Purpose.PARTICLES),
            **vars(seed),
        )
        return np.where(is_valid, to_host(found), np.nan)

    def solution(self, rows: Array, minima: Minima) -> Solution:
        """A constant series has no variance, and keeps its value as its drift."""
        params = np.tile([-np.inf, 0, 0], (len(self.nobs), 1))
        params[rows] = self.to_params(minima.point.T, rows).T
        return Solution(
            params=params,
            loglike=self.offset[rows] - minima.value,
            failed=~np.isfinite(minima.value),
            at_edge=any_along(self.at_edge(minima.point, rows), axis=1),
            drift=self._constants(),
        )

    def _constants(self) -> Array:
        return np.where(self.status == Status.CONSTANT, to_host(self.chunk.y[:, 0]), 0.0)

    def carry_over(self, before: Estimates) -> Estimates:
        after = super().carry_over(before)
        after.drift[:] = self._constants() * (after.status == Status.CONSTANT)
        return after

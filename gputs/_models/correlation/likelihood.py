"""The second stage of a conditional-correlation model, for standardised residuals."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array, any_along
from gputs._backends.base import Backend
from gputs._fitting.coordinates import CoordinateLikelihood, Kernels
from gputs._fitting.search import Solution
from gputs._kernels.correlation import dcc_descent, dcc_filter, dcc_objective
from gputs._kernels.matrices import host_inverse
from gputs._kernels.search import Outcome
from gputs._models.correlation.target import target_of
from gputs._numerics.optimize import Minima
from gputs._protocol.likelihood import EDGE
from gputs._status import Status

# Each start's a, and b as a share of 1 - a.
STARTS = ((0.015, 0.97), (0.004, 0.995), (0.03, 0.7), (0.05, 0.1))
LARGEST_SHARE = 1 - EDGE / 100
CLEAR_GAIN = 15.0  # Over constant correlations, as far as the curvature tells.


@dataclasses.dataclass(frozen=True)
class Form:
    """Whether the correlations move, whether they are all equal, and the kind of likelihood."""

    dynamic: bool
    equi: bool
    composite: bool

    def operations(self, steps: int, k: int) -> int:
        """Return roughly those of one evaluation."""
        return steps * k * (100 if self.composite else 20 * k if self.equi else k * (k + 20))


class Filtered(NamedTuple):
    """kernels/correlation/filter.hpp describes them."""

    term: Array
    correlation: Array
    whitened: Array
    imputed: Array
    unexplained: Array
    state: Array


def is_feasible(weights: Array) -> Array:
    a, b = weights.T
    return np.asarray((a >= 0) & (b >= 0) & (a + b < 1))


class CorrelationLikelihood(CoordinateLikelihood):
    """Its parameters are a and b, and its log-likelihood is what they add to the margins'."""

    bounds = np.array([[0, 0], [0.9, LARGEST_SHARE]])

    def __init__(
        self, backend: Backend, z: Array, length: Array, has_gaps: bool, form: Form
    ) -> None:
        self.backend = backend
        self.form = form
        self.nobs = length
        _, self.steps, self.k = z.shape
        own_length = backend.array(length)
        self.target = target_of(backend, z, own_length, has_gaps)
        correlation = self.target.correlation
        precision = host_inverse(correlation) if has_gaps else correlation[:, :0, :0]
        self.systems: dict[str, Any] = {
            "z": z,
            "length": own_length,
            "target": backend.array(correlation),
            "precision": backend.array(precision),
            "equi": int(form.equi),
            "composite": int(form.composite),
        }
        operations = form.operations(self.steps, self.k)
        self.kernels = Kernels(dcc_objective, dcc_descent, self.systems, operations)
        self.status = np.where(self.target.is_singular, Status.SINGULAR, Status.OK)
        self.offset = np.zeros(len(length))

    def to_points(self, params: Array, rows: Array) -> Array:
        return np.array([params[0], params[1] / (1 - params[0])])

    def to_params(self, points: Array, rows: Array) -> Array:
        return np.array([points[0], points[1] * (1 - points[0])])

    def is_feasible(self, params: Array) -> Array:
        return is_feasible(params)

    def starts(self) -> Array:
        return np.broadcast_to(STARTS, (len(self.nobs), len(STARTS), 2))

    def curvature(self, points: Array, rows: Array) -> Array:
        """It is that of independent pairs, whose news is white noise of unit variance."""
        a, share = points.T
        a = a.clip(1e-3)
        b = share * (1 - a)
        memory = 1 / (1 - b**2)
        pairs = (
            self.k - 1
            if self.form.composite
            else 1
            if self.form.equi
            else self.k * (self.k - 1) / 2
        )
        between = a * b * memory**2
        of_weights = np.array([[memory, between], [between, a**2 * (1 + b**2) * memory**3]])
        slopes = np.array([[np.ones_like(a), np.zeros_like(a)], [-share, 1 - a]])
        found = np.einsum("pin,pqn,qjn->nij", slopes, of_weights, slopes)
        return found * (pairs * self.nobs[rows, None, None])

    def is_doubtful(self, rows: Array, minima: Minima) -> Array:
        gain = minima.point[:, 0] ** 2 * self.curvature(minima.point, rows)[:, 0, 0] / 2
        return ~((gain > CLEAR_GAIN) & (minima.outcome == Outcome.CONVERGED))

    def at_edge(self, points: Array, rows: Array) -> Array:
        a, share = points.T
        is_steady = (a < 1e-9) | (a >= self.bounds[1, 0])
        is_lasting = (1 - a) * (1 - share) < EDGE
        return np.column_stack([is_steady, is_steady | is_lasting | (share < 1e-9)])

    def filtered(self, weights: Array, wanted: str = "") -> Filtered:
        """Return the state, and the results whose axes of time are among the ``wanted`` letters."""
        axes = {each: self.steps * (each in wanted) for each in "WCHU"}
        entries = self.k * (self.k + 1) // 2
        own = self.backend.array(weights)
        return Filtered(
            *self.backend.run(dcc_filter, **self.systems, weights=own, **axes, E=entries)
        )

    def terms(self, params: Array) -> Array:
        return self.filtered(params, "W").term

    def solution(self, rows: Array, minima: Minima) -> Solution:
        """With no news the memory is arbitrary, and is given as 0."""
        params = np.full((len(self.nobs), 2), np.nan)
        params[rows] = self.to_params(minima.point.T, rows).T * (minima.point[:, :1] > 0)
        return Solution(
            params=params,
            loglike=-minima.value,
            failed=~np.isfinite(minima.value),
            at_edge=any_along(self.at_edge(minima.point, rows), axis=1),
        )

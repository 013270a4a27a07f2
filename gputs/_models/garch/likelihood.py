"""A volatility model bound to a chunk. Its kernels standardise the returns as they read them."""

import dataclasses
import functools
from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._kernels.garch_inference import garch_covariance, garch_evaluate, garch_information
from gputs._kernels.garch_preparation import garch_moments, garch_starts
from gputs._kernels.garch_search import (
    garch_descent,
    garch_doubts,
    garch_estimates,
    garch_objective,
)
from gputs._kernels.garch_shape import Shape
from gputs._numerics.inference import CovarianceKind, covariance_from
from gputs._numerics.optimize import Descent, Problem, Searches, Stopping
from gputs._numerics.sorting import sorted_positions
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Evaluation, Likelihood
from gputs._running.passes import Chunk
from gputs._status import Status

# The total weight of the news and of the past variances: the usual start, then its rivals.
STARTS = ((0.08, 0.88), (0.01, 0.985), (0.15, 0.5), (0.3, 0.0), (0.002, 0.9975), (0.5, 0.45))


def data_of(chunk: Chunk) -> dict[str, Array]:
    """Return the arguments through which kernels read a chunk."""
    backend = chunk.backend
    x = backend.series(chunk.x) if chunk.x.size else chunk.x
    return {"y": chunk.y, "x": x, "length": chunk.backend_length}


def pass_operations(shape: Shape, length: int) -> int:
    """Return roughly the operations that the objective and its gradient take."""
    return length * (20 + 2 * shape.size * (shape.reach + 1))


class GarchLikelihood(Likelihood):
    def __init__(self, chunk: Chunk, shape: Shape) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.shape = shape
        scalars = shape.scalars(chunk.has_gaps)
        data = data_of(chunk)
        centre, scale, self.nobs, extreme, self._status = self.backend.run(
            garch_moments, **data, **scalars, V=1 + shape.regressors
        )
        # The arguments for a kernel that changes units, and for one that also reads the returns.
        self.units: dict[str, Any] = scalars | {"centre": centre, "scale": scale}
        self.returns: dict[str, Any] = self.units | data | {"nobs": self.nobs, "extreme": extreme}

    @functools.cached_property
    def status(self) -> Array:  # type: ignore[override]
        return to_host(self._status)

    def _objective(self, points: Array, owner: Array, active: Array, fresh: bool) -> Any:
        value, gradient, information = self.backend.run(
            garch_objective, **self.returns, points=points, owner=owner, active=active
        )
        return value, gradient, information, value

    def _search(self, start: Array | None, stopping: Stopping) -> tuple[Searches, Array]:
        """Return each series' best search, and the status (n,) that decided whether it had one."""
        backend = self.backend
        xp = backend.xp
        first, rivals, given, verdict = backend.run(
            garch_starts,
            **self.returns,
            status=self._status,
            weights=backend.array(np.array(STARTS)),
            start=xp.empty((0, self.shape.size)) if start is None else backend.array(start),
            J=len(STARTS) - 1,
        )
        operations = pass_operations(self.shape, self.chunk.y.shape[1])
        descent = Descent(garch_descent, self.returns, operations)
        problem = Problem(backend, self._objective, backend.array(self.shape.bounds), descent)
        searches = Searches.open(problem, first[:, None], xp.arange(len(first)))
        searches.run(stopping)
        keys = backend.run(
            garch_doubts,
            **self.returns,
            state=searches.state,
            given=given,
            verdict=verdict,
        )
        if len(rows := sorted_positions(backend, keys)):
            searches.challenge(rows, rivals.take(rows, axis=0), stopping, margin=10 * stopping.tol)
        return searches, verdict

    def estimate(self, start: Array | None, stopping: Stopping) -> Estimates:
        searches, verdict = self._search(start, stopping)
        params, loglike, status, iterations, drift = self.backend.run(
            garch_estimates,
            **self.units,
            y=self.chunk.y,
            nobs=self.nobs,
            state=searches.state,
            verdict=verdict,
            P=self.shape.size,
        )
        size = np.full(len(params), self.shape.size)
        choice = np.zeros((len(params), 0), np.int64)
        return Estimates(params, loglike, self.nobs, status, iterations, drift, size, choice)

    def evaluate(self, params: Array) -> Evaluation:
        found = self.backend.run(
            garch_evaluate, **self.returns, status=self._status, params=self.backend.array(params)
        )
        return Evaluation(*map(to_host, found))

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        backend = self.backend
        information, products, held = backend.run(
            garch_information, **self.returns, params=backend.array(params)
        )
        standard = covariance_from(backend, lambda: information, lambda: products, held, kind)
        return backend.run(garch_covariance, **self.units, standard=standard)

    def carry_over(self, before: Estimates) -> Estimates:
        """A constant series takes its new value, as its mean or else as its drift."""
        after = super().carry_over(before)
        flat = after.status == Status.CONSTANT
        first = to_host(self.chunk.y[:, 0])
        after.params[flat, : self.shape.constant] = first[flat, None]
        return dataclasses.replace(
            after, drift=np.where(flat & (not self.shape.constant), first, 0)
        )

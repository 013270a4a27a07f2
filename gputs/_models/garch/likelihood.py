"""A volatility model bound to a chunk. Its kernels standardise the returns as they read them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array, any_along, to_host
from gputs._kernels.garch_inference import garch_covariance, garch_evaluate, garch_information
from gputs._kernels.garch_preparation import garch_moments, garch_starts
from gputs._kernels.garch_search import (
    garch_descent,
    garch_doubts,
    garch_estimates,
    garch_objective,
)
from gputs._kernels.garch_shape import Shape
from gputs._kernels.garch_ties import garch_tie, garch_untie
from gputs._numerics.inference import CovarianceKind, covariance_from
from gputs._numerics.optimize import Descent, Problem, Searches, Stopping
from gputs._numerics.sorting import sorted_positions
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.likelihood import Evaluation, Likelihood
from gputs._running.passes import Chunk
from gputs._status import Status

# The total weight of the news and of the past variances: the usual start, then its rivals.
STARTS = ((0.08, 0.88), (0.01, 0.985), (0.15, 0.5), (0.3, 0.0), (0.002, 0.9975), (0.5, 0.45))
# With several lags, the first starts are tried again with these shares on the first and the last.
PLACES = ((1.0, 0.0), (0.0, 1.0))
PLACED_STARTS = 3
# A spike at 0 rewards a t for an ever narrower middle, which takes its nu down towards 2. It has
# collapsed if the share of zeros is above the first, and nu - 2 is below the second times it.
MANY_ZEROS = 0.1
NU_PER_ZERO = 3
# An EGARCH filter is chaotic if this change in alpha moves the log-likelihood a hundred times as
# much for each observation.
NUDGE = 1e-6


def starts_for(shape: Shape) -> Array:
    """Return the rows of ``weights`` that kernels/garch/starts.hpp takes."""
    # An EGARCH with all its weight on a later lag has spurious peaks, where its filter is chaotic.
    has_places = shape.reach > 1 and not shape.exponential
    placed = [(*start, *place) for start in STARTS[:PLACED_STARTS] for place in PLACES]
    return np.array([(*start, 0.0, 0.0) for start in STARTS] + placed * has_places)


def _free_directions(gradients: Array) -> Array:
    """Return a basis (P, P) of the changes that keep these limits (C, P), with columns of zeros.

    Each limit in turn is solved for the last parameter that it still depends on.
    """
    basis = np.eye(gradients.shape[1])
    for gradient in gradients:
        slopes = gradient @ basis
        if len(moving := np.flatnonzero(abs(slopes) > 1e-12)):
            basis -= np.outer(basis[:, moving[-1]], slopes / slopes[moving[-1]])
    return basis


def _ties(shape: Shape, params: Array) -> tuple[Array, Array, Array] | None:
    """Return ``bases``, ``own`` and ``is_free`` of kernels/garch/ties.hpp, if any sum is held."""
    gradients, binds = shape.binding(params)
    rows = np.flatnonzero(any_along(binds & ((gradients != 0).sum(axis=1) > 1), axis=1))
    if not len(rows):
        return None
    bases = [np.eye(shape.size)]
    own = np.zeros(len(params), np.int64)
    for flags, some in groups_of(binds[rows] * 1, rows):
        own[some] = len(bases)
        bases.append(_free_directions(gradients[np.array(flags, bool)]))
    is_free = np.ones((len(bases), shape.size), np.int64)
    is_free[1:] = ~any_along(gradients != 0, axis=0)
    return np.array(bases), own, is_free


def data_of(chunk: Chunk) -> dict[str, Array]:
    """Return the arguments through which kernels read a chunk."""
    backend = chunk.backend
    x = backend.series(chunk.x) if chunk.x.size else chunk.x
    return {"y": chunk.y, "x": x, "length": chunk.backend_length}


class Moments(NamedTuple):
    """On the back end. kernels/garch/moments.hpp describes them."""

    centre: Array
    scale: Array
    nobs: Array
    extreme: Array
    status: Array


def moments_of(chunk: Chunk, constant: bool, lags: int = 0) -> Moments:
    """Return what standardises single series and their regressors, and the status of those."""
    options = {"constant": constant, "lags": lags, "gaps": chunk.has_gaps}
    return Moments(
        *chunk.backend.run(garch_moments, **data_of(chunk), **options, V=1 + chunk.x.shape[2])
    )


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
        found = moments_of(chunk, shape.constant, shape.lags)
        centre, scale, self.nobs, extreme, self._status = found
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
        starts = starts_for(self.shape)
        first, rivals, given, verdict = backend.run(
            garch_starts,
            **self.returns,
            status=self._status,
            weights=backend.array(starts),
            start=xp.empty((0, self.shape.size)) if start is None else backend.array(start),
            J=len(starts) - 1,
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
        found = Estimates(params, loglike, self.nobs, status, iterations, drift, size, choice)
        if self.shape.student:
            found = self._degenerate(found, self._has_collapsed(found))
        if self.shape.exponential:
            found = self._degenerate(found, self._is_chaotic(found))
        return found

    def _has_collapsed(self, found: Estimates) -> Array:
        chunk = self.chunk
        zeros = ((chunk.y == 0) & chunk.present).sum(axis=1) / self.backend.xp.maximum(self.nobs, 1)
        return (zeros > MANY_ZEROS) & (found.params[:, -1] - 2 < NU_PER_ZERO * zeros)

    def _is_chaotic(self, found: Estimates) -> Array:
        nudged = found.params.copy()
        nudged[:, self.shape.omega + 1] += NUDGE
        loglike, _ = self.backend.run(
            garch_evaluate, **self.returns, status=self._status, params=nudged
        )
        is_steady = abs(loglike - found.loglike) < 100 * NUDGE * self.nobs
        return self.backend.xp.isfinite(found.loglike) & ~is_steady

    def _degenerate(self, found: Estimates, has_failed: Array) -> Estimates:
        """Return the estimates, with these series as failures."""
        xp = self.backend.xp
        return dataclasses.replace(
            found,
            params=xp.where(has_failed[:, None], np.nan, found.params),
            loglike=xp.where(has_failed, np.nan, found.loglike),
            status=xp.where(has_failed, Status.DEGENERATE.value, found.status),
        )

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
        if ties := _ties(self.shape, params):
            bases, own, is_free = map(backend.array, ties)
            tied = {"bases": bases, "own": own, "held": held}
            backend.run(
                garch_tie, **tied, is_free=is_free, information=information, products=products
            )
        standard = covariance_from(backend, lambda: information, lambda: products, held, kind)
        if ties:
            backend.run(garch_untie, **tied, covariance=standard)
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

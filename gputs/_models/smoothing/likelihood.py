"""The likelihood of exponential smoothing, for series that each have a form."""

import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._kernels.ets_recursion import Column, ets_evaluate
from gputs._kernels.ets_search import DAMPING, LEAST_SMOOTHING
from gputs._models.smoothing import opening
from gputs._models.smoothing.layout import numbers_of
from gputs._models.smoothing.search import Search
from gputs._numerics.inference import CovarianceKind, covariance_from
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Evaluation, Likelihood
from gputs._running.gathering import sent_narrow
from gputs._running.passes import Chunk
from gputs._status import Status

STATES_ALONE = Stopping(200, 1e-6)
# The seasonal terms' mean is fixed by information of this many times that on one of them.
FIXING_WEIGHT = 1e4


def _on_edge(rows: Array) -> Array:
    """Return a mask (n, 4) of the smoothing parameters that are at a bound."""
    alpha, beta, gamma, phi = rows.T[: Column.LEVEL]
    with np.errstate(all="ignore"):
        ratios = np.column_stack([alpha, beta / alpha, gamma / (1 - alpha), phi])
    lower = np.array([*[LEAST_SMOOTHING] * 3, DAMPING[0]])
    upper = np.array([1 - LEAST_SMOOTHING, 1, 1, DAMPING[1]])
    edge = (ratios <= lower * (1 + 1e-9)) | (ratios >= upper * (1 - 1e-9))
    edge[:, Column.BETA] |= alpha <= lower[Column.ALPHA]  # Then it has no room, nor gamma below.
    edge[:, Column.GAMMA] |= alpha >= upper[Column.ALPHA]
    return edge


class EtsLikelihood(Likelihood):
    """Its parameters are those of the search's layout. ``choice`` (n, 3) has the forms."""

    def __init__(self, search: Search, chunk: Chunk, choice: Array) -> None:
        self.search = search
        self.layout = search.layout
        self.chunk = chunk
        self.choice = choice
        self.status = np.zeros(len(choice), np.int8)

    def _searched(self, start: Array | None, stopping: Stopping, keeps: bool = False) -> Estimates:
        given = None
        if start is not None:
            given = self.layout.whole(start, self.choice)
            given[:, -1] = numbers_of(self.choice)
            given[np.isnan(start).any(axis=1)] = np.nan
        found = self.search.run(self.chunk, given, stopping, keeps)
        if len(self.layout.columns) == self.layout.width:
            return found
        columns = self.chunk.backend.array(np.array(self.layout.columns))
        return dataclasses.replace(found, params=found.params.take(columns, axis=1))

    def estimate(self, start: Array | None, stopping: Stopping) -> Estimates:
        return self._searched(start, stopping)

    def _arguments(self, params: Array) -> dict[str, Array]:
        backend = self.chunk.backend
        return {
            "y": backend.series(self.chunk.y),
            "length": self.chunk.backend_length,
            "params": backend.array(self.layout.whole(params, self.choice)),
            "choice": sent_narrow(backend, self.choice),
        }

    def _evaluated(self, params: Array) -> list[Array]:
        backend = self.chunk.backend
        found = backend.run(ets_evaluate, by_scores=0, I=0, **self._arguments(params))[:3]
        return [each.copy() for each in backend.fetch(found, [None] * 3)]

    def evaluate(self, params: Array) -> Evaluation:
        loglike, score, _ = self._evaluated(params)
        return Evaluation(loglike, score[:, self.layout.columns])

    def whole_covariance(self, params: Array, kind: CovarianceKind) -> Array:
        """Return the covariance of whole rows, on the back end."""
        backend = self.chunk.backend
        arguments = self._arguments(params)
        held = ~self.layout.used(self.choice)
        held[:, : Column.LEVEL] |= _on_edge(self.layout.whole(params, self.choice))

        def matrix(by_scores: bool, is_inverted: bool) -> Array:
            found = backend.run(
                ets_evaluate, by_scores=by_scores, I=self.layout.width, **arguments
            )[3]
            if is_inverted and self.layout.largest.season:
                seasons = found[:, Column.SEASONS : -1, Column.SEASONS : -1]
                seasons += FIXING_WEIGHT * abs(seasons[:, :1, :1])
            return found

        return covariance_from(
            backend,
            lambda: matrix(by_scores=False, is_inverted=True),
            lambda: matrix(by_scores=True, is_inverted=kind == "opg"),
            sent_narrow(backend, held.astype(np.int64)),
            kind,
        )

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        columns = self.chunk.backend.array(np.array(self.layout.columns))
        return self.whole_covariance(params, kind).take(columns, axis=1).take(columns, axis=2)

    def carry_over(self, before: Estimates) -> Estimates:
        params = before.params
        status = before.status
        if (has_moved := opening.have_moved(self.chunk, before.drift)).any():
            fresh = self._searched(params, STATES_ALONE, keeps=True).on(np)
            is_state = np.array([name.startswith("initial") for name in self.layout.names])
            params = np.where(has_moved[:, None] & is_state, fresh.params, params)
            status = np.where(has_moved & ~fresh.has_params, fresh.status, status)
        loglike, _, variance = self._evaluated(params)
        is_constant = status == Status.CONSTANT
        status = np.select(
            [
                is_constant & (variance != 0),
                (status <= Status.MAX_ITER) & ~is_constant & np.isnan(loglike),
            ],
            [Status.SINGULAR, Status.NOT_FINITE],
            status,
        )
        found = Estimates.of(
            params, status, before.nobs, loglike, drift=opening.mark_of(self.chunk)
        )
        return dataclasses.replace(found, size=found.size - bool(self.layout.largest.season))

"""The likelihood of a user's system. Its derivatives are differences, taken as more rows."""

from functools import cached_property

import numpy as np

from gputs._arrays import Array, all_along, any_along, to_host
from gputs._fitting.search import SearchedLikelihood, Solution, merged_starts
from gputs._kernels.search import Outcome
from gputs._models.given_system.builder import Builder
from gputs._models.given_system.probes import Probes
from gputs._numerics import inference
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Minima, Stopping, minimize
from gputs._protocol.likelihood import Evaluation
from gputs._protocol.space import Spread
from gputs._running.passes import Chunk
from gputs._state_space.problem import Problem
from gputs._status import Status

STEP = 1e-5
FURTHEST = 40.0  # For a coordinate that is a logarithm.
# A parameter is on the edge if its bound would cost less log-likelihood than this.
EDGE_LOSS = 1e-3
MOST_RESTARTS = 4


class GivenLikelihood(SearchedLikelihood):
    def __init__(self, chunk: Chunk, builder: Builder) -> None:
        self.chunk = chunk
        self.builder = builder
        self.nobs = chunk.length if chunk.y.ndim > 2 else chunk.observed
        y = to_host(chunk.y).reshape(*chunk.y.shape[:2], -1)
        is_flat = (np.fmax.reduce(y, axis=1) == np.fmin.reduce(y, axis=1)).any(axis=1)
        self.status = np.where(is_flat, Status.SINGULAR, Status.OK).astype(np.int8)

    @cached_property
    def _change_scale(self) -> Array:
        """The deviations (n, k) of the variables' changes from step to step."""
        return Spread.of(self.chunk, (1.0, -1.0)).scale

    def terms(self, rows: Array, params: Array, by_step: bool = False) -> Array:
        """Return the log-likelihood (a, D) at parameters (a, D, P), or its terms (a, D, T)."""
        builder = self.builder
        flat = params.reshape(-1, params.shape[2])
        is_inside = all_along(
            (builder.low <= flat) & (flat <= builder.high) & np.isfinite(flat), axis=1
        )
        found = np.full((len(flat), self.chunk.y.shape[1]) if by_step else len(flat), np.nan)
        if len(wanted := np.flatnonzero(is_inside)):
            copies = self.chunk.take(rows[wanted // params.shape[1]])
            every = np.arange(len(wanted))
            systems, is_faulty = builder.tried(flat[wanted])
            filtered = Problem(systems, copies, every, 0 * every).filter(by_step)
            values = to_host(filtered.terms if by_step else filtered.loglike)
            is_sound = np.isfinite(to_host(filtered.loglike)) & (to_host(filtered.unresolved) == 0)
            is_sound &= ~is_faulty
            found[wanted[is_sound]] = values[is_sound]
        return found.reshape(*params.shape[:2], *found.shape[1:])

    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        """A search starts again wherever a trial of one parameter beats its end."""
        builder = self.builder
        spread = np.exp(np.log(self._change_scale).mean(axis=1))
        probes = Probes(builder, self.terms, Spread.of(self.chunk).centre.mean(axis=1), spread)
        first, given = merged_starts(probes.plain(), start)
        every = np.arange(len(first))
        first = probes.improved(every, probes.improved(every, first))
        self.space = space = builder.space(builder.sizes(first).clip(1e-300) + (first == 0))
        minima = self._minima(rows, first[rows], given[rows], stopping)
        places = np.arange(len(rows))
        for restart in range(MOST_RESTARTS + 1):
            ends = space.at(minima.point[places, None], rows[places]).values[:, 0]
            better = probes.improved(rows[places], ends)
            is_beaten = any_along(abs(better - ends) > 0, axis=1)
            places = places[is_beaten]
            if not len(places) or restart == MOST_RESTARTS:
                break
            again = self._minima(rows[places], better[is_beaten], places >= 0, stopping)
            for whole, part in zip(vars(minima).values(), vars(again).values(), strict=True):
                whole[places] = part
        minima.outcome[places] = Outcome.EXHAUSTED
        return minima

    def _minima(self, rows: Array, first: Array, is_trusted: Array, stopping: Stopping) -> Minima:
        """Search for these rows from parameters (a, P), and unless trusted from two rivals."""
        backend = self.chunk.backend
        builder = self.builder
        space = self.space
        size = len(builder.low)
        steps = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

        def objective(points: Array, owner: Array, active: Array, fresh: bool) -> tuple[Array, ...]:
            series = to_host(owner[active])
            at = to_host(points[active])[:, None]
            stretch = np.maximum(abs(at), 1)
            terms = self.terms(series, space.at(at + stretch * steps, series).values, by_step=fresh)
            terms = terms if fresh else terms[..., None]
            scores = (terms[:, 1 : size + 1] - terms[:, size + 1 :]) / (2 * STEP * stretch.mT)
            information = scores @ scores.mT + 1e-3 * np.eye(size) if fresh else scores[:, :0, :0]
            value = -terms[:, 0].sum(axis=1)
            return tuple(map(backend.array, (value, -scores.sum(axis=2), information, value)))

        whole = np.zeros((len(self.nobs), size))
        whole[rows] = first
        reach = np.where(builder.is_free, np.inf, FURTHEST)
        moves = np.outer([0, 1, -1], np.where(builder.is_free, 0.5, 1.5))
        starts = (space.coordinates(whole)[rows, None] + moves).clip(-reach, reach)
        return minimize(backend, objective, starts, rows, (-reach, reach), stopping, is_trusted)  # type: ignore[arg-type]

    def _held(self, rows: Array, params: Array) -> Array:
        """Return a mask (a, P) of the parameters that might as well be at their nearer bound."""
        builder = self.builder
        nearer = np.where(params - builder.low < builder.high - params, builder.low, builder.high)
        moved = (
            params[:, None]
            + 0.99
            * np.eye(params.shape[1])
            * np.nan_to_num(nearer - params, posinf=0, neginf=0)[:, None]
        )
        loglike = self.terms(rows, np.hstack([params[:, None], moved]))
        return np.isfinite(nearer) & (loglike[:, 1:] > loglike[:, :1] - EDGE_LOSS)

    def solution(self, rows: Array, minima: Minima) -> Solution:
        params = np.full((len(self.nobs), minima.point.shape[1]), np.nan)
        params[rows] = self.space.at(minima.point[:, None], rows).values[:, 0]
        at_edge = any_along(self._held(rows, params[rows]), axis=1)
        return Solution(params, -minima.value, ~np.isfinite(minima.value), at_edge)

    def _steps(self, params: Array, share: float) -> Array:
        """Return steps (n, P) that stay within the bounds."""
        sizes = self.builder.sizes(params)
        least = self._change_scale.min(axis=1, keepdims=True).clip(max=1)
        return share * np.where(self.builder.is_free, np.maximum(sizes, least), sizes)

    def _scores(self, params: Array, by_step: bool, share: float = STEP) -> Array:
        steps = self._steps(params, share)
        moves = steps[:, None] * np.eye(params.shape[1])
        every = np.arange(len(params))
        above, below = (
            self.terms(every, params[:, None] + each, by_step) for each in (moves, -moves)
        )
        return ((above - below).T / (2 * steps.T)).T

    def evaluate(self, params: Array) -> Evaluation:
        loglike = self.terms(np.arange(len(params)), params[:, None])[:, 0]
        return Evaluation(loglike, self._scores(params, by_step=False))

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        def products() -> Array:
            scores = np.nan_to_num(self._scores(params, by_step=True))
            return scores @ scores.mT

        return inference.covariance(
            self.chunk.backend,
            lambda at: np.nan_to_num(self._scores(at, by_step=False, share=1e-3)),
            products,
            params,
            self._steps(params, 1e-3),
            self._held(np.arange(len(params)), params),
            kind,
        )

"""The search over ARMA orders for a chunk of series.

It runs in rounds, on the back end. In each, every series proposes its next candidates, all the
pairs of series and candidate are sorted by candidate and fitted together, and each series keeps its
best. The host learns only how many pairs there are.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Literal

import numpy as np

from gputs._arrays import Array
from gputs._kernels import orders as kernels
from gputs._kernels.arima_models import kind_count, slots_of
from gputs._kernels.arma_filters import Orders
from gputs._kernels.orders import Record, record_width
from gputs._kernels.search import state_width
from gputs._models.arima.arma_space import AR_LIMIT, to_search
from gputs._models.arima.filter import FilteredErrors
from gputs._models.arima.model import MAX_LAG
from gputs._models.arima.process import ArmaProcess
from gputs._models.arima.specification import MAX_LAG_WITH_GAPS
from gputs._models.auto.candidates import Candidates
from gputs._models.regression.design import Design, Differencing
from gputs._models.regression.likelihood import RegressionLikelihood
from gputs._numerics.optimize import Problem, Searches, Stopping
from gputs._numerics.sorting import sorted_positions
from gputs._protocol.estimates import Estimates
from gputs._running.gathering import sent_narrow
from gputs._running.passes import Chunk
from gputs._status import Status

Criterion = Literal["aicc", "aic", "bic"]

NEAREST_ROOT = 1.01
ANY_ROOT = 0.99  # Estimates are stationary and invertible, so none has a root within this.
# Levels need a mean that is larger than their deviations. Without it they are this much larger.
FAR_FROM_ZERO = 2**0.5
# Candidates are followed only far enough to rank them; the winner is then finished.
RANKING = Stopping(40, 2e-3)
# Each is p, q, P, Q, and whether there is a constant.
FIRST_CANDIDATES = np.array(
    [[0, 0, 0, 0, 1], [0, 0, 0, 0, 0], [0, 1, 0, 1, 1], [1, 0, 1, 0, 1], [2, 2, 1, 1, 1]]
)
_AXES = np.eye(5, dtype=np.int64)
_SINGLE_MOVES = np.concatenate([_AXES, -_AXES])
_DOUBLE_MOVES = [
    a * _AXES[at] + b * _AXES[at + 1] for at in (0, 2) for a in (-1, 1) for b in (-1, 1)
]
# Pairs of orders move together only once no single move helps. A move that repeats is passed over.
MOVES = np.stack([_SINGLE_MOVES, np.resize(_DOUBLE_MOVES, _SINGLE_MOVES.shape)])
CANDIDATES_A_ROUND = len(_SINGLE_MOVES)


@dataclasses.dataclass(frozen=True)
class Space:
    differencing: Differencing  # That of all the series, or only the period if each has its own.
    most: Orders
    max_order: int | None  # The most p + q + P + Q in a full grid; None for the stepwise search.
    criterion: Criterion
    has_true_zero: bool = True  # Under a transform, where 0 lies depends on the units.


@dataclasses.dataclass(frozen=True)
class _Round:
    """How a round finds its candidates; kernels/orders/propose.hpp has the details."""

    moves: Array  # (phases, J, 5), on the back end
    most_shapes: int  # The most ARMA coefficients that any of them can have.
    relative: bool = False
    clip: bool = False


class Search:
    """It holds the record of each series' best fit so far."""

    def __init__(self, chunk: Chunk, space: Space, stopping: Stopping, differences: Array) -> None:
        """``differences`` (n, 2) has each series' d and D, on the host."""
        xp = chunk.backend.xp
        count, _, self.regressors = chunk.x.shape
        self.chunk = chunk
        self.backend = chunk.backend
        self.space = space
        self.stopping = stopping
        self.longest_lag = MAX_LAG_WITH_GAPS if chunk.has_gaps or chunk.filled else MAX_LAG
        self.largest = self._reachable()
        self.may_have_constant = differences.sum(axis=1) < 2
        self.differences = sent_narrow(self.backend, differences)
        own = None if space.differencing.degree else self.differences
        self.candidates = Candidates.of(chunk, space.differencing, self.largest, own)
        self.constant = self.candidates.largest.has_constant
        is_level = self.backend.array(differences.sum(axis=1) == 0)
        is_far = self.candidates.bare.scale > FAR_FROM_ZERO * self.candidates.fullest.scale
        self.needs_constant = (is_level & (is_far | (not space.has_true_zero))).astype(np.int64)
        self.rows = xp.arange(count)
        self.series = xp.concatenate([self.rows, self.rows]) if self.constant else self.rows
        self.best = xp.zeros((count, record_width(self.largest, self.regressors)))
        self.best[:, Record.CRITERION.value] = np.inf
        self.phase = xp.zeros(count, np.int64)
        self.tried = xp.empty((count, 0), np.int64)

    def _reachable(self) -> Orders:
        """Return the largest orders that any series of the chunk may take. They size scratch."""
        most = self.space.most
        third = self.chunk.y.shape[1] // 3
        seasons = min(third, self.longest_lag) // most.period
        plain = min(most.p, third), min(most.q, third)
        seasonal = min(most.seasonal_p, seasons), min(most.seasonal_q, seasons)
        return Orders(*plain, *seasonal, most.period)

    def _propose(self, plan: _Round) -> tuple[Array, Array]:
        design = self.candidates.fullest
        keys, owner, self.phase = self.backend.run(
            kernels.propose_orders,
            moves=plan.moves,
            relative=plan.relative,
            clip=plan.clip,
            best=self.best,
            tried=self.tried,
            phase=self.phase,
            needs_constant=self.needs_constant,
            rows=self.rows,
            status=design.status,
            nobs=design.nobs,
            length=self.chunk.backend_length,
            differences=self.differences,
            longest_lag=self.longest_lag,
            regressors=self.regressors,
            **vars(self.largest),
        )
        return keys, owner

    def _fit(self, plan: _Round, pairs: dict[str, Array], stopping: Stopping) -> Searches:
        errors = self.candidates.errors
        size = min(plan.most_shapes, self.largest.count) + self.constant + self.regressors
        state, trial, kinds, owner = self.backend.run(
            kernels.open_candidates,
            y=errors.design.whitened,
            length=errors.design.length,
            warm=plan.relative,
            ar_limit=AR_LIMIT,
            P=size,
            W=state_width(size),
            **pairs,
        )
        errors = errors.of_kinds(kinds)
        problem = Problem(self.backend, errors.objective, trial[:0], errors.descent)
        searches = Searches(problem, state, trial, owner)
        searches.run(stopping)
        return searches

    def _round(self, plan: _Round, stopping: Stopping, nearest_root: float = NEAREST_ROOT) -> bool:
        """Fit a round of candidates, keep the best, and return whether there were any."""
        backend = self.backend
        design = self.candidates.errors.design
        keys, owner = self._propose(plan)
        active = sorted_positions(backend, keys.ravel(), kind_count(self.largest))
        if not len(active):
            return False
        pairs = {"active": active, "kinds": keys.ravel(), "owner": owner.ravel()}
        pairs |= {"series": self.series, "best": self.best, "regressors": self.regressors}
        pairs |= vars(self.largest)
        records = backend.xp.empty((*keys.shape, self.best.shape[1]))
        backend.run(
            kernels.score_candidates,
            state=self._fit(plan, pairs, stopping).state,
            records=records.reshape(keys.size, -1),
            nobs=design.nobs,
            diffuse_logdet=design.diffuse_logdet,
            corrected=self.space.criterion == "aicc",
            bayesian=self.space.criterion == "bic",
            radius=1 / nearest_root,
            seasonal_radius=nearest_root**-self.largest.period,
            **design.units,
            **pairs,
        )
        backend.run(
            kernels.keep_best_orders, keys=keys, records=records, best=self.best, phase=self.phase
        )
        if self.space.max_order is None:
            self.tried = backend.xp.concatenate([self.tried, keys], axis=1)
        return True

    def _start_again(self) -> None:
        self.phase = self.backend.xp.zeros(len(self.phase), np.int64)

    def _stepwise(self, ranking: Stopping) -> None:
        most_shapes = int(FIRST_CANDIDATES[:, :4].sum(axis=1).max())
        self._round(
            _Round(self.backend.array(FIRST_CANDIDATES[None]), most_shapes, clip=True), ranking
        )
        self._start_again()
        moves = self.backend.array(MOVES)
        while self._round(_Round(moves, most_shapes := most_shapes + 2, relative=True), ranking):
            pass

    def _grid_rounds(self, max_order: int) -> Iterator[Array]:
        most = (*dataclasses.astuple(self.largest)[:4], int(self.constant))
        every = itertools.product(*(range(each + 1) for each in most))
        grid = np.array([each for each in every if sum(each[:4]) <= max_order])
        for first in range(0, len(grid), CANDIDATES_A_ROUND):
            yield self.backend.array(grid[None, first : first + CANDIDATES_A_ROUND])

    def _white_noise(self, design: Design, constant: bool) -> Estimates:
        """Return the fit that every series can fall back on, whatever its criterion."""
        differencing = self.space.differencing
        process = ArmaProcess(Orders(period=differencing.period), differencing, constant)
        errors = FilteredErrors(process, self.chunk, design)
        likelihood = RegressionLikelihood(process, self.chunk, design, errors)
        return likelihood.estimate(None, self.stopping)

    def run(self) -> Estimates:
        """Return the best fits on the host, laid out as those of the space's largest model are.

        They all have a place for a constant. Their ``choice`` is p, q, P, Q and whether it is used.
        """
        stopping = self.stopping
        ranking = Stopping(min(stopping.maxiter, RANKING.maxiter), max(stopping.tol, RANKING.tol))
        if self.space.max_order is None:
            self._stepwise(ranking)
        else:
            for candidates in self._grid_rounds(self.space.max_order):
                self._round(_Round(candidates, self.space.max_order), ranking)
                self._start_again()
        self._start_again()
        self.tried = self.tried[:, :0]
        return self._finish(self.largest.count, NEAREST_ROOT)

    def run_from(self, candidates: Array, shapes: Array) -> Estimates:
        """Return the fits of these candidates (n, 5), as ``run`` does, with no search over orders.

        ``shapes`` has their earlier ARMA coefficients, laid out as the space's largest model's are.
        A series whose candidate cannot be fitted has the status MAX_ITER.
        """
        start = np.zeros(self.best.shape)
        start[:, Record.CRITERION] = np.inf
        start[:, Record.ORDERS : Record.COEFFICIENTS] = candidates
        own = shapes[:, slots_of(self.largest, self.space.most)]
        start[:, start.shape[1] - self.largest.count :] = to_search(own, self.largest)
        self.best = self.backend.array(start)
        self.needs_constant = self.backend.xp.zeros(len(start), np.int64)
        found = self._finish(int(candidates[:, :4].sum(axis=1).max()), ANY_ROOT)
        is_kept = (found.choice == candidates).all(axis=1)
        return dataclasses.replace(found, status=np.where(is_kept, found.status, Status.MAX_ITER))

    def _finish(self, most_shapes: int, nearest_root: float) -> Estimates:
        """Follow each series' best candidate to its optimum."""
        staying = self.backend.xp.zeros((1, 1, 5), np.int64)
        self._round(_Round(staying, most_shapes, relative=True), self.stopping, nearest_root)
        fullest = self._white_noise(self.candidates.fullest, self.constant)
        bare = self._white_noise(self.candidates.bare, False) if self.constant else fullest
        arrays = [self.best, *vars(fullest).values(), *vars(bare).values()]
        best, *fields = self.backend.fetch(arrays, [None] * len(arrays))
        fullest, bare = (
            Estimates(*fields[: len(fields) // 2]),
            Estimates(*fields[len(fields) // 2 :]),
        )
        plain = dataclasses.replace(bare, params=np.insert(bare.params, 0, 0, axis=1))
        if self.constant:
            plain = fullest.where(self.may_have_constant, plain)
        return self._estimates(plain, best)

    def _estimates(self, plain: Estimates, best: Array) -> Estimates:
        first_shape = 1 + self.regressors
        found = np.flatnonzero(np.isfinite(best[:, Record.CRITERION]) & plain.has_params)
        best = best[found]
        params = np.zeros((len(plain.status), first_shape + self.space.most.count + 1))
        params[:, :first_shape] = plain.params[:, :-1]
        params[:, -1] = plain.params[:, -1]
        columns = np.r_[:first_shape, first_shape + slots_of(self.largest, self.space.most)]
        params[found[:, None], columns] = best[:, Record.COEFFICIENTS :][:, : len(columns)]
        params[found, -1] = best[:, Record.SIGMA2]
        plain.loglike[found] = best[:, Record.LOGLIKE]
        plain.iterations[found] = best[:, Record.ITERATIONS]
        choice = np.zeros((len(params), 5), np.int64)
        choice[:, -1] = self.may_have_constant
        choice[found] = best[:, Record.ORDERS : Record.COEFFICIENTS]
        size = choice.sum(axis=1) + self.regressors + 1
        params[~plain.has_params] = np.nan
        return dataclasses.replace(plain, params=params, size=size, choice=choice)

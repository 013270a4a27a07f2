"""The search over ARMA orders for a chunk of series that share their differencing.

It runs in rounds. In each, all series that want the same candidate are fitted as one batch, from
the estimates of their best model so far.
"""

import dataclasses
import functools
import itertools
from typing import Literal

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arma_filters import Orders
from gputs._kernels.search import Outcome
from gputs._models.arima import arma_space
from gputs._models.arima.filter import FilteredErrors
from gputs._models.arima.model import MAX_LAG
from gputs._models.arima.process import ArmaProcess
from gputs._models.arima.specification import MAX_LAG_WITH_GAPS
from gputs._models.regression.design import Differencing, prepare
from gputs._models.regression.likelihood import RegressionLikelihood
from gputs._numerics.optimize import Stopping, minimize
from gputs._protocol.estimates import criteria, groups_of
from gputs._running.passes import Chunk
from gputs._status import Status

Candidate = tuple[int, ...]  # p, q, P, Q, and whether there is a constant.

Criterion = Literal["aicc", "aic", "bic"]

NEAREST_ROOT = 1.01
# Candidates are followed only far enough to rank them; the winner is then finished.
RANKING = Stopping(40, 2e-3)
FIRST_CANDIDATES = ((0, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 1), (2, 2, 1, 1))
_AXES = np.eye(5, dtype=np.int64)
# Pairs of orders move together only once no single move helps.
SINGLE_MOVES = np.concatenate([_AXES, -_AXES])
DOUBLE_MOVES = np.array(
    [a * _AXES[at] + b * _AXES[at + 1] for at in (0, 2) for a in (-1, 1) for b in (-1, 1)]
)


@dataclasses.dataclass(frozen=True)
class Space:
    differencing: Differencing
    most: tuple[int, ...]  # p, q, P, Q
    max_order: int | None  # Their sum in a full grid; None for the stepwise search.
    criterion: Criterion

    @property
    def allows_constant(self) -> bool:
        return self.differencing.d + self.differencing.seasonal_d < 2

    @functools.lru_cache(maxsize=4096)  # noqa: B019
    def process(self, candidate: Candidate) -> ArmaProcess:
        """Return a candidate's process, whose period is 1 unless it has some seasonal part."""
        p, q, seasonal_p, seasonal_q, constant = candidate
        by = self.differencing
        period = by.period if seasonal_p or seasonal_q or by.seasonal_d else 1
        orders = Orders(p, q, seasonal_p, seasonal_q, period)
        return ArmaProcess(orders, dataclasses.replace(by, period=period), bool(constant))

    def spread(self, candidate: Candidate) -> Array:
        """Return where a candidate's coefficients lie among those of the largest model."""
        starts = np.cumsum([0, *self.most[:-1]])
        return np.concatenate([at + np.arange(n) for at, n in zip(starts, candidate, strict=False)])


class Search:
    """It holds each series' best fit so far, laid out as the largest model's would be."""

    def __init__(self, chunk: Chunk, space: Space, stopping: Stopping) -> None:
        self.chunk = chunk
        self.space = space
        count = len(chunk.length)
        self.stopping = stopping
        constants = range(1 + space.allows_constant)
        self.designs = [prepare(chunk, space.differencing, bool(each)) for each in constants]
        self.nobs = chunk.observed - space.differencing.degree
        self.limit = np.ones((count, 5), np.int64) * [*space.most, space.allows_constant]
        seasons = (chunk.length // (3 * space.differencing.period))[:, None]
        self.limit[:, :2] = np.minimum(self.limit[:, :2], chunk.length[:, None] // 3)
        self.limit[:, 2:4] = np.minimum(self.limit[:, 2:4], seasons)
        self.tried: dict[Candidate, Array] = {}

        # White noise is there for every series to fall back on, whatever its criterion.
        plain = (0, 0, 0, 0, int(space.allows_constant))
        found = self._likelihood(plain).estimate(None, stopping)
        self.status = found.status
        self.drift = found.drift
        self.loglike = found.loglike
        self.iterations = found.iterations
        self.choice = np.tile(plain, (count, 1))
        self.coefficients = np.zeros((count, 1 + chunk.x.shape[2]))
        self.coefficients[:, 1 - plain[-1] :] = found.params[:, :-1]
        self.sigma2 = found.params[:, -1]
        self.arma, self.points = np.zeros((2, count, sum(space.most)))
        self.value = self._criterion(self.loglike, found.params.shape[1], self.nobs)
        self.tried[plain] = np.ones(count, bool)

    def _likelihood(self, candidate: Candidate) -> RegressionLikelihood:
        process = self.space.process(candidate)
        design = self.designs[candidate[-1]]
        return RegressionLikelihood(
            process, self.chunk, design, FilteredErrors(process, self.chunk, design)
        )

    def _criterion(self, loglike: Array, size: int, nobs: Array) -> Array:
        value = getattr(criteria(loglike, size, nobs), self.space.criterion)
        return np.where((nobs > size + 1) & np.isfinite(value), value, np.inf)

    def _fit(
        self, candidate: Candidate, rows: Array, warm: Array | None, stopping: Stopping
    ) -> None:
        """Fit a candidate to these rows, and keep it where it is the best so far.

        ``warm`` has a start for all the coefficients of every series, in the search's coordinates.
        """
        process = self.space.process(candidate)
        backend = self.chunk.backend
        likelihood = self._likelihood(candidate)
        spread = self.space.spread(candidate)
        orders = process.orders
        design = likelihood.design
        size = len(spread)
        start = np.zeros((len(rows), 1, size + design.origin.shape[1]))
        first = process.first_start(backend, design, False) if warm is None else warm[:, spread]
        start[:, 0, :size] = first[rows]
        upper = np.full(start.shape[2], np.inf)
        upper[:size] = arma_space.limits(orders)
        trusted = np.ones(len(rows), bool)
        minima = minimize(
            backend,
            likelihood.errors.objective,
            start,
            rows,
            (-upper, upper),
            stopping,
            trusted,
        )

        loglike = likelihood.offset[rows] - minima.value
        value = self._criterion(loglike, start.shape[2] + 1, self.nobs[rows])
        better = np.flatnonzero((value < self.value[rows]) & (minima.outcome == Outcome.CONVERGED))
        arma, factor = arma_space.to_public(minima.point[better, :size], orders)
        clear = arma_space.clear_of_circle(arma, orders, NEAREST_ROOT)
        better = better[clear]
        arma = arma[clear]
        factor = factor[clear]
        if not len(rows := rows[better]):
            return
        self.value[rows] = value[better]
        self.loglike[rows] = loglike[better]
        self.choice[rows] = candidate
        self.iterations[rows] = minima.iterations[better]
        self.sigma2[rows] = minima.extra[better] * factor * design.scale[rows] ** 2
        self.arma[rows] = self.points[rows] = self.coefficients[rows] = 0
        self.arma[rows[:, None], spread] = arma
        self.points[rows[:, None], spread] = arma_space.to_search(arma, orders)
        self.coefficients[rows, 1 - candidate[-1] :] = design.to_natural(
            minima.point[better, size:], rows
        )

    def _round(self, rows: Array, wanted: Array, warm: bool) -> None:
        """Fit each of ``wanted`` (n, 5) to its series, unless that was done or is not allowed."""
        allowed = ((wanted >= 0) & (wanted <= self.limit[rows])).all(axis=1)
        allowed &= wanted.sum(axis=1) + self.chunk.x.shape[2] + 2 < self.nobs[rows]
        points = self.points.copy() if warm else None
        by = self.space.differencing
        ranking = Stopping(
            min(self.stopping.maxiter, RANKING.maxiter), max(self.stopping.tol, RANKING.tol)
        )
        for candidate, wanting in groups_of(wanted[allowed], rows[allowed]):
            p, q, seasonal_p, seasonal_q, _ = candidate
            reach = max(p + seasonal_p * by.period + by.degree, q + seasonal_q * by.period)
            clashes = (seasonal_p and p >= by.period) or (seasonal_q and q >= by.period)
            if clashes or reach > (MAX_LAG_WITH_GAPS if self.chunk.has_gaps else MAX_LAG):
                continue
            tried = self.tried.setdefault(candidate, np.zeros(len(self.nobs), bool))
            if len(fresh := np.unique(wanting[~tried[wanting]])):
                tried[fresh] = True
                self._fit(candidate, fresh, points, ranking)

    def _stepwise(self, rows: Array) -> None:
        firsts = [(*each, 1) for each in FIRST_CANDIDATES] + [(0, 0, 0, 0, 0)]
        wanted = np.minimum(np.array(firsts)[:, None], self.limit[rows]).reshape(-1, 5)
        self._round(np.tile(rows, len(firsts)), wanted, warm=False)
        moving = rows
        stuck = rows[:0]
        while len(moving) or len(stuck):
            before = self.value.copy()
            plans = ((moving, SINGLE_MOVES), (stuck, DOUBLE_MOVES))
            wanted = [(self.choice[at] + moves[:, None]).reshape(-1, 5) for at, moves in plans]
            wanting = [np.tile(at, len(moves)) for at, moves in plans]
            self._round(np.concatenate(wanting), np.concatenate(wanted), warm=True)
            improved = self.value < before
            stuck = moving[~improved[moving]]
            moving = np.flatnonzero(improved)

    def _grid(self, rows: Array, max_order: int) -> None:
        ranges = [range(most + 1) for most in (*self.space.most, 1)]
        for candidate in itertools.product(*ranges):
            if sum(candidate[:4]) <= max_order:
                self._round(rows, np.tile(candidate, (len(rows), 1)), warm=False)

    def run(self) -> None:
        rows = np.flatnonzero(self.status == Status.OK)
        if self.space.max_order is None:
            self._stepwise(rows)
        else:
            self._grid(rows, self.space.max_order)
        for candidate, winners in groups_of(self.choice[rows], rows):
            if any(candidate[:4]):
                self._fit(candidate, winners, self.points, self.stopping)

"""The passes that choose each series' regressors, differencing and orders."""

import dataclasses
import functools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.boxcox import Transform
from gputs._data.dataset import Dataset
from gputs._kernels.arma_filters import Orders
from gputs._kernels.orders import record_width
from gputs._kernels.search import state_width
from gputs._models.arima import arma_space
from gputs._models.arima.model import ARIMA
from gputs._models.arima.specification import FEW_GAPS, MAX_LAG_WITH_GAPS
from gputs._models.auto.candidates import allows_constant, used_columns
from gputs._models.auto.differencing import choose_differencing
from gputs._models.auto.family import CANDIDATE_COLUMNS, OrderFamily
from gputs._models.auto.search import CANDIDATES_A_ROUND, Criterion, Search, Space
from gputs._models.regression.design import Differencing
from gputs._models.regression.preparation import bridged, prepare
from gputs._numerics.optimize import Stopping
from gputs._protocol.earlier import SEARCHED_AGAIN, Earlier
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.method import EXACT, Method
from gputs._protocol.specification import (
    Selection,
    Specification,
    specification_of,
)
from gputs._running.passes import Chunk, Record
from gputs._status import Status, is_ok

MAX_SEASON = 5_000
# The regressors that a series does without are bits of one number, whose sign stands for the rest.
BITS = 63
ALL = -1
SEARCH_EVALUATIONS = 300
TEST_EVALUATIONS = 3
REFIT_EVALUATIONS = 15
# With fewer observations than the first, intervals allow for the estimates' errors. Fewer than the
# second can be equal by chance, and show no constant series.
SHORT = 12
LEAST_CONSTANT = 4


def _refuse(start: Array | None) -> None:
    if start is not None:
        raise ValueError("AutoARIMA takes no start but an earlier fit, whose models it keeps")


def _bits(flags: Array) -> Array:
    low = (flags[:, :BITS].astype(np.int64) << np.arange(min(flags.shape[1], BITS))).sum(axis=1)
    return low | np.where(flags[:, BITS:].any(axis=1), np.iinfo(np.int64).min, 0)


def _kept(dropped: int, count: int) -> list[int]:
    return [j for j in range(count) if not dropped >> min(j, BITS) & 1]


@dataclasses.dataclass(frozen=True)
class Rules:
    """The options of an ``AutoARIMA``, once its season is known."""

    season: int
    most: tuple[int, int, int, int]  # p, q, P and Q
    d: tuple[int, int]  # The least and the most.
    seasonal_d: tuple[int, int]
    max_order: int | None  # None for the stepwise search.
    criterion: Criterion
    transform: Transform


@dataclasses.dataclass(frozen=True)
class _Plan:
    """What is settled for each series (N,) before its orders are searched."""

    dropped: Array
    d: Array
    seasonal_d: Array


@dataclasses.dataclass(frozen=True)
class _Group:
    """The plan that the series of a chunk share."""

    kept: list[int]
    differencing: Differencing  # It has no differences where the series each have their own.
    differences: Array  # (n, 2) d and D for all the group's series, of which a chunk has some.
    rows: Array  # (n,) their positions in the panel.


@dataclasses.dataclass(frozen=True)
class _Kept:
    """The series' earlier choices (N, 8) and ARMA coefficients, and the rows that keep them."""

    rows: Array
    choice: Array
    shapes: Array


class OrderSelection(Selection):
    choices = ("p", "d", "q", "P", "D", "Q", "constant", "dropped")

    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, rules: Rules
    ) -> None:
        super().__init__(model, dimensions, method)
        self.rules = rules
        self.season = rules.season
        self.regressors = len(dimensions.regressors)
        self.most = Orders(*rules.most, rules.season)
        arma = arma_space.names(self.most)
        self.names = ("const", *dimensions.regressors, *arma, "sigma2")
        self.needs = Needs(few_gaps=int(np.clip(2 * rules.season, *FEW_GAPS)))

    def variant(self, choice: tuple[int, ...]) -> Specification:
        p, d, q, seasonal_p, seasonal_d, seasonal_q, constant, dropped = choice
        seasonal = (seasonal_p, seasonal_d, seasonal_q, self.season)
        model = ARIMA((p, d, q), seasonal, bool(constant), self.rules.transform)
        kept = tuple(self.dimensions.regressors[j] for j in _kept(dropped, self.regressors))
        return specification_of(model, dataclasses.replace(self.dimensions, regressors=kept), EXACT)

    def family_keys(self, choice: Array) -> Array:
        keys = choice.copy()
        keys[:, CANDIDATE_COLUMNS] = 0
        return keys

    def family(self, key: tuple[int, ...]) -> Specification:
        _, d, _, _, seasonal_d, _, _, dropped = key
        typical = self.variant((1, d, 1, 0, seasonal_d, int(self.season > 1), 1, dropped))
        names = ("const", *typical.dimensions.regressors, *self.names[1 + self.regressors :])
        return OrderFamily(typical, names, Differencing(d, seasonal_d, self.season), self.most)

    def used_regressors(self, choice: Array) -> Array:
        return choice[:, -1:] >> np.minimum(np.arange(self.regressors), BITS) & 1 == 0

    def used(self, choice: Array) -> Array:
        kept = self.used_regressors(choice)
        shape = used_columns(choice[:, CANDIDATE_COLUMNS], self.most)
        return np.column_stack([choice[:, -2] > 0, kept, shape, np.ones(len(choice), bool)])

    def spare_observations(self, estimates: Estimates) -> Array | None:
        freedom = estimates.nobs - (estimates.size - 1)
        freedom = np.where(
            (estimates.status == Status.CONSTANT) & (estimates.nobs < LEAST_CONSTANT), 0, freedom
        )
        return np.where(estimates.has_params & (estimates.nobs < SHORT), freedom, np.inf)

    @cached_property
    def _typical(self) -> Specification:
        return self.variant((1, 1, 1, 0, 0, int(self.season > 1), 1, 0))

    def cost(self, length: int, gaps: int) -> Cost:
        is_few = gaps <= self.needs.few_gaps
        each = self._typical.cost(
            length, min(gaps, self._typical.needs.few_gaps) if is_few else gaps + FEW_GAPS[1]
        )
        size = 1 + self.regressors + self.most.count
        of_pair = 2 * state_width(size) + record_width(self.most, self.regressors)
        doubles = 2 * each.doubles + CANDIDATES_A_ROUND * of_pair
        return Cost(
            doubles, each.operations, each.scratch, SEARCH_EVALUATIONS, threads=CANDIDATES_A_ROUND
        )

    def _pass(
        self,
        task: Callable[[_Group, Chunk], Record],
        into: Record,
        data: Dataset,
        rows: Array,
        plan: _Plan,
        label: str,
        evaluations: float = 1,
    ) -> None:
        """Run a task on these rows, in chunks of series that have the same plan.

        Complete series with no regressors share their chunks whatever their differencing.
        """
        differences = np.column_stack([plan.d, plan.seasonal_d])
        must_share = (data.panel.gaps > 0) | (self.regressors > 0)
        keys = np.column_stack([plan.dropped, differences * must_share[:, None]])[rows]
        for (dropped, d, seasonal_d), some in groups_of(keys, rows):
            by = Differencing(d, seasonal_d, self.season)
            group = _Group(_kept(dropped, self.regressors), by, differences[some], some)
            self.run(
                functools.partial(task, group),
                into,
                data.take(some).with_regressors(group.kept),
                np.ones(len(some), bool),
                label,
                lambda cost: cost.of_pass(evaluations),
                places=some,
            )

    def _incomplete(self, group: _Group, chunk: Chunk) -> Array:
        """Drop the regressors that are infinite or never known, or all from a short series."""
        xp = chunk.backend.xp
        lacking = to_host((chunk.present[..., None] & ~xp.isfinite(chunk.x)).any(axis=1))
        return np.where(chunk.observed < self.regressors + 4, ALL, _bits(lacking))

    def _differences(self, group: _Group, chunk: Chunk) -> Array:
        """Return d and D as the columns of (n, 2)."""
        longest = MAX_LAG_WITH_GAPS - 2 if chunk.has_gaps else MAX_SEASON
        seasonal_d = self.rules.seasonal_d if 1 < self.season <= longest else (0, 0)
        return choose_differencing(chunk, self.season, self.rules.d, seasonal_d)

    def _collinear(self, group: _Group, chunk: Chunk) -> Array:
        """Drop, as well, the regressors that earlier ones explain once they are differenced."""
        by = group.differencing
        flags = np.ones((len(chunk.length), self.regressors), bool)
        flags[:, group.kept] = prepare(bridged(chunk, by), by, allows_constant(by)).collinear
        return _bits(flags)

    def _plan(self, data: Dataset, rows: Array) -> _Plan:
        dropped = np.zeros(len(data.panel), np.int64)
        differences = np.zeros((len(data.panel), 2), np.int64)
        plan = _Plan(dropped, differences[:, 0], differences[:, 1])
        if self.regressors:
            self._pass(self._incomplete, dropped, data, rows, plan, "checking")
        self._pass(self._differences, differences, data, rows, plan, "testing", TEST_EVALUATIONS)
        if self.regressors:
            self._pass(self._collinear, dropped, data, rows, plan, "checking")
        return plan

    def _search(
        self, group: _Group, chunk: Chunk, stopping: Stopping, kept: _Kept | None = None
    ) -> Estimates:
        """Return the best fits, or those of the ``kept`` models, with no last column of choice."""
        by = group.differencing
        space = Space(
            by, self.most, self.rules.max_order, self.rules.criterion, self.rules.transform is None
        )
        differences = group.differences[chunk.rows]
        search = Search(bridged(chunk, by), space, stopping, differences)
        if kept is None:
            best = search.run()
        else:
            rows = group.rows[chunk.rows]
            best = search.run_from(kept.choice[rows][:, CANDIDATE_COLUMNS], kept.shapes[rows])
        params = np.zeros((len(best.status), len(self.names)))
        params[:, [0, *(j + 1 for j in group.kept)]] = best.params[:, : 1 + len(group.kept)]
        params[:, 1 + self.regressors :] = best.params[:, 1 + len(group.kept) :]
        params[~best.has_params] = np.nan
        choice = np.insert(best.choice, [1, 3], differences, axis=1)
        nobs = chunk.observed - differences @ [1, self.season]
        return dataclasses.replace(best, params=params, nobs=nobs, choice=choice)

    def _overlooked_seasons(self, data: Dataset, rows: Array) -> dict[str, Array]:
        """Return remarks on the dated series that a seasonal difference would suit."""
        calendar = data.panel.calendar
        if self.season > 1 or not calendar.frequency.is_dated:
            return {}
        seasons = calendar.season_of_each()
        plain = data.with_regressors([])
        remarks = {}
        for season in np.unique(seasons[rows]).tolist():
            if 1 < season <= MAX_SEASON:
                differences = np.zeros((len(seasons), 2), np.int64)
                wanted = np.zeros(len(seasons), bool)
                wanted[rows] = seasons[rows] == season
                test = functools.partial(
                    choose_differencing, season=season, d=(0, 0), seasonal_d=(0, 1)
                )
                self.run(test, differences, plain, wanted, "testing")
                remark = (
                    f"with a strong season of {season} steps, which the model leaves out; pass "
                    f"season={season} (--model 'auto[{season}]')"
                )
                remarks[remark] = differences[:, 1] > 0
        return remarks

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        _refuse(start)
        return self._estimate(data, stopping)[0]

    def estimate_with_remarks(
        self, data: Dataset, start: Array | None, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        _refuse(start)
        return self._remarked(data, *self._estimate(data, stopping))

    def estimate_again(
        self, data: Dataset, earlier: Earlier, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        if not set(self.choices) <= set(earlier.choices):
            raise ValueError("AutoARIMA can start only from an earlier fit of AutoARIMA")
        params = earlier.params_for(self.names, self.season)
        choice = np.column_stack([earlier.choices[name] for name in self.choices])
        is_kept = np.isfinite(params).all(axis=1)
        for column, (least, most) in (1, self.rules.d), (4, self.rules.seasonal_d):
            is_kept &= (least <= choice[:, column]) & (choice[:, column] <= most)
        kept = _Kept(np.flatnonzero(is_kept), choice, params[:, 1 + self.regressors : -1])
        return self._remarked(data, *self._estimate(data, stopping, kept))

    def _remarked(
        self, data: Dataset, estimates: Estimates, remarks: dict[str, Array]
    ) -> tuple[Estimates, dict[str, Array]]:
        rows = np.flatnonzero(estimates.has_params)
        return estimates, remarks | self._overlooked_seasons(data, rows)

    def _refit(self, data: Dataset, estimates: Estimates, kept: _Kept, stopping: Stopping) -> Array:
        """Fit the kept models, and return the rows at which that succeeds."""
        rows = kept.rows[estimates.status[kept.rows] == Status.OK]
        plan = _Plan(kept.choice[:, -1], kept.choice[:, 1], kept.choice[:, 4])
        task = functools.partial(self._search, stopping=stopping, kept=kept)
        self._pass(task, estimates, data, rows, plan, "fitting", REFIT_EVALUATIONS)
        return rows[is_ok(estimates.status[rows])]

    def _estimate(
        self, data: Dataset, stopping: Stopping, kept: _Kept | None = None
    ) -> tuple[Estimates, dict[str, Array]]:
        status, nobs = self.screen(data.panel, estimating=True)
        estimates = Estimates.blank(status, nobs, len(self.names), len(self.choices))
        refitted = np.zeros(0, np.int64)
        if kept is not None:
            refitted = self._refit(data, estimates, kept, stopping)
        rows = np.setdiff1d(np.flatnonzero(status == Status.OK), refitted, assume_unique=True)
        plan = self._plan(data, rows)

        def search(some: Array) -> Array:
            """Search these rows, and return those that have failed."""
            task = functools.partial(self._search, stopping=stopping)
            self._pass(task, estimates, data, some, plan, "searching", SEARCH_EVALUATIONS)
            return some[~is_ok(estimates.status[some])]

        # A series that fails is tried with no seasonal difference, and then with nothing at all.
        wanted = {"seasonal difference": plan.seasonal_d.copy(), "difference": plan.d.copy()}
        failed = search(rows)
        plan.seasonal_d[failed] = 0
        failed = search(failed)
        plan.d[failed] = 0
        plan.dropped[failed] = ALL if self.regressors else 0
        search(failed)
        estimates.choice[:, -1] = plan.dropped
        remarks = {
            f"without the {name} that the tests chose, which could not be fitted": (own > taken)
            & estimates.has_params
            for (name, own), taken in zip(wanted.items(), (plan.seasonal_d, plan.d), strict=True)
        }
        if kept is not None:
            estimates.choice[refitted, -1] = kept.choice[refitted, -1]
            remarks[SEARCHED_AGAIN] = np.isin(
                np.arange(len(status)), np.intersect1d(rows, kept.rows)
            )
        return estimates, remarks

"""Decomposed: any model on a series whose seasons STL has taken out."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import true_or_false, whole_number
from gputs._arrays import Array, beside, like, to_host
from gputs._data.boxcox import Transform, checked_transform, power_of
from gputs._data.dataset import Dataset
from gputs._data.ragged import Ragged
from gputs._data.record import PanelRecord
from gputs._fitting.model import Model, as_fit, checked_model
from gputs._fitting.naming import spell_options
from gputs._kernels.seasons import several_seasons
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimator import in_season, intake_of
from gputs._protocol.facts import Cost, Dimensions, Intake
from gputs._protocol.method import Method
from gputs._protocol.predictor import Smoothed
from gputs._results import members as each_member
from gputs._results.estimating import Composition
from gputs._results.fit import Fit
from gputs._results.fitted import Fitted, InSample
from gputs._results.forecast import Predicted
from gputs._results.paths import Paths
from gputs._running.passes import Chunk

MAX_SEASON = 10_000
MOST_SEASONS = 4
ROUNDS = 2
ROUNDS_WITH_GAPS = 4
# The season that usually lies above each: the week of a day's hours, and the year of a week's days.
LONGER_SEASON = {7: 365, 24: 168, 48: 336, 96: 672, 144: 1008, 288: 2016}


def usual_seasons(season: int) -> tuple[int, ...]:
    return tuple(each for each in (season, LONGER_SEASON.get(season, 1)) if each > 1)


class Decomposition(Mapping[str, Array]):
    """The parts (N, T) of each series by name: "trend", such as "seasonal.24", and "remainder".

    They are aligned with y, and add up to it, or to its transform if the model has one.
    """

    def __init__(self, panel: PanelRecord, parts: dict[str, Array]) -> None:
        self._panel = panel
        self._parts = parts

    def __getitem__(self, name: str) -> Array:
        return self._panel.as_given(self._parts[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def to_frame(self, *, like_input: bool = False) -> Any:
        """A long frame with a column for each part. ``like_input`` is as for a forecast's."""
        columns = self._panel.in_sample_columns(self._parts)
        return self._panel.frame(columns, true_or_false(like_input, "like_input"))


class DecomposedFit(Fit):
    """The fit of a ``Decomposed``. Its parameters and standard errors are those of its model."""

    @property
    def members(self) -> tuple[Fit, ...]:
        """The one fit of the seasonally adjusted series."""
        return tuple(
            as_fit(checked_model(each.estimator.model), each) for each in self._fitted.members
        )

    @cached_property
    def components(self) -> Decomposition:
        """The trend, each season and the remainder."""
        assert isinstance(self._fitted, Adjusted)
        return Decomposition(self._data.panel, self._fitted.components())


@dataclasses.dataclass(frozen=True)
class Decomposed(Model[DecomposedFit]):
    """A model of the series without its seasons, to whose forecasts their last cycles are added.

    The seasons come from STL, one after another, as in Bandara, Hyndman and Bergmeir's (2021) MSTL,
    with a seasonal window of 11. A series needs more than two cycles of a season, and does without
    it otherwise. Intervals take the seasons as known. Residuals are those of the adjusted series.

    Args:
        model: One for single series. If it would take a season from the dates, it gets none.
        seasons: The periods, in whole steps. None takes that of the dates, with the week for steps
            within a day, or the year for days.
        transform: As for ``ARIMA``. With "log" the seasons multiply.
    """

    model: Model[Any]
    seasons: int | Iterable[int] | None = None
    transform: Transform = None

    methods = ("members",)
    _fit_type = DecomposedFit

    def __post_init__(self) -> None:
        intake = intake_of(checked_model(self.model))
        if intake.systems or intake.prices:
            raise ValueError(f"model must be one for single series, not {self.model}")
        self._settle(transform=checked_transform(self.transform))
        if self.seasons is None:
            return
        given = np.ravel(np.array(self.seasons, object)).tolist()
        if any(isinstance(each, float) and each % 1 for each in given):
            raise ValueError(
                "seasons must be whole numbers of steps; for others, use gputs.fourier"
            )
        seasons = sorted({whole_number(each, "seasons", 2, MAX_SEASON) for each in given})
        if not 0 < len(seasons) <= MOST_SEASONS:
            raise ValueError(f"seasons must have 1 to {MOST_SEASONS} periods")
        self._settle(seasons=tuple(seasons))

    @property
    def _periods(self) -> tuple[int, ...]:
        return self.seasons if isinstance(self.seasons, tuple) else ()

    def __str__(self) -> str:
        inner = ",".join([str(self.model), *spell_options(transform=self.transform)])
        return f"decomposed({inner})" + (
            f"[{','.join(map(str, self._periods))}]" if self._periods else ""
        )

    @property
    def _follows_dates(self) -> bool:
        return self.seasons is None

    @property
    def _intake(self) -> Intake:
        regressors = intake_of(self.model).regressors
        return Intake(
            regressors=regressors,
            power=power_of(self.transform),
            season=min(self._periods, default=None),
        )

    def _specify(self, dimensions: Dimensions, method: Method) -> "Adjustment":
        periods = self._periods or usual_seasons(dimensions.season)
        if not periods:
            raise ValueError(f"{self} needs seasons=, as the dates give none")
        return Adjustment(self, dimensions, method, periods)


@dataclasses.dataclass(frozen=True)
class _Parts:
    """(N, S, T) and (N, T), from each series' first observation on."""

    seasonal: Array
    trend: Array


@dataclasses.dataclass(frozen=True, eq=False)
class Adjusted(each_member.Composed):
    """``cycles`` has the last cycle of each season in turn. A saved fit has them as its states."""

    estimator: "Adjustment"
    cycles: Ragged | None = None

    def take(self, rows: Array) -> Fitted:
        taken = super().take(rows)
        assert isinstance(taken, Adjusted)
        return dataclasses.replace(taken, cycles=self.cycles and self.cycles.take(rows))

    @property
    def shows_models(self) -> bool:
        return self.members[0].shows_models

    def model_names(self) -> Array:
        return self.members[0].model_names()

    def flat_covariance(self, kind: Any = None) -> Ragged:
        return self.members[0].flat_covariance(kind)

    def covariance(self, kind: Any = None) -> Array:
        return self.members[0].covariance(kind)

    @cached_property
    def stderr(self) -> Array:
        return self.members[0].stderr

    def state(self) -> Ragged:
        found = self.cycles or self.states
        assert found is not None
        return found

    def _ahead(self, horizon: int) -> Array:
        """Return the seasons' sum (N, h) over the next steps, where the data live."""
        periods = self.estimator.periods
        cycles = np.zeros((len(self), sum(periods)))
        if len(rows := np.flatnonzero(self.state().length)):
            cycles[rows] = self.state().block(rows)
        steps = np.arange(horizon)
        firsts = np.cumsum([0, *periods[:-1]])
        ahead = sum(
            cycles[:, first + steps % each] for first, each in zip(firsts, periods, strict=True)
        )
        return like(self.data.panel.series.values, np.asarray(ahead))

    def own_paths(self, future: Array, wanted: Paths) -> Array:
        found = self.members[0].paths(future, wanted)
        with beside(found):
            return found + self._ahead(future.shape[1])[:, None]

    def own_predicted(self, future: Array, probabilities: list[float]) -> Predicted:
        found = each_member.forecast_of(self.members[0], future, probabilities)
        ahead = self._ahead(future.shape[1])
        with beside(found.mean):
            return Predicted(found.mean + ahead, found.stderr, found.quantiles + ahead[:, None])

    def components(self) -> dict[str, Array]:
        self.need_data("components")
        panel = self.data.panel
        values = panel.to_numpy()
        parts = {
            name: np.full(values.shape, np.nan) for name in ("trend", *self.estimator.season_names)
        }

        def keep(chunk: Chunk, found: _Parts) -> None:
            for whole, own in zip(
                parts.values(), [found.trend, *found.seasonal.swapaxes(0, 1)], strict=True
            ):
                own = panel.realign(own, chunk.rows)
                whole[chunk.rows, : own.shape[1]] = own

        self.estimator.decompose(self.data, keep)
        parts["remainder"] = values - sum(parts.values())
        return {name: self.out(each) for name, each in parts.items()}

    def _seasonal(self) -> Array:
        parts = self.components()
        with beside(parts["trend"]):
            return functools.reduce(
                operator.add, map(parts.__getitem__, self.estimator.season_names)
            )

    def in_sample(self) -> InSample:
        self.need_data("residuals and fitted")
        member = self.members[0]
        values = self.values()
        with beside(values):
            adjusted = like(values, member.data.panel.to_numpy())
            adjusted = member.data.panel.untransformed(adjusted, member.estimator.intake.power)
            residuals = adjusted - member.in_sample().fitted
            fitted = self.data.panel.untransformed(values - residuals, self.estimator.intake.power)
        return InSample(residuals, fitted)

    def tested(self) -> Any:
        return self.members[0].tested()

    def smoothed_by(self, smoothed: Callable[[Fitted], Smoothed]) -> Smoothed:
        found = smoothed(self.members[0])
        panel = self.data.panel
        power = self.estimator.intake.power
        with beside(found.mean):
            mean = panel.untransformed(found.mean + self._seasonal(), power)
        return Smoothed(mean, panel.untransformed_stderr(found.stderr, mean, power))

    def applied(self, data: Dataset) -> Fitted:
        adjusted, cycles = self.estimator.adjusted(data)
        found = self.estimator.around(
            data, each_member.carry_member(self.members[0], adjusted), cycles
        )
        return self.as_origin_of(found)


class Adjustment(Composition):
    fitted_type = Adjusted

    def __init__(
        self, model: Decomposed, dimensions: Dimensions, method: Method, periods: tuple[int, ...]
    ) -> None:
        super().__init__(model, dimensions, method)
        self.periods = periods
        self.season = periods[0]
        self.season_names = [f"seasonal.{each}" for each in periods]
        self.members = (in_season(model.model, 1),)
        self.inner = each_member.member_estimator(self.members[0], dimensions)
        self.names = self.inner.names
        self.needs = dataclasses.replace(self.inner.needs, equal_lengths=False, few_gaps=0)
        self.shows_errors = self.inner.shows_errors
        self.default_covariance = self.inner.default_covariance

    def state_size(self) -> int:
        return sum(self.periods)

    def cost(self, length: int, gaps: int) -> Cost:
        own = 40 * length * sum(each for each in self.periods if length > 2 * each)
        doubles = 3 * length * (2 + len(self.periods))
        return Cost(doubles, own + self.inner.cost(length, gaps).of_fit().operations, 12 * length)

    def decompose(self, data: Dataset, use: Callable[[Chunk, _Parts], None]) -> None:
        """Call ``use(chunk, parts)`` for each chunk, with the parts on the host."""

        def task(chunk: Chunk) -> None:
            backend = chunk.backend
            found = backend.run(
                several_seasons,
                y=chunk.y,
                length=chunk.backend_length,
                periods=backend.array(np.array(self.periods)),
                rounds=ROUNDS_WITH_GAPS if chunk.has_gaps else min(ROUNDS, len(self.periods)),
            )
            use(chunk, _Parts(*backend.fetch(found, [None, None])))

        panel = data.panel
        self.run(
            task, None, data, (panel.series.length > 0) & ~panel.survey.infinite, "decomposing"
        )

    def adjusted(self, data: Dataset) -> tuple[Dataset, Ragged]:
        """Return the data without their seasons, and the last cycles."""
        series = data.panel.series
        seasons = Ragged.blank(series.length)
        seasons.values[:] = 0
        cycles = np.zeros((len(data.panel), self.state_size()))
        place = np.repeat(np.arange(len(self.periods)), self.periods)
        back = np.concatenate([np.arange(-each, 0) for each in self.periods])

        def keep(chunk: Chunk, found: _Parts) -> None:
            seasons.put(chunk.rows, found.seasonal.sum(axis=1))
            steps = np.maximum(chunk.length[:, None] + back, 0)
            cycles[chunk.rows] = found.seasonal[np.arange(len(steps))[:, None], place, steps]

        self.decompose(data, keep)
        values = to_host(series.values)[series.positions()] - seasons.values
        count, size = cycles.shape
        last = Ragged(cycles.ravel(), np.arange(count) * size, np.full(count, size))
        return data.with_series(like(series.values, values)), last

    def around(self, data: Dataset, member: Fitted, cycles: Ragged) -> Adjusted:
        estimates = dataclasses.replace(
            member.estimates.take(np.arange(len(member))),
            choice=np.zeros((len(member), 0), np.int64),
        )
        remarks = {
            f"without the season of {each} steps, which needs more than two cycles": (
                (data.panel.series.length <= 2 * each) & estimates.has_params
            )
            for each in self.periods
        }
        data = data.simplified_by(remarks).simplified_by(member.data.simplified)
        own = dataclasses.replace(cycles, length=cycles.length * estimates.has_params)
        return Adjusted(self, data, estimates, members=(member,), cycles=own)

    def fit(self, data: Dataset, earlier: Fitted | None, stopping: Stopping) -> Fitted:
        adjusted, cycles = self.adjusted(data)
        return self.around(
            data, each_member.fit_member(self.inner, adjusted, earlier, stopping), cycles
        )

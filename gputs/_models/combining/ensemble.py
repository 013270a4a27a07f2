"""Ensemble: the mean or the median of several models' forecasts."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, get_args

import numpy as np

from gputs._arguments import one_of
from gputs._arrays import Array, beside, like, namespace
from gputs._data.dataset import Dataset
from gputs._data.slices import in_slices
from gputs._fitting.model import Model, as_fit, checked_model
from gputs._models.combining.averages import Average, averaged
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable, follows_dates, intake_of
from gputs._protocol.facts import Cost, Dimensions, Intake, Needs, Scoring
from gputs._protocol.method import Method
from gputs._protocol.predictor import Smoothed
from gputs._results import members as each_member
from gputs._results.estimating import Composition
from gputs._results.fit import Fit
from gputs._results.fitted import Fitted, InSample
from gputs._results.forecast import Predicted
from gputs._results.paths import Paths, stretched
from gputs._status import Status, is_ok

Combine = Literal["mean", "median"]
MOST_MEMBERS = 32
# Of a member's results, while they are combined.
COPIES = 5


class CombinedFit(Fit):
    """The fit of an ``Ensemble`` or an ``AutoForecast``.

    Its parameters say which members each series uses. It has no likelihood and no standard errors.
    """

    @property
    def members(self) -> tuple[Fit, ...]:
        """Each member's own fit, of all the series. One that a series does without has failed."""
        return tuple(
            as_fit(checked_model(each.estimator.model), each) for each in self._fitted.members
        )

    @property
    def models(self) -> Array:
        """(N,) the spellings of the members that each series uses, always NumPy."""
        return self._fitted.model_names()


@dataclasses.dataclass(frozen=True)
class Ensemble(Model[CombinedFit]):
    """The mean or the median of several models' forecasts, and of the ends of their intervals.

    A member that fails for a series is left out for that series, and ``fit.notes`` says so. Each is
    fitted by its own first method, and the regressors go to those that take any.

    Args:
        models: The members. They are all for single series, or all for systems.
        combine: "mean" or "median".
    """

    models: Sequence[Model[Any]]
    combine: Combine = "mean"

    methods = ("members",)
    _fit_type = CombinedFit

    def __post_init__(self) -> None:
        if not isinstance(self.models, list | tuple) or not 0 < len(self.models) <= MOST_MEMBERS:
            raise ValueError(f"models must be a list of 1 to {MOST_MEMBERS} models")
        models = tuple(map(checked_model, self.models))
        if len({*map(str, models)}) < len(models):
            raise ValueError("models has the same model twice")
        if len({(intake_of(each).systems, intake_of(each).prices) for each in models}) > 1:
            raise ValueError("models must all take single series, or all systems, or all prices")
        self._settle(models=models, combine=one_of(self.combine, "combine", get_args(Combine)))

    def __str__(self) -> str:
        options = [] if self.combine == "mean" else [f"combine={self.combine}"]
        return f"ensemble({','.join([*map(str, self.models), *options])})"

    @property
    def _follows_dates(self) -> bool:
        return any(map(follows_dates, self.models))

    @property
    def _intake(self) -> Intake:
        first = intake_of(self.models[0])
        regressors = any(intake_of(each).regressors for each in self.models)
        return Intake(first.systems, regressors, first.prices)

    def _specify(self, dimensions: Dimensions, method: Method) -> "Combination":
        return Combination(self, dimensions, method, tuple(self.models), self.combine)


def _failures(members: Sequence[Fitted], is_used: Array, wanted: Array) -> dict[str, Array]:
    has_failed = wanted & ~is_used & is_used.any(axis=0)
    return {
        f"without the member {each.estimator.model}, which failed": struck
        for each, struck in zip(members, has_failed, strict=True)
    }


class Combined(each_member.Composed):
    estimator: "Combination"

    @property
    def is_used(self) -> Array:
        """(members, N)"""
        return (self.estimates.params[:, : len(self.members)] > 0).T

    def of_members(
        self, values: Sequence[Array], how: Average | None = None, among: Sequence[bool] = ()
    ) -> Array:
        """Combine an array of each member, or of those ``among`` them, where a series uses it."""
        with beside(values[0]), np.errstate(all="ignore"):
            xp = namespace(values[0])
            shape = (-1, *[1] * (values[0].ndim - 1))
            own = [
                xp.where(like(each, is_used.reshape(shape)), each, np.nan)
                for place, (each, is_used) in enumerate(zip(values, self.is_used, strict=True))
                if not among or among[place]
            ]
            return averaged(own, how or self.estimator.combine)

    def _in_slices(
        self, work: Callable[["Combined", Array], tuple[Array, ...]], size: int
    ) -> tuple[Array, ...]:
        """Work on a few series at a time, since each member gives ``size`` values for each."""

        def on_part(rows: Array) -> tuple[Array, ...]:
            part = self if len(rows) == len(self) else self.take(rows)
            assert isinstance(part, Combined)
            return work(part, rows)

        doubles = COPIES * len(self.members) * size * math.prod(self.data.panel.trailing)
        return in_slices(on_part, np.full(len(self), doubles))

    def model_names(self) -> Array:
        patterns, places = np.unique(self.is_used.T, axis=0, return_inverse=True)
        spellings = np.array([str(each.estimator.model) for each in self.members])
        names = [" + ".join(spellings[pattern]) for pattern in patterns]
        return np.array(names, object)[places.ravel()]

    def own_predicted(self, future: Array, probabilities: list[float]) -> Predicted:
        def work(part: Combined, rows: Array) -> tuple[Array, ...]:
            own = future if len(future) == 1 else future[rows]
            found = [each_member.forecast_of(each, own, probabilities) for each in part.members]
            fields = zip(*(vars(each).values() for each in found), strict=True)
            whole = Predicted(*map(part.of_members, fields))
            return tuple(vars(self.estimator.finished(part, whole, found, probabilities)).values())

        return Predicted(*self._in_slices(work, future.shape[1] * (2 + len(probabilities))))

    def own_paths(self, future: Array, wanted: Paths) -> Array:
        """The members take turns, and each path is moved to the whole's mean and variance."""
        whole = self.own_predicted(future, [])
        result = self.data.panel.blank(wanted.count, *whole.mean.shape[1:])
        is_used = self.is_used
        turns = (wanted.first[:, None] + np.arange(wanted.count)) % is_used.sum(axis=0).clip(1)[
            :, None
        ]
        for member, used, place in zip(
            self.members, is_used, is_used.cumsum(axis=0) - 1, strict=True
        ):
            paths, own = each_member.paths_of(member, future, wanted)
            with beside(result), np.errstate(all="ignore"):
                xp = namespace(result)
                factor = xp.where(own.stderr > 0, whole.stderr / own.stderr, 0.0)
                is_own = like(result, used[:, None] & (turns == place[:, None]))
                is_own = is_own.reshape(*is_own.shape, *[1] * (result.ndim - 2))
                result = xp.where(is_own, stretched(paths, own.mean, factor, whole.mean), result)
        return result

    def in_sample(self) -> InSample:
        self.need_data("residuals and fitted")

        def work(part: Combined, rows: Array) -> tuple[Array, ...]:
            fitted = part.of_members([each.in_sample().fitted for each in part.members])
            with beside(fitted):
                return part.values() - fitted, fitted

        return InSample(*self._in_slices(work, 2 * self.data.panel.width))

    def smoothed_by(self, smoothed: Callable[[Fitted], Smoothed]) -> Smoothed:
        found = []
        for member in self.members:
            try:
                found.append(smoothed(member))
            except TypeError:  # It gives no estimates of missing values.
                blank = self.data.panel.blank(self.data.panel.width, *self.data.panel.trailing)
                found.append(Smoothed(blank, blank))
        fields = zip(*(vars(each).values() for each in found), strict=True)
        return Smoothed(*(self.of_members(each, "mean") for each in fields))

    def applied(self, data: Dataset) -> Fitted:
        members = tuple(each_member.carry_member(each, data) for each in self.members)
        found = self.estimator.combined(data, members, self.is_used)
        status = np.where(self.estimates.has_params, found.estimates.status, self.estimates.status)
        estimates = dataclasses.replace(found.estimates, status=status)
        data = found.data.simplified_by(_failures(members, found.is_used, self.is_used))
        return self.as_origin_of(dataclasses.replace(found, data=data, estimates=estimates))


class Combination(Composition):
    """Its parameters are each member's share in a series' forecasts."""

    fitted_type = Combined
    shows_errors = False

    def __init__(
        self,
        model: Specifiable,
        dimensions: Dimensions,
        method: Method,
        members: tuple[Specifiable, ...],
        combine: Average,
    ) -> None:
        super().__init__(model, dimensions, method)
        self.members = members
        self.combine = combine
        self.estimators = [each_member.member_estimator(each, dimensions) for each in members]
        self.names = tuple(f"weight.{each}" for each in members)
        self.season = max(each.season for each in self.estimators)
        self.needs = Needs(
            most_gaps=max(each.needs.most_gaps for each in self.estimators),
            independent=all(each.needs.independent for each in self.estimators),
        )

    def cost(self, length: int, gaps: int) -> Cost:
        costs = [each.cost(length, gaps).of_fit() for each in self.estimators]
        return Cost(max(each.doubles for each in costs), sum(each.operations for each in costs))

    def scoring(self) -> Scoring:
        risks = (each.scoring().risk_levels for each in self.estimators)
        return dataclasses.replace(super().scoring(), risk_levels=min(risks, key=len))

    def wanted(self, data: Dataset) -> Array:
        """Return a mask (members, N) of the series for which each member is tried."""
        return np.ones((len(self.members), len(data.panel)), bool)

    def finished(
        self,
        fitted: Combined,
        whole: Predicted,
        parts: Sequence[Predicted],
        probabilities: list[float],
    ) -> Predicted:
        """Return the combined forecasts, after any last change."""
        return whole

    def remarks(self, members: Sequence[Fitted], is_used: Array, wanted: Array) -> dict[str, Array]:
        """Return what was simplified: the members that failed, and the notes of the others."""
        found = _failures(members, is_used, wanted)
        for member, own in zip(members, is_used, strict=True):
            for remark, struck in member.data.simplified.items():
                found[remark] = found.get(remark, False) | (struck & own)
        return found

    def further_params(self, data: Dataset) -> Array:
        return np.empty((len(data.panel), 0))

    def combined(self, data: Dataset, members: tuple[Fitted, ...], wanted: Array) -> Combined:
        """Return the fit that these members give. One that stopped at maxiter counts if all did."""
        statuses = np.array([each.estimates.status for each in members])
        is_used = wanted & is_ok(statuses)
        is_used |= wanted & (statuses == Status.MAX_ITER) & ~is_used.any(axis=0)
        first = statuses[wanted.argmax(axis=0), np.arange(len(data.panel))]
        status = np.select(
            [
                ~is_used.any(axis=0),
                (is_used & (statuses == Status.MAX_ITER)).any(axis=0),
                (is_used & (statuses != Status.CONSTANT)).any(axis=0),
            ],
            [first, Status.MAX_ITER, Status.OK],
            Status.CONSTANT,
        ).astype(np.int8)
        shares = is_used / np.maximum(is_used.sum(axis=0), 1)
        estimates = Estimates.of(
            np.hstack([shares.T, self.further_params(data)]),
            status,
            data.panel.series.length if data.panel.variables else data.panel.survey.observed,
            iterations=functools.reduce(np.add, (each.estimates.iterations for each in members)),
        )
        data = data.simplified_by(self.remarks(members, is_used, wanted))
        return Combined(self, data, estimates, members=members)

    def fit(self, data: Dataset, earlier: Fitted | None, stopping: Stopping) -> Fitted:
        wanted = self.wanted(data)
        members = tuple(
            each_member.fit_member(estimator, data.only(own), earlier, stopping)
            for estimator, own in zip(self.estimators, wanted, strict=True)
        )
        return self.combined(data, members, wanted)

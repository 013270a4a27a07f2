"""One model for series that differ in their seasons, or in the categories that they have seen."""

import functools

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.dataset import Dataset
from gputs._data.ragged import steps_of
from gputs._numerics.optimize import Stopping
from gputs._protocol.earlier import Earlier
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.estimator import (
    Estimator,
    Specifiable,
    follows_dates,
    specify,
    specify_for_all_seasons,
)
from gputs._protocol.facts import Cost, Dimensions
from gputs._protocol.method import Method
from gputs._protocol.specification import Selection, Specification
from gputs._status import Status


class Grouping(Selection):
    """It fits each group of series by an estimator of its own.

    A series' choice is that of its own estimator, then its season, and then a 1 for each of the
    ``optional`` regressors that it does without.
    """

    def __init__(self, model: Specifiable, plain: Estimator) -> None:
        is_by_season = follows_dates(model) and bool(plain.dimensions.seasons)
        super().__init__(model if is_by_season else plain.model, plain.dimensions, plain.method)
        self.seasons = self.dimensions.seasons if is_by_season else ()
        self.dummies = self.dimensions.dummies if plain.can_drop_regressors else ()
        self.optional = [
            self.dimensions.regressors.index(name) for each in self.dummies for name in each
        ]
        self.inner_choices = plain.choices if isinstance(plain, Selection) else ()
        self.choices = (*self.inner_choices, "season", *(f"lacks {j}" for j in self.optional))
        self.shows_models = is_by_season or isinstance(plain, Selection)
        self.season = 1 if is_by_season else plain.season
        self.needs = plain.needs
        self.default_covariance = plain.default_covariance
        self._plain = plain
        self._inner: dict[tuple[int, ...], Estimator] = {}
        whole = [self.inner((each, *[0] * len(self.optional))) for each in self.seasons] or [plain]
        names = dict.fromkeys(name for each in whole for name in each.names[:-1])
        self.names = (*names, plain.names[-1])

    def _kept(self, key: tuple[int, ...]) -> list[int]:
        lacking = {j for j, flag in zip(self.optional, key[1:], strict=True) if flag}
        return [j for j in range(len(self.dimensions.regressors)) if j not in lacking]

    def inner(self, key: tuple[int, ...]) -> Estimator:
        """Return the estimator for a season and for flags of the regressors that are lacking."""
        if key not in self._inner:
            regressors = tuple(self.dimensions.regressors[j] for j in self._kept(key))
            own = Dimensions(self.dimensions.variables, regressors, key[0])
            self._inner[key] = specify(self.model, own, self.method)
        return self._inner[key]

    def variant(self, choice: tuple[int, ...]) -> Specification:
        inner = self.inner(choice[len(self.inner_choices) :])
        if isinstance(inner, Selection):
            return inner.variant(choice[: len(self.inner_choices)])
        assert isinstance(inner, Specification)
        return inner

    def used_regressors(self, choice: Array) -> Array:
        used = self._plain.used_regressors(choice[:, : len(self.inner_choices)])
        used[:, self.optional] = choice[:, len(self.inner_choices) + 1 :] == 0
        return used

    def spare_observations(self, estimates: Estimates) -> Array | None:
        return self._plain.spare_observations(estimates)

    def never_negative(self, estimates: Estimates) -> Array | None:
        return self._plain.never_negative(estimates)

    def cost(self, length: int, gaps: int) -> Cost:
        return self._plain.cost(length, gaps)

    def _lacking(self, data: Dataset) -> Array:
        """Return flags (N, optional) for levels never seen, and any that stands for the first."""
        count = len(data.panel)
        series = steps_of(data.exog.length)[0]
        has_value = data.panel.has_values(data.panel.series.positions())
        x = to_host(data.exog.values)[data.exog.positions()[has_value]]
        tally = functools.partial(np.bincount, series[has_value], minlength=count)
        has_level = "const" in self.names or self.needs.lost > 0
        flags = [np.zeros((count, 0), bool)]
        for names in filter(None, self.dummies):
            columns = x[:, [*map(self.dimensions.regressors.index, names)]]
            times = np.column_stack([tally(each == 1) for each in columns.T])
            lacks = times == 0
            lacks_first = np.flatnonzero((times.sum(axis=1) == tally(None)) & has_level)
            lacks[lacks_first, times[lacks_first].argmax(axis=1)] = True
            flags.append(lacks)
        return np.hstack(flags)

    def estimate_again(
        self, data: Dataset, earlier: Earlier, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        return self._by_group(data, earlier, stopping)

    def estimate_with_remarks(
        self, data: Dataset, start: Array | None, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        return self._by_group(data, start, stopping)

    def _by_group(
        self, data: Dataset, start: Earlier | Array | None, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        count = len(data.panel)
        seasons = np.full(count, self.dimensions.season)
        if self.seasons:
            seasons = data.panel.calendar.season_of_each()
        keys = (
            np.column_stack([seasons, self._lacking(data)]) if self.optional else seasons[:, None]
        )
        status = np.full(count, Status.OK, np.int8)
        blank = Estimates.blank(
            status, np.zeros(count, np.int64), len(self.names), len(self.choices)
        )
        blank.choice[:, len(self.inner_choices) :] = keys
        remarks: dict[str, Array] = {}
        for key, rows in groups_of(keys, np.arange(count)):
            inner = self.inner(key)
            columns = np.array([*map(self.names.index, inner.names)])
            own = data.take(rows).with_regressors(self._kept(key))
            if isinstance(start, Earlier):
                found, said = inner.estimate_again(own, start.take(rows), stopping)
            else:
                begin = None if start is None else start[np.ix_(rows, columns)]
                found, said = inner.estimate_with_remarks(own, begin, stopping)
            blank.put(rows, found, columns)
            blank.choice[rows, : len(self.inner_choices)] = found.choice
            for remark, struck in said.items():
                remarks.setdefault(remark, np.zeros(count, bool))[rows] = struck
        return blank, remarks

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        return self.estimate_with_remarks(data, start, stopping)[0]


def estimator_for(model: Specifiable, dimensions: Dimensions, method: Method) -> Estimator:
    """Return the estimator of a whole panel, which groups its series if they call for that."""
    plain = specify(model, dimensions, method)
    is_by_season = dimensions.seasons and follows_dates(model)
    if is_by_season and plain.groups_itself:
        return specify_for_all_seasons(model, dimensions, method)
    if is_by_season or (dimensions.dummies and plain.can_drop_regressors):
        return Grouping(model, plain)
    return plain

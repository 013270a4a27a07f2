"""A panel together with its regressors."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from gputs._arrays import Array, any_along, beside, like, namespace, to_host
from gputs._data import boxcox, waves
from gputs._data.categories import Coding
from gputs._data.packing import pack
from gputs._data.ragged import Ragged, Survey, carried_forward, steps_of
from gputs._data.record import PanelRecord, with_remarks

SPANNED = "with returns that span steps with no price"
RESUMED = "with assets whose first return after a missing price is left out"
CARRIED = "with regressors carried forward over missing steps"
INSTRUMENT = "the instrument "


def is_instrument(name: str) -> bool:
    return name.startswith(INSTRUMENT)


def _remarks_on_gaps(is_missing: Array, length: Array) -> dict[str, Array]:
    """Return what the missing prices (total, k) do to each series' returns."""
    owners = steps_of(length)[0]
    is_empty = is_missing.all(axis=1)
    remarks = {SPANNED: np.bincount(owners[is_empty], minlength=len(length)) > 0}
    if is_missing.shape[1] > 1:
        present = ~is_missing[~is_empty]
        owners = owners[~is_empty]
        begins_run = present.copy()
        begins_run[1:] &= ~present[:-1] | (owners[1:] != owners[:-1])[:, None]
        runs = np.zeros((len(length), present.shape[1]), np.int64)
        np.add.at(runs, owners, begins_run)
        remarks[RESUMED] = runs.max(axis=1) > 1
    return remarks


@dataclasses.dataclass(frozen=True)
class Dataset:
    """The data of a model.

    Attributes:
        exog: (total, m), trimmed as the series are.
        future: The regressors in a table's rows past each series' end.
        coding: How columns of categories became regressors, if there were any.
        simplified: What some series' models do without, with a mask (N,) of those.
    """

    panel: PanelRecord
    exog: Ragged
    exog_names: tuple[str, ...]
    future: Ragged | None = None
    coding: Coding | None = None
    simplified: Mapping[str, Array] = dataclasses.field(default_factory=dict)

    @property
    def columns(self) -> Coding:
        """The columns that a table must have to give these regressors."""
        added = len(self.instrument_names + self.wave_names)
        return self.coding or Coding(self.exog_names[: len(self.exog_names) - added])

    def take(self, rows: Array) -> "Dataset":
        return Dataset(
            self.panel.take(rows),
            self.exog.take(rows),
            self.exog_names,
            None if self.future is None else self.future.take(rows),
            self.coding,
            {remark: struck[rows] for remark, struck in self.simplified.items()},
        )

    def remarked(self, remarks: Mapping[str, Array]) -> "Dataset":
        panel = dataclasses.replace(self.panel, remarks=with_remarks(self.panel.remarks, remarks))
        return dataclasses.replace(self, panel=panel)

    def simplified_by(self, remarks: Mapping[str, Array]) -> "Dataset":
        if not remarks:
            return self
        return dataclasses.replace(self, simplified=with_remarks(self.simplified, remarks))

    def with_regressors(self, kept: list[int]) -> "Dataset":
        """Return the data with these regressors alone. If any goes, so do the future values."""
        if len(kept) == len(self.exog_names):
            return self
        length = self.exog.length
        names = tuple(self.exog_names[j] for j in kept)
        with beside(self.exog.values):
            values = self.exog.values[self.exog.positions()][:, np.array(kept, np.int64)]
        return Dataset(self.panel, Ragged(values, np.cumsum(length) - length, length), names)

    def _with_values(self, flat: Array, keeps_end: bool) -> "Dataset":
        """Return the data with other values for all the series in turn, and new padding cut off."""
        before = self.panel.series.length
        edges = np.r_[0, np.cumsum(before)]
        with beside(flat):
            values, survey = pack(flat, edges, self.panel.trailing, copy=False)
        length = (
            np.where(survey.length > 0, before - survey.lead, 0) if keeps_end else survey.length
        )
        panel = dataclasses.replace(
            self.panel,
            series=Ragged(values, edges[:-1] + survey.lead, length, is_fixed=True),
            survey=dataclasses.replace(
                survey, lead=survey.lead + self.panel.survey.lead, length=length
            ),
            absent=None,
        )
        exog = dataclasses.replace(self.exog, start=self.exog.start + survey.lead, length=length)
        future = None
        if self.future is not None:
            lost = before - survey.lead - length
            future = Ragged(exog.values, self.future.start - lost, self.future.length + lost)
        return dataclasses.replace(self, panel=panel, exog=exog, future=future)

    def log_returns(self) -> "Dataset":
        """Return the log returns of these prices, each since the latest step that has any price.

        So the returns of a system's assets always cover the same stretch of time.
        """
        prices = self.panel.series
        firsts = (np.cumsum(prices.length) - prices.length)[prices.length > 0]
        remarks = {}
        with beside(prices.values):
            xp = namespace(prices.values)
            logs = boxcox.forward(prices.values[prices.positions()], 0)
            latest = logs
            if self.panel.gaps.any():
                is_missing = xp.isnan(logs).reshape(len(logs), -1)
                is_known = ~is_missing.all(axis=1)
                latest = logs[is_known][xp.cumsum(is_known) - 1]
                remarks = _remarks_on_gaps(to_host(is_missing), prices.length)
            returns = xp.full(logs.shape, np.nan)
            with np.errstate(invalid="ignore"):
                returns[1:] = logs[1:] - latest[:-1]
            returns[firsts] = np.nan
            returns = xp.where(xp.isinf(logs), np.inf, returns)
        return self._with_values(returns, keeps_end=False).remarked(remarks)

    def without_incomplete_steps(self) -> "Dataset":
        """Return the data with no value at a step that lacks a regressor.

        A regressor that a series lacks at all its steps is left for the model to drop or refuse.
        Forecasts still start after the last step that had a value.
        """
        x = self.exog.values
        if not x.size:
            return self
        with beside(x):
            if not namespace(x).isnan(x.min()):
                return self
            is_lacking = namespace(x).isnan(x)
        count = len(self.panel)
        series = steps_of(self.exog.length)[0]
        positions = self.panel.series.positions()
        has_value = self.panel.has_values(positions)
        is_lacking = to_host(is_lacking)[self.exog.positions()] & has_value[:, None]
        observed = np.bincount(series[has_value], minlength=count)
        remarks: dict[str, Array] = {}
        for name, column in zip(self.exog_names, is_lacking.T, strict=True):
            lacking = np.bincount(series[column], minlength=count)
            column &= (lacking < observed)[series]
            remark = f"with steps counted as missing for want of {self.columns.column_of(name)}"
            remarks = with_remarks(remarks, {remark: (lacking > 0) & (lacking < observed)})
        if not remarks:
            return self
        values = to_host(self.panel.series.values)[positions]
        values[any_along(is_lacking, axis=1)] = np.nan
        masked = self._with_values(like(self.panel.series.values, values), keeps_end=True)
        return masked.simplified_by(remarks)

    def with_regressors_carried(self) -> "Dataset":
        """Return the data with each missing regressor at its latest value.

        A system's regressors drive its state, so they count even at a step that has no values.
        """
        if not self.exog.values.size or not self.panel.gaps.any():
            return self
        length = self.exog.length
        edges = np.r_[0, np.cumsum(length)]
        given = to_host(self.exog.values)[self.exog.positions()]
        carried = carried_forward(given, edges)
        is_filled = any_along(np.isnan(given) & ~np.isnan(carried), axis=1)
        if not is_filled.any():
            return self
        exog = Ragged(like(self.exog.values, carried), edges[:-1], length, is_fixed=True)
        struck = np.bincount(steps_of(length)[0][is_filled], minlength=len(length)) > 0
        return dataclasses.replace(self, exog=exog).remarked({CARRIED: struck})

    def with_series(self, flat: Array) -> "Dataset":
        """Return the data with other values for all the series in turn, with the same gaps."""
        length = self.panel.series.length
        series = Ragged(flat, np.cumsum(length) - length, length, is_fixed=True)
        panel = dataclasses.replace(self.panel, series=series, absent=None, regressors={})
        return dataclasses.replace(self, panel=panel.with_values(flat))

    def only(self, wanted: Array) -> "Dataset":
        """Return the data with no values in the series that are not ``wanted`` (N,)."""
        if wanted.all():
            return self
        panel = self.panel
        length = panel.series.length * wanted
        survey = Survey(
            panel.survey.lead,
            length,
            panel.survey.observed * wanted,
            panel.survey.infinite & wanted,
        )
        series = dataclasses.replace(panel.series, length=length)
        panel = dataclasses.replace(panel, series=series, survey=survey)
        return dataclasses.replace(
            self, panel=panel, exog=dataclasses.replace(self.exog, length=length)
        )

    @property
    def wave_names(self) -> tuple[str, ...]:
        """The Fourier regressors, which come last."""
        return tuple(filter(waves.is_wave, self.exog_names))

    @property
    def instrument_names(self) -> tuple[str, ...]:
        """The instruments, which come before those. They are columns too, to stay in step."""
        return tuple(filter(is_instrument, self.exog_names))

    def without_last(self, count: int) -> "Dataset":
        """Return the data without so many of their last regressors."""
        if not count:
            return self
        exog, future = (
            each and dataclasses.replace(each, values=each.values[:, :-count])
            for each in (self.exog, self.future)
        )
        assert exog is not None
        return dataclasses.replace(
            self, exog=exog, exog_names=self.exog_names[:-count], future=future
        )

    def with_more(
        self, names: tuple[str, ...], values_at: Callable[[Array, Array], Array]
    ) -> "Dataset":
        """Return the data with further regressors after the others.

        ``values_at(series, steps)`` gives them on the host, for steps from each first observation.
        """
        if not names:
            return self
        past = self.exog.length
        later = 0 * past if self.future is None else self.future.length
        both = dataclasses.replace(self.exog, length=past + later)
        values = values_at(*steps_of(both.length))
        if self.exog_names:
            values = np.hstack([to_host(both.values)[both.positions()], values])
        values = like(self.panel.series.values, values)
        start = np.cumsum(both.length) - both.length
        return dataclasses.replace(
            self,
            exog=Ragged(values, start, past, is_fixed=True),
            exog_names=self.exog_names + names,
            future=self.future and Ragged(values, start + past, later),
        )

    def with_waves(self, names: tuple[str, ...]) -> "Dataset":
        """Return the data with these Fourier regressors after the others."""
        lead = self.panel.survey.lead

        def values_at(series: Array, steps: Array) -> Array:
            return waves.values_at(names, self.panel.calendar, series, steps + lead[series])

        return self.with_more(names, values_at)

    def with_instruments(self, given: "Dataset") -> "Dataset":
        """Return the data with, as instruments, the regressors of others for the same panel."""

        def values_at(series: Array, steps: Array) -> Array:
            last = np.maximum(given.exog.length[series] - 1, 0)
            return to_host(given.exog.values)[given.exog.start[series] + np.minimum(steps, last)]

        return self.with_more(tuple(INSTRUMENT + name for name in given.exog_names), values_at)

    def with_zeros(self, names: tuple[str, ...]) -> "Dataset":
        """Return the data with columns that only hold the places of these."""
        return self.with_more(names, lambda series, _: np.zeros((len(series), len(names))))

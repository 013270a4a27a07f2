"""A panel together with its regressors."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, float_array, inside, like, namespace, to_host
from gputs._data import boxcox, dates, frames, grid, layout, observations
from gputs._data.options import Notes, Options
from gputs._data.packing import pack
from gputs._data.panel import as_record, concatenate, is_list_of_series, rank
from gputs._data.ragged import Ragged
from gputs._data.record import PanelRecord, positions_of


@dataclasses.dataclass(frozen=True)
class Dataset:
    panel: PanelRecord
    exog: Ragged  # (total, m), trimmed as the series are.
    exog_names: tuple[str, ...]
    future: Ragged | None = None  # The regressors in a table's rows past each series' end.

    def take(self, rows: Array) -> "Dataset":
        future = None if self.future is None else self.future.take(rows)
        return Dataset(self.panel.take(rows), self.exog.take(rows), self.exog_names, future)

    def with_regressors(self, kept: list[int]) -> "Dataset":
        """Return the data with these regressors alone. If any goes, so do the future values."""
        if len(kept) == len(self.exog_names):
            return self
        length = self.exog.length
        names = tuple(self.exog_names[j] for j in kept)
        with beside(self.exog.values):
            values = self.exog.values[self.exog.positions()][:, np.array(kept, np.int64)]
        return Dataset(self.panel, Ragged(values, np.cumsum(length) - length, length), names)

    def log_returns(self) -> "Dataset":
        """Return the log returns of these prices.

        Each series loses its first value, and a missing price leaves two returns missing.
        """
        prices = self.panel.series
        edges = np.r_[0, np.cumsum(prices.length)]
        with beside(prices.values):
            xp = namespace(prices.values)
            logs = boxcox.forward(prices.values[prices.positions()], 0)
            returns = xp.full(logs.shape, np.nan)
            with np.errstate(invalid="ignore"):
                returns[1:] = logs[1:] - logs[:-1]
            returns[edges[:-1][prices.length > 0]] = np.nan
            values, survey = pack(xp.where(xp.isinf(logs), np.inf, returns), edges, (), copy=False)
        panel = dataclasses.replace(
            self.panel,
            series=Ragged(values, edges[:-1] + survey.lead, survey.length, is_fixed=True),
            survey=dataclasses.replace(survey, lead=survey.lead + self.panel.survey.lead),
        )
        exog = dataclasses.replace(
            self.exog, start=self.exog.start + survey.lead, length=survey.length
        )
        future = None
        if self.future is not None:
            lost = prices.length - survey.lead - survey.length
            future = Ragged(exog.values, self.future.start - lost, self.future.length + lost)
        return Dataset(panel, exog, self.exog_names, future)

    def transformed(self, power: float) -> "Dataset":
        values = boxcox.forward(self.panel.series.values, power)
        return dataclasses.replace(self, panel=self.panel.with_values(values))


def _column_names(exog: Any) -> list[str] | None:
    if exog is None:
        return None
    if isinstance(exog, str):
        return [exog]
    if isinstance(exog, list | tuple) and all(isinstance(each, str) for each in exog):
        return list(exog)
    return None


def _from_columns(panel: PanelRecord, names: list[str]) -> Ragged:
    if names and not panel.regressors:
        raise ValueError(f"exog names the column {names[0]!r}, which y does not have")
    series = panel.series
    columns = [panel.regressors[layout.find(name, [*panel.regressors])] for name in names]
    stacked = np.stack(columns, axis=1) if names else np.empty((len(series.values), 0))
    return Ragged(stacked, series.start, series.length, is_fixed=True)


def _from_arrays(panel: PanelRecord, exog: Any) -> Ragged:
    count = len(panel)
    width = panel.width
    if is_list_of_series(exog) and (rank(exog[0]) == 2 or len(exog) != width):
        values, edges = concatenate(exog, "exog")
        if len(exog) != count or (np.diff(edges) != panel.span).any():
            raise ValueError("exog as a list must match the series in number and length")
        start = edges[:-1]
    else:
        values = float_array(exog, "exog")
        if values.ndim == 3 and values.shape[:2] == (count, width):
            values = values.reshape(count * width, values.shape[2])
            start = np.arange(count) * width
        elif values.ndim in (1, 2) and len(values) == width:
            start = np.zeros(count, np.int64)
        else:
            raise ValueError(
                f"exog must be ({width}, m) or ({count}, {width}, m), not {values.shape}"
            )
    values = like(panel.series.values, values[:, None] if values.ndim == 1 else values)
    copy = values.astype(np.float64, order="C")
    return Ragged(copy, start + panel.survey.lead, panel.series.length, is_fixed=True)


def as_dataset(y: Any, exog: Any, keep: bool = False, systems: bool = False) -> Dataset:
    names = _column_names(exog)
    panel = as_record(y, keep, names or (), systems)
    if exog is None or names is not None:
        names = list(panel.regressors) if names is None else names
        past = _from_columns(panel, names)
        future = None
        if names:
            beyond = panel.span - panel.survey.lead - past.length
            future = Ragged(past.values, past.start + past.length, beyond)
        return Dataset(panel, past, tuple(names), future)
    with beside(panel.series.values):
        regressors = _from_arrays(panel, exog)
    if frames.is_frame(exog):
        names = [str(name) for name in getattr(exog, "column_names", None) or exog.columns]
    return Dataset(
        panel, regressors, tuple(names or (f"x{j + 1}" for j in range(regressors.values.shape[1])))
    )


def _from_long_frame(data: Dataset, frame: Any, horizon: int) -> Array:
    """Return the regressors (N, h, m) of a frame with times, and NaN where it lacks them."""
    names = data.exog_names
    panel = data.panel
    notes = Notes()
    seen, found, _ = frames.observe_frame(frame, Options(value=names, systems=True), notes)
    times: dates.Times = grid.parse_times(seen, found.time or "time", None, notes)
    ordered = grid.Ordered(seen, times.values, found.time or "time")
    ids = ordered.ids.to_numpy(zero_copy_only=False)
    survey = panel.survey
    series = positions_of(panel.ids, ids, "exog", True) if found.id else np.zeros(len(panel), int)
    wanted = panel.calendar.times((survey.lead + survey.length)[:, None] + np.arange(horizon))
    if (wanted.dtype.kind == "M") != (ordered.times.dtype.kind == "M"):
        raise ValueError("exog and y must both have dates for their times, or both numbers")
    stamps = ordered.times.searchsorted(wanted).clip(max=len(ordered.times) - 1)
    keys = np.repeat(np.arange(len(ids)), np.diff(ordered.edges)) * len(ordered.times)
    keys = keys + ordered.stamps
    sought = series[:, None] * len(ordered.times) + stamps
    rows = keys.searchsorted(sought).clip(max=len(keys) - 1)
    present = (keys[rows] == sought) & (ordered.times[stamps] == wanted)
    return np.where(present[..., None], seen.numbers[ordered.order][rows], np.nan)


def _from_frame(data: Dataset, frame: Any, horizon: int) -> Array:
    table = frames.to_arrow(frame)[0]
    names = tuple(layout.find(name, table.column_names) for name in data.exog_names)
    if data.future is not None and set(table.column_names) - {"", *names}:
        return _from_long_frame(data, frame, horizon)
    plain = layout.Layout("long", (), None, names)
    return observations.observe(observations.Sheet(table), plain, Notes()).numbers


def _from_later_rows(future: Ragged, horizon: int) -> Array:
    known = dataclasses.replace(future, length=np.minimum(future.length, horizon))
    result = np.full((len(known.length), horizon, future.values.shape[1]), np.nan)
    result[inside(known.length, horizon)] = known.values[known.positions()]
    return result


def future_regressors(data: Dataset, exog: Any, horizon: int, needed: Array) -> Array:
    """Return the regressors over the horizon: (N, h, m) or, if all series share them, (1, h, m).

    Those of the series that are ``needed`` (N,) must be finite.
    """
    count = len(data.panel)
    columns = len(data.exog_names)
    if exog is None and not columns:
        return np.empty((1, horizon, 0))
    if not columns:
        raise ValueError("exog was given, but the model was fitted without regressors")
    expected = f"(h, m) or (N, h, m) with N = {count}, h = {horizon} and m = {columns}"
    if exog is not None:
        values = _from_frame(data, exog, horizon) if frames.is_frame(exog) else exog
    elif data.future is not None and data.future.length.any():
        values = _from_later_rows(data.future, horizon)
    else:
        raise ValueError(
            f"exog is needed: the future values of {', '.join(data.exog_names)}, in rows of the "
            f"table that have no value yet, or as {expected}"
        )
    values = to_host(float_array(values, "exog"))
    shape = values.shape
    values = values[:, None] if values.ndim == 1 else values
    values = values[None] if values.ndim == 2 else values
    if values.shape not in ((1, horizon, columns), (count, horizon, columns)):
        raise ValueError(f"exog must be {expected}, not {shape}")
    if (lacking := ~np.isfinite(values).all(axis=(1, 2)) & needed).any():
        row = int(lacking.argmax())
        step, column = np.argwhere(~np.isfinite(values[row % len(values)]))[0]
        raise ValueError(
            f"exog must be finite over the whole horizon, but series {data.panel.ids[row]} has "
            f"no {data.exog_names[column]} for step {step + 1}"
        )
    return values

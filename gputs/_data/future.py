"""The regressors' values over the steps that are to be forecast."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along, float_array, inside, to_host
from gputs._data import clocks, frames, layout, matching, waves
from gputs._data.dataset import Dataset
from gputs._data.frames import Frame
from gputs._data.options import Options
from gputs._data.ragged import Ragged
from gputs._data.record import PanelRecord
from gputs._status import warn_series

LACKING = "with no forecast for the steps whose regressors are not known"


def _from_frame(data: Dataset, frame: Frame, horizon: int) -> Array:
    """Return the regressors (N, h, m) by the frame's ids and times, or else (R, m) in its order."""
    panel = data.panel
    coding = data.columns
    own = [name for name in frame.columns if name not in frame.index]
    is_lone = len(own) == len(coding.columns) == 1 and "x1" in (*own, *coding.columns)
    names = own if is_lone else [layout.find(name, [*frame.columns]) for name in coding.columns]
    steps = (panel.survey.lead + panel.series.length)[:, None] + np.arange(horizon)
    keys = matching.keys_of(frame, panel, names)
    if keys is None and panel.origin is not None and panel.origin.time == ("",) == frame.index:
        is_counting = not panel.calendar.frequency.is_dated
        if is_counting and np.isin(panel.calendar.times(steps), frame.native.index).all():
            keys = matching.Keys((), ("",))
    if keys is None:
        numbers, levels = matching.plain_numbers(frame, names, Options())
        others = [name for name in frame.columns if name not in names]
        if (
            panel.origin is not None
            and panel.has_ids
            and (ids := matching.id_columns(frame, panel, others))
        ):
            numbers = matching.in_turn(panel, frame, ids, numbers, horizon).reshape(-1, len(names))
            keys = matching.Keys(ids, ())
    else:
        series = np.arange(len(panel)).repeat(horizon)
        numbers, _, levels = matching.looked_up(panel, frame, keys, names, series, steps.ravel())
    spelled = dict(zip(names, coding.columns, strict=True))
    values = coding.regressors(numbers, {spelled[name]: each for name, each in levels.items()})
    return values if keys is None else values.reshape(len(panel), horizon, values.shape[1])


def _from_later_rows(future: Ragged, horizon: int) -> Array:
    known = dataclasses.replace(future, length=np.minimum(future.length, horizon))
    result = np.full((len(known.length), horizon, future.values.shape[1]), np.nan)
    result[inside(known.length, horizon)] = known.values[known.positions()]
    return result


def _as_array(data: Dataset, exog: Any, horizon: int, is_part: bool) -> Array:
    count = len(data.panel)
    columns = len(data.exog_names)
    expected = f"(h, m) or (N, h, m) with N = {count}, h = {horizon} and m = {columns}"
    if exog is None:
        if data.future is not None and (is_part or data.future.length.any()):
            return _from_later_rows(data.future, horizon)
        raise ValueError(
            f"exog is needed: the future values of {', '.join(data.columns.columns)}, in rows of "
            f"the table that have no value yet, or as {expected}"
        )
    exog = matching.as_table(exog, None if data.panel.origin is None else data.panel.origin.id)
    if frames.is_table(exog):
        is_lone = len(data.columns.columns) == 1 and not frames.is_frame(exog)
        exog = _from_frame(data, Frame(exog.rename(None) if is_lone else exog, "x1"), horizon)
    values = to_host(float_array(exog, "exog"))
    shape = values.shape
    values = values[:, None] if values.ndim == 1 else values
    values = values[None] if values.ndim == 2 else values
    if values.shape not in ((1, horizon, columns), (count, horizon, columns)):
        raise ValueError(f"exog must be {expected}, not {shape}")
    return values


def _across_skipped_hours(panel: PanelRecord, values: Array) -> Array:
    """Return the regressors with those of the hour after in any hour that the wall clock skips."""
    clock = panel.calendar.frequency
    if not (clock.wall_clock and clock.is_within_days and len(values) == len(panel)):
        return values
    steps = (panel.survey.lead + panel.series.length)[:, None] + np.arange(values.shape[1])
    shown = clocks.column_of(panel.calendar.times(steps).ravel(), clock)[1]
    if shown is None:
        return values
    flat = values.reshape(steps.size, -1)
    following = shown[shown.searchsorted(np.arange(steps.size)).clip(max=len(shown) - 1)]
    return flat[following].reshape(values.shape)


def future_regressors(
    data: Dataset, exog: Any, horizon: int, needed: Array, is_part: bool = False
) -> Array:
    """Return the regressors over the horizon: (N, h, m) or, if all series share them, (1, h, m).

    A series that lacks one that is ``needed`` (N, m or 1) gets NaN and a warning. That all do is an
    error, unless the data are only a part of a job.
    """
    if names := data.wave_names:
        count = len(data.panel)
        others = future_regressors(
            data.without_last(len(names)),
            waves.split(exog)[0],
            horizon,
            needed[:, : -len(names)],
            is_part,
        )
        steps = (data.panel.survey.lead + data.panel.series.length)[:, None] + np.arange(horizon)
        own = waves.values_at(names, data.panel.calendar, np.arange(count)[:, None], steps)
        return np.concatenate([np.broadcast_to(others, (count, *others.shape[1:])), own], axis=2)
    if count := len(data.instrument_names):  # No forecast needs them.
        others = future_regressors(
            data.without_last(count), exog, horizon, needed[:, :-count], is_part
        )
        return np.concatenate([others, np.zeros((len(others), horizon, count))], axis=2)
    if not data.exog_names:
        if exog is not None and data.coding is None:
            raise ValueError("exog was given, but the model was fitted without regressors")
        return np.empty((1, horizon, 0))
    panel = data.panel
    values = _as_array(data, exog, horizon, is_part)
    if np.isfinite(values).all():
        return values
    values = _across_skipped_hours(panel, values)
    is_known = np.isfinite(values)
    lacks = any_along(~is_known, axis=1) & needed
    lacks_some = any_along(lacks, axis=1)
    if lacks_some.any() and not is_part and lacks_some[any_along(needed, axis=1)].all():
        row, column = np.argwhere(lacks)[0]
        step = int(is_known[row % len(values), :, column].argmin())
        place = panel.survey.lead[row] + panel.series.length[row] + step
        when = f" ({matching.time_of(panel, row, place)})" * (panel.origin is not None)
        name = data.columns.column_of(data.exog_names[column])
        known = " that the fit knows" * (name in data.columns.levels)
        raise ValueError(
            f"exog must be finite over the whole horizon, but series {panel.ids[row]} has no "
            f"{name}{known} for step {step + 1}{when}"
        )
    warn_series({LACKING: lacks_some}, panel.ids)
    return np.where(is_known, values, np.nan)

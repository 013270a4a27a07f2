"""Matching a frame of regressors to a panel, by the ids and the times that both have."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._data import clocks, dates, detection, grid
from gputs._data.calendar import Frequency
from gputs._data.categories import Levels
from gputs._data.contents import contents_of
from gputs._data.frames import Frame
from gputs._data.keys import encode
from gputs._data.layout import ID_NAMES, TIME_NAMES, Layout, find, has_columns, known_name
from gputs._data.observations import Observations, Sheet, observe
from gputs._data.options import Notes, Options
from gputs._data.ordering import Ordered, RepeatedTimeError
from gputs._data.origin import Origin
from gputs._data.record import PanelRecord, positions_of


class Keys(NamedTuple):
    """The columns of a frame of regressors that hold its ids, if it has any, and its times."""

    id: tuple[str, ...]
    time: tuple[str, ...]


class Matched(NamedTuple):
    """The numbers (R, m) that were sought, whether the frame has a row for each, and its levels."""

    numbers: Array
    has_row: Array
    levels: Levels


def keys_of(frame: Frame, origin: Origin | None, regressors: Sequence[str] = ()) -> Keys | None:
    """Return the keys, or None if the frame has no times. They are those of y, if it has those."""
    if origin is None:
        return None
    present = [name for name in frame.columns if name not in regressors]
    sample = frame.sample()
    sample = sample.select([name for name in sample.column_names if name in present])
    if all(origin.time) and origin.time and has_columns(origin.time, present):
        time = tuple(find(name, present) for name in origin.time)
    elif found := known_name(present, TIME_NAMES[:1]) or detection.column_of_dates(sample):
        time = (found,)
    elif "" in present and contents_of(sample.select([""]))[""] == "date":
        time = ("",)
    else:
        return None
    if origin.id and has_columns(origin.id, present):
        return Keys(tuple(find(name, present) for name in origin.id), time)
    if (named := known_name(present, ID_NAMES)) is not None:
        return Keys((named,), time)
    if len(time) > 1 or len(encode(frame.column(time[0]))[0]) == frame.rows:
        return Keys((), time)
    return Keys(detection.keys_beside(sample, time[0]), time)


def plain_numbers(frame: Frame, names: Sequence[str], options: Options) -> tuple[Array, Levels]:
    """Return the numbers (R, m) of these columns in the frame's own order, and their levels."""
    layout = Layout("long", (), None, (), tuple(names))
    seen = observe(Sheet(frame.table(names)), layout, options, Notes())
    return seen.numbers, {names[j]: each for j, each in seen.levels.items()}


def _times(seen: Observations, name: str, origin: Origin, clock: Frequency) -> Array:
    """Return the time of each label as the panel would have it, which few labels may not show."""
    import pyarrow as pa

    labels = seen.labels
    is_zoned = pa.types.is_timestamp(labels.type) and labels.type.tz
    if is_zoned or (clock.zone and pa.types.is_string(labels.type) and _have_offsets(labels)):
        zone = clock.zone or labels.type.tz
        utc = labels.cast(pa.timestamp("us", zone)).to_numpy()
        return utc if clock.zone and not clock.wall_clock else clocks.local_times(utc, zone)
    if origin.form is not None and not pa.types.is_temporal(labels.type):
        numbers = _as_numbers(labels)
        if numbers is not None and (found := dates.in_form(numbers, origin.form)) is not None:
            return found.values
    times = grid.parse_times(seen, name, origin.options, Notes(quiet=True)).values
    if (times.dtype.kind == "M") != clock.is_dated:
        raise ValueError("exog and y must both have dates for their times, or both numbers")
    if clock.zone not in (None, "UTC") and not clock.wall_clock:
        raise ValueError(
            f"the times of y are in the zone {clock.zone}, but those of exog have none"
        )
    return times


def _have_offsets(labels: Any) -> bool:
    import pyarrow as pa

    try:
        return labels.cast(pa.timestamp("us", "UTC")) is not None
    except pa.ArrowInvalid:
        return False


def _as_numbers(labels: Any) -> Array | None:
    import pyarrow as pa

    try:
        return labels.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _as_text(ids: Any) -> Array:
    import pyarrow as pa

    return pa.array(ids).cast(pa.string()).to_numpy(zero_copy_only=False)


def looked_up(
    panel: PanelRecord, frame: Frame, keys: Keys, names: Sequence[str], series: Array, steps: Array
) -> Matched:
    """Return what the frame has in these columns for these steps (R,) of these series (R,)."""
    assert panel.origin is not None
    if not frame.rows:
        raise ValueError("exog has no rows")
    options = panel.origin.options
    layout = Layout.of_keys("long", keys.id, keys.time, (), tuple(names))
    notes = Notes()
    seen = observe(Sheet(frame.table((*layout.keys, *names))), layout, options, notes)
    clock = panel.calendar.frequency
    times = _times(seen, layout.time_name, panel.origin, clock)
    wanted = panel.calendar.at(series, steps)
    if clock.is_dated and not clock.is_within_days:
        days = clocks.as_days(times)
        is_daily = days is not None and (days.astype("M8[D]") != days).all()
        times = times if days is None else days
        if days is not None and (is_daily or (wanted.astype("M8[D]") != wanted).any()):
            times = times.astype("M8[D]")
            wanted = wanted.astype("M8[D]")
    try:
        ordered = Ordered(
            dataclasses.replace(seen, keeps_order=True), times, layout.time_name, options, notes
        )
    except RepeatedTimeError as error:
        fact = str(error).rsplit("; if these", 1)[0]
        raise ValueError(f"in exog, {fact}; it needs the same id columns as y") from None
    if keys.id and (panel.has_ids or len(seen.ids) > 1):
        series = positions_of(_as_text(panel.ids), _as_text(seen.ids), "exog", True)[series]
    else:
        series = np.zeros_like(series)
    count = len(ordered.times)
    stamps = ordered.times.searchsorted(wanted).clip(max=count - 1)
    held = np.repeat(np.arange(len(seen.ids)), np.diff(ordered.edges)) * count + ordered.stamps
    sought = series * count + stamps
    rows = held.searchsorted(sought).clip(max=len(held) - 1)
    has_row = (held[rows] == sought) & (ordered.times[stamps] == wanted)
    numbers = np.where(has_row[:, None], ordered.numbers[rows], np.nan)
    return Matched(numbers, has_row, {names[j]: each for j, each in seen.levels.items()})


def time_of(panel: PanelRecord, series: int, step: int) -> str:
    """Return the time of a step, for a message."""
    time = panel.calendar.at(np.array([series]), np.array([step]))[0]
    return str(np.datetime_as_string(time, "auto") if time.dtype.kind == "M" else time)

"""Matching a frame of regressors to a panel, by the ids and the times that both have."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._data import cells, clocks, detection, grid, tables
from gputs._data.calendar import Frequency
from gputs._data.categories import Levels
from gputs._data.contents import contents_of
from gputs._data.frames import Frame
from gputs._data.keys import encode, joined_ids
from gputs._data.layout import ID_NAMES, TIME_NAMES, Layout, find, has_columns, known_name
from gputs._data.observations import Observations, Sheet, observe
from gputs._data.options import Notes, Options
from gputs._data.ordering import Ordered, RepeatedTimeError
from gputs._data.origin import Origin
from gputs._data.panel import as_frame
from gputs._data.ragged import steps_of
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


def as_table(exog: Any, keys: Iterable[Any] | None) -> Any:
    """Return regressors that xarray has labelled as a frame, and any others as ``as_frame`` does.

    A dimension names series if it is among y's ``keys``, else the regressors. An array has none.
    """
    if keys is None or (time := tables.time_dimension(exog)) is None:
        return as_frame(exog)
    known = {*keys, *ID_NAMES}
    others = [name for name in exog.dims if name != time and name not in known]
    if not others:
        return exog.to_series()
    return exog.to_dataset(others[-1]).to_dataframe()


def id_columns(frame: Frame, panel: PanelRecord, present: Sequence[str]) -> tuple[str, ...]:
    """Return those that y has, else one that is named as an id, else one that holds ids of y."""
    assert panel.origin is not None
    if panel.origin.id and all(panel.origin.id) and has_columns(panel.origin.id, present):
        return tuple(find(name, present) for name in panel.origin.id)
    if (named := known_name(present, ID_NAMES)) is not None:
        return (named,)
    sample = frame.sample()
    for name in present if panel.has_ids else ():
        if name in sample.column_names and cells.is_text(sample[name].type):
            entries = _as_text(encode(sample[name])[0])
            if (positions_of(entries, _as_text(panel.ids), "y", missing_ok=True) >= 0).any():
                return (name,)
    return ()


def keys_of(frame: Frame, panel: PanelRecord, regressors: Sequence[str] = ()) -> Keys | None:
    """Return the keys, or None if the frame has no times. They are those of y, if it has those."""
    if (origin := panel.origin) is None:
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
    ids = id_columns(frame, panel, [name for name in present if name not in time])
    if ids or len(time) > 1 or len(encode(frame.column(time[0]))[0]) == frame.rows:
        return Keys(ids, time)
    return Keys(detection.keys_beside(sample, time[0]), time)


def in_turn(
    panel: PanelRecord, frame: Frame, ids: Sequence[str], numbers: Array, horizon: int
) -> Array:
    """Return (N, h, m) of the numbers (R, m) of a frame without times: each id's rows in order."""
    own, codes, _ = joined_ids(frame.table(ids), ids)
    series = np.append(positions_of(_as_text(own), _as_text(panel.ids), "the fit", True), -1)[codes]
    order = np.argsort(series, kind="stable")
    order = order[series[order] >= 0]
    steps = steps_of(np.bincount(series[order], minlength=len(panel)))[1]
    if steps.max(initial=0) >= horizon:
        raise ValueError(f"exog has no times, and more than h = {horizon} rows for a series")
    found = np.full((len(panel), horizon, numbers.shape[1]), np.nan)
    found[series[order], steps] = numbers[order]
    return found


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

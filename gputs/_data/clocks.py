"""Times in zones whose clocks change: which clock a series follows, and the way back from it."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data.calendar import DAY, Frequency

HOUR = np.timedelta64(1, "h")
# Clocks change at night, so a series that is shut then can follow the wall clock at no loss.
NIGHT = (np.timedelta64(0, "h"), np.timedelta64(4, "h"))
# How far past the data a change of the clocks still bears on forecasts.
DAYS_AHEAD = 14


def _time_of_day(times: Array) -> Array:
    return times - times.astype("M8[D]")


def as_days(times: Array) -> Array | None:
    """Return times that are days apart at one time of day, or None if they are not such times.

    A change of the clocks may have moved some by up to an hour: a day may have no midnight, and
    local midnights that were stored as UTC differ between summer and winter.
    """
    hours, counts = np.unique(_time_of_day(times), return_counts=True)
    if len(hours) <= 1:
        return times
    if len(hours) > 2 or np.diff(np.unique(times)).min() < DAY - HOUR:
        return None
    is_rare = counts.min() <= counts.sum() / 50 + 1
    usual = hours[counts.argmax()] if is_rare else _time_of_day(times.max())
    days = (times - usual + DAY.astype("m8[h]") // 2).astype("M8[D]")
    moved = (days + usual).astype(times.dtype)
    return moved if abs(moved - times).max() <= HOUR else None


def is_shut_at_night(local: Array) -> bool:
    hours = _time_of_day(local)
    is_night = (hours >= NIGHT[0]) & (hours < NIGHT[1])
    return bool(not is_night.any() and np.ptp(local) >= DAY)


def local_times(times: Array, zone: str) -> Array:
    """Return what the zone's clocks show at these times in UTC."""
    import pyarrow as pa
    import pyarrow.compute as pc

    column = pa.array(times)
    return pc.local_timestamp(column.cast(pa.timestamp(column.type.unit, zone))).to_numpy()


def changes_near(times: Array, zone: str) -> bool:
    """Return whether the zone's clocks change among these times in UTC, or soon after them."""
    reach = np.timedelta64(DAYS_AHEAD, "D")
    spread = np.arange(0, 366 + DAYS_AHEAD, 7) * DAY + times.min()
    probes = np.minimum(np.r_[spread, times.max() + reach], times.max() + reach).astype("M8[s]")
    return len(np.unique(local_times(probes, zone) - probes)) > 1


def column_of(times: Array, frequency: Frequency) -> tuple[Any, Array | None]:
    """Return times as an Arrow array in their zone, and the position in ``times`` of each entry.

    The positions are None if they are all in turn. Otherwise hours follow the wall clock across a
    change: the one that it skips is left out, and the one that it repeats comes twice.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    column = pa.array(times)
    zone = frequency.zone
    if zone is None:
        return column, None
    if not frequency.wall_clock:
        return column.cast(pa.timestamp(column.type.unit, zone)), None
    early = pc.assume_timezone(column, zone, ambiguous="earliest", nonexistent="latest")
    if not frequency.is_within_days:
        return early, None
    late = pc.assume_timezone(column, zone, ambiguous="latest", nonexistent="latest")
    exists = pc.local_timestamp(early).to_numpy() == times
    copies = exists.astype(np.int64) + np.asarray(pc.not_equal(early, late))
    if (copies == 1).all():
        return early, None
    positions = np.repeat(np.arange(len(times)), copies)
    is_second = np.r_[False, positions[1:] == positions[:-1]]
    return pc.if_else(is_second, late.take(positions), early.take(positions)), positions

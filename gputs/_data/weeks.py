"""Telling a working week, and opening hours, from the times at which a series has values."""

import dataclasses

import numpy as np

from gputs._arrays import Array, any_along
from gputs._data.calendar import Frequency

# A series that has fewer of its open steps than this is too sparse to show which are closed.
LEAST_FILL = 0.5
# A day is closed only if chance would leave it empty in every week less often than this.
CHANCE = 1e-3
EXCEPTIONAL = 0.1  # Of the values that the busiest day of the week has.
LEAST_WEEKS = 2
LEAST_DAYS = 3
FINEST_SLOTS = 1440  # A day's.
MONDAY_TO_FRIDAY = np.arange(7) < 5


def can_have_closures(base: Frequency, spacing: int) -> bool:
    """Return whether steps of this length divide a day."""
    return base.is_dated and base.day % spacing == 0 and base.day // spacing <= FINEST_SLOTS


def _fill(is_open: Array, first: Array, last: Array, count: Array) -> Array:
    """Return the share of the open slots (n, 7, S) from ``first`` to ``last`` that have values."""
    before = np.cumsum(is_open.reshape(len(is_open), -1), axis=1, dtype=np.int32)
    every = np.arange(len(before))

    def up_to(slot: Array) -> Array:
        weeks, place = np.divmod(slot, before.shape[1])
        return weeks * before[:, -1] + before[every, place]

    return count / (up_to(last) - up_to(first) + 1)


def _open_hours(seen: Array, days: Array) -> Array:
    """Return the slots (n, 7, S) at which each day would be open, if it were open at all."""
    on_any_day = seen.any(axis=1, keepdims=True) | (days < LEAST_DAYS)[:, None, None]
    opened = np.logical_or.accumulate(seen, axis=2)
    not_yet_shut = np.logical_or.accumulate(seen[..., ::-1], axis=2)[..., ::-1]
    has_own_hours = (days >= 7 * (LEAST_WEEKS + 1))[:, None, None] & opened[..., -1:]
    return on_any_day & (opened & not_yet_shut | ~has_own_hours)


def open_slots(
    base: Frequency, spacing: int, times: Array, count: Array, is_lenient: bool = False
) -> tuple[Array, Array]:
    """Return the slots (n, 7, S) of a week that are open, and whether each series shows them.

    ``times`` holds those of n series in turn, as whole numbers, and ``count`` (n,) of each. If
    ``is_lenient``, a day that is worked only as an exception is closed.
    """
    a_day = base.day // spacing
    slot = (times - base.monday) // spacing
    ends = np.cumsum(count)
    first = slot[ends - count]
    last = slot[ends - 1]
    series = np.repeat(np.arange(len(count)), count)
    seen = np.zeros((len(count), 7, a_day), bool)
    seen.reshape(len(count), -1)[series, slot % (7 * a_day)] = True
    if is_lenient:
        by_day = np.bincount(7 * series + slot // a_day % 7, minlength=7 * len(count)).reshape(
            -1, 7
        )
        seen &= (by_day >= EXCEPTIONAL * by_day.max(axis=1, keepdims=True))[..., None]
    days = last // a_day - first // a_day + 1
    hours = _open_hours(seen, days)
    worked = any_along(seen, axis=2)

    def fill_on(weekdays: Array) -> Array:
        return _fill(hours & weekdays[..., None], first, last, count)

    weeks = days // 7
    fill = fill_on(worked)
    has_own_week = (weeks >= LEAST_WEEKS) & (fill >= LEAST_FILL) & ((1 - fill) ** weeks < CHANCE)
    crosses_weekend = last // (7 * a_day) > first // (7 * a_day)
    rests_at_weekends = crosses_weekend & ~worked[:, ~MONDAY_TO_FRIDAY].any(axis=1)
    usual = MONDAY_TO_FRIDAY | ~rests_at_weekends[:, None]
    weekdays = np.where(has_own_week[:, None], worked, usual)
    is_open = hours & weekdays[..., None]
    has_closures = ~is_open.all(axis=(1, 2))
    return is_open, has_closures & (fill_on(weekdays) >= LEAST_FILL)


def frequency_of(base: Frequency, spacing: int, is_open: Array) -> Frequency:
    """Return the frequency of the open slots (7, S)."""
    if spacing == base.day:
        week = "".join(map(str, is_open[:, 0].astype(int)))
        return dataclasses.replace(base.plain(), kind="business day", week=week)
    slots = tuple(np.flatnonzero(is_open).tolist())
    return dataclasses.replace(base.plain(), kind="opening hours", slot=spacing, slots=slots)

"""Each series' own frequency, from its own values alone.

A table has one grid, fine enough for all its series. One that has gaps on that grid may really have
a longer step, a shorter week or opening hours. A series too short or too sparse to show any of
those has the table's frequency.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from gputs._arrays import Array
from gputs._data import weeks
from gputs._data.calendar import MONTHLY, Frequency
from gputs._data.ragged import Ragged
from gputs._data.record import PanelRecord, positions_of

LEAST_VALUES = 4  # That show a longer step.
SHORTEST_MONTH = 25  # In days, between last business days.


def _observed_times(panel: PanelRecord, rows: Array) -> Ragged:
    """Return the times of these series' values, as whole numbers."""
    some = panel.take(rows)
    series, steps, is_observed = some.observed_steps()
    series = series[is_observed]
    times = some.calendar.at(series, steps[is_observed]).view(np.int64)
    count = np.bincount(series, minlength=len(rows))
    return Ragged(times, np.cumsum(count) - count, count)


def _common_step(ticks: Array, layout: Ragged) -> Array:
    """Return the step of which all a series' steps are multiples and half are one, else 0."""
    apart = np.diff(ticks, prepend=0)
    apart[layout.start] = 0
    common = np.gcd.reduceat(apart, layout.start)
    exact = np.add.reduceat(apart == np.repeat(common, layout.length), layout.start, dtype=int)
    return np.where((2 * exact >= layout.length - 1) & (layout.length >= LEAST_VALUES), common, 0)


def _all_of(flags: Array, layout: Ragged) -> Array:
    return np.logical_and.reduceat(flags, layout.start)


def _monthly(table: Frequency, times: Ragged) -> Iterator[tuple[Frequency, Array]]:
    """Yield the frequencies of months that series have, each with a mask of those series."""
    dated = times.values.view(table.dtype)
    months = dated.astype("M8[M]")
    step = _common_step(months.view(np.int64), times)
    is_first = np.zeros(len(dated), bool)
    is_first[times.start] = True
    is_apart = is_first | (np.diff(times.values, prepend=0) >= SHORTEST_MONTH * table.day)
    undecided = (step > 0) & _all_of(is_apart, times)
    if not undecided.any():
        return
    for kind in (table.kind,) if table.kind in MONTHLY else MONTHLY:
        candidate = dataclasses.replace(table.plain(), kind=kind)
        ticks, shift = candidate.ticks(dated)
        fits = shift == np.repeat(shift[times.start], times.length)
        if kind != table.kind and kind != "month":
            fits &= abs(times.values - candidate.start(ticks)) < 4 * table.day
        if kind != table.kind and kind == "month":
            fits &= shift < 28 * table.day
        chosen = undecided & _all_of(fits, times)
        undecided &= ~chosen
        for each in np.unique(step[chosen]).tolist():
            yield dataclasses.replace(candidate, step=each), chosen & (step == each)


def _fixed(table: Frequency, times: Ragged) -> Iterator[tuple[Frequency, Array]]:
    """Yield the same for fixed steps, and then for any working weeks and opening hours."""
    assert table.spacing is not None
    common = _common_step(times.values, times)
    spacing = np.where(common > table.spacing, common, table.spacing)
    reach = times.values[times.start + times.length - 1] - times.values[times.start]
    for each in np.unique(spacing).tolist():
        if each > table.spacing:
            yield table.plain(each), spacing == each
        if not weeks.can_have_closures(table, each):
            continue
        rows = np.flatnonzero((spacing == each) & (reach >= (weeks.LEAST_DAYS - 1) * table.day))
        if not len(rows):
            continue
        some = times.take(rows)
        is_open, is_shown = weeks.open_slots(
            table, each, some.values[some.positions()], some.length, is_lenient=True
        )
        rows = rows[is_shown]
        is_open = is_open[is_shown]
        packed = np.packbits(
            is_open.reshape(len(rows), is_open.shape[1] * is_open.shape[2]), axis=1
        )
        _, first, pattern = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        for number, example in enumerate(first):
            yield weeks.frequency_of(table, each, is_open[example]), rows[pattern == number]


def own_frequencies(panel: PanelRecord) -> tuple[list[Frequency], Array]:
    """Return distinct frequencies, without holidays, and the position (N,) of each series'."""
    table = dataclasses.replace(panel.calendar.frequency, holidays=())
    numbers = {table: 0}
    which = np.zeros(len(panel), np.int64)
    assert panel.origin is not None
    is_uneven = (panel.gaps > 0) | (panel.calendar.listed is not None)
    rows = np.flatnonzero(is_uneven & (panel.series.length > 0))
    if panel.origin.options.freq is not None or not len(rows):
        return [table], which
    times = _observed_times(panel, rows)
    found = [] if table.kind in MONTHLY else [*_fixed(table, times)]
    found += _monthly(table, times) if table.is_dated else ()
    for frequency, chosen in found:
        which[rows[chosen]] = numbers.setdefault(frequency, len(numbers))
    return [*numbers], which


def as_fitted(
    panel: PanelRecord, found: list[Frequency], which: Array, earlier: PanelRecord
) -> tuple[list[Frequency], Array]:
    """Return the same, where the series of an earlier panel keep the working week they had there.

    That holds only for those whose steps are as long as they were, and nearly all in that week.
    """
    calendar = earlier.calendar
    table = panel.calendar.frequency
    if not (table.is_dated and calendar.frequency.is_dated):
        return found, which
    if panel.has_ids and earlier.has_ids:
        rows = positions_of(panel.ids, earlier.ids, "the fit", missing_ok=True)
    elif len(panel) == len(earlier):
        rows = np.arange(len(panel))
    else:
        return found, which
    numbers = {each: n for n, each in enumerate(found)}
    spacing = np.array([each.spacing or 0 for each in found])[which]
    theirs = np.zeros(len(rows), np.int64) if calendar.which is None else calendar.which[rows]
    which = which.copy()
    for number, before in enumerate(calendar.own or [calendar.frequency]):
        own = before.on_clock_of(table)
        is_alike = (
            (rows >= 0) & (theirs == number) & (spacing == own.spacing) & (panel.series.length > 0)
        )
        if not len(some := np.flatnonzero(is_alike & (which != numbers.get(own, -1)))):
            continue
        times = _observed_times(panel, some)
        is_open = own.ticks(times.values.view(table.dtype))[1] >= 0
        fits = (
            np.add.reduceat(is_open, times.start, dtype=int)
            >= (1 - weeks.EXCEPTIONAL) * times.length
        )
        if fits.any():
            which[some[fits]] = numbers.setdefault(own, len(numbers))
    return [*numbers], which

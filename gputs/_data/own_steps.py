"""Laying each series of a table on the steps that it and the model call for.

The result for a series is then the same whatever else its table holds. A series has the steps of
its own frequency, and a working day on which it has no row is

- a missing value under a seasonal model, so that the days keep their places in the week;
- otherwise a holiday, and no step, unless the model takes missing values and the series has either
  one such absence alone or more than holidays would explain.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._data.calendar import Calendar, Frequency
from gputs._data.dataset import SPANNED, Dataset
from gputs._data.frequency import LONGEST_HOLIDAY
from gputs._data.own_frequencies import as_fitted, own_frequencies
from gputs._data.packing import pack
from gputs._data.ragged import Ragged, carried_forward, steps_of
from gputs._data.record import GivenSteps, PanelRecord

MOST_HOLIDAYS = 0.15  # As a share of the working days.
WEEKS_AND_YEARS = (7, 14, 28, 364, 365)  # Seasons that count every day of the week.
MISSING = "with absent times counted as missing values"
EXCEPTIONS = "with values outside the usual working week left out"
HOLIDAYS = "with working days that have no row skipped as holidays"


@dataclasses.dataclass(frozen=True)
class Pace:
    """What a model asks of the steps.

    Attributes:
        season: Its own, or None if it takes that of the dates.
        takes_gaps: Whether it can take missing values.
        spans_gaps: Whether only the observed steps count, as they do for prices.
    """

    season: int | None
    takes_gaps: bool
    spans_gaps: bool

    def suited(self, own: Frequency) -> Frequency:
        """Return the frequency with its closures reopened, if the season counts them."""
        if own.kind == "business day" and own.step == 1 and self.season in WEEKS_AND_YEARS:
            return own.plain(own.day)
        if own.kind == "opening hours" and self.season != own.season:
            a_day = own.day // own.slot
            return own.plain(own.slot) if self.season in (a_day, 7 * a_day) else own
        return own

    def skips_holidays(self, own: Frequency) -> bool:
        return own.kind == "business day" and own.step == 1 and (self.season or own.season) == 1

    def takes_for_holidays(self, absences: Array, days: Array, length: Array) -> Array:
        """Return a mask of the series whose ``days`` with no row, in so many runs, are holidays."""
        return (absences != 1) & (days <= MOST_HOLIDAYS * length) | (not self.takes_gaps)


class _Steps(NamedTuple):
    """The new steps of some series, in turn."""

    span: Array  # (n,)
    given: Array  # The step of the table that each was, or -1.
    ticks: Array
    offset: Array  # (n,)


def _on_frequency(panel: PanelRecord, own: Frequency) -> _Steps:
    """Return all the steps of this frequency that the series' rows reach over."""
    series, steps = steps_of(panel.span)
    times, place = np.unique(panel.calendar.at(series, steps), return_inverse=True)
    ticks, shift = (each[place] for each in own.ticks(times))
    firsts = np.cumsum(panel.span) - panel.span
    anchor = firsts + panel.survey.lead
    if (shift[anchor] < 0).any() and own.spacing:  # A first value may fall on a day that is closed.
        usable = np.flatnonzero(
            (shift >= 0)
            & panel.has_values((panel.series.start - anchor)[series] + np.arange(len(series)))
        )
        nearest = np.append(usable, len(series))[usable.searchsorted(anchor)]
        anchor = np.where(nearest < firsts + panel.span, nearest, anchor)
    apart, past = np.divmod(ticks - ticks[anchor][series], own.step)
    is_own = (past == 0) & (shift == shift[anchor][series])
    series, steps, apart = series[is_own], steps[is_own], apart[is_own]
    count = np.bincount(series, minlength=len(panel))
    least = apart[np.cumsum(count) - count]
    span = apart[np.cumsum(count) - 1] - least + 1
    given = np.full(span.sum(), -1)
    given[(np.cumsum(span) - span - least)[series] + apart] = steps
    series, steps = steps_of(span)
    first = ticks[anchor] + least * own.step
    return _Steps(span, given, first[series] + steps * own.step, shift[anchor])


def _holidays(pace: Pace, has_row: Array, is_inner: Array, series: Array, count: int) -> Array:
    """Return a mask of the steps that are holidays. The inner ones lie among a series' values."""
    begins = ~has_row & np.r_[True, has_row[:-1] | (series[1:] != series[:-1])]
    run = np.cumsum(begins)
    is_short = ~has_row & (np.bincount(run, ~has_row)[run] <= LONGEST_HOLIDAY)
    absences, days, length = (
        np.bincount(series, each & is_inner, count) for each in (begins & is_short, is_short, True)
    )
    return is_short & (pace.takes_for_holidays(absences, days, length)[series] | ~is_inner)


def _closed_up(panel: PanelRecord, own: Frequency, pace: Pace) -> tuple[_Steps, dict[str, Array]]:
    """Return the series' steps without those that are to be skipped, and the remarks on them."""
    steps = _on_frequency(panel, own)
    series = np.repeat(np.arange(len(panel)), steps.span)
    positions = (panel.series.start - panel.survey.lead)[series] + steps.given
    has_row = steps.given >= 0
    if panel.absent is not None:
        has_row &= ~panel.absent[positions]
    is_observed = (steps.given >= 0) & panel.has_values(positions)
    has_row |= is_observed
    so_far = np.cumsum(is_observed)
    totals = np.r_[0, so_far[np.cumsum(steps.span) - 1]]
    is_inner = is_observed | (so_far > totals[:-1][series]) & (so_far < totals[1:][series])
    is_closed = np.zeros(len(series), bool)
    if pace.skips_holidays(own):
        is_closed = _holidays(pace, has_row, is_inner, series, len(panel))
    if pace.spans_gaps:
        is_closed = np.where(is_inner, ~is_observed, is_closed)

    every, _, has_value = panel.observed_steps()
    with_values = np.bincount(every[has_value], minlength=len(panel))

    def having(flags: Array) -> Array:
        return np.bincount(series[flags & is_inner], minlength=len(panel)) > 0

    remarks = {
        SPANNED if pace.spans_gaps else HOLIDAYS: having(is_closed),
        MISSING: having(~has_row & ~is_closed),
        EXCEPTIONS: np.bincount(series[is_observed], minlength=len(panel)) < with_values,
    }
    kept = ~is_closed
    span = np.bincount(series[kept], minlength=len(panel))
    return _Steps(span, steps.given[kept], steps.ticks[kept], steps.offset), remarks


def _with_own(calendar: Calendar, frequencies: list[Frequency], which: Array) -> Calendar:
    used, which = np.unique(which, return_inverse=True)
    own = tuple(frequencies[each] for each in used)
    seasons = tuple(sorted({each.season for each in own}))
    if len(own) == 1:
        return dataclasses.replace(calendar, frequency=own[0], seasons=seasons)
    table = dataclasses.replace(calendar.frequency, holidays=())
    return dataclasses.replace(calendar, frequency=table, own=own, which=which, seasons=seasons)


def _moved(data: Dataset, rows: Array, steps: _Steps, calendar: Calendar) -> Dataset:
    """Return the data on new steps, which have the series in the order ``rows``."""
    panel = data.panel
    series = np.repeat(rows, steps.span)
    is_new = steps.given < 0
    edges = np.r_[0, np.cumsum(steps.span)]

    def gathered(ragged: Ragged) -> Array:
        values = ragged.values[(ragged.start - panel.survey.lead)[series] + steps.given]
        values[is_new] = np.nan
        return values

    values, survey = pack(gathered(panel.series), edges, panel.trailing, copy=False)
    back = np.argsort(rows)
    survey = survey.take(back)
    span = steps.span[back]
    start = edges[back] + survey.lead
    x = gathered(data.exog)
    x[is_new] = carried_forward(x, edges)[is_new]
    moved = dataclasses.replace(
        panel,
        series=Ragged(values, start, survey.length, is_fixed=True),
        survey=survey,
        span=span,
        width=int(span.max()),
        calendar=calendar,
        absent=None,
        given=GivenSteps(Ragged(steps.given, edges[back], span), panel.width),
    )
    exog = Ragged(x, start, survey.length, is_fixed=True)
    future = None
    if data.future is not None:
        future = Ragged(x, start + survey.length, span - survey.lead - survey.length)
    return dataclasses.replace(data, panel=moved, exog=exog, future=future)


def _relaid(data: Dataset, frequencies: list[Frequency], which: Array, pace: Pace) -> Dataset:
    panel = data.panel
    groups = [np.flatnonzero(which == each) for each in np.unique(which)]
    remarks: dict[str, Array] = {}
    parts = []
    times = []
    first = np.empty(len(panel), np.int64)
    for rows in groups:
        own = frequencies[which[rows[0]]]
        steps, found = _closed_up(panel.take(rows), own, pace)
        for remark, struck in found.items():
            remarks.setdefault(remark, np.zeros(len(panel), bool))[rows] = struck
        first[rows] = steps.ticks[np.cumsum(steps.span) - 1] - (steps.span - 1) * own.step
        ticks, place = np.unique(steps.ticks, return_inverse=True)
        times.append(own.start(ticks)[place])
        parts.append(steps)
    rows = np.concatenate(groups)
    steps = _Steps(*map(np.concatenate, zip(*parts, strict=True)))
    listed = Ragged(np.concatenate(times), np.cumsum(steps.span) - steps.span, steps.span)
    back = np.argsort(rows)
    calendar = Calendar(panel.calendar.frequency, first, steps.offset[back], listed.take(back))
    return _moved(data, rows, steps, _with_own(calendar, frequencies, which)).remarked(remarks)


def _continued(data: Dataset, frequencies: list[Frequency], which: Array) -> Dataset:
    """Return data whose steps stay as they are, and whose later times follow these frequencies."""
    panel = data.panel
    series, steps = steps_of(panel.span)
    times = panel.calendar.at(series, steps)
    ends = np.cumsum(panel.span)
    first, offset = np.empty((2, len(panel)), np.int64)
    for number, own in enumerate(frequencies):
        rows = np.flatnonzero(which == number)
        ticks, offset[rows] = own.ticks(times[ends[rows] - 1])
        first[rows] = ticks - (panel.span[rows] - 1) * own.step
    listed = Ragged(times.view(np.int64) - offset[series], ends - panel.span, panel.span)
    calendar = _with_own(
        Calendar(panel.calendar.frequency, first, offset, listed), frequencies, which
    )
    return dataclasses.replace(data, panel=dataclasses.replace(panel, calendar=calendar))


def _holidays_of_complete(panel: PanelRecord) -> tuple[Array, Array]:
    """Return the runs and the days (N,) of the table's holidays among each series' values."""
    table = panel.calendar.frequency
    following = np.array(table.holidays, "M8[D]").astype(table.dtype)
    ticks = table.ticks(following)[0]  # That of the next business day.
    first = panel.calendar.first + panel.survey.lead
    last = first + np.maximum(panel.series.length - 1, 0)
    runs, days = (
        each.searchsorted(last, "right") - each.searchsorted(first, "right")
        for each in (np.unique(ticks), ticks)
    )
    return runs, days


def _have_absent_steps(panel: PanelRecord) -> Array:
    struck = np.zeros(len(panel), bool)
    if panel.absent is not None and len(rows := np.flatnonzero(panel.gaps)):
        some = panel.series.take(rows)
        positions = some.positions()
        is_lacking = panel.absent[positions] & ~panel.has_values(positions)
        struck[rows] = np.logical_or.reduceat(is_lacking, np.cumsum(some.length) - some.length)
    return struck


def on_own_steps(data: Dataset, pace: Pace, earlier: Dataset | None = None) -> Dataset:
    """Return a table's data on the steps that this module describes, or that it had ``earlier``."""
    panel = data.panel
    table = panel.calendar.frequency
    found, which = own_frequencies(panel)
    if earlier is not None:
        found, which = as_fitted(panel, found, which, earlier.panel)
    if panel.calendar.listed is not None and not (pace.spans_gaps and panel.gaps.any()):
        return _continued(data, found, which)
    if panel.calendar.listed is not None:
        found, which = found[:1], 0 * which
    frequencies = [*dict.fromkeys(map(pace.suited, found))]
    which = np.array([frequencies.index(pace.suited(each)) for each in found])[which]
    has_gaps = bool(panel.gaps.any())
    must_close = has_gaps and (pace.spans_gaps or pace.skips_holidays(table))
    if which.any() or frequencies[0] != found[0] or must_close:
        return _relaid(data, frequencies, which, pace)
    if not table.holidays:
        return data.remarked({MISSING: _have_absent_steps(panel)})
    runs, days = _holidays_of_complete(panel)
    stay_closed = pace.takes_for_holidays(runs, days, panel.series.length + days) | pace.spans_gaps
    if not (pace.skips_holidays(table) and stay_closed.all()):
        return _relaid(data, frequencies, which, pace)
    remarks = {SPANNED if pace.spans_gaps else HOLIDAYS: days > 0}
    return _continued(data, frequencies, which).remarked(remarks)

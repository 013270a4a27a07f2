"""Sorting observations by series and time, and combining those that share both."""

from typing import NoReturn

import numpy as np

from gputs._arrays import Array
from gputs._data import frequency, markers
from gputs._data.frequency import Pairs
from gputs._data.observations import Observations
from gputs._data.options import Notes, Options, hint

LATEST_CLOCK_CHANGE = np.timedelta64(4, "h")


class RepeatedTimeError(ValueError):
    """A series has two rows for one time. After its last "; if" the message gives advice."""


def _combined(numbers: Array, starts: Array, variables: int, how: str) -> Array:
    """Return a row for each run of rows. Regressors are averaged even where values are summed."""
    known = ~np.isnan(numbers)
    if how == "last":
        latest = np.maximum.reduceat(np.where(known, np.arange(len(known))[:, None], -1), starts)
        return np.where(latest < 0, np.nan, np.take_along_axis(numbers, latest, axis=0))
    count = np.add.reduceat(known, starts, dtype=np.float64)
    if how == "sum":
        count[:, :variables] = count[:, :variables] > 0
    with np.errstate(invalid="ignore"):
        return np.add.reduceat(np.where(known, numbers, 0), starts) / count


class Ordered:
    """Observations sorted by series and time. ``parsed`` has a time for each of their labels.

    Attributes:
        times: The distinct times, sorted.
        stamps, numbers: Each row's position among those, and its numbers.
        edges: (N + 1,) the series' bounds among the rows.
        remarks: What was done to some series' rows, with a mask (N,) of those series.
    """

    def __init__(
        self, seen: Observations, parsed: Array, name: str, options: Options, notes: Notes
    ) -> None:
        self.seen = seen
        self.name = name
        self.remarks: dict[str, Array] = {}
        series = self._sort_ids()
        exact, rank = np.unique(parsed, return_inverse=True)
        self.stamps: Array = rank.astype(np.int32)[seen.stamps]
        series = self._sort_rows(series, len(exact))
        self.numbers = seen.numbers if self.order is None else seen.numbers[self.order]
        self._find_series(series)
        if options.missing is None:
            self._blank_markers(notes)
        self.times, step = np.unique(frequency.floored(exact, options), return_inverse=True)
        if len(self.times) < len(exact):
            self.stamps = step.astype(np.int32)[self.stamps]
        if (repeats := self.within & (self.stamps[1:] == self.stamps[:-1])).any():
            self._combine(series, repeats, options)
        within = self.within
        self.pairs = Pairs.of(self.times, self.stamps[:-1][within], self.stamps[1:][within])

    def _sort_ids(self) -> Array:
        """Set ``ids``, and return each row's position among the ids."""
        import pyarrow.compute as pc

        seen = self.seen
        self.ids = seen.ids
        if seen.keeps_order:
            return seen.series
        order = pc.sort_indices(seen.ids).to_numpy().astype(np.int64)
        if (np.diff(order) > 0).all():
            return seen.series
        self.ids = seen.ids.take(order)
        return np.argsort(order).astype(np.int32)[seen.series]

    def _sort_rows(self, series: Array, count: int) -> Array:
        """Set ``order``, which is None for sorted rows. Those of one time stay in their order."""
        self.order: Array | None = None
        later = (series[1:] == series[:-1]) & (self.stamps[1:] >= self.stamps[:-1])
        rising = later | (series[1:] > series[:-1])
        if rising.all():
            return series
        keys = series.astype(np.int64) * count + self.stamps
        # Timsort merges the runs that a table sorted in another way already has.
        self.order = np.argsort(keys, kind="stable" if rising.mean() > 0.9 else None)
        if rising.mean() <= 0.9 and not np.diff(keys[self.order]).all():
            self.order = np.argsort(keys, kind="stable")
        del keys
        self.stamps = self.stamps[self.order]
        return series[self.order]

    def _find_series(self, series: Array) -> None:
        self.within = series[1:] == series[:-1]
        self.edges = np.r_[0, np.flatnonzero(~self.within) + 1, len(series)]

    def _blank_markers(self, notes: Notes) -> None:
        self.numbers, found = markers.without_markers(self.numbers, self.edges)
        for marker, struck in found.items():
            self.remarks[f"with {marker:.10g} taken for a missing value"] = struck
            notes.warn(
                f"{marker:.10g} stands far outside the other values, and is taken for a missing "
                f"one; to keep it, pass an empty {hint('missing')}."
            )

    def _is_repeated_hour(self, repeats: Array) -> Array:
        """Return which of the repeats could come from the clocks going back."""
        if self.times.dtype.kind != "M":
            return np.zeros(repeats.sum(), bool)
        times = self.times[self.stamps[1:][repeats]] + np.timedelta64(1, "h")
        is_only_twice = ~np.r_[repeats[1:], False][repeats]
        return is_only_twice & (times - times.astype("M8[D]") <= LATEST_CLOCK_CHANGE)

    def _combine(self, series: Array, repeats: Array, options: Options) -> None:
        how = options.aggregate
        if how is None:
            is_excused = self._is_repeated_hour(repeats) & (options.clock == "wall")
            if not is_excused.all():
                self._refuse_twice(int(np.flatnonzero(repeats)[is_excused.argmin()]))
            struck = np.bincount(series[1:][repeats], minlength=len(self.ids)) > 0
            self.remarks["with the two values of an hour that the clocks repeat averaged"] = struck
        starts = np.flatnonzero(np.r_[True, ~repeats])
        coded = [*self.seen.levels]
        latest_levels = _combined(self.numbers[:, coded], starts, 0, "last")
        self.numbers = _combined(self.numbers, starts, self.seen.variables, how or "mean")
        self.numbers[:, coded] = latest_levels
        self.order = starts if self.order is None else self.order[starts]
        self.stamps = self.stamps[starts]
        self._find_series(series[starts])

    def last_observed(self) -> Array:
        """Return the latest time at which any series has a value, or no time if none has."""
        has_value = ~np.isnan(self.numbers[:, : self.seen.variables]).all(axis=1)
        return self.times[self.stamps[has_value].max(keepdims=True) if has_value.any() else []]

    def entry(self, position: int) -> int:
        return position if self.order is None else int(self.order[position])

    def _label(self, position: int) -> str:
        return str(self.seen.labels[int(self.seen.stamps[self.entry(position)])])

    def _refuse_twice(self, position: int) -> NoReturn:
        first, second = sorted(self.entry(position + n) for n in (0, 1))
        advice = f"if these are different series, pass {hint('id')}"
        advice += f"; to combine them, {hint('aggregate')}"
        if len(self.times) == 1:
            advice += f"; and if another column is the time, {hint('time')}"
        elif self.times.dtype.kind == "M" and (self.times != self.times.astype("M8[D]")).any():
            advice += f"; and if the clocks went back, {hint('clock', 'wall')}"
        raise RepeatedTimeError(
            f"{self.name} {self._label(position)} occurs more than once in "
            f"{self.seen.describe(first)} and {self.seen.place(second)}; {advice}"
        )

    def refuse(self, faulty: Array, fault: str) -> None:
        """Raise for the earliest of the pairs that are ``faulty``, if any is."""
        if not faulty.any():
            return
        first = np.flatnonzero(faulty)[self.pairs.before[faulty].argmin()]
        before = self.times.searchsorted(self.pairs.before[first])
        after = self.times.searchsorted(self.pairs.after[first])
        match = self.within & (self.stamps[:-1] == before) & (self.stamps[1:] == after)
        position = int(match.argmax()) + 1
        raise ValueError(
            f"{self.name} {self._label(position)} follows {self._label(position - 1)} in "
            f"{self.seen.describe(self.entry(position))}, {fault}"
        )

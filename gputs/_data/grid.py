"""From observations in any order to series on a regular grid of times."""

import dataclasses
from typing import Any, NoReturn

import numpy as np

from gputs._arrays import Array
from gputs._data import dates, frequency
from gputs._data.calendar import Calendar, Frequency
from gputs._data.frequency import IRREGULAR_ADVICE, Pairs
from gputs._data.observations import Observations
from gputs._data.options import Notes, Options, hint
from gputs._data.ragged import Ragged

# Absent times may swell a panel to this many values, or this many for each row, whichever is more.
GRID_VALUES, GRID_VALUES_PER_ROW = 10**7, 100


@dataclasses.dataclass(frozen=True)
class Grid:
    ids: Array
    edges: Array  # (N + 1,)
    numbers: Array  # (total, columns)
    calendar: Calendar


def refuse_time(seen: Observations, name: str, label: int) -> NoReturn:
    raise ValueError(
        f"column {name!r} must hold dates, such as 2024-01-31, or whole numbers, but has "
        f"{str(seen.labels[label])[:40]!r} in {seen.describe(int((seen.stamps == label).argmax()))}"
    ) from None


def parse_times(seen: Observations, name: str, dayfirst: bool | None, notes: Notes) -> dates.Times:
    try:
        return dates.parse(seen.labels, dayfirst, notes)
    except dates.UnreadableTimeError as error:
        refuse_time(seen, name, error.position)


class Ordered:
    """Observations sorted by series and time. ``parsed`` has a time for each of their labels."""

    def __init__(self, seen: Observations, parsed: Array, name: str) -> None:
        import pyarrow.compute as pc

        self.seen, self.name, self.ids, series = seen, name, seen.ids, seen.series
        by_id = (
            np.arange(len(seen.ids)) if seen.keeps_order else pc.sort_indices(seen.ids).to_numpy()
        )
        if (np.diff(by_id.astype(np.int64)) < 0).any():
            self.ids, series = seen.ids.take(by_id), np.argsort(by_id).astype(np.int32)[series]
        self.times, rank = np.unique(parsed, return_inverse=True)
        self.stamps: Array = rank.astype(np.int32)[seen.stamps]
        self.order: Any = slice(None)
        within = series[1:] == series[:-1]
        rising = (within & (self.stamps[1:] > self.stamps[:-1])) | (series[1:] > series[:-1])
        if not rising.all():
            # Timsort merges the runs that a table sorted in another way already has.
            keys = series.astype(np.int64) * len(self.times) + self.stamps
            self.order = np.argsort(keys, kind="stable" if rising.mean() > 0.9 else None)
            del keys
            series, self.stamps = series[self.order], self.stamps[self.order]
            within = series[1:] == series[:-1]
            if (twice := within & (self.stamps[1:] == self.stamps[:-1])).any():
                self._refuse_twice(int(twice.argmax()))
        self.within, self.edges = within, np.r_[0, np.flatnonzero(~within) + 1, len(series)]
        self.pairs = Pairs.of(self.times, self.stamps[:-1][within], self.stamps[1:][within])

    def _entry(self, position: int) -> int:
        return position if isinstance(self.order, slice) else int(self.order[position])

    def _label(self, position: int) -> str:
        return str(self.seen.labels[int(self.seen.stamps[self._entry(position)])])

    def _refuse_twice(self, position: int) -> None:
        first, second = sorted(self._entry(position + n) for n in (0, 1))
        raise ValueError(
            f"{self.name} {self._label(position)} occurs more than once in "
            f"{self.seen.describe(first)} and {self.seen.place(second)}; if these are different "
            f"series, pass {hint('id')}, and if a clock change, give the times their UTC offsets"
        )

    def _refuse(self, faulty: Array, fault: str) -> None:
        if faulty.any():
            first = np.flatnonzero(faulty)[self.pairs.before[faulty].argmin()]
            before, after = (
                self.times.searchsorted(each[first])
                for each in (self.pairs.before, self.pairs.after)
            )
            match = self.within & (self.stamps[:-1] == before) & (self.stamps[1:] == after)
            position = int(match.argmax()) + 1
            raise ValueError(
                f"{self.name} {self._label(position)} follows {self._label(position - 1)} in "
                f"{self.seen.describe(self._entry(position))}, {fault}"
            )

    def on_grid(
        self, found: Frequency, absent: str, notes: Notes, times: Array | None = None
    ) -> Grid:
        """``times`` are those of the whole job, where this is a part of one."""
        starts, rows = self.edges[:-1], np.diff(self.edges)
        ticks, offset = found.ticks(self.times)
        first, last = self.stamps[starts], self.stamps[self.edges[1:] - 1]
        numbers, ids = self.seen.numbers[self.order], self.ids.to_numpy(zero_copy_only=False)
        if absent == "skip":
            listed = Ragged(self.times.astype(np.int64)[self.stamps], starts, rows)
            calendar = Calendar(found, ticks[last] - (rows - 1) * found.step, offset[last], listed)
            return Grid(ids, self.edges, numbers, calendar)
        self._refuse(
            frequency.stray(found, self.times if times is None else times, self.pairs),
            f"with nothing between them in any series; look for a stray {self.name}",
        )
        self._refuse(
            frequency.off_grid(found, self.pairs),
            f"which is off the regular step ({found}); {IRREGULAR_ADVICE}",
        )
        calendar = Calendar(found, ticks[first], offset[first])
        length = (ticks[last] - ticks[first]) // found.step + 1
        if length.sum(dtype=float) > max(GRID_VALUES, GRID_VALUES_PER_ROW * len(numbers)):
            raise ValueError(
                f"at a step of {found}, {len(numbers):,} rows would become "
                f"{length.sum(dtype=float):,.0f} values, nearly all absent; {IRREGULAR_ADVICE}"
            )
        if length.sum() == len(numbers):
            return Grid(ids, self.edges, numbers, calendar)
        treated = "zeros" if absent == "zero" else "missing values"
        notes.add(f"{length.sum() - len(numbers):,} absent times count as {treated}.")
        edges, steps = np.r_[0, np.cumsum(length)], ticks // found.step
        filled = np.full((edges[-1], numbers.shape[1]), 0.0 if absent == "zero" else np.nan)
        filled[np.repeat(edges[:-1] - steps[first], rows) + steps[self.stamps]] = numbers
        return Grid(ids, edges, filled, calendar)


def note_frequency(found: Frequency, notes: Notes) -> None:
    notes.add(f"The step is {found}." if found.dtype == "int64" else f"The frequency is: {found}.")
    if found.holidays:
        notes.warn(
            f"{len(found.holidays):,} business days that no series has, the first on "
            f"{np.datetime64(found.holidays[0], 'D')}, are skipped as holidays."
        )


def _note_lookalikes(ids: Any, notes: Notes) -> None:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_string(ids.type):
        plain = pc.dictionary_encode(
            pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(ids, "NFKC")), ".,;")
        )
        if len(plain.dictionary) < len(ids):
            codes = plain.indices.to_numpy()
            first, second = ids.filter(codes == np.bincount(codes).argmax())[:2].to_pylist()
            notes.warn(f"The ids {first!r} and {second!r} look alike, but are different series.")


def to_grid(seen: Observations, name: str, options: Options, notes: Notes) -> Grid:
    if not len(seen.series):
        raise ValueError("the table has no rows of data")
    _note_lookalikes(seen.ids, notes)
    times = parse_times(seen, name, options.dayfirst, notes)
    ordered = Ordered(seen, times.values, name)
    found = frequency.infer(times.base, ordered.times, ordered.pairs, options.freq)
    note_frequency(found, notes)
    return ordered.on_grid(found, options.absent, notes)

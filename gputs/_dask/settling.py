"""What is decided once for a whole table whose series lie in parts, and a part's panel."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data import frequency, grid, pooling
from gputs._data.calendar import Frequency
from gputs._data.dataset import Dataset
from gputs._data.dates import Times
from gputs._data.frequency import Pairs
from gputs._data.layout import Layout
from gputs._data.observations import Observations
from gputs._data.options import Notes, Options
from gputs._data.ordering import Ordered
from gputs._data.origin import Origin
from gputs._data.record import PanelRecord
from gputs._protocol.estimator import Specifiable, follows_dates
from gputs._protocol.intake import model_data
from gputs._protocol.method import Method


@dataclasses.dataclass(frozen=True)
class Glance:
    """What one part shows of the table.

    Attributes:
        end: The latest time with a value, as an array of one or none.
        stubs: How many of its ``series`` have only one or two rows.
        has_blanks: Whether any row lacks a value.
    """

    pairs: Pairs
    end: Array
    series: int
    stubs: int
    has_blanks: bool
    warned: Sequence[str]


@dataclasses.dataclass(frozen=True)
class Settled:
    """The table's frequency, its latest time with a value and, if needed, its series' seasons."""

    frequency: Frequency
    end: tuple[int, ...] = ()
    seasons: tuple[int, ...] = ()

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Settled":
        found = Frequency.from_saved(saved["frequency"])
        return cls(found, tuple(saved.get("end", ())), tuple(saved.get("seasons", ())))

    def saved(self) -> dict[str, Any]:
        return {"frequency": self.frequency.saved(), "end": self.end, "seasons": self.seasons}


def _pooled(found: Sequence[Pairs], times: Array) -> Pairs:
    before, after, count = (
        np.concatenate([getattr(each, name) for each in found])
        for name in ("before", "after", "count")
    )
    keys, position = np.unique(
        times.searchsorted(before) * len(times) + times.searchsorted(after), return_inverse=True
    )
    count = np.bincount(position, count, len(keys)).astype(np.int64)
    return Pairs(times[keys // len(times)], times[keys % len(times)], count)


@dataclasses.dataclass(frozen=True)
class SplitTable:
    """A table in parts. ``times`` has the time of each of its distinct ``labels``."""

    model: Specifiable
    method: Method
    layout: Layout
    options: Options
    labels: Any
    times: Times

    @property
    def _steps(self) -> Array:
        return np.unique(frequency.floored(self.times.values, self.options))

    def _ordered(self, seen: Observations, notes: Notes) -> Ordered:
        import pyarrow.compute as pc

        at = pc.index_in(seen.labels.cast(self.labels.type), value_set=self.labels).to_numpy()
        seen = dataclasses.replace(seen, keeps_order=False)
        return Ordered(seen, self.times.values[at], self.layout.time_name, self.options, notes)

    def glance(self, seen: Observations) -> Glance:
        notes = Notes(quiet=True)
        ordered = self._ordered(seen, notes)
        stubs = int((np.diff(ordered.edges) <= 2).sum())
        has_blanks = bool(np.isnan(ordered.numbers[:, : seen.variables]).any())
        end = ordered.last_observed() if self.options.absent == "zero" else ordered.times[:0]
        return Glance(ordered.pairs, end, len(ordered.ids), stubs, has_blanks, notes.warned)

    def data(self, seen: Observations, settled: Settled) -> Dataset:
        """Return a part's data, in the units of the model."""
        end = np.array(settled.end, np.int64).view(self.times.values.dtype)
        timing = grid.Timing(settled.frequency, self._steps, end)
        found = grid.on_grid(self._ordered(seen, Notes(quiet=True)), timing, self.options.absent)
        origin = Origin.of(self.layout, self.options, self.times)
        panel = PanelRecord.from_grid(found, self.layout, origin, ())
        data = model_data(self.model, self.method, panel, None)
        if not settled.seasons:
            return data
        calendar = dataclasses.replace(data.panel.calendar, seasons=settled.seasons)
        return dataclasses.replace(data, panel=dataclasses.replace(data.panel, calendar=calendar))

    def seasons(self, seen: Observations, settled: Settled) -> list[int]:
        return np.unique(self.data(seen, settled).panel.calendar.season_of_each()).tolist()

    def settle(
        self,
        glances: Sequence[Glance],
        notes: Notes,
        seasons_of_parts: Callable[[Settled], Sequence[Sequence[int]]],
    ) -> Settled:
        """Decide for the whole table. Parts are asked again only if their seasons may differ."""
        series, stubs = np.sum([(each.series, each.stubs) for each in glances], axis=0).tolist()
        grid.refuse_stubs(self.layout, series, stubs)
        for note in (note for each in glances for note in each.warned):
            notes.warn(note)
        pairs = _pooled([each.pairs for each in glances], self._steps)
        found = grid.settle_frequency(self.times, pairs, self.options, notes)
        ends = np.concatenate([each.end for each in glances]).view(np.int64)
        settled = Settled(found, tuple(np.sort(ends)[-1:].tolist()))
        apart = found.ticks(pairs.after)[0] - found.ticks(pairs.before)[0]
        is_uneven = (apart != found.step).any() or any(each.has_blanks for each in glances)
        if not (is_uneven and follows_dates(self.model)):
            return settled
        seasons = {season for each in seasons_of_parts(settled) for season in each}
        return dataclasses.replace(settled, seasons=tuple(sorted(seasons)))


def refuse_categories(seen: Observations, layout: Layout) -> Observations:
    """Return the observations, unless they have categories, which each part would code anew."""
    seen = pooling.without_nones(seen, seen.levels)
    for column in seen.levels:
        raise ValueError(
            f"column {layout.exog[column - seen.variables]!r} holds categories, which only a fit "
            "in one process can take; give a column of zeros and ones for each level instead"
        )
    return seen

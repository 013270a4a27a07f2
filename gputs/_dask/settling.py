"""What is decided once for a whole table whose series lie in parts, and a part's panel."""

import contextlib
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
from gputs._protocol.estimator import Specifiable, follows_dates, intake_of
from gputs._protocol.intake import observed_data
from gputs._protocol.method import Method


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


@dataclasses.dataclass(frozen=True)
class Glance:
    """What one part shows of the table.

    Attributes:
        end: The latest time with a value, as an array of one or none.
        ids: Those of its series, of which ``stubs`` have only one or two rows.
        has_blanks: Whether any row lacks a value.
        alone: What it would settle by itself, with its series' seasons, if the model needs those.
    """

    pairs: Pairs
    end: Array
    ids: Any
    stubs: int
    has_blanks: bool
    warned: Sequence[str]
    alone: Settled | None = None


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
    id_type: Any = None

    @property
    def _steps(self) -> Array:
        return np.unique(frequency.floored(self.times.values, self.options))

    def _ordered(self, seen: Observations, notes: Notes) -> Ordered:
        import pyarrow.compute as pc

        at = pc.index_in(seen.labels.cast(self.labels.type), value_set=self.labels).to_numpy()
        ids = seen.ids if self.id_type is None else seen.ids.cast(self.id_type)
        seen = dataclasses.replace(seen, ids=ids, keeps_order=False)
        return Ordered(seen, self.times.values[at], self.layout.time_name, self.options, notes)

    def glance(self, seen: Observations) -> Glance:
        notes = Notes(quiet=True)
        ordered = self._ordered(seen, notes)
        stubs = int((np.diff(ordered.edges) <= 2).sum())
        has_blanks = bool(np.isnan(ordered.numbers[:, : seen.variables]).any())
        end = ordered.last_observed() if self.options.absent == "zero" else ordered.times[:0]
        found = Glance(ordered.pairs, end, ordered.ids, stubs, has_blanks, notes.warned)
        if follows_dates(self.model):
            with contextlib.suppress(ValueError):  # The whole table may have another frequency.
                alone = self._timing([found], Notes(quiet=True))
                seasons = [alone.frequency.season]
                if _is_uneven([found], alone.frequency):
                    seasons = self._seasons(ordered, alone)
                alone = dataclasses.replace(alone, seasons=tuple(seasons))
                return dataclasses.replace(found, alone=alone)
        return found

    def _panel(self, ordered: Ordered, settled: Settled) -> tuple[PanelRecord, int]:
        end = np.array(settled.end, np.int64).view(self.times.values.dtype)
        timing = grid.Timing(settled.frequency, self._steps, end)
        found = grid.on_grid(ordered, timing, self.options.absent)
        origin = Origin.of(self.layout, self.options, self.times)
        absent = len(found.numbers) - len(ordered.numbers)
        return PanelRecord.from_grid(found, self.layout, origin, ()), absent

    def panel(self, seen: Observations, settled: Settled) -> tuple[PanelRecord, int]:
        """Return a part's panel, and the number of its steps that had no row."""
        return self._panel(self._ordered(seen, Notes(quiet=True)), settled)

    def observed(
        self,
        panel: PanelRecord,
        settled: Settled,
        earlier: Dataset | None = None,
        model: Specifiable | None = None,
        method: Method | None = None,
    ) -> Dataset:
        """Return a part's data as ``observed_data`` does, by default for the table's own model."""
        model = model or self.model
        data = observed_data(model, method or self.method, panel, None, earlier=earlier)
        if not settled.seasons or earlier is not None or not follows_dates(model):
            return data
        calendar = dataclasses.replace(data.panel.calendar, seasons=settled.seasons)
        return dataclasses.replace(data, panel=dataclasses.replace(data.panel, calendar=calendar))

    def data(self, seen: Observations, settled: Settled) -> Dataset:
        """Return a part's data, in the units of the model."""
        observed = self.observed(self.panel(seen, settled)[0], settled)
        return intake_of(self.model).transformed(observed)

    def _seasons(self, ordered: Ordered, settled: Settled) -> list[int]:
        data = self.observed(self._panel(ordered, settled)[0], settled)
        return np.unique(data.panel.calendar.season_of_each()).tolist()

    def seasons(self, seen: Observations, settled: Settled) -> list[int]:
        return self._seasons(self._ordered(seen, Notes(quiet=True)), settled)

    def _timing(self, glances: Sequence[Glance], notes: Notes) -> Settled:
        pairs = _pooled([each.pairs for each in glances], self._steps)
        found = grid.settle_frequency(self.times, pairs, self.options, notes)
        ends = np.concatenate([each.end for each in glances]).view(np.int64)
        return Settled(found, tuple(np.sort(ends)[-1:].tolist()))

    def settle(
        self,
        glances: Sequence[Glance],
        notes: Notes,
        seasons_of_parts: Callable[[list[int], Settled], Sequence[Sequence[int]]],
    ) -> Settled:
        """Decide for the whole table.

        The parts at some positions are asked for their seasons again, if they need to be known and
        those parts would have settled something else by themselves.
        """
        import pyarrow as pa

        ids = pa.concat_arrays([each.ids for each in glances])
        grid.note_lookalikes(ids, notes)
        grid.refuse_stubs(self.layout, len(ids), sum(each.stubs for each in glances))
        for note in (note for each in glances for note in each.warned):
            notes.warn(note)
        settled = self._timing(glances, notes)
        if not (follows_dates(self.model) and _is_uneven(glances, settled.frequency)):
            return settled
        seasons: set[int] = set()
        unsure = []
        for position, each in enumerate(glances):
            if each.alone and dataclasses.replace(each.alone, seasons=()) == settled:
                seasons.update(each.alone.seasons)
            else:
                unsure.append(position)
        seasons.update(*seasons_of_parts(unsure, settled))
        return dataclasses.replace(settled, seasons=tuple(sorted(seasons)))


def _is_uneven(glances: Sequence[Glance], found: Frequency) -> bool:
    """Return whether any series lacks a step, and so may have a calendar of its own."""
    return any(
        each.has_blanks
        or (
            found.ticks(each.pairs.after)[0] - found.ticks(each.pairs.before)[0] != found.step
        ).any()
        for each in glances
    )


def refuse_categories(seen: Observations, layout: Layout) -> Observations:
    """Return the observations, unless they have categories, which each part would code anew."""
    seen = pooling.without_nones(seen, seen.levels)
    for column in seen.levels:
        raise ValueError(
            f"column {layout.exog[column - seen.variables]!r} holds categories, which only a fit "
            "in one process can take; give a column of zeros and ones for each level instead"
        )
    return seen

"""From observations in any order to series on a regular grid of times."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from gputs._arrays import Array
from gputs._data import dates, frequency
from gputs._data.calendar import Calendar, Frequency
from gputs._data.layout import Layout, listed
from gputs._data.observations import Observations
from gputs._data.options import Notes, Options, hint
from gputs._data.ordering import Ordered
from gputs._data.ragged import Ragged, carried_forward

# Absent times may swell a panel to this many values, or this many for each row, whichever is more.
GRID_VALUES, GRID_VALUES_PER_ROW = 10**7, 100
# Guessed ids are refused if there are this many, and this share of them have one or two rows.
LEAST_STUBS, STUB_SHARE = 8, 0.9


@dataclasses.dataclass(frozen=True)
class Grid:
    """N series, one after another.

    Attributes:
        edges: (N + 1,) their bounds among the steps.
        numbers: (total, variables + regressors)
        absent: (total,) true for a step that had no row; None if all had.
        remarks: What was done to some series, with a mask (N,) of those.
        entries: (N,) an entry of each series among the observations.
        levels: As ``Observations`` has them.
    """

    ids: Array
    edges: Array
    numbers: Array
    calendar: Calendar
    absent: Array | None
    remarks: dict[str, Array]
    entries: Array
    levels: Mapping[int, tuple[str, ...]]


@dataclasses.dataclass(frozen=True)
class Timing:
    """What is settled about the times of a whole table, of which a task may see only a part.

    Attributes:
        times: The distinct ones, sorted.
        end: The latest at which any series has a value, as an array of one or none.
    """

    frequency: Frequency
    times: Array
    end: Array


def refuse_time(seen: Observations, name: str, label: int) -> NoReturn:
    raise ValueError(
        f"column {name!r} must hold dates, such as 2024-01-31, or whole numbers, but has "
        f"{str(seen.labels[label])[:40]!r} in {seen.describe(int((seen.stamps == label).argmax()))}"
    ) from None


def parse_times(seen: Observations, name: str, options: Options, notes: Notes) -> dates.Times:
    try:
        return dates.parse(seen.labels, name, options, notes)
    except dates.UnreadableTimeError as error:
        refuse_time(seen, name, error.position)


def _grid(ordered: Ordered, calendar: Calendar) -> Grid:
    """Return the grid that has a step for each row."""
    ids = ordered.ids.to_numpy(zero_copy_only=False)
    remarks = dict(ordered.remarks)
    entries = ordered.edges[:-1] if ordered.order is None else ordered.order[ordered.edges[:-1]]
    return Grid(
        ids,
        ordered.edges,
        ordered.numbers,
        calendar,
        None,
        remarks,
        entries,
        ordered.seen.levels,
    )


def _closed_up(ordered: Ordered, found: Frequency) -> Grid:
    starts = ordered.edges[:-1]
    rows = np.diff(ordered.edges)
    ticks, offset = found.ticks(ordered.times)
    last = ordered.stamps[ordered.edges[1:] - 1]
    times = ordered.times.astype(np.int64)[ordered.stamps] - np.repeat(offset[last], rows)
    first = ticks[last] - (rows - 1) * found.step
    grid = _grid(ordered, Calendar(found, first, offset[last], Ragged(times, starts, rows)))
    grid.remarks["with absent times closed up"] = ticks[ordered.stamps[starts]] != first
    return grid


def _with_zeros(grid: Grid, variables: int, observed: Array) -> None:
    """Fill the absent steps: the values of the first ``observed`` (N,), and all the regressors."""
    assert grid.absent is not None
    starts = grid.edges[:-1]
    is_past = np.arange(len(grid.absent)) < np.repeat(starts + observed, np.diff(grid.edges))
    is_zero = grid.absent & is_past
    grid.numbers[is_zero, :variables] = 0
    regressors = grid.numbers[:, variables:]
    regressors[is_zero] = carried_forward(regressors, grid.edges)[is_zero]
    remark = "with absent times counted as zeros" + (
        ", and the regressors carried forward to them" if regressors.size else ""
    )
    grid.remarks[remark] = np.logical_or.reduceat(is_zero, starts)


def on_grid(ordered: Ordered, timing: Timing, absent: str) -> Grid:
    """Return the series with a step for every time that the frequency has."""
    found = timing.frequency
    if absent == "skip":
        return _closed_up(ordered, found)
    ordered.refuse(
        frequency.stray(found, timing.times, ordered.pairs),
        f"with nothing between them in any series; look for a stray {ordered.name}, or if the "
        "series have very different steps, read each kind by itself",
    )
    ordered.refuse(
        frequency.off_grid(found, ordered.pairs),
        f"which is off the regular step ({found}); {frequency.irregular_advice()}",
    )
    ticks, offset = found.ticks(ordered.times)
    first = ordered.stamps[ordered.edges[:-1]]
    last = ordered.stamps[ordered.edges[1:] - 1]
    grid = _grid(ordered, Calendar(found, ticks[first], offset[first]))
    observed = length = (ticks[last] - ticks[first]) // found.step + 1
    if absent == "zero" and len(timing.end):
        observed = (found.ticks(timing.end)[0] - ticks[first]) // found.step + 1
        length = np.maximum(length, observed)
    rows = len(grid.numbers)
    if length.sum(dtype=float) > max(GRID_VALUES, GRID_VALUES_PER_ROW * rows):
        raise ValueError(
            f"at a step of {found}, {rows:,} rows would become {length.sum(dtype=float):,.0f} "
            f"values, nearly all absent; {frequency.irregular_advice()}"
        )
    if length.sum() == rows:
        return grid
    edges = np.r_[0, np.cumsum(length)]
    steps = ticks // found.step
    places = np.repeat(edges[:-1] - steps[first], np.diff(ordered.edges)) + steps[ordered.stamps]
    filled = np.full((edges[-1], grid.numbers.shape[1]), np.nan)
    filled[places] = grid.numbers
    is_absent = np.ones(edges[-1], bool)
    is_absent[places] = False
    grid = dataclasses.replace(grid, edges=edges, numbers=filled, absent=is_absent)
    if absent == "zero":
        _with_zeros(grid, ordered.seen.variables, observed)
    return grid


def note_absent(count: int, options: Options, notes: Notes) -> None:
    if count:
        treated = "zeros" if options.absent == "zero" else "missing values"
        notes.add(f"{count:,} absent times count as {treated}.")


def _note_partial_steps(found: Frequency, exact: Array, options: Options, notes: Notes) -> None:
    """Say so if the table covers only part of the first or the last step that it sums over."""
    exact = np.unique(exact)
    floors = frequency.floored(exact, options)
    counts = np.unique(floors, return_counts=True)[1]
    if options.aggregate != "sum" or len(counts) < 3:
        return
    for which, at in ("first", 0), ("last", -1):
        if counts[at] < 0.8 * np.median(counts) and counts[at] < counts[1:-1].min():
            notes.warn(
                f"The table covers only part of its {which} {found}, from {floors[at]}, so that "
                "sum is too low; leave those rows out."
            )


def settle_frequency(
    times: dates.Times, pairs: frequency.Pairs, options: Options, notes: Notes
) -> Frequency:
    """Infer the whole table's frequency, and note it."""
    distinct = np.unique(frequency.floored(times.values, options))
    found = frequency.infer(times.base, distinct, pairs, options)
    if found.is_dated:
        notes.add(f"There is a step every {found}.")
    else:
        notes.add(f"The times are whole numbers, {found} apart.")
    if found.holidays:
        notes.warn(
            f"{len(found.holidays):,} business days that no series has, the first on "
            f"{np.datetime64(found.holidays[0], 'D')}, are taken for holidays."
        )
    if options.aggregate:
        notes.add(f"Rows that share a step are combined into their {options.aggregate}.")
        _note_partial_steps(found, times.values, options, notes)
    return found


def note_lookalikes(ids: Any, notes: Notes) -> None:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_string(ids.type):
        plain = pc.dictionary_encode(
            pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(ids, "NFKC")), ".,;")
        )
        if len(plain.dictionary) < len(ids):
            codes = plain.indices.to_numpy()
            alike = np.flatnonzero(np.bincount(codes)[codes] > 1)
            least = alike[pc.sort_indices(ids.take(alike))[0].as_py()]
            first, second = ids.filter(codes == codes[least]).sort("descending")[:2].to_pylist()
            notes.warn(f"The ids {first!r} and {second!r} look alike, but are different series.")


def refuse_stubs(layout: Layout, series: int, stubs: int) -> None:
    """Raise if guessed ids leave nearly all the series as ``stubs``, of one or two rows."""
    if layout.has_guessed_id and series >= LEAST_STUBS and stubs >= STUB_SHARE * series:
        raise ValueError(
            f"with {listed(layout.id)} as the id, {stubs:,} of {series:,} series would "
            f"have only one or two values; pass {hint('id')} for the columns that name the series, "
            f"and {hint('aggregate')} if a series has several rows for one time"
        )


def to_grid(
    seen: Observations, layout: Layout, options: Options, notes: Notes
) -> tuple[Grid, dates.Times]:
    if not len(seen.series):
        raise ValueError("the table has no rows of data")
    note_lookalikes(seen.ids, notes)
    times = parse_times(seen, layout.time_name, options, notes)
    ordered = Ordered(seen, times.values, layout.time_name, options, notes)
    refuse_stubs(layout, len(ordered.ids), int((np.diff(ordered.edges) <= 2).sum()))
    found = settle_frequency(times, ordered.pairs, options, notes)
    end = ordered.last_observed() if options.absent == "zero" else ordered.times[:0]
    grid = on_grid(ordered, Timing(found, ordered.times, end), options.absent)
    note_absent(len(grid.numbers) - len(ordered.numbers), options, notes)
    return grid, times

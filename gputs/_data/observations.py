"""Any layout as one long form: for each entry its series, its time as written, and its numbers."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data import sections, time_parts
from gputs._data.keys import combinations, encode, joined_ids, merged_cell
from gputs._data.layout import Layout
from gputs._data.numbers import numbers_of
from gputs._data.options import Notes, Options


@dataclasses.dataclass(frozen=True)
class Sheet:
    """An Arrow table, with where it came from.

    Attributes:
        first_row: The number that its first row has there.
        has_head, has_foot: Whether it starts and ends where its file does.
    """

    table: Any
    source: str = ""
    first_row: int = 1
    delimiter: str = ","
    has_head: bool = True
    has_foot: bool = True


@dataclasses.dataclass(frozen=True)
class Observations:
    """R entries. Ids and labels are Arrow arrays.

    Attributes:
        ids, series: The distinct ids, and (R,) positions among them.
        labels, stamps: The distinct entries of the time column, and (R,) positions among them.
        numbers: (R, variables + regressors)
        place: Says where an entry is, for a message.
        keeps_order: Whether the ids stay in this order, rather than being sorted.
        levels: For each column of ``numbers`` that holds categories, those that it numbers.
        id_parts: A table of the parts of each id, if they have several.
        time_entries: The distinct entries of each column, if several hold the time.
        row_of: Gives the table's rows for some entries, if it has id columns.
    """

    ids: Any
    series: Array
    labels: Any
    stamps: Array
    numbers: Array
    place: Callable[[int], str]
    variables: int = 1
    keeps_order: bool = False
    levels: Mapping[int, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    id_parts: Any = None
    time_entries: Mapping[str, Any] | None = None
    row_of: Callable[[Array], Array] = np.asarray

    def describe(self, entry: int) -> str:
        return f"series {self.ids[int(self.series[entry])].as_py()!r}, {self.place(entry)}"


def _distinct_labels(labels: Any, stamps: Array) -> tuple[Any, Array]:
    distinct, places = encode(labels)
    return distinct, np.append(places, np.int32(-1))[stamps]


class _Rows:
    """A sheet's rows of data, with the id and the time of each. Any it lacks are counted off."""

    def __init__(self, sheet: Sheet, layout: Layout, notes: Notes) -> None:
        self.sheet = sheet
        self.layout = layout
        self.notes = notes
        self.table = sheet.table
        self.kept: Array | None = None
        if not (keys := self._read_keys()):
            return
        ends = (sheet.has_head, sheet.has_foot)
        skipped = sections.rows_to_skip(
            self.table, layout, keys, sheet.first_row, sheet.source, ends, notes
        )
        if layout.time_parts:
            labels = self.labels.to_pylist()
            time_parts.refuse_fiscal_years(labels, layout.time_name)
            if time_parts.YEARLY_TOTAL in labels:
                notes.warn("Rows for a thirteenth month or a fifth quarter are skipped as totals.")
                totals = np.flatnonzero(self.stamps == labels.index(time_parts.YEARLY_TOTAL))
                skipped = np.union1d(skipped, totals)
        if len(skipped):
            self.kept = np.delete(np.arange(self.table.num_rows), skipped)
            self.table = self.table.take(self.kept)
            keys = self._read_keys()
        for _, codes in keys:
            if len(codes) and codes.min() < 0:
                row = int(codes.argmin())
                names = layout.id if codes is self.series else layout.time_columns
                raise ValueError(f"column {names[0]!r} is empty in {self.place(row)}")
        is_long = self.id_parts is not None and layout.kind == "long"
        if is_long and (found := merged_cell(self.id_parts, self.series)):
            raise ValueError(
                f"column {found[0]!r} is empty in {self.place(found[1])}; if its cells were "
                "merged, fill them in"
            )

    def _read_keys(self) -> list[tuple[Any, Array]]:
        import pyarrow as pa

        layout = self.layout
        steps = np.arange(self.table.num_rows, dtype=np.int32)
        keys = []
        self.id_parts = self.time_entries = None
        if layout.id:
            self.ids, self.series, self.id_parts = joined_ids(self.table, layout.id)
            keys.append((self.ids, self.series))
        elif layout.kind == "rows":
            self.ids, self.series = pa.array(steps), steps
        else:
            self.ids, self.series = pa.array([0]), steps * 0
        if layout.time_parts:
            parts, stamps = combinations(self.table, layout.time_parts)
            columns = dict(zip(parts.column_names, parts.columns, strict=True))
            labels = time_parts.labels_of(columns) if parts.num_rows else pa.array([], pa.string())
            self.labels, self.stamps = _distinct_labels(labels, stamps)
            self.time_entries = {name: encode(each)[0] for name, each in columns.items()}
        elif layout.time is not None:
            self.labels, self.stamps = encode(self.table[layout.time])
        else:
            self.labels, self.stamps = pa.array(steps), steps
        if layout.across and time_parts.are_years(layout.across):
            return [*keys, (self._across(layout.across[:1]), self.stamps)]
        return keys + [(self.labels, self.stamps)] * bool(layout.time_columns)

    def _across(self, names: Sequence[str]) -> Any:
        """Return the times that each label makes with each of these columns' names, in turn."""
        import pyarrow as pa

        own = time_parts.texts_of(self.labels)
        has_years = time_parts.are_years(names)
        years, parts = (names, own) if has_years else (own, names)
        role = time_parts.role_by_shape(parts)
        if role is None and has_years:
            role = time_parts.role_of(self.layout.time_name, self.labels) or "month"
        elif role is None:  # The columns only number the months.
            role = "month"
            parts = [f"M{n:02}" for n in range(1, len(parts) + 1)]
        early = time_parts.years_early(parts, role)
        if any(early):
            self.notes.warn(
                f"The years run from {parts[0]}, and are taken to be named by their ends."
            )
        pairs = [
            [
                (str(int(year) - back) if year.isdecimal() else year, part)
                for part, back in zip(parts, early, strict=True)
            ]
            for year in years
        ]
        flat = [pair for row in (zip(*pairs, strict=True) if has_years else pairs) for pair in row]
        columns = {
            key: pa.array([pair[n] for pair in flat], pa.string())
            for n, key in enumerate(("year", role))
        }
        return time_parts.labels_of(columns)

    def place(self, row: int) -> str:
        return _place(self.sheet.source, self.sheet.first_row, self.kept, row)

    def header_times(self) -> tuple[Any, Array]:
        """Return the labels and the stamps of the entries, where each row has several times."""
        import pyarrow as pa

        names = self.layout.numbers
        columns = np.arange(len(names), dtype=np.int32)
        if self.layout.across:
            return _distinct_labels(
                self._across(names), (self.stamps[:, None] * len(names) + columns).ravel()
            )
        times = time_parts.header_times(names)
        labels = (
            pa.array([*times.values()])
            if len(times) == len(names)
            else pa.array(np.arange(len(names)))
        )
        return labels, np.tile(columns, self.table.num_rows)


def _place(source: str, first_row: int, kept: Array | None, row: int) -> str:
    number = first_row + (row if kept is None else kept[row])
    return f"row {number}" + (f" of {source}" if source else "")


def observe(sheet: Sheet, layout: Layout, options: Options, notes: Notes) -> Observations:
    import pyarrow as pa

    rows = _Rows(sheet, layout, notes)
    count = rows.table.num_rows

    def describe(row: int, name: str) -> str:
        id = name if layout.kind == "wide" else rows.ids[int(rows.series[row])].as_py()
        return f"series {id!r}, {rows.place(row)}"

    numbers, levels = numbers_of(rows.table, layout, sheet.delimiter, describe, options, notes)
    ids, series, labels, stamps = rows.ids, rows.series, rows.labels, rows.stamps
    width = len(layout.across or layout.values)
    is_by_row = layout.kind == "rows" or bool(layout.across)
    variables = 1 if is_by_row or layout.kind == "wide" else width
    if is_by_row:
        labels, stamps = rows.header_times()
        series = series.repeat(width)
        values = numbers.T.reshape(-1, 1)
    elif layout.kind == "wide":
        ids = pa.array(layout.values, pa.string())
        series = np.arange(width, dtype=np.int32).repeat(count)
        stamps = np.tile(stamps, width)
        values = np.column_stack([numbers[:width].ravel(), np.tile(numbers[width:].T, (width, 1))])
    else:
        values = numbers.T
    # The two functions outlive the table, so they must not hold on to it.
    source, first_row, kept = sheet.source, sheet.first_row, rows.kept

    def place(entry: int) -> str:
        return _place(source, first_row, kept, entry // width if is_by_row else entry % count)

    def row_of(entries: Array) -> Array:
        own = entries // width if is_by_row else entries
        return own if kept is None else kept[own]

    return Observations(
        ids,
        series,
        labels,
        stamps,
        values,
        place,
        variables,
        keeps_order=layout.kind != "long",
        levels={variables + layout.exog.index(name): each for name, each in levels.items()},
        id_parts=rows.id_parts,
        time_entries=rows.time_entries,
        row_of=row_of,
    )

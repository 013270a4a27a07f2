"""Any layout as one long form: for each entry its series, its time as written, and its numbers."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along
from gputs._data import cells, dates
from gputs._data.layout import Layout
from gputs._data.options import Notes

ID_SEPARATOR = "/"
MOST_SKIPPED_ROWS = 3  # Of codes or units under the header, or of totals and notes at the foot.
SHOWN_CHARACTERS = 40
TOTALS = re.compile(r"\b(totals?|sum|all|average|mean)\b", re.I)


@dataclasses.dataclass(frozen=True)
class Sheet:
    """An Arrow table, with where it came from."""

    table: Any
    source: str = ""
    first_row: int = 1  # The number that its first row has there.
    delimiter: str = ","
    decimal: str | None = None


@dataclasses.dataclass(frozen=True)
class Observations:
    ids: Any  # Arrow, distinct.
    series: Array  # (R,) positions in ids.
    labels: Any  # Arrow, the distinct entries of the time column.
    stamps: Array  # (R,) positions in labels.
    numbers: Array  # (R, variables + regressors)
    place: Callable[[int], str]  # Says where an entry is, for a message.
    keeps_order: bool = False  # Whether the ids stay in this order, rather than being sorted.

    def describe(self, entry: int) -> str:
        return f"series {self.ids[int(self.series[entry])].as_py()!r}, {self.place(entry)}"


def encode(column: Any) -> tuple[Any, Array]:
    """The distinct values, text trimmed, and each row's position among them; -1 where empty."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not len(column):
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        return pa.array([], pa.string() if cells.is_text(kind) else kind), np.zeros(0, np.int32)
    if not pa.types.is_dictionary(column.type):
        column = pc.dictionary_encode(
            column.cast(pa.string()) if cells.is_text(column.type) else column
        )
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    values, codes = column.dictionary, column.indices.cast(pa.int32()).fill_null(-1).to_numpy()
    used = np.zeros(len(values) + 1, bool)
    used[codes] = True
    if cells.is_text(values.type):
        values = pc.utf8_trim_whitespace(values.cast(pa.string()))
        used[:-1] &= np.asarray(pc.not_equal(values, "").fill_null(False))
    used[:-1] &= ~np.asarray(pc.is_null(values, nan_is_null=True))
    distinct = pc.unique(values.filter(used[:-1]))
    if len(distinct) == len(values):
        return distinct, codes
    position = pc.index_in(values, value_set=distinct).fill_null(-1).to_numpy()
    return distinct, np.append(position, np.int32(-1))[codes]


def joined_ids(table: Any, names: Sequence[str]) -> tuple[Any, Array]:
    import pyarrow as pa
    import pyarrow.compute as pc

    ids, codes = encode(table[names[0]])
    for name in names[1:]:
        more, others = encode(table[name])
        keys = np.where((codes < 0) | (others < 0), np.nan, codes * float(len(more)) + others)
        pairs, codes = encode(pa.array(keys))
        left, right = np.divmod(pairs.to_numpy().astype(np.int64), max(len(more), 1))
        parts = ids.take(left).cast(pa.string()), more.take(right).cast(pa.string())
        ids = pc.binary_join_element_wise(*parts, ID_SEPARATOR)
        if len(pc.unique(ids)) < len(ids):
            raise ValueError(
                f"the ids in {', '.join(names)} coincide once joined by {ID_SEPARATOR}"
            )
    return ids, codes


def _shown(text: object) -> str:
    return repr(str(text)[:SHOWN_CHARACTERS])


def _is_blank(table: Any, names: Sequence[str], rows: Array) -> Array:
    import pyarrow as pa

    part = table.select(list(names)).take(rows)
    text = cells.stacked([column.cast(pa.string()) for column in part.columns])
    return ~any_along(np.asarray(text.is_valid()).reshape(len(names), len(rows)), axis=0)


def _rows_to_skip(
    sheet: Sheet, layout: Layout, keys: list[tuple[Any, Array]], notes: Notes
) -> Array:
    """Empty rows, and a few at either end whose time is a word or whose numbers are all absent."""
    table = sheet.table
    incomplete = np.flatnonzero(np.any([codes < 0 for _, codes in keys], axis=0))
    empty = incomplete[:0]
    if len(incomplete):
        empty = incomplete[_is_blank(table, (*layout.keys, *layout.numbers), incomplete)]
    skipped = set(empty.tolist())

    def is_no_data(row: int) -> bool:
        values, codes = keys[-1]
        label = "" if codes[row] < 0 else str(values[int(codes[row])])
        if layout.time is None or not cells.is_text(values.type):
            return row in incomplete and bool(_is_blank(table, layout.numbers, np.array([row]))[0])
        if not label and TOTALS.search(str(table[layout.keys[0]][row])):
            return True
        if dates.is_date(label) or dates.is_whole(label):
            return False
        worded = (
            bool(label) and not any(map(str.isdigit, label)) and label.lower() not in cells.MISSING
        )
        return worded or bool(_is_blank(table, layout.numbers, np.array([row]))[0])

    for rows in (range(table.num_rows), range(table.num_rows)[::-1]) if sheet.source else ():
        passed: list[int] = []
        for row in (row for row in rows if row not in skipped):
            if len(passed) > MOST_SKIPPED_ROWS or not is_no_data(row):
                break
            passed.append(row)
        for row in passed if len(passed) <= MOST_SKIPPED_ROWS else ():
            first = next(filter(None, (table[name][row].as_py() for name in layout.keys)), "")
            notes.warn(
                f"Row {sheet.first_row + row} of {sheet.source} ({_shown(first)}) is not data, "
                "and is skipped."
            )
            skipped.add(row)
    return np.array(sorted(skipped), np.int64)


def _numbers(
    sheet: Sheet,
    table: Any,
    names: Sequence[str],
    describe: Callable[[int, str], str],
    notes: Notes,
) -> Array:
    """(columns, rows)"""
    import pyarrow as pa

    result, columns = np.empty((len(names), table.num_rows)), table.select(list(names)).columns
    texts = [n for n, column in enumerate(columns) if cells.is_text(column.type)]
    for n in sorted(set(range(len(names))).difference(texts)):
        try:
            filled = 0
            for chunk in columns[n].cast(pa.float64(), safe=False).chunks:
                result[n, filled : filled + len(chunk)] = chunk.to_numpy(zero_copy_only=False)
                filled += len(chunk)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise ValueError(
                f"column {names[n]!r} must hold numbers, not {columns[n].type}"
            ) from None
    if texts:
        text = cells.stacked([columns[n] for n in texts])
        try:
            decimal = sheet.decimal or cells.decimal_mark(text, sheet.delimiter, notes)
            result[texts] = cells.to_numbers(text, decimal).reshape(len(texts), -1)
        except cells.UnreadableNumberError as error:
            position, row = divmod(error.position, table.num_rows)
            name, found = names[texts[position]], _shown(columns[texts[position]][row].as_py())
            raise ValueError(
                f"column {name!r} must hold numbers, but has {found} in {describe(row, name)}"
            ) from None
    return result


def _header_times(names: Sequence[str]) -> Any:
    import pyarrow as pa

    if all(dates.is_date(name) or dates.is_whole(name) for name in names):
        return pa.array(names, pa.string())
    return pa.array(np.arange(len(names)))


def observe(sheet: Sheet, layout: Layout, notes: Notes) -> Observations:
    import pyarrow as pa

    table, numbered = sheet.table, range(sheet.first_row, sheet.first_row + sheet.table.num_rows)

    def read_keys() -> list[tuple[Any, Array]]:
        of_id = [joined_ids(table, layout.id)] if layout.id else []
        return of_id + ([] if layout.time is None else [encode(table[layout.time])])

    keys, rows = read_keys(), np.asarray(numbered[:0])
    if keys and len(skipped := _rows_to_skip(sheet, layout, keys, notes)):
        kept = np.delete(np.arange(table.num_rows), skipped)
        table, rows = table.take(kept), kept + sheet.first_row
        keys = read_keys()
    count = table.num_rows

    def place(row: int) -> str:
        number = rows[row % count] if len(rows) else numbered[row % count]
        return f"row {number}" + (f" of {sheet.source}" if sheet.source else "")

    for _, codes in keys:
        if len(codes) and codes.min() < 0:
            row = int(codes.argmin())
            name = next(each for each in layout.keys if encode(table[each])[1][row] < 0)
            raise ValueError(f"column {name!r} is empty in {place(row)}")
    steps = np.arange(count, dtype=np.int32)
    ids, series = keys[0] if layout.id else (pa.array([0]), steps * 0)
    labels, stamps = keys[-1] if layout.time is not None else (pa.array(steps), steps)
    if layout.kind == "rows" and not layout.id:
        ids, series = pa.array(steps), steps

    def describe(row: int, name: str) -> str:
        id = name if layout.kind == "wide" else ids[int(series[row])].as_py()
        return f"series {id!r}, {place(row)}"

    numbers, width = _numbers(sheet, table, layout.numbers, describe, notes), len(layout.values)
    if layout.kind == "long":
        return Observations(ids, series, labels, stamps, numbers.T, place)
    across = np.arange(width, dtype=np.int32)
    if layout.kind == "rows":
        labels, stamps = _header_times(layout.values), np.tile(across, count)
        values, series = numbers.T.reshape(-1, 1), np.repeat(series, width)
        return Observations(ids, series, labels, stamps, values, lambda n: place(n // width), True)
    values = np.column_stack([numbers[:width].ravel(), np.tile(numbers[width:].T, (width, 1))])
    ids, series = pa.array(layout.values, pa.string()), np.repeat(across, count)
    return Observations(ids, series, labels, np.tile(stamps, width), values, place, True)


def pooled_entries(distinct: list[Any], what: str) -> tuple[Any, list[Array]]:
    """The distinct entries of all the Arrow arrays, and where each array's own are among them."""
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        tables = [pa.table({"entry": each}) for each in distinct]
        entries = pa.concat_tables(tables, promote_options="permissive")["entry"]
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        kinds = " and ".join(sorted({str(each.type) for each in distinct}))
        raise ValueError(
            f"the parts of the input disagree on the type of the {what}: {kinds}"
        ) from None
    pooled = pc.dictionary_encode(entries.combine_chunks())
    positions = np.split(pooled.indices.to_numpy(), np.cumsum([len(each) for each in distinct]))
    return pooled.dictionary, positions


def _pooled(distinct: list[Any], codes: list[Array], what: str) -> tuple[Any, Array]:
    entries, positions = pooled_entries(distinct, what)
    return entries, np.concatenate([*map(np.take, positions, codes)])


def pool(parts: Sequence[Observations]) -> Observations:
    parts = [each for each in parts if len(each.series)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    ids, series = _pooled([each.ids for each in parts], [each.series for each in parts], "ids")
    labels, stamps = _pooled(
        [each.labels for each in parts], [each.stamps for each in parts], "times"
    )
    ends, places = (
        np.cumsum([0, *(len(each.series) for each in parts)]),
        [each.place for each in parts],
    )

    def place(entry: int) -> str:
        part = int(ends.searchsorted(entry, "right")) - 1
        return places[part](entry - int(ends[part]))

    numbers = np.concatenate([each.numbers for each in parts])
    return Observations(ids, series, labels, stamps, numbers, place, parts[0].keeps_order)

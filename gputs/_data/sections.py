"""Passing over what a file holds besides its data: metadata, totals, notes and further tables."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along
from gputs._data import cells, dates
from gputs._data.contents import contents_of, holding, kinds_of_cells
from gputs._data.layout import Layout
from gputs._data.options import Notes

MOST_SKIPPED_ROWS = 30  # Of metadata under the header, or of totals and notes at the foot.
MOST_UNLABELLED_ROWS = 1  # At the foot, with numbers but no keys.
MOST_HEADERS = 10_000
EXAMINED_COLUMNS = 12
TOTALS = re.compile(r"\b(totals?|sum|all|average|mean)\b", re.I)


def _row(table: Any, row: int) -> list[str]:
    return [str(column[row].as_py() or "").strip() for column in table.columns]


def _shape(texts: Sequence[str]) -> str:
    """Return how the last of these keys is written: as a date, or else in how many characters."""
    return "date" if dates.is_date(texts[-1]) else str(len(texts[-1]))


def first_table(table: Any, first_row: int, source: str, notes: Notes) -> Any:
    """Return a table of text up to any second one, without headers that only start a page."""
    import pyarrow as pa
    import pyarrow.compute as pc

    part = table.select(range(min(table.num_columns, EXAMINED_COLUMNS)))
    if not all(
        pc.any(pc.match_substring_regex(each, r"\pL")).as_py() for each in part.columns[-1:]
    ):
        return table  # A header would have put a word there.
    contents = contents_of(part.slice(0, 1000))
    if not (numbers := holding(contents, "number")):
        return table
    names = part.column_names
    filled, words = kinds_of_cells([part[name] for name in numbers])
    has_number = any_along(filled & ~words, axis=0)
    first = int(has_number.argmax())
    keys = part.select(
        range(1 + next(n for n, name in enumerate(names) if contents[name] != "text"))
    )
    is_header = words[-1] & ~has_number
    is_header[: first + 1] = False
    kept = np.ones(table.num_rows, bool)
    end = table.num_rows
    for row in np.flatnonzero(is_header)[:MOST_HEADERS].tolist():
        texts = _row(part, row)
        is_repeated = texts == names
        above = _row(part, row - 1)
        if not is_repeated and (sum(map(bool, above)) > 1 or any(map(dates.is_date, texts))):
            continue
        if not has_number[row:].any():
            break
        following = _row(keys, row + int(has_number[row:].argmax()))
        matches = (
            pc.equal(pc.utf8_trim_whitespace(each[:row]), text)
            for each, text in zip(keys.columns, following, strict=True)
        )
        is_new = not np.all([np.asarray(each) for each in matches], axis=0).any()
        start = int(np.flatnonzero(has_number[:row])[-1]) + 1
        while start < row and sum(map(bool, _row(part, start))) > 1:
            start += 1
        if is_repeated and is_new and _shape(following) == _shape(_row(keys, first)):
            kept[start : row + 1] = False
            notes.add(f"The header of {source} is repeated further down, and skipped there.")
            continue
        end = start
        notes.warn(
            f"The rows of {source} from {first_row + end} on hold another table, and are skipped."
        )
        break
    if not kept.all():
        table = pa.table(
            [pc.if_else(kept, each, "") for each in table.columns], names=table.column_names
        )
    return table.slice(0, end)


def _are_blank(table: Any, names: Sequence[str], rows: Array) -> Array:
    import pyarrow as pa

    part = table.select(list(names)).take(rows)
    text = cells.stacked([column.cast(pa.string()) for column in part.columns])
    return ~any_along(np.asarray(text.is_valid()).reshape(len(names), len(rows)), axis=0)


class _Edges:
    """Tells the rows at either end of a table that are not data. ``keys`` are its ids and times."""

    def __init__(self, table: Any, layout: Layout, keys: Sequence[tuple[Any, Array]]) -> None:
        self.table = table
        self.layout = layout
        self.keys = keys

    def _has_numbers(self, row: int) -> bool:
        part = self.table.select(list(self.layout.numbers)).slice(row, 1)
        filled, words = kinds_of_cells([column.cast("string") for column in part.columns])
        return bool((filled & ~words).any())

    def first_key(self, row: int) -> str:
        entries = (self.table[name][row].as_py() for name in self.layout.keys)
        return next((str(each) for each in entries if each not in (None, "")), "")

    def is_no_data(self, row: int, is_last: bool) -> bool:
        labels, codes = self.keys[-1]
        is_complete = all(
            self.table[name][row].as_py() not in (None, "") for name in self.layout.keys
        )
        if not self.first_key(row).strip():
            return is_last or not self._has_numbers(row)
        if not self.layout.time_columns or not cells.is_text(labels.type):
            return not is_complete and not self._has_numbers(row)
        label = "" if codes[row] < 0 else str(labels[int(codes[row])])
        if not label and TOTALS.search(self.first_key(row)):
            return True
        if dates.is_date(label) or dates.is_whole(label):
            return False
        is_worded = bool(label) and not any(map(str.isdigit, label))
        is_worded &= label.lower() not in cells.MISSING
        return is_worded or bool(TOTALS.search(label)) or not self._has_numbers(row)

    def leading(self, rows: Iterable[int], at_foot: bool) -> list[int]:
        """Return the first of these rows, as far as they are not data, unless they are many."""
        passed: list[int] = []
        for row in itertools.islice(rows, MOST_SKIPPED_ROWS + 1):
            unlabelled = sum(not self.first_key(each).strip() for each in passed)
            if not self.is_no_data(row, at_foot and unlabelled < MOST_UNLABELLED_ROWS):
                return sorted(passed)
            passed.append(row)
        return []


def rows_to_skip(
    table: Any,
    layout: Layout,
    keys: Sequence[tuple[Any, Array]],
    first_row: int,
    source: str,
    ends: tuple[bool, bool],
    notes: Notes,
) -> Array:
    """Return the empty rows and, of a file, those that are not data at such ``ends`` as it has."""
    incomplete = np.flatnonzero(np.any([codes < 0 for _, codes in keys], axis=0))
    skipped: set[int] = set()
    if len(incomplete):
        skipped.update(
            incomplete[_are_blank(table, (*layout.keys, *layout.numbers), incomplete)].tolist()
        )
    edges = _Edges(table, layout, keys)
    for step in itertools.compress((1, -1), ends) if source else ():
        rows = (row for row in range(table.num_rows)[::step] if row not in skipped)
        if passed := edges.leading(rows, at_foot=step < 0):
            first, last = (first_row + passed[n] for n in (0, -1))
            label = repr(edges.first_key(passed[0])[:40])
            notes.warn(
                f"Row {first} of {source} ({label}) is not data, and is skipped."
                if first == last
                else f"What rows {first} to {last} of {source} hold ({label} and so on) is not "
                "data, and is skipped."
            )
            skipped.update(passed)
    return np.array(sorted(skipped), np.int64)

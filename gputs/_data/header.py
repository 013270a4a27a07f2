"""Finding the header among rows of text, and the table under it."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence
from typing import IO, Any

from gputs._data import dates, frames
from gputs._data.layout import Layout, find
from gputs._data.options import Notes

Opener = Callable[[], IO[bytes]]

HEADER_ROWS = 60  # How far down a header is looked for.


def _kind(cell: str) -> str:
    if dates.is_whole(cell):
        return "whole"
    if re.fullmatch(r"[+-]?[\d.,]*\d([eE][+-]?\d+)?", cell) and not dates.is_date(cell):
        return "number"
    return "date" if dates.is_date(cell) else "text"


def _is_data(row: Sequence[str], following: Sequence[str]) -> bool:
    """Whether a would-be header is like the row after it."""
    pairs = [(_kind(a), _kind(b)) for a, b in zip(row[:50], following, strict=False) if a and b]
    telling = any(a in ("date", "number") for a, _ in pairs) or {a for a, _ in pairs} == {"whole"}
    return telling and all(a == b or {a, b} == {"whole", "number"} for a, b in pairs)


@dataclasses.dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    skip: int  # Rows before the data.


def _comment_rows(rows: Sequence[Sequence[str]]) -> int:
    """Return how many of the first rows are empty, or comments."""
    is_comment = (not any(row) or row[0].lstrip().startswith("#") for row in rows)
    return sum(1 for _ in itertools.takewhile(bool, is_comment))


def _uncommented(row: Sequence[str], width: int) -> list[str]:
    names = [row[0].lstrip("# "), *row[1:]]
    return names[1:] if not names[0] and len([*filter(None, names)]) == width else names


def find_header(rows: list[list[str]], skip: int | None, source: str, notes: Notes) -> Header:
    """Return the first row that is as wide as most are. The last of the comments may be it."""
    start = _comment_rows(rows) if skip is None else skip
    start = 0 if skip is None and start == len(rows) else start
    rows = [[cell.strip() for cell in row] for row in rows[: start + HEADER_ROWS]]
    reach = [max((n + 1 for n, cell in enumerate(row) if cell), default=0) for row in rows]
    filled = [n for n in range(start, len(rows)) if reach[n]]
    if not filled:
        raise ValueError("it is empty")
    usual = collections.Counter(reach[n] for n in filled).most_common(1)[0][0]
    at = filled[0]
    if skip is None:
        full = (n for n in filled if reach[n] >= usual and sum(map(bool, rows[n])) >= usual - 1)
        at = next((n for n in full if not rows[n][0].startswith("# ")), at)
    after = [rows[n] for n in filled if n > at]
    is_data = bool(after) and _is_data(rows[at], after[0])
    if skip is None and at == start > 0 and reach[at - 1] > 1:
        if reach[at - 1] == usual and not rows[at - 1][0].startswith("# "):
            at, is_data = at - 1, False
        elif is_data and len([*filter(None, own := _uncommented(rows[at - 1], usual))]) == usual:
            at, is_data = at - 1, False
            rows[at] = own
            reach[at] = usual
    if any(reach[skip or 0 : at]):
        notes.add(f"The header is in row {at + 1} of {source}.")
    width = max(reach[at:])
    if is_data:
        notes.add(f"{source} has no header; its columns are numbered from 1.")
        return Header(tuple(f"column {n + 1}" for n in range(width)), at)
    names = [name or f"column {n + 1}" * bool(n) for n, name in enumerate(rows[at][:width])]
    frames.require_distinct(names)
    return Header(tuple(names), at + 1)


def text_table(rows: list[list[str]], header: Header) -> Any:
    import pyarrow as pa

    width, body = len(header.names), rows[header.skip :]
    for n, row in enumerate(body):
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            if (
                n
                and sum(map(bool, body[n - 1])) <= 1
                and all(_kind(cell) == "text" for cell in row)
            ):
                break  # What follows a break is a note with commas in it, or a wider table.
            raise ValueError(
                f"row {header.skip + 1 + n} has {len(row)} cells, but the header has {width}"
            )
    columns = [*itertools.islice(itertools.zip_longest(*body, fillvalue=""), width)]
    columns += [("",) * len(body)] * (width - len(columns))
    return pa.table([pa.array(each, pa.string()) for each in columns], names=list(header.names))


def renamed(table: Any, layout: Layout) -> Any:
    """Return the layout's columns, under the spelling that the layout has."""
    wanted, present = [*layout.keys, *layout.numbers], table.column_names
    known = set(present)
    found = [name if name in known else find(name, present) for name in wanted]
    return table.select(found).rename_columns(wanted)

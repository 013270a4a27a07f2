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


def find_header(rows: list[list[str]], skip: int | None, source: str, notes: Notes) -> Header:
    rows = [[cell.strip() for cell in row] for row in rows[: (skip or 0) + HEADER_ROWS]]
    reach = [max((n + 1 for n, cell in enumerate(row) if cell), default=0) for row in rows]
    filled = [n for n in range(skip or 0, len(rows)) if reach[n]]
    if not filled:
        raise ValueError("it is empty")
    usual = collections.Counter(reach[n] for n in filled).most_common(1)[0][0]
    at = filled[0]
    if skip is None:
        full = (n for n in filled if reach[n] >= usual and sum(map(bool, rows[n])) >= usual - 1)
        at = next((n for n in full if not rows[n][0].startswith("# ")), at)
    if at > filled[0]:
        notes.add(f"The header is in row {at + 1} of {source}.")
    width, after = max(reach[at:]), [rows[n] for n in filled if n > at]
    if after and _is_data(rows[at], after[0]):
        notes.add(f"{source} has no header; its columns are numbered from 1.")
        return Header(tuple(f"column {n + 1}" for n in range(width)), at)
    names = [name or f"column {n + 1}" * bool(n) for n, name in enumerate(rows[at][:width])]
    return Header(frames.distinct_names(tuple(names), names), at + 1)


def text_table(rows: list[list[str]], header: Header) -> Any:
    import pyarrow as pa

    width, body = len(header.names), rows[header.skip :]
    for number, row in enumerate(body, header.skip + 1):
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise ValueError(f"row {number} has {len(row)} cells, but the header has {width}")
    columns = [*itertools.islice(itertools.zip_longest(*body, fillvalue=""), width)]
    columns += [("",) * len(body)] * (width - len(columns))
    return pa.table([pa.array(each, pa.string()) for each in columns], names=list(header.names))


def renamed(table: Any, layout: Layout) -> Any:
    """The layout's columns, under the spelling that the layout has."""
    wanted, present = [*layout.keys, *layout.numbers], table.column_names
    known = set(present)
    found = [name if name in known else find(name, present) for name in wanted]
    return table.select(found).rename_columns(wanted)

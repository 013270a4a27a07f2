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
    if not row[0] and _kind(following[0]) == "text" and following[0]:
        return False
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


def _are_names(cells: Sequence[str], count: int) -> bool:
    return len(cells) == count and all(cell and _kind(cell) == "text" for cell in cells)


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
        if reach[at] > usual:  # It may be a title with commas in it.
            words = itertools.takewhile(lambda n: _kind(rows[n][reach[n] - 1]) == "text", filled)
            at = next(
                (n for n in words if n > at + 1 and sum(map(bool, rows[n])) == reach[n] == usual),
                at,
            )
    after = [rows[n] for n in filled if n > at]
    is_data = bool(after) and _is_data(rows[at], after[0])
    last = next((n for n in reversed(range(start)) if reach[n]), None)
    if skip is None and at == start and last is not None and reach[last] > 1:
        if reach[last] == usual and not rows[last][0].startswith("# "):
            at, is_data = last, False
        elif is_data and len([*filter(None, own := _uncommented(rows[last], usual))]) == usual:
            at, is_data = last, False
            rows[at] = own
            reach[at] = usual
    if any(reach[skip or 0 : at]):
        notes.add(f"The header is in row {at + 1} of {source}.")
    width = max(reach[at:])
    if is_data:
        notes.add(f"{source} has no header; its columns are numbered from 1.")
        return Header(tuple(f"column {n + 1}" for n in range(width)), at)
    names = [name or f"column {n + 1}" * bool(n) for n, name in enumerate(rows[at][:width])]
    if len(names) > 2 and names[-1] == names[0]:  # A wide page repeats its first column.
        names[-1] += " again"
    if (
        len(set(names)) < len(names)
        and after
        and _are_names(below := after[0][1 : len(names)], len(names) - 1)
    ):
        names[1:] = [f"{name}/{own}" for name, own in zip(names[1:], below, strict=True)]
        at = filled[filled.index(at) + 1] if at in filled else at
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

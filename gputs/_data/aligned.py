"""Text whose columns are set apart by spaces."""

import collections
import csv
import re
from collections.abc import Sequence

_ROW = re.compile(r"\S[ \t]+[-+]?\.?\d[\d.]*(e[-+]?\d+)?([ \t]|$)", re.I)
_WORD = re.compile(r"\S+")


def is_row(line: str) -> bool:
    """Return whether a number follows something else in the line."""
    return bool(_ROW.search(line))


def _placed(line: str, full: str) -> list[str] | None:
    """Return a short line's cells under those of a full one, if they line up at either edge."""
    for edge in re.Match.end, re.Match.start:
        own = {edge(word): word[0] for word in _WORD.finditer(line)}
        edges = [edge(word) for word in _WORD.finditer(full)]
        if own.keys() <= set(edges):
            return [own.get(each, "") for each in edges]
    return None


def rows_of(lines: Sequence[str]) -> list[list[str]]:
    """Return each line's cells. Blank ones keep their places."""
    plain = (line.strip().replace("\t", " ") for line in lines)
    rows = [next(csv.reader([line], delimiter=" ", skipinitialspace=True), []) for line in plain]
    widths = collections.Counter(
        len(row) for row, line in zip(rows, lines, strict=True) if is_row(line)
    )
    if not widths:
        return rows
    usual = max(width for width, count in widths.items() if count >= max(widths.values()) / 10)
    full = ""
    for n, (row, line) in enumerate(zip(rows, lines, strict=True)):
        if len(row) == usual:
            full = line
        elif full and 1 < len(row) < usual:
            rows[n] = _placed(line, full) or row
    return rows

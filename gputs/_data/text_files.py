"""Delimited text and spreadsheets, as people save them: the encoding, delimiter and header."""

import codecs
import collections
import csv
import dataclasses
import datetime
import io
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import IO, Any

from gputs._config import settings
from gputs._data import cells, dates, frames
from gputs._data.layout import Layout, find
from gputs._data.observations import Sheet
from gputs._data.options import Notes, Options, hint

Opener = Callable[[], IO[bytes]]

SAMPLE_BYTES, MOST_SAMPLE_BYTES, SAMPLE_LINES = 2**18, 2**28, 30
HEADER_ROWS = 60  # How far down a header is looked for.
DELIMITERS = "\t;|,"  # Where two fit, the first: commas may be decimal ones.
LEGACY = "cp1252"
# What other code pages, and UTF-8 with a stray byte, look like when read as that one.
_GARBLED = re.compile("\ufffd|[^\0-\x7f]{4}|[\xa1-\xbf\xc2-\xc5][\xa1-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _head(opener: Opener) -> tuple[bytes, bool]:
    """The first lines, and whether they are all."""
    with opener() as file:
        head = file.read(SAMPLE_BYTES)
        while max(head.count(b"\n"), head.count(b"\r")) < SAMPLE_LINES:
            if len(head) >= MOST_SAMPLE_BYTES:
                raise ValueError(f"its first {SAMPLE_LINES} lines pass the limit of 256 MB")
            if not (more := file.read(len(head) or 1)):
                return head, True
            head += more
        return head, not file.read(1)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _rows(text: str, delimiter: str, most: int | None = None) -> list[list[str]]:
    lines = io.StringIO(text, newline="")
    return list(
        itertools.islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), most)
    )


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    lines = text.splitlines()[:200]
    numbers = all(re.fullmatch(r"\s*(-?[\d.]+(,\d+)?)?\s*", line) for line in lines[1:])
    if numbers and not set(DELIMITERS).intersection(lines[0]):
        return ";"  # One column, perhaps with decimal commas.

    def score(delimiter: str) -> float:
        try:
            widths = [len(row) for row in _rows(text, delimiter, 200) if any(row)]
        except csv.Error:
            return -1
        return round(sum(width > 1 for width in widths) / max(len(widths), 1) * 4) / 4

    best = max(DELIMITERS, key=score)
    return best if score(best) > 0 else ","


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


def _header(rows: list[list[str]], skip: int | None, source: str, notes: Notes) -> Header:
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
    padded = rows[at][:width] + [""] * (width - len(rows[at]))
    names = [name or f"column {n + 1}" * bool(n) for n, name in enumerate(padded)]
    return Header(frames.distinct_names(tuple(names), names), at + 1)


def _text_table(rows: list[list[str]], header: Header) -> Any:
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


class Delimited:
    """A CSV or TSV file. ``sample`` has its first rows, as text."""

    def __init__(self, opener: Opener, source: str, options: Options, notes: Notes) -> None:
        self.opener, self.source, self.options, self.notes = opener, source, options, notes
        head, self.is_whole = _head(opener)
        self.encoding = options.encoding or _encoding(head)
        text = self._decode(head, self.is_whole)
        if "\0" in text or not text.strip():
            raise ValueError("it is not a text file" if text.strip() else "it is empty")
        self.delimiter = options.delimiter or _delimiter(text)
        self.rows = _rows(text, self.delimiter)[: None if self.is_whole else -1]
        self.header = _header(self.rows, options.skip, source, notes)
        self.sample = _text_table(self.rows, self.header)
        self._check_widths(self.rows)

    def _check_widths(self, rows: list[list[str]]) -> None:
        """A file with cells past the end of its header has an unquoted delimiter, or no header."""
        named = self.header.skip and rows[self.header.skip - 1]
        if named and not self.header.names[0].startswith("column ") and len(named) < 20:
            for number, row in enumerate(rows[self.header.skip :], self.header.skip + 1):
                if any(cell.strip() for cell in row[len(named) :]) and len(self.header.names) < 20:
                    raise ValueError(
                        f"row {number} has {len(row)} cells, but the header has {len(named)}"
                    )

    def _decode(self, data: bytes, final: bool) -> str:
        try:
            return (
                codecs.getincrementaldecoder(self.encoding)()
                .decode(data, final)
                .removeprefix("\ufeff")
            )
        except LookupError:
            raise ValueError(f"there is no encoding {self.encoding!r}") from None
        except UnicodeError as error:
            line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        text = data.decode(LEGACY, "replace")
        if self.encoding != "utf-8" or self.options.encoding or _GARBLED.search(text):
            raise ValueError(
                f"line {line} is not {self.encoding} text; mend it, or pass {hint('encoding')}"
            )
        self.encoding = LEGACY
        self.notes.warn(
            f"{self.source} is not UTF-8, and is read as Windows-1252; if its names look wrong, "
            f"pass {hint('encoding')}."
        )
        return text

    def _by_arrow(self, layout: Layout, number_type: Any, decimal: str) -> Any:
        import pyarrow as pa
        import pyarrow.csv

        sample = renamed(self.sample.slice(0, 0), layout).column_names
        own = [
            name if name in self.header.names else find(name, self.header.names) for name in sample
        ]
        kinds = dict.fromkeys(own, number_type)
        kinds |= dict.fromkeys(own[: len(layout.keys)], pa.dictionary(pa.int32(), pa.string()))
        width = max(len(self.header.names), *map(len, self.rows[self.header.skip :][:5]))
        spare = [f"\0{n}" for n in range(width - len(self.header.names))]
        with self.opener() as file:
            return pyarrow.csv.read_csv(
                file,
                pyarrow.csv.ReadOptions(
                    column_names=[*self.header.names, *spare],
                    skip_rows=self.header.skip,
                    encoding="utf8" if self.encoding == "utf-8" else self.encoding,
                    use_threads=settings().threads > 1,
                    block_size=max(2**22, 1000 * width),
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=kinds, include_columns=own, decimal_point=decimal
                ),
            )

    def _table(self, layout: Layout) -> Any:
        """Arrow's reader takes a regular file, and Python's what that refuses."""
        import pyarrow as pa

        if self.is_whole:
            return self.sample
        attempts = [(pa.string(), ".")]
        try:
            text = cells.stacked(renamed(self.sample, layout).select(list(layout.numbers)).columns)
            decimal = self.options.decimal or cells.decimal_mark(text, self.delimiter, self.notes)
            attempts.insert(0, (pa.float64(), decimal))
        except ValueError:  # Later rows may settle it.
            pass
        regular = not any("\n" in cell for row in self.rows[: self.header.skip] for cell in row)
        for number_type, decimal in attempts if regular else ():
            try:
                return self._by_arrow(layout, number_type, decimal)
            except (pa.ArrowInvalid, UnicodeError):
                continue
        with self.opener() as file:
            rows = _rows(self._decode(file.read(), True), self.delimiter)
        return _text_table(rows, self.header)

    def sheet(self, layout: Layout) -> Sheet:
        table = renamed(self._table(layout), layout)
        return Sheet(table, self.source, self.header.skip + 1, self.delimiter, self.options.decimal)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime):  # Spreadsheets hold times as fractions of a day.
        return (value + datetime.timedelta(microseconds=500)).isoformat(timespec="milliseconds")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def _texts(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    return [[_cell_text(value) for value in row] for row in rows]


class Workbook:
    """One sheet of an xlsx file. ``sample`` has its first rows, as text."""

    def __init__(self, opener: Opener, source: str, options: Options, notes: Notes) -> None:
        import openpyxl

        with opener() as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {each.title: each for each in book.worksheets}
            for each in sheets.values():
                each.reset_dimensions()  # Many programs state them wrongly.
            filled = [
                name
                for name, each in sheets.items()
                if any(any(row) for row in _texts(itertools.islice(each.values, HEADER_ROWS)))
            ]
            if options.sheet not in sheets and (options.sheet is not None or len(filled) > 1):
                raise ValueError(f"pass {hint('sheet')}, one of {', '.join(map(repr, sheets))}")
            rows = _texts(sheets[options.sheet or (filled or [*sheets])[0]].values)
        header = _header(rows, options.skip, source, notes)
        self._whole = Sheet(
            _text_table(rows, header), source, header.skip + 1, ",", options.decimal
        )
        self.sample = frames.sample_of(self._whole.table)

    def sheet(self, layout: Layout) -> Sheet:
        return dataclasses.replace(self._whole, table=renamed(self._whole.table, layout))

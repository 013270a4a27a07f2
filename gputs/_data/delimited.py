"""Reading delimited text as people save it, in any encoding and with any delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable
from typing import Any

from gputs._config import settings
from gputs._data import aligned, cells, sections
from gputs._data.header import Opener, find_header, renamed, text_table
from gputs._data.layout import Layout, find
from gputs._data.observations import Sheet
from gputs._data.options import Notes, Options, hint

SAMPLE_BYTES, MOST_SAMPLE_BYTES, SAMPLE_LINES = 2**18, 2**28, 30
DELIMITERS = "\t;|,"  # Where two fit, the first: commas may be decimal ones.
LEGACY = "cp1252"
# What other code pages, and UTF-8 with a stray byte, look like when read as that one.
_GARBLED = re.compile("\ufffd|[^\0-\x7f]{4}|[\xa1-\xbf\xc2-\xc5][\xa1-\xbf]")
_COMMENTS = re.compile(r"(?:#[^\r\n]*[\r\n]+|[\r\n]+)+")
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


def _unquoted_comments(text: str) -> str:
    """Return the text without stray quotes in its opening comments, which would swallow rows."""
    if not (comments := _COMMENTS.match(text)):
        return text
    lines = comments[0].splitlines(keepends=True)
    kept = (line.replace('"', "") if line.count('"') % 2 else line for line in lines)
    return "".join(kept) + text[comments.end() :]


def _rows(text: str, delimiter: str, most: int | None = None) -> list[list[str]]:
    lines: Iterable[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        return aligned.rows_of([*itertools.islice(lines, most)])
    return list(
        itertools.islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), most)
    )


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    comments = _COMMENTS.match(text)
    text = (text[comments.end() :] if comments else text) or text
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
    if score(best) >= 0.5:
        return best
    is_aligned = sum(map(aligned.is_row, lines)) > len(lines) / 2
    return " " if is_aligned else best if score(best) > 0 else ","


class Delimited:
    """A CSV or TSV file. ``sample`` has its first rows, as text.

    A piece of a file, under that file's header, says which of the file's ends it has.
    """

    def __init__(
        self,
        opener: Opener,
        source: str,
        options: Options,
        notes: Notes,
        has_head: bool = True,
        has_foot: bool = True,
    ) -> None:
        self.opener = opener
        self.source = source
        self.options = options
        self.notes = notes
        self.ends = (has_head, has_foot)
        head, self.is_whole = _head(opener)
        self.encoding = options.encoding or _encoding(head)
        text = _unquoted_comments(self._decode(head, self.is_whole))
        if "\0" in text or not text.strip():
            raise ValueError("it is not a text file" if text.strip() else "it is empty")
        self.delimiter = options.delimiter or _delimiter(text)
        self.rows = _rows(text, self.delimiter)[: None if self.is_whole else -1]
        self.header = find_header(self.rows, options.skip, source, notes)
        self.sample = self._first_table(text_table(self.rows, self.header))

    def _first_table(self, table: Any) -> Any:
        first = sections.first_table(table, self.header.skip + 1, self.source, self.notes)
        if first.num_rows < table.num_rows and not self.ends[1]:
            raise ValueError(
                f"another table starts in row {self.header.skip + 1 + first.num_rows} of "
                f"{self.source}; a file so large that a cluster reads it in pieces must hold one"
            )
        return first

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

        known = set(self.header.names)
        own = [
            name if name in known else find(name, self.header.names)
            for name in (*layout.keys, *layout.numbers)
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
            columns = renamed(self.sample, layout).select(list(layout.numbers)).columns
            text = cells.stacked(columns, self.options.missing or ())
            decimal = cells.decimal_mark(text, self.delimiter, self.options, self.notes)
            attempts.insert(0, (pa.float64(), decimal))
        except ValueError:  # Later rows may settle it.
            pass
        regular = not any("\n" in cell for row in self.rows[: self.header.skip] for cell in row)
        for number_type, decimal in attempts if regular and self.delimiter != " " else ():
            try:
                table = self._by_arrow(layout, number_type, decimal)
            except (pa.ArrowInvalid, UnicodeError):
                continue
            if number_type == pa.float64():
                return table
            return self._first_table(
                table.cast(pa.schema([(name, pa.string()) for name in table.column_names]))
            )
        with self.opener() as file:
            rows = _rows(_unquoted_comments(self._decode(file.read(), True)), self.delimiter)
        return self._first_table(text_table(rows, self.header))

    def sheet(self, layout: Layout) -> Sheet:
        table = renamed(self._table(layout), layout)
        return Sheet(table, self.source, self.header.skip + 1, self.delimiter, *self.ends)

"""Reading xlsx files."""

import dataclasses
import datetime
import itertools
from collections.abc import Iterable, Sequence

from gputs._data import frames
from gputs._data.header import HEADER_ROWS, Opener, find_header, renamed, text_table
from gputs._data.layout import Layout
from gputs._data.observations import Sheet
from gputs._data.options import Notes, Options, hint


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
        header = find_header(rows, options.skip, source, notes)
        self._whole = Sheet(text_table(rows, header), source, header.skip + 1, ",", options.decimal)
        self.sample = frames.sample_of(self._whole.table)

    def sheet(self, layout: Layout) -> Sheet:
        return dataclasses.replace(self._whole, table=renamed(self._whole.table, layout))

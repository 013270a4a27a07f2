"""Reading xlsx and xls files."""

import datetime
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO

from gputs._data import sections
from gputs._data.header import HEADER_ROWS, find_header, text_table
from gputs._data.observations import Sheet
from gputs._data.options import Notes, Options, hint

LEAST_ROWS = 3
_NUMBER = re.compile(r" *[-+]?[.,]?\d[-+\d.,e ]*%?")
# For each sheet, a function that gives its rows.
Sheets = Mapping[str, Callable[[], Iterable[Sequence[object]]]]


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime):  # Spreadsheets hold times as fractions of a day.
        return (value + datetime.timedelta(microseconds=500)).isoformat(timespec="milliseconds")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def _texts(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    return [[_cell_text(value) for value in row] for row in rows]


def xlsx_sheets(file: IO[bytes]) -> Sheets:
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    for each in book.worksheets:
        each.reset_dimensions()  # Many programs state them wrongly.
    return {
        each.title: functools.partial(each.iter_rows, values_only=True) for each in book.worksheets
    }


def xls_sheets(file: IO[bytes]) -> Sheets:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO())
    except Exception as error:  # It has no one kind of error for a damaged file.
        raise ValueError(f"it is encrypted, damaged or no workbook ({error})") from None

    def value_of(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows_of(name: str) -> Iterator[list[object]]:
        return ([*map(value_of, row)] for row in book.sheet_by_name(name).get_rows())

    return {name: functools.partial(rows_of, name) for name in book.sheet_names()}


def _has_data(rows: Sequence[Sequence[str]]) -> bool:
    """Return whether several of these rows have numbers, as a page of notes does not."""
    return sum(any(map(_NUMBER.fullmatch, row)) for row in rows) >= LEAST_ROWS


def chosen_sheet(sheets: Sheets, source: str, options: Options, notes: Notes) -> Sheet:
    """Return the sheet that is named, or else the only one that has data, as text."""
    heads = {name: _texts(itertools.islice(rows(), HEADER_ROWS)) for name, rows in sheets.items()}
    filled = [name for name, rows in heads.items() if any(map(any, rows))]
    likely = [name for name in filled if _has_data(heads[name])] or filled or [*sheets][:1]
    if options.sheet not in sheets and (options.sheet is not None or len(likely) != 1):
        raise ValueError(f"pass {hint('sheet')}, one of {', '.join(map(repr, sheets))}")
    if options.sheet is None and len(filled) > 1:
        notes.add(f"Of the sheets of {source}, {likely[0]!r} is read.")
    rows = _texts(sheets[options.sheet or likely[0]]())
    header = find_header(rows, options.skip, source, notes)
    table = sections.first_table(text_table(rows, header), header.skip + 1, source, notes)
    return Sheet(table, source, header.skip + 1)

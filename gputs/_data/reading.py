"""``gputs.read``."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._data import grid, observations, sources
from gputs._data.layout import Layout
from gputs._data.options import Absent, DecimalMark, LayoutName, Notes, Options
from gputs._data.panel import Panel, as_panel, as_record
from gputs._data.record import PanelRecord


def _array_panel(file: sources.File, options: Options) -> Panel:
    with sources.naming(file):
        if "://" in file.path:
            with file.open() as opened:
                values = np.load(opened)
        else:
            values = np.load(file.path, mmap_mode="r")
        values = values[None] if options.systems and values.ndim == 2 else values
        by_row = values.T if options.layout == "wide" and values.ndim == 2 else values
        record = as_record(by_row, keep=True)
    note = f"An array of shape {values.shape}, with a series a row."
    return as_panel(dataclasses.replace(record, notes=() if options.layout else (note,)))


def layout_of(file: sources.File, opened: Any, first: Layout, options: Options) -> Layout:
    """Wide tables, and those with a series a row, may each have columns of their own."""
    if first.kind == "long" or options.value:
        return first
    with sources.naming(file):
        settled = dataclasses.replace(options, layout=first.kind, id=first.id, time=first.time)
        return sources.layout.detect(opened.sample, settled) if opened.sample.num_rows else first


def read_with(source: Any, options: Options) -> Panel:
    files, notes, parts = sources.list_files(source), Notes(), []
    with sources.naming(files[0]):
        is_array = files[0].magic().startswith(b"\x93NUMPY")
    if is_array and len(files) == 1:
        return _array_panel(files[0], options)
    layout, (first, already) = sources.detect(files, options, notes)
    notes.insert(0, str(layout))
    for file in files:
        with sources.naming(file):
            opened = already if file == first else sources.open_table(file, options, notes)
        own = layout if file == first else layout_of(file, opened, layout, options)
        parts.append(sources.load(file, opened, own, notes))
    found = grid.to_grid(observations.pool(parts), layout.time or "time", options, notes)
    return as_panel(PanelRecord.from_grid(found, layout, notes))


def read(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    id: str | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    exog: str | Sequence[str] = (),
    *,
    layout: LayoutName | None = None,
    freq: str | int | None = None,
    absent: Absent = "missing",
    dayfirst: bool | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    sheet: str | None = None,
) -> Panel:
    """Read CSV or TSV (also compressed), Parquet, xlsx or npy: a file, a folder or a glob.

    What is not given is detected where that is unambiguous, and is an error that names the option
    where it is not. ``panel.notes`` says what was assumed.

    Args:
        id: The column or columns that name the series. Several are joined by "/".
        time: The column of dates or whole numbers.
        value: The column of values; several make each series a system (N, T, k).
        exog: The columns of regressors. Rows past a series' last value give their future values.
        layout: "long", "wide" (a series a column) or "rows" (a series a row).
        freq: "B", "D", "W", "M", "Q", "Y", "h", "min" or "s", with an optional multiple as in
            "15min"; for numbered times, the step.
        absent: What a time with no row is: "missing", "zero", or "skip" to close the gap.
        dayfirst: Whether 01/02/2024 is in February.
        decimal: "." or ",".
        delimiter: One character, or "tab".
        encoding: Such as "cp1251". UTF-8, 16 and 32 are recognised; the fallback is "cp1252".
        skip: The rows before the header.
        sheet: The name of a workbook's sheet.
    """
    options = {name: each for name, each in locals().items() if name != "path"}
    return read_with(path, Options.of(**options))

"""``gputs.read``."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._data import detection, marks, pooling, sources, tables
from gputs._data.layout import Layout
from gputs._data.listing import File, list_files
from gputs._data.observations import Observations
from gputs._data.options import Absent, Aggregate, Clock, DecimalMark, LayoutName, Notes, Options
from gputs._data.panel import Panel, as_panel, as_record
from gputs._files import StorageOptions
from gputs._status import one_warning


def _array_panel(file: File, options: Options) -> Panel:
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


def layout_of(file: File, opened: Any, first: Layout, options: Options) -> Layout:
    """Wide tables, and those with a series a row, may each have columns of their own."""
    if first.kind == "long" or options.value:
        return first
    with sources.naming(file):
        keys: dict[str, Any] = {"id": first.id, "time": first.time, "time_parts": first.time_parts}
        settled = dataclasses.replace(options, layout=first.kind, **keys)
        if not opened.sample.num_rows:
            return first
        return detection.detect(opened.sample, settled, Notes(quiet=True))


def _observations(file: File, layout: Layout, options: Options, notes: Notes) -> Observations:
    file = file.remembering()
    with sources.naming(file):
        opened = sources.open_table(file, options, notes)
    return sources.load(file, opened, layout_of(file, opened, layout, options), options, notes)


def _of_several(
    files: Sequence[File], layout: Layout, options: Options, notes: Notes
) -> Observations:
    attempts = [
        marks.attempt(functools.partial(_observations, file, layout, options), file.path)
        for file in files
    ]
    again = marks.corrections([evidence for _, _, evidence in attempts], options)
    parts = []
    for position, (seen, said, _) in enumerate(attempts):
        if seen is None or position in again:
            seen = _observations(files[position], layout, again[position], notes)
        else:
            notes.include(said, said.warned)
        parts.append(seen)
    return pooling.pool(parts)


def column_names(file: File, options: Options) -> list[str]:
    """Return those of a file and its partition, or none if it is an array."""
    with sources.naming(file):
        if file.magic().startswith(b"\x93NUMPY"):
            return []
        sample = sources.open_table(file.remembering(), options, Notes(quiet=True)).sample
    return [*sample.column_names, *dict(file.partition)]


def observations_of(
    files: list[File], options: Options, notes: Notes
) -> tuple[Observations, Layout]:
    """Return all that some tables hold, with their layout."""
    layout, (first, opened) = sources.detect(files, options, notes)
    if len(files) == 1:
        seen = sources.load(first, opened, layout, options, notes)
    else:
        del opened
        files[files.index(first)] = first
        seen = _of_several(files, layout, options, notes)
    for file in files:
        if "://" in file.path:  # It came in several requests.
            file.require_unchanged()
    return seen, layout


@one_warning()
def read_files(files: list[File], options: Options) -> Panel:
    files[0] = files[0].remembering()
    with sources.naming(files[0]):
        is_array = files[0].magic().startswith(b"\x93NUMPY")
    if is_array and len(files) == 1:
        return _array_panel(files[0], options)
    notes = Notes()
    seen, layout = observations_of(files, options, notes)
    return as_panel(tables.record_of(seen, layout, options, notes))


def read(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    id: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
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
    missing: str | float | Sequence[str | float] | None = None,
    aggregate: Aggregate | None = None,
    clock: Clock = "elapsed",
    storage_options: StorageOptions = None,
) -> Panel:
    """Read a file, a folder or a glob.

    It takes CSV and TSV, JSON and JSON Lines, Parquet, Feather, xlsx, xls, Stata, tsf and npy.

    What is not given is detected where that is unambiguous, and is an error that names the option
    where it is not. ``panel.notes`` says what was assumed.

    Args:
        id: The column or columns that name the series. Several are joined by "/".
        time: The column of dates or whole numbers, or several such as ``["year", "month"]``.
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
        missing: Further spellings of a missing value. Giving any list, even an empty one, stops
            markers such as -99.99 from being guessed.
        aggregate: How rows that share a step are combined: "sum", "mean" or "last". With ``freq``,
            the step may be a coarser one. Regressors are averaged where values are summed.
        clock: "wall" for hours that follow the local clock across its changes, or "elapsed".
        storage_options: For a URL such as ``s3://shop/sales``, those of its fsspec file system.
    """
    options = dict(locals())
    del options["path"], options["storage_options"]
    chosen = Options.of(**options)
    return read_files(list_files(path, storage_options), chosen)

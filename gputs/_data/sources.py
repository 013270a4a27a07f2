"""Opening a file of data by what it holds, and reading its observations."""

import contextlib
import csv
import dataclasses
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, Any

from gputs._config import settings
from gputs._data import dates, detection, formats, frames, layout, time_parts, workbook
from gputs._data.cells import AmbiguousMarkError
from gputs._data.delimited import Delimited
from gputs._data.header import renamed
from gputs._data.layout import Layout
from gputs._data.listing import File
from gputs._data.observations import Observations, Sheet, observe
from gputs._data.options import Notes, Options
from gputs._files.location import AccessError

SAMPLE_BUFFER_BYTES = 2**16


def _footer(file: File) -> Any:
    """Return a Parquet file's metadata. Arrow would fetch 64 kB, which may be all the file."""
    import pyarrow.parquet

    with file.open() as opened:
        size = opened.seek(0, io.SEEK_END)
        opened.seek(max(size - 8, 0))
        length = int.from_bytes(opened.read(4), "little") + 8
        if length >= size:  # The file is damaged, and Arrow says how from its last bytes.
            length = min(size, 8)
        opened.seek(size - length)
        return pyarrow.parquet.read_metadata(io.BytesIO(b"PAR1" + opened.read(length)))


class Parquet:
    """``sample`` has its first rows."""

    def __init__(self, file: File) -> None:
        import pyarrow.parquet

        self.file = file
        self.metadata = metadata = _footer(file)
        with file.open() as opened:
            self.schema = pyarrow.parquet.ParquetFile(opened, metadata=metadata).schema_arrow
        self.group_rows = [metadata.row_group(n).num_rows for n in range(metadata.num_row_groups)]
        self.is_whole = sum(self.group_rows) <= frames.sample_rows(len(self.schema))

    def _named(self, table: Any) -> Any:
        names = ["" if name == "__index_level_0__" else name for name in table.column_names]
        return table.rename_columns(names)

    @property
    def sample(self) -> Any:
        import pyarrow as pa
        import pyarrow.parquet

        with self.file.open() as opened:
            reader = pyarrow.parquet.ParquetFile(
                opened, metadata=self.metadata, pre_buffer=False, buffer_size=SAMPLE_BUFFER_BYTES
            )
            batches = reader.iter_batches(frames.SAMPLE_ROWS)
            first = [batch for batch, _ in zip(batches, range(1), strict=False)]
        return frames.sample_of(self._named(pa.Table.from_batches(first, self.schema)))

    def sheet(self, found: Layout, groups: Sequence[int] | None = None) -> Sheet:
        import pyarrow.parquet

        groups = range(len(self.group_rows)) if groups is None else groups
        own = {layout.plain_name(name) for name in (*found.keys, *found.numbers)}
        own |= {"_index_level_0_"} if "" in own else set()
        names = [name for name in self.schema.names if layout.plain_name(name) in own]
        is_remote = "://" in self.file.path  # Neighbouring columns then come in one request.
        with self.file.open() as opened:
            keys = [name for name in found.keys if name in names]
            reader = pyarrow.parquet.ParquetFile(
                opened, metadata=self.metadata, read_dictionary=keys, pre_buffer=is_remote
            )
            table = renamed(
                self._named(
                    reader.read_row_groups(groups, names, use_threads=settings().threads > 1)
                ),
                found,
            )
        first = 1 + sum(self.group_rows[: groups[0] if groups else 0])
        is_last = not groups or groups[-1] + 1 == len(self.group_rows)
        return Sheet(table, self.file.path, first, has_head=first == 1, has_foot=is_last)


class Loaded:
    """A table that has been read whole. ``sample`` has its first rows."""

    def __init__(self, whole: Sheet) -> None:
        self._whole = whole
        self.sample = frames.sample_of(whole.table)
        self.is_whole = self.sample.num_rows == whole.table.num_rows

    def sheet(self, found: Layout) -> Sheet:
        return dataclasses.replace(self._whole, table=renamed(self._whole.table, found))


def _kind_of(error: Exception) -> type[ValueError]:
    if isinstance(error, AccessError | AmbiguousMarkError):
        return type(error)
    return AccessError if getattr(error, "errno", None) else ValueError


@contextlib.contextmanager
def naming(file: File) -> Iterator[None]:
    """Whatever goes wrong in reading becomes a ValueError that names the file."""
    import pyarrow as pa

    broken = (OSError, EOFError, KeyError, SyntaxError, csv.Error, pa.ArrowException)
    try:
        yield
    except MemoryError:
        raise
    except (*broken, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        first = (str(error).splitlines() or [type(error).__name__])[0][:400]
        detail = "".join(each for each in first if each.isprintable())
        raise _kind_of(error)(
            detail if file.path in detail else f"cannot read {file.path}: {detail}"
        ) from None


def _sheets(file: IO[bytes], magic: bytes) -> workbook.Sheets | None:
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        return workbook.xls_sheets(file)
    if magic.startswith(b"PK\3\4") and "[Content_Types].xml" in zipfile.ZipFile(file).namelist():
        return workbook.xlsx_sheets(file)
    return None


def open_table(file: File, options: Options, notes: Notes) -> Parquet | Delimited | Loaded:
    """Open a file by what it holds, whatever its name."""
    magic = file.magic()
    if magic.startswith(b"PAR1"):
        return Parquet(file)
    with file.open() as opened:
        if (sheets := _sheets(opened, magic)) is not None:
            return Loaded(workbook.chosen_sheet(sheets, file.path, options, notes))
    with file.decompressed() as opened:
        reader = formats.reader_for(opened.read(formats.HEAD_BYTES))
    if reader is None:
        return Delimited(file.decompressed, file.path, options, notes)  # type: ignore[arg-type]
    with file.decompressed() as opened:
        return Loaded(Sheet(reader(opened), file.path))


def _says_when(name: str, value: str) -> bool:
    """Return whether a folder named ``name=value`` is a date, or a part of one."""
    plain = layout.plain_name(name)
    is_named = plain in (*layout.CALENDAR_NAMES, "dt") or plain in time_parts.ROLES
    is_compact = re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", value)
    is_timely = re.search(r"date|day|month|time|dt|ym|period|partition", plain)
    return is_named or dates.is_date(value) or bool(is_compact and is_timely)


def _with_partition(table: Any, file: File) -> Any:
    import numpy as np
    import pyarrow as pa

    for name, value in file.partition:
        if name not in table.column_names:
            column = pa.DictionaryArray.from_arrays(np.zeros(table.num_rows, np.int32), [value])
            table = table.append_column(name, column)
    return table


def detect(files: Sequence[File], options: Options, notes: Notes) -> tuple[Layout, Any]:
    """The layout of the first file that has rows, and that file opened."""
    for file in map(File.remembering, files):
        with naming(file):
            opened = open_table(file, options, notes)
            if (sample := opened.sample).num_rows:
                break
    else:
        raise ValueError(f"{files[0].path} has no rows of data")
    is_whole = len(files) == 1 and opened.is_whole
    folders = [each for each in file.partition if each[0] not in sample.column_names]
    if not folders:
        return detection.detect(sample, options, notes, is_whole), (file, opened)
    naming_series = tuple(each for each in folders if not _says_when(*each))
    with contextlib.suppress(ValueError):
        found = detection.detect(sample, options, notes)
        if found.kind == "long" and found.id and found.time_columns:
            if not options.id and layout.plain_name(found.id[0]) != layout.ID_NAMES[0]:
                found = dataclasses.replace(found, id=(*dict(naming_series), *found.id))
            return found, (file, opened)
    with contextlib.suppress(ValueError):
        found = detection.detect(
            _with_partition(sample, dataclasses.replace(file, partition=naming_series)),
            options,
            notes,
        )
        if found.time_columns or found.kind == "rows":
            return found, (file, opened)
    return detection.detect(_with_partition(sample, file), options, notes), (file, opened)


def load(
    file: File, opened: Any, found: Layout, options: Options, notes: Notes, **part: Any
) -> Observations:
    """Return the observations of a file that :func:`open_table` has opened."""
    with naming(file):
        inner = found
        if file.partition:
            is_parquet = isinstance(opened, Parquet)
            present = opened.schema.names if is_parquet else opened.sample.column_names
            outer = dict(file.partition).keys() - present
            keys = tuple(name for name in found.keys if name not in outer)
            inner = dataclasses.replace(found, id=keys, time=None, time_parts=())
        sheet = opened.sheet(inner, **part)
        sheet = dataclasses.replace(sheet, table=_with_partition(sheet.table, file))
        return observe(sheet, found, options, notes)

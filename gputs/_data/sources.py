"""Finding the files that a path names, and opening each by what it holds."""

import bz2
import contextlib
import csv
import dataclasses
import glob
import gzip
import lzma
import os
import re
import urllib.parse
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, Any

from gputs._config import settings
from gputs._data import dates, detection, formats, frames, layout, time_parts, workbook
from gputs._data.delimited import Delimited
from gputs._data.header import renamed
from gputs._data.layout import Layout
from gputs._data.observations import Observations, Sheet, observe
from gputs._data.options import Notes, Options

SUFFIXES = re.compile(r"\.(parquet|parq|pq|xlsx|(csv|tsv|txt)(\.(gz|bz2|xz|zst|zip))?)$", re.I)
# Files of these kinds often lie beside tables, so they count only in a folder that has no others.
RARER_SUFFIXES = re.compile(
    r"\.(xls|feather|arrow|(json|jsonl|ndjson|dta|tsf)(\.(gz|bz2|xz|zst|zip))?)$", re.I
)


def filesystem(path: str) -> tuple[Any, str]:
    """An fsspec file system and the path on it."""
    try:
        import fsspec
    except ModuleNotFoundError:
        raise ValueError(f"{path} needs fsspec; install gputs with the extra 'cluster'") from None
    return fsspec.core.url_to_fs(path)


@dataclasses.dataclass(frozen=True)
class File:
    path: str
    partition: tuple[tuple[str, str], ...] = ()  # From folders named column=value.

    def open(self) -> IO[bytes]:
        if "://" not in self.path:
            return open(self.path, "rb")
        system, path = filesystem(self.path)
        return system.open(path, "rb")

    def magic(self) -> bytes:
        with self.open() as file:
            return file.read(8)

    @contextlib.contextmanager
    def decompressed(self) -> Iterator[Any]:
        import pyarrow as pa

        magic = self.magic()
        with self.open() as file:
            if magic.startswith(b"PK\3\4"):
                archive = zipfile.ZipFile(file)
                names = [name for name in archive.namelist() if _is_data(name.split("/"))]
                if len(names) != 1:
                    raise ValueError(f"it holds {len(names)} tables; unpack it first")
                yield archive.open(names[0])
            elif magic.startswith(b"\x28\xb5\x2f\xfd"):
                yield pa.CompressedInputStream(file, "zstd")
            else:
                formats = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
                module: Any = next((by for at, by in formats.items() if magic.startswith(at)), None)
                yield module.open(file) if module else file


def _is_data(parts: Sequence[str]) -> bool:
    return not any(part.startswith((".", "_", "~$")) for part in parts) and bool(parts[-1])


def _listing(path: str) -> list[str]:
    if "://" in path:
        system, inner = filesystem(path)
        found = system.glob(inner) if glob.has_magic(inner) else system.find(inner)
        return [system.unstrip_protocol(each) for each in found]
    if os.path.isdir(path):
        return [os.path.join(at, name) for at, _, names in os.walk(path) for name in names]
    if os.path.exists(path):
        return [path]
    return [each for each in glob.glob(path, recursive=True) if os.path.isfile(each)]


def list_files(source: Any) -> list[File]:
    """From a file, a folder or a glob, or a list of those."""
    if isinstance(source, list | tuple) and source:
        return [file for each in source for file in list_files(each)]
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"path must be a file, a folder or a glob, not {type(source).__name__}")
    path = os.path.expanduser(os.fsdecode(source))
    found = sorted(_listing(path))
    if len(found) == 1 and found[0].split("://")[-1].lstrip("/") == path.split("://")[-1].lstrip(
        "/"
    ):
        return [File(found[0])]
    root = re.split(r"[*?[]", path.split("://")[-1])[0]
    root = root if root == path.split("://")[-1] else os.path.dirname(root)
    suffixes = SUFFIXES if any(map(SUFFIXES.search, found)) else RARER_SUFFIXES
    files = []
    for each in found:
        parts = each.split(root, 1)[-1].strip("/").split("/") if root else each.split("/")
        if _is_data(parts) and (
            suffixes.search(each) or glob.has_magic(path) or "." not in parts[-1]
        ):
            pairs = [
                urllib.parse.unquote(part).partition("=") for part in parts[:-1] if "=" in part
            ]
            files.append(File(each, tuple((name, value) for name, _, value in pairs)))
    if not files:
        exists = found or os.path.isdir(path)
        raise ValueError(f"{path} holds no data files" if exists else f"{path} does not exist")
    return files


class Parquet:
    """``sample`` has its first rows."""

    def __init__(self, file: File) -> None:
        import pyarrow.parquet

        self.file = file
        with file.open() as opened:
            reader = pyarrow.parquet.ParquetFile(opened)
            self.schema, metadata = reader.schema_arrow, reader.metadata
            self.group_rows = [metadata.row_group(n).num_rows for n in range(reader.num_row_groups)]
        self.is_whole = sum(self.group_rows) <= frames.sample_rows(len(self.schema))

    def _named(self, table: Any) -> Any:
        names = ["" if name == "__index_level_0__" else name for name in table.column_names]
        return table.rename_columns(names)

    @property
    def sample(self) -> Any:
        import pyarrow as pa
        import pyarrow.parquet

        with self.file.open() as opened:
            batches = pyarrow.parquet.ParquetFile(opened, pre_buffer=False).iter_batches(
                frames.SAMPLE_ROWS
            )
            first = [batch for batch, _ in zip(batches, range(1), strict=False)]
        return frames.sample_of(self._named(pa.Table.from_batches(first, self.schema)))

    def sheet(self, found: Layout, groups: Sequence[int] | None = None) -> Sheet:
        import pyarrow.parquet

        groups = range(len(self.group_rows)) if groups is None else groups
        own = {layout.plain_name(name) for name in (*found.keys, *found.numbers)}
        own |= {"_index_level_0_"} if "" in own else set()
        names = [name for name in self.schema.names if layout.plain_name(name) in own]
        with self.file.open() as opened:
            keys = [name for name in found.keys if name in names]
            reader = pyarrow.parquet.ParquetFile(opened, read_dictionary=keys)
            table = renamed(
                self._named(
                    reader.read_row_groups(groups, names, use_threads=settings().threads > 1)
                ),
                found,
            )
        first = 1 + sum(self.group_rows[: groups[0] if groups else 0])
        return Sheet(table, self.file.path, first)


class Loaded:
    """A table that has been read whole. ``sample`` has its first rows."""

    def __init__(self, whole: Sheet) -> None:
        self._whole = whole
        self.sample = frames.sample_of(whole.table)
        self.is_whole = self.sample.num_rows == whole.table.num_rows

    def sheet(self, found: Layout) -> Sheet:
        return dataclasses.replace(self._whole, table=renamed(self._whole.table, found))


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
        raise ValueError(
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
    for file in files:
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
            _with_partition(sample, File(file.path, naming_series)), options, notes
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

"""Finding the files that a path names, and opening their bytes."""

import bz2
import contextlib
import dataclasses
import glob
import gzip
import lzma
import os
import posixpath
import re
import urllib.parse
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

from gputs._data.output import FIT_FILE, RESULTS
from gputs._files import StorageOptions, locate
from gputs._files.fetching import Fetched
from gputs._files.location import Entry, Location

SUFFIXES = re.compile(r"\.(parquet|parq|pq|xlsx|(csv|tsv|txt)(\.(gz|bz2|xz|zst|zip))?)$", re.I)
# Files of these kinds often lie beside tables, so they count only in a folder that has no others.
RARER_SUFFIXES = re.compile(
    r"\.(xls|feather|arrow|(json|jsonl|ndjson|dta|tsf)(\.(gz|bz2|xz|zst|zip))?)$", re.I
)


@dataclasses.dataclass(frozen=True)
class File:
    """A file of data.

    Attributes:
        entry: What it was when it was listed.
        partition: The names and values of the folders above it that are named column=value.
        fetched: Those of its bytes that have come from a store already.
    """

    location: Location
    entry: Entry
    partition: tuple[tuple[str, str], ...] = ()
    fetched: Fetched | None = dataclasses.field(default=None, compare=False, repr=False)

    @property
    def path(self) -> str:
        return self.location.url

    def remembering(self) -> "File":
        """Return the file as one that fetches no byte twice, however often it is opened."""
        return dataclasses.replace(self, fetched=(self.fetched or Fetched()).copy())

    def require_unchanged(self) -> None:
        now = self.location.entry()
        if now is None or (now.size, now.version) != (self.entry.size, self.entry.version):
            raise ValueError(f"{self.path} changed while it was being read; run the job again")

    def open(self) -> IO[bytes]:
        return self.location.open(self.entry.size, self.fetched)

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


def _partition(folders: Sequence[str]) -> tuple[tuple[str, str], ...]:
    pairs = (urllib.parse.unquote(each).partition("=") for each in folders if "=" in each)
    return tuple((name, value) for name, _, value in pairs)


def _without_results(found: dict[str, Entry]) -> dict[str, Entry]:
    """Return the files, but for the results in any folder below that has a saved fit."""
    folders = {name.partition(f"/{FIT_FILE}")[0] for name in found if f"/{FIT_FILE}" in name}
    results = {f"{folder}/{name}" for folder in folders for name in RESULTS["fit"]}
    return {
        name: entry
        for name, entry in found.items()
        if name not in results and posixpath.dirname(name) not in results
    }


def _files_at(place: Location) -> list[File]:
    entry = place.entry()
    if entry is not None and not entry.is_folder:
        return [File(place, entry)]
    is_glob = entry is None and glob.has_magic(place.url)
    root = place
    if is_glob:
        fixed = posixpath.dirname(re.split(r"[*?[]", place.url)[0])
        root = dataclasses.replace(place, url=fixed)
        found = {
            name.removeprefix(fixed).lstrip("/"): each for name, each in place.matching().items()
        }
    else:
        found = place.files()
    found = _without_results(found)
    suffixes = SUFFIXES if any(map(SUFFIXES.search, found)) else RARER_SUFFIXES
    files = []
    for name in sorted(found):
        parts = name.split("/")
        if _is_data(parts) and (suffixes.search(name) or is_glob or "." not in parts[-1]):
            files.append(File(root / name, found[name], _partition(parts[:-1])))
    if not files:
        exists = found or entry is not None
        raise ValueError(f"{place} holds no data files" if exists else f"{place} does not exist")
    return files


def list_files(source: Any, storage_options: StorageOptions = None) -> list[File]:
    """Return the files of data that a file, a folder or a glob names, or a list of those."""
    if isinstance(source, list | tuple) and source:
        return [file for each in source for file in list_files(each, storage_options)]
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"path must be a file, a folder or a glob, not {type(source).__name__}")
    return _files_at(locate(source, storage_options))

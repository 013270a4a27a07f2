"""Paths on this machine, which need no fsspec."""

import contextlib
import dataclasses
import glob
import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Self

from gputs._files.fetching import Fetched
from gputs._files.location import Entry, Item, Location, Result


def _entry(path: str) -> Entry | None:
    try:
        found = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return Entry(stat.S_ISDIR(found.st_mode), found.st_size, found.st_mtime_ns, found.st_mtime)


@dataclasses.dataclass(frozen=True)
class Local(Location):
    def absolute(self) -> Self:
        # What follows a link and ".." is not where the name alone would put it.
        resolve = os.path.realpath if ".." in Path(self.url).parts else os.path.abspath
        return dataclasses.replace(self, url=resolve(self.url))

    def entry(self) -> Entry | None:
        return _entry(self.url)

    def names(self) -> set[str]:
        try:
            return set(os.listdir(self.url))
        except (FileNotFoundError, NotADirectoryError):
            return set()

    def files(self) -> dict[str, Entry]:
        paths = []
        visited = set()
        for at, folders, names in os.walk(self.url, followlinks=True):
            if (real := os.path.realpath(at)) in visited:
                folders.clear()
                continue
            visited.add(real)
            folders.sort()
            paths += [os.path.join(at, name) for name in names]
        # A broken link stays in the list, so that reading it fails aloud.
        return {os.path.relpath(path, self.url): _entry(path) or Entry(False) for path in paths}

    def matching(self) -> dict[str, Entry]:
        found = {path: _entry(path) for path in glob.glob(self.url, recursive=True)}
        return {path: entry for path, entry in found.items() if entry and not entry.is_folder}

    def open(self, size: int | None = None, fetched: Fetched | None = None) -> IO[bytes]:
        return open(self.url, "rb")

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        with self.open() as file:
            wanted = range(os.fstat(file.fileno()).st_size)[start:end]
            file.seek(wanted.start)
            return file.read(len(wanted))

    @contextlib.contextmanager
    def writing(self, durable: bool = True) -> Iterator[IO[bytes]]:
        target = Path(self.url)
        # Readers of a folder of Parquet files pass over names that begin with a dot.
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(target)
        except OSError as error:
            raise OSError(error.errno, f"cannot write {self}: {error.strerror or error}") from None
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()

    def move_to(self, target: Self) -> None:
        Path(target.url).parent.mkdir(parents=True, exist_ok=True)
        os.replace(self.url, target.url)

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if os.path.isdir(self.url) and not os.path.islink(self.url):
                shutil.rmtree(self.url)
            else:
                os.unlink(self.url)

    def require_writable(self) -> None:
        folder = Path(self.url)
        existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        if not existing.is_dir():
            raise ValueError(f"cannot write to {self}: {existing} is a file")
        if not os.access(existing, os.W_OK):
            raise ValueError(f"cannot write to {self}: no permission")

    def for_each(self, action: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return [action(item) for item in items]

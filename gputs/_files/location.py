"""What every kind of place offers. A name is always literal, except in ``matching``."""

import abc
import contextlib
import dataclasses
import json
import posixpath
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, Self, TypeVar

from gputs._files.fetching import Fetched

# A request to a store spends nearly all its time waiting.
REQUESTS_AT_ONCE = 16

Item = TypeVar("Item")
Result = TypeVar("Result")


class AccessError(OSError, ValueError):
    """A file could not be reached. Unlike one with faulty contents, it may be on another try."""


@dataclasses.dataclass(frozen=True)
class Entry:
    """A file or a folder, as it is now.

    Attributes:
        size: In bytes, or None where a server does not say.
        version: Something that changes whenever the file does.
        modified: In seconds since 1970, or 0 if it is not known.
    """

    is_folder: bool
    size: int | None = 0
    version: int | str = ""
    modified: float = 0


@dataclasses.dataclass(frozen=True)
class Location(abc.ABC):
    """A file or a folder, which need not exist. Nothing about it is cached."""

    url: str

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Self:
        return dataclasses.replace(self, url=posixpath.join(self.url, name))

    @property
    def name(self) -> str:
        return posixpath.basename(self.url.rstrip("/"))

    @property
    def parent(self) -> Self:
        return dataclasses.replace(self, url=posixpath.dirname(self.url.rstrip("/")))

    @abc.abstractmethod
    def absolute(self) -> Self:
        """Return the same place, under a name that does not depend on the working folder."""

    @abc.abstractmethod
    def entry(self) -> Entry | None:
        """Return what is there, if anything."""

    @abc.abstractmethod
    def names(self) -> set[str]:
        """Return the names of the files and folders directly in this folder, if it exists."""

    @abc.abstractmethod
    def files(self) -> dict[str, Entry]:
        """Return the files at any depth in this folder, by their names within it."""

    @abc.abstractmethod
    def matching(self) -> dict[str, Entry]:
        """Return the files that this name matches as a glob, by their whole names."""

    @abc.abstractmethod
    def open(self, size: int | None = None, fetched: Fetched | None = None) -> IO[bytes]:
        """Open it for reading. A remote file's ``size`` and ``fetched`` bytes save requests."""

    @abc.abstractmethod
    def read(self, start: int = 0, end: int | None = None) -> bytes:
        """Return exactly this slice of the bytes. Negative positions count from the end."""

    @abc.abstractmethod
    def writing(self, durable: bool = True) -> contextlib.AbstractContextManager[IO[bytes]]:
        """Return a file that takes this name when it is complete, and else leaves nothing.

        Unless it is ``durable``, a power cut may leave it damaged.
        """

    @abc.abstractmethod
    def move_to(self, target: Self) -> None:
        """Give this file another name on the same file system."""

    @abc.abstractmethod
    def remove(self) -> None:
        """Remove the file, or the folder with all that it holds, if there is one."""

    @abc.abstractmethod
    def require_writable(self) -> None:
        """Raise ValueError unless files can be made in this folder, which need not exist yet."""

    def for_each(self, action: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Return the results of actions on this file system, which run at once if that helps."""
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            return list(pool.map(action, items))

    def exists(self) -> bool:
        return self.entry() is not None

    def write(self, data: bytes | bytearray | memoryview, durable: bool = True) -> None:
        with self.writing(durable) as file:
            file.write(data)

    def write_json(self, value: Any, durable: bool = True) -> None:
        self.write(json.dumps(value).encode(), durable)

    def read_json(self) -> dict[str, Any] | None:
        """Return the object in this file, or None if the file is missing or damaged."""
        try:
            found = json.loads(self.read())
        except (FileNotFoundError, NotADirectoryError, json.JSONDecodeError, UnicodeError):
            return None
        return found if isinstance(found, dict) else None

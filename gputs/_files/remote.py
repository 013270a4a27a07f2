"""URLs, through fsspec."""

import contextlib
import dataclasses
import datetime
import errno
import io
import posixpath
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from typing import IO, Any, Self

from gputs._files.fetching import Fetched, RangeReader
from gputs._files.location import AccessError, Entry, Location

# An object appears whole or not at all, there are no folders, and asking for one makes a bucket.
OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss")
EXTRAS = {"s3": "s3", "s3a": "s3"}
# The keys under which file systems tell a file's version and its time of change, the surest first.
VERSION_KEYS = ("ETag", "etag", "generation", "Content-MD5")
TIME_KEYS = ("LastModified", "last_modified", "mtime", "updated", "Last-Modified", "created")
# Hadoop's empty objects that stand for folders end so. Those of other tools end with a slash.
FOLDER_MARKER = "_$folder$"
BUFFER_BYTES = 2**10


def _entry(info: Mapping[str, Any]) -> Entry:
    changed = next((info[key] for key in TIME_KEYS if info.get(key)), "")
    version = next((info[key] for key in VERSION_KEYS if info.get(key)), changed)
    if isinstance(changed, datetime.datetime):
        changed = changed.timestamp()
    modified = changed if isinstance(changed, int | float) else 0
    is_folder = info.get("type") == "directory"
    return Entry(is_folder, info.get("size"), str(version).strip('"'), modified)


def _without_markers(found: Mapping[str, Mapping[str, Any]]) -> dict[str, Entry]:
    """Return the entries of a listing's real files."""
    folders = {name.rsplit("/", depth)[0] for name in found for depth in (1, 2, 3)}
    entries = {name: _entry(info) for name, info in found.items()}
    return {
        name: entry
        for name, entry in entries.items()
        if not (entry.is_folder or name.endswith(("/", FOLDER_MARKER)))
        and not (entry.size == 0 and name in folders)
    }


@dataclasses.dataclass(frozen=True)
class Remote(Location):
    """The options may hold secrets, so they are in no message and no file."""

    options: Mapping[str, Any] = dataclasses.field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, url: str, options: Mapping[str, Any]) -> Self:
        """Return it with the options of its own protocol, if they are given by protocol."""
        try:
            import fsspec
        except ModuleNotFoundError:
            extra = EXTRAS.get(url.partition("://")[0], "cluster")
            raise ValueError(
                f"{url} needs fsspec; install gputs with the extra {extra!r}"
            ) from None
        known = fsspec.available_protocols()
        shared = {name: each for name, each in options.items() if name not in known}
        location = cls(url, shared | dict(options.get(url.partition("://")[0], {})))
        location._resolved()
        return location

    @property
    def _protocol(self) -> str:
        return self.url.partition("://")[0]

    def _resolved(self) -> tuple[Any, str]:
        """Return the file system, with no listings remembered, and the path on it."""
        import fsspec

        options = dict(self.options)
        if self._protocol in OBJECT_STORES:
            options["use_listings_cache"] = False
        try:
            system, path = fsspec.core.url_to_fs(self.url, **options)
        except ImportError as error:
            if extra := EXTRAS.get(self._protocol):
                raise ValueError(
                    f"{self} needs {extra}fs; install gputs with the extra {extra!r}"
                ) from None
            raise ValueError(f"{self} needs another package: {error}") from None
        if self._protocol not in OBJECT_STORES:
            system.invalidate_cache()
        return system, path

    @contextlib.contextmanager
    def _reaching(self, verb: str) -> Iterator[tuple[Any, str]]:
        """Give what ``_resolved`` does. Whatever the store raises becomes an OSError."""
        resolved = self._resolved()
        try:
            yield resolved
        except MemoryError:
            raise
        except FileNotFoundError as error:
            reason = str(error) if "bucket" in str(error).lower() else "it does not exist"
            raise FileNotFoundError(errno.ENOENT, f"cannot {verb} {self}: {reason}") from None
        except Exception as error:
            reason = (str(error).splitlines() or [type(error).__name__])[0][:300]
            raise AccessError(f"cannot {verb} {self}: {reason}") from None

    def absolute(self) -> Self:
        return dataclasses.replace(self, url=self.url.rstrip("/"))

    def entry(self) -> Entry | None:
        with contextlib.suppress(FileNotFoundError), self._reaching("read") as (system, path):
            entry = _entry(system.info(path))
            is_marker = entry.size == 0 and self._protocol in OBJECT_STORES
            if is_marker and not entry.is_folder and self.files():
                return Entry(is_folder=True)
            return entry
        return None

    def names(self) -> set[str]:
        with contextlib.suppress(FileNotFoundError), self._reaching("list") as (system, path):
            inside = path.rstrip("/") + "/"
            found = (each for each in system.ls(path, detail=False) if each.startswith(inside))
            return {each.removeprefix(inside).rstrip("/") for each in found} - {""}
        return set()

    def _everything(self) -> dict[str, Any]:
        with contextlib.suppress(FileNotFoundError), self._reaching("list") as (system, path):
            return dict(system.find(path, detail=True))
        return {}

    def files(self) -> dict[str, Entry]:
        inside = self._resolved()[1].rstrip("/") + "/"
        found = _without_markers(self._everything()).items()
        return {name.removeprefix(inside): each for name, each in found if name.startswith(inside)}

    def matching(self) -> dict[str, Entry]:
        with contextlib.suppress(FileNotFoundError), self._reaching("list") as (system, path):
            found = _without_markers(system.glob(path, detail=True))
            # The start of the URL may name a host or an account, which the file system drops.
            start = self.url.removesuffix(path.lstrip("/"))
            if start == self.url or not start:
                return {system.unstrip_protocol(name): each for name, each in found.items()}
            return {start + name.lstrip("/"): each for name, each in found.items()}
        return {}

    def open(self, size: int | None = None, fetched: Fetched | None = None) -> IO[bytes]:
        if size is None:
            with self._reaching("read") as (system, path):
                size = system.size(path)
        if size is None:
            return io.BytesIO(self.read())
        return io.BufferedReader(RangeReader(self.read, size, fetched or Fetched()), BUFFER_BYTES)

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        with self._reaching("read") as (system, path):
            if start == 0 and end is None:
                return bytes(system.cat_file(path))
            return bytes(system.cat_file(path, start=start, end=end))

    def upload(self, local: str) -> None:
        """Make this a copy of a file on this machine, whole or not at all."""
        with self._reaching("write") as (system, path):
            if self._protocol in OBJECT_STORES:
                system.put_file(local, path)
                return
            folder = posixpath.dirname(path)
            partial = posixpath.join(folder, f".{uuid.uuid4().hex}.partial")
            system.makedirs(folder, exist_ok=True)
            try:
                system.put_file(local, partial)
                system.mv(partial, path)
            except BaseException:
                with contextlib.suppress(OSError):
                    system.rm_file(partial)
                raise

    @contextlib.contextmanager
    def writing(self, durable: bool = True) -> Iterator[IO[bytes]]:
        # fsspec's own files keep what they have when they are closed, even after an error.
        with tempfile.NamedTemporaryFile(prefix="gputs-") as spool:
            yield spool.file
            spool.flush()
            self.upload(spool.name)

    def move_to(self, target: Self) -> None:
        destination = target._resolved()[1]
        with self._reaching("move") as (system, path):
            if self._protocol in OBJECT_STORES:
                system.cp_file(path, destination)
                system.rm_file(path)
            else:
                system.makedirs(posixpath.dirname(destination), exist_ok=True)
                system.mv(path, destination)

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError), self._reaching("remove") as (system, path):
            if self._protocol in OBJECT_STORES:  # Their rm takes brackets for a glob.
                self.for_each(system.rm_file, {path, *self._everything()})
            else:
                system.rm(path, recursive=True)

    def require_writable(self) -> None:
        probe = self / f".{uuid.uuid4().hex}.partial"
        try:
            if (found := self.entry()) and not found.is_folder and found.size:
                raise OSError("it is a file")
            probe.write(b"")
            probe.remove()
        except OSError as error:
            reason = (error.strerror or str(error)).rpartition(".partial: ")[2]
            raise ValueError(f"cannot write to {self}: {reason}") from None

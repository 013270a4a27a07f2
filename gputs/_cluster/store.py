"""A job's folder, on any fsspec file system, in which files appear whole or not at all."""

import contextlib
import dataclasses
import json
import os
import posixpath
import uuid
from collections.abc import Iterator
from typing import IO, Any

from gputs._data.sources import filesystem


@dataclasses.dataclass(frozen=True)
class Store:
    url: str

    @classmethod
    def at(cls, out: Any) -> "Store":
        path = os.fsdecode(out)
        return cls(path.rstrip("/") if "://" in path else os.path.abspath(os.path.expanduser(path)))

    def _locate(self, name: str) -> tuple[Any, str]:
        return filesystem(posixpath.join(self.url, name))

    def exists(self, name: str) -> bool:
        system, path = self._locate(name)
        system.invalidate_cache()
        return bool(system.exists(path))

    def listing(self, name: str) -> set[str]:
        system, path = self._locate(name)
        return (
            {posixpath.basename(each) for each in system.ls(path, detail=False)}
            if self.exists(name)
            else set()
        )

    def remove(self, name: str) -> None:
        if self.exists(name):
            system, path = self._locate(name)
            system.rm(path, recursive=True)

    def open(self, name: str) -> IO[bytes]:
        system, path = self._locate(name)
        return system.open(path, "rb")

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        """Readers of a folder of Parquet files pass over names that begin with a dot."""
        system, path = self._locate(name)
        partial = posixpath.join(posixpath.dirname(path), f".{uuid.uuid4().hex}.partial")
        try:
            system.makedirs(posixpath.dirname(path), exist_ok=True)
            with system.open(partial, "wb") as file:
                yield file
            system.mv(partial, path)
        except BaseException as error:
            with contextlib.suppress(OSError):
                system.rm_file(partial)
            if isinstance(error, OSError):
                raise OSError(
                    error.errno, f"cannot write {path}: {error.strerror or error}"
                ) from None
            raise

    def sweep(self, folder: str) -> None:
        """Remove what killed writers left."""
        for name in self.listing(folder):
            if name.startswith(".") and name.endswith(".partial"):
                self.remove(f"{folder}/{name}" if folder else name)

    def write_json(self, name: str, value: Any) -> None:
        with self.writing(name) as file:
            file.write(json.dumps(value).encode())

    def read_json(self, name: str) -> Any:
        """None if there is no such file."""
        if not self.exists(name):
            return None
        with self.open(name) as file:
            return json.load(file)

"""The one way in which gputs reaches files, on this machine or through fsspec."""

import os
import re
from collections.abc import Mapping
from typing import Any

from gputs._files.local import Local
from gputs._files.location import Location
from gputs._files.remote import Remote

StorageOptions = Mapping[str, Any] | None

# What pathlib makes of a URL.
_ONE_SLASH = re.compile(r"(s3a?|gs|gcs|az|abfss?|hdfs|s?ftp|https?|memory):/[^/]")


def locate(path: Any, storage_options: StorageOptions = None) -> Location:
    """Return the location of a path or a URL. The options are for the latter's file system."""
    if storage_options is not None and not isinstance(storage_options, Mapping):
        raise TypeError(f"storage_options must be a dict, not {type(storage_options).__name__}")
    if isinstance(path, Location):
        return path
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"a path must be text or a pathlib.Path, not {type(path).__name__}")
    text = os.fsdecode(path)
    if _ONE_SLASH.match(text):
        raise ValueError(f"{text} lacks a slash; pass a URL as text, since pathlib drops one")
    text = re.sub(r"^(file|local)://", "", text)
    if "://" in text:
        return Remote.of(text, storage_options or {})
    return Local(os.path.expanduser(text))

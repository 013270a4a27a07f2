"""Reading a remote file by ranges, with each byte fetched once and few fetched in vain."""

import io
from collections.abc import Callable
from typing import Any

# Reading ahead starts only once reads follow each other, and doubles with each.
LEAST_AHEAD = 2**16
MOST_AHEAD = 2**23
MOST_KEPT = 2**26


class Fetched:
    """The ranges of one file that have been fetched, up to a limit, and always the latest."""

    def __init__(self) -> None:
        self._ranges: dict[int, bytes] = {}
        self._kept = 0
        self._latest = (0, b"")

    def add(self, start: int, data: bytes) -> None:
        self._latest = (start, data)
        if self._kept + len(data) <= MOST_KEPT:
            self._ranges[start] = data
            self._kept += len(data)

    def at(self, position: int) -> memoryview | None:
        """Return the bytes from this position to the end of a range that has it."""
        for start, data in (self._latest, *self._ranges.items()):
            if start <= position < start + len(data):
                return memoryview(data)[position - start :]
        return None

    def next_known(self, position: int, size: int) -> int:
        return min((start for start in self._ranges if start > position), default=size)

    def copy(self, most: int = MOST_KEPT) -> "Fetched":
        """Return another with as many of the ranges as fit in ``most`` bytes."""
        other = Fetched()
        for start, data in self._ranges.items():
            if len(data) <= most:
                other.add(start, data)
                most -= len(data)
        return other


class RangeReader(io.RawIOBase):
    """A file of ``size`` bytes, of which ``fetch(start, end)`` gives a range."""

    def __init__(self, fetch: Callable[[int, int], bytes], size: int, fetched: Fetched) -> None:
        self._fetch = fetch
        self._size = size
        self._fetched = fetched
        self._position = 0
        self._last_end = -1
        self._ahead = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("the file is too short")
        self._position = position
        return position

    def _fetch_next(self, wanted: int) -> None:
        start = self._position
        is_in_order = start == self._last_end
        self._ahead = min(max(2 * self._ahead, LEAST_AHEAD), MOST_AHEAD) if is_in_order else 0
        end = min(start + max(wanted, self._ahead), self._fetched.next_known(start, self._size))
        data = self._fetch(start, end)
        if len(data) not in (end - start, self._size):
            raise OSError("it changed while it was being read")
        is_whole = len(data) == self._size  # A web server may ignore the range.
        self._fetched.add(0 if is_whole else start, data)
        self._last_end = end

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size or not len(buffer):
            return 0
        while (known := self._fetched.at(self._position)) is None:
            self._fetch_next(len(buffer))
        count = min(len(buffer), len(known))
        buffer[:count] = known[:count]
        self._position += count
        return count

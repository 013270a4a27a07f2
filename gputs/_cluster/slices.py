"""Files that one task writes and many read: a row of Arrow tables, each fetched by itself.

A file starts with the first byte, the end and the CRC-32 of each table's stream.
"""

import struct
import zlib
from collections.abc import Iterable
from typing import Any

from gputs._files.location import Location

_ENTRY = struct.Struct("<qqI")


def _stream(table: Any) -> Any:
    import pyarrow as pa

    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def write(place: Location, tables: Iterable[Any], count: int) -> None:
    """Write that many tables, of which any may be None."""
    entries = []
    with place.writing(durable=False) as file:
        file.write(bytes(_ENTRY.size * count))
        for table in tables:
            data = b"" if table is None else _stream(table)
            entries.append(_ENTRY.pack(file.tell(), file.tell() + len(data), zlib.crc32(data)))
            file.write(data)
        assert len(entries) == count
        file.seek(0)
        file.write(b"".join(entries))


def _streams(index: Any, data: memoryview, start: int) -> list[memoryview] | None:
    """Return the streams in bytes from ``start`` on, or None if any is damaged."""
    streams = []
    for first, end, checksum in _ENTRY.iter_unpack(index):
        streams.append(data[first - start : end - start])
        if first <= 0 or zlib.crc32(streams[-1]) != checksum:
            return None
    return streams


def read_run(place: Location, positions: range) -> list[Any]:
    """Return the tables at positions that follow each other, which takes two requests."""
    import pyarrow as pa

    index = place.read(_ENTRY.size * positions.start, _ENTRY.size * positions.stop)
    streams = None
    if len(index) == _ENTRY.size * len(positions):
        start = _ENTRY.unpack_from(index)[0]
        end = _ENTRY.unpack_from(index, -_ENTRY.size)[1]
        streams = _streams(index, memoryview(place.read(start, end) if end > start else b""), start)
    if streams is None:
        raise RuntimeError(f"{place} is damaged; the same command makes it again")
    return [pa.ipc.open_stream(each).read_all().combine_chunks() for each in streams if len(each)]


def read(place: Location, position: int) -> Any:
    (table,) = read_run(place, range(position, position + 1))
    return table


def is_whole(place: Location, count: int) -> bool:
    """Return whether an earlier attempt has left the file, with all its tables unharmed."""
    try:
        data = memoryview(place.read())
    except FileNotFoundError:
        return False
    index = data[: _ENTRY.size * count]
    return len(index) == _ENTRY.size * count and _streams(index, data, 0) is not None

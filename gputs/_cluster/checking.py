"""The tasks that find out which of an earlier attempt's files are still whole."""

import contextlib
import io
import zlib
from collections.abc import Collection

from gputs._cluster.folder import Record
from gputs._cluster.plan import UNNAMED
from gputs._cluster.work import Work
from gputs._files.location import Location

BLOCK_BYTES = 2**24


def _checksum(place: Location) -> int | None:
    """Return None for a file that is missing or empty."""
    entry = place.entry()
    if entry is None or entry.is_folder or not entry.size:
        return None
    checksum = 0
    for start in range(0, entry.size, BLOCK_BYTES):
        checksum = zlib.crc32(place.read(start, min(start + BLOCK_BYTES, entry.size)), checksum)
    return checksum


def _is_readable(place: Location) -> bool:
    """Return whether a file with no recorded checksum shows no damage."""
    import pyarrow as pa
    import pyarrow.parquet

    if not place.name.endswith(".parquet"):
        return place.read(-1) == b"\n"
    with contextlib.suppress(OSError, ValueError, pa.ArrowException):
        data = io.BytesIO(place.read())
        pyarrow.parquet.ParquetFile(data, page_checksum_verification=True).read(use_threads=False)
        return True
    return False


def check_file(work: Work, expected: tuple[str, int | None]) -> int | None:
    """Return the checksum of a result that is whole, in place or waiting, and else None."""
    name, checksum = expected
    waiting = work.waiting(name)
    if checksum is None and ".csv/" in name and (former := work.folder.state / name).exists():
        former.move_to(waiting)  # Where gputs 0.1 kept the parts of a CSV file.
    for place in waiting, work.folder.out / name:
        found = _checksum(place)
        if found is not None and (found == checksum or (checksum is None and _is_readable(place))):
            return found
        if place is waiting and waiting.exists():
            waiting.remove()
    return None


def check_part(work: Work, item: tuple[int, Record], joined: Collection[str]) -> Record | None:
    """Return a part's record if its files are whole, or are in tables that are ``joined``."""
    part, record = item
    expected = record.get("checksums")
    if expected is None:
        if work.plan.run != UNNAMED:
            return None
        kinds = ("fit", "params", "forecast")[: 2 + bool(work.operation.horizon)]
        names = [work.part_name(kind, part) for kind in kinds if any(record["statuses"])]
        expected = dict.fromkeys(names)
    found = dict(expected)
    for name, checksum in expected.items():
        if name.partition("/")[0] not in joined:
            found[name] = check_file(work, (name, checksum))
            if found[name] is None:
                return None
    return record | {"checksums": found}

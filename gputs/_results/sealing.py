"""The bytes of a saved fit, in which any damage shows.

Parquet has checksums for its pages, but none for their headers or for the footer. So the footer
gets the CRC-32 of the whole file, taken with zeros in its own place. The files of gputs 0.1 lack
that, but Arrow put a second copy of the header in their footers, which checks the first.
"""

import base64
import io
import zlib
from typing import Any

KEY = b"gputs"
CHECKSUM_KEY = b"gputs.crc32"
BLANK = b"0" * 8


def _place(data: bytes | bytearray) -> slice:
    """Return where the checksum is: after its key, a byte for its type and one for its length."""
    first = data.rindex(CHECKSUM_KEY) + len(CHECKSUM_KEY) + 2
    return slice(first, first + len(BLANK))


def _checksum(data: bytes | bytearray) -> bytes:
    place = _place(data)
    view = memoryview(data)
    before = zlib.crc32(BLANK, zlib.crc32(view[: place.start]))
    return b"%08x" % zlib.crc32(view[place.stop :], before)


def sealed(table: Any) -> bytearray:
    import pyarrow.parquet

    file = io.BytesIO()
    options = {"write_page_checksum": True, "use_dictionary": False}
    with pyarrow.parquet.ParquetWriter(file, table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({CHECKSUM_KEY: BLANK})
    data = bytearray(file.getbuffer())
    data[_place(data)] = _checksum(data)
    return data


def opened(data: bytes) -> Any:
    """Return the table in a file's bytes. Raises OSError if they are damaged."""
    import pyarrow as pa
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
    footer = file.metadata.metadata or {}
    if b"ARROW:schema" in footer:
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(footer[b"ARROW:schema"])))
        copy = schema.metadata or {}
        # A program that filters the rows and writes them again takes the checksum into the schema.
        is_sealed = CHECKSUM_KEY in footer and CHECKSUM_KEY not in copy
        is_altered = is_sealed and _checksum(data) != footer[CHECKSUM_KEY]
        if is_altered or copy.get(KEY) != footer.get(KEY):
            raise OSError("the file is damaged")
    table = file.read(use_threads=False)
    return table.replace_schema_metadata({KEY: footer[KEY]} if KEY in footer else None)

"""Bringing each series' rows together, through files, so that a killed job keeps what it has done.

Each reading task writes one file: an Arrow stream for each part's rows, one for its distinct times,
and at the end the streams' offsets. Every part then reads a slice of every file, which is quadratic
in the job's size. So a large job splits its rows twice: into groups of parts, and then, from
several files at a time, each group into its parts.
"""

import json
import math
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np

from gputs._cluster.store import Store
from gputs._dask.parts import part_of
from gputs._data import pooling
from gputs._data.layout import Layout
from gputs._data.observations import Observations
from gputs._data.options import Notes

# With more files and more parts than this, the slices cost more than a second pass over the rows.
DIRECT_SLICES = 200


def group_count(files: int, parts: int) -> int:
    """0 where one split is enough. Else this makes the fewest slices, as parts are read twice."""
    return min(math.isqrt(2 * parts), files) if min(files, parts) > DIRECT_SLICES else 0


def write_stream(file: IO[bytes], table: Any) -> None:
    import pyarrow as pa

    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table)


def read_stream(data: bytes) -> Any:
    import pyarrow as pa

    return pa.ipc.open_stream(data).read_all().combine_chunks()


def write_empty(store: Store, name: str, count: int) -> None:
    with store.writing(name) as file:
        file.write(bytes(8 * (count + 2)))


def write(
    store: Store, name: str, seen: Observations, parts: int, count: int, notes: Notes
) -> None:
    """In ``count`` streams: one for each of the ``parts``, or if fewer, for each group of them."""
    import pyarrow as pa

    part = (part_of(seen.ids, parts) % count).astype(np.uint16 if count <= 2**16 else np.int64)
    by_part, order = np.argsort(part, kind="stable"), np.argsort(part[seen.series], kind="stable")
    id_edges, edges = (
        np.r_[0, np.bincount(each, minlength=count).cumsum()] for each in (part, part[seen.series])
    )
    series = (np.argsort(by_part) - id_edges[part]).astype(np.int32)[seen.series][order]
    columns = [
        seen.stamps.astype(np.int32)[order],
        order.astype(np.int32),
        *(each[order] for each in seen.numbers.T),
    ]
    ids, offsets = seen.ids.take(by_part), [0]
    with store.writing(name) as file:
        for at in range(count):
            if edges[at + 1] > edges[at]:
                rows = slice(edges[at], edges[at + 1])
                own = pa.DictionaryArray.from_arrays(
                    series[rows], ids[id_edges[at] : id_edges[at + 1]]
                )
                arrays = [own, *(each[rows] for each in columns)]
                write_stream(file, pa.table(arrays, names=[str(n) for n in range(len(arrays))]))
            offsets.append(file.tell())
        said = {"notes": json.dumps(notes), "warned": json.dumps(notes.warned)}
        write_stream(file, pa.table({"labels": seen.labels}, metadata=said))
        file.write(np.array([*offsets, file.tell()], "<i8").tobytes())


def _stream(file: IO[bytes], position: int, count: int) -> Any:
    file.seek(8 * (position - count - 2), 2)
    first, end = np.frombuffer(file.read(16), "<i8").tolist()
    file.seek(first)
    return read_stream(file.read(end - first)) if end > first else None


def _array(column: Any) -> Any:
    return column.chunk(0) if column.num_chunks else column.combine_chunks()


def summary(store: Store, name: str, count: int) -> tuple[Any, Notes]:
    """The distinct times as written, and the notes from reading."""
    with store.open(name) as file:
        table = _stream(file, count, count)
    notes = Notes(quiet=True)
    notes += json.loads(table.schema.metadata[b"notes"])
    notes.warned = json.loads(table.schema.metadata.get(b"warned", "[]"))
    return _array(table["labels"]), notes


def gather(
    store: Store, files: Mapping[str, Callable[[], Any]], part: int, count: int, layout: Layout
) -> Observations | None:
    """One stream's rows from all the files.

    Each file's name comes with a way to read its source again, to say where a faulty row is.
    """
    found = []
    for name, source in files.items():
        with store.open(name) as file:
            if (table := _stream(file, part, count)) is None:
                continue
            labels = _array(_stream(file, count, count)["labels"])
        ids, (stamps, entries, *numbers) = (
            _array(table[0]),
            (each.to_numpy() for each in table.columns[1:]),
        )

        def place(entry: int, source: Any = source, entries: Any = entries) -> str:
            return str(source().place(int(entries[entry])))

        found.append(
            Observations(
                ids.dictionary,
                ids.indices.to_numpy(),
                labels,
                stamps,
                np.column_stack(numbers),
                place,
                variables=len(numbers) - len(layout.exog),
            )
        )
    return pooling.pool(found) if found else None

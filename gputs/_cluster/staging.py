"""Bringing each series' rows together, through files, so that a killed job keeps what it has done.

Each reading task writes one file, with a slice for each part's rows and a last one for what the
client must know. Every part then reads a slice of every file, which is quadratic in the job's size.
So a large job splits its rows twice: into groups of parts, and then, from several files at a time,
each group into its parts.
"""

import dataclasses
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._cluster import slices
from gputs._dask.parts import part_of
from gputs._data import pooling
from gputs._data.layout import Layout
from gputs._data.marks import Evidence
from gputs._data.observations import Observations
from gputs._files.location import Location

# With more files and more parts than this, the slices cost more than a second pass over the rows.
DIRECT_SLICES = 200


@dataclasses.dataclass(frozen=True)
class Summary:
    """What a reading task found.

    Attributes:
        labels: The distinct times as written, or None if it has no rows or must be read again.
        id_type: The Arrow type of the ids.
        evidence: What each of its pieces showed of the decimal mark.
    """

    labels: Any = None
    id_type: Any = None
    notes: Sequence[str] = ()
    warned: Sequence[str] = ()
    evidence: Sequence[Evidence] = ()


def group_count(files: int, parts: int) -> int:
    """0 where one split is enough. Else this makes the fewest slices, as parts are read twice."""
    return min(math.isqrt(2 * parts), files) if min(files, parts) > DIRECT_SLICES else 0


def _own_labels(labels: Any, stamps: Array) -> Any:
    """Return the rows' times with a dictionary of only those that they have."""
    import pyarrow as pa

    is_used = np.zeros(len(labels), bool)
    is_used[stamps] = True
    if not is_used.all():
        stamps = (is_used.cumsum(dtype=np.int32) - 1)[stamps]
        labels = labels.filter(is_used)
    return pa.DictionaryArray.from_arrays(stamps, labels)


def _split(seen: Observations, parts: int, count: int) -> Iterator[Any]:
    import pyarrow as pa

    part = (part_of(seen.ids, parts) % count).astype(np.uint16 if count <= 2**16 else np.int64)
    by_part = np.argsort(part, kind="stable")
    order = np.argsort(part[seen.series], kind="stable")
    id_edges, edges = (
        np.r_[0, np.bincount(each, minlength=count).cumsum()] for each in (part, part[seen.series])
    )
    series = (np.argsort(by_part) - id_edges[part]).astype(np.int32)[seen.series][order]
    stamps = seen.stamps.astype(np.int32)[order]
    columns = [order.astype(np.int32), *(each[order] for each in seen.numbers.T)]
    ids = seen.ids.take(by_part)
    for at in range(count):
        rows = slice(edges[at], edges[at + 1])
        if rows.start == rows.stop:
            yield None
            continue
        own = pa.DictionaryArray.from_arrays(series[rows], ids[id_edges[at] : id_edges[at + 1]])
        arrays = [own, _own_labels(seen.labels, stamps[rows]), *(each[rows] for each in columns)]
        yield pa.table(arrays, names=[str(n) for n in range(len(arrays))])


def write(
    place: Location, seen: Observations | None, parts: int, count: int, found: Summary
) -> None:
    """In ``count`` slices: one for each of the ``parts``, or if fewer, for each group of them."""
    import pyarrow as pa

    marks = [[each.path, each.mark] for each in found.evidence]
    said = {"said": json.dumps([found.notes, found.warned, marks])}
    if seen is None or not len(seen.series):
        slices.write(place, [*[None] * count, pa.table({}, metadata=said)], count + 1)
        return
    ids = pa.nulls(len(seen.labels), seen.ids.type)
    last = pa.table({"labels": seen.labels, "ids": ids}, metadata=said)
    slices.write(place, itertools.chain(_split(seen, parts, count), [last]), count + 1)


def summary(place: Location, count: int) -> Summary:
    table = slices.read(place, count)
    notes, warned, marks = json.loads(table.schema.metadata[b"said"])
    found = Summary(notes=notes, warned=warned, evidence=[Evidence(*each) for each in marks])
    if not table.num_columns:
        return found
    return dataclasses.replace(found, labels=table[0].chunk(0), id_type=table[1].type)


def _observations(table: Any, source: Callable[[], Any], layout: Layout) -> Observations:
    ids = table[0].chunk(0)
    times = table[1].chunk(0)
    entries, *numbers = (each.to_numpy() for each in table.columns[2:])
    return Observations(
        ids.dictionary,
        ids.indices.to_numpy(),
        times.dictionary,
        times.indices.to_numpy(),
        np.column_stack(numbers),
        lambda entry: str(source().place(int(entries[entry]))),
        variables=len(numbers) - len(layout.exog),
    )


def gather(
    files: Mapping[Location, Callable[[], Any]], positions: range, layout: Layout
) -> Observations | None:
    """Return the rows of some neighbouring slices from all the files.

    Each file comes with a way to read its source again, to say where a faulty row is.
    """
    tables = next(iter(files)).for_each(lambda place: slices.read_run(place, positions), files)
    found = [
        _observations(table, source, layout)
        for own, source in zip(tables, files.values(), strict=True)
        for table in own
    ]
    return pooling.pool(found) if found else None

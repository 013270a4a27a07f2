"""What workers do for a job. Each task can be run again, and leaves whole files or none."""

import dataclasses
import functools
import io
import zlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gputs import _backends
from gputs._arrays import Array
from gputs._cluster import slices, staging
from gputs._cluster.folder import Record
from gputs._cluster.operations import Outcome, Part
from gputs._cluster.work import Work
from gputs._dask.settling import Glance, Settled, SplitTable, refuse_categories
from gputs._data import frames, grid, output
from gputs._display import summary
from gputs._results import storage
from gputs._results.calibration import Calibration
from gputs._results.fit import fitted_of
from gputs._results.sealing import sealed
from gputs._running.worker import this_worker
from gputs._status import SHOWN_IDS


def stage(work: Work, number: int) -> staging.Summary:
    place = work.staged_file(number)
    if not slices.is_whole(place, work.slice_count + 1):
        seen, found = work.read(number)
        seen = None if seen is None else refuse_categories(seen, work.layout)
        work.require_wanted()
        staging.write(place, seen, work.plan.parts, work.slice_count, found)
    return staging.summary(place, work.slice_count)


def merge(work: Work, number: int) -> None:
    parts = work.plan.parts
    if not slices.is_whole(place := work.merged_file(number), parts + 1):
        seen = work.merged(number)
        work.require_wanted()
        staging.write(place, seen, parts, parts, staging.Summary())


def deal_earlier(work: Work, number: int) -> None:
    assert work.earlier is not None
    work.require_wanted()
    work.earlier.deal(work.earlier_folder, number, work.plan.parts)


def refuse_time(work: Work, number: int, label: Any) -> None:
    """Raise the error that says where the piece has this unreadable time."""
    seen = work.reread(number)
    grid.refuse_time(seen, work.layout.time_name, seen.labels.to_pylist().index(label))


def glance(work: Work, batch: range, table: SplitTable) -> Glance | None:
    seen = work.gather(batch)
    return None if seen is None else table.glance(seen)


def seasons(work: Work, batch: range, table: SplitTable, settled: Settled) -> list[int]:
    seen = work.gather(batch)
    return [] if seen is None else table.seasons(seen, settled)


def _counted(causes: Mapping[str, Array], ids: Array, examples: dict[str, Any]) -> dict[str, int]:
    """Return how many series each cause struck, and put the first ids among the ``examples``."""
    counts = {}
    for cause, mask in causes.items():
        if len(struck := np.flatnonzero(mask)):
            counts[cause] = len(struck)
            first = ids[struck[:SHOWN_IDS]]
            examples[cause] = first.tolist() if first.dtype.kind in "iuf" else [*map(str, first)]
    return counts


def _files(work: Work, part: int, outcome: Outcome) -> dict[str, memoryview]:
    files = {}
    for kind, columns in outcome.tables.items():
        output.write_table(frames.to_table(columns), file := io.BytesIO(), work.format)
        files[work.part_name(kind, part)] = file.getbuffer()
    if outcome.fitted is not None:
        files[work.part_name("fit", part)] = memoryview(sealed(storage.to_table(outcome.fitted)))
    return files


def _part(work: Work, number: int, table: SplitTable, settled: Settled) -> tuple[Part, int] | None:
    """Return a part, unless it has no series, with the number of its steps that had no row."""
    if (seen := work.gather(range(number, number + 1))) is None:
        return None
    earlier = None
    if work.earlier is not None:
        earlier = fitted_of(work.earlier.of_part(work.earlier_folder, number, work.own_model))
    panel, absent = table.panel(seen, settled)
    steps_of = earlier.data if earlier is not None and work.operation.keeps_steps else None
    return Part(functools.partial(table.observed, panel, settled, steps_of), earlier), absent


def count_errors(work: Work, part: int, table: SplitTable, settled: Settled) -> Array | int:
    found = _part(work, part, table, settled)
    return 0 if found is None else work.operation.error_counts(found[0]).astype(np.int32)


def _results(
    work: Work, part: int, table: SplitTable, settled: Settled, calibrations: list[Calibration]
) -> tuple[Record, dict[str, memoryview]]:
    if (found := _part(work, part, table, settled)) is None:
        return {"statuses": summary.status_counts(np.zeros(0, np.int8)).tolist()}, {}
    own, absent = found
    operation = work.operation
    outcome = operation.run(dataclasses.replace(own, calibrations=calibrations))
    ids = outcome.data.panel.ids
    examples: dict[str, Any] = {}
    record = {
        "statuses": summary.status_counts(outcome.status).tolist(),
        "remarks": _counted(outcome.data.panel.remarks, ids, examples),
        "causes": _counted(outcome.causes, ids, examples),
        "examples": examples,
        "absent": absent,
    }
    return record, _files(work, part, outcome)


def process(
    work: Work, part: int, table: SplitTable, settled: Settled, calibrations: list[Calibration]
) -> Record:
    """Write a part's results, and last the record that says that they are there."""
    record, files = _results(work, part, table, settled, calibrations)
    record["worker"] = f"{getattr(this_worker(), 'name', 'local')} ({_backends.select().name})"
    record["checksums"] = {name: zlib.crc32(data) for name, data in files.items()}
    work.require_wanted()
    for name, data in files.items():
        work.waiting(name).write(data)
    work.folder.record_file(work.plan.run, part).write_json(record, durable=False)
    return record


def join_csv(work: Work, name: str, pieces: Mapping[str, Collection[str]]) -> int:
    """Write one CSV file from its pieces, and return its checksum."""
    checksum = 0
    work.require_wanted()
    with work.waiting(name).writing() as whole:
        for number, piece in enumerate(pieces[name]):
            data = work.waiting(piece).read()
            data = _without_header(data) if number else data
            checksum = zlib.crc32(data, checksum)
            whole.write(data)
    return checksum


def _without_header(data: bytes) -> bytes:
    """Every name is in quotes, and may have a line break in it."""
    end = data.index(b"\n")
    while data.count(b'"', 0, end) % 2:
        end = data.index(b"\n", end + 1)
    return data[end + 1 :]

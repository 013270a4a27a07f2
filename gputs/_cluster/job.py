"""Jobs from files to files: their arguments, their plans, and what is said at their end."""

import collections
import dataclasses
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arguments import (
    MAX_HORIZON,
    checked_floor,
    checked_levels,
    one_of,
    true_or_false,
    whole_number,
)
from gputs._cluster import pieces, staging
from gputs._cluster.earlier import EarlierFit
from gputs._cluster.folder import JobFolder, Record
from gputs._cluster.operations import Fitting, Operation
from gputs._cluster.plan import Plan, as_identity, stamp
from gputs._cluster.run import Run
from gputs._cluster.work import Work
from gputs._dask import parts, workers
from gputs._data import output, sources
from gputs._data.layout import Layout
from gputs._data.listing import File, list_files
from gputs._data.options import Notes, Options
from gputs._data.publishing import claimed, without_results
from gputs._display import summary
from gputs._files import StorageOptions, locate
from gputs._files.location import Location
from gputs._fitting.model import Model, checked_model
from gputs._loading import as_start
from gputs._models.spelling import is_spelling
from gputs._protocol.estimator import intake_of
from gputs._protocol.method import MethodName, checked_method
from gputs._results.fit import Fit
from gputs._status import (
    CAUSES,
    SHOWN_IDS,
    InputNotice,
    SeriesWarning,
    Status,
    one_warning,
    warn,
)


@dataclasses.dataclass(frozen=True)
class Job:
    """From ``gputs.cluster.fit``. ``gputs.load(job.out)`` opens its results.

    Attributes:
        statuses, workers: The number of series with each status, and that each worker fitted.
        parts, resumed: The parts in all, and those that an earlier run had finished.
        notes: What was assumed in reading.
    """

    out: str
    statuses: Mapping[Status, int]
    workers: Mapping[str, int]
    parts: int
    resumed: int
    notes: tuple[str, ...]

    def __str__(self) -> str:
        text = summary.outcomes(np.array([self.statuses.get(each, 0) for each in Status]))
        if self.resumed:
            text += f"\n{self.resumed:,} of {self.parts:,} parts were done before."
        rows = [[name, f"{count:,}"] for name, count in self.workers.items()]
        return f"{text}\n\n{summary.table(['worker', 'series'], rows)}"


@dataclasses.dataclass(frozen=True)
class Request:
    """What a command asks of a cluster. ``earlier`` is the saved fit that it starts from."""

    operation: Operation
    source: Any
    reading: Options
    out: Location
    format: str
    overwrite: bool
    storage_options: StorageOptions = None
    earlier: Location | None = None
    report: bool = False


def _input_files(request: Request) -> list[File]:
    files = list_files(request.source, request.storage_options)
    files = without_results(files, request.source, request.out, request.operation.command)
    return [dataclasses.replace(file, location=file.location.absolute()) for file in files]


def _new_plan(
    request: Request,
    identity: Mapping[str, Any],
    layout: Layout,
    cut: Sequence[Sequence[pieces.Piece]],
    earlier: EarlierFit | None,
    client: Any,
) -> Plan:
    operation = request.operation
    values = sum(piece.values for each in cut for piece in each)
    count = parts.part_count(
        operation.model,
        operation.method,
        values,
        len(layout.values) * layout.systems,
        layout.exog,
        workers.capacity_of(client),
        parts.TYPICAL_LENGTH,
        operation.copies,
    )
    count = count if earlier is None else earlier.part_count(count)
    return Plan.new(identity, count, staging.group_count(len(cut), count))


def _warn_of_series(records: Collection[Record]) -> None:
    counts = {kind: collections.Counter[str]() for kind in (InputNotice, SeriesWarning)}
    examples = collections.defaultdict[str, list[Any]](list)
    for record in records:
        counts[InputNotice].update(record.get("remarks", {}))
        # The records of gputs 0.1 have only the statuses.
        failed = zip(Status, record["statuses"], strict=False)
        by_status = {CAUSES[each]: count for each, count in failed if count and each in CAUSES}
        counts[SeriesWarning].update(record.get("causes", by_status))
        for cause, ids in record.get("examples", {}).items():
            examples[cause] += ids
    for kind, own in counts.items():
        said = []
        for cause, count in own.items():
            ids = [*map(str, sorted(examples[cause])[:SHOWN_IDS]), *["..."] * (count > SHOWN_IDS)]
            shown = f" (ids {', '.join(ids)})" if examples[cause] else ""
            said.append(f"{count:,} series {cause}{shown}")
        if said:
            warn("; ".join(said), kind)


def _described(run: Run) -> Job:
    counts = np.zeros(len(Status), np.int64)
    by_worker = collections.Counter[str]()
    for each in run.records.values():
        by_worker[each["worker"]] += sum(each["statuses"])
        counts[: len(each["statuses"])] += each["statuses"]  # Earlier releases had fewer.
    notes = run.notes
    for note in notes.warned:
        warn(note, InputNotice)
    _warn_of_series([run.records[part] for part in sorted(run.records)])
    return Job(
        out=run.work.folder.out.url,
        statuses={each: int(counts[each]) for each in Status if counts[each]},
        workers=dict(sorted(by_worker.items())),
        parts=run.plan.parts,
        resumed=run.resumed,
        notes=tuple(notes),
    )


@one_warning()
def submit(request: Request, client: Any) -> Job:
    """Do what is missing of a job, and put its results in place."""
    operation = request.operation
    folder = JobFolder(request.out.absolute(), operation.command)
    files = _input_files(request)
    notes = Notes(quiet=True)
    layout, (first, _) = sources.detect(files, request.reading, notes)
    notes.insert(0, str(layout))
    cut = pieces.cut(files, layout, first)
    facts = operation.facts() | {
        "input": [*map(stamp, files)],
        "way of reading": request.reading.described(),
        "format": request.format,
    }
    is_spelled = is_spelling(str(operation.model))
    name = f"{operation.command} of {operation.model}"
    with workers.connected(client) as ready, claimed(folder.out, operation.command, name) as held:
        earlier = None
        if request.earlier is not None:
            with as_start():
                earlier = EarlierFit.at(request.earlier.absolute())
                earlier.example(None if is_spelled else operation.model)
            facts["start"] = earlier.stamps
        identity = as_identity(facts)
        plan = folder.claim(identity, files, request.overwrite, is_spelled)
        with workers.present(ready):
            if plan is None:
                plan = _new_plan(request, identity, layout, cut, earlier, ready)
                folder.begin(plan)
            work = Work(
                folder=folder,
                plan=plan,
                lock=held,
                operation=operation,
                earlier=earlier,
                options=request.reading,
                layout=layout,
                pieces=cut,
                format=request.format,
                report=request.report,
            )
            run = Run(ready, work, notes)
            run.complete()
    return _described(run)


def fit(
    model: Model[Fit],
    source: Any,
    out: str | os.PathLike[str],
    client: Any = None,
    horizon: int | None = None,
    *,
    method: MethodName | None = None,
    level: float | Iterable[float] | None = (80, 95),
    format: output.Format = "parquet",
    overwrite: bool = False,
    report: bool = False,
    start: str | os.PathLike[str] | None = None,
    storage_options: StorageOptions = None,
    calibrate: bool = False,
    floor: float | None = None,
    **options: Any,
) -> Job:
    """Fit, and forecast, files larger than any one machine. Workers read and write their own parts.

    The same call again does only what is missing. Another model, input or option is refused, and so
    is any job while another is at work in the folder.

    Args:
        source, out: A file, folder or glob, and a folder: paths or URLs that every worker reaches.
        client: A dask client or cluster, or a scheduler's address. Default: the current client,
            else :func:`local` for this call.
        format: "parquet" for folders of parts that pandas reads as they are, or "csv".
        overwrite: Whether to replace earlier results. They stay until the new ones are complete.
        report: Whether to write ``report.html`` too.
        start: The path of a saved fit or of earlier results, which may be ``out``. Each series
            starts from its estimates there, as with ``model.fit(y, start=...)``.
        storage_options: As for ``gputs.read``, for the input, the output and the start.
        calibrate: Whether to set intervals as ``fit.calibrate(horizon)`` does, for the whole job.
        floor: As for ``fit.forecast``.
        options: Those of ``gputs.read``.
    """
    chosen = checked_method(checked_model(model).methods, method)
    steps = whole_number(horizon or 0, "horizon", 0, MAX_HORIZON)
    if isinstance(start, Fit):
        raise TypeError("start must be a path that the workers reach; save the fit there first")
    request = Request(
        operation=Fitting(
            model,
            chosen,
            steps,
            checked_levels(level),
            floor=checked_floor(floor),
            calibrates=true_or_false(calibrate, "calibrate"),
        ),
        source=source,
        reading=Options.of(**{"systems": intake_of(model).systems or None} | options),
        out=locate(out, storage_options),
        format=one_of(format, "format", output.FORMATS),
        overwrite=overwrite,
        storage_options=storage_options,
        earlier=None if start is None else locate(start, storage_options),
        report=report,
    )
    return submit(request, client)

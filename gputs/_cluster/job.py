"""A job from files to files: its plan, its rounds of tasks, and its resumption."""

import collections
import dataclasses
import itertools
import json
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, one_of, whole_number
from gputs._cluster import pieces, staging, tasks
from gputs._cluster.store import Store
from gputs._cluster.tasks import RECORDS, STAGE, Work
from gputs._dask import parts, workers
from gputs._dask.settling import Settled
from gputs._data import dates, output, pooling, sources
from gputs._data.options import Notes, Options
from gputs._data.output import DONE_FILE, JOB_FOLDER, REPORT_FILE
from gputs._display import plots, summary
from gputs._fitting.model import Model, checked_model
from gputs._protocol.estimator import intake_of
from gputs._protocol.method import MethodName, checked_method
from gputs._results.fit import Fit
from gputs._running.progress import Progress
from gputs._running.worker import on_worker
from gputs._status import CAUSES, InputNotice, SeriesWarning, Status, one_warning, warn

PLAN = f"{JOB_FOLDER}/plan.json"
# The first format of saved fits that the parts of a resumed job can be mixed with.
OLDEST_FORMAT = 1
DONE = f"{JOB_FOLDER}/{DONE_FILE}"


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
        counts = np.array([self.statuses.get(each, 0) for each in Status])
        earlier = f"\n{self.resumed:,} of {self.parts:,} parts were done before." * bool(
            self.resumed
        )
        by_worker = summary.table(
            ["worker", "series"], [[name, f"{n:,}"] for name, n in self.workers.items()]
        )
        return f"{summary.outcomes(counts)}{earlier}\n\n{by_worker}"


def _claim(store: Store, identity: dict[str, Any], overwrite: bool) -> dict[str, Any] | None:
    """The plan of the same job, if an earlier run made one."""
    if overwrite:
        for name in (DONE, *sorted(output.RESULT_FILES, key=JOB_FOLDER.__eq__)):
            store.remove(name)
    plan = store.read_json(PLAN)
    if plan:  # What the plans of gputs 0.1.0 lack.
        plan = {"groups": 0} | plan | {"identity": {"saved format": 1} | plan["identity"]}
    has_results = store.listing("") & (output.RESULT_FILES - {JOB_FOLDER})
    if plan is None and has_results:
        raise ValueError(f"{store.url} holds earlier results; pass --overwrite to replace them")
    if not has_results and not store.listing(RECORDS) and (plan or {}).get("identity") != identity:
        store.remove(JOB_FOLDER)  # A job that failed before any result, as on bad input.
        return None
    for name, value in identity.items() if plan else ():
        if plan["identity"].get(name) != value:
            raise ValueError(
                f"{store.url} holds a job with another {name}; choose another folder, or pass "
                "--overwrite to start again"
            )
    return plan


def _warn_of_remarks(records: Collection[Mapping[str, Any]]) -> None:
    for kind, category in ("remarks", InputNotice), ("simplified", SeriesWarning):
        counts = collections.Counter[str]()
        for each in records:
            counts.update(each.get(kind, {}))
        for remark, count in counts.items():
            warn(f"{count:,} series {remark}", category)


class _Run:
    def __init__(self, client: Any, work: Work, plan: dict[str, Any], notes: Notes) -> None:
        self.client = client
        self.work = work
        self.store = work.store
        self.plan = plan
        self.notes = notes
        # A task, unlike scattered data, is computed again if its worker dies.
        self.shared = client.submit(lambda: work, pure=False)

    def _placements(self, count: int) -> list[dict[str, Any]]:
        """Return where each task should start. dask deals out many tasks well, but not a few.

        It would put those where the job's description is, and leave the other workers idle.
        """
        threads = [at for at, each in self.client.nthreads().items() for _ in range(each)]
        if count > 2 * len(threads):
            return [{}] * count
        chosen = itertools.islice(itertools.cycle(threads), count)
        return [{"workers": [at], "allow_other_workers": True} for at in chosen]

    def each(
        self, function: Callable[..., Any], items: Iterable[Any], label: str, *more: Any
    ) -> list[Any]:
        from distributed import KilledWorker, as_completed

        task = on_worker(function)
        items = list(items)
        futures = [
            self.client.submit(task, self.shared, item, *more, pure=False, **placement)
            for item, placement in zip(items, self._placements(len(items)), strict=True)
        ]
        try:
            with Progress(label, len(futures)) as progress:
                for future in as_completed(futures, loop=self.client.loop):
                    if future.status == "error":
                        future.result()
                    progress.advance(1)
            return list(self.client.gather(futures))
        except KilledWorker:
            raise RuntimeError(
                f"workers died again and again while {label}, perhaps for want of memory; what is "
                "done is kept, and the same command resumes"
            ) from None
        finally:
            self.client.cancel(futures)

    def _settle_times(self, labels: list[Any]) -> None:
        if not any(map(len, labels)):
            raise ValueError("the input has no rows of data")
        pooled = pooling.pooled_entries([each for each in labels if len(each)], "times")[0]
        try:
            times = dates.parse(pooled, self.work.layout.time_name, self.work.options, self.notes)
        except dates.UnreadableTimeError as error:
            label = pooled[error.position].as_py()
            self.each(
                tasks.refuse_time,
                [next(n for n, each in enumerate(labels) if label in each.to_pylist())],
                "reading",
                label,
            )
            raise
        self.work.write_times(pooled, times)

    def _settle(self) -> Settled:
        work = self.work
        every = range(work.count)
        glances = [each for each in self.each(tasks.glance, every, "sorting") if each is not None]
        if work.horizon and work.layout.exog and not any(each.has_blanks for each in glances):
            raise ValueError(
                f"exog is needed: the future values of {', '.join(work.layout.exog)}, in rows of "
                "the table that have no value yet"
            )
        return work.table().settle(
            glances, self.notes, lambda known: self.each(tasks.seasons, every, "sorting", known)
        )

    def prepare(self) -> Settled:
        labels, notes = zip(
            *self.each(tasks.stage, range(len(self.work.pieces)), "reading"), strict=True
        )
        for each in notes:
            for note in each:
                (self.notes.warn if note in each.warned else self.notes.add)(note)
        self._settle_times(list(labels))
        if self.work.groups:
            self.each(tasks.merge, self.work.merges, "merging")
        if "frequency" not in self.plan:
            self.plan |= self._settle().saved() | {"notes": list(self.notes)}
            self.store.write_json(PLAN, self.plan)
        return Settled.from_saved(self.plan)

    def finished(self) -> dict[int, Any]:
        """The records of the parts whose files are all there."""
        work = self.work
        store = self.store
        records = {}
        joined = [
            name for name in work.tables if work.format == "csv" and store.exists(f"{name}.csv")
        ]
        present = {
            kind: store.listing(at) for kind, at in work.folders.items() if kind not in joined
        }
        for part in sorted(int(name) for name in store.listing(RECORDS) if name.isdecimal()):
            record = store.read_json(f"{RECORDS}/{part}")
            if not any(record["statuses"]) or all(
                work.part_name(part, kind) in names for kind, names in present.items()
            ):
                records[part] = record
        return records

    def complete(self, report: bool) -> Job:
        work = self.work
        store = self.store
        records = self.finished()
        resumed = len(records)
        missing = [part for part in range(work.count) if part not in records]
        report = report and not store.exists(REPORT_FILE)
        settled = self.prepare() if missing or report else None
        if missing:
            store.remove(DONE)
            records |= dict(
                zip(missing, self.each(tasks.fit_part, missing, "fitting", settled), strict=True)
            )
        filled = [part for part in sorted(records) if any(records[part]["statuses"])]
        if work.format == "csv":
            self.each(
                tasks.join_csv,
                [name for name in work.tables if not store.exists(f"{name}.csv")],
                "writing",
                filled,
            )
        store.write_json(DONE, {"parts": [work.part_name(part, "fit") for part in filled]})
        if report:
            self.each(tasks.report, filled[:1], "reporting", settled, self.plan["notes"])
        for folder in ("", *work.folders.values()):
            store.sweep(folder)
        for name in (STAGE, *(at for at in work.folders.values() if at.startswith(JOB_FOLDER))):
            store.remove(name)
        counts = np.zeros(len(Status), np.int64)
        by_worker = collections.Counter[str]()
        for each in records.values():
            by_worker[each["worker"]] += sum(each["statuses"])
            counts[: len(each["statuses"])] += each["statuses"]  # Earlier releases had fewer.
        _warn_of_remarks(records.values())
        statuses = {each: int(counts[each]) for each in Status if counts[each]}
        return Job(
            store.url,
            statuses,
            dict(sorted(by_worker.items())),
            work.count,
            resumed,
            tuple(self.plan["notes"]),
        )


@one_warning()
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
    **options: Any,
) -> Job:
    """Fit, and forecast, files larger than any one machine. Workers read and write their own parts.

    The same call again does only what is missing. Another model, input or option is refused.

    Args:
        source, out: A file, folder or glob, and a folder: fsspec paths that every worker can reach.
        client: A dask client or cluster, or a scheduler's address. Default: the current client,
            else :func:`local` for this call.
        format: "parquet" for folders of parts that pandas reads as they are, or "csv".
        overwrite: Whether to remove earlier results and start again.
        report: Whether to write ``report.html`` too.
        options: Those of ``gputs.read``.
    """
    chosen = checked_method(checked_model(model).methods, method)
    reading = Options.of(**{"systems": intake_of(model).systems or None} | options)
    steps = whole_number(horizon or 0, "horizon", 0, MAX_HORIZON)
    levels = checked_levels(level)
    store = Store.at(out)
    notes = Notes()
    format = one_of(format, "format", output.FORMATS)
    if report:
        plots.require()
    files = [
        each if "://" in each.path else dataclasses.replace(each, path=os.path.abspath(each.path))
        for each in sources.list_files(source)
    ]
    if not (
        files := [
            each
            for each in files
            if not each.path.startswith(store.url + "/")
            or not set(each.path[len(store.url) :].split("/")) & output.RESULT_FILES
        ]
    ):
        raise ValueError(f"{source} holds only this job's own results")
    layout = sources.detect(files, reading, notes)[0]
    notes.insert(0, str(layout))
    identity: dict[str, Any] = {
        "model": str(model),
        "method": chosen.name,
        "input": [*map(pieces.stamp, files)],
    }
    identity |= {"way of reading": reading.described(), "horizon": steps, "level": levels}
    identity = json.loads(json.dumps(identity | {"format": format, "saved format": OLDEST_FORMAT}))
    cut = pieces.cut(files, layout)
    plan = None if overwrite else _claim(store, identity, False)

    with workers.connected(client) as ready:
        workers.wait_for_workers(ready)
        if plan is None:
            values = sum(piece.values for each in cut for piece in each)
            k = len(layout.values) * layout.systems
            capacity = workers.capacity_of(ready)
            count = parts.part_count(model, chosen, values, k, layout.exog, capacity)
            groups = staging.group_count(len(cut), count)
            plan = {"identity": identity, "parts": count, "groups": groups}
            _claim(store, identity, overwrite)
            store.write_json(PLAN, plan)
        split = plan["parts"], plan["groups"]
        work = Work(store, model, chosen, reading, steps, levels, format, layout, cut, *split)
        job = _Run(ready, work, plan, notes).complete(report)
    if failed := [
        f"{count:,} series {CAUSES[status]}"
        for status, count in job.statuses.items()
        if status in CAUSES
    ]:
        warn("; ".join(failed) + "; the status column names them", SeriesWarning)
    return job

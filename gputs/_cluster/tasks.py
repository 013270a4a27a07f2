"""What workers do for a job. Each task can be run again, and leaves whole files or none."""

import dataclasses
import functools
import json
import math
import shutil
from typing import Any

import numpy as np

from gputs import _backends
from gputs._cluster import pieces, staging
from gputs._cluster.pieces import Piece
from gputs._cluster.store import Store
from gputs._dask.settling import Glance, Settled, SplitTable, refuse_categories
from gputs._data import frames, grid, output
from gputs._data.calendar import Frequency
from gputs._data.dates import Times
from gputs._data.layout import Layout
from gputs._data.observations import Observations
from gputs._data.options import Notes, Options
from gputs._data.output import FIT_FILE, JOB_FOLDER
from gputs._display import summary
from gputs._fitting.model import USUAL_STOPPING, Model, as_fit, estimate
from gputs._loading import load
from gputs._models.spelling import is_spelling
from gputs._protocol.method import Method
from gputs._results import storage
from gputs._results.fit import Fit, fitted_of
from gputs._results.forecast import forecast_columns
from gputs._results.report import render
from gputs._results.tables import parameter_columns
from gputs._running.worker import this_worker
from gputs._status import quiet

STAGE = f"{JOB_FOLDER}/stage"
RECORDS = f"{JOB_FOLDER}/records"
MERGED = f"{STAGE}/merged"
TIMES = f"{STAGE}/times"


@dataclasses.dataclass(frozen=True)
class Work:
    store: Store
    model: Model[Fit]
    method: Method
    options: Options
    horizon: int
    levels: tuple[float, ...]
    format: str
    layout: Layout
    pieces: list[list[Piece]]
    count: int  # Of parts.
    groups: int  # Of parts, where rows are split twice; else 0.

    @property
    def tables(self) -> tuple[str, ...]:
        return ("params", "forecast")[: 1 + bool(self.horizon)]

    @property
    def folders(self) -> dict[str, str]:
        """Where each kind of part goes. Those of a CSV file are joined at the end."""
        at = "" if self.format == "parquet" else f"{JOB_FOLDER}/"
        return {name: f"{at}{name}.{self.format}" for name in self.tables} | {"fit": FIT_FILE}

    def part_name(self, part: int, kind: str) -> str:
        return f"part-{part:05}.{self.format if kind in self.tables else 'parquet'}"

    def reread(self, number: int) -> Observations:
        return pieces.read(self.pieces[number], self.layout, self.options, Notes(quiet=True))

    @property
    def merges(self) -> range:
        """Each takes one group's rows from as many staged files as there are groups."""
        return range(self.groups and math.ceil(len(self.pieces) / self.groups) * self.groups)

    def _staged(self, numbers: range, stream: int) -> Observations | None:
        files = {f"{STAGE}/{n}": functools.partial(self.reread, n) for n in numbers}
        return staging.gather(self.store, files, stream, self.groups or self.count, self.layout)

    def merged(self, number: int) -> Observations | None:
        group = number % self.groups
        return self._staged(range(len(self.pieces))[number - group :][: self.groups], group)

    def gather(self, part: int) -> Observations | None:
        if not self.groups:
            return self._staged(range(len(self.pieces)), part)
        numbers = self.merges[part % self.groups :: self.groups]
        files = {f"{MERGED}/{n}": functools.partial(self.merged, n) for n in numbers}
        return staging.gather(self.store, files, part, self.count, self.layout)

    def write_times(self, labels: Any, times: Times) -> None:
        import pyarrow as pa

        facts = vars(times) | {"values": None, "base": times.base.saved()}
        columns = {"labels": labels, "times": times.values.view(np.int64)}
        with self.store.writing(TIMES) as file:
            staging.write_stream(file, pa.table(columns, metadata={"facts": json.dumps(facts)}))

    def table(self) -> SplitTable:
        with self.store.open(TIMES) as file:
            saved = staging.read_stream(file.read())
        facts = json.loads(saved.schema.metadata[b"facts"])
        base = Frequency.from_saved(facts["base"])
        times = Times(**facts | {"values": saved[1].to_numpy().view(base.dtype), "base": base})
        labels = saved[0].chunk(0)
        return SplitTable(self.model, self.method, self.layout, self.options, labels, times)

    def fit(self, part: int, settled: Settled) -> Fit | None:
        if (seen := self.gather(part)) is None:
            return None
        data = self.table().data(seen, settled)
        del seen
        return as_fit(self.model, estimate(self.model, self.method, USUAL_STOPPING, data))


def stage(work: Work, number: int) -> tuple[Any, Notes]:
    name = f"{STAGE}/{number}"
    notes = Notes(quiet=True)
    streams = work.groups or work.count
    if not work.store.exists(name):
        seen = pieces.read(work.pieces[number], work.layout, work.options, notes)
        seen = refuse_categories(seen, work.layout)
        staging.write(work.store, name, seen, work.count, streams, notes)
    return staging.summary(work.store, name, streams)


def merge(work: Work, number: int) -> None:
    if work.store.exists(name := f"{MERGED}/{number}"):
        return
    if (seen := work.merged(number)) is None:
        staging.write_empty(work.store, name, work.count)
    else:
        staging.write(work.store, name, seen, work.count, work.count, Notes())


def refuse_time(work: Work, number: int, label: Any) -> None:
    """Raise the error that says where the piece has this unreadable time."""
    seen = work.reread(number)
    grid.refuse_time(seen, work.layout.time_name, seen.labels.to_pylist().index(label))


def glance(work: Work, part: int) -> Glance | None:
    seen = work.gather(part)
    return None if seen is None else work.table().glance(seen)


def seasons(work: Work, part: int, settled: Settled) -> list[int]:
    seen = work.gather(part)
    return [] if seen is None else work.table().seasons(seen, settled)


def fit_part(work: Work, part: int, settled: Settled) -> dict[str, Any]:
    fit = work.fit(part, settled)
    status = np.zeros(0, np.int8)
    said: dict[str, dict[str, int]] = {}
    if fit is not None:
        fitted = fitted_of(fit)
        status = fitted.estimates.status
        tables = {"params": frames.to_table(parameter_columns(fitted))}
        simplified = dict(fitted.data.simplified)
        if work.horizon:
            with quiet() as causes:
                future = fitted.future(None, work.horizon, is_part=True)
            simplified |= {cause: struck for each in causes for cause, struck in each.items()}
            forecast = fitted.forecast(future, work.levels)
            tables["forecast"] = frames.to_table(forecast_columns(forecast))
        for kind, remarks in ("remarks", fitted.data.panel.remarks), ("simplified", simplified):
            said[kind] = {remark: int(each.sum()) for remark, each in remarks.items() if each.any()}
        for kind, folder in work.folders.items():
            with work.store.writing(f"{folder}/{work.part_name(part, kind)}") as file:
                if kind == "fit":
                    storage.write(storage.to_table(fitted), file)
                else:
                    output.write_table(tables[kind], file, work.format)
    worker = f"{getattr(this_worker(), 'name', 'local')} ({_backends.select().name})"
    record = {"statuses": summary.status_counts(status).tolist(), "worker": worker} | said
    work.store.write_json(f"{RECORDS}/{part}", record)
    return record


def join_csv(work: Work, name: str, filled: list[int]) -> None:
    with work.store.writing(f"{name}.csv") as whole:
        for part in filled:
            with work.store.open(f"{work.folders[name]}/{work.part_name(part, name)}") as file:
                header = file.readline()
                whole.write(header * (part == filled[0]))
                shutil.copyfileobj(file, whole)


def report(work: Work, part: int, settled: Settled, notes: list[str]) -> None:
    own = None if is_spelling(str(work.model)) else work.model
    page = render(load(work.store.url, own), work.fit(part, settled), notes)
    with work.store.writing(output.REPORT_FILE) as file:
        file.write(page.encode())

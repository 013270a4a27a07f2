"""The rounds that make a job's report, from its finished parts and their data."""

import dataclasses
import zlib
from collections.abc import Sequence

from gputs._arrays import Array
from gputs._cluster.preparing import Prepared
from gputs._cluster.work import Work
from gputs._dask.settling import Settled, SplitTable
from gputs._data import output
from gputs._fitting.model import as_fit
from gputs._loading import SavedFile, load_files
from gputs._protocol.estimator import intake_of
from gputs._report import findings
from gputs._report.page import page
from gputs._report.views import Brief, View, view_of
from gputs._results.fit import fitted_of
from gputs._results.fitted import Fitted


def _view(work: Work, part: int, table: SplitTable, settled: Settled, brief: Brief) -> View:
    """Return that of a finished part's fit, as it was before it was saved."""
    name = work.part_name("fit", part)
    place = work.waiting(name) if work.waiting(name).exists() else work.folder.out / name
    saved = fitted_of(load_files([SavedFile(place)], work.own_model))
    seen = work.gather(range(part, part + 1))
    assert seen is not None
    model = work.operation.model
    data = intake_of(model).transformed(table.observed(table.panel(seen, settled)[0], settled))
    if saved.members:
        fitted = dataclasses.replace(saved.applied(data), origin=None)
    else:
        fitted = Fitted(saved.estimator, data, saved.estimates, calibration=saved.calibration)
    data = fitted.data.simplified_by(saved.data.simplified)
    return view_of(as_fit(model, dataclasses.replace(fitted, data=data)), brief)


def count_errors(
    work: Work, part: int, table: SplitTable, settled: Settled, brief: Brief
) -> Array | int:
    return findings.error_counts(_view(work, part, table, settled, brief))


def examine(
    work: Work, part: int, table: SplitTable, settled: Settled, brief: Brief
) -> findings.Findings:
    return findings.findings_of(_view(work, part, table, settled, brief))


def write(work: Work, text: bytes) -> int:
    work.require_wanted()
    work.waiting(output.REPORT_FILE).write(text)
    return zlib.crc32(text)


def write_report(prepared: Prepared, parts: Sequence[int], count: int, notes: list[str]) -> int:
    """Write the report of these parts, which have ``count`` series, and return its checksum."""
    operation = prepared.work.operation
    brief = operation.brief(count)
    if operation.calibrates:
        counts = prepared.each(count_errors, parts, "reporting", brief)
        brief = dataclasses.replace(brief, calibration=findings.calibration_of(counts))
    text = page(prepared.each(examine, parts, "reporting", brief), notes).encode()
    return int(prepared.rounds.each(write, [text], "reporting")[0])

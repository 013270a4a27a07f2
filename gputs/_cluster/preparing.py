"""The rounds that read a job's input, and the decisions that are made once for all of it."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from gputs._cluster import tasks
from gputs._cluster.rounds import Rounds
from gputs._cluster.staging import Summary
from gputs._cluster.work import Work
from gputs._dask.parts import hashes_alike
from gputs._dask.settling import Settled, SplitTable
from gputs._data import dates, marks, pooling
from gputs._data.options import Notes
from gputs._results.calibration import Calibration


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A job whose rows are staged. ``table`` stands for its ``SplitTable`` on the workers."""

    work: Work
    rounds: Rounds
    table: Any

    def each(self, function: Any, items: Any, label: str, *more: Any) -> list[Any]:
        """Run tasks that take the table and what was settled about it."""
        settled = Settled.from_saved(self.work.plan.settled)
        return self.rounds.each(function, items, label, self.table, settled, *more)

    def calibrations(self) -> list[Calibration]:
        """Return those of the whole job, which its plan keeps once they have been worked out."""
        plan = self.work.plan
        if not self.work.operation.calibrates:
            return []
        if "calibrations" not in plan.settled:
            found = self.each(tasks.count_errors, range(plan.parts), "calibrating")
            counts = functools.reduce(np.add, (np.asarray(each, np.int64) for each in found))
            plan.settled["calibrations"] = [Calibration.of(each).sizes.tolist() for each in counts]
            self.work.folder.write_plan(plan)
        return [Calibration(np.array(each)) for each in plan.settled["calibrations"]]


def _corrected(work: Work, found: list[Summary]) -> Work:
    """Return the work with other options for the pieces whose decimal mark was unsure or wrong."""
    again = marks.corrections([each for one in found for each in one.evidence], work.options)
    edges = itertools.pairwise(itertools.accumulate(map(len, work.pieces), initial=0))
    corrected = {
        number: [again.get(n, work.options) for n in range(first, end)]
        for number, (first, end) in enumerate(edges)
        if any(n in again for n in range(first, end))
    }
    return dataclasses.replace(work, corrected=corrected)


def _table(work: Work, rounds: Rounds, found: list[Summary], notes: Notes) -> SplitTable:
    filled = [number for number, each in enumerate(found) if each.labels is not None]
    if not filled:
        raise ValueError("the input has no rows of data")

    def place(position: int) -> str:
        return work.pieces[filled[position]][0].file.path

    id_type = pooling.common_type([found[n].id_type for n in filled], "ids", place)
    for position, number in enumerate(filled):
        if found[number].id_type != id_type and not (
            hashes_alike(id_type) and hashes_alike(found[number].id_type)
        ):
            raise ValueError(
                f"the ids in {place(position)} are {found[number].id_type}, but others are "
                f"{id_type}; a cluster needs one type, unless they are whole numbers or text"
            )
    labels = pooling.pooled_entries([found[n].labels for n in filled], "times", place)[0]
    try:
        times = dates.parse(labels, work.layout.time_name, work.options, notes)
    except dates.UnreadableTimeError as error:
        label = labels[error.position].as_py()
        number = next(n for n in filled if label in found[n].labels.to_pylist())
        rounds.each(tasks.refuse_time, [number], "reading", label)
        raise
    operation = work.operation
    return SplitTable(
        operation.model, operation.method, work.layout, work.options, labels, times, id_type
    )


def _settle(work: Work, rounds: Rounds, table: SplitTable, shared: Any, notes: Notes) -> Settled:
    found = rounds.each(tasks.glance, work.batches, "sorting", shared)
    filled = [batch for batch, each in zip(work.batches, found, strict=True) if each is not None]
    glances = [each for each in found if each is not None]
    has_blanks = any(each.has_blanks for each in glances)
    if work.operation.horizon and work.layout.exog and not has_blanks:
        raise ValueError(
            f"exog is needed: the future values of {', '.join(work.layout.exog)}, in rows of the "
            "table that have no value yet"
        )

    def seasons(positions: list[int], known: Settled) -> list[list[int]]:
        return rounds.each(tasks.seasons, [filled[n] for n in positions], "sorting", shared, known)

    return table.settle(glances, notes, seasons)


def prepare(work: Work, rounds: Rounds, notes: Notes) -> Prepared:
    """Stage the input and any earlier fit. ``notes`` has what the detection of its layout said."""
    found = rounds.each(tasks.stage, range(len(work.pieces)), "reading")
    work = _corrected(work, found)
    if work.corrected:
        rounds = Rounds(rounds.client, work)
        again = rounds.each(tasks.stage, work.corrected, "reading")
        for number, summary in zip(work.corrected, again, strict=True):
            found[number] = summary
    for each in found:
        notes.include(each.notes, each.warned)
    table = _table(work, rounds, found, notes)
    shared = rounds.share(table)
    rounds.each(tasks.merge, work.merges, "merging")
    if work.earlier is not None:
        earlier = work.earlier.for_ids(table.id_type)
        if earlier is not work.earlier:
            work = dataclasses.replace(work, earlier=earlier)
            rounds = Rounds(rounds.client, work)
        rounds.each(tasks.deal_earlier, range(len(earlier.parts)), "reading")
    if "frequency" not in work.plan.settled:
        settled = _settle(work, rounds, table, shared, notes).saved()
        settled |= {"notes": list(notes), "warned": notes.warned}
        work = dataclasses.replace(work, plan=dataclasses.replace(work.plan, settled=settled))
        work.folder.write_plan(work.plan)
    return Prepared(work, rounds, shared)

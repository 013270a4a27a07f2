"""One attempt at a job: keeping what is whole, doing the rest, and publishing the results."""

import collections
import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gputs._cluster import checking, tasks
from gputs._cluster.folder import Record
from gputs._cluster.plan import UNNAMED, Plan
from gputs._cluster.preparing import Prepared, prepare
from gputs._cluster.reporting import write_report
from gputs._cluster.rounds import Rounds
from gputs._cluster.work import Work
from gputs._data import grid, output
from gputs._data.options import Notes
from gputs._files import lock
from gputs._status import Status


class Run:
    """An attempt.

    Attributes:
        records: That of each part whose results are whole.
        wholes: The checksum of each result that is made from all the parts, if it is whole.
        resumed: The number of parts that it found done.
    """

    def __init__(self, client: Any, work: Work, detected: Notes) -> None:
        self.work = work
        self.detected = detected
        self.rounds = Rounds(client, work)
        self.plan: Plan = work.plan
        self.is_published = work.folder.is_published(work.plan)
        self.done = work.folder.done() if self.is_published else {}
        self.wholes = self._whole_files()
        self.records = self._whole_parts()
        self.resumed = len(self.records)

    def _whole_files(self) -> dict[str, int]:
        known = self.done.get("checksums", {})
        expected = {name: each for name, each in known.items() if "/" not in name}
        if self.plan.run == UNNAMED and not known:
            expected = dict.fromkeys(["params.csv", "forecast.csv", output.REPORT_FILE])
        found = self.rounds.each(checking.check_file, expected.items(), "checking")
        return {name: each for name, each in zip(expected, found, strict=True) if each is not None}

    def _whole_parts(self) -> dict[int, Record]:
        records = self.work.folder.records(self.plan)
        found = self.rounds.each(checking.check_part, records.items(), "checking", {*self.wholes})
        return {part: each for part, each in zip(records, found, strict=True) if each is not None}

    @functools.cached_property
    def _prepared(self) -> Prepared:
        prepared = prepare(self.work, self.rounds, self.detected)
        self.plan = prepared.work.plan
        return prepared

    @property
    def _filled(self) -> list[int]:
        return [part for part in sorted(self.records) if any(self.records[part]["statuses"])]

    @property
    def notes(self) -> Notes:
        """What was assumed in reading, of which nothing has been warned yet."""
        notes = Notes(quiet=True)
        notes.include(self.plan.settled["notes"], self.plan.settled.get("warned", ()))
        absent = sum(each.get("absent", 0) for each in self.records.values())
        grid.note_absent(absent, self.work.options, notes)
        return notes

    def _part_files(self) -> dict[str, int]:
        records = (self.records[part] for part in sorted(self.records))
        return {name: each for record in records for name, each in record["checksums"].items()}

    def _join_tables(self) -> None:
        pieces = collections.defaultdict(list)
        for name in self._part_files():
            table = name.partition("/")[0]
            if table.endswith(".csv") and table not in self.wholes:
                pieces[table].append(name)
        checksums = self.rounds.each(tasks.join_csv, pieces, "writing", dict(pieces))
        self.wholes.update(zip(pieces, checksums, strict=True))

    def _write_report(self) -> None:
        count = sum(sum(each["statuses"]) for each in self.records.values())
        self.wholes[output.REPORT_FILE] = write_report(
            self._prepared, self._filled, count, list(self.notes)
        )

    def _require_some_known(self) -> None:
        counts = [each["statuses"] for each in self.records.values() if any(each["statuses"])]
        if self.work.operation.keeps_steps and all(
            each[Status.NEW] == sum(each) for each in counts
        ):
            raise ValueError("the fit has none of the series of these data")

    def _publish(self, has_changed: bool) -> None:
        files = {name: each for name, each in self._part_files().items() if ".csv/" not in name}
        done = {
            "parts": [name.partition("/")[2] for name in files if name.startswith(output.FIT_FILE)],
            "checksums": files | self.wholes,
            "plan": self.plan.saved(),
            "records": self.records,
        }
        lock.require_held(self.work.lock)
        if has_changed or "checksums" not in self.done or self.work.pending.files():
            self.work.folder.publish(done, self.is_published)

    def complete(self) -> None:
        work = self.work
        missing = [part for part in range(self.plan.parts) if part not in self.records]
        if missing:
            prepared = self._prepared
            calibrations = prepared.rounds.share(prepared.calibrations())
            found = prepared.each(tasks.process, missing, work.operation.label, calibrations)
            self.records.update(zip(missing, found, strict=True))
        self._require_some_known()
        self._join_tables()
        if work.report and output.REPORT_FILE not in self.wholes:
            self._write_report()
        # Ctrl-C waits for the thread, so that it never leaves the folder between two jobs.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(self._publish, bool(missing)).result()
        work.folder.tidy(self.plan)

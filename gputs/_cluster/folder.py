"""A job's folder, and whose it is. Tasks write only under the name of their own run."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from gputs._cluster.plan import UNNAMED, Plan
from gputs._data import output
from gputs._data.listing import File
from gputs._data.publishing import Commit
from gputs._files.location import Location

Record = dict[str, Any]

PLAN_FILE = "plan.json"
RECORDS = "records"


@dataclasses.dataclass(frozen=True)
class JobFolder:
    """The folder ``out``, as the jobs of one command use it."""

    out: Location
    command: str

    @property
    def state(self) -> Location:
        return self.out / output.JOB_FOLDERS[self.command]

    def of_run(self, run: str) -> Location:
        return self.state / f"run-{run}"

    def pending(self, run: str) -> Location:
        """Return where a run's results wait, under the names that they will have."""
        return self.of_run(run) / "results"

    def record_file(self, run: str, part: int) -> Location:
        return self.state / RECORDS / f"{part}.{run}"

    def done(self) -> dict[str, Any]:
        """Return the description of the results that are in place, which is empty if none are."""
        return (self.state / output.DONE_FILE).read_json() or {}

    def is_published(self, plan: Plan) -> bool:
        done = self.done()
        return bool(done) and done.get("plan", {}).get("run", UNNAMED) == plan.run

    def _record_names(self, run: str) -> list[str]:
        names = sorted((self.state / RECORDS).names())
        split = (name.partition(".") for name in names)
        return [
            name
            for name, (part, _, own) in zip(names, split, strict=True)
            if part.isdecimal() and (own or UNNAMED) == run
        ]

    def records(self, plan: Plan) -> dict[int, Record]:
        """Return what the tasks that finished a part of this plan said about it."""
        found = dict(self.done().get("records", {})) if self.is_published(plan) else {}
        names = self._record_names(plan.run)
        later = self.out.for_each(lambda name: (self.state / RECORDS / name).read_json(), names)
        for name, record in zip(names, later, strict=True):
            if record is not None:
                found[name.partition(".")[0]] = record
        return {
            int(part): record
            for part, record in found.items()
            if part.isdecimal() and {"statuses", "worker"} <= record.keys()
        }

    def _latest_plan(self, files: Sequence[File]) -> Plan | None:
        file = self.state / PLAN_FILE
        plan = Plan.from_saved(file.read_json())
        if plan is not None and plan.run == UNNAMED and (entry := file.entry()):
            return plan.with_stamps_of(files, entry.modified)
        return plan

    def claim(
        self, identity: Mapping[str, Any], files: Sequence[File], overwrite: bool, is_spelled: bool
    ) -> Plan | None:
        """Return the plan to go on with, or None for a new one. Raises if that needs ``overwrite``.

        Unless a model ``is_spelled`` in full, the same identity does not prove the same job.
        """
        latest = self._latest_plan(files)
        published = Plan.from_saved(self.done().get("plan"))
        if latest is not None and self.is_published(latest):
            published = published or latest
            latest = None
        if latest is not None and latest.difference(identity) is None:
            is_same = is_spelled and latest.version == Plan.version
            if is_same or not overwrite:
                return latest
        if overwrite:
            return None
        has_results = bool(self.out.names() & output.RESULTS[self.command])
        if published is not None and published.difference(identity) is None:
            return published
        other = published if has_results else None
        if latest is not None and self._record_names(latest.run):
            other = latest
        if other is not None:
            raise ValueError(
                f"{self.out} holds a job with another {other.difference(identity)}; choose another "
                "folder, or pass --overwrite to start again"
            )
        if has_results:
            raise ValueError(f"{self.out} holds earlier results; pass --overwrite to replace them")
        return None

    def write_plan(self, plan: Plan) -> None:
        (self.state / PLAN_FILE).write_json(plan.saved())

    def begin(self, plan: Plan) -> None:
        """Make this the folder's unfinished job, in place of any other."""
        done = self.done()
        earlier = Plan.from_saved((self.state / PLAN_FILE).read_json())
        if done and earlier is not None and earlier.run == UNNAMED and "plan" not in done:
            records = self.records(earlier)
            done |= {"plan": earlier.saved(), "records": records}
            (self.state / output.DONE_FILE).write_json(done)
        self.write_plan(plan)
        self._sweep()

    def _sweep(self) -> None:
        """Remove the work of all runs, but not the description of any results."""
        for name in self.state.names() - {PLAN_FILE, output.DONE_FILE}:
            _remove_quietly(self.state / name)

    def tidy(self, plan: Plan) -> None:
        """Remove what a finished run no longer needs. An unfinished later one keeps its work."""
        latest = Plan.from_saved((self.state / PLAN_FILE).read_json())
        if latest is None or latest.run == plan.run:
            self._sweep()
            return
        _remove_quietly(self.of_run(plan.run))
        for name in self._record_names(plan.run):
            (self.state / RECORDS / name).remove()

    def publish(self, done: Mapping[str, Any], is_repair: bool) -> None:
        """Put in place the results that ``done`` describes. Some may be there already."""
        pending = self.pending(done["plan"]["run"]).url.removeprefix(self.out.url).lstrip("/")
        Commit(pending, [*done["checksums"]], done, is_repair).publish(self.out, self.command)


def _remove_quietly(place: Location) -> None:
    """A cancelled task may still be writing there. What it leaves goes with the next job."""
    with contextlib.suppress(OSError):
        place.remove()

"""What a job is, and how it is divided."""

import dataclasses
import json
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from gputs._data.listing import File
from gputs._version import __version__

# The first format of saved fits that the parts of a resumed job can be mixed with.
OLDEST_FORMAT = 1
# The run of a plan that gputs 0.1 wrote, which had no name, no checksums and no folder of its own.
UNNAMED = "0"


@dataclasses.dataclass(frozen=True)
class Plan:
    """A job's plan.

    Attributes:
        run: A name that no other plan has. All that the job writes before its end is under it.
        identity: All that the results depend on.
        groups: The groups of parts, where rows are split twice; else 0.
        version: That of the gputs that made it.
        settled: What was decided and noted about the whole table, once that has been read.
    """

    run: str
    identity: Mapping[str, Any]
    parts: int
    groups: int
    version: str = __version__
    settled: dict[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def new(cls, identity: Mapping[str, Any], parts: int, groups: int) -> "Plan":
        return cls(uuid.uuid4().hex, identity, parts, groups)

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any] | None) -> "Plan | None":
        if not saved or not {"identity", "parts"} <= saved.keys():
            return None
        rest = dict(saved)
        return cls(
            run=rest.pop("run", UNNAMED),
            identity={"saved format": 1} | rest.pop("identity"),
            parts=rest.pop("parts"),
            groups=rest.pop("groups", 0),
            version=rest.pop("version", "0.1"),
            settled=rest,
        )

    def saved(self) -> dict[str, Any]:
        fields = dict(vars(self))
        return dict(fields.pop("settled")) | fields

    def difference(self, identity: Mapping[str, Any]) -> str | None:
        """Return the first thing in which another job differs from this one."""
        names = dict.fromkeys([*identity, "start"])
        return next((name for name in names if self.identity.get(name) != identity.get(name)), None)

    def with_stamps_of(self, files: Sequence[File], written: float) -> "Plan":
        """Return it with today's stamps for the files that have not changed since it was written.

        For a URL, gputs 0.1 stamped a hash of whatever the file system last said about it.
        """
        by_path = {each.path: each for each in files}
        stamps = []
        for path, size, version in self.identity["input"]:
            file = by_path.get(path.removeprefix("file://")) if "://" in path else None
            if file and file.entry.size == size and 0 < file.entry.modified <= written:
                stamps.append(stamp(file))
            else:
                stamps.append([path, size, version])
        return dataclasses.replace(self, identity={**self.identity, "input": stamps})


def stamp(file: File) -> list[Any]:
    """Return the path, the size and whatever else changes when the file does."""
    return [file.path, file.entry.size, file.entry.version]


def as_identity(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Return the facts as they are when they have been saved and read again."""
    return dict(json.loads(json.dumps({**facts, "saved format": OLDEST_FORMAT})))

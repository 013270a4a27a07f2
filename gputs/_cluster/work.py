"""All that a job's tasks share, and the names of what they write."""

import dataclasses
import functools
import math
from collections.abc import Mapping

from gputs._cluster import pieces, staging
from gputs._cluster.earlier import EarlierFit
from gputs._cluster.folder import JobFolder
from gputs._cluster.operations import Operation
from gputs._cluster.pieces import Piece
from gputs._cluster.plan import Plan
from gputs._data.layout import Layout
from gputs._data.observations import Observations
from gputs._data.options import Options
from gputs._data.output import FIT_FILE
from gputs._files.location import Location
from gputs._fitting.model import Model
from gputs._models.spelling import is_spelling
from gputs._results.fit import Fit


@dataclasses.dataclass(frozen=True)
class Work:
    """A job, as its workers see it.

    Attributes:
        lock: A file that lasts as long as the client waits for the job.
        pieces: Those of each reading task.
        corrected: For the tasks that read again, the options of each of their pieces.
    """

    folder: JobFolder
    plan: Plan
    lock: Location
    operation: Operation
    earlier: EarlierFit | None
    options: Options
    layout: Layout
    pieces: list[list[Piece]]
    format: str
    report: bool
    corrected: Mapping[int, list[Options]] = dataclasses.field(default_factory=dict)

    @property
    def own_model(self) -> Model[Fit] | None:
        """The model, if a saved fit's spelling cannot rebuild it."""
        return None if is_spelling(str(self.operation.model)) else self.operation.model

    @property
    def home(self) -> Location:
        return self.folder.of_run(self.plan.run)

    @property
    def pending(self) -> Location:
        return self.folder.pending(self.plan.run)

    def require_wanted(self) -> None:
        """Raise in a task that has outlived its job, or that cannot see the job's folder."""
        if not self.lock.exists():
            raise RuntimeError(
                f"a worker finds no job in {self.folder.out}; every worker must reach the input "
                "and --out under the same paths as the client, as on a shared disk or a store"
            )

    def part_name(self, kind: str, part: int) -> str:
        """Return the name, within the results, of a part of a table or of the fit."""
        if kind == "fit":
            return f"{FIT_FILE}/part-{part:05}.parquet"
        return f"{kind}.{self.format}/part-{part:05}.{self.format}"

    def waiting(self, name: str) -> Location:
        """Return where a result is written. The parts of a CSV file are joined, not published."""
        return (self.home / "pieces" if ".csv/" in name else self.pending) / name

    def staged_file(self, number: int) -> Location:
        return (
            self.home / "stage" / (f"{number}-again" if number in self.corrected else str(number))
        )

    def merged_file(self, number: int) -> Location:
        return self.home / "merged" / str(number)

    @property
    def earlier_folder(self) -> Location:
        return self.home / "earlier"

    @property
    def slice_count(self) -> int:
        """The slices of rows in a staged file."""
        return self.plan.groups or self.plan.parts

    def read(self, number: int) -> tuple[Observations | None, staging.Summary]:
        own = self.pieces[number]
        if number in self.corrected:
            return pieces.read_again(own, self.layout, self.corrected[number])
        return pieces.read(own, self.layout, self.options)

    def reread(self, number: int) -> Observations:
        seen = self.read(number)[0]
        assert seen is not None
        return seen

    @property
    def merges(self) -> range:
        """Each takes one group's rows from as many staged files as there are groups."""
        groups = self.plan.groups
        return range(groups and math.ceil(len(self.pieces) / groups) * groups)

    def _staged(self, numbers: range, positions: range) -> Observations | None:
        files = {self.staged_file(n): functools.partial(self.reread, n) for n in numbers}
        return staging.gather(files, positions, self.layout)

    def merged(self, number: int) -> Observations | None:
        groups = self.plan.groups
        group = number % groups
        numbers = range(len(self.pieces))[number - group :][:groups]
        return self._staged(numbers, range(group, group + 1))

    @property
    def batches(self) -> list[range]:
        """The runs of parts that quick tasks take together, since those of a slow fit are small."""
        count = self.plan.parts
        values = sum(piece.values for each in self.pieces for piece in each)
        size = 1 if self.plan.groups else max(int(count * pieces.PIECE_VALUES / max(values, 1)), 1)
        return [range(count)[first : first + size] for first in range(0, count, size)]

    def gather(self, parts: range) -> Observations | None:
        """Return all the rows of the series of a batch, or of one part."""
        groups = self.plan.groups
        if not groups:
            return self._staged(range(len(self.pieces)), parts)
        numbers = self.merges[parts.start % groups :: groups]
        files = {self.merged_file(n): functools.partial(self.merged, n) for n in numbers}
        return staging.gather(files, parts, self.layout)

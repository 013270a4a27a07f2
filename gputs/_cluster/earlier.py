"""Dealing the series of an earlier fit out to the parts of a job that starts from it.

A series' part is its hash modulo the number of parts. So if the new number is a multiple of the
earlier one, each new part needs only one earlier part.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gputs._cluster import slices
from gputs._cluster.folder import PLAN_FILE, JobFolder
from gputs._cluster.plan import Plan
from gputs._dask.parts import hashes_alike, part_of
from gputs._files.location import Location
from gputs._fitting.model import Model
from gputs._loading import SavedFile, naming, restore, results_folder, saved_files
from gputs._results import storage
from gputs._results.fit import Fit


@dataclasses.dataclass(frozen=True)
class EarlierFit:
    """A saved fit, with the files of each of its parts. A part with no series has none.

    Its ids are hashed as those of the Arrow type ``id_type`` would be, if it is given.
    """

    parts: list[list[SavedFile]]
    stamps: list[Any]
    id_type: Any = None

    @classmethod
    def at(cls, place: Location) -> "EarlierFit":
        files = saved_files(place)
        stamps = place.for_each(_stamp, files)
        folder = JobFolder(results_folder(place), "fit")
        if not files[0].location.name.startswith("part-") or files[0].location == place:
            return cls([files], stamps)
        plan = Plan.from_saved(folder.done().get("plan") or (folder.state / PLAN_FILE).read_json())
        if plan is None or not folder.is_published(plan):
            return cls([files], stamps)
        parts: list[list[SavedFile]] = [[] for _ in range(plan.parts)]
        for file in files:
            parts[int(file.location.name.removeprefix("part-").partition(".")[0])].append(file)
        return cls(parts, stamps)

    def _first_series(self) -> tuple[Any, Location]:
        file = next(each for part in self.parts for each in part)
        return file.table().slice(0, 1), file.location

    def example(self, model: Model[Fit] | None) -> Fit:
        """Return the fit of its first series, which shows the model and how its table was read."""
        table, place = self._first_series()
        with naming(place):
            if not storage.header_of(table)["has_ids"]:
                raise ValueError("its series have no ids, by which a cluster could match them")
            return restore(table, model)

    def part_count(self, wanted: int) -> int:
        """Return the nearest number of parts that suits it and is not much fewer."""
        return len(self.parts) * max(math.ceil(wanted / len(self.parts) - 0.25), 1)

    def for_ids(self, id_type: Any) -> "EarlierFit":
        """Return it as one part, if a job with such ids may put its series anywhere."""
        if hashes_alike(id_type):
            return self
        return EarlierFit([[file for part in self.parts for file in part]], self.stamps, id_type)

    def _slices(self, number: int, count: int) -> Iterator[Any]:
        """Yield an earlier part's rows for each new part. Another series stands in for none."""
        if files := self.parts[number]:
            table = storage.joined([each.table() for each in files])
        else:
            table = self._first_series()[0]
        ids = table["unique_id"].combine_chunks()
        part = part_of(ids if self.id_type is None else ids.cast(self.id_type, safe=False), count)
        order = np.argsort(part, kind="stable")
        for own in range(number, count, len(self.parts)):
            first, end = part[order].searchsorted([own, own + 1])
            yield table.take(order[first:end] if end > first else [0])

    def deal(self, folder: Location, number: int, count: int) -> None:
        """Split one earlier part among a job's ``count`` parts."""
        each = count // len(self.parts)
        if not slices.is_whole(place := folder / str(number), each):
            slices.write(place, self._slices(number, count), each)

    def of_part(self, folder: Location, part: int, model: Model[Fit] | None) -> Fit:
        position, number = divmod(part, len(self.parts))
        return restore(slices.read(folder / str(number), position), model)


def _stamp(file: SavedFile) -> list[Any]:
    if file.checksum is not None:
        return [file.location.url, file.checksum]
    entry = file.location.entry()
    return [file.location.url, entry and entry.size, entry and entry.version]

"""A pass over a panel and its regressors, a chunk at a time."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from gputs._arrays import Array, inside
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.gathering import gather

# A dataclass of arrays that have a row for each series, or one such array, or None.
Record = TypeVar("Record")


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Some series on a back end, from their first observations, with zeros past their ends."""

    backend: Backend
    y: Array  # (n, T[, k])
    x: Array  # (n, T, m)
    length: Array  # (n,), on the host
    observed: Array  # (n,) values that are not missing, on the host
    rows: Array  # (n,) where the series are in the data of the pass, on the host

    @classmethod
    def of(cls, data: Dataset, backend: Backend, rows: Array) -> "Chunk":
        panel = data.panel
        y, length = gather(backend, panel.series, rows)
        if data.exog_names:
            x, _ = gather(backend, data.exog, rows)
        else:
            x = backend.xp.empty((*y.shape[:2], 0))
        chunk = cls(backend, y, x, panel.series.length[rows], panel.survey.observed[rows], rows)
        vars(chunk)["backend_length"] = length  # It is there already.
        return chunk

    @functools.cached_property
    def backend_length(self) -> Array:
        """(n,) ``length`` on the back end, which all who need it share."""
        return self.backend.array(self.length)

    @property
    def present(self) -> Array:
        """(n, T) a mask, on the back end, of the steps at which single series are observed."""
        within = inside(self.backend_length, self.y.shape[1])
        return within & ~self.backend.xp.isnan(self.y)

    @property
    def has_gaps(self) -> bool:
        """Whether the series have missing values. Unless a model waives it, all have or none."""
        return bool(self.observed[0] < self.length[0] * math.prod(self.y.shape[2:]))


def arrays_of(record: Any) -> Mapping[str, Array]:
    """Return the arrays of a ``Record`` by name."""
    if record is None:
        return {}
    return vars(record) if hasattr(record, "__dataclass_fields__") else {"values": record}


def run_pass(
    task: Callable[[Chunk], Record],
    into: Record,
    data: Dataset,
    wanted: Array,
    footprint: Callable[[int, int], Footprint],
    label: str,
    equal_lengths: bool = False,
    equal_gaps: bool = True,
    places: Array | None = None,
) -> None:
    """Run a task on the ``wanted`` (N,) series, and put what it returns in their rows of ``into``.

    Series with gaps are kept apart from those with none.

    Args:
        footprint: Of a series' length and its gaps, which are counted only up to 1 unless the
            lengths are equal.
        equal_lengths: Whether the series of a chunk must be equally long.
        equal_gaps: Whether those must then have equally many gaps too. If not, any gaps may mix.
        places: (N,) each series' row of ``into``, if that is not its own.
    """
    series = data.panel.series
    gaps = data.panel.gaps
    group = gaps > 0
    radix = 2
    if equal_lengths:
        radix = int(gaps.max(initial=0)) + 1
        group = series.length * radix + (gaps if equal_gaps else 0)
    run_chunks(
        lambda backend, rows: arrays_of(task(Chunk.of(data, backend, rows))),
        arrays_of(into),
        series.length,
        lambda length, group: footprint(length, group % radix),
        rows=wanted.nonzero()[0],
        group=group,
        source=series.values,
        label=label,
        places=places,
    )

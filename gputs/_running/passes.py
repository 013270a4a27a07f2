"""A pass over a panel and its regressors, a chunk at a time."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gputs._arrays import Array, inside
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.gathering import gather

# A dataclass of arrays that have a row for each series, or one such array, or None.
Record = TypeVar("Record")


# Series with few gaps share chunks only with those in the same one of these classes.
GAP_CLASSES = (2, 8, 32, 128)


class Filled(NamedTuple):
    """What is known of gaps that have been filled, on the back end."""

    missing: Array  # (n, Z) their steps, and then -1.
    undetermined: Array  # (n,) 1 where the other values do not fix them.


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Some series on a back end, from their first observations, with zeros past their ends."""

    backend: Backend
    y: Array  # (n, T[, k])
    x: Array  # (n, T, m), or (1, T, m) for a model that lets series share them.
    length: Array  # (n,), on the host
    observed: Array  # (n,) values that are not missing, on the host
    rows: Array  # (n,) where the series are in the data of the pass, on the host
    few_gaps: int = 0  # The most that a series may have, if they are grouped by their few gaps.
    filled: Filled | None = None

    @classmethod
    def of(
        cls, data: Dataset, backend: Backend, rows: Array, few_gaps: int = 0, shares: bool = False
    ) -> "Chunk":
        panel = data.panel
        y, length = gather(backend, panel.series, rows)
        if data.exog_names:
            is_shared = shares and not np.ptp(data.exog.start[rows])
            longest = rows[data.exog.length[rows].argmax(0, keepdims=True)] if is_shared else rows
            x, _ = gather(backend, data.exog, longest)
        else:
            x = backend.xp.empty((*y.shape[:2], 0))
        chunk = cls(
            backend, y, x, panel.series.length[rows], panel.survey.observed[rows], rows, few_gaps
        )
        vars(chunk)["backend_length"] = length  # It is there already.
        return chunk

    def take(self, rows: Array) -> "Chunk":
        """Return these of its series, which may repeat. They must not have been filled."""
        own = self.backend.array(rows)
        y, x = (self.backend.series(each[own % len(each)]) for each in (self.y, self.x))
        return Chunk(
            self.backend,
            y,
            x,
            self.length[rows],
            self.observed[rows],
            self.rows[rows],
            self.few_gaps,
        )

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
        """Whether the series have unfilled gaps. Unless a model waives it, all have or none."""
        return self.filled is None and bool(
            self.observed[0] < self.length[0] * math.prod(self.y.shape[2:])
        )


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
    few_gaps: int = 0,
    shares_regressors: bool = False,
) -> None:
    """Run a task on the ``wanted`` (N,) series, and put what it returns in their rows of ``into``.

    Series with gaps are kept apart from those with none.

    Args:
        footprint: Of a series' length and its gaps. Unless the lengths are equal, those are the
            most in its class, or one more than ``few_gaps``.
        equal_lengths: Whether the series of a chunk must be equally long.
        equal_gaps: Whether those must then have equally many gaps too. If not, any gaps may mix.
        places: (N,) each series' row of ``into``, if that is not its own.
        few_gaps: The most gaps that the task treats as few.
        shares_regressors: Whether the task takes just once those that all its series have.
    """
    series = data.panel.series
    gaps = data.panel.gaps
    group = gaps > 0
    radix = 2
    if equal_lengths:
        radix = int(gaps.max(initial=0)) + 1
        group = series.length * radix + (gaps if equal_gaps else 0)
    elif few_gaps and group.any():
        radix = few_gaps + 2
        most = np.array(
            [0, *(each for each in GAP_CLASSES if each < few_gaps), few_gaps, radix - 1]
        )
        group = most[most[:-1].searchsorted(gaps)]

    def chunk_of(backend: Backend, rows: Array) -> Chunk:
        own = int(group[rows[0]]) if few_gaps and not equal_lengths else 0
        return Chunk.of(data, backend, rows, own if own <= few_gaps else 0, shares_regressors)

    run_chunks(
        lambda backend, rows: arrays_of(task(chunk_of(backend, rows))),
        arrays_of(into),
        series.length,
        lambda length, group: footprint(length, group % radix),
        rows=wanted.nonzero()[0],
        group=group,
        source=series.values,
        label=label,
        places=places,
    )

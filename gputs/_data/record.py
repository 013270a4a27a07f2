"""The one form that all input takes: many series, packed, with their ids and times."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, blank, inside, namespace, on_device, to_host
from gputs._data import frames
from gputs._data.calendar import Calendar
from gputs._data.grid import Grid
from gputs._data.layout import Layout
from gputs._data.packing import pack
from gputs._data.ragged import Ragged, Survey
from gputs._status import Status, first_status


@dataclasses.dataclass(frozen=True, eq=False)
class PanelRecord:
    """What a ``Panel`` holds. Only the values may be on a device; the rest is on the host.

    Attributes:
        series: The values, from each series' first observation to its last.
        span: (N,) each series' length as it was given, with its padding.
        width: The T of results that are aligned with the data.
        has_ids: Whether the ids came with the data, or else only number the series.
        variables: The names of a system's k variables. Single series have none.
        regressors: The columns of regressors that a table had, laid out as the values are.
        notes: What was assumed in reading the table.
        library: The library whose frames results are given in.
    """

    series: Ragged
    survey: Survey
    span: Array
    width: int
    ids: Array
    has_ids: bool
    calendar: Calendar
    variables: tuple[str, ...] = ()
    regressors: Mapping[str, Array] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    library: str = "pandas"

    @classmethod
    def packed(
        cls,
        source: Array,
        edges: Array,
        trailing: tuple[int, ...],
        width: int,
        copy: bool,
        is_own: bool = False,
    ) -> "PanelRecord":
        """Return series that are only numbered. The arguments are those of :func:`pack`.

        ``is_own`` says that nobody else holds ``source``.
        """
        with beside(source):
            values, survey = pack(source, edges, trailing, copy)
        count = len(edges) - 1
        return cls(
            series=Ragged(values, edges[:-1] + survey.lead, survey.length, copy or is_own),
            survey=survey,
            span=edges[1:] - edges[:-1],
            width=width,
            ids=np.arange(count),
            has_ids=False,
            calendar=Calendar.counting(count),
            variables=numbered_variables(trailing[0]) if trailing else (),
        )

    @classmethod
    def from_grid(cls, grid: Grid, layout: Layout, notes: Sequence[str]) -> "PanelRecord":
        """Return the series of a table. They share the grid's memory where they can."""
        count = len(layout.values) if layout.systems else 1
        values = grid.numbers[:, :count] if layout.systems else grid.numbers[:, 0]
        width = int(np.diff(grid.edges).max())
        return dataclasses.replace(
            cls.packed(values, grid.edges, values.shape[1:], width, copy=False, is_own=True),
            ids=grid.ids,
            has_ids=bool(layout.id) or layout.kind == "wide",
            calendar=grid.calendar,
            variables=layout.values if layout.systems else (),
            regressors=dict(zip(layout.exog, grid.numbers[:, count:].T, strict=True)),
            notes=tuple(notes),
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def trailing(self) -> tuple[int, ...]:
        """The shape of one step is () for single series, and (k,) for systems."""
        return self.series.values.shape[1:]

    @functools.cached_property
    def gaps(self) -> Array:
        """(N,) the number of missing values inside each series."""
        length = self.series.length
        return (
            length * math.prod(self.trailing) if self.trailing else length
        ) - self.survey.observed

    def take(self, rows: Array) -> "PanelRecord":
        """Return these series, which share the values and may repeat."""
        return dataclasses.replace(
            self,
            series=self.series.take(rows),
            survey=self.survey.take(rows),
            span=self.span[rows],
            ids=self.ids[rows],
            calendar=self.calendar.take(rows),
        )

    def with_values(self, values: Array) -> "PanelRecord":
        """Return the same series with other values, which must be NaN where these are."""
        series = dataclasses.replace(self.series, values=values)
        with beside(values):
            positions = np.flatnonzero(to_host(namespace(values).isinf(values)))
        positions //= math.prod(self.trailing)
        ends = series.start + series.length
        infinite = positions.searchsorted(ends) > positions.searchsorted(series.start)
        survey = dataclasses.replace(self.survey, infinite=infinite)
        return dataclasses.replace(self, series=series, survey=survey)

    def screen(self, too_short: Array, most_gaps: float) -> Array:
        """Return the status (N,) that follows from counting alone."""
        causes = [(self.survey.infinite, Status.NOT_FINITE), (too_short, Status.TOO_SHORT)]
        if most_gaps < math.inf:
            causes.append((self.gaps > most_gaps, Status.GAPS))
        return first_status(*causes)

    def to_numpy(self) -> Array:
        """Return the values (N, T[, k]) as they were given, padded with NaN."""
        result = np.full((len(self), self.width, *self.trailing), np.nan)
        rows, steps = np.nonzero(inside(self.series.length, self.width))
        values = to_host(self.series.values)[self.series.positions()]
        result[rows, steps + self.survey.lead[rows]] = values
        return result

    def blank(self, *shape: int) -> Array:
        """Return NaN of shape (N, *shape), where the values live."""
        return blank(self.series.values, len(self), *shape)

    def realign(self, block: Array, rows: Array) -> Array:
        """Shift results that begin at each series' first observation back to where it was given."""
        lead = self.survey.lead[rows]
        if not lead.any():
            return block
        xp = namespace(block)
        steps = block.shape[1]
        source = xp.arange(min(steps + int(lead.max()), self.width)) - xp.asarray(lead)[:, None]
        shifted = block[xp.arange(len(rows))[:, None], xp.clip(source, 0, steps - 1)]
        present = (source >= 0) & (source < steps)
        return xp.where(present.reshape(present.shape + (1,) * (block.ndim - 2)), shifted, np.nan)

    def long_columns(self, steps: Array, numbers: Mapping[str, Array]) -> dict[str, Any]:
        """Return a table of numbers (N, h[, k]), with a row for each step (N, h) and variable."""
        by_variable = next(iter(numbers.values())).ndim == 3
        each = len(self.variables) if by_variable else 1
        columns = {
            "unique_id": np.repeat(self.ids, steps.shape[1] * each),
            "ds": self.calendar.column(steps, each),
        }
        if by_variable:
            columns["variable"] = np.tile(np.array(self.variables, object), steps.size)
        return columns | {name: to_host(values).ravel() for name, values in numbers.items()}

    def in_sample_columns(self, numbers: Mapping[str, Array]) -> dict[str, Any]:
        """Return such a table of numbers that are aligned with the data, without the padding."""
        steps = np.broadcast_to(np.arange(self.width), (len(self), self.width))
        columns = self.long_columns(steps, numbers)
        lead = self.survey.lead[:, None]
        kept = (steps >= lead) & (steps < lead + self.series.length[:, None])
        rows = np.flatnonzero(np.repeat(kept, len(columns["ds"]) // max(steps.size, 1)))
        return {name: values.take(rows) for name, values in columns.items()}

    def frame(self, columns: Mapping[str, Any]) -> Any:
        """Return the columns as a frame of the input's library."""
        return frames.to_frame(columns, self.library)


def numbered_variables(count: int) -> tuple[str, ...]:
    """Return the names that a system's variables have when it was given as an array."""
    return tuple(f"y{j + 1}" for j in range(count))


def id_array(ids: Any) -> Array:
    """Return one id or several on the host. They may be elements of a device array."""
    if isinstance(ids, list | tuple):
        ids = [to_host(each) if on_device(each) else each for each in ids]
    return np.atleast_1d(to_host(ids))


def positions_of(wanted: Array, ids: Array, what: str, missing_ok: bool = False) -> Array:
    """Return where each of ``wanted`` is in ``ids``, or with ``missing_ok`` -1 if it is absent."""
    if wanted.shape == ids.shape and (wanted.astype(object) == ids).all():
        return np.arange(len(ids))
    import pandas as pd

    positions = pd.Index(ids).get_indexer(wanted)
    if not missing_ok and (positions < 0).any():
        raise ValueError(f"{what} has no series {wanted.astype(object)[positions < 0][0]!r}")
    return positions

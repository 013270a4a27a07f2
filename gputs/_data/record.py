"""The one form that all input takes: many series, packed, with their ids and times."""

import dataclasses
import functools
import math
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import (
    Array,
    any_along,
    beside,
    blank,
    inside,
    like,
    namespace,
    on_device,
    to_host,
)
from gputs._data import boxcox, clocks, frames
from gputs._data.boxcox import Power
from gputs._data.calendar import Calendar
from gputs._data.grid import Grid
from gputs._data.layout import Layout
from gputs._data.origin import Origin
from gputs._data.packing import pack
from gputs._data.ragged import Ragged, Survey, steps_of
from gputs._status import Status, first_status


class GivenSteps(NamedTuple):
    """For each step that a model sees, that of the table or else -1; and the table's T."""

    steps: Ragged
    width: int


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
        levels: For each of those that holds categories, the ones that its numbers stand for.
        absent: Laid out likewise, true for the steps that had no row; None if all had.
        notes: What was assumed in reading the table.
        remarks: What was done to some series, with a mask (N,) of those.
        origin: How the table was read. Arrays have none.
        unit: (N,) what the values were divided by before a transform, if any were.
        powers: (N,) those that the transform "auto" chose.
        given: Where a model's steps are not the table's, the way back to those.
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
    levels: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    absent: Array | None = None
    notes: tuple[str, ...] = ()
    remarks: Mapping[str, Array] = dataclasses.field(default_factory=dict)
    origin: Origin | None = None
    given: GivenSteps | None = None
    unit: Array | None = None
    powers: Array | None = None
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
    def from_grid(
        cls, grid: Grid, layout: Layout, origin: Origin, notes: Sequence[str]
    ) -> "PanelRecord":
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
            levels={layout.exog[j - count]: each for j, each in grid.levels.items()},
            absent=grid.absent,
            notes=tuple(notes),
            remarks=with_remarks({}, grid.remarks),
            origin=origin,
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
        given = self.given
        return dataclasses.replace(
            self,
            series=self.series.take(rows),
            survey=self.survey.take(rows),
            span=self.span[rows],
            ids=self.ids[rows],
            calendar=self.calendar.take(rows),
            remarks={remark: struck[rows] for remark, struck in self.remarks.items()},
            unit=None if self.unit is None else self.unit[rows],
            powers=None if self.powers is None else self.powers[rows],
            given=None if given is None else GivenSteps(given.steps.take(rows), given.width),
        )

    def has_values(self, positions: Array) -> Array:
        """Return whether any variable has a value at these positions among the flat values."""
        is_known = ~np.isnan(to_host(self.series.values)[positions])
        return any_along(is_known, axis=1) if self.trailing else is_known

    def observed_steps(self) -> tuple[Array, Array, Array]:
        """Return the series and the number of every step in turn, and whether it has a value."""
        series, steps = steps_of(self.series.length)
        return series, steps + self.survey.lead[series], self.has_values(self.series.positions())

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

    def _power_like(self, values: Array, power: Power) -> Power | Array:
        return power if self.powers is None else _by_series(self.powers, values)

    def untransformed(self, values: Array, power: Power) -> Array:
        """Return values (N, ...) that are in the units of a model, in those of the caller."""
        with beside(values):
            values = boxcox.inverse(values, self._power_like(values, power))
            return values if self.unit is None else values * _by_series(self.unit, values)

    def transformed_like(self, values: Array, power: Power) -> Array:
        """The inverse of :meth:`untransformed`."""
        with beside(values):
            values = values if self.unit is None else values / _by_series(self.unit, values)
            return boxcox.forward(values, self._power_like(values, power))

    def untransformed_stderr(self, stderr: Array, mean: Array, power: Power) -> Array:
        """Return that to first order, about a ``mean`` that is in the caller's units already."""
        if power is None:
            return stderr
        with beside(mean), np.errstate(all="ignore"):
            if power == "log1p":
                return stderr * (1 + mean)
            own: Any = self._power_like(mean, power)
            if self.unit is None:
                return stderr * mean ** (1 - own)
            unit = _by_series(self.unit, mean)
            return stderr * unit * (mean / unit) ** (1 - own)

    def as_given(self, values: Array) -> Array:
        """Return results (N, T, ...) that are on a model's steps, on those of the table."""
        if self.given is None:
            return values
        given = self.given.steps
        series, steps = steps_of(given.length)
        places = given.values[given.positions()]
        kept = places >= 0
        result = np.full((len(self), self.given.width, *values.shape[2:]), np.nan)
        result[series[kept], places[kept]] = values[series[kept], steps[kept]]
        return result

    def long_columns(
        self, steps: Array, numbers: Mapping[str, Array], kept: Array | None = None
    ) -> dict[str, Any]:
        """Return a table of numbers (N, h[, k]), with a row for each step (N, h) and variable.

        ``kept`` is a mask of the steps that are wanted, by default all.
        """
        by_variable = next(iter(numbers.values())).ndim == 3
        each = len(self.variables) if by_variable else 1
        places = np.arange(steps.size) if kept is None else np.flatnonzero(kept)
        series = places // max(steps.shape[1], 1)
        times = self.calendar.at(series, steps.ravel()[places])
        column, shown = clocks.column_of(times, self.calendar.frequency)
        if shown is not None:
            places = places[shown]
            series = series[shown]
        columns = {"unique_id": self.ids[series.repeat(each)], "ds": column}
        if by_variable:
            columns["ds"] = column.take(np.arange(len(places)).repeat(each))
            columns["variable"] = np.tile(np.array(self.variables, object), len(places))
        rows = slice(None) if kept is None and shown is None else places
        for name, values in numbers.items():
            columns[name] = to_host(values).reshape(steps.size, each)[rows].ravel()
        return columns

    def times_column(self, series: Array, steps: Array) -> Any:
        """Return these steps' times, as a table has them. A skipped hour is the one before."""
        column, shown = clocks.column_of(self.calendar.at(series, steps), self.calendar.frequency)
        if shown is None:
            return column
        return self.times_column(series, steps - ~np.isin(np.arange(len(steps)), shown))

    def in_sample_columns(self, numbers: Mapping[str, Array]) -> dict[str, Any]:
        """Return such a table of numbers that are aligned with the data, without the padding."""
        steps = np.broadcast_to(np.arange(self.width), (len(self), self.width))
        lead = self.survey.lead[:, None]
        kept = (steps >= lead) & (steps < lead + self.series.length[:, None])
        return self.long_columns(steps, numbers, kept)

    def _own_keys(self, columns: Mapping[str, Any]) -> list[Any]:
        """Return frames of the input's own columns for these columns' ids, and for their times."""
        origin = self.origin
        ids = columns["unique_id"]
        if origin is None or origin.columns is None:
            return [frames.to_frame(_named_like(origin, columns), self.library)]
        own = origin.columns
        keys = [frames.to_frame({"unique_id": ids}, self.library)]
        if own.id_rows is not None:
            rows = positions_of(ids, own.ids, "the input")
            keys = [frames.rows_of(own.id_rows, rows, self.library)]
        if "ds" in columns:
            keys.append(frames.with_types(own.time_columns(columns["ds"]), own.types, self.library))
        return keys

    def frame(self, columns: Mapping[str, Any], like_input: bool = False) -> Any:
        """Return the columns as a frame of the input's library, and perhaps with its own keys."""
        if like_input:
            keys = self._own_keys(columns)
            taken = {name for each in keys for name in frames.Frame(each).columns}
            others = {
                f"{name}.fit" if name in taken else name: values
                for name, values in columns.items()
                if name not in ("unique_id", "ds")
            }
            return frames.side_by_side([*keys, frames.to_frame(others, self.library)])
        own = None if self.origin is None else self.origin.columns
        if own is None or "unique_id" not in columns or not _text_would_not_join(own.id_rows):
            return frames.to_frame(columns, self.library)
        (ids,) = self._own_keys({"unique_id": columns["unique_id"]})
        ids.columns = ["unique_id"]
        others = {name: values for name, values in columns.items() if name != "unique_id"}
        return frames.side_by_side([ids, frames.to_frame(others, self.library)])


def _by_series(numbers: Array, values: Array) -> Array:
    """Return a number for each series, where values (N, ...) are, to broadcast against them."""
    return like(values, numbers.reshape(-1, *[1] * (values.ndim - 1)))


def _text_would_not_join(id_rows: Any) -> bool:
    """Return whether the one id column has a type that its library will not match with text."""
    if id_rows is None or id_rows.shape[1] != 1:
        return False
    if frames.is_one_of(id_rows, ("polars.DataFrame",)):
        return str(id_rows.dtypes[0]).startswith(("Categorical", "Enum"))
    is_pandas = frames.is_one_of(id_rows, ("pandas.DataFrame",))
    return is_pandas and isinstance(id_rows.iloc[0, 0], uuid.UUID)


def _named_like(origin: Origin | None, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Return the id and the time under the input's names, which are all that a saved fit keeps."""
    names = {"unique_id": origin.id, "ds": origin.time} if origin else {}
    names = {name: names.get(name, ()) for name in ("unique_id", "ds") if name in columns}
    if any(len(own) > 1 for own in names.values()):
        raise ValueError(
            "a saved or cluster fit does not hold the parts of its ids and times; for like_input, "
            "use fit.apply(y)"
        )
    return {"".join(own) or name: columns[name] for name, own in names.items()}


def with_remarks(known: Mapping[str, Array], more: Mapping[str, Array]) -> dict[str, Array]:
    """Return both lots of remarks, without the new ones that no series has."""
    found = {remark: struck for remark, struck in more.items() if struck.any()}
    return {**known, **{remark: each | known.get(remark, False) for remark, each in found.items()}}


def numbered_variables(count: int) -> tuple[str, ...]:
    """Return the names that a system's variables have when it was given as an array."""
    return tuple(f"y{j + 1}" for j in range(count))


def id_array(ids: Any) -> Array:
    """Return one id or several on the host. They may be elements of a device array."""
    if isinstance(ids, list | tuple):
        ids = [to_host(each) if on_device(each) else each for each in ids]
    found = np.atleast_1d(to_host(ids))
    return found.astype(str) if found.size and isinstance(found.flat[0], uuid.UUID) else found


def positions_of(wanted: Array, ids: Array, what: str, missing_ok: bool = False) -> Array:
    """Return where each of ``wanted`` is in ``ids``, or with ``missing_ok`` -1 if it is absent."""
    if wanted.shape == ids.shape and (wanted.astype(object) == ids).all():
        return np.arange(len(ids))
    import pandas as pd

    positions = pd.Index(ids).get_indexer(wanted)
    if not missing_ok and (positions < 0).any():
        raise ValueError(f"{what} has no series {wanted.astype(object)[positions < 0][0]!r}")
    return positions

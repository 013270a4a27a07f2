"""The one form that all input takes: many series, packed, with their ids and times."""

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, blank, inside, namespace, real_array, to_host
from gputs._data import frames, grid
from gputs._data.calendar import Calendar
from gputs._data.layout import Layout
from gputs._data.options import Absent, DecimalMark, LayoutName, Notes, Options
from gputs._data.ragged import Ragged, Survey, pack
from gputs._status import Status, first_status


class Panel:
    """Many series of any lengths, held in a copy of their own.

    NaN at either end of a series is padding; NaN inside it, or a masked entry, is a missing value.

    Args:
        y: An array (T,), (N, T) or (N, T, k), NumPy or CuPy, or a list of arrays (T,) or (T, k) of
            any lengths.
        ids: (N,) distinct labels. Default: 0 to N - 1.
    """

    def __init__(self, y: Any, ids: Sequence[Any] | Array | None = None) -> None:
        self._load(*_flatten(y), copy=True)
        if ids is not None:
            self._ids, self._has_ids = _checked_ids(ids, len(self)), True

    def _load(
        self, source: Array, edges: Array, trailing: tuple[int, ...], width: int, copy: bool
    ) -> None:
        with beside(source):
            values, survey = pack(source, edges, trailing, copy)
        self._series = Ragged(values, edges[:-1] + survey.lead, survey.length)
        self._survey: Survey = survey
        self._span = np.diff(edges)  # Each series' length as given, padding included.
        self._width = width
        self._ids, self._has_ids = np.arange(len(edges) - 1), False
        self._calendar = Calendar.counting(len(self))
        self._regressors: dict[str, Array] = {}  # Laid out as the values are.
        self._names = tuple(f"y{j + 1}" for j in range(trailing[0])) if trailing else ()
        self._notes: tuple[str, ...] = ()
        self._library = "pandas"

    @classmethod
    def _from_grid(cls, found: grid.Grid, layout: Layout, notes: Sequence[str]) -> "Panel":
        panel, count = cls.__new__(cls), len(layout.values) if layout.systems else 1
        values = found.numbers[:, :count] if layout.systems else found.numbers[:, 0]
        panel._load(values, found.edges, values.shape[1:], int(np.diff(found.edges).max()), False)
        panel._ids, panel._has_ids = found.ids, bool(layout.id) or layout.kind == "wide"
        panel._calendar, panel._notes = found.calendar, tuple(notes)
        panel._regressors = dict(zip(layout.exog, found.numbers[:, count:].T, strict=True))
        panel._names = layout.values * layout.systems
        return panel

    @classmethod
    def _from_table(cls, frame: Any, options: Options) -> "Panel":
        notes = Notes()
        seen, layout, library = frames.observe_frame(frame, options, notes)
        notes.insert(0, str(layout))
        found = grid.to_grid(seen, layout.time or "time", options, notes)
        panel = cls._from_grid(found, layout, notes)
        panel._library = library
        return panel

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        id: str | Sequence[str] | None = None,
        time: str | None = None,
        value: str | Sequence[str] | None = None,
        exog: str | Sequence[str] = (),
        *,
        layout: LayoutName | None = None,
        freq: str | int | None = None,
        absent: Absent = "missing",
        dayfirst: bool | None = None,
        decimal: DecimalMark | None = None,
    ) -> "Panel":
        """From a pandas, Polars or Arrow frame, or a pandas Series, with rows in any order.

        The levels of a pandas index count as columns. The arguments are those of ``gputs.read``:
        what is not given is detected, and ``unique_id``, ``ds`` and ``y`` are always recognised.
        """
        options = {name: each for name, each in locals().items() if name not in ("cls", "frame")}
        return cls._from_table(frame, Options.of(**options))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the table, in sentences."""
        return self._notes

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of a system's k variables; empty for single series."""
        return self._names

    def to_numpy(self) -> Array:
        """(N, T[, k]), each series from its first row, padded with NaN."""
        result = np.full((len(self), self._width, *self._variables), np.nan)
        rows, steps = np.nonzero(inside(self._series.length, self._width))
        values = to_host(self._series.values)[self._series.positions()]
        result[rows, steps + self._survey.lead[rows]] = values
        return result

    def to_frame(self) -> Any:
        """A long frame: unique_id, ds and the values, from each first observation to the last."""
        return self._frame(self._in_sample_columns({"y": self.to_numpy()}))

    @property
    def ids(self) -> Array:
        """(N,)"""
        return self._ids.copy()

    @property
    def lengths(self) -> Array:
        """(N,) steps from each series' first observation to its last."""
        return self._series.length.copy()

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        length = self._series.length
        span = f" of {length.min():,} to {length.max():,} steps" if len(self) else ""
        return f"<Panel: {len(self):,} series{span}>"

    @property
    def _variables(self) -> tuple[int, ...]:
        """() for single series, (k,) for systems."""
        return tuple(self._series.values.shape[1:])

    @property
    def _gaps(self) -> Array:
        """(N,) missing values inside each series."""
        return self._series.length * math.prod(self._variables) - self._survey.observed

    def _take(self, rows: Array) -> "Panel":
        taken = copy.copy(self)
        taken._series, taken._survey = self._series.take(rows), self._survey.take(rows)
        taken._ids, taken._span = self._ids[rows], self._span[rows]
        taken._calendar = self._calendar.take(rows)
        return taken

    def _with_values(self, values: Array) -> "Panel":
        """The same series, with other values at the same places. Those that were NaN still are."""
        changed, series = copy.copy(self), dataclasses.replace(self._series, values=values)
        with beside(values):
            infinite = np.flatnonzero(to_host(namespace(values).isinf(values)))
        infinite //= math.prod(self._variables)
        found = infinite.searchsorted(series.start + series.length) > infinite.searchsorted(
            series.start
        )
        changed._series, changed._survey = series, dataclasses.replace(self._survey, infinite=found)
        return changed

    def _long_columns(self, steps: Array, numbers: Mapping[str, Array]) -> dict[str, Any]:
        """A row for each of the steps (N, h), and variable, of numbers (N, h[, k])."""
        each = len(self._names) if rank(next(iter(numbers.values()))) == 3 else 1
        columns = {
            "unique_id": np.repeat(self._ids, steps.shape[1] * each),
            "ds": self._calendar.column(steps, each),
        }
        if rank(next(iter(numbers.values()))) == 3:
            columns["variable"] = np.tile(np.array(self._names, object), steps.size)
        return columns | {name: to_host(values).ravel() for name, values in numbers.items()}

    def _in_sample_columns(self, numbers: Mapping[str, Array]) -> dict[str, Any]:
        """The same for numbers that are aligned with the data, without the padding."""
        steps = np.broadcast_to(np.arange(self._width), (len(self), self._width))
        columns, lead = self._long_columns(steps, numbers), self._survey.lead[:, None]
        kept = (steps >= lead) & (steps < lead + self._series.length[:, None])
        rows = np.flatnonzero(np.repeat(kept, len(columns["ds"]) // max(steps.size, 1)))
        return {name: values.take(rows) for name, values in columns.items()}

    def _frame(self, columns: Mapping[str, Any]) -> Any:
        return frames.to_frame(columns, self._library)

    def _blank(self, *shape: int) -> Array:
        """NaN for each series, where the data live."""
        return blank(self._series.values, len(self), *shape)

    def _realign(self, block: Array, rows: Array) -> Array:
        """Shift results that begin at each series' first observation back to where it was given."""
        lead = self._survey.lead[rows]
        if not lead.any():
            return block
        xp, steps = namespace(block), block.shape[1]
        source = xp.arange(min(steps + int(lead.max()), self._width)) - xp.asarray(lead)[:, None]
        shifted = block[xp.arange(len(rows))[:, None], xp.clip(source, 0, steps - 1)]
        present = (source >= 0) & (source < steps)
        return xp.where(present.reshape(present.shape + (1,) * (block.ndim - 2)), shifted, np.nan)


def _checked_ids(ids: Any, count: int) -> Array:
    labels = np.array(to_host(ids))
    if labels.shape != (count,):
        raise ValueError(
            f"ids must have one entry for each of the {count} series, not {labels.shape}"
        )
    if len(set(labels.tolist())) < count:
        raise ValueError("ids must be distinct")
    return labels


def concatenate(arrays: Sequence[Any], name: str) -> tuple[Array, Array]:
    """A list of series as one flat array, and their edges in it."""
    try:
        edges = np.concatenate(
            [[0], np.cumsum(np.fromiter(map(len, arrays), np.int64, len(arrays)))]
        )
        if np.ma.MaskedArray in set(map(type, arrays)):
            return real_array(np.ma.concatenate(arrays), name), edges
        with beside(arrays[0]):
            return real_array(namespace(arrays[0]).concatenate(arrays), name), edges
    except ValueError as error:
        raise ValueError(f"the series in {name} must have the same columns: {error}") from None


def rank(value: Any) -> int:
    return int(value.ndim if hasattr(value, "ndim") else np.ndim(value))


def is_list_of_series(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and rank(value[0]) > 0


def _flatten(y: Any) -> tuple[Array, Array, tuple[int, ...], int]:
    if frames.is_frame(y):
        raise TypeError("y is a data frame; use Panel.from_frame")
    if is_list_of_series(y):
        values, edges = concatenate(y, "y")
        if values.ndim > 2:
            raise ValueError("each series in y must be (T,) or (T, k)")
        return values, edges, values.shape[1:], int(np.diff(edges).max())
    values = real_array(y, "y")
    if not 1 <= values.ndim <= 3 or 0 in values.shape[2:]:
        raise ValueError(f"y must be (T,), (N, T) or (N, T, k), not {values.shape}")
    values = values[None] if values.ndim == 1 else values
    count, width = values.shape[:2]
    return values, np.arange(count + 1) * width, values.shape[2:], width


def as_panel(y: Any, keep: bool = False, exog: Sequence[str] = (), systems: bool = False) -> Panel:
    """``y`` as a panel, which may share its memory unless it is to be kept.

    With ``systems``, (T, k) is one system, and a frame's number columns are its variables.
    """
    if isinstance(y, Panel):
        return y
    y = y.compute() if frames.is_dask(y) else y
    if frames.is_table(y):
        return Panel._from_table(y, Options.of(exog=exog, systems=systems))
    if systems and not (is_list_of_series(y) and rank(y[0]) == 2) and rank(y) == 2:
        y = real_array(y, "y")[None]
    panel = Panel.__new__(Panel)
    panel._load(*_flatten(y), copy=keep and not is_list_of_series(y))
    return panel


def screen(panel: Panel, too_short: Array, most_gaps: float) -> Array:
    """The status that follows from counting alone."""
    return first_status(
        (panel._survey.infinite, Status.NOT_FINITE),
        (too_short, Status.TOO_SHORT),
        (panel._gaps > most_gaps, Status.GAPS),
    )


def positions_of(wanted: Array, ids: Array, what: str, missing_ok: bool = False) -> Array:
    """Where each of ``wanted`` is in ``ids``, or -1."""
    if wanted.shape == ids.shape and (wanted.astype(object) == ids).all():
        return np.arange(len(ids))
    import pandas as pd

    positions = pd.Index(ids).get_indexer(wanted)
    if not missing_ok and (positions < 0).any():
        raise ValueError(f"{what} has no series {wanted.astype(object)[positions < 0][0]!r}")
    return positions

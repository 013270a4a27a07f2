"""The one form that all input takes: many series, packed, with their ids and times."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, blank, namespace, real_array, to_host
from gputs._data import frames
from gputs._data.calendar import Calendar
from gputs._data.ragged import Ragged, Survey, pack
from gputs._status import Status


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
        self._library = "pandas"

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        id: str = "unique_id",
        time: str = "ds",
        value: str = "y",
        exog: str | Sequence[str] = (),
    ) -> "Panel":
        """From a long pandas, Polars or Arrow frame, whose rows may be in any order.

        Series are sorted by id. The times are whole numbers or dates on a regular grid, and one
        that is absent is a missing value. ``exog`` names the columns of any regressors.
        """
        regressors = [exog] if isinstance(exog, str) else list(exog)
        table = frames.read_long(frame, id, time, [value, *regressors])
        panel = cls.__new__(cls)
        panel._load(
            table.columns[value], table.edges, (), int(np.diff(table.edges).max()), copy=False
        )
        panel._ids, panel._has_ids = table.ids, True
        panel._calendar, panel._library = table.calendar, table.library
        panel._regressors = {name: table.columns[name] for name in regressors}
        return panel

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
        return self._series.length * int(np.prod(self._variables)) - self._survey.observed

    def _take(self, rows: Array) -> "Panel":
        taken = copy.copy(self)
        taken._series, taken._survey = self._series.take(rows), self._survey.take(rows)
        taken._ids, taken._span = self._ids[rows], self._span[rows]
        taken._calendar = self._calendar.take(rows)
        return taken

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


def as_panel(y: Any, keep: bool = False, exog: Sequence[str] = ()) -> Panel:
    """``y`` as a panel, which may share its memory unless it is to be kept."""
    if isinstance(y, Panel):
        return y
    if frames.is_frame(y):
        return Panel.from_frame(y, exog=exog)
    panel = Panel.__new__(Panel)
    panel._load(*_flatten(y), copy=keep and not is_list_of_series(y))
    return panel


def screen(panel: Panel, too_short: Array, most_gaps: float) -> Array:
    """The status that follows from counting alone."""
    return np.select(
        [panel._survey.infinite, too_short, panel._gaps > most_gaps],
        [Status.NOT_FINITE, Status.TOO_SHORT, Status.GAPS],
        Status.OK,
    ).astype(np.int8)


def positions_of(wanted: Array, ids: Array, what: str, missing_ok: bool = False) -> Array:
    """Where each of ``wanted`` is in ``ids``, or -1."""
    if wanted.shape == ids.shape and (wanted.astype(object) == ids).all():
        return np.arange(len(ids))
    import pandas as pd

    positions = pd.Index(ids).get_indexer(wanted)
    if not missing_ok and (positions < 0).any():
        raise ValueError(f"{what} has no series {wanted.astype(object)[positions < 0][0]!r}")
    return positions

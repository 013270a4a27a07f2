"""``gputs.Panel``, and the way from any input to the record that it wraps."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gputs._arrays import (
    Array,
    beside,
    device_number,
    imported,
    namespace,
    on_device,
    real_array,
    to_host,
)
from gputs._data import frames, tables
from gputs._data.options import (
    Absent,
    Aggregate,
    Clock,
    DecimalMark,
    LayoutName,
    Options,
    without_options,
)
from gputs._data.packing import joined
from gputs._data.record import PanelRecord
from gputs._status import one_warning


class Panel:
    """Many series of any lengths, held in a copy of their own.

    NaN at either end of a series is padding; NaN inside it, or a masked entry, is a missing value.

    Args:
        y: An array (T,), (N, T) or (N, T, k), NumPy or CuPy, or a list of arrays (T,) or (T, k) of
            any lengths.
        ids: (N,) distinct labels. Default: 0 to N - 1.
    """

    def __init__(self, y: Any, ids: Sequence[Any] | Array | None = None) -> None:
        if frames.is_frame(y):
            raise TypeError("y is a data frame; use Panel.from_frame")
        record = _from_arrays(imported(y), copy=True)
        if ids is not None:
            record = dataclasses.replace(record, ids=_checked_ids(ids, len(record)), has_ids=True)
        self._record = record

    @classmethod
    def _wrapping(cls, record: PanelRecord) -> Self:
        panel = cls.__new__(cls)
        panel._record = record
        return panel

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        id: str | Sequence[str] | None = None,
        time: str | Sequence[str] | None = None,
        value: str | Sequence[str] | None = None,
        exog: str | Sequence[str] = (),
        *,
        layout: LayoutName | None = None,
        freq: str | int | None = None,
        absent: Absent = "missing",
        dayfirst: bool | None = None,
        decimal: DecimalMark | None = None,
        missing: str | float | Sequence[str | float] | None = None,
        aggregate: Aggregate | None = None,
        clock: Clock = "elapsed",
    ) -> "Panel":
        """From a pandas, Polars or Arrow frame, a pandas Series or xarray, with rows in any order.

        The levels of a pandas index count as columns. The arguments are those of ``gputs.read``:
        what is not given is detected, and ``unique_id``, ``ds`` and ``y`` are always recognised.
        """
        options = {name: each for name, each in locals().items() if name not in ("cls", "frame")}
        with one_warning():
            return cls._wrapping(_from_table(frame, Options.of(**options)))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the table, in sentences."""
        return self._record.notes

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of a system's k variables; empty for single series."""
        return self._record.variables

    def to_numpy(self) -> Array:
        """(N, T[, k]), each series from its first row, padded with NaN."""
        return self._record.to_numpy()

    def to_frame(self) -> Any:
        """A long frame: unique_id, ds and the values, from each first observation to the last."""
        return self._record.frame(self._record.in_sample_columns({"y": self.to_numpy()}))

    @property
    def ids(self) -> Array:
        """(N,) the series' labels."""
        return self._record.ids.copy()

    @property
    def lengths(self) -> Array:
        """(N,) steps from each series' first observation to its last."""
        return self._record.series.length.copy()

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        length = self._record.series.length
        span = f" of {length.min():,} to {length.max():,} steps" if len(self) else ""
        return f"<Panel: {len(self):,} series{span}>"


def as_panel(record: PanelRecord) -> Panel:
    """Return the record in the form that users are given."""
    return Panel._wrapping(record)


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
    """Return a list of series as one new flat array, and their edges in it."""
    kinds = set(map(type, arrays))
    if len(kinds) > 1 or any(map(on_device, arrays[:1])):
        places = {device_number(each) if on_device(each) else None for each in arrays}
        if len(places) > 1:
            raise ValueError(f"the series in {name} must all be on the host, or all on one GPU")
    try:
        edges = np.zeros(len(arrays) + 1, np.int64)
        np.fromiter(map(len, arrays), np.int64, len(arrays)).cumsum(out=edges[1:])
        if np.ma.MaskedArray in kinds:
            return real_array(np.ma.concatenate(arrays), name), edges
        if kinds == {np.ndarray}:
            return real_array(joined(arrays, edges), name), edges
        with beside(arrays[0]):
            return real_array(namespace(arrays[0]).concatenate(arrays), name), edges
    except ValueError as error:
        raise ValueError(f"the series in {name} must have the same columns: {error}") from None


def rank(value: Any) -> int:
    return int(value.ndim if hasattr(value, "ndim") else np.ndim(value))


def is_list_of_series(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and rank(value[0]) > 0


def _from_arrays(y: Any, copy: bool) -> PanelRecord:
    if is_list_of_series(y):
        values, edges = concatenate(y, "y")
        if values.ndim > 2:
            raise ValueError("each series in y must be (T,) or (T, k)")
        width = int(np.diff(edges).max())
        return PanelRecord.packed(values, edges, values.shape[1:], width, copy=False, is_own=True)
    values = real_array(y, "y")
    if not 1 <= values.ndim <= 3 or 0 in values.shape[2:]:
        raise ValueError(f"y must be (T,), (N, T) or (N, T, k), not {values.shape}")
    values = values[None] if values.ndim == 1 else values
    count, width = values.shape[:2]
    edges = np.arange(count + 1) * width
    return PanelRecord.packed(values, edges, values.shape[2:], width, copy)


def as_frame(y: Any) -> Any:
    """Return an xarray's data set as a frame, a dask collection computed, and all else as it is."""
    if type(y) is np.ndarray:
        return y
    if frames.is_one_of(y, ("xarray.Dataset",)):
        return y.to_dataframe()
    return y.compute() if frames.is_dask(y) else y


def _from_table(y: Any, options: Options) -> PanelRecord:
    if (time := tables.time_dimension(y)) is not None:
        return tables.from_labelled(y, time, options)
    return tables.from_frame(frames.Frame(as_frame(y)), options)


def as_record(y: Any, keep: bool = False, systems: bool = False) -> PanelRecord:
    """Return any input as a record, which may share its memory unless it is to be kept.

    With ``systems``, (T, k) is one system, and a frame's number columns are its variables.
    """
    if isinstance(y, PanelRecord):
        return y
    if isinstance(y, Panel):
        return y._record
    if not isinstance(y := as_frame(y), np.ndarray):
        if frames.is_table(y) or tables.time_dimension(y) is not None:
            with without_options():
                return _from_table(y, Options(systems=systems))
        y = imported(y)
    if systems and not (is_list_of_series(y) and rank(y[0]) == 2) and rank(y) == 2:
        y = real_array(y, "y")[None]
    return _from_arrays(y, copy=keep)

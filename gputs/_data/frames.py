"""Between data frames and plain arrays. The frame libraries are imported only when needed."""

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arguments import suggestion
from gputs._arrays import Array
from gputs._data import calendar
from gputs._data.calendar import Calendar

# Absent times may swell a panel to this many values, or this many for each row, whichever is more.
GRID_VALUES, GRID_VALUES_PER_ROW = 10**7, 20


def is_frame(value: object) -> bool:
    kinds = (
        ("pandas", "DataFrame"),
        ("polars", "DataFrame"),
        ("polars", "LazyFrame"),
        ("pyarrow", "Table"),
    )
    return any(
        isinstance(value, getattr(sys.modules.get(module), name, ())) for module, name in kinds
    )


@dataclasses.dataclass(frozen=True)
class LongTable:
    """A long frame's number columns, each series in time order with NaN at its absent times."""

    ids: Array
    edges: Array
    columns: dict[str, Array]
    calendar: Calendar
    library: str


def _to_arrow(frame: Any, names: Sequence[str]) -> tuple[Any, str]:
    import narwhals as nw

    if not is_frame(frame):
        raise TypeError(
            f"frame must be a pandas, Polars or Arrow frame, not {type(frame).__name__}"
        )
    wrapped: Any = nw.from_native(frame)
    present = wrapped.collect_schema().names()
    for name in names:
        if name not in present:
            shown = ", ".join(map(str, present[:12]))
            raise ValueError(
                f"there is no column {name!r} among {shown}{suggestion(name, present)}"
            )
    if len(set(names)) < len(names):
        raise ValueError(f"each column can have one role only, but {', '.join(names)} were named")
    wrapped = wrapped.select(list(names))
    wrapped = wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
    return wrapped.to_arrow(), wrapped.implementation.name.lower()


def _without_nulls(table: Any, name: str) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    column = table[name]
    if pa.types.is_dictionary(column.type):
        column = pa.chunked_array(
            [each.dictionary_decode() for each in column.chunks], column.type.value_type
        )
    if column.null_count:
        row = pc.index(pc.is_null(column), True).as_py()
        raise ValueError(f"column {name!r} is empty in row {row + 1} of the data")
    return column


def _ids(table: Any, name: str) -> tuple[Array, Array]:
    """The distinct ids in sorted order, and each row's position among them."""
    import pyarrow.compute as pc

    column = _without_nulls(table, name)
    distinct = pc.unique(column)
    distinct = distinct.take(pc.sort_indices(distinct))
    return distinct.to_numpy(zero_copy_only=False), pc.index_in(
        column, value_set=distinct
    ).to_numpy()


def _times(table: Any, name: str) -> tuple[Array, str | None, bool]:
    """Integers or datetime64, their time zone, and whether they are its wall-clock times."""
    import pyarrow as pa
    import pyarrow.compute as pc

    column = _without_nulls(table, name)
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        try:
            column = column.cast(pa.timestamp("us"))
        except pa.ArrowInvalid as error:
            raise ValueError(
                f"column {name!r} must hold ISO dates such as 2024-01-31: {error}"
            ) from None
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # Days and longer steps keep their time of day across a clock change; hours do not.
        local = pc.local_timestamp(column).to_numpy()
        daily = len(np.unique(local - local.astype("M8[D]"))) <= 1
        return (local if daily else column.to_numpy()), column.type.tz, daily
    times = column.to_numpy()
    if times.dtype.kind in "iu" or (times.dtype.kind == "f" and (times % 1 == 0).all()):
        return times.astype(np.int64), None, False
    if times.dtype.kind != "M":
        raise TypeError(f"column {name!r} must hold dates or whole numbers, not {column.type}")
    return times, None, False


def _numbers(table: Any, name: str) -> Array:
    import pyarrow as pa

    try:
        return table[name].cast(pa.float64(), safe=False).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise ValueError(f"column {name!r} must hold numbers: {error}") from None


def named_columns(frame: Any, names: Sequence[str]) -> Array:
    """(rows, len(names))"""
    table = _to_arrow(frame, names)[0]
    return np.stack([_numbers(table, name) for name in names], axis=1)


def read_long(frame: Any, id_name: str, time_name: str, number_names: Sequence[str]) -> LongTable:
    table, library = _to_arrow(frame, [id_name, time_name, *number_names])
    if not table.num_rows:
        raise ValueError("the table has no rows")
    ids, codes = _ids(table, id_name)
    times, zone, wall_clock = _times(table, time_name)
    order: Any = slice(None)
    if not np.where(codes[1:] == codes[:-1], times[1:] > times[:-1], codes[1:] > codes[:-1]).all():
        order = np.lexsort((times, codes))
        codes, times = codes[order], times[order]
    rows = np.searchsorted(codes, np.arange(len(ids) + 1))
    try:
        grid, steps = calendar.infer(times, rows)
    except calendar.IrregularTimesError as error:
        where = f"series {ids[codes[error.row]]} has {time_name} {times[error.row]}"
        if error.duplicate:
            raise ValueError(f"{where} more than once") from None
        raise ValueError(
            f"{where} after {times[error.row - 1]}, which is off the regular spacing of the times"
        ) from None

    length = steps[rows[1:] - 1] + 1
    if length.sum(dtype=float) > max(GRID_VALUES, GRID_VALUES_PER_ROW * len(times)):
        worst = int(length.argmax())
        raise ValueError(
            f"series {ids[worst]} runs from {times[rows[worst]]} to {times[rows[worst + 1] - 1]}, "
            f"{length[worst]:,} steps that are nearly all absent; look for a stray {time_name}"
        )
    edges = np.concatenate([[0], np.cumsum(length)])
    columns = {name: np.full(edges[-1], np.nan) for name in number_names}
    positions = edges[codes] + steps
    for name, column in columns.items():
        column[positions] = _numbers(table, name)[order]
    grid = dataclasses.replace(grid, zone=zone, wall_clock=wall_clock)
    return LongTable(ids, edges, columns, grid, library)


def time_column(grid: Calendar, steps: Array) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    column = pa.array(grid.times(steps).ravel())
    if grid.wall_clock:
        return pc.assume_timezone(column, grid.zone, ambiguous="earliest", nonexistent="latest")
    return column.cast(pa.timestamp(column.type.unit, grid.zone)) if grid.zone else column


def to_frame(columns: Mapping[str, Any], library: str) -> Any:
    """A frame of the named library, in which NaN is its own missing value."""
    import narwhals as nw
    import pyarrow as pa

    table = pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})
    if library == "pandas":
        return table.to_pandas(date_as_object=False)
    backend: Any = library
    return nw.from_arrow(table, backend=backend).to_native()

"""Between data frames and Arrow tables. The frame libraries are imported only when needed."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from gputs._data import layout
from gputs._data.observations import ID_SEPARATOR, Observations, Sheet, observe
from gputs._data.options import Notes, Options

SAMPLE_ROWS, SAMPLE_CELLS = 20_000, 400_000
_FRAMES = ("pandas.DataFrame", "polars.DataFrame", "polars.LazyFrame", "pyarrow.Table")


def _is_one_of(value: object, kinds: Sequence[str]) -> bool:
    pairs = (kind.rsplit(".", 1) for kind in kinds)
    return any(isinstance(value, getattr(sys.modules.get(at), name, ())) for at, name in pairs)


def is_frame(value: object) -> bool:
    return _is_one_of(value, _FRAMES)


def is_table(value: object) -> bool:
    """A frame, or a pandas Series, whose index makes it one."""
    return _is_one_of(value, (*_FRAMES, "pandas.Series"))


def is_dask(value: object) -> bool:
    return hasattr(value, "__dask_graph__")


def _pandas_column(values: Any) -> Any:
    import pandas as pd
    import pyarrow as pa

    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # Objects of several types.
        return pa.array(values.astype(str), mask=pd.isna(pd.array(values)))


def _from_pandas(frame: Any) -> Any:
    import pandas as pd
    import pyarrow as pa

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("y" if frame.name is None else frame.name)
    names = [
        ID_SEPARATOR.join(map(str, name)) if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    columns, index = [_pandas_column(values) for _, values in frame.items()], frame.index
    for level, name in reversed(list(enumerate(index.names))):
        unnamed = f"level {level}" if index.nlevels > 1 else ""
        if (name := unnamed if name is None else str(name)) not in names:
            names.insert(0, name)
            columns.insert(0, _pandas_column(index.get_level_values(level)))
    return pa.table(columns, names=names)


def to_arrow(frame: Any) -> tuple[Any, str]:
    """With a pandas index as columns; and the name of the frame's library."""
    import narwhals as nw

    if not is_table(frame):
        raise TypeError(
            f"frame must be a pandas, Polars or Arrow frame, not {type(frame).__name__}"
        )
    if _is_one_of(frame, ("pandas.DataFrame", "pandas.Series")):
        table, library = _from_pandas(frame), "pandas"
    else:
        wrapped: Any = nw.from_native(frame)
        wrapped = wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
        table, library = wrapped.to_arrow(), wrapped.implementation.name.lower()
    return distinct_names(table, table.column_names), library


def distinct_names(table: Any, names: Sequence[str]) -> Any:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"there are two columns named {name!r}")
        seen.add(name)
    return table


def sample_of(table: Any) -> Any:
    return table.slice(0, min(SAMPLE_ROWS, max(SAMPLE_CELLS // max(table.num_columns, 1), 20)))


def observe_frame(
    frame: Any, options: Options, notes: Notes
) -> tuple[Observations, layout.Layout, str]:
    table, library = to_arrow(frame)
    if not table.num_rows:
        raise ValueError("the table has no rows")
    found = layout.detect(sample_of(table), options)
    return observe(Sheet(table, decimal=options.decimal), found, notes), found, library


def to_table(columns: Mapping[str, Any]) -> Any:
    """An Arrow table, in which NaN is null."""
    import pyarrow as pa

    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


def to_frame(columns: Mapping[str, Any], library: str) -> Any:
    """A frame of the named library."""
    import narwhals as nw

    if library == "pandas":
        return to_table(columns).to_pandas(date_as_object=False)
    backend: Any = library
    return nw.from_arrow(to_table(columns), backend=backend).to_native()

"""Between data frames and Arrow tables. The frame libraries are imported only when needed."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data.keys import ID_SEPARATOR

SAMPLE_ROWS = 20_000
SAMPLE_CELLS = 400_000
_FRAMES = ("pandas.DataFrame", "polars.DataFrame", "polars.LazyFrame", "pyarrow.Table")


def is_one_of(value: object, kinds: Sequence[str]) -> bool:
    """Return whether the value has one of these types, without importing their libraries."""
    pairs = (kind.rsplit(".", 1) for kind in kinds)
    return any(isinstance(value, getattr(sys.modules.get(at), name, ())) for at, name in pairs)


def is_frame(value: object) -> bool:
    return is_one_of(value, _FRAMES)


def is_table(value: object) -> bool:
    """Return whether this is a frame, or a pandas Series, whose index makes it one."""
    return is_one_of(value, (*_FRAMES, "pandas.Series"))


def is_dask(value: object) -> bool:
    return hasattr(value, "__dask_graph__") and not is_one_of(
        value, ("xarray.DataArray", "xarray.Dataset")
    )


def _pandas_column(values: Any) -> Any:
    import pandas as pd
    import pyarrow as pa

    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.categories.dtype.kind == "O":
        codes = values.array.codes
        entries = _pandas_column(values.dtype.categories)
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), entries)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    if isinstance(values.dtype, pd.SparseDtype):
        values = pd.Series(values.to_numpy())
    try:
        column = pa.array(values, from_pandas=True)
        if not isinstance(column.type, pa.BaseExtensionType):
            return column
    except (pa.ArrowException, OverflowError):  # Objects of several types, or such as UUIDs.
        pass
    return pa.array([*map(str, values)], pa.string(), mask=np.asarray(values.isna()))


def _polars_column(values: Any) -> Any:
    import polars as pl

    if values.dtype == pl.Object:
        values = pl.Series(
            [None if each is None else str(each) for each in values], dtype=pl.String
        )
    elif str(values.dtype).endswith("Int128"):  # Arrow has no such type.
        narrow = values.cast(pl.Int64, strict=False)
        values = narrow if narrow.null_count() == values.null_count() else values.cast(pl.String)
    return values.to_arrow()


def _pandas_columns(frame: Any) -> list[tuple[str, Any]]:
    """Return the levels of the index, whose name may be empty, and then the columns."""
    columns = [
        (ID_SEPARATOR.join(map(str, name)) if isinstance(name, tuple) else str(name), values)
        for name, values in frame.items()
    ]
    taken = {name for name, _ in columns}
    index = frame.index
    levels = []
    for level, name in enumerate(index.names):
        unnamed = f"level {level}" if index.nlevels > 1 else ""
        if (name := unnamed if name is None else str(name)) not in taken:
            levels.append((name, index.get_level_values(level)))
    return levels + columns


def can_have_role(kind: Any) -> bool:
    """Return whether a column of this Arrow type could hold ids, times or numbers."""
    import pyarrow as pa

    return not (
        pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or "binary" in str(kind)
    )


def sample_rows(columns: int) -> int:
    return min(SAMPLE_ROWS, max(SAMPLE_CELLS // max(columns, 1), 20))


def sample_of(table: Any) -> Any:
    """Return an Arrow table's first rows, without the columns that can have no role."""
    usable = [n for n, kind in enumerate(table.schema.types) if can_have_role(kind)]
    table = table if len(usable) == table.num_columns else table.select(usable)
    return table.slice(0, sample_rows(table.num_columns))


def require_distinct(names: Iterable[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"there are two columns named {name!r}")
        seen.add(name)


class Frame:
    """A user's frame. A column is converted whole only if that costs nothing, or it has a role.

    Attributes:
        columns: As their library has them, the levels of a pandas index included.
        index: Those levels' names.
    """

    def __init__(self, frame: Any, unnamed: str = "y") -> None:
        if not is_table(frame):
            raise TypeError(
                f"frame must be a pandas, Polars or Arrow frame, not {type(frame).__name__}"
            )
        if is_one_of(frame, ("pandas.Series",)):
            frame = frame.to_frame(unnamed if frame.name is None else frame.name)
        if is_one_of(frame, ("polars.LazyFrame",)):
            frame = frame.collect()
        self.native = frame
        self.rows = len(frame)
        if is_one_of(frame, ("pandas.DataFrame",)):
            self.library = "pandas"
            pairs = _pandas_columns(frame)
        elif is_one_of(frame, ("polars.DataFrame",)):
            self.library = "polars"
            pairs = [(each.name, each) for each in frame.get_columns()]
        else:
            self.library = "pyarrow"
            pairs = list(zip(frame.column_names, frame.columns, strict=True))
        require_distinct(name for name, _ in pairs)
        self.columns = dict(pairs)
        self.index = tuple(self.columns)[: len(pairs) - frame.shape[1]]
        self._converted: dict[str, Any] = {}

    def _arrow(self, values: Any) -> Any:
        import pyarrow as pa

        if self.library != "pyarrow":
            return _pandas_column(values) if self.library == "pandas" else _polars_column(values)
        if str(values.type) == "extension<arrow.uuid>":
            return pa.array([each and str(each) for each in values.to_pylist()], pa.string())
        return values

    def column(self, name: str) -> Any:
        if name not in self._converted:
            self._converted[name] = self._arrow(self.columns[name])
        return self._converted[name]

    def table(self, names: Iterable[str]) -> Any:
        import pyarrow as pa

        return pa.table({name: self.column(name) for name in names})

    def sample(self) -> Any:
        """Return the first rows as an Arrow table, without the columns that can have no role."""
        import pyarrow as pa

        rows = sample_rows(len(self.columns))
        found = {}
        for name, values in self.columns.items():
            is_pandas = self.library == "pandas"
            if self.rows <= rows or (is_pandas and values.dtype.kind in "iuf"):
                found[name] = self.column(name)[:rows]
            else:
                is_series = is_pandas and name not in self.index
                found[name] = self._arrow(values.iloc[:rows] if is_series else values[:rows])
        return sample_of(pa.table(found))

    def some_rows(self, names: Sequence[str], rows: Array) -> Any:
        """Return those rows of those columns, as a frame of the same library and types."""
        if self.library == "pandas":
            import pandas as pd

            taken = {name: self.columns[name].take(rows) for name in names}
            return pd.DataFrame(
                {name: pd.Series(each.array, dtype=each.dtype) for name, each in taken.items()}
            )
        return rows_of(self.native.select(list(names)), rows, self.library)

    def types(self, names: Sequence[str]) -> dict[str, Any]:
        """Return the columns' types in their own library. Those of Arrow need no casting."""
        return (
            {} if self.library == "pyarrow" else {name: self.columns[name].dtype for name in names}
        )


def rows_of(frame: Any, rows: Array, library: str) -> Any:
    if library == "pandas":
        return frame.take(rows).reset_index(drop=True)
    return frame[rows] if library == "polars" else frame.take(rows)


def to_table(columns: Mapping[str, Any]) -> Any:
    """Return an Arrow table, in which NaN is null."""
    import pyarrow as pa

    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


def to_frame(columns: Mapping[str, Any], library: str) -> Any:
    """Return a frame of the named library."""
    import narwhals as nw

    if library == "pandas":
        return to_table(columns).to_pandas(date_as_object=False)
    backend: Any = library
    return nw.from_arrow(to_table(columns), backend=backend).to_native()


def with_types(columns: Mapping[str, Any], types: Mapping[str, Any], library: str) -> Any:
    """Return a frame whose columns have these types, but for categories, which may lack a value."""
    frame = to_frame(columns, library)
    for name, kind in types.items():
        name = name or "ds"
        if name not in columns or str(kind).lower().startswith(("categor", "enum")):
            continue
        if library == "polars":
            frame = frame.cast({name: kind})
        else:
            frame[name] = columns[name].to_pandas(date_as_object=kind.kind == "O").astype(kind)
    return frame


def side_by_side(frames: Sequence[Any]) -> Any:
    import narwhals as nw

    return nw.concat([nw.from_native(each) for each in frames], how="horizontal").to_native()

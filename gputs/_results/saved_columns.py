"""The kinds of column that a saved fit has, and their checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data.ragged import Ragged


def require(condition: Any, what: str) -> None:
    if not np.all(condition):
        raise ValueError(f"its {what} are damaged")


def list_column(ragged: Ragged) -> Any:
    import pyarrow as pa

    values = ragged.values[ragged.positions()]
    each = int(np.prod(ragged.values.shape[1:]))
    return pa.LargeListArray.from_arrays(np.r_[0, np.cumsum(ragged.length)] * each, values.ravel())


def matrix_column(values: Array) -> Any:
    count, width = values.shape
    return list_column(Ragged(values.ravel(), np.arange(count) * width, np.full(count, width)))


def remarks_column(remarks: Mapping[str, Array]) -> Any:
    """Return a list for each series of the remarks whose masks have it."""
    import pyarrow as pa

    flags = np.column_stack(list(remarks.values()))
    texts = pa.array(list(remarks), pa.large_string()).take(np.nonzero(flags)[1])
    return pa.LargeListArray.from_arrays(np.r_[0, np.cumsum(flags.sum(axis=1))], texts)


def numbers_of(column: Any, dtype: type) -> Array:
    require(column.null_count == 0, "numbers")
    return column.to_numpy(zero_copy_only=False).astype(dtype, casting="same_kind")


def ragged_of(column: Any, dtype: type = np.float64, *trailing: int) -> Ragged:
    column = column.combine_chunks()
    each = int(np.prod(trailing))
    length = numbers_of(column.value_lengths(), np.int64) // each
    values = numbers_of(column.flatten(), dtype).reshape(length.sum(), *trailing)
    return Ragged(values, np.cumsum(length) - length, length)


def matrix_of(column: Any, dtype: type, width: int) -> Array:
    ragged = ragged_of(column, dtype)
    require(ragged.length == width, "parameters")
    return ragged.values.reshape(len(column), width)


def remarks_of(table: Any, name: str) -> dict[str, Array]:
    """Return the masks of the remarks in that column, if the table has it."""
    if name not in table.column_names:
        return {}
    column = table[name].combine_chunks()
    texts = column.flatten().dictionary_encode()
    series = np.repeat(np.arange(len(column)), column.value_lengths().fill_null(0).to_numpy())
    flags = np.zeros((len(texts.dictionary), len(column)), bool)
    flags[texts.indices.to_numpy(), series] = True
    return dict(zip(texts.dictionary.to_pylist(), flags, strict=True))

"""The distinct entries of a table's id and time columns, and each row's position among them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._data import cells

ID_SEPARATOR = "/"


def encode(column: Any) -> tuple[Any, Array]:
    """Return the distinct values, trimmed, and each row's position among them; -1 where empty."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not len(column):
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        return pa.array([], pa.string() if cells.is_text(kind) else kind), np.zeros(0, np.int32)
    if not pa.types.is_dictionary(column.type):
        column = pc.dictionary_encode(
            column.cast(pa.string()) if cells.is_text(column.type) else column
        )
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    values, codes = column.dictionary, column.indices.cast(pa.int32()).fill_null(-1).to_numpy()
    used = np.zeros(len(values) + 1, bool)
    used[codes] = True
    if cells.is_text(values.type):
        values = pc.utf8_trim_whitespace(values.cast(pa.string()))
        used[:-1] &= np.asarray(pc.not_equal(values, "").fill_null(False))
    used[:-1] &= ~np.asarray(pc.is_null(values, nan_is_null=True))
    distinct = pc.unique(values.filter(used[:-1]))
    if len(distinct) == len(values):
        return distinct, codes
    position = pc.index_in(values, value_set=distinct).fill_null(-1).to_numpy()
    return distinct, np.append(position, np.int32(-1))[codes]


class Combinations(NamedTuple):
    """The distinct combinations of some columns' entries.

    Attributes:
        parts: An Arrow table with a row for each, and nulls for empty cells.
        codes: Each row's position among them, or -1 where all its cells are empty.
    """

    parts: Any
    codes: Array


def combinations(table: Any, names: Sequence[str]) -> Combinations:
    import pyarrow as pa

    columns = [encode(table[name]) for name in names]
    codes = columns[0][1]
    for entries, own in columns[1:]:
        pairs = (codes.astype(np.int64) + 1) * (len(entries) + 1) + own + 1
        codes = encode(pa.array(pairs, mask=pairs == 0))[1]
    example = np.empty(codes.max(initial=-1) + 2, np.int64)
    example[codes] = np.arange(len(codes))
    places = [own[example[:-1]] for _, own in columns]
    parts = [
        each.take(pa.array(at, mask=at < 0)) for (each, _), at in zip(columns, places, strict=True)
    ]
    return Combinations(pa.table(parts, names=list(names)), codes)


def joined_ids(table: Any, names: Sequence[str]) -> tuple[Any, Array, Any]:
    """Return the ids, each row's position among them, and a table of their parts if they have any.

    An empty part is left out of its id.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    if len(names) == 1:
        return *encode(table[names[0]]), None
    parts, codes = combinations(table, names)
    texts = [each.cast(pa.string()).combine_chunks() for each in parts.columns]
    ids = pc.binary_join_element_wise(*texts, ID_SEPARATOR, null_handling="skip")
    if len(pc.unique(ids)) < len(ids):
        raise ValueError(f"the ids in {', '.join(names)} coincide once joined by {ID_SEPARATOR}")
    return ids, codes, parts


def merged_cell(parts: Any, codes: Array) -> tuple[str, int] | None:
    """Return the column and the row of an empty part that seems to mean the same as the one above.

    The row above it is then a series of its own, with the same other parts.
    """
    counts = np.bincount(codes, minlength=parts.num_rows)
    after_lone = np.flatnonzero((counts[codes[:-1]] == 1) & (counts[codes[1:]] > 1)) + 1
    if not len(after_lone):
        return None
    own = np.column_stack([encode(each)[1] for each in parts.columns])
    above = own[codes[after_lone - 1]]
    below = own[codes[after_lone]]
    is_blanked = (below < 0) & (above >= 0)
    found = np.argwhere(is_blanked & ((above == below) | is_blanked).all(axis=1, keepdims=True))
    return (parts.column_names[found[0, 1]], int(after_lone[found[0, 0]])) if len(found) else None

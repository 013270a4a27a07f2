"""What the columns of a table's first rows hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data import cells, dates

# For each column, "date", "number", "text" (as 007 is) or "nothing".
Contents = dict[str, str]


def _by_type(kind: Any) -> str:
    import pyarrow as pa

    if pa.types.is_dictionary(kind) and pa.types.is_temporal(kind.value_type):
        kind = kind.value_type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return "date"
    is_number = pa.types.is_primitive(kind) or pa.types.is_decimal(kind)
    return "number" if is_number and not pa.types.is_time(kind) else "text"


def kinds_of_cells(columns: Sequence[Any], missing: Sequence[str] = ()) -> tuple[Array, Array]:
    """Return masks (columns, rows) of the cells of text that are filled, and that are no number."""
    import pyarrow.compute as pc

    text = cells.stacked(columns, missing)
    shape = (len(columns), len(columns[0]) if columns else 0)
    is_coded = np.asarray(pc.match_substring_regex(text, r"^0\d+$").fill_null(False))
    is_word = is_coded | ~(cells.matches(text, ".") | cells.matches(text, ","))
    return np.asarray(text.is_valid()).reshape(shape), is_word.reshape(shape)


def contents_of(sample: Any, missing: Sequence[str] = ()) -> Contents:
    """Return what each column mostly holds."""
    contents = {field.name: _by_type(field.type) for field in sample.schema}
    texts = [field.name for field in sample.schema if cells.is_text(field.type)]
    filled, words = kinds_of_cells([sample[name] for name in texts], missing)
    for name, count, unreadable in zip(texts, filled.sum(axis=1), words.sum(axis=1), strict=True):
        if unreadable <= count / 2:
            contents[name] = "number" if count else "nothing"
        else:
            entries = [each for each in sample[name][:200].to_pylist() if each]
            contents[name] = (
                "date" if sum(map(dates.is_date, entries)) > len(entries) / 2 else "text"
            )
    return contents


def holding(contents: Contents, *kinds: str) -> list[str]:
    return [name for name, held in contents.items() if held in kinds]


def distinct(sample: Any, names: Sequence[str]) -> int:
    """Return the number of distinct rows of these columns."""
    import pyarrow as pa

    def comparable(column: Any) -> Any:
        is_plain = pa.types.is_temporal(column.type) or column.type in (pa.float64(), pa.int64())
        return column if is_plain else column.cast(pa.string())

    columns = [comparable(sample[name]) for name in names]
    table = pa.table(columns, names=[str(n) for n in range(len(names))])
    return int(table.group_by(table.column_names).aggregate([]).num_rows) if names else 1


def without_stray_rows(sample: Any, contents: Contents) -> Any:
    """Return a sample of text without the rows at its ends that lack a time, as totals do."""
    name = next(iter(holding(contents, "date") or holding(contents, "number")), None)
    if name is None or not all(map(cells.is_text, sample.schema.types)):
        return sample
    import pyarrow.compute as pc

    has_digit = np.asarray(
        pc.match_substring_regex(sample[name].cast("string"), r"\d").fill_null(False)
    )
    first, last = has_digit.argmax(), len(has_digit) - has_digit[::-1].argmax()
    return (
        sample.slice(first, last - first)
        if contents[name] == "date" or name == sample.column_names[0]
        else sample
    )

"""From a table's columns of values and regressors to numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data import cells
from gputs._data.keys import encode
from gputs._data.layout import Layout
from gputs._data.options import Notes, Options, hint

TRUTHS = {"true": 1.0, "yes": 1.0, "t": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "f": 0.0, "n": 0.0}
NONES = ("none", "nil")
MOST_LEVELS = 200
SHOWN_CHARACTERS = 40


def _copy_numbers(column: Any, name: str, into: Array) -> None:
    import pyarrow as pa

    try:
        filled = 0
        for chunk in column.cast(pa.float64(), safe=False).chunks:
            into[filled : filled + len(chunk)] = chunk.to_numpy(zero_copy_only=False)
            filled += len(chunk)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise ValueError(f"column {name!r} must hold numbers, not {column.type}") from None


def _words(column: Any, name: str, missing: Sequence[str]) -> tuple[Array, tuple[str, ...]] | None:
    """Return the numbers and the levels of a column of words, or None if it mostly has numbers.

    Truth values need no levels. An empty cell among categories is the level "".
    """
    entries, codes = encode(column)
    text = cells.stacked([entries], missing)
    is_number = np.asarray(text.is_valid()) & (cells.matches(text, ".") | cells.matches(text, ","))
    counts = np.bincount(codes + 1, minlength=len(entries) + 1)[1:]
    # A category may well be called none, which among numbers would be missing.
    is_none = np.array([each.lower() in NONES for each in entries.to_pylist()], bool)
    is_word = np.asarray(text.is_valid()) & ~is_number | is_none & ~is_number.any()
    if counts[is_word].sum() <= counts[is_number].sum():
        return None
    plain = text.to_pylist()
    if any(plain) and all(each is None or each in TRUTHS for each in plain):
        return np.array([*(TRUTHS.get(each, np.nan) for each in plain), np.nan])[codes], ()
    if len(entries) > MOST_LEVELS:
        raise ValueError(
            f"column {name!r} must hold numbers, or at most {MOST_LEVELS} categories, but has "
            f"{len(entries):,} different entries"
        )
    is_level = np.asarray(text.is_valid()) | is_none
    levels = [each * bool(flag) for each, flag in zip(entries.to_pylist(), is_level, strict=True)]
    distinct = tuple(dict.fromkeys([*levels, ""]))
    return np.array([*map(distinct.index, [*levels, ""])], np.float64)[codes], distinct


def _blank_missing(numbers: Array, missing: Sequence[str]) -> None:
    for spelling in missing:
        try:
            marker = float(spelling.replace(",", "."))
        except ValueError:
            continue
        with np.errstate(over="ignore"):
            numbers[(numbers == marker) | (numbers == float(np.float32(marker)))] = np.nan


def numbers_of(
    table: Any,
    layout: Layout,
    delimiter: str,
    describe: Callable[[int, str], str],
    options: Options,
    notes: Notes,
) -> tuple[Array, dict[str, tuple[str, ...]]]:
    """Return the numbers (columns, rows), and the levels of each regressor of categories."""
    names = layout.numbers
    missing = options.missing or ()
    result = np.empty((len(names), table.num_rows))
    columns = table.select(list(names)).columns
    texts = []
    worded = {}
    for n, (name, column) in enumerate(zip(names, columns, strict=True)):
        if not cells.is_text(column.type):
            _copy_numbers(column, name, result[n])
        elif name in layout.exog and (found := _words(column, name, missing)) is not None:
            worded[n] = found
        else:
            texts.append(n)
    if texts:
        text = cells.stacked([columns[n] for n in texts], missing, notes)
        try:
            decimal = cells.decimal_mark(text, delimiter, options, notes)
            result[texts] = cells.to_numbers(text, decimal).reshape(len(texts), -1)
        except cells.UnreadableNumberError as error:
            position, row = divmod(error.position, table.num_rows)
            name = names[texts[position]]
            cell = str(columns[texts[position]][row].as_py())[:SHOWN_CHARACTERS]
            advice = f"; if that marks a missing value, pass {hint('missing')}"
            raise ValueError(
                f"column {name!r} must hold numbers, but has {cell!r} in {describe(row, name)}"
                + advice * (not any(map(str.isdigit, cell)))
            ) from None
    for n in worded:
        result[n] = np.nan
    _blank_missing(result, missing)
    for n, (numbers, _) in worded.items():
        result[n] = numbers
    return result, {names[n]: levels for n, (_, levels) in worded.items() if levels}

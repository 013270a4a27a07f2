"""Guessing the columns that name a long table's series."""

from collections.abc import Sequence
from typing import Any

from gputs._data import cells, dates
from gputs._data.contents import Contents, distinct, holding
from gputs._data.layout import (
    CALENDAR_NAMES,
    ID_NAMES,
    SHOWN_COLUMNS,
    VALUE_NAMES,
    known_name,
    listed,
    plain_name,
)
from gputs._data.options import Notes, Options, hint

NOTE_NAMES = ("note", "comment", "remark", "memo", "footnote", "flag", "obs_flag", "obs_status")
TELLING_COLUMNS = 32  # Rows that agree in this many are taken for the same.
LEAST_ROWS = 8  # That show a column to name single rows.


def without_asides(
    sample: Any,
    contents: Contents,
    time: Sequence[str],
    values: Sequence[str],
    is_whole: bool,
    notes: Notes,
) -> Contents:
    """Return the contents without the columns that are notes, or that name rows as invoices do.

    Only a whole table can show that a column never changes, or never repeats.
    """
    order = sample.column_names
    rows = sample.num_rows
    texts = holding(contents, "text")
    numbers = [*values] or holding(contents, "number")
    after = min(map(order.index, numbers[-1:]), default=len(order))
    asides = []
    for name in [*texts, *holding(contents, "nothing")] if len(texts) <= 5 * SHOWN_COLUMNS else ():
        is_note = plain_name(name).removesuffix("s") in NOTE_NAMES or plain_name(name) in NOTE_NAMES
        if name not in texts:
            asides += [name] * is_note
            continue
        others = [each for each in texts if each not in (name, *asides)]
        count = distinct(sample, [name])
        if is_whole and plain_name(name) != ID_NAMES[0] and count > 0.9 * rows >= LEAST_ROWS:
            asides += [name] * (distinct(sample, time) > 2)
            continue
        if order.index(name) > after and plain_name(name) not in ID_NAMES:
            is_note |= cells.stacked([sample[name]]).null_count > rows / 2
            is_note |= is_whole and count == 1 and len(others) + len(numbers) > 1
        if is_note and distinct(sample, [*others, *time]) == distinct(
            sample, [*others, name, *time]
        ):
            asides.append(name)
    if asides:
        notes.add(f"No series is named by {listed(asides)}.")
    return {name: held for name, held in contents.items() if name not in asides}


def _numbered(sample: Any, contents: Contents, rows: int) -> list[str]:
    """Return the columns of whole numbers that repeat as ids do."""
    return [
        name
        for name in holding(contents, "number")[:SHOWN_COLUMNS]
        if plain_name(name) not in CALENDAR_NAMES + VALUE_NAMES
        and all(dates.is_whole(str(each)) for each in sample[name][:200].to_pylist() if each)
        and 3 * distinct(sample, [name]) <= rows
    ]


def _refuse_doubtful(sample: Any, texts: Sequence[str], time: Sequence[str], rows: int) -> None:
    """Raise for a column that splits series which its other columns already tell apart."""
    for name in texts if len(texts) <= SHOWN_COLUMNS else ():
        others = [each for each in texts if each != name]
        splits = distinct(sample, others) < distinct(sample, texts)
        if splits and distinct(sample, [*others, *time]) == rows > 2:
            alone = f", or {hint('layout', 'wide')} if no column names a series" * (not others)
            raise ValueError(
                f"{name!r} may or may not be part of the series' id; pass {hint('id')}{alone}"
            )


def id_columns(
    sample: Any, contents: Contents, time: Sequence[str], options: Options
) -> tuple[str, ...]:
    """Return the column named as an id, else text and repeating whole numbers before the time."""
    order = sample.column_names
    rows = distinct(sample, [*holding(contents, "text"), *[*contents][:TELLING_COLUMNS], *time])
    numbered = _numbered(sample, contents, rows)
    leading = [name for name in numbered if order.index(name) < order.index(time[0])]
    leading = [] if leading == holding(contents, "number") and not options.value else leading
    texts = [name for name in contents if contents[name] == "text" or name in leading]
    if (known := known_name(contents, ID_NAMES)) is not None:
        repeats = rows < 3 or distinct(sample, [known]) < rows
        is_enough = repeats and distinct(sample, [known, *time]) == rows
        if is_enough or plain_name(known) == ID_NAMES[0]:
            return (known,)
        texts += [known] * (known not in texts)
    _refuse_doubtful(sample, texts, time, rows)
    if texts or distinct(sample, time) > 0.9 * rows:
        return tuple(texts)
    if len(contents) == 1 and not options.value:
        numbered = []
    enough = [name for name in numbered if distinct(sample, [name, *time]) == rows]
    if len(enough) == 1:
        return tuple(enough)
    if options.aggregate and not numbered:
        return ()
    if options.aggregate:
        raise ValueError(
            f"{listed(numbered)} may or may not name the series; pass {hint('id')}, or "
            f"{hint('layout', 'wide')} if no column does"
        )
    raise ValueError(
        f"the times in {listed(time)} repeat; pass {hint('id')} for the columns that name the "
        f"series, or {hint('aggregate')} to combine the rows of one time"
    )

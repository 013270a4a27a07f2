"""Which columns of a table hold what, from the user's options and a sample of its rows."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from gputs._data import dates, time_parts
from gputs._data.contents import Contents, contents_of, distinct, holding, without_stray_rows
from gputs._data.id_detection import id_columns, without_asides
from gputs._data.layout import (
    ID_NAMES,
    TIME_NAMES,
    VALUE_NAMES,
    Layout,
    find,
    known_name,
    listed,
    plain_name,
)
from gputs._data.options import Notes, Options, hint
from gputs._data.time_detection import across_columns, part_columns, time_columns

COUNTER_NAMES = (
    "no",
    "no.",
    "nr",
    "#",
    "index",
    "idx",
    "row",
    "obs",
    "id",
    "unnamed:_0",
)


def column_of_dates(sample: Any) -> str | None:
    """Return the first column that holds dates and has a name, if any."""
    return next(filter(None, holding(contents_of(sample), "date")), None)


def keys_beside(sample: Any, time: str) -> tuple[str, ...]:
    """Return the columns of text that tell apart the rows of one time."""
    texts = [name for name in holding(contents_of(sample), "text") if name != time]
    return tuple(
        name for name in texts if distinct(sample, [name, time]) > distinct(sample, [time])
    )


def _counts_rows(sample: Any, name: str) -> bool:
    texts = time_parts.texts_of(sample[name][:200])
    return len(texts) > 2 and any(texts == [*map(str, range(n, n + len(texts)))] for n in (0, 1))


def _is_fractional(sample: Any, name: str) -> bool:
    texts = filter(None, time_parts.texts_of(sample[name][:200]))
    return not all(map(dates.is_whole, texts))


def _rows_layout(
    sample: Any, contents: Contents, ids: tuple[str, ...], options: Options, notes: Notes
) -> Layout:
    if options.exog or options.systems:
        raise ValueError("with one series a row, there can be no regressors or several variables")
    names = list(contents)
    leading = next((n for n, name in enumerate(names) if contents[name] != "text"), len(names))
    leading = max(leading, bool(names and known_name(names[:1], ID_NAMES)))
    dated = [*time_parts.header_times(names[leading:])]
    if len(dated) < max(2, (len(names) - leading) / 2):
        dated = names[leading:]
    others = names[: names.index(dated[0])] if dated else []
    others = [
        name for name in others if contents[name] == "text" or not _is_fractional(sample, name)
    ]
    known = known_name(others, ID_NAMES)
    if known and distinct(sample, [known]) < distinct(sample, others):
        known = None
    used = set(dated)
    later = names[names.index(dated[0]) :] if dated else []
    if unused := [name for name in later if name not in used and contents[name] == "number"]:
        notes.warn(f"The names {listed(unused)} are no times, so those columns are left out.")
    return Layout("rows", ids or ((known,) if known else tuple(others)), None, tuple(dated))


def _looks_like_rows(sample: Any, contents: Contents, ids: tuple[str, ...]) -> bool:
    times = [*time_parts.header_times([*contents]).values()]
    dated = len(times) if time_parts.are_years(times) else sum(map(dates.is_date, times))
    labels = (
        [*ids] or holding(contents, "text") or [*filter(None, [known_name(contents, ID_NAMES)])]
    )
    is_distinct = bool(labels) and distinct(sample, labels) == distinct(sample, [*ids, *contents])
    wide_enough = len(holding(contents, "number", "nothing")) > 2
    return dated > max(1, len(contents) / 2) or (is_distinct and wide_enough)


def _values(contents: Contents, options: Options, long: bool) -> tuple[str, ...]:
    numbers = holding(contents, "number") or [*contents]
    if not long:
        return tuple(holding(contents, "number", "nothing") or numbers)
    if options.systems or len(numbers) == 1:
        return tuple(numbers)
    if (known := known_name(contents, VALUE_NAMES)) is None:
        raise ValueError(f"{listed(numbers)} could each be the values; pass {hint('value')}")
    return (known,)


def _go_on_with_the_time(names: Sequence[str]) -> bool:
    """Return whether these are the hours of a day, or the days of a month."""
    if not 24 <= len(names) <= 96:
        return False
    return time_parts.role_by_shape(names) == "clock" or [*names] == [*map(str, range(1, 32))]


def _without(contents: Contents, names: Sequence[str]) -> Contents:
    taken = set(names)
    return {name: held for name, held in contents.items() if name not in taken}


def _named_columns(present: Sequence[str], options: Options) -> Layout:
    """Return the layout as far as the options give it."""
    if options.layout == "wide" and options.id:
        raise ValueError("a wide table has no id column; its series are named by the header")
    times = options.time_parts if options.time is None else (options.time,)
    ids, time, values, exog = (
        tuple(find(name, present) for name in names)
        for names in (options.id, times, options.value, options.exog)
    )
    named = [*ids, *values, *exog, *time]
    if len(set(named)) < len(named):
        raise ValueError(f"each column can have one role only, but {listed(named)} were named")
    return Layout.of_keys("long", ids, time, values, exog)


def _across_layout(
    sample: Any, contents: Contents, given: Layout, options: Options
) -> Layout | None:
    if options.layout in ("wide", "rows") or given.numbers or given.time_parts or options.systems:
        return None
    with_time = dict.fromkeys(given.time_columns, "number") | contents
    if (found := across_columns(sample, with_time)) is None or given.time not in (None, found[0]):
        return None
    time, across = found
    ids = given.id or tuple(holding(_without(contents, (time, *across)), "text"))
    known = known_name(contents, ID_NAMES)
    return Layout("long", ids or ((known,) if known else ()), time, ("value",), across=across)


def detect(sample: Any, options: Options, notes: Notes, is_whole: bool = False) -> Layout:
    """Return the layout of a table's first rows, which may be all of them, as an Arrow table.

    A column with no name is an index.
    """
    present = sample.column_names
    given = _named_columns(present, options)
    ids = given.id
    time = given.time_columns
    values = given.values
    contents = contents_of(sample, options.missing or ())
    sample = without_stray_rows(sample, contents)
    contents = _without(contents, (*given.keys, *given.numbers))
    if contents.get("rownames") == "number":  # As R's tables are exported.
        contents = _without(contents, ["rownames"])
    if found := _across_layout(sample, contents, given, options):
        if time_parts.role_by_shape(found.across) is None and not time_parts.are_years(
            found.across
        ):
            notes.warn(
                "The twelve columns after the year are read as its months; if they are series, "
                f"pass {hint('layout', 'wide')}."
            )
        return found
    is_numbered = contents.get("") == "number"
    if contents.get("") in ("number", "nothing"):
        del contents[""]
    if not time and options.layout != "rows":
        time = time_columns(sample, contents)
    contents = _without(contents, time)
    if len(time) > 1:
        contents = _without(contents, [*part_columns(sample, contents).values()])
    if time and len(contents) + len(values) > 1:
        counters = [name for name in contents if plain_name(name) in COUNTER_NAMES]
        contents = _without(contents, [name for name in counters if _counts_rows(sample, name)])
    has_ids = ids or holding(contents, "text") or known_name(contents, ID_NAMES)
    is_unsettled = not time and not options.layout and not values
    if options.layout == "rows" or (is_unsettled and _looks_like_rows(sample, contents, ids)):
        return _rows_layout(
            sample, contents, ("",) if is_numbered and not has_ids else ids, options, notes
        )

    if time and not ids and options.layout != "wide":
        contents = without_asides(sample, contents, time, values, is_whole, notes)
        ids = id_columns(sample, contents, time, options)
    if not time and options.layout != "wide" and has_ids:
        raise ValueError(f"no column of {listed(present)} holds times; pass {hint('time')}")
    if not time and is_numbered:
        time = ("",)
    contents = _without(contents, ids)
    if not values and not contents:
        raise ValueError(f"no column of {listed(present)} is left to hold the values")
    is_usual = not options.layout and time == TIME_NAMES[:1] and VALUE_NAMES[0] in contents
    long = bool(ids) or options.systems or options.layout == "long" or (is_usual and not values)
    values = values or _values(contents, options, long)
    if not long and not options.layout and time and _go_on_with_the_time(values):
        notes.warn(
            f"Each of the columns {listed(values)} is read as a series, not as a part of the time."
        )
    return dataclasses.replace(
        Layout.of_keys("long" if long else "wide", ids, time, values, given.exog),
        systems=options.systems,
        has_guessed_id=bool(ids) and not given.id and plain_name(ids[0]) not in ID_NAMES[:2],
    )

"""Which columns of a table hold what, from the user's options and a sample of its rows."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gputs._arguments import suggestion
from gputs._data import cells, dates
from gputs._data.options import Options, hint

# Names that settle a column's role, the surest first.
ID_NAMES = ("unique_id", "series_id", "id", "series", "series_name", "ticker", "symbol")
TIME_NAMES = ("ds", "date", "datetime", "timestamp", "time", "period", "t")
COUNTING_NAMES = ("year", "quarter", "month", "week", "day", "hour", "step")
CALENDAR_NAMES = TIME_NAMES + COUNTING_NAMES
VALUE_NAMES = ("y", "value", "target", "obs_value")
SHOWN_COLUMNS = 8


@dataclasses.dataclass(frozen=True)
class Layout:
    """``values`` are the variables (long), the series (wide) or the times (rows)."""

    kind: str
    id: tuple[str, ...]
    time: str | None
    values: tuple[str, ...]
    exog: tuple[str, ...] = ()
    systems: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        return self.id if self.time is None else (*self.id, self.time)

    @property
    def numbers(self) -> tuple[str, ...]:
        return self.values + self.exog

    def __str__(self) -> str:
        name = {"long": "Long", "wide": "Wide (a series a column)", "rows": "A series a row"}
        roles = {"id": self.id, "time": self.keys[len(self.id) :], "values": self.values}
        roles["regressors"] = self.exog
        parts = [f"{role} {_listed(names)}" for role, names in roles.items() if names]
        return f"{name[self.kind]}: {'; '.join(parts)}."


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:SHOWN_COLUMNS]))
    return shown + f" and {len(names) - SHOWN_COLUMNS:,} more" * (len(names) > SHOWN_COLUMNS)


def plain_name(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def find(name: str, present: Sequence[str]) -> str:
    """The column of that name, whatever its case."""
    if name in present:
        return name
    alike = [each for each in present if plain_name(each) == plain_name(name)]
    if len(alike) != 1:
        nearest = suggestion(name, present) or suggestion(name.upper(), present)
        raise ValueError(f"there is no column {name!r} among {_listed(present)}{nearest}")
    return alike[0]


def _known(names: Iterable[str], known: Sequence[str]) -> str | None:
    plain = {plain_name(name): name for name in names}
    return next((plain[each] for each in known if each in plain), None)


def _contents(sample: Any) -> dict[str, str]:
    """What each column mostly holds: "date", "number", "text" (as 007 is) or "nothing"."""
    import pyarrow as pa
    import pyarrow.compute as pc

    contents = {
        field.name: "date"
        if pa.types.is_timestamp(field.type) or pa.types.is_date(field.type)
        else "number"
        if pa.types.is_primitive(field.type) or pa.types.is_decimal(field.type)
        else "text"
        for field in sample.schema
    }
    texts = [field.name for field in sample.schema if cells.is_text(field.type)]
    text = cells.stacked([sample[name] for name in texts])
    shape = (len(texts), sample.num_rows)
    filled = np.asarray(text.is_valid()).reshape(shape).sum(axis=1)
    coded = np.asarray(pc.match_substring_regex(text, r"^0\d+$").fill_null(False))
    words = (
        (coded | ~(cells.matches(text, ".") | cells.matches(text, ","))).reshape(shape).sum(axis=1)
    )
    for name, count, unreadable in zip(texts, filled, words, strict=True):
        if unreadable <= count / 2:
            contents[name] = "number" if count else "nothing"
        else:
            entries = [each for each in sample[name][:200].to_pylist() if each]
            dated = sum(map(dates.is_date, entries)) > len(entries) / 2
            contents[name] = "date" if dated else "text"
    return contents


def _distinct(sample: Any, names: Sequence[str]) -> int:
    import pyarrow as pa

    columns = [sample[name].cast(pa.string()) for name in names]
    table = pa.table(columns, names=[str(n) for n in range(len(names))])
    return int(table.group_by(table.column_names).aggregate([]).num_rows) if names else 1


def _time_column(contents: dict[str, str]) -> str | None:
    dated = [name for name, held in contents.items() if held == "date"]
    if exact := _known(contents, TIME_NAMES[:1]):
        return exact
    if len(dated) > 1:
        if sum(plain_name(name) in TIME_NAMES for name in dated) != 1:
            raise ValueError(f"{_listed(dated)} all hold dates; pass {hint('time')}")
        return _known(dated, TIME_NAMES)
    if dated:
        return dated[0]
    counting = [name for name in contents if plain_name(name) in CALENDAR_NAMES]
    if len(counting) > 1:
        raise ValueError(f"{_listed(counting)} could each be the time; pass {hint('time')}")
    return counting[0] if counting else None


def _numbered(sample: Any, contents: dict[str, str], rows: int) -> list[str]:
    """The columns of whole numbers that repeat as ids do."""
    return [
        name
        for name in _holding(contents, "number")[:SHOWN_COLUMNS]
        if plain_name(name) not in CALENDAR_NAMES + VALUE_NAMES
        and all(dates.is_whole(str(each)) for each in sample[name][:200].to_pylist() if each)
        and 3 * _distinct(sample, [name]) <= rows
    ]


def _id_columns(
    sample: Any, contents: dict[str, str], time: str, has_values: bool
) -> tuple[str, ...]:
    """Text, and repeating whole numbers to the left of the time, unless a name settles it."""
    rows, known = _distinct(sample, [*contents, time]), _known(contents, ID_NAMES)
    numbered, before = _numbered(sample, contents, rows), sample.column_names.index(time)
    leading = [name for name in numbered if sample.column_names.index(name) < before]
    leading = [] if leading == _holding(contents, "number") and not has_values else leading
    texts = [name for name in contents if contents[name] == "text" or name in leading]
    if known is not None:
        repeats = rows < 3 or _distinct(sample, [known]) < rows
        if plain_name(known) == ID_NAMES[0] or (
            repeats and _distinct(sample, [known, time]) == rows
        ):
            return (known,)
        texts += [known] * (known not in texts)
    for name in texts if len(texts) <= SHOWN_COLUMNS else ():
        others = [each for each in texts if each != name]
        if _distinct(sample, [*others, time]) == rows > 2 and (
            _distinct(sample, others) < _distinct(sample, texts)
        ):
            raise ValueError(
                f"{name!r} may or may not be part of the series' id; pass {hint('id')}, "
                f"or {hint('layout')} wide"
            )
    if texts or _distinct(sample, [time]) > 0.9 * rows:
        return tuple(texts)
    numbered = [name for name in numbered if _distinct(sample, [name, time]) == rows]
    if len(numbered) != 1:
        raise ValueError(f"the times in {time!r} repeat, so the table is long; pass {hint('id')}")
    return tuple(numbered)


def _holding(contents: dict[str, str], *kinds: str) -> list[str]:
    return [name for name, held in contents.items() if held in kinds]


def _rows_layout(contents: dict[str, str], ids: tuple[str, ...], options: Options) -> Layout:
    if options.exog or options.systems:
        raise ValueError("with one series a row, there can be no regressors or several variables")
    names = list(contents)
    dated = [name for name in names if dates.is_date(name) or dates.is_whole(name)]
    if len(dated) < max(2, len(names) / 2):
        leading = next((n for n, name in enumerate(names) if contents[name] != "text"), len(names))
        leading = max(leading, bool(names and _known(names[:1], ID_NAMES)))
        dated = names[leading:]
    others = tuple(name for name in names[: names.index(dated[0])]) if dated else ()
    known = _known(others, ID_NAMES)
    return Layout("rows", ids or ((known,) if known else others), None, tuple(dated))


def _looks_like_rows(sample: Any, contents: dict[str, str], ids: tuple[str, ...]) -> bool:
    dated = sum(map(dates.is_date, contents))
    labels = (
        [*ids] or [*_holding(contents, "text")] or [*filter(None, [_known(contents, ID_NAMES)])]
    )
    distinct = bool(labels) and _distinct(sample, labels) == _distinct(sample, [*ids, *contents])
    wide_enough = len(_holding(contents, "number", "nothing")) > 2
    return dated > max(1, len(contents) / 2) or (distinct and wide_enough)


def _values(contents: dict[str, str], options: Options, long: bool) -> tuple[str, ...]:
    numbers = _holding(contents, "number") or [*contents]
    if not long:
        return tuple(_holding(contents, "number", "nothing") or numbers)
    if options.systems or len(numbers) == 1:
        return tuple(numbers)
    if (known := _known(contents, VALUE_NAMES)) is None:
        raise ValueError(
            f"{_listed(numbers)} could each be the values; pass {hint('value')}, or for a "
            f"series a column, {hint('layout')} wide"
        )
    return (known,)


def detect(sample: Any, options: Options) -> Layout:
    """From the first rows, as an Arrow table. A column with no name is an index."""
    if options.layout == "wide" and options.id:
        raise ValueError("a wide table has no id column; its series are named by the header")
    present = sample.column_names
    ids, values, exog = (
        tuple(find(name, present) for name in names)
        for names in (options.id, options.value, options.exog)
    )
    time = None if options.time is None else find(options.time, present)
    named = [*ids, *values, *exog, *(() if time is None else (time,))]
    if len(set(named)) < len(named):
        raise ValueError(f"each column can have one role only, but {_listed(named)} were named")
    taken = set(named)
    contents = {name: held for name, held in _contents(sample).items() if name not in taken}
    numbered = contents.get("") == "number"
    if contents.get("") in ("number", "nothing"):
        del contents[""]
    if time is None and options.layout != "rows":
        time = _time_column(contents)
    contents = {name: held for name, held in contents.items() if name != time}
    has_ids = ids or _holding(contents, "text") or _known(contents, ID_NAMES)
    unsettled = time is None and not options.layout and not values
    if options.layout == "rows" or (unsettled and _looks_like_rows(sample, contents, ids)):
        return _rows_layout(contents, ("",) if numbered and not has_ids else ids, options)

    if time is not None and not ids and options.layout != "wide":
        ids = _id_columns(sample, contents, time, bool(values))
    if time is None and options.layout != "wide" and has_ids:
        raise ValueError(f"no column of {_listed(present)} holds times; pass {hint('time')}")
    if time is None and numbered:
        time = ""
    contents = {name: held for name, held in contents.items() if name not in ids}
    if not values and not contents:
        raise ValueError(f"no column of {_listed(present)} is left to hold the values")
    conventional = not options.layout and time == TIME_NAMES[0] and VALUE_NAMES[0] in contents
    long = bool(ids) or options.systems or options.layout == "long" or (conventional and not values)
    values = values or _values(contents, options, long)
    return Layout("long" if long else "wide", ids, time, values, exog, options.systems)

"""Guessing the columns that hold a table's times."""

import re
from typing import Any

import numpy as np

from gputs._data import numeric_dates, time_parts
from gputs._data.contents import Contents, distinct, holding
from gputs._data.layout import CALENDAR_NAMES, TIME_NAMES, known_name, listed, plain_name
from gputs._data.options import hint

_TIMELY = re.compile("date|datum|time|period|yyyy|year")
MONTHS_BY_NUMBER = (
    [f"{n}" for n in range(1, 13)],
    [f"{n:02}" for n in range(1, 13)],
    [f"column {n}" for n in range(2, 14)],
)


def part_columns(sample: Any, contents: Contents) -> dict[str, str]:
    """Return the column for each part of a time that some column's name or entries show."""
    found: dict[str, str] = {}
    for name, held in contents.items():
        is_named = plain_name(name) in time_parts.ROLES or plain_name(name) in TIME_NAMES
        if is_named and held != "date" and (role := time_parts.role_of(name, sample[name])):
            found.setdefault(role, name)
    return found


def _dated_column(contents: Contents) -> str | None:
    dated = holding(contents, "date")
    if len(dated) > 1:
        if sum(plain_name(name) in TIME_NAMES for name in dated) != 1:
            raise ValueError(f"{listed(dated)} all hold dates; pass {hint('time')}")
        return known_name(dated, TIME_NAMES)
    return dated[0] if dated else None


def _spells_times(name: str, column: Any) -> bool:
    """Return whether whole numbers are dates, by their digits and their order or their name."""
    texts = [each for each in time_parts.texts_of(column[:200]) if each]
    if len(set(texts)) < 3 or not all(
        each.isascii() and each.isdecimal() and len(each) < 15 for each in texts
    ):
        return False
    numbers = np.array(texts, np.int64)
    is_named = bool(_TIMELY.search(name.casefold()))
    if time_parts.are_years(texts):
        return is_named or (name == "column 1" and bool((np.diff(numbers) == 1).all()))
    is_spelled = any(form.read(numbers) is not None for form in numeric_dates.SPELLED.values())
    return is_spelled and (
        is_named or (numbers.min() > 10**7 and (np.diff(numbers) >= 0).mean() > 0.9)
    )


def time_columns(sample: Any, contents: Contents) -> tuple[str, ...]:
    """Return the time's columns. A date that never changes, as a release's, is the last resort."""
    if exact := known_name(contents, TIME_NAMES[:1]):
        return (exact,)
    fixed = [name for name in holding(contents, "date") if len(sample[name].unique()) == 1]
    if fixed and not known_name(fixed, TIME_NAMES):
        others = _likeliest(
            sample, {name: contents[name] for name in contents if name not in fixed}
        )
        if others and distinct(sample, others) > 1:
            return others
    return _likeliest(sample, contents)


def _likeliest(sample: Any, contents: Contents) -> tuple[str, ...]:
    parts = part_columns(sample, contents)
    if (date := _dated_column(contents)) is not None:
        parts = {"date": date} | {
            role: parts[role] for role in ("clock", "hour", "minute") if role in parts
        }
    chains = (
        tuple(parts[role] for role in each) for each in time_parts.CHAINS if set(each) <= set(parts)
    )
    chain = next(chains, ())
    if date is not None:
        return chain if chain and distinct(sample, chain) > distinct(sample, [date]) else (date,)
    if chain and distinct(sample, chain) == distinct(sample, [*parts.values()]):
        return chain
    counting = [
        name for name in contents if plain_name(name) in CALENDAR_NAMES or name == parts.get("year")
    ]
    if len(counting) > 1:
        raise ValueError(
            f"{listed(counting)} could each be the time, or a part of it; pass {hint('time')} with "
            "all the columns that are needed to tell one step from another"
        )
    numbers = [name for name in holding(contents, "number")[:12] if name]
    return tuple(counting or [name for name in numbers if _spells_times(name, sample[name])][:1])


def _holds_years(column: Any) -> bool:
    return time_parts.are_years([each for each in time_parts.texts_of(column[:200]) if each])


def across_columns(sample: Any, contents: Contents) -> tuple[str, tuple[str, ...]] | None:
    """Return the time's column and those that complete it, if the table is like years by months."""
    if len(contents) > 500:
        return None
    roles = {name: time_parts.role_by_shape([name]) for name in contents}
    years = tuple(name for name in contents if len(name) == 4 and name.isdecimal())
    leading = list(contents)[:4]
    for role, count in ("month", 12), ("quarter", 4):
        across = tuple(name for name in contents if roles[name] == role)
        if len(across) == count:
            for name in (
                each for each in leading if each not in across and _holds_years(sample[each])
            ):
                return name, across
    names = list(contents)
    for n, name in enumerate(leading):
        if (
            names[n + 1 : n + 13] in MONTHS_BY_NUMBER
            and "13" not in names
            and len(names) <= n + 14
            and _holds_years(sample[name])
        ):
            return name, tuple(names[n + 1 : n + 13])
    for name in leading if len(years) > 1 else ():
        if time_parts.role_of(name, sample[name]) in ("month", "quarter"):
            return name, years
    return None

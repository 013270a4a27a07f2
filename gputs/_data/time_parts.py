"""Times that several columns hold between them, or a column and the header."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data import cells, dates
from gputs._data.layout import listed, plain_name

NAMES = {
    "year": ("year", "yr", "yyyy", "jahr", "année", "annee", "año", "ano", "anno"),
    "quarter": ("quarter", "q", "qtr", "quartal", "trimestre"),
    "month": ("month", "mo", "mon", "mm", "month_name", "monat", "mois", "mes"),
    "week": ("week", "wk", "weekofyear", "week_of_year", "woche", "semaine", "semana"),
    "day": ("day", "dd", "dy", "day_of_month", "doy", "day_of_year", "tag", "jour", "dia", "día"),
    "hour": ("hour", "hr", "hh", "stunde", "heure", "hora"),
    "minute": ("minute", "mn"),
}
ROLES = {name: role for role, names in NAMES.items() for name in names}
# The sets of parts that make a time, the finest first.
CHAINS = (
    ("year", "month", "day", "hour", "minute"),
    ("year", "month", "day", "clock"),
    ("year", "month", "day", "hour"),
    ("year", "month", "day"),
    ("year", "week", "day"),
    ("year", "day", "hour"),
    ("year", "day"),
    ("year", "week"),
    ("year", "month"),
    ("year", "quarter"),
    ("date", "hour", "minute"),
    ("date", "clock"),
    ("date", "hour"),
)
_SHAPES = {
    "quarter": re.compile(r"q(tr|uarter)? ?0?[1-5]", re.I),
    "month": re.compile(r"m[01]\d", re.I),
    "clock": re.compile(r"(\d\d?:\d\d(:\d\d([.,]\d+)?)?|\d\d\.\d\d\.\d\d) ?([ap]m)?", re.I),
}
# Some offices give a year's total or mean as one more month or quarter.
YEARLY_TOTALS = {"month": 13, "quarter": 5}
YEARLY_TOTAL = "the whole year"
_FLAGS = re.compile(r" *(\[.*\]|\([a-z.]+\)|[*\u2020]+)$|(?<=\d) +[per]$", re.I)
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def role_by_shape(texts: Sequence[str]) -> str | None:
    """Return the part that nearly all these entries show themselves to be, if any."""
    tests: dict[str, Any] = {role: shape.fullmatch for role, shape in _SHAPES.items()}
    tests["month"] = lambda text: _SHAPES["month"].fullmatch(text) or dates.month_number(text)
    tests["date"] = dates.is_date
    enough = 0.8 * len(texts)
    return next(
        (role for role, test in tests.items() if sum(map(bool, map(test, texts))) > enough), None
    )


def texts_of(column: Any) -> list[str]:
    """Return a column's entries as text. An empty one is empty, and a midnight is only its date."""
    texts = ("" if each is None else str(each).strip() for each in column.to_pylist())
    return [re.sub(r"[ T]00:00:00(\.0+)?$|^(-?\d+)\.0+$", r"\2", each) for each in texts]


def role_of(name: str, column: Any) -> str | None:
    texts = [each for each in texts_of(column[:200]) if each]
    named = ROLES.get(plain_name(name))
    if named == "hour" or plain_name(name) in ("time", "hhmm"):
        is_clock = [re.fullmatch(r"0|([01]?\d|2[0-4])?[0-5]\d", each) for each in texts]
        if all(is_clock) and any(len(each) > 2 for each in texts):
            return "clock"
    return role_by_shape(texts) or named


def _by_place(roles: Sequence[str | None], columns: Sequence[Any]) -> Sequence[str]:
    """Return the parts that columns in this order would usually hold."""
    if roles[0] == "date" or (
        len(roles) == 2 and roles[0] is None and roles[1] in ("clock", "hour")
    ):
        return "date", "hour", "minute"
    if len(roles) == 2 and set(texts_of(columns[1])) - {""} == {*"1234"}:
        return "year", "quarter"
    return CHAINS[0]


def roles_of(columns: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the part that each column holds, by its entries or its name, else by its place."""
    roles = [role_of(name, column) for name, column in columns.items()]
    usual = _by_place(roles, [*columns.values()])
    found = tuple(role or "".join(usual[n : n + 1]) for n, role in enumerate(roles))
    if sorted(found) not in map(sorted, CHAINS):
        raise ValueError(
            f"{listed([*columns])} make no time between them; they must be a year with a quarter, "
            "a month or a week, and so on down to the minute, or a date with a time of day"
        )
    return found


def _number(role: str, text: str) -> int:
    if role == "month" and (month := dates.month_number(text)):
        return month
    if role == "day" and text[:3].lower() in _WEEKDAYS:
        return _WEEKDAYS.index(text[:3].lower()) + 1
    return int(re.sub(r"^(q|qtr|quarter|m|w|wk|week|h) ?", "", text, flags=re.I))


def _label(parts: Mapping[str, str]) -> str:
    """Return one time as text that ``dates`` reads. Raises ValueError if the parts make none."""
    at = {role: _number(role, text) for role, text in parts.items() if role in NAMES}
    clock = f" {at['hour']:02}:{at.get('minute', 0):02}" if "hour" in at else ""
    if "clock" in parts:
        text = parts["clock"]
        clock = " {:02}:{:02}".format(*divmod(int(text), 100)) if text.isdecimal() else f" {text}"
    if "date" in parts:
        return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", parts["date"]) + clock
    year = at["year"]
    if "day" not in at:
        role = next(each for each in at if each != "year")
        if YEARLY_TOTALS.get(role) == at[role]:
            return YEARLY_TOTAL
        return f"{year}-" + {"quarter": "Q{}", "month": "{:02}", "week": "W{:02}"}[role].format(
            at[role]
        )
    if "week" in at:
        return str(datetime.date.fromisocalendar(year, at["week"], at["day"]))
    if "month" in at:
        return f"{year}-{at['month']:02}-{at['day']:02}{clock}"
    if not parts["day"].isdecimal() or not 1 <= at["day"] <= 366:
        raise ValueError
    return f"{datetime.date(year, 1, 1) + datetime.timedelta(at['day'] - 1)}{clock}"


def labels_of(columns: Mapping[str, Any]) -> Any:
    """Return a label for each row of these Arrow arrays. Faulty parts are only joined."""
    import pyarrow as pa

    roles = roles_of(columns)
    labels = []
    for texts in zip(*map(texts_of, columns.values()), strict=True):
        try:
            labels.append(_label(dict(zip(roles, texts, strict=True))))
        except (ValueError, OverflowError):
            labels.append(" & ".join(texts))
    return pa.array(labels, pa.string())


def are_years(texts: Sequence[str]) -> bool:
    """Return whether nearly all these entries are years."""
    return sum(each.isdecimal() and 1000 <= int(each) < 2200 for each in texts) > 0.8 * len(texts)


def years_early(texts: Sequence[str], role: str) -> list[int]:
    """Return a 1 for each month or quarter before the new year, if their order runs through it."""
    try:
        numbers = [_number(role, text) for text in texts]
    except ValueError:
        return [0] * len(texts)
    count = 12 if role == "month" else 4
    is_turned = numbers == [(numbers[0] + n - 1) % count + 1 for n in range(count)]
    return [int(is_turned and 1 < numbers[0] <= each) for each in numbers]


def refuse_fiscal_years(labels: Sequence[str], name: str) -> None:
    """Raise if, in the order of their rows, a year's months run on from December to January."""
    for n, label in enumerate(labels):
        if labels[n : n + 4] == [f"{label[:4]}-{month:02}" for month in (11, 12, 1, 2)]:
            raise ValueError(
                f"by {name}, {labels[n + 1]} is followed by {labels[n + 2]}, as in a fiscal year; "
                "give calendar years"
            )


def split(times: Array, entries: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the times as parts that are written as these entries are; None if they have a date."""
    import pandas as pd
    import pyarrow as pa

    roles = roles_of(entries)
    if {"date", "clock"} & set(roles):
        return None
    index = pd.DatetimeIndex(times)
    numbers = {role: getattr(index, role) for role in NAMES if role != "week"}
    if "week" in roles:
        numbers |= dict(index.isocalendar().items())
    elif "month" not in roles:
        numbers["day"] = index.day_of_year
    columns = {}
    for role, (name, own) in zip(roles, entries.items(), strict=True):
        distinct, place = np.unique(np.asarray(numbers[role], np.int64), return_inverse=True)
        if cells.is_text(own.type) and not all(map(str.isdecimal, texts_of(own))):
            written = {_number(role, text): text for text in texts_of(own) if text}
            columns[name] = pa.array([written.get(each, str(each)) for each in distinct]).take(
                place
            )
        else:
            columns[name] = pa.array(
                distinct[place], pa.int64() if cells.is_text(own.type) else None
            )
    return columns


def header_times(names: Sequence[str]) -> dict[str, str]:
    """Return the times of the names that are times, or else the same words around a time each."""
    plain = {name: _FLAGS.sub("", name) for name in names}
    found = {
        name: text for name, text in plain.items() if dates.is_date(text) or dates.is_whole(text)
    }
    groups: dict[tuple[str, str], dict[str, str]] = {("", ""): found}
    for name in names if 2 * len(found) < len(names) else ():
        match = re.fullmatch(r"(\D*)(\d(?:.*\d)?)(\D*)", plain[name], re.S)
        if match and (dates.is_whole(match[2]) or dates.is_date(match[2])):
            groups.setdefault((match[1], match[3]), {})[name] = match[2]
    return max(groups.values(), key=len)

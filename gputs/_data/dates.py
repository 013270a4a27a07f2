"""From the distinct entries of a time column, in any usual spelling, to times."""

import dataclasses
import datetime
import functools
import re
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data import clocks, frequency, numeric_dates
from gputs._data.calendar import Frequency
from gputs._data.options import Notes, Options, hint

MONTH_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
# Two-digit years from this one on are in the 1900s, as in POSIX.
PIVOT_YEAR = 69
_YEAR, _SHORT_YEAR, _NAME = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_CLOCK = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" *(?P<half>[ap]m)? *(?P<offset>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}",
        rf"(?P<first>\d\d?)[-/.] ?(?P<then>\d\d?)[-/.] ?{_SHORT_YEAR}{_CLOCK}",
        rf"{_YEAR}[-/: ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR}(?:[-/:]|[- ]?m)(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"{_NAME}[-/ ,']*{_SHORT_YEAR}",
        rf"{_YEAR}[-/ ]*{_NAME}(?:[-/ ]+{_DAY})?",
        rf"{_WEEKDAY}{_DAY}[-/ ]*{_NAME}[-/ ,]*{_SHORT_YEAR}{_CLOCK}",
        rf"{_WEEKDAY}{_NAME} +{_DAY},? +{_YEAR}{_CLOCK}",
    )
]
_WHOLE = re.compile(r"[+-]?\d{1,18}(\.0*)?", re.ASCII)
_DECIMAL = re.compile(r"\d{4,18}([.,]\d*)?", re.ASCII)


class UnreadableTimeError(ValueError):
    def __init__(self, position: int) -> None:
        self.position = position


@dataclasses.dataclass(frozen=True)
class Times:
    """The times that a column's distinct entries stand for, and how they were written.

    Attributes:
        values: int64 or datetime64, one for each entry.
        base: Their dtype and time zone.
        form: That of ``numeric_dates`` in which numbers were dates, if they were.
        clocks_change: Whether they are hours that run on through a change of the local clocks.
    """

    values: Array
    base: Frequency
    dayfirst: bool | None = None
    form: str | None = None
    clocks_change: bool = False

    @classmethod
    def naive(cls, values: Array, **more: Any) -> "Times":
        return cls(values, Frequency(dtype=str(values.dtype)), **more)


def month_number(name: str) -> int | None:
    """Return the number of a month's name, or of its first three letters or more."""
    name = name.strip().rstrip(".").casefold()
    found = (n for n, each in enumerate(MONTH_NAMES, 1) if each.startswith(name))
    return next(found, None) if len(name) >= 3 else None


def _fields(text: str) -> dict[str, Any] | None:
    text = " ".join(text.lower().split())
    for form in _FORMS:
        if match := form.fullmatch(text):
            fields: dict[str, Any] = match.groupdict()
            if name := fields.get("name"):
                if (month := month_number(name)) is None:
                    continue
                fields["month"] = month
            return fields
    return None


@functools.lru_cache(maxsize=2**12)
def is_date(text: str) -> bool:
    fields = _fields(text)
    if fields is None or not fields.get("first"):
        return fields is not None
    return 1 <= min(int(fields["first"]), int(fields["then"])) <= 12  # 18.00.00 is a time of day.


def is_whole(text: str) -> bool:
    return bool(_WHOLE.fullmatch(text.strip()))


def _moment(fields: dict[str, Any], dayfirst: bool) -> datetime.datetime:
    year, month, day = int(fields["year"]), fields.get("month"), fields.get("day")
    if fields.get("week"):
        return numeric_dates.week_start(year, int(fields["week"]))
    if fields.get("first"):
        day, month = (fields["first"], fields["then"])[:: 1 if dayfirst else -1]
    month = 3 * int(fields["quarter"]) - 2 if fields.get("quarter") else int(month or 0)
    hour, second = int(fields.get("hour") or 0), (fields.get("second") or "0").replace(",", ".")
    if fields.get("half"):
        hour = hour % 12 + 12 * (fields["half"] == "pm")
    whole, micro = divmod(round(float(second) * 1e6), 10**6)
    minute = int(fields.get("minute") or 0)
    if (hour, minute, whole) == (24, 0, 0):
        return datetime.datetime(year, month, int(day or 1)) + datetime.timedelta(days=1)
    return datetime.datetime(year, month, int(day or 1), hour, minute, whole, micro)


def _moments(parsed: list[dict[str, Any]], dayfirst: bool) -> Array:
    moments = []
    for position, fields in enumerate(parsed):
        try:
            moments.append(_moment(fields, dayfirst))
        except ValueError:
            raise UnreadableTimeError(position) from None
    return np.array(moments, "M8[us]")


def _fullness(times: Array) -> float:
    """The share of their regular grid that these times fill; 0 if they lie on none."""
    times = np.unique(times)
    pairs = frequency.Pairs(times[:-1], times[1:], np.ones(len(times) - 1, np.int64))
    found = frequency.infer(Frequency(dtype=str(times.dtype)), times, pairs, Options(absent="zero"))
    ticks = found.ticks(times)[0]
    if frequency.off_grid(found, pairs).any():
        return 0
    return float(len(times) / ((ticks[-1] - ticks[0]) / found.step + 1))


def _day_comes_first(parsed: list[dict[str, Any]], texts: list[str], notes: Notes) -> bool | None:
    """Return None if it makes no difference."""
    unsure = [(n, each) for n, each in enumerate(parsed) if each.get("first")]
    days, months = (sum(int(each[at]) > 12 for _, each in unsure) for at in ("first", "then"))
    if not days and not months:
        if all(int(each["first"]) == int(each["then"]) for _, each in unsure):
            return None
        by_month, by_day = (_fullness(_moments(parsed, first)) for first in (False, True))
        if min(by_month, by_day) >= max(by_month, by_day) / 2 or max(by_month, by_day) < 0.5:
            example = next(texts[n] for n, each in unsure if each["first"] != each["then"])
            raise ValueError(
                f"dates such as {example!r} could have the day or the month first; pass "
                + hint("dayfirst")
                .replace("=", "=True or False")
                .replace("t)", "t or --monthfirst)")
            )
        days, months = by_day > by_month, by_month > by_day
    notes.add(f"Dates are read with the {'day' if days > months else 'month'} first.")
    return days > months


def _offset_minutes(text: str | None) -> int:
    digits = (text or "z")[1:].replace(":", "")
    if not digits.isdecimal():
        return 0
    return (-1 if text and text[0] == "-" else 1) * (60 * int(digits[:2]) + int(digits[2:] or 0))


def _with_offsets(local: Array, parsed: list[dict[str, Any]], options: Options) -> Times:
    """Return the times of text that has UTC offsets. They follow the wall clock where they can."""
    minutes = np.array([_offset_minutes(each.get("offset")) for each in parsed])
    changes = len(np.unique(minutes)) > 1
    if not minutes.any() and len(np.unique(local - local.astype("M8[D]"))) > 1:
        return _in_zone(local, "UTC", options)
    if (days := clocks.as_days(local)) is not None:
        return Times.naive(days)
    if changes and (options.clock == "wall" or clocks.is_shut_at_night(local)):
        return Times.naive(local)
    utc = local - minutes.astype("m8[m]")
    return Times(utc, Frequency(dtype=str(utc.dtype), zone="UTC"), clocks_change=changes)


def _is_split_year(text: str) -> bool:
    """Return whether this is a year that runs into the next, as 2023-24 does."""
    match = re.fullmatch(r"(\d{4})[-/\u2013](\d\d|\d{4})", text)
    return match is not None and match[2] == str(int(match[1]) + 1)[-len(match[2]) :]


def _complete_years(parsed: list[dict[str, Any]], notes: Notes) -> None:
    """Give two-digit years their century. Years that run through the usual pivot move it back."""
    short = [each for each in parsed if len(each["year"]) == 2]
    years = {int(each["year"]) for each in short}
    pivot = PIVOT_YEAR
    while pivot in years and pivot - 1 in years:
        pivot -= 1
    if len(years) == 100:
        raise ValueError("the two-digit years span a century or more; give them four digits")
    for each in short:
        each["year"] = ("19" if int(each["year"]) >= pivot else "20") + each["year"]
    if short:
        notes.add(f"Two-digit years are read as {1900 + pivot} to {1999 + pivot}.")


def _from_text(texts: list[str], column: str, options: Options, notes: Notes) -> Times:
    whole = [is_whole(text) for text in texts]
    if all(whole):
        numbers = np.array([int(text.split(".")[0]) for text in texts], np.int64)
        return _from_numbers(numbers, column, options, notes)
    if all(map(_DECIMAL.fullmatch, texts)):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        return _from_numbers(numbers, column, options, notes)
    if len(texts) > 1 and all(map(_is_split_year, texts)):
        notes.add(f"A year such as {texts[0]} is read as {texts[0][:4]}.")
        return Times(np.array([int(text[:4]) for text in texts]), Frequency())
    found = [None if flag else _fields(text) for flag, text in zip(whole, texts, strict=True)]
    years = [text for text, flag in zip(texts, whole, strict=True) if flag and len(text) == 4]
    if len(years) > 2 and sum(map(bool, found)) > 2:
        date = next(text for text, each in zip(texts, found, strict=True) if each)
        raise ValueError(
            f"column {column!r} has years, such as {years[0]}, among dates such as {date}; keep "
            "the rows of one kind"
        )
    if sum(whole) > len(texts) / 2:
        raise UnreadableTimeError(whole.index(False))
    if None in found:
        raise UnreadableTimeError(found.index(None))
    parsed = [each for each in found if each]
    _complete_years(parsed, notes)
    dayfirst = options.dayfirst
    if dayfirst is None:
        dayfirst = _day_comes_first(parsed, texts, notes)
    local = _moments(parsed, bool(dayfirst))
    has_offsets = any(each.get("offset") for each in parsed)
    times = _with_offsets(local, parsed, options) if has_offsets else _without_zone(local)
    return dataclasses.replace(times, dayfirst=dayfirst)


def in_form(numbers: Array, form: str) -> Times | None:
    """Return the dates that numbers are in this form, or None if they cannot be."""
    times = numeric_dates.FORMS[form].read(numbers)
    return None if times is None else _in_days_if_whole(Times.naive(times, form=form))


def _from_numbers(numbers: Array, column: str, options: Options, notes: Notes) -> Times:
    """Numbers stay numbers, years too, unless they all spell dates in one of the known forms."""
    if (unusable := ~(abs(numbers) < 2**62)).any():
        raise UnreadableTimeError(int(unusable.argmax()))
    if options.form is not None and (times := in_form(numbers, options.form)) is not None:
        return times
    if numeric_dates.has_yearly_totals(numbers):
        raise ValueError(
            f"column {column!r} seems to hold months, with a thirteenth for each year's total; "
            "leave those rows out"
        )
    form = numeric_dates.form_of(numbers, column)
    if form is not None and (times := in_form(numbers, form)) is not None:
        notes.add(f"The times are read as dates in the form {form}.")
        return times
    if (fractional := numbers != np.round(numbers)).any():
        raise UnreadableTimeError(int(fractional.argmax()))
    if numeric_dates.looks_like_weeks(numbers) and np.ptp(numbers // 100) and len(numbers) > 20:
        raise ValueError(
            f"column {column!r} seems to hold weeks, as 202405 is, but they are numbered neither "
            "as ISO 8601 has them nor from Sundays; give the date of each week instead"
        )
    return Times(numbers.astype(np.int64), Frequency())


def _without_zone(times: Array) -> Times:
    days = clocks.as_days(times)
    return Times.naive(times if days is None else days)


def _in_zone(utc: Array, zone: str, options: Options) -> Times:
    base = Frequency(dtype=str(utc.dtype), zone=zone)
    on_the_wall = dataclasses.replace(base, wall_clock=True)
    local = clocks.local_times(utc, zone)
    if (days := clocks.as_days(local)) is not None:
        return Times(days, on_the_wall)
    if options.clock == "wall" or clocks.is_shut_at_night(local):
        return Times(local, on_the_wall)
    return Times(utc, base, clocks_change=clocks.changes_near(utc, zone))


def _in_days_if_whole(times: Times) -> Times:
    if times.values.dtype.kind != "M" or times.base.zone:
        return times
    days = times.values.astype("M8[D]")
    if (days != times.values).any():
        return times
    return dataclasses.replace(times, values=days, base=Frequency(dtype=str(days.dtype)))


def parse(labels: Any, column: str, options: Options, notes: Notes) -> Times:
    """Read an Arrow array without nulls. Raises UnreadableTimeError with an entry's position."""
    import pyarrow as pa

    if pa.types.is_string(labels.type):
        try:
            found = _without_zone(labels.cast(pa.timestamp("us")).to_numpy())
        except pa.ArrowInvalid:
            found = _from_text(labels.to_pylist(), column, options, notes)
        return _in_days_if_whole(found)
    if pa.types.is_decimal(labels.type):
        labels = labels.cast(pa.float64())
    times = labels.to_numpy(zero_copy_only=False)
    if pa.types.is_timestamp(labels.type) and labels.type.tz:
        return _in_zone(times, labels.type.tz, options)
    if times.dtype.kind == "M":
        return _without_zone(times)
    if times.dtype.kind not in "iuf":
        raise TypeError(f"column {column!r} must hold dates or whole numbers, not {labels.type}")
    is_exact = times.dtype.kind == "i"
    return _from_numbers(times.astype(np.int64 if is_exact else np.float64), column, options, notes)

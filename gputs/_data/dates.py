"""From the distinct entries of a time column, in any usual spelling, to times."""

import dataclasses
import datetime
import re
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data import frequency
from gputs._data.calendar import Frequency
from gputs._data.options import Notes, hint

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
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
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


class UnreadableTimeError(ValueError):
    def __init__(self, position: int) -> None:
        self.position = position


@dataclasses.dataclass(frozen=True)
class Times:
    values: Array  # int64 or datetime64, one for each entry.
    base: Frequency  # Their dtype and time zone.
    dayfirst: bool | None = None


def _fields(text: str) -> dict[str, Any] | None:
    text = " ".join(text.lower().split())
    for form in _FORMS:
        if match := form.fullmatch(text):
            fields: dict[str, Any] = match.groupdict()
            if name := fields.get("name"):
                months = [n for n, each in enumerate(MONTH_NAMES, 1) if each.startswith(name)]
                if not months:
                    continue
                fields["month"] = months[0]
            return fields
    return None


def is_date(text: str) -> bool:
    return _fields(text) is not None


def is_whole(text: str) -> bool:
    return bool(_WHOLE.fullmatch(text.strip()))


def _moment(fields: dict[str, Any], dayfirst: bool) -> datetime.datetime:
    year, month, day = int(fields["year"]), fields.get("month"), fields.get("day")
    if len(fields["year"]) == 2:
        year += 1900 if year >= PIVOT_YEAR else 2000
    if fields.get("week"):
        return datetime.datetime.fromisocalendar(year, int(fields["week"]), 1)
    if fields.get("first"):
        day, month = (fields["first"], fields["then"])[:: 1 if dayfirst else -1]
    month = 3 * int(fields["quarter"]) - 2 if fields.get("quarter") else int(month or 0)
    hour, second = int(fields.get("hour") or 0), (fields.get("second") or "0").replace(",", ".")
    if fields.get("half"):
        hour = hour % 12 + 12 * (fields["half"] == "pm")
    whole, micro = divmod(round(float(second) * 1e6), 10**6)
    minute = int(fields.get("minute") or 0)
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
    found = frequency.infer(Frequency(dtype=str(times.dtype)), times, pairs, None)
    ticks = found.ticks(times)[0]
    if frequency.off_grid(found, pairs).any():
        return 0
    return float(len(times) / ((ticks[-1] - ticks[0]) / found.step + 1))


def _day_comes_first(parsed: list[dict[str, Any]], texts: list[str], notes: Notes) -> bool:
    unsure = [(n, each) for n, each in enumerate(parsed) if each.get("first")]
    days, months = (sum(int(each[at]) > 12 for _, each in unsure) for at in ("first", "then"))
    if not days and not months:
        if all(int(each["first"]) == int(each["then"]) for _, each in unsure):
            return False
        by_month, by_day = (_fullness(_moments(parsed, first)) for first in (False, True))
        if min(by_month, by_day) >= max(by_month, by_day) / 2 or max(by_month, by_day) < 0.5:
            example = next(texts[n] for n, each in unsure if each["first"] != each["then"])
            raise ValueError(
                f"dates such as {example!r} could have the day or the month first; pass "
                "dayfirst=True or False (--dayfirst or --monthfirst)"
            )
        days, months = by_day > by_month, by_month > by_day
    notes.add(f"Dates are read with the {'day' if days > months else 'month'} first.")
    return days > months


def _is_daily(local: Array) -> bool:
    """Days and longer steps keep their time of day across a clock change; hours do not."""
    return len(np.unique(local - local.astype("M8[D]"))) <= 1


def _offset_minutes(text: str | None) -> int:
    digits = (text or "z")[1:].replace(":", "")
    if not digits.isdecimal():
        return 0
    return (-1 if text and text[0] == "-" else 1) * (60 * int(digits[:2]) + int(digits[2:] or 0))


def _from_text(texts: list[str], dayfirst: bool | None, notes: Notes) -> Times:
    whole = [is_whole(text) for text in texts]
    if all(whole):
        return _from_whole(np.array([int(text.split(".")[0]) for text in texts], np.int64), notes)
    found = [None if flag else _fields(text) for flag, text in zip(whole, texts, strict=True)]
    if sum(whole) > len(texts) / 2:
        raise UnreadableTimeError(whole.index(False))
    if None in found:
        raise UnreadableTimeError(found.index(None))
    parsed = [each for each in found if each]
    if dayfirst is None:
        dayfirst = _day_comes_first(parsed, texts, notes)
    if any(len(each["year"]) == 2 for each in parsed):
        notes.add(f"Two-digit years are read as 19{PIVOT_YEAR} to 20{PIVOT_YEAR - 1}.")
    local, zone = _moments(parsed, dayfirst), None
    if any(each.get("offset") for each in parsed) and not _is_daily(local):
        minutes = np.array([_offset_minutes(each.get("offset")) for each in parsed])
        local, zone = local - minutes.astype("m8[m]"), "UTC"
    return Times(local, Frequency(dtype=str(local.dtype), zone=zone), dayfirst)


def _from_whole(numbers: Array, notes: Notes) -> Times:
    """Numbers stay numbers, years too, unless they all spell dates as 20240131 or 202401 do."""
    for size, form in ((100, "yyyymmdd"), (1, "yyyymm")):
        (year, month), day = np.divmod(numbers // size, 100), numbers % size + (size == 1)
        if ((year >= 1500) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)).all():
            months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
            days = months + (day - 1).astype("m8[D]")
            if (days.astype("M8[M]") == months).all() and year.min() < 2200:
                notes.add(f"The times are read as dates in the form {form}.")
                return Times(days, Frequency(dtype=str(days.dtype)))
    return Times(numbers, Frequency())


def parse(labels: Any, dayfirst: bool | None, notes: Notes) -> Times:
    """From an Arrow array without nulls. Raises UnreadableTimeError with an entry's position."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_string(labels.type):
        try:
            labels = labels.cast(pa.timestamp("us"))
        except pa.ArrowInvalid:
            found = _from_text(labels.to_pylist(), dayfirst, notes)
        else:
            found = parse(labels, dayfirst, notes)
        if found.values.dtype.kind != "M" or found.base.zone:
            return found
        days = found.values.astype("M8[D]")
        whole_days = Times(days, Frequency(dtype=str(days.dtype)), found.dayfirst)
        return whole_days if (days == found.values).all() else found
    times = labels.to_numpy(zero_copy_only=False)
    if pa.types.is_timestamp(labels.type) and labels.type.tz:
        local = pc.local_timestamp(labels).to_numpy()
        daily = _is_daily(local)
        base = Frequency(dtype=str(times.dtype), zone=labels.type.tz, wall_clock=daily)
        return Times(local if daily else times, base)
    if times.dtype.kind == "M":
        return Times(times, Frequency(dtype=str(times.dtype)))
    if times.dtype.kind not in "iuf":
        raise TypeError(f"{hint('time')} must hold dates or whole numbers, not {labels.type}")
    if (broken := ~(abs(times) < 2**62) | (times != np.round(times))).any():
        raise UnreadableTimeError(int(broken.argmax()))
    return _from_whole(times.astype(np.int64), notes)

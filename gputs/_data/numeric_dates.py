"""Dates that are written as numbers: 20240131, 202405, 2024.25, spreadsheet serials and so on."""

import datetime
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._data.calendar import DAY

SERIAL_ZERO = np.datetime64("1899-12-30")
SERIALS = (10_000, 80_000)  # From 1927 to 2119.
DATE_WORDS = ("date", "datum", "fecha")


def _year_and_month(times: Array) -> tuple[Array, Array]:
    year, month = np.divmod(times.astype("M8[M]").view(np.int64), 12)
    return year + 1970, month + 1


def _months(year: Array, month: Array) -> Array:
    return ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]").astype("M8[D]")


def _is_whole(numbers: Array) -> bool:
    return bool((numbers == np.round(numbers)).all())


def _are_years(year: Array) -> bool:
    return bool(1500 <= year.min() < 2200 and year.max() <= 9999)


def _within(numbers: Array, least: float, most: float) -> bool:
    return bool(least <= numbers.min() and numbers.max() <= most)


def _read_days(numbers: Array) -> Array | None:
    month_numbers, day = np.divmod(numbers, 100)
    if not _is_whole(numbers) or (months := _read_months(month_numbers)) is None:
        return None
    days = months + (day - 1).astype("m8[D]")
    return days if (days.astype("M8[M]") == months).all() else None


def _write_days(times: Array) -> Array:
    day = (times.astype("M8[D]") - times.astype("M8[M]")).astype(np.int64) + 1
    return _write_months(times) * 100 + day


def _read_months(numbers: Array) -> Array | None:
    year, month = np.divmod(numbers, 100)
    is_valid = _is_whole(numbers) and _are_years(year) and _within(month, 1, 12)
    return _months(year, month) if is_valid else None


def _write_months(times: Array) -> Array:
    year, month = _year_and_month(times)
    return year * 100 + month


def _with_clock(parts: int) -> "Form":
    """Return the form of yyyymmdd followed by that many of the hour, the minute and the second."""
    units = [np.timedelta64(seconds, "s") for seconds in (3600, 60, 1)[:parts]]

    def read(numbers: Array) -> Array | None:
        if not _is_whole(numbers) or (times := _read_days(numbers // 100**parts)) is None:
            return None
        for place, unit in enumerate(units, 1):
            count = (numbers // 100 ** (parts - place) % 100).astype(np.int64)
            if count.max() > (24 if place == 1 else 59):
                return None
            times = times + count * unit
        return times.astype("M8[s]")

    def write(times: Array) -> Array:
        numbers = _write_days(times)
        past = times - times.astype("M8[D]")
        for unit in units:
            numbers = numbers * 100 + past // unit
            past = past % unit
        return numbers

    return Form(read, write)


def _quarters_after(digits: int) -> "Form":
    def read(numbers: Array) -> Array | None:
        year, quarter = np.divmod(numbers, 10**digits)
        is_valid = _is_whole(numbers) and _are_years(year) and _within(quarter, 1, 4)
        return _months(year, 3 * quarter - 2) if is_valid else None

    def write(times: Array) -> Array:
        year, month = _year_and_month(times)
        return year * 10**digits + (month + 2) // 3

    return Form(read, write)


def has_yearly_totals(numbers: Array) -> bool:
    """Return whether these are several years of months, each with a thirteenth for its total."""
    return (
        looks_like_weeks(numbers)
        and (numbers % 100).max() == 13
        and (np.unique(numbers) % 100 == 13).sum() > 1
    )


def _first_week(year: Array, first_day: str) -> Array:
    """Return the start of the first week that has four days in the year."""
    fourth = _months(year, np.ones_like(year)) + 3 * DAY
    return np.busday_offset(fourth, 0, "backward", first_day)


def week_start(year: int, week: int) -> datetime.datetime:
    """Return the Monday of an ISO week. Raises ValueError if the year has no such week."""
    return datetime.datetime.fromisocalendar(year, week, 1)


def _weeks_from(first_day: str) -> tuple[Callable[[Array], Array | None], Callable[[Array], Array]]:
    def write(times: Array) -> Array:
        start = np.busday_offset(times.astype("M8[D]"), 0, "backward", first_day)
        year = _year_and_month(start + 3 * DAY)[0]
        return year * 100 + (start - _first_week(year, first_day)).astype(np.int64) // 7 + 1

    def read(numbers: Array) -> Array | None:
        if not looks_like_weeks(numbers):
            return None
        year, week = np.divmod(numbers.astype(np.int64), 100)
        days = _first_week(year, first_day) + (week - 1) * 7 * DAY
        return days if (write(days) == numbers).all() else None

    return read, write


def looks_like_weeks(numbers: Array) -> bool:
    year, week = np.divmod(numbers, 100)
    return _is_whole(numbers) and _within(year, 1900, 2199) and _within(week, 0, 53)


def _numbered_within_year(
    count: int,
) -> tuple[Callable[[Array], Array | None], Callable[..., Array]]:
    """Return the functions for 2024.01 to 2024.12, or for 2024.1 to 2024.4."""
    scale = 100 if count > 9 else 10

    def read(numbers: Array) -> Array | None:
        scaled = np.round(numbers * scale)
        year, place = np.divmod(scaled, scale)
        is_exact = (abs(numbers * scale - scaled) < 0.02).all()
        if not (is_exact and _are_years(year) and _within(place, 1, count)):
            return None
        return _months(year, (place - 1) * (12 // count) + 1)

    def write(times: Array) -> Array:
        year, month = _year_and_month(times)
        return np.round(year + ((month - 1) // (12 // count) + 1) / scale, 2)

    return read, write


def _read_decimal_years(numbers: Array) -> Array | None:
    """Each is taken for the month, quarter or half year that it falls in, else a week or a day."""
    if not _are_years(numbers):
        return None
    distinct = np.unique(numbers)
    spacing = 12 * np.median(np.diff(distinct)) if len(distinct) > 1 else 1
    if spacing > 0.8:
        step = next((each for each in (12, 6, 3) if abs(spacing / each - 1) < 0.1), 1)
        months = np.floor(numbers * 12 + 0.1).astype(np.int64)
        times = _months(months // 12, months % 12 // step * step + 1)
    else:
        year = np.floor(numbers)
        first, following = (_months(year + later, np.ones(len(year))) for later in (0, 1))
        times = first + np.floor((numbers - year) * ((following - first) / DAY) + 0.25) * DAY
        if abs(spacing * 365.25 / 12 / 7 - 1) < 0.02:
            weeks = np.round((numbers - distinct[0]) / np.median(np.diff(distinct))).astype(
                np.int64
            )
            times = times.min() + 7 * weeks * DAY
    return times if len(np.unique(times)) == len(distinct) else None


def _write_decimal_years(times: Array) -> Array:
    year, month = _year_and_month(times)
    if (times == times.astype("M8[M]")).all():
        return year + (month - 1) / 12
    first = times.astype("M8[Y]")
    return year + (times - first) / ((first + 1).astype("M8[D]") - first)


def _counted_from(
    zero: np.datetime64, seconds: float, limits: tuple[float, float]
) -> tuple[Callable[[Array], Array | None], Callable[[Array], Array]]:
    def read(numbers: Array) -> Array | None:
        if not _within(numbers, *limits):
            return None
        if seconds < 1:
            return zero + numbers.astype("m8[ms]")
        return zero + np.round(numbers * seconds).astype("m8[s]")

    def write(times: Array) -> Array:
        return (times - zero) / np.timedelta64(round(1000 * seconds), "ms")

    return read, write


class Form(NamedTuple):
    """A way to write dates as numbers. ``read`` gives None for numbers that it cannot be."""

    read: Callable[[Array], Array | None]
    write: Callable[[Array], Array]


_UNIX = np.datetime64("1970-01-01")
SPELLED = {
    "yyyymmdd": Form(_read_days, _write_days),
    "yyyymmddhh": _with_clock(1),
    "yyyymmddhhmm": _with_clock(2),
    "yyyymmddhhmmss": _with_clock(3),
    "yyyymm": Form(_read_months, _write_months),
    "yyyyww": Form(*_weeks_from("Mon")),
    "yyyyww, with weeks from Sunday": Form(*_weeks_from("Sun")),
}
# Few such numbers could as well be months, or only count.
QUARTERS = {"yyyyq": _quarters_after(1), "yyyyqq": _quarters_after(2)}
FRACTIONAL = {
    "yyyy.q": Form(*_numbered_within_year(4)),
    "yyyy.mm": Form(*_numbered_within_year(12)),
    "decimal years": Form(_read_decimal_years, _write_decimal_years),
}
COUNTED = {
    "spreadsheet serials": Form(*_counted_from(SERIAL_ZERO, 86400, SERIALS)),
    "seconds since 1970": Form(*_counted_from(_UNIX, 1, (1e8, 5e9))),
    "milliseconds since 1970": Form(*_counted_from(_UNIX, 1e-3, (1e11, 5e12))),
}
FORMS = SPELLED | QUARTERS | FRACTIONAL | COUNTED


def _falls_monthly(times: Array) -> bool:
    """Return whether times are at one place in their months, as no plain count would be."""
    months = times.astype("M8[M]")
    is_regular = min(len(np.unique(times - months)), len(np.unique(months + 1 - times))) == 1
    return bool(is_regular and len(np.unique(np.diff(np.unique(times)))) > 1)


def form_of(numbers: Array, column: str) -> str | None:
    """Return the form in which these numbers are dates, or None if they only count."""
    is_whole = _is_whole(numbers)
    may_be_quarters = "quarter" in column.casefold() or len(np.unique(numbers)) > 6
    forms = QUARTERS | SPELLED if may_be_quarters and "month" not in column.casefold() else SPELLED
    for name, form in (forms if is_whole else FRACTIONAL).items():
        if form.read(numbers) is not None:
            return name
    is_named = any(word in column.casefold() for word in DATE_WORDS)
    for name, form in COUNTED.items():
        times = form.read(numbers)
        if times is None:
            continue
        is_in_minutes = name.startswith("milli") and not (numbers % 60_000).any()
        if is_named or is_in_minutes or not is_whole or _falls_monthly(times):
            return name
    return None

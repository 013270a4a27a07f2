"""Inferring the frequency from the distinct pairs of neighbouring times.

Those few pairs are all that it takes, so a cluster can pool them and decide once for a job.
"""

import dataclasses
import re

import numpy as np

from gputs._arrays import Array
from gputs._data import weeks
from gputs._data.calendar import A_MONDAY, DAY, MONTHLY, Frequency
from gputs._data.options import Options, hint

LONGEST_HOLIDAY = 10  # Business days; a longer closure is missing data.
# A step that fewer of the pairs than this share has, is an irregularity and not the frequency.
RARE = 0.1
# But a rare step that this many pairs take in a row is that of a finer series in the same table.
LEAST_RUN = 4
# A stretch with no time in any series is a stray time if it has this many steps, and this many
# for each distinct time.
STRAY_STEPS, STRAY_STEPS_PER_TIME = 1000, 10
MOST_MISSED = 100_000  # Distinct pairs off a step. More are irregular times, and no calendar.
_MONTHS = {"M": 1, "Q": 3, "Y": 12}
_UNITS = {"W": "W", "D": "D", "h": "h", "min": "m", "s": "s"}


@dataclasses.dataclass(frozen=True)
class Pairs:
    """Each distinct pair of a time and the next in its series, with how often it occurs."""

    before: Array
    after: Array
    count: Array

    @classmethod
    def of(cls, times: Array, before: Array, after: Array) -> "Pairs":
        """From positions in the sorted distinct ``times``."""
        apart = np.flatnonzero(after - before != 1)
        keys = before[apart].astype(np.int64) * len(times) + after[apart]
        keys, others = np.unique(keys, return_counts=True)
        count = np.bincount(before, minlength=len(times))
        count -= np.bincount(before[apart], minlength=len(times))
        next_door, (first, second) = np.flatnonzero(count), np.divmod(keys, len(times))
        return cls(
            times[np.r_[next_door, first]],
            times[np.r_[next_door + 1, second]],
            np.r_[count[next_door], others],
        )


def _holidays(times: Array, week: str) -> tuple[int, ...]:
    days = np.unique(times.astype("M8[D]"))
    absent = np.busday_count(days[:-1], days[1:], week) - 1
    short = (absent > 0) & (absent <= LONGEST_HOLIDAY)
    ahead = np.arange(1, LONGEST_HOLIDAY + 1)
    following = np.busday_offset(days[:-1][short, None], ahead, "forward", week)
    return tuple(following[ahead <= absent[short, None]].view(np.int64).tolist())


def _monthly_kinds(times: Array) -> list[str]:
    days, months = times.astype("M8[D]"), times.astype("M8[M]")
    from_start, to_end = (days - months) / DAY, (months + 1 - days) / DAY
    on_weekdays = np.is_busday(days).all()
    kinds = ["month end"] if (to_end == 1).mean() > 0.9 else ["month"]
    if on_weekdays and to_end.max() <= 5:
        kinds.append("business month end")
    if on_weekdays and from_start.max() <= 4:
        kinds.append("business month start")
    return kinds


def _kinds(times: Array, pairs: Pairs) -> list[str]:
    """The ways to count these times that may apply, the coarsest first."""
    if times.dtype.kind != "M":
        return ["plain"]
    apart = pairs.after - pairs.before
    usual = apart[pairs.count.argmax()] if len(apart) else 31 * DAY
    if len(apart) and pairs.count[apart >= 25 * DAY].sum() < (1 - RARE) * pairs.count.sum():
        usual = apart.min()
    if usual >= 25 * DAY:
        return [*_monthly_kinds(times), "plain"]
    if usual == DAY < apart.max() and np.is_busday(times.astype("M8[D]")).all():
        return ["business day"]
    return ["plain"]


def _with_step(frequency: Frequency, pairs: Pairs) -> Frequency:
    apart = frequency.ticks(pairs.after)[0] - frequency.ticks(pairs.before)[0]
    steps, position = np.unique(np.maximum(apart, 1), return_inverse=True)
    if not len(steps):
        return frequency
    share = np.bincount(position, pairs.count) / pairs.count.sum()
    usual = steps[share.argmax()]
    rare = share[0] < RARE * share.max() or share[steps % usual != 0].sum() < RARE
    finest = position == 0
    in_runs = np.isin(pairs.after[finest], pairs.before[finest])
    if in_runs.sum() >= LEAST_RUN and in_runs.mean() > 0.6:
        rare = False
    return dataclasses.replace(frequency, step=int(usual if rare else steps[0]))


def off_grid(frequency: Frequency, pairs: Pairs) -> Array:
    """True for the pairs that are not a whole number of steps apart."""
    (first, shift), (second, other) = frequency.ticks(pairs.before), frequency.ticks(pairs.after)
    return (second == first) | ((second - first) % frequency.step != 0) | (shift != other)


def _named(freq: str | int, base: Frequency, times: Array) -> list[Frequency]:
    match = re.fullmatch(r"([1-9]\d{0,8})?(B|[MQY]|W|D|h|min|s)?", str(freq))
    if not match or not str(freq) or bool(match[2]) != (times.dtype.kind == "M"):
        raise ValueError(
            "freq must be a whole number for numbered times, or for dates one of B, D, W, M, Q, Y, "
            f"h, min and s with an optional multiple, as in '15min'; not {freq!r}"
        )
    count, unit = int(match[1] or 1), match[2]
    if unit in _MONTHS:
        step = count * _MONTHS[unit]
        return [dataclasses.replace(base, kind=kind, step=step) for kind in _monthly_kinds(times)]
    if unit in _UNITS:
        tick = np.array(1, f"m8[{np.datetime_data(times.dtype)[0]}]")
        ticks = np.array(count, f"m8[{_UNITS[unit]}]") / tick
        if ticks % 1:
            raise ValueError(f"freq {freq!r} is finer than the times, which are whole days")
        count = int(ticks)
    return [dataclasses.replace(base, kind="business day" if unit == "B" else "plain", step=count)]


def _with_closures(found: Frequency, times: Array, pairs: Pairs) -> Frequency:
    """Return the working week or the opening hours that a fixed step's times show, if any."""
    spacing = found.spacing
    if found.step > 1 and found.kind == "business day":
        return found
    if spacing is None or not weeks.can_have_closures(found, spacing):
        return found
    is_open, is_shown = weeks.open_slots(found, spacing, times.view(np.int64), np.r_[len(times)])
    if not is_shown[0]:
        return found
    closing = weeks.frequency_of(found, spacing, is_open[0])
    return found if off_grid(closing, pairs).any() else closing


def _fitting_best(candidates: list[Frequency], pairs: Pairs) -> Frequency:
    misfits = [pairs.count[off_grid(each, pairs)].sum() for each in candidates]
    if candidates[0].kind in MONTHLY and misfits[-1] > 0 and candidates[-1].kind == "plain":
        misfits[-1] += pairs.count.sum() // 2
    return candidates[int(np.argmin(misfits))]


def _are_regular(base: Frequency, pairs: Pairs, among: Array) -> Array:
    """Return a mask of the pairs ``among`` that are months apart, or recur a step or a week on."""
    before, after = pairs.before.view(np.int64), pairs.after.view(np.int64)
    known = set(zip(before.tolist(), after.tolist(), strict=True))
    week = 7 * base.day
    recurs = [
        any(
            (first + shift, second + shift) in known
            for shift in (second - first, first - second, week, -week)
        )
        for first, second in zip(before[among].tolist(), after[among].tolist(), strict=True)
    ]
    some = Pairs(pairs.before[among], pairs.after[among], pairs.count[among])
    misses = [off_grid(dataclasses.replace(base, kind=kind), some) for kind in MONTHLY[:2]]
    return np.array(recurs, bool) | ~np.all(misses, axis=0)


def _common_grid(found: Frequency, pairs: Pairs) -> Frequency:
    """Return a finer frequency, if what misses this one has a regular step or week of its own."""
    if (
        not found.is_dated
        or not LEAST_RUN - 1 <= (missed := off_grid(found, pairs)).sum() <= MOST_MISSED
    ):
        return found
    is_regular = _are_regular(found.plain(), pairs, missed)
    if pairs.count[missed][is_regular].sum() < (1 - RARE) * pairs.count[missed].sum():
        return found
    return found.plain(
        int(np.gcd.reduce((pairs.after - pairs.before).view(np.int64), initial=found.day))
    )


def infer(base: Frequency, times: Array, pairs: Pairs, options: Options) -> Frequency:
    """Return the frequency that the most pairs fit. ``base`` has the dtype and the time zone."""
    if options.freq is None:
        kinds = [dataclasses.replace(base, kind=kind) for kind in _kinds(times, pairs)]
        best = _fitting_best([_with_step(each, pairs) for each in kinds], pairs)
        best = _common_grid(best, pairs)
    else:
        best = _fitting_best(_named(options.freq, base, times), pairs)
    if options.absent == "zero":  # A day with no row then had no sales, and is no closure.
        return best
    if options.freq is None:
        best = _with_closures(best, times, pairs)
    if best.kind == "business day" and best.step == 1:
        return dataclasses.replace(best, holidays=_holidays(times, best.week))
    return best


def floored(times: Array, options: Options) -> Array:
    """Return the start of each time's step, if rows are to be aggregated to a named frequency.

    Weeks start on Monday, and a weekend belongs to the business day before it.
    """
    if not options.aggregate or options.freq is None:
        return times
    named = _named(options.freq, Frequency(dtype=str(times.dtype)), times)[0]
    if named.kind in MONTHLY:
        months = times.astype("M8[M]").view(np.int64)
        return (months - months % named.step).astype("M8[M]").astype(times.dtype)
    if named.kind == "business day":
        days = np.busday_offset(times.astype("M8[D]"), 0, "backward")
        return np.busday_offset(days, -(np.busday_count(A_MONDAY, days) % named.step)).astype(
            times.dtype
        )
    whole = times.view(np.int64)
    return (whole - (whole - (named.monday if named.is_dated else 0)) % named.step).view(
        times.dtype
    )


def stray(frequency: Frequency, times: Array, pairs: Pairs) -> Array:
    """True for the pairs that span a vast stretch in which no series has a time."""
    ticks = frequency.ticks(times)[0]
    vast = np.diff(ticks) / frequency.step > max(STRAY_STEPS, STRAY_STEPS_PER_TIME * len(times))
    crossed = np.r_[0, np.cumsum(vast)]
    return crossed[times.searchsorted(pairs.after)] > crossed[times.searchsorted(pairs.before)]


def irregular_advice() -> str:
    return (
        f"pass {hint('freq')}, with {hint('aggregate')} to combine the rows within each step, or "
        f"{hint('absent', 'skip')} to take rows as they come"
    )

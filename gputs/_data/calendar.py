"""The regular grids that series' times lie on, and the times of later steps."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data.ragged import Ragged

DAY = np.timedelta64(1, "D")
A_MONDAY = np.datetime64("1969-12-29")
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONDAY_TO_FRIDAY = "1111100"
MONTHLY = ("month", "month end", "business month start", "business month end")
KINDS = ("plain", "business day", "opening hours", *MONTHLY)
# Seconds in a step, and in the cycle that such data usually repeat over.
CYCLES = ((86400 * 7, 86400 * 364), (86400, 86400 * 7), (60 * 5, 86400), (1, 3600))
# The fields that saved fits of format 1 do not have.
LATER_FIELDS = ("week", "slot", "slots")


@functools.lru_cache(maxsize=64)
def _business_days(week: str, holidays: tuple[int, ...]) -> Any:
    """Return NumPy's calendar. It is kept apart from a ``Frequency``, as it cannot be pickled."""
    return np.busdaycalendar(week, np.array(holidays, "M8[D]"))


@dataclasses.dataclass(frozen=True)
class Frequency:
    """Times are ``step`` ticks apart.

    A tick is a unit of the dtype, a business day, an open slot or a month, by the ``kind``.

    Attributes:
        wall_clock: Whether the times are local ones in the zone, rather than UTC.
        holidays: Business days that are no tick, in days since 1970.
        week: For business days, a 1 for each that is worked, from Monday on.
        slot, slots: For opening hours, the length of a slot in units of the dtype, and the numbers
            of those that are open, counted from the start of Monday.
    """

    kind: str = "plain"
    step: int = 1
    dtype: str = "int64"
    zone: str | None = None
    wall_clock: bool = False
    holidays: tuple[int, ...] = ()
    week: str = MONDAY_TO_FRIDAY
    slot: int = 0
    slots: tuple[int, ...] = ()

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Frequency":
        fields: dict[str, Any] = {
            name: tuple(each) if isinstance(each, list) else each for name, each in saved.items()
        }
        return cls(**fields)

    def saved(self) -> dict[str, Any]:
        """Return the fields for JSON."""
        unused = [name for name in LATER_FIELDS if getattr(self, name) == getattr(Frequency, name)]
        return {name: value for name, value in vars(self).items() if name not in unused}

    def plain(self, step: int = 1) -> "Frequency":
        """Return the frequency of a fixed step on the same clock."""
        return Frequency("plain", step, self.dtype, self.zone, self.wall_clock)

    def on_clock_of(self, other: "Frequency") -> "Frequency":
        """Return the same dates, without holidays, in the other's dtype and zone."""
        step = self.step * other.day // self.day if self.kind == "plain" else self.step
        slot = self.slot * other.day // self.day
        return dataclasses.replace(
            other.plain(step), kind=self.kind, week=self.week, slot=slot, slots=self.slots
        )

    @property
    def is_dated(self) -> bool:
        return self.dtype != "int64"

    @property
    def day(self) -> int:
        """The units of the dtype in a day."""
        return int(DAY // np.array(1, f"m8[{np.datetime_data(self.dtype)[0]}]"))

    @property
    def monday(self) -> int:
        """The start of some Monday, in units of the dtype."""
        return int(A_MONDAY.astype(np.int64)) * self.day

    @property
    def spacing(self) -> int | None:
        """The units of the dtype between neighbouring steps, closures aside; None for months."""
        if self.kind == "business day":
            return self.day
        return {"plain": self.step, "opening hours": self.slot}.get(self.kind)

    @property
    def is_within_days(self) -> bool:
        return self.is_dated and (self.spacing or self.day) < self.day

    @property
    def _week(self) -> Any:
        return _business_days(self.week, self.holidays)

    @property
    def _epoch(self) -> Any:
        return np.busday_offset("1970-01-01", 0, "forward", busdaycal=self._week)

    def start(self, ticks: Array) -> Array:
        """Return when each tick falls, as an integer in the dtype's unit."""
        if self.kind == "plain":
            return ticks
        if self.kind == "opening hours":
            weeks, place = np.divmod(ticks, len(self.slots))
            return self.monday + weeks * 7 * self.day + np.array(self.slots)[place] * self.slot
        if self.kind == "business day":
            days = np.busday_offset(self._epoch, ticks, busdaycal=self._week)
        else:
            at_end = self.kind.endswith("end")
            days = (ticks + at_end).astype("M8[M]").astype("M8[D]") - at_end * DAY
            if self.kind.startswith("business"):
                days = np.busday_offset(days, 0, "backward" if at_end else "forward")
        return days.astype(self.dtype).view(np.int64)

    def ticks(self, times: Array) -> tuple[Array, Array]:
        """Return the tick of each time, and how far past that tick it is."""
        whole = times.astype(np.int64)
        if self.kind == "plain":
            return whole, np.zeros_like(whole)
        if self.kind == "opening hours":
            weeks, within = np.divmod(whole - self.monday, 7 * self.day)
            ticks = weeks * len(self.slots) + np.searchsorted(self.slots, within // self.slot)
        elif self.kind == "business day":
            days = times.astype("M8[D]")
            # Counted backwards, a closed day would share its tick with the day before it.
            days = np.busday_offset(days, 0, "forward", busdaycal=self._week)
            ticks = np.busday_count(self._epoch, days, busdaycal=self._week)
        else:
            ticks = times.astype("M8[M]").view(np.int64)
        if self.kind.startswith("business month"):  # A holiday may have moved the day.
            return ticks, whole - times.astype("M8[D]").astype(times.dtype).view(np.int64)
        return ticks, whole - self.start(ticks)

    @property
    def _seconds(self) -> float:
        return 86400 * (self.spacing or 0) / self.day

    @property
    def _open_days(self) -> list[tuple[int, ...]]:
        """The slots of each day of the week."""
        days, places = np.divmod(self.slots, self.day // self.slot)
        return [tuple(places[days == day].tolist()) for day in range(7)]

    @property
    def season(self) -> int:
        """The steps in the shortest usual cycle; 1 where there is none."""
        if self.kind in MONTHLY:
            return 12 // self.step if 12 % self.step == 0 else 1
        if self.kind == "business day":
            return self.week.count("1") if self.step == 1 else 1
        if self.kind == "opening hours":
            hours = set(filter(None, self._open_days))
            return len(hours.pop()) if len(hours) == 1 else len(self.slots)
        if not self.is_dated:
            return 1
        cycle = next((cycle for least, cycle in CYCLES if self._seconds >= least), 0)
        return int(cycle // self._seconds) if cycle and cycle % self._seconds == 0 else 1

    def __str__(self) -> str:
        if self.kind == "opening hours":
            return f"{self.plain(self.slot)}, in opening hours, with {len(self.slots):,} a week"
        if self.week != MONDAY_TO_FRIDAY:
            days = [name for name, flag in zip(WEEKDAYS, self.week, strict=True) if flag == "1"]
            return f"working day ({', '.join(days)})"
        if self.kind != "plain":
            return self.kind if self.step == 1 else f"{self.step} {self.kind}s"
        if not self.is_dated:
            return str(self.step)
        units = {"week": 604800, "day": 86400, "hour": 3600, "minute": 60}
        unit = next((name for name, size in units.items() if self._seconds % size == 0), "second")
        count = self._seconds / units.get(unit, 1)
        return unit if count == 1 else f"{count:g} {unit}s"


@dataclasses.dataclass(frozen=True)
class Calendar:
    """Step ``j`` of series ``i`` is ``offset[i]`` past tick ``first[i] + j * step``.

    Attributes:
        frequency: That of the table.
        listed: Where times were closed up, the formula holds only from the last row on. These are
            the times of the steps up to there, less the offset.
        unlisted: (N,) how many steps come before those that are listed, if any do.
        own, which: The series' own frequencies, and the position (N,) of each one's among them.
            Without them, all have the table's.
        seasons: Those of the series' own frequencies, in the whole job.
    """

    frequency: Frequency
    first: Array
    offset: Array
    listed: Ragged | None = None
    unlisted: Array | None = None
    own: tuple[Frequency, ...] = ()
    which: Array | None = None
    seasons: tuple[int, ...] = ()

    @classmethod
    def counting(cls, count: int) -> "Calendar":
        return cls(Frequency(), np.zeros(count, np.int64), np.zeros(count, np.int64))

    @property
    def season(self) -> int:
        """The series' season if they share one, and else that of the table."""
        return self.seasons[0] if len(self.seasons) == 1 else self.frequency.season

    def season_of_each(self) -> Array:
        if self.which is None:
            return np.full(len(self.first), self.frequency.season)
        return np.array([each.season for each in self.own])[self.which]

    def take(self, rows: Array) -> "Calendar":
        return dataclasses.replace(
            self,
            first=self.first[rows],
            offset=self.offset[rows],
            listed=None if self.listed is None else self.listed.take(rows),
            unlisted=None if self.unlisted is None else self.unlisted[rows],
            which=None if self.which is None else self.which[rows],
        )

    def _regular(self, frequency: Frequency, series: Array, steps: Array) -> Array:
        ticks = self.first[series] + steps * frequency.step
        if frequency.kind == "plain" or not ticks.size or np.ptp(ticks) >= ticks.size:
            return frequency.start(ticks)
        least = ticks.min()
        return frequency.start(np.arange(least, ticks.max() + 1))[ticks - least]

    def at(self, series: Array, steps: Array) -> Array:
        """Return the times of these steps of these series. The two broadcast together."""
        series, steps = np.broadcast_arrays(series, steps)
        if self.which is None:
            times = self._regular(self.frequency, series, steps)
        else:
            times = np.empty(steps.shape, np.int64)
            which = self.which[series]
            for number, frequency in enumerate(self.own):
                some = which == number
                times[some] = self._regular(frequency, series[some], steps[some])
        if (listed := self.listed) is not None:
            place = steps if self.unlisted is None else steps - self.unlisted[series]
            known = (place >= 0) & (place < listed.length[series])
            times[known] = listed.values[(listed.start[series] + place)[known]]
        return (times + self.offset[series]).astype(self.frequency.dtype)

    def times(self, steps: Array) -> Array:
        """Return the times of the steps (N, h) of every series."""
        return self.at(np.arange(len(self.first))[:, None], steps)

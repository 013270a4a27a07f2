"""The regular grid that a table's times lie on, and the times of later steps."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data.ragged import Ragged

DAY = np.timedelta64(1, "D")
MONTHLY = ("month", "month end", "business month start", "business month end")
# Seconds in a step, and in the cycle that such data usually repeat over.
CYCLES = ((86400 * 7, 86400 * 364), (86400, 86400 * 7), (60 * 5, 86400), (1, 3600))


@dataclasses.dataclass(frozen=True)
class Frequency:
    """Times are ``step`` ticks apart. A tick is a unit of the dtype, a business day or a month."""

    kind: str = "plain"  # Or "business day", or one of MONTHLY.
    step: int = 1
    dtype: str = "int64"
    zone: str | None = None
    wall_clock: bool = False  # Whether the times are local ones in that zone, rather than UTC.
    holidays: tuple[int, ...] = ()  # In days since 1970.

    @cached_property
    def _week(self) -> Any:
        return np.busdaycalendar(holidays=np.array(self.holidays, "M8[D]"))

    @property
    def _epoch(self) -> Any:
        return np.busday_offset("1970-01-01", 0, "forward", busdaycal=self._week)

    def start(self, ticks: Array) -> Array:
        """When each tick falls, as an integer in the dtype's unit."""
        if self.kind == "plain":
            return ticks
        if self.kind == "business day":
            days = np.busday_offset(self._epoch, ticks, busdaycal=self._week)
        else:
            at_end = self.kind.endswith("end")
            days = (ticks + at_end).astype("M8[M]").astype("M8[D]") - at_end * DAY
            if self.kind.startswith("business"):
                days = np.busday_offset(days, 0, "backward" if at_end else "forward")
        return days.astype(self.dtype).view(np.int64)

    def ticks(self, times: Array) -> tuple[Array, Array]:
        """The tick of each time, and how far past that tick it is."""
        whole = times.astype(np.int64)
        if self.kind == "plain":
            return whole, np.zeros_like(whole)
        if self.kind == "business day":
            ticks = np.busday_count(self._epoch, times.astype("M8[D]"), busdaycal=self._week)
        else:
            ticks = times.astype("M8[M]").view(np.int64)
        if self.kind.startswith("business month"):  # A holiday may have moved the day.
            return ticks, whole - times.astype("M8[D]").astype(times.dtype).view(np.int64)
        return ticks, whole - self.start(ticks)

    @property
    def _seconds(self) -> float:
        unit, _ = np.datetime_data(self.dtype)
        return float(np.array(self.step, f"m8[{unit}]") / np.timedelta64(1, "s"))

    @property
    def season(self) -> int:
        """The steps in the shortest usual cycle; 1 where there is none."""
        if self.kind in MONTHLY:
            return 12 // self.step if 12 % self.step == 0 else 1
        if self.kind == "business day":
            return 5 if self.step == 1 else 1
        if self.dtype == "int64":
            return 1
        cycle = next((cycle for least, cycle in CYCLES if self._seconds >= least), 0)
        return int(cycle // self._seconds) if cycle and cycle % self._seconds == 0 else 1

    def __str__(self) -> str:
        if self.kind != "plain":
            return self.kind if self.step == 1 else f"{self.step} {self.kind}s"
        if self.dtype == "int64":
            return str(self.step)
        units = {"week": 604800, "day": 86400, "hour": 3600, "minute": 60}
        unit = next((name for name, size in units.items() if self._seconds % size == 0), "second")
        count = self._seconds / units.get(unit, 1)
        return unit if count == 1 else f"{count:g} {unit}s"


@dataclasses.dataclass(frozen=True)
class Calendar:
    """Step ``j`` of series ``i`` is ``offset[i]`` past tick ``first[i] + j * step``.

    Where absent times were skipped, that holds from the last row on, and ``listed`` has the rest.
    """

    frequency: Frequency
    first: Array
    offset: Array
    listed: Ragged | None = None

    @classmethod
    def counting(cls, count: int) -> "Calendar":
        return cls(Frequency(), np.zeros(count, np.int64), np.zeros(count, np.int64))

    def take(self, rows: Array) -> "Calendar":
        listed = None if self.listed is None else self.listed.take(rows)
        return Calendar(self.frequency, self.first[rows], self.offset[rows], listed)

    def times(self, steps: Array) -> Array:
        """The times of these steps, (N, h)."""
        ticks = self.first[:, None] + steps * self.frequency.step
        times = self.frequency.start(ticks) + self.offset[:, None]
        if (listed := self.listed) is not None:
            known = (steps >= 0) & (steps < listed.length[:, None])
            times[known] = listed.values[(listed.start[:, None] + steps)[known]]
        return times.astype(self.frequency.dtype)

    def column(self, steps: Array, repeats: int = 1) -> Any:
        """The same, flat, as an Arrow array in their time zone."""
        import pyarrow as pa
        import pyarrow.compute as pc

        column, zone = pa.array(np.repeat(self.times(steps), repeats)), self.frequency.zone
        if self.frequency.wall_clock:
            return pc.assume_timezone(column, zone, ambiguous="earliest", nonexistent="latest")
        return column.cast(pa.timestamp(column.type.unit, zone)) if zone else column

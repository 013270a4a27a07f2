"""The regular grid that a frame's times lie on, and the times of later steps."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arrays import Array


class IrregularTimesError(ValueError):
    """Two neighbouring times of a series are equal, or not a whole number of steps apart."""

    def __init__(self, row: int, duplicate: bool) -> None:
        self.row, self.duplicate = row, duplicate


@dataclasses.dataclass(frozen=True)
class Calendar:
    """Step ``j`` of series ``i`` is at tick ``first[i] + j * step``.

    A tick is a number, a month, a business day or the dtype's own unit, as ``kind`` says. Times
    are ``offset[i]`` past the start of their month or day, or past the last day of their month.
    """

    kind: str  # "plain", "month", "month end" or "business day"
    step: int
    first: Array
    offset: Array
    dtype: np.dtype[Any]
    zone: str | None = None
    wall_clock: bool = False  # Whether the times are local ones in that zone, rather than UTC.

    @classmethod
    def counting(cls, count: int) -> "Calendar":
        return cls(
            "plain", 1, np.zeros(count, np.int64), np.zeros(count, np.int64), np.dtype(np.int64)
        )

    def take(self, rows: Array) -> "Calendar":
        return dataclasses.replace(self, first=self.first[rows], offset=self.offset[rows])

    def times(self, steps: Array) -> Array:
        """The times of these steps, (N, h)."""
        ticks = self.first[:, None] + steps * self.step
        return (_tick_start(self.kind, ticks, self.dtype) + self.offset[:, None]).astype(self.dtype)


def _tick_start(kind: str, ticks: Array, dtype: np.dtype[Any]) -> Array:
    if kind == "month":
        return ticks.astype("M8[M]").astype(dtype).view(np.int64)
    if kind == "month end":
        return ((ticks + 1).astype("M8[M]") - np.timedelta64(1, "D")).astype(dtype).view(np.int64)
    if kind == "business day":
        return np.busday_offset(np.datetime64(0, "D"), ticks).astype(dtype).view(np.int64)
    return ticks


def _readings(times: Array, within: Array) -> list[tuple[str, Array]]:
    """The ways to count these times that may apply, the coarsest first."""
    plain = ("plain", times.astype(np.int64))
    if times.dtype.kind != "M":
        return [plain]
    apart = np.diff(times)[within]
    closest = apart.min() if len(apart) else np.timedelta64(31, "D")
    if closest >= np.timedelta64(28, "D"):
        months = times.astype("M8[M]").view(np.int64)
        return [("month end", months), ("month", months), plain]
    if closest == np.timedelta64(1, "D") < apart.max():
        days = times.astype("M8[D]")
        if np.is_busday(days).all():
            return [("business day", np.busday_count("1970-01-01", days)), plain]
    return [plain]


def infer(times: Array, edges: Array) -> tuple[Calendar, Array]:
    """The calendar of times sorted within each series, and each one's step within its series."""
    starts, lengths = edges[:-1], np.diff(edges)
    within = np.ones(max(len(times) - 1, 0), bool)
    within[starts[1:] - 1] = False
    if (same := within & (times[1:] == times[:-1])).any():
        raise IrregularTimesError(int(same.argmax()) + 1, duplicate=True)

    for kind, ticks in _readings(times, within):
        offset = times.astype(np.int64) - _tick_start(kind, ticks, times.dtype)
        anchored = kind != "month end" or (offset >= 0).all()
        if anchored and not np.diff(offset)[within].any():
            break
    apart = np.diff(ticks)
    step = int(apart[within].min()) if within.any() else 1
    if (uneven := within & (apart % step != 0)).any():
        raise IrregularTimesError(int(uneven.argmax()) + 1, duplicate=False)
    steps = (ticks - np.repeat(ticks[starts], lengths)) // step
    return Calendar(kind, step, ticks[starts], offset[starts], times.dtype), steps

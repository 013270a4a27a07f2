"""Results with the input's own id and time columns, so that they join back to it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data import cells, numeric_dates, time_parts
from gputs._data.dates import Times

EXAMPLES = 400
_DAYS = [
    order.replace("_", mark).replace("%", f"%{padding}").replace("%-Y", "%Y").replace("%-y", "%y")
    for order in ("%Y_%m_%d", "%d_%m_%Y", "%m_%d_%Y", "%d_%m_%y", "%m_%d_%y", "%d_%b_%Y")
    for mark in "-/. "
    for padding in ("", "-")
]
_CLOCKS = ("", " %H:%M:%S", "T%H:%M:%S", " %H:%M", "T%H:%M", " %-H:%M", "T%H:%M:%SZ")
_PERIODS = ("%Y-%m", "%Y/%m", "%YM%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%Y %b")
_WEEKS_AND_QUARTERS = ("%G-W%V", "%GW%V", "%YQ%q", "%Y-Q%q", "%Y Q%q", "Q%q %Y")
SPELLINGS = (
    *_PERIODS,
    *_WEEKS_AND_QUARTERS,
    *(day + clock for day in (*_DAYS, "%b %-d, %Y") for clock in _CLOCKS),
)


def _spelled(times: Array, spelling: str) -> list[str]:
    """Return ``strftime`` of each, where %q is the quarter and a minus sign drops the padding."""
    texts = []
    for time in times.astype("M8[us]").tolist():
        plain = {"%q": (time.month + 2) // 3, "%-d": time.day, "%-m": time.month, "%-H": time.hour}
        own = spelling.replace("%-b", "%b")
        for code, number in plain.items():
            own = own.replace(code, str(number))
        texts.append(time.strftime(own))
    return texts


@dataclasses.dataclass(frozen=True, eq=False)
class InputColumns:
    """A table's id and time columns.

    Attributes:
        ids, id_rows: The series' ids, and a frame of the id columns with a row for each, if any.
        entries: For each time column, some of its distinct entries, as an Arrow array.
        examples: The times of those entries, where one column holds the time.
        types: The time columns' types in the frame's own library. A file has none.
    """

    ids: Array
    id_rows: Any
    entries: Mapping[str, Any]
    examples: Times
    types: Mapping[str, Any]

    def _as_text(self, times: Array, entries: Any) -> Any | None:
        """Return the times in the spelling that gives all the entries back, if any does."""
        import pyarrow as pa

        known = self.examples.values
        written = entries.to_pylist()
        for spelling in SPELLINGS:
            if (
                _spelled(known[:1], spelling) == written[:1]
                and _spelled(known, spelling) == written
            ):
                distinct, place = np.unique(times, return_inverse=True)
                return pa.array(_spelled(distinct, spelling), pa.string()).take(place)
        return None

    def _whole_column(self, column: Any, times: Array, entries: Any) -> Any:
        import pyarrow as pa

        is_text = cells.is_text(entries.type)
        if (form := self.examples.form) is not None:
            numbers = numeric_dates.FORMS[form].write(times)
            if not is_text:
                return pa.array(numbers).cast(entries.type, safe=False)
            return pa.array(numbers if (numbers % 1).any() else numbers.astype(np.int64))
        if not is_text:
            return column.cast(entries.type)
        text = self._as_text(times, entries) if times.dtype.kind == "M" else None
        return column if text is None else text

    def time_columns(self, column: Any) -> dict[str, Any]:
        """Return an Arrow array of times as the input's columns. An index with no name is ds."""
        import pyarrow as pa
        import pyarrow.compute as pc

        has_zone = pa.types.is_timestamp(column.type) and column.type.tz
        local = pc.local_timestamp(column) if has_zone else column
        times = local.to_numpy(zero_copy_only=False)
        if len(self.entries) > 1:
            return time_parts.split(times, self.entries) or {"ds": column}
        for name, entries in self.entries.items():
            return {name or "ds": self._whole_column(column, times, entries)}
        return {"ds": column}

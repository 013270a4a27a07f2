"""The roles of a table's columns, and the names that suggest them."""

import dataclasses
import functools
import re
from collections.abc import Iterable, Sequence

from gputs._arguments import suggestion

# Names that settle a column's role, the surest first.
ID_NAMES = ("unique_id", "series_id", "id", "series", "series_name", "ticker", "symbol")
TIME_NAMES = ("ds", "date", "datetime", "timestamp", "time", "period", "t")
COUNTING_NAMES = ("year", "quarter", "month", "week", "day", "hour", "step")
CALENDAR_NAMES = TIME_NAMES + COUNTING_NAMES
VALUE_NAMES = ("y", "value", "target", "obs_value")
SHOWN_COLUMNS = 8


@dataclasses.dataclass(frozen=True)
class Layout:
    """``values`` are the variables (long), the series (wide) or the times (rows).

    Attributes:
        time_parts: In place of ``time``, the columns that hold it between them.
        across: In a long table such as years by months, the columns whose names complete the time.
            They hold the one variable.
        has_guessed_id: Whether neither the user nor a column's name settled the id.
    """

    kind: str
    id: tuple[str, ...]
    time: str | None
    values: tuple[str, ...]
    exog: tuple[str, ...] = ()
    systems: bool = False
    time_parts: tuple[str, ...] = ()
    across: tuple[str, ...] = ()
    has_guessed_id: bool = False

    @classmethod
    def of_keys(
        cls,
        kind: str,
        id: tuple[str, ...],
        time: tuple[str, ...],
        values: tuple[str, ...],
        exog: tuple[str, ...] = (),
    ) -> "Layout":
        """Return the layout whose time is in any number of columns."""
        if len(time) == 1:
            return cls(kind, id, time[0], values, exog)
        return cls(kind, id, None, values, exog, time_parts=time)

    @property
    def time_columns(self) -> tuple[str, ...]:
        return self.time_parts if self.time is None else (self.time,)

    @property
    def time_name(self) -> str:
        """What messages call the time."""
        return " and ".join(self.time_columns) or "time"

    @property
    def keys(self) -> tuple[str, ...]:
        return self.id + self.time_columns

    @property
    def numbers(self) -> tuple[str, ...]:
        return self.across or self.values + self.exog

    def __str__(self) -> str:
        """Say in sentences what each column is taken for."""
        values = {
            "long": "The values are in {}.",
            "wide": "Each of these columns is a series: {}.",
            "rows": "Each row is a series, and these columns are its times: {}.",
        }
        across = "The values are in {}, whose names complete the times."
        sentences = {
            "The series are named by {}.": self.id,
            "The times are in {}.": self.time_columns,
            across if self.across else values[self.kind]: self.across or self.values,
            "The regressors are in {}.": self.exog,
        }
        return " ".join(text.format(listed(names)) for text, names in sentences.items() if names)


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:SHOWN_COLUMNS]))
    return shown + f" and {len(names) - SHOWN_COLUMNS:,} more" * (len(names) > SHOWN_COLUMNS)


@functools.lru_cache(maxsize=2**16)
def plain_name(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def find(name: str, present: Sequence[str]) -> str:
    """Return the column of that name, whatever its case."""
    if name in present:
        return name
    alike = [each for each in present if plain_name(each) == plain_name(name)]
    if len(alike) != 1:
        nearest = suggestion(name, present) or suggestion(name.upper(), present)
        raise ValueError(f"there is no column {name!r} among {listed(present)}{nearest}")
    return alike[0]


def known_name(names: Iterable[str], known: Sequence[str]) -> str | None:
    plain = {plain_name(name): name for name in names}
    return next((plain[each] for each in known if each in plain), None)


def has_columns(names: Sequence[str], present: Sequence[str]) -> bool:
    return set(map(plain_name, names)) <= set(map(plain_name, present))

"""What a panel remembers of its table, to read related tables alike and to answer in its terms."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from gputs._data.dates import Times
from gputs._data.layout import Layout, has_columns
from gputs._data.likeness import InputColumns
from gputs._data.options import Options

# The options that say what the data mean, and so hold for newer data as well.
LASTING_OPTIONS = ("freq", "absent", "aggregate", "clock", "missing", "dayfirst", "form", "waves")


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """How a table was read.

    Attributes:
        id, time, value: The names of its columns. ``value`` is empty unless the table is long.
        clocks_change: As ``Times`` has it.
        columns: Its id and time columns as they were, which a saved fit does not keep.
    """

    options: Options
    id: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    clocks_change: bool = False
    columns: InputColumns | None = None

    @classmethod
    def of(
        cls, layout: Layout, options: Options, times: Times, columns: InputColumns | None = None
    ) -> "Origin":
        lasting = {name: getattr(options, name) for name in LASTING_OPTIONS}
        if options.dayfirst is None:
            lasting["dayfirst"] = times.dayfirst
        lasting["form"] = times.form
        value = layout.values if layout.kind == "long" and not layout.across else ()
        time = layout.time_columns
        return cls(Options(**lasting), layout.id, time, value, times.clocks_change, columns)

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Origin":
        names: dict[str, Any] = {role: tuple(saved[role]) for role in ("id", "time", "value")}
        return cls(Options.of(**saved["options"]), **names)

    def saved(self) -> dict[str, Any]:
        """Return the fields for JSON."""
        names = {"id": self.id, "time": self.time, "value": self.value}
        return {"options": self.lasting_options(), **names}

    def lasting_options(self) -> dict[str, Any]:
        """Return those that are not at their defaults."""
        given = {name: getattr(self.options, name) for name in LASTING_OPTIONS}
        return {name: each for name, each in given.items() if each != getattr(Options, name)}

    def options_for(self, present: Sequence[str]) -> dict[str, Any]:
        """Return the options for a newer table. Columns keep their roles, if it has them."""
        roles = {"id": self.id, "time": self.time, "value": self.value} if self.value else {}
        kept = {role: names for role, names in roles.items() if all(names) and names}
        return self.lasting_options() | {
            role: names for role, names in kept.items() if has_columns(names, present)
        }

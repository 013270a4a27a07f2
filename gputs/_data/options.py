"""What a user may say about a table, instead of leaving it to be detected."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, get_args

from gputs._arguments import one_of, suggestion, true_or_false, whole_number
from gputs._status import warn

LayoutName = Literal["long", "wide", "rows"]
Absent = Literal["missing", "skip", "zero"]
DecimalMark = Literal[".", ","]
LAYOUTS = get_args(LayoutName)
ABSENT = get_args(Absent)


class InputNotice(UserWarning):
    """Part of the input was skipped, or read on an assumption that could be wrong."""


class Notes(list[str]):
    """What was assumed about the input, in sentences."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet

    def add(self, note: str) -> None:
        if note not in self:
            self.append(note)

    def warn(self, note: str) -> None:
        if note not in self and not self.quiet:
            warn(note, InputNotice)
        self.add(note)


def _names(value: Any, name: str) -> tuple[str, ...]:
    names = () if value is None else (value,) if isinstance(value, str | int) else value
    if not isinstance(names, Sequence) and not hasattr(names, "tolist"):
        raise TypeError(f"{name} must be a column's name or several, not {value!r}")
    return tuple(map(str, names))


@dataclasses.dataclass(frozen=True)
class Options:
    """``gputs.read`` documents the fields."""

    id: tuple[str, ...] = ()
    time: str | None = None
    value: tuple[str, ...] = ()
    exog: tuple[str, ...] = ()
    layout: str | None = None
    freq: str | int | None = None
    absent: str = "missing"
    dayfirst: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    skip: int | None = None
    sheet: str | None = None
    systems: bool = False  # Whether the number columns are the variables of one system.

    @classmethod
    def of(cls, **given: Any) -> "Options":
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given.keys() - known:
            raise TypeError(f"there is no option {name!r}{suggestion(name, known)}")
        listed = isinstance(given.get("value"), list | tuple) and len(given["value"]) > 1
        given = {name: value for name, value in given.items() if value is not None}
        given |= {name: _names(given.get(name), name) for name in ("id", "value", "exog")}
        given.setdefault("systems", listed and given.get("layout") != "wide")
        options = cls(**given)
        one_of(options.layout or "long", "layout", LAYOUTS)
        one_of(options.absent, "absent", ABSENT)
        one_of(options.decimal or ".", "decimal", get_args(DecimalMark))
        true_or_false(options.dayfirst or False, "dayfirst")
        whole_number(options.skip or 0, "skip")
        if options.delimiter in ("tab", "\\t"):
            return dataclasses.replace(options, delimiter="\t")
        if len(options.delimiter or ",") != 1 or not (options.delimiter or ",").isascii():
            raise ValueError(f"delimiter must be one character or 'tab', not {options.delimiter!r}")
        return options


def hint(option: str) -> str:
    """How an option is passed, in Python and on the command line."""
    return f"{option}= (--{option})"

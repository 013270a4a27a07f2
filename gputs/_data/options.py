"""What a user may say about a table, instead of leaving it to be detected."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, Literal, get_args

from gputs._arguments import one_of, suggestion, true_or_false, whole_number
from gputs._data.waves import split
from gputs._status import InputNotice, warn

LayoutName = Literal["long", "wide", "rows"]
Absent = Literal["missing", "skip", "zero"]
Aggregate = Literal["sum", "mean", "last"]
Clock = Literal["elapsed", "wall"]
DecimalMark = Literal[".", ","]
# Those that the plans of the first release's jobs do not have.
LATER_OPTIONS = ("time_parts", "missing", "aggregate", "clock", "form", "usual_decimal", "waves")


class Notes(list[str]):
    """What was assumed about the input, in sentences.

    Attributes:
        warned: Those that call for a warning.
        mark: The decimal mark that the latest numbers in text settled, or "" if they did not.
    """

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.warned: list[str] = []
        self.mark: str | None = None

    def include(self, notes: Sequence[str], warned: Sequence[str]) -> None:
        for note in notes:
            if note in warned:
                self.warn(note)
            else:
                self.add(note)

    def add(self, note: str) -> None:
        if note not in self:
            self.append(note)

    def warn(self, note: str) -> None:
        if note not in self.warned:
            self.warned.append(note)
            if not self.quiet:
                warn(note, InputNotice)
        self.add(note)


def _texts(value: Any, name: str) -> tuple[str, ...]:
    several = () if value is None else (value,) if isinstance(value, str | int | float) else value
    if not isinstance(several, Sequence) and not hasattr(several, "tolist"):
        kind = "a spelling" if name == "missing" else "a column's name"
        raise TypeError(f"{name} must be {kind} or several, not {value!r}")
    return tuple(map(str, several))


@dataclasses.dataclass(frozen=True)
class Options:
    """``gputs.read`` documents the fields, except for these.

    Attributes:
        time_parts: The columns that hold the time between them, if ``time`` named several.
        form: That of ``numeric_dates`` in which an earlier table's numbers were dates.
        usual_decimal: The mark of the input's other files, for one that does not show its own.
        waves: The names of the Fourier regressors that ``exog`` had.
        systems: Whether the number columns are the variables of one system.
    """

    id: tuple[str, ...] = ()
    time: str | None = None
    time_parts: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    exog: tuple[str, ...] = ()
    layout: str | None = None
    freq: str | int | None = None
    absent: str = "missing"
    aggregate: str | None = None
    clock: str = "elapsed"
    missing: tuple[str, ...] | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    skip: int | None = None
    sheet: str | None = None
    systems: bool = False
    form: str | None = None
    usual_decimal: str | None = None
    waves: tuple[str, ...] = ()

    @classmethod
    def of(cls, **given: Any) -> "Options":
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given.keys() - known:
            raise TypeError(f"there is no option {name!r}{suggestion(name, known)}")
        listed = isinstance(given.get("value"), list | tuple) and len(given["value"]) > 1
        given = {name: value for name, value in given.items() if value is not None}
        given["exog"], own_waves = split(given.get("exog"))
        given["waves"] = own_waves or given.get("waves")
        given |= {name: _texts(given.get(name), name) for name in ("id", "value", "exog", "waves")}
        if times := _texts(given.pop("time", None), "time"):
            given |= {"time": times[0]} if len(times) == 1 else {"time_parts": times}
        if "missing" in given:
            given["missing"] = tuple(filter(None, _texts(given["missing"], "missing")))
        if given.get("delimiter") in ("tab", "\\t"):
            given["delimiter"] = "\t"
        given.setdefault("systems", listed and given.get("layout") != "wide")
        options = cls(**given)
        options._check()
        return options

    def _check(self) -> None:
        one_of(self.layout or "long", "layout", get_args(LayoutName))
        one_of(self.absent, "absent", get_args(Absent))
        one_of(self.aggregate or "sum", "aggregate", get_args(Aggregate))
        one_of(self.clock, "clock", get_args(Clock))
        one_of(self.decimal or ".", "decimal", get_args(DecimalMark))
        true_or_false(self.dayfirst or False, "dayfirst")
        whole_number(self.skip or 0, "skip")
        if len(self.delimiter or ",") != 1 or not (self.delimiter or ",").isascii():
            raise ValueError(f"delimiter must be one character or 'tab', not {self.delimiter!r}")

    def described(self) -> Mapping[str, Any]:
        """Return the fields as a job's plan has them."""
        fields = dataclasses.asdict(self)
        unused = [name for name in LATER_OPTIONS if fields[name] == getattr(Options, name)]
        return {name: value for name, value in fields.items() if name not in unused}


_takes_options: ContextVar[bool] = ContextVar("gputs_takes_options", default=True)


@contextlib.contextmanager
def without_options() -> Iterator[None]:
    """Read a frame for a call that has no reading options, so that messages say what has them."""
    token = _takes_options.set(False)
    try:
        yield
    finally:
        _takes_options.reset(token)


def hint(option: str, value: str = "") -> str:
    """Return how an option is passed, in Python and on the command line."""
    in_python = f"{option}={value!r}" if value else f"{option}="
    if not _takes_options.get():
        return f"{in_python} to gputs.Panel.from_frame"
    return f"{in_python} ({f'--{option} {value}'.strip()})"

"""Options that several commands share."""

import contextlib
import functools
import inspect
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

from gputs._arguments import checked_levels, one_of
from gputs._config import BACKENDS, BackendName
from gputs._data.waves import fourier

MODEL_HELP = "Such as 'arima(0,1,1)(0,1,1)[12]', auto, autoets, 'var(2)' or 'garch(1,1)'."
USUAL_MODEL = "autoforecast"

BackendOption = Annotated[str | None, typer.Option(help="auto, cuda, cpu or numpy.")]
DeviceOption = Annotated[int | None, typer.Option(help="The GPU's number.")]
ThreadsOption = Annotated[int | None, typer.Option(help="Default: every core; for a worker, 1.")]
InputArgument = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...", help="A file such as CSV, Parquet or xlsx; a folder or a glob."
    ),
]
ModelOption = Annotated[str, typer.Option(help=MODEL_HELP)]
MethodOption = Annotated[str | None, typer.Option(help="Such as exact or whittle.")]
LevelOption = Annotated[
    list[str] | None, typer.Option(help="Intervals, in per cent. Default: 80,95.")
]
FormatOption = Annotated[str, typer.Option(help="csv or parquet.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
FloorOption = Annotated[
    float | None, typer.Option(help="The least forecast or end of an interval, such as 0.")
]
CalibrateOption = Annotated[
    bool, typer.Option("--calibrate", help="Set the intervals by the panel's backtest errors.")
]
WorkersOption = Annotated[int | None, typer.Option(help="Run on this many local dask workers.")]
SchedulerOption = Annotated[
    str | None, typer.Option(help="Run on the dask cluster at this address.")
]
StorageOption = Annotated[
    list[str] | None,
    typer.Option(
        "--storage-option",
        metavar="NAME=VALUE",
        help="For URLs, such as endpoint_url=... or anon=true. It may be repeated.",
    ),
]
ReturnsOption = Annotated[
    bool, typer.Option("--log-returns", help="For models of volatility: the values are prices.")
]

_READING: dict[str, tuple[Any, str]] = {
    "id": (list[str], "The columns that name the series."),
    "time": (list[str], "The column of times, or several, such as year,month."),
    "value": (list[str], "The column of values; for a vector model, several."),
    "exog": (list[str], "The columns of regressors."),
    "fourier": (list[str], "Fourier regressors, as PERIOD:HARMONICS, such as 365.25:4."),
    "layout": (str, "long, wide, or rows for a series a row."),
    "freq": (str, "Such as D, B, W, M, Q, Y, h or 15min."),
    "absent": (str, "A time with no row is: missing (default), zero or skip."),
    "aggregate": (str, "Combine rows that share a step: sum, mean or last."),
    "clock": (str, "Hours follow the clock that is: elapsed (default) or wall."),
    "missing": (list[str], "Further spellings of a missing value; '' for none."),
    "dayfirst": (bool, "How to read 01/02/2024."),
    "decimal": (str, "'.' or ','."),
    "delimiter": (str, "One character, or tab."),
    "encoding": (str, "Such as cp1251."),
    "skip": (int, "The rows before the header."),
    "sheet": (str, "The sheet of a workbook."),
}


def _split(names: list[str]) -> list[str]:
    """At commas, except for those with a backslash before them."""
    parts = (part for name in names for part in name.replace("\\,", "\0").split(","))
    return [part.replace("\0", ",") for part in parts]


def _waves_of(texts: list[str]) -> tuple[str, ...]:
    try:
        pairs = [
            (float(period), int(count)) for period, count in (each.split(":") for each in texts)
        ]
    except ValueError:
        raise ValueError(f"--fourier takes such as 365.25:4, not {','.join(texts)}") from None
    return fourier(*zip(*pairs, strict=True)).names


def _with_options(
    name: str, annotations: dict[str, Any], convert: Callable[[dict[str, Any]], dict[str, Any]]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Return a decorator that adds options to a command, which gets them converted, as ``name``."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_options(**given: Any) -> None:
            own = convert({option: given.pop(option) for option in annotations})
            command(**given, **{name: own})

        known = inspect.signature(command).parameters.values()
        parameters = [each for each in known if each.name != name] + [
            inspect.Parameter(option, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for option, kind in annotations.items()
        ]
        with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_options

    return decorate


def _reading_annotation(name: str, kind: Any, text: str) -> Any:
    flag = "--dayfirst/--monthfirst" if kind is bool else f"--{name}"
    return Annotated[kind | None, typer.Option(flag, help=text, show_default=False)]


def _reading_of(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``gputs.read``."""
    reading = {
        name: _split(each) if isinstance(each, list) else each
        for name, each in given.items()
        if each not in (None, [])
    }
    if "fourier" in reading:
        reading["waves"] = _waves_of(reading.pop("fourier"))
    return reading


def _place_of(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``Command`` that say where it runs."""
    storage_options = storage_options_of(given.pop("storage_option"))
    return given | {"storage_options": storage_options}


reading_options = _with_options(
    "reading",
    {name: _reading_annotation(name, *each) for name, each in _READING.items()},
    _reading_of,
)
place_options = _with_options(
    "place",
    {
        "workers": WorkersOption,
        "scheduler": SchedulerOption,
        "storage_option": StorageOption,
        "backend": BackendOption,
        "device": DeviceOption,
        "threads": ThreadsOption,
    },
    _place_of,
)


def backend_of(name: str | None) -> BackendName | None:
    return None if name is None else one_of(name, "backend", BACKENDS)


def storage_options_of(texts: list[str] | None) -> dict[str, Any]:
    """Return them by name. A value is text, unless it is true, false or a JSON object."""
    options: dict[str, Any] = {}
    for text in texts or ():
        name, is_split, value = text.partition("=")
        if not (name and is_split):
            raise ValueError("--storage-option takes NAME=VALUE, such as anon=true")
        try:
            truths = {"true": True, "false": False}
            is_object = value.startswith("{")
            options[name] = json.loads(value) if is_object else truths.get(value.lower(), value)
        except json.JSONDecodeError as error:
            raise ValueError(f"--storage-option {name} is not valid JSON: {error.msg}") from None
    return options


def levels_of(texts: list[str] | None) -> tuple[float, ...]:
    try:
        levels = [float(part) for part in _split(texts or ["80,95"])]
    except ValueError:
        raise ValueError(
            f"--level takes numbers such as 80,95, not {','.join(texts or ())}"
        ) from None
    return checked_levels(levels)


def lines_of(caught: list[warnings.WarningMessage]) -> list[str]:
    """Return the distinct lines of the warnings that are meant for users."""
    kept = (
        each
        for each in caught
        if not issubclass(each.category, ResourceWarning | DeprecationWarning)
    )
    return [*dict.fromkeys(line for each in kept for line in str(each.message).splitlines())]


@contextlib.contextmanager
def notices() -> Iterator[list[warnings.WarningMessage]]:
    """Warnings become lines on standard error, once the work has succeeded."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        yield caught
    for message in lines_of(caught):
        print(f"gputs: {message}", file=sys.stderr)

"""Fourier regressors, which continue by themselves.

They are known by their names, such as ``sin(2/365.25)``, and follow a table's other regressors.
Their phase comes from the time of a step, or in an array from its position.
"""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gputs._arguments import number_between, whole_number
from gputs._arrays import Array
from gputs._data.calendar import Calendar

MOST_HARMONICS = 100
_NAME = re.compile(r"(sin|cos)\((\d+)/([\d.e+]+)\)")


@dataclasses.dataclass(frozen=True)
class Fourier:
    """From :func:`fourier`. ``names`` has those of the regressors."""

    names: tuple[str, ...]


def fourier(periods: float | Iterable[float], harmonics: int | Iterable[int]) -> Fourier:
    """Sines and cosines for long or fractional seasons, to pass as ``exog``.

    Forecasts, ``apply`` and saved fits continue them by themselves. To have other regressors as
    well, pass a list such as ``["price", gputs.fourier(365.25, 4)]``.

    Args:
        periods: One or several, in steps of the data, such as 52.18 for the year of weekly values.
        harmonics: How many pairs each period gets: one number for all, or one for each. A pair that
            an earlier period has already is left out.
    """
    lengths = [
        number_between(each, "periods", 2, 1e9) for each in np.ravel(np.array(periods, object))
    ]
    counts = np.ravel(np.array(harmonics, object)).tolist()
    if not lengths or len(counts) not in (1, len(lengths)):
        raise ValueError("harmonics must be one number, or one for each of the periods")
    names = []
    seen: set[float] = set()
    for period, count in zip(lengths, counts * (len(lengths) // len(counts)), strict=True):
        most = min(int(period / 2), MOST_HARMONICS)
        for k in range(
            1, whole_number(count, f"harmonics for a period of {period:g}", 1, most) + 1
        ):
            if (frequency := round(k / period, 14)) not in seen:
                seen.add(frequency)
                kinds = ("cos",) if 2 * k == period else ("sin", "cos")
                names += [f"{kind}({k}/{period:.15g})" for kind in kinds]
    return Fourier(tuple(names))


def is_wave(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def split(exog: Any) -> tuple[Any, tuple[str, ...]]:
    """Return the other regressors of a call, and the names of its waves."""
    parts = exog if isinstance(exog, list | tuple) else [exog]
    waves = [each for each in parts if isinstance(each, Fourier)]
    if not waves:
        return exog, ()
    others = [each for each in parts if not isinstance(each, Fourier)]
    names = tuple(dict.fromkeys(name for each in waves for name in each.names))
    if len(others) == 1 or not others:
        return (others[0] if others else None), names
    if not all(isinstance(each, str) for each in others):
        raise TypeError(
            "beside gputs.fourier, exog may have names of columns, or one array or frame"
        )
    return others, names


def values_at(names: Sequence[str], calendar: Calendar, series: Array, steps: Array) -> Array:
    """Return the waves (..., m) at these steps of these series."""
    clock = dataclasses.replace(calendar.frequency, holidays=())
    ticks = clock.ticks(calendar.at(series, steps))[0]
    distinct, places = np.unique(ticks, return_inverse=True)
    columns = []
    for name in names:
        parts = _NAME.fullmatch(name)
        assert parts is not None
        turns = np.fmod(distinct / clock.step, float(parts[3])) * int(parts[2]) / float(parts[3])
        columns.append(getattr(np, parts[1])(2 * np.pi * turns))
    return np.column_stack(columns)[places.reshape(ticks.shape)]

"""Checks of scalar arguments, with messages that name the argument and what it takes."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any, TypeVar, cast

import numpy as np

from gputs._arrays import Array, float_array, to_host

MAX_HORIZON = 10_000

Choice = TypeVar("Choice", bound=str)


def whole_number(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < least or (most is not None and number > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be {allowed}, not {number}")
    return number


def number_between(value: Any, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not low < float(value) < high:
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}, not {value}")
    return float(value)


def true_or_false(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(value: Any, name: str, choices: Collection[Choice]) -> Choice:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}"
            f"{suggestion(value, choices)}"
        )
    return cast(Choice, value)


def checked_floor(floor: Any) -> float | None:
    return None if floor is None else number_between(floor, "floor", -math.inf, math.inf)


def checked_levels(level: float | Iterable[float] | None) -> tuple[float, ...]:
    levels = () if level is None else level if isinstance(level, Iterable) else (level,)
    checked = [number_between(each, "level (in per cent)", 0, 100) for each in levels]
    if any(each < 1 for each in checked):
        raise ValueError(f"level is in per cent, such as 95, not {min(checked)}")
    return tuple(dict.fromkeys(int(each) if each.is_integer() else each for each in checked))


def checked_frequencies(freq: Any) -> Array:
    omega = np.atleast_1d(to_host(float_array(freq, "freq")))
    if omega.ndim != 1 or not omega.size or not np.isfinite(omega).all():
        raise ValueError("freq must be one or more finite frequencies, (F,)")
    return omega


def suggestion(value: object, choices: Iterable[object]) -> str:
    nearest = difflib.get_close_matches(str(value), [str(each) for each in choices], n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""

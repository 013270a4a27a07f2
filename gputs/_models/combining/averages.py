"""Averages of a few arrays, entry by entry, of the entries that are finite."""

import functools
import operator
from collections.abc import Sequence
from typing import Literal

import numpy as np

from gputs._arrays import Array, namespace

# "trimmed" leaves out the least and the most, if at least two others remain.
Average = Literal["mean", "median", "trimmed", "least", "most"]


def _ranked(values: Sequence[Array]) -> list[Array]:
    """Return them sorted by insertion, which for so few is quicker than a sort along an axis."""
    xp = namespace(values[0])
    ranked: list[Array] = []
    for each in values:
        new = xp.where(xp.isfinite(each), each, np.inf)
        for place, old in enumerate(ranked):
            ranked[place], new = xp.minimum(old, new), xp.maximum(old, new)
        ranked.append(new)
    return ranked


def averaged(values: Sequence[Array], how: Average) -> Array:
    """Return the average, which is NaN where no entry is finite."""
    xp = namespace(values[0])
    known = [xp.isfinite(each) for each in values]
    if how in ("least", "most"):
        finite = (xp.where(*pair, np.nan) for pair in zip(known, values, strict=True))
        return functools.reduce(xp.fmin if how == "least" else xp.fmax, finite)
    count: Array = functools.reduce(operator.add, (each.astype(np.float64) for each in known))
    if how == "mean":
        return sum(xp.where(*pair, 0.0) for pair in zip(known, values, strict=True)) / count
    left_out = (count - 1) // 2 if how == "median" else (count >= 4).astype(np.float64)
    inner = [
        xp.where((place >= left_out) & (place < count - left_out), each, np.nan)
        for place, each in enumerate(_ranked(values))
    ]
    return averaged(inner, "mean")

"""Runs of series whose temporary arrays fit in memory, for work that is outside the chunks."""

from collections.abc import Callable

import numpy as np

from gputs._arrays import Array, beside, namespace
from gputs._config import settings

USUAL_BYTES = 1 << 28


def room_in_doubles() -> float:
    """Return the doubles that such work may take, which leaves as many to the chunks inside it."""
    return (settings().memory or USUAL_BYTES) / 8 / 2


def in_slices(work: Callable[[Array], tuple[Array, ...]], doubles: Array) -> tuple[Array, ...]:
    """Return the arrays (N, ...) that ``work(rows)`` gives in parts. A series takes ``doubles``."""
    place = (np.cumsum(doubles) - doubles) // room_in_doubles()
    slices = np.split(np.arange(len(doubles)), np.flatnonzero(np.diff(place)) + 1)
    if len(slices) == 1:
        return work(slices[0])
    results: list[Array] = []
    for rows in slices:
        parts = work(rows)
        with beside(parts[0]):
            xp = namespace(parts[0])
            results = results or [
                xp.empty((len(doubles), *each.shape[1:]), each.dtype) for each in parts
            ]
            for result, part in zip(results, parts, strict=True):
                result[rows[0] : rows[-1] + 1] = part
    return tuple(results)

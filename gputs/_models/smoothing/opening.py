"""Telling whether other data start where those of the estimation did.

The initial states of a smoothing model belong to a series' first step. So its estimates keep a
mark of the first values, in ``drift``, and ``apply`` makes the states again if the mark differs.
"""

import dataclasses

import numpy as np

from gputs._arrays import Array, beside, to_host
from gputs._data.dataset import Dataset
from gputs._running.passes import Chunk

WEIGHTS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]) / 100


def _mark(first: Array) -> Array:
    values = np.nan_to_num(to_host(first), posinf=0, neginf=0)
    return (values * WEIGHTS[: values.shape[1]]).cumsum(axis=1)[:, -1]


def marks_of(data: Dataset) -> Array:
    """Return each series' mark (N,), on the host."""
    series = data.panel.series
    if not series.steps:
        return np.zeros(len(data.panel))
    first = dataclasses.replace(series, length=np.minimum(series.length, len(WEIGHTS)))
    with beside(series.values):
        return np.where(series.length > 0, _mark(first.block(np.arange(len(data.panel)))), 0)


def mark_of(chunk: Chunk) -> Array:
    return _mark(chunk.y[:, : len(WEIGHTS)])


def have_moved(chunk: Chunk, marks: Array) -> Array:
    """Return a mask (n,) of the series whose first values are not those that gave these marks."""
    return abs(mark_of(chunk) - marks) > 1e-13 * abs(marks)

"""Bringing a chunk's series to its back end, padded and laid out as kernels read them."""

import numpy as np

from gputs._arrays import Array, on_device
from gputs._backends.base import Backend
from gputs._data.ragged import Ragged, gathered

# A device keeps a copy of the values only for series that have at least this share of them. Three
# passes over fewer series send less than the copy would take.
LEAST_KEPT_SHARE = 1 / 3
# A stretch of the values is sent as it lies, unless it has this many times those that are needed.
MOST_EXCESS = 1.1
# Beside series shorter than this, their positions are a noticeable part of what is sent.
SHORT_SERIES = 200


def sent_narrow(backend: Backend, counts: Array) -> Array:
    """Return whole numbers that are not negative on the back end, sent in 32 bits if they fit."""
    if backend.xp is np or counts.max(initial=0) >= 2**31:
        return backend.array(counts)
    return backend.array(counts.astype(np.int32)).astype(np.int64)


def _on_the_device(
    backend: Backend, ragged: Ragged, rows: Array, start: Array, length: Array
) -> tuple[Array, Array]:
    """Return device values that include these series, and where the series start in them."""
    values = ragged.values
    if on_device(values):
        return values, start
    end = int((start + length).max())
    if ragged.is_fixed:
        copy = backend.kept(values, end, ragged.steps >= LEAST_KEPT_SHARE * len(values))
        if copy is not None:
            return copy, start
    first = int(start.min())
    if end - first <= MOST_EXCESS * length.sum():
        return backend.sent(values[first:end]), start - first
    block = backend.array(ragged.block(rows))
    count, width, *trailing = block.shape
    return block.reshape(count * width, *trailing), np.arange(count) * width


def gather(backend: Backend, ragged: Ragged, rows: Array) -> tuple[Array, Array]:
    """Return ``backend.series`` of the rows' block, and their lengths on the back end."""
    length = ragged.length[rows]
    if backend.xp is np:
        return backend.series(ragged.block(rows)), length
    if not ragged.suits_kernels:
        return backend.series(ragged.block(rows)), backend.array(length)
    values, start = _on_the_device(backend, ragged, rows, ragged.start[rows], length)
    width = int(length.max())
    bounds = np.array([start, length], np.int64)
    bounds = sent_narrow(backend, bounds) if width < SHORT_SERIES else backend.array(bounds)
    return gathered(backend, values, bounds[0], bounds[1], width), bounds[1]

"""Putting what a chunk's task returns in its rows of the results."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, like, on_device
from gputs._backends.base import Backend


def as_index(rows: Array) -> slice | Array:
    """Return a slice for rows that follow each other, since it takes no scattering."""
    first = int(rows[0])
    end = int(rows[-1]) + 1
    in_order = end - first == len(rows) and (len(rows) <= 2 or (rows[1:] > rows[:-1]).all())
    return slice(first, end) if in_order else rows


def store(
    backend: Backend, results: Mapping[str, Array], rows: Array, parts: Mapping[str, Array]
) -> None:
    """Store the parts, of which those that leave a device all come back with one wait."""
    where = as_index(rows)
    leaving = []
    for name, part in parts.items():
        whole = results[name]
        front: Any = where if part.ndim == 1 else (where, *map(slice, part.shape[1:]))
        if type(whole) is type(part) is np.ndarray:
            whole[front] = part
        elif on_device(whole):
            with beside(whole):
                whole[front] = like(whole, part)
        else:
            leaving.append((whole, front, part))
    if not leaving:
        return
    targets = [whole[front] if isinstance(where, slice) else None for whole, front, _ in leaving]
    fetched = backend.fetch([part for _, _, part in leaving], targets)
    for (whole, front, _), target, part in zip(leaving, targets, fetched, strict=True):
        if part is not target:
            whole[front] = part

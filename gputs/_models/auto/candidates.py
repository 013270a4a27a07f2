"""One likelihood for series that have orders of their own."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.arma_filters import Orders
from gputs._models.arima.filter import FilteredErrors
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.design import Design, Differencing
from gputs._models.regression.preparation import prepare
from gputs._running.passes import Chunk

_STACKED = ("y", "x", "length", "nobs", "origin", "basis", "scale", "diffuse_logdet")


def allows_constant(differencing: Differencing) -> bool:
    return differencing.d + differencing.seasonal_d < 2


def _stacked(backend: Backend, first: Array, second: Array) -> Array:
    """Return the rows of both. The first may be narrower, and is then padded with zeros."""
    if first.shape == second.shape:
        return backend.xp.concatenate([first, second])
    both = backend.xp.zeros((2 * len(second), *second.shape[1:]))
    both[tuple(map(slice, first.shape))] = first
    both[len(first) :] = second
    return both


@dataclasses.dataclass(frozen=True)
class Candidates:
    """The likelihood of any orders up to the ``largest``, with and without a constant.

    Attributes:
        errors: Its design has a row for each series without a constant and then, if they may have
            one, a row for each with it.
        fullest: The design with a constant, if there may be one.
        bare: That without.
    """

    largest: ArmaProcess
    errors: FilteredErrors
    fullest: Design
    bare: Design

    @classmethod
    def of(
        cls, chunk: Chunk, differencing: Differencing, largest: Orders, own: Array | None = None
    ) -> "Candidates":
        """Return those of a chunk, whose differencing is as ``prepare`` takes it."""
        backend = chunk.backend
        process = ArmaProcess(largest, differencing, allows_constant(differencing))
        design = fullest = prepare(chunk, differencing, process.has_constant, own)
        bare = fullest
        if process.has_constant:
            bare = prepare(chunk, differencing, False, own)
            arrays: dict[str, Any] = {
                name: _stacked(backend, getattr(bare, name), getattr(fullest, name))
                for name in _STACKED
            }
            arrays["y"] = backend.series(arrays["y"])
            arrays["x"] = backend.series(arrays["x"])
            arrays["whitened"] = arrays["y"]
            if chunk.has_gaps:
                arrays["whitened"] = _stacked(backend, bare.whitened, fullest.whitened)
            design = dataclasses.replace(fullest, constant=True, **arrays)
        return cls(process, FilteredErrors(process, chunk, design), fullest, bare)


def used_columns(candidates: Array, largest: Orders) -> Array:
    """Return a mask (n, count) of the largest model's ARMA coefficients that these orders have."""
    sizes = [part.stop - part.start for part in largest.factors]
    lag = np.concatenate([np.arange(size) for size in sizes])
    return lag < candidates[:, np.repeat(np.arange(4), sizes)]

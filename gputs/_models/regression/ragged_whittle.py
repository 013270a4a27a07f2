"""Whittle's data for a chunk whose series differ in length, and so in their frequencies."""

from typing import NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.whittle import frequency_grid, scaled_power
from gputs._numerics import fourier


class RaggedData(NamedTuple):
    """The kernels' ``arguments``, and the terms (n,) in each series' likelihood."""

    arguments: dict[str, Array]
    terms: Array


def ragged_data(
    backend: Backend, y: Array, length: Array, band: tuple[float, float] | None, period: int
) -> RaggedData:
    """Return a grid for each length, on which the frequencies that it lacks have no weight."""
    lengths, grid_of = np.unique(length, return_inverse=True)
    first, last = fourier.band_range(lengths, band)
    harmonic = first[:, None] + np.arange((last - first).max() + 1)
    is_used = harmonic <= last[:, None]
    harmonic = np.minimum(harmonic, last[:, None])
    omega = np.pi * (2 * harmonic / lengths[:, None])
    weights = np.where(omega < np.pi, 2.0, 1.0) * is_used
    grid = frequency_grid(omega, weights, period).transpose(1, 0, 2)

    # The kernel passes over the first column, as frequency 0.
    dft = backend.xp.zeros((len(y), 1 + harmonic.shape[1]), complex)
    firsts = np.flatnonzero(np.diff(length, prepend=-1)).tolist()
    for begin, end in zip(firsts, [*firsts[1:], len(y)], strict=True):
        own = grid_of[begin]
        whole = backend.fft.rfft(y[begin:end, : lengths[own]])
        dft[begin:end, 1 : last[own] + 2 - first[own]] = whole[:, first[own] : last[own] + 1]
    power = backend.run(scaled_power, dft=dft.view(np.float64), factor=1.0, F=harmonic.shape[1])
    periodogram = power * backend.array(1 / length)[:, None]
    arguments = {
        "grid": backend.array(np.ascontiguousarray(grid)),
        "grid_of": backend.array(grid_of),
        "periodogram": backend.series(periodogram),
    }
    return RaggedData(arguments, weights.sum(axis=1).astype(np.int64)[grid_of])

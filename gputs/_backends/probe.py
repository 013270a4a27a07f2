"""Small problems with known answers, one for each thing that gputs needs of a back end."""

from collections.abc import Callable, Mapping

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.standardize import standardize

SERIES = 65  # More than two warps.
TOLERANCE = 1e-12


def _kernel(backend: Backend) -> tuple[Array, Array]:
    """Series i is (i + 1) (0, 1, 4, 5, 8), so its differences are (i + 1) (2 -+ 1)."""
    size = np.arange(1.0, SERIES + 1)
    y = backend.array(np.outer(size, [0, 1, 4, 5, 8]))
    length = backend.array(np.full(SERIES, 5))
    z, mean, *_ = backend.run(
        standardize, y=y, length=length, d=1, seasonal_d=0, period=1, centred=1, U=4
    )
    expected = np.column_stack([np.tile([-1, 1, -1, 1], (SERIES, 1)), 2 * size])
    return np.column_stack([to_host(z), to_host(mean)]), expected


def _products(backend: Backend) -> tuple[Array, Array]:
    matrices = np.arange(1.0, 9).reshape(2, 2, 2)
    given = backend.array(matrices)
    return to_host(given @ given), matrices @ matrices


def _transforms(backend: Backend) -> tuple[Array, Array]:
    values = np.array([[1.0, 2, 4, 8], [3, -1, 2, 5]])
    terms = backend.fft.rfft(backend.array(values))
    found = np.hstack([to_host(terms), to_host(backend.fft.irfft(terms, 4))])
    return found, np.hstack([np.fft.rfft(values), values])


# Each gives what it found, and what it should have.
PROBES: Mapping[str, Callable[[Backend], tuple[Array, Array]]] = {
    "kernel": _kernel,
    "matrix product (cuBLAS)": _products,
    "Fourier transform (cuFFT)": _transforms,
}


def probe_error(backend: Backend, name: str) -> float:
    """Return the largest relative error in a probe's answer, which is infinite for NaN."""
    with backend.activated():
        found, expected = PROBES[name](backend)
    return float(np.nan_to_num(abs(found - expected) / abs(expected), nan=np.inf).max())

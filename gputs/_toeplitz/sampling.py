"""Exact draws of a stationary Gaussian process from its autocovariances."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._numerics.fourier import padded_size
from gputs._toeplitz.recursion import factor

# Gives (n, width) standard normals on the back end, the same for the same width.
Normals: TypeAlias = Callable[[int], Array]

# Below this length the recursion is faster than drawing twice as many normals.
CIRCULANT_LENGTH = 256


def convenient_lags(length: int) -> int:
    """How many autocovariances make the circulant's size a fast one."""
    return length if length < CIRCULANT_LENGTH else padded_size((length + 1) // 2) + 1


def _by_recursion(backend: Backend, acov: Array, z: Array) -> Array:
    count, length, k, _ = acov.shape
    return factor(backend, acov, z.reshape(count, -1, length, k), colour=True).result.reshape(
        -1, length, k
    )


def draw(backend: Backend, acov: Array, length: int, normals: Normals) -> Array:
    """(n, length, k) from acov (n or 1, L, k, k), L >= length; NaN where not positive definite.

    Long single series are drawn from the circulant matrix that embeds theirs (Davies and Harte
    1987) where its eigenvalues are all positive, and the others by the Cholesky factor.
    """
    xp, k = backend.xp, acov.shape[2]
    if k > 1 or length < CIRCULANT_LENGTH:
        return _by_recursion(backend, acov[:, :length], normals(length * k))
    row = xp.concatenate([acov[:, :, 0, 0], acov[:, -2:0:-1, 0, 0]], axis=1)
    eigenvalues, z = backend.fft.rfft(row).real, normals(row.shape[1])
    y = backend.fft.irfft(xp.sqrt(eigenvalues) * backend.fft.rfft(z), row.shape[1])[
        :, :length, None
    ]
    invalid = np.flatnonzero(to_host(~(eigenvalues > 0).all(axis=1)))
    if len(invalid):
        rows = invalid if len(acov) == len(z) else slice(None)
        y[rows] = _by_recursion(backend, acov[invalid, :length], z[rows, :length])
    return y

"""Stacks of small matrices, on a back end or the host."""

import numpy as np

from gputs._arrays import Array, namespace
from gputs._backends.base import Backend
from gputs._kernels.linear import autoregress, linear_solve
from gputs._kernels.matrices import cholesky as cholesky
from gputs._kernels.matrices import finite_or as finite_or
from gputs._kernels.matrices import host_inverse as host_inverse
from gputs._kernels.matrices import shrunk as shrunk
from gputs._kernels.matrices import spectral_radius as spectral_radius


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def symmetric(matrices: Array) -> Array:
    return (matrices + transposed(matrices)) / 2


def diagonal(matrices: Array) -> Array:
    along = np.arange(matrices.shape[-1])
    return matrices[..., along, along]


def product(left: Array, right: Array) -> Array:
    """left @ right, by the same route through BLAS whatever their strides."""
    xp = namespace(left)
    return xp.ascontiguousarray(left) @ xp.ascontiguousarray(right)


def solve(backend: Backend, matrices: Array, sides: Array) -> Array:
    return backend.run(linear_solve, a=matrices, b=sides)[0]


def invert(backend: Backend, matrices: Array) -> tuple[Array, Array]:
    """The inverses of real or complex (..., k, k), and the logarithms of |det|."""
    xp, shape, k = backend.xp, matrices.shape, matrices.shape[-1]
    flat, is_complex = matrices.reshape(-1, k, k), matrices.dtype.kind == "c"
    if is_complex:
        real = xp.empty((len(flat), 2 * k, 2 * k))
        real[:, :k, :k] = real[:, k:, k:] = flat.real
        real[:, k:, :k], real[:, :k, k:], flat = flat.imag, -flat.imag, real
    identity = xp.broadcast_to(xp.eye(flat.shape[1], k), (*flat.shape[:2], k))
    inverse, logdet = backend.run(linear_solve, a=flat, b=identity)
    if is_complex:
        inverse, logdet = inverse[:, :k] + 1j * inverse[:, k:], logdet / 2
    return inverse.reshape(shape), logdet.reshape(shape[:-2])


def square_root(covariances: Array) -> Array:
    """On the host: R with R R' equal to matrices that may be singular, continuous in them."""
    usable, finite = finite_or(covariances, 0.0)
    size = np.sqrt(abs(diagonal(usable)))
    size = np.where(size > 0, size, 1)[..., None]
    values, vectors = np.linalg.eigh(usable / size / transposed(size))
    roots = np.sqrt(np.where(values > 1e-13, values, 0))[..., None, :]
    return np.where(finite, size * ((vectors * roots) @ transposed(vectors)), np.nan)


def by_lag(coefficients: Array, order: int) -> Array:
    """On the host: (n, order, k, k) from (n, k, order k)."""
    count, k, _ = coefficients.shape
    return np.ascontiguousarray(coefficients.reshape(count, k, order, k).swapaxes(1, 2))


def recur(backend: Backend, ar: Array, u: Array, given: int = 0) -> Array:
    """(n, T, k) from the autoregression driven by u (n, T, k)."""
    return backend.run(autoregress, ar=ar, u=u[..., None], given=given)[..., 0]


def weighted(fixed: Array, z: Array) -> Array:
    """(n, T, k) the part of the terms z (n, T, K)."""
    result = namespace(z).zeros((len(fixed), z.shape[1], fixed.shape[1]))
    for j in range(z.shape[2]):
        result += z[:, :, j, None] * fixed[:, None, :, j]
    return result

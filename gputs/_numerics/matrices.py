"""Stacks of small matrices, on a back end or the host."""

import numpy as np

from gputs._arrays import Array, all_along, namespace
from gputs._backends.base import Backend
from gputs._kernels.linear import autoregress, linear_solve

LARGEST_START_ROOT = 0.97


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


def finite_or(matrices: Array, other: Array | float) -> tuple[Array, Array]:
    """On the host: ``other`` for the matrices that LAPACK would refuse, and a mask of the rest."""
    finite = all_along(np.isfinite(matrices), axis=(-2, -1))[..., None, None]
    return np.where(finite, matrices, other), finite


def host_inverse(matrices: Array) -> Array:
    """NaN for those that are singular or not finite."""
    identity = np.eye(matrices.shape[-1])
    with np.errstate(all="ignore"):
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])[..., None, None]
    return np.where(regular, np.linalg.inv(np.where(regular, matrices, identity)), np.nan)


def cholesky(matrices: Array) -> Array:
    """The lower factors, NaN from the first pivot that is not positive."""
    xp, rest = namespace(matrices), matrices.copy()
    lower = xp.zeros(matrices.shape)
    for j in range(matrices.shape[-1]):
        pivot = rest[..., j : j + 1, j]
        column = lower[..., j:, j] = rest[..., j:, j] / xp.sqrt(xp.where(pivot > 0, pivot, np.nan))
        rest[..., j:, j:] -= column[..., None] * column[..., None, :]
    return lower


def square_root(covariances: Array) -> Array:
    """On the host: R with R R' equal to matrices that may be singular, continuous in them."""
    usable, finite = finite_or(covariances, 0.0)
    size = np.sqrt(abs(diagonal(usable)))
    size = np.where(size > 0, size, 1)[..., None]
    values, vectors = np.linalg.eigh(usable / size / transposed(size))
    roots = np.sqrt(np.where(values > 1e-13, values, 0))[..., None, :]
    return np.where(finite, size * ((vectors * roots) @ transposed(vectors)), np.nan)


def companion(ar: Array) -> Array:
    """(n, p k, p k) from (n, p, k, k), with the coefficients down the first block column."""
    xp, (count, order, k, _) = namespace(ar), ar.shape
    matrix = xp.zeros((count, order * k, order * k)) + xp.eye(order * k, k=k)
    matrix[:, :, :k] = ar.reshape(count, order * k, k)
    return matrix


def spectral_radius(ar: Array) -> Array:
    """On the host: (n,) the largest inverse root of I - sum of ar[j] L^(j + 1)."""
    if not ar.shape[1]:
        return np.zeros(len(ar))
    usable, finite = finite_or(companion(ar), 0.0)
    return np.where(finite[:, 0, 0], abs(np.linalg.eigvals(usable)).max(axis=1), np.nan)


def by_lag(coefficients: Array, order: int) -> Array:
    """On the host: (n, order, k, k) from (n, k, order k)."""
    count, k, _ = coefficients.shape
    return np.ascontiguousarray(coefficients.reshape(count, k, order, k).swapaxes(1, 2))


def shrunk(ar: Array, radius: float = LARGEST_START_ROOT) -> Array:
    """On the host: with its inverse roots drawn in, if need be, to this radius."""
    factor = np.minimum(radius / spectral_radius(ar), 1)
    return ar * (factor[:, None] ** np.arange(1, ar.shape[1] + 1))[..., None, None]


def recur(backend: Backend, ar: Array, u: Array, given: int = 0) -> Array:
    """(n, T, k) from the autoregression driven by u (n, T, k)."""
    return backend.run(autoregress, ar=ar, u=u[..., None], given=given)[..., 0]


def weighted(fixed: Array, z: Array) -> Array:
    """(n, T, k) the part of the terms z (n, T, K)."""
    result = namespace(z).zeros((len(fixed), z.shape[1], fixed.shape[1]))
    for j in range(z.shape[2]):
        result += z[:, :, j, None] * fixed[:, None, :, j]
    return result

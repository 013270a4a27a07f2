"""Stacks of small matrices, as twins and models both need them, without a back end."""

import numpy as np

from gputs._arrays import Array, all_along, namespace

LARGEST_START_ROOT = 0.97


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


def shrunk(ar: Array, radius: float = LARGEST_START_ROOT) -> Array:
    """On the host: with its inverse roots drawn in, if need be, to this radius."""
    factor = np.minimum(radius / spectral_radius(ar), 1)
    return ar * (factor[:, None] ** np.arange(1, ar.shape[1] + 1))[..., None, None]

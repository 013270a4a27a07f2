"""The correlations to which those of a system revert."""

import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.correlation import overlap_sums, rescaled
from gputs._kernels.matrices import finite_or

FEWEST_SHARED_STEPS = 10
LEAST_EIGENVALUE = 1e-10  # One below this is as good as 0.


@dataclasses.dataclass(frozen=True)
class Target:
    """Host arrays. A system that is singular has the identity.

    Attributes:
        is_guessed: (n,) whether some pair shares too few steps, and has the mean of the others.
        is_repaired: (n,) whether the pairs' correlations were not those of any joint law.
    """

    correlation: Array  # (n, k, k)
    is_singular: Array
    is_guessed: Array
    is_repaired: Array


def _repaired(correlation: Array) -> Array:
    """The most negative eigenvalue shows the size of the errors, so none is left below that."""
    values, vectors = np.linalg.eigh(correlation)
    floor = abs(values[:, :1]).clip(1e3 * LEAST_EIGENVALUE)
    return rescaled((vectors * np.maximum(values, floor)[:, None]) @ vectors.mT, equi=False)


def target_of(backend: Backend, z: Array, length: Array, has_gaps: bool) -> Target:
    """Return each pair's correlation about 0, over the steps (n, T, k) that both of them have."""
    count, _, k = z.shape
    sums = backend.run(overlap_sums, z=z, length=length, G=k * has_gaps)
    products, squares, counts = map(to_host, sums)
    is_guessed, is_ragged = np.zeros((2, count), bool)
    if has_gaps:
        correlation = products / np.sqrt(squares * squares.mT)
        most = counts.max(axis=(1, 2), keepdims=True)
        is_pair = np.eye(k) == 0
        is_known = (
            is_pair & (counts >= np.minimum(FEWEST_SHARED_STEPS, most)) & np.isfinite(correlation)
        )
        known = np.where(is_known, correlation, 0).sum(axis=(1, 2), keepdims=True)
        usual = known / is_known.sum(axis=(1, 2), keepdims=True).clip(1)
        correlation = np.where(is_known, correlation, np.where(is_pair, usual, 1))
        is_guessed = np.asarray((is_pair & ~is_known).any(axis=(1, 2)))
        is_ragged = np.asarray((counts < most).any(axis=(1, 2)))
    else:
        correlation = rescaled(products, equi=False)
    correlation, is_finite = finite_or(correlation, np.eye(k))
    least = np.linalg.eigvalsh(correlation)[:, 0]
    has_twins = (abs(correlation - np.eye(k)) > 1 - LEAST_EIGENVALUE).any(axis=(1, 2))
    is_repaired = (least < LEAST_EIGENVALUE) & is_ragged & ~has_twins
    is_singular = ~is_finite[:, 0, 0] | (least < LEAST_EIGENVALUE) & ~is_repaired
    correlation[is_repaired] = _repaired(correlation[is_repaired])
    correlation[is_singular] = np.eye(k)
    return Target((correlation + correlation.mT) / 2, is_singular, is_guessed, is_repaired)

"""The correlations to which those of a system revert."""

import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.correlation import overlap_sums, rescaled
from gputs._kernels.matrices import finite_or

FEWEST_SHARED_STEPS = 10
LEAST_EIGENVALUE = 1e-10  # One below this is as good as 0.
PROJECTIONS = 12


@dataclasses.dataclass(frozen=True)
class Target:
    """Host arrays. A system that is singular has the identity.

    Attributes:
        is_guessed: (n,) whether some pair shares too few steps, and has the mean of the others.
        is_repaired: (n,) whether the pairs' correlations were not those of any joint law.
        is_twin: (n, k) whether an asset is perfectly correlated with another.
    """

    correlation: Array  # (n, k, k)
    is_singular: Array
    is_guessed: Array
    is_repaired: Array
    is_twin: Array


def _repaired(correlation: Array, shares: Array) -> Array:
    """Return a nearby matrix with no small eigenvalue, by alternating projections.

    An entry resists change by its assets' ``shares`` (n, k) of the steps. The most negative
    eigenvalue shows the size of the errors. Each asset keeps a variance of its own of that size, or
    of half the median eigenvalue, and less as it lacks fewer steps.
    """
    identity = np.eye(correlation.shape[1])
    values = np.linalg.eigvalsh(correlation)
    floor = np.minimum(abs(values[:, 0]), np.median(abs(values), axis=1) / 2)
    doubt = np.sqrt(1 - shares).clip(0.1)
    least = (floor.clip(1e3 * LEAST_EIGENVALUE, 0.5)[:, None] * doubt)[:, None] * identity
    weights = shares[:, :, None] * shares[:, None]
    for _ in range(PROJECTIONS):
        values, vectors = np.linalg.eigh((np.where(identity, 1, correlation) - least) * weights)
        correlation = (vectors * values.clip(0)[:, None]) @ vectors.mT / weights + least
    return rescaled(correlation, equi=False)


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
    twins = np.asarray((abs(correlation - np.eye(k)) > 1 - LEAST_EIGENVALUE).any(axis=2))
    is_repaired = (least < LEAST_EIGENVALUE) & is_ragged & ~twins.any(axis=1)
    is_singular = ~is_finite[:, 0, 0] | (least < LEAST_EIGENVALUE) & ~is_repaired
    if is_repaired.any():
        shares = (counts.diagonal(0, 1, 2) / to_host(length)[:, None]).clip(0.05, 1)
        correlation[is_repaired] = _repaired(correlation[is_repaired], shares[is_repaired])
    correlation[is_singular] = np.eye(k)
    return Target((correlation + correlation.mT) / 2, is_singular, is_guessed, is_repaired, twins)

"""The space of ARMA coefficients: its coordinates, its edge, and where to look for optima in it."""

import functools

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arma_filters import Orders
from gputs._kernels.arma_roots import at_edge as at_edge
from gputs._kernels.arma_roots import present
from gputs._kernels.recursions import to_partials

# AR factors are searched as atanh of their partial autocorrelations, which this keeps 2e-7 from 1.
# MA factors are searched freely and inverted afterwards, since their optimum is often on the edge.
AR_LIMIT = 8.0


@functools.cache
def names(orders: Orders) -> tuple[str, ...]:
    return (
        *(f"ar.L{lag + 1}" for lag in range(orders.p)),
        *(f"ma.L{lag + 1}" for lag in range(orders.q)),
        *(f"ar.S.L{(lag + 1) * orders.period}" for lag in range(orders.seasonal_p)),
        *(f"ma.S.L{(lag + 1) * orders.period}" for lag in range(orders.seasonal_q)),
    )


def limits(orders: Orders) -> Array:
    """The largest size of each of the search's coordinates."""
    upper = np.full(orders.count, np.inf)
    for part in orders.factors[::2]:
        upper[part] = AR_LIMIT
    return upper


def to_search(coefficients: Array, orders: Orders) -> Array:
    points = coefficients.copy()
    for part in present(orders.factors[::2]):
        points[:, part] = np.arctanh(to_partials(coefficients[:, part].T, np.tanh(AR_LIMIT))).T
    return points


def _cancelling_factors(p: int, q: int) -> list[tuple[list[float], list[float]]]:
    """AR and MA factors that nearly cancel, leaving a narrow peak in one band of frequencies."""
    if min(p, q) == 1:
        return [([0.9], [-0.8]), ([-0.9], [0.8])]
    cosines = np.cos(np.pi * (np.arange(3 if min(p, q) else 0) + 0.5) / 3)
    return [([1.8 * cosine, -0.81], [-1.6 * cosine, 0.64]) for cosine in cosines]


@functools.cache
def further_starts(orders: Orders) -> Array:
    """(J, S) in the search's coordinates; none for a model that seldom has several optima.

    The optima of a mixed model differ in where a nearly cancelling pair of factors settles, so
    the starts put such a pair in each band. Another starts from a strong MA term alone.
    """
    plain = _cancelling_factors(orders.p, orders.q)
    seasonal = _cancelling_factors(orders.seasonal_p, orders.seasonal_q)
    mild = ([0.5], [-0.3]) if seasonal else ([], [])
    starts = [(*each, *mild) for each in plain] or [([], [], *each) for each in seasonal]
    if starts or orders.q > 1:
        starts.insert(0, ([], [-0.8][: orders.q], *mild))
    coefficients = np.zeros((len(starts), orders.count))
    for row, factors in zip(coefficients, starts, strict=True):
        for part, factor in zip(orders.factors, factors, strict=True):
            row[part][: len(factor)] = factor
    return to_search(coefficients, orders)

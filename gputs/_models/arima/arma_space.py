"""The space of ARMA coefficients: its coordinates, its edge, and where to look for optima in it."""

import functools

import numpy as np

from gputs._arrays import Array, all_along
from gputs._kernels.arma_filters import Orders
from gputs._kernels.recursions import from_partials, to_partials
from gputs._protocol.likelihood import EDGE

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


def _present(factors: tuple[slice, ...]) -> list[slice]:
    return [part for part in factors if part.stop > part.start]


def _roots_within(phi: Array, radius: float) -> Array:
    """Whether the inverse roots of 1 - phi(L), (n, p), are all smaller than ``radius``."""
    if phi.shape[1] < 2:
        return all_along(abs(phi) < radius, axis=1)
    scaled = phi.T / radius ** np.arange(1, phi.shape[1] + 1)[:, None]
    return all_along(abs(to_partials(scaled)) < 1, axis=0)


def _inverse_roots(theta: Array) -> Array:
    count, order = theta.shape
    if order == 1:
        return -theta.astype(complex)
    if order == 2:
        half = -theta[:, 0] / 2
        larger = half + np.copysign(1, half) * np.sqrt(half**2 - theta[:, 1] + 0j)
        return np.column_stack([larger, theta[:, 1] / larger])
    companion = np.tile(np.eye(order, k=-1), (count, 1, 1))
    companion[:, 0] = -theta
    return np.linalg.eigvals(companion).astype(complex)


def _invert(theta: Array) -> tuple[Array, Array]:
    """The invertible 1 + theta(L) with the same spectrum, and the factor that sigma2 takes."""
    theta, factor = theta.copy(), np.ones(len(theta))
    rows = np.flatnonzero(~_roots_within(-theta, 1) & np.isfinite(theta).all(axis=1))
    if len(rows):
        roots = _inverse_roots(theta[rows])
        squared = np.maximum(abs(roots) ** 2, 1)
        polynomial = np.eye(1, theta.shape[1] + 1, dtype=complex).repeat(len(rows), axis=0)
        for root in (roots / squared).T:
            polynomial[:, 1:] = polynomial[:, 1:] - root[:, None] * polynomial[:, :-1]
        theta[rows], factor[rows] = polynomial[:, 1:].real, squared.prod(axis=1)
    return theta, factor


def to_public(points: Array, orders: Orders) -> tuple[Array, Array]:
    coefficients, factor = points.copy(), np.ones(len(points))
    for part in _present(orders.factors[::2]):
        coefficients[:, part] = from_partials(np.tanh(points[:, part].T)).T
    for part in _present(orders.factors[1::2]):
        coefficients[:, part], gain = _invert(points[:, part])
        factor *= gain
    return coefficients, factor


def to_search(coefficients: Array, orders: Orders) -> Array:
    points = coefficients.copy()
    for part in _present(orders.factors[::2]):
        points[:, part] = np.arctanh(to_partials(coefficients[:, part].T, np.tanh(AR_LIMIT))).T
    return points


def at_edge(coefficients: Array, orders: Orders) -> Array:
    """True for every coefficient of a factor that has a root near the unit circle."""
    edge = np.zeros(coefficients.shape, bool)
    for part, sign in zip(orders.factors, (1, -1, 1, -1), strict=True):
        if part.stop > part.start:
            edge[:, part] = ~_roots_within(sign * coefficients[:, part], 1 / (1 + EDGE))[:, None]
    return edge


def clear_of_circle(coefficients: Array, orders: Orders, modulus: float) -> Array:
    """(n,) whether every root in L is further from 0 than ``modulus``."""
    radii = [1 / modulus] * 2 + [modulus**-orders.period] * 2
    factors = zip(orders.factors, (1, -1, 1, -1), radii, strict=True)
    return np.all(
        [_roots_within(sign * coefficients[:, at], radius) for at, sign, radius in factors], axis=0
    )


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

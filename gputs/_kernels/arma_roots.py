"""The roots of an ARMA model's factors, and the kernel that makes its estimates public."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, any_along
from gputs._kernels.arma_filters import ORDER_SCALARS, Orders
from gputs._kernels.declaration import floats, ints, kernel
from gputs._kernels.recursions import from_partials, to_partials
from gputs._kernels.search import FIELDS

# A root or a persistence this close to 1 is on the edge of the parameter space.
EDGE = 1e-3


def present(factors: tuple[slice, ...]) -> list[slice]:
    return [part for part in factors if part.stop > part.start]


def roots_within(phi: Array, radius: float) -> Array:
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
    rows = np.flatnonzero(~roots_within(-theta, 1) & np.isfinite(theta).all(axis=1))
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
    for part in present(orders.factors[::2]):
        coefficients[:, part] = from_partials(np.tanh(points[:, part].T)).T
    for part in present(orders.factors[1::2]):
        coefficients[:, part], gain = _invert(points[:, part])
        factor *= gain
    return coefficients, factor


def at_edge(coefficients: Array, orders: Orders) -> Array:
    """True for every coefficient of a factor that has a root near the unit circle."""
    edge = np.zeros(coefficients.shape, bool)
    for part, sign in zip(orders.factors, (1, -1, 1, -1), strict=True):
        if part.stop > part.start:
            edge[:, part] = ~roots_within(sign * coefficients[:, part], 1 / (1 + EDGE))[:, None]
    return edge


def roots_scratch(orders: Orders) -> int:
    return 6 * orders.count + 1


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    def case(orders: Orders, skipped: int) -> dict[str, Any]:
        size = skipped + orders.count
        state = rng.normal(0, 0.8, (23, FIELDS + size + 2))
        state[::5, FIELDS + skipped] = 5
        sizes = {"skipped": skipped, "skipped_edge": 0.49, "S": size}
        return {"state": state, **vars(orders), **sizes}

    return [case(Orders(2, 1, 1, 2, 4), 0), case(Orders(1, 7), 1)]


@kernel(
    header="arima/public.hpp",
    items="N",
    inputs={"state": floats("N W")},
    scalars={**ORDER_SCALARS, "skipped": int, "skipped_edge": float},
    outputs={"shape": floats("N S"), "factor": floats("N"), "at_edge": ints("N")},
    scratch=lambda sizes: roots_scratch(Orders.of(sizes)),
    examples=_examples,
)
def arma_public(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    skipped, points = np.split(a.state[:, FIELDS : FIELDS + a.S], [a.skipped], axis=1)
    coefficients, factor = to_public(points, Orders.of(a))
    edges = np.column_stack([abs(skipped) > a.skipped_edge, at_edge(coefficients, Orders.of(a))])
    return np.column_stack([skipped, coefficients]), factor, any_along(edges, axis=1)

"""Small recursions that several twins share. The batch axes come last, and values may be complex.

A twin differentiates by the complex step: f'(x) = Im f(x + ih) / h, exact to rounding for tiny h.
"""

import numpy as np

from gputs._arrays import Array

COMPLEX_STEP = 1e-30


def with_complex_steps(params: Array) -> Array:
    """(N, P) to (P, directions, N), with a step along one parameter in each direction."""
    count = params.shape[1]
    return params.T[:, None] + 1j * COMPLEX_STEP * np.eye(count, max(count, 1))[..., None]


def tangent(values: Array) -> Array:
    return values.imag / COMPLEX_STEP


def step_up(phi: Array, n: int) -> None:
    """Durbin-Levinson from order n to n + 1, in place, with phi[n] the partial autocorrelation."""
    phi[:n] = phi[:n] - phi[n] * phi[:n][::-1]


def reflect(x: Array, partial: Array) -> Array:
    """(x + partial x reversed) / (1 - partial^2), in a form that keeps its digits near 1 and -1."""
    return ((x + x[::-1]) / (1 - partial) + (x - x[::-1]) / (1 + partial)) / 2


def from_partials(partials: Array) -> Array:
    phi = partials.copy()
    for n in range(1, len(phi)):
        step_up(phi, n)
    return phi


def to_partials(phi: Array, limit: float | None = None) -> Array:
    """The partial autocorrelations of an AR polynomial, each clipped to ``limit`` if given."""
    partials = phi.copy()
    for n in reversed(range(len(phi))):
        if limit is not None:
            partials[n] = np.clip(partials[n], -limit, limit)
        if n:
            partials[:n] = reflect(partials[:n], partials[n])
    return partials


def dot(a: Array, b: Array | float) -> Array:
    """The sum of a b over the first axis, in an order that does not depend on the batch."""
    products = a * b
    return np.cumsum(products, axis=0)[-1] if len(products) else products.sum(axis=0)


def divide_series(values: Array, phi: Array, first: int = 0) -> Array:
    """x(t) = values(t) + sum of phi[j] x(t - 1 - j), from position ``first`` on."""
    result = values.copy()
    for t in range(first, len(values)):
        reach = min(t, len(phi))
        result[t] += dot(phi[:reach], result[t - reach : t][::-1])
    return result


def padded(values: Array, size: int) -> Array:
    """The first ``size`` entries, with zeros where there are fewer."""
    result = np.zeros((size, *values.shape[1:]), values.dtype)
    result[: len(values)] = values[:size]
    return result


def solve_floored(matrix: Array, b: Array, floor: float) -> Array:
    """Solve by L D L', with pivots at least ``floor`` times the diagonal. (n, n, N), (n, N)."""
    size = len(b)
    lower, pivots = np.zeros_like(matrix), np.zeros_like(b)
    for j in range(size):
        column = matrix[j:, j] - dot(
            lower[j:, :j].swapaxes(0, 1), (lower[j, :j] * pivots[:j])[:, None]
        )
        pivots[j] = np.maximum(column[0], floor * matrix[j, j])
        lower[j:, j] = column / pivots[j]
    x = b.copy()
    for i in range(size):
        x[i] -= dot(lower[i, :i], x[:i])
    for i in reversed(range(size)):
        x[i] = x[i] / pivots[i] - dot(lower[i + 1 :, i], x[i + 1 :])
    return x

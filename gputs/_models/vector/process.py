"""What the parameters imply: the mean, the state-space form, autocovariances and responses.

Where a search needs a gradient, ``back`` turns one by the result into one by the parameters.
"""

import dataclasses

import numpy as np

from gputs._arrays import Array, namespace, to_host
from gputs._backends.base import Backend
from gputs._kernels.linear import autoregress
from gputs._models.vector.parameters import Parts, Shape
from gputs._numerics.fourier import causal_filter, fractional_weights
from gputs._numerics.matrices import (
    invert,
    product,
    recur,
    solve,
    square_root,
    transposed,
    weighted,
)
from gputs._numerics.sums import total
from gputs._state_space.system import Pattern, System, stationary_cov, through_stationary_cov


@dataclasses.dataclass
class Gradient:
    ar: Array
    ma: Array
    d: Array
    sigma: Array  # Symmetric.


def apply_ar(ar: Array, y: Array) -> Array:
    """The inverse of :func:`recur`."""
    result = y.copy()
    for lag in range(1, min(ar.shape[1] + 1, y.shape[1])):
        for j in range(y.shape[2]):
            result[:, lag:] -= y[:, :-lag, j, None] * ar[:, None, lag - 1, :, j]
    return result


def cross(left: Array, right: Array) -> Array:
    """(n, a, b) the sum over time of left (n, T, a) times right (n, T, b), in order."""
    return total(left[..., None] * right[:, :, None])


class MeanPath:
    """The mean of y. Before the sample, the terms z are taken to have had their first value."""

    def __init__(self, backend: Backend, shape: Shape, parts: Parts, z: Array) -> None:
        self.backend = backend
        self.shape = shape
        self.parts = parts
        self.varies = shape.fixed > min(shape.deterministic, 1)
        self.z = z if self.varies else z[:, :1]
        self.values = forcing = weighted(parts.fixed, self.z)  # (n, T or 1, k)
        if not shape.fractional:
            self.first = transposed(solve(backend, parts.at_one, transposed(forcing[:, :1])))
            if self.varies:
                self.change = recur(backend, parts.ar, forcing - forcing[:, :1])
            self.values = self.first + (self.change if self.varies else 0)

    def back(self, by_mean: Array) -> tuple[Array, Array]:
        """By ``fixed`` and by ``ar``, from (n, T, k)."""
        backend = self.backend
        parts = self.parts
        by_level = total(by_mean)[:, None]
        by_ar = backend.xp.zeros(parts.ar.shape)
        if self.shape.fractional:
            return cross(by_mean if self.varies else by_level, self.z), by_ar
        by_first = solve(backend, transposed(parts.at_one), transposed(by_level))
        by_fixed = by_first * self.z[:, :1]
        by_ar = by_ar + (by_first * self.first)[:, None]
        if self.varies:
            pulled = recur(backend, transposed(parts.ar), by_mean[:, ::-1])[:, ::-1]
            by_fixed = by_fixed + cross(pulled, self.z - self.z[:, :1])
            for lag in range(1, min(self.shape.p + 1, pulled.shape[1])):
                by_ar[:, lag - 1] += cross(pulled[:, lag:], self.change[:, :-lag])
        return by_fixed, by_ar


def pattern_of(backend: Backend, shape: Shape) -> Pattern:
    size = shape.blocks * shape.k
    moves = np.eye(size, k=shape.k, dtype=bool)
    moves[: shape.p * shape.k, : shape.k] = True
    return Pattern(backend, moves, np.eye(shape.k, size, dtype=bool))


class StateForm:
    """Harvey's: y is the state's first block, and the AR matrices go down the first column."""

    def __init__(self, backend: Backend, parts: Parts, stationary: bool = True) -> None:
        xp = backend.xp
        count, p, k, _ = parts.ar.shape
        q = parts.ma.shape[1]
        self.backend = backend
        self.parts = parts
        size = max(p, q + 1) * k
        self.transition = xp.zeros((count, size, size)) + xp.eye(size, k=k)
        self.transition[:, : p * k, :k] = parts.ar.reshape(count, p * k, k)
        self.loading = xp.zeros((count, size, k)) + xp.eye(size, k)
        self.loading[:, k : (q + 1) * k] = parts.ma.reshape(count, q * k, k)
        self.impact = product(self.loading, parts.root)
        self.shock = product(self.impact, transposed(self.impact))
        self.cov = (
            stationary_cov(backend, self.transition, self.shock) if stationary else self.shock
        )

    def system(self, pattern: Pattern) -> System:
        xp = self.backend.xp
        _, size, k = self.loading.shape
        design = xp.eye(k, size)[None, None]
        noise = xp.zeros((1, k))
        mean = xp.zeros((1, size))
        return System(pattern, self.transition, design, noise, self.shock, mean, self.cov)

    def back(self, by_transition: Array, by_cov: Array) -> Gradient:
        parts = self.parts
        count, p, k, _ = self.parts.ar.shape
        more, shock = through_stationary_cov(self.backend, self.transition, self.cov, by_cov)
        pushed = product(shock, self.loading)
        by_ma = 2 * product(pushed, parts.sigma)[:, k : (parts.ma.shape[1] + 1) * k]
        return Gradient(
            (by_transition + more)[:, : p * k, :k].reshape(count, p, k, k),
            by_ma.reshape(parts.ma.shape),
            0 * parts.d,
            product(transposed(self.loading), pushed),
        )


class ShortMemory:
    """``values`` (n, lags, k, k): the autocovariances of the VARMA part; NaN unless stationary."""

    def __init__(self, backend: Backend, parts: Parts, lags: int) -> None:
        self.form = form = StateForm(backend, parts)
        count, size, k = form.loading.shape
        first = backend.xp.zeros((count, lags, size, k))
        first[:, 0] = form.cov[:, :, :k]
        self.moved = backend.run(autoregress, ar=form.transition[:, None], u=first, given=0)
        self.values = self.moved[:, :, :k]

    def back(
        self, by_acov: Array, by_transition: Array | int = 0, by_last: Array | int = 0
    ) -> Gradient:
        """Take the gradient by the first lags, and any by the transition and the last ``moved``."""
        form = self.form
        xp = self.form.backend.xp
        count, _, size, k = self.moved.shape
        forcing = xp.zeros(self.moved.shape)
        forcing[:, -by_acov.shape[1] :, :k] = by_acov[:, ::-1]
        forcing[:, 0] += by_last
        backward = transposed(form.transition)[:, None]
        pulled = form.backend.run(autoregress, ar=backward, u=forcing, given=0)[:, ::-1]
        later, earlier = (
            each.swapaxes(1, 2).reshape(count, size, -1)
            for each in (pulled[:, 1:], self.moved[:, :-1])
        )
        by_cov = xp.zeros(form.cov.shape)
        by_cov[:, :, :k] = pulled[:, 0]
        return form.back(product(later, transposed(earlier)) + by_transition, by_cov)


def polynomial_at(coefficients: Array, powers: Array) -> Array:
    """(n, F, k, k) I + the sum of coefficients[j] z^(j + 1), from powers (F, lags) of z."""
    xp = namespace(powers)
    count, order, k, _ = coefficients.shape
    result = xp.zeros((count, len(powers), k, k), complex) + xp.eye(k)
    for j in range(order):
        result += powers[:, j, None, None] * coefficients[:, None, j]
    return result


def powers_of(omega: Array, shape: Shape) -> Array:
    return np.exp(-1j * omega[:, None] * np.arange(1, max(shape.p, shape.q) + 1))


def spectral_matrix(backend: Backend, shape: Shape, parts: Parts, omega: Array) -> Array:
    """(n, F, k, k) 2 pi f at host frequencies."""
    xp = backend.xp
    powers = backend.array(powers_of(omega, shape))
    inverse = invert(backend, polynomial_at(-parts.ar, powers))[0]
    response = inverse @ polynomial_at(parts.ma, powers) @ (parts.root[:, None] + 0j)
    if shape.fractional:
        at_zero = omega % (2 * np.pi) == 0
        log = backend.array(np.log(np.where(at_zero, 1, 1 - np.exp(-1j * omega))))
        gain = xp.exp(-parts.d[:, None] * log[:, None])
        limit = xp.where(parts.d > 0, np.nan, (parts.d == 0) * 1.0)[:, None]
        response = response * xp.where(backend.array(at_zero)[:, None], limit, gain)[..., None]
    return response @ transposed(response).conj()


def responses(backend: Backend, parts: Parts, horizon: int, orthogonal: bool) -> Array:
    """(n, horizon + 1, k, k) of variable i to shock j."""
    xp = backend.xp
    count, q, k, _ = parts.ma.shape
    impulse = xp.zeros((count, horizon + 1, k, k))
    impulse[:, 0] = xp.eye(k)
    impulse[:, 1 : q + 1] = parts.ma[:, :horizon]
    result = backend.run(autoregress, ar=parts.ar, u=impulse, given=0)
    if parts.d.shape[1]:
        weights = fractional_weights(xp, -parts.d[:, :, None, None], horizon + 1)
        result = causal_filter(backend, weights, result.transpose(0, 2, 3, 1)).transpose(0, 3, 1, 2)
    result = result + 0 * parts.root[:, None]  # A failed fit's NaN reaches step 0 too.
    return product(result, parts.root[:, None]) if orthogonal else result


def draw_short_memory(backend: Backend, parts: Parts, length: int, normals: Array) -> Array:
    """(n, length, k) of mean zero, from (n, (blocks + length) k) standard normals."""
    form = StateForm(backend, parts)
    xp = backend.xp
    count, size, k = form.loading.shape
    first = product(backend.array(square_root(to_host(form.cov))), normals[:, :size, None])
    shocks = normals[:, size:].reshape(count, length, k)[:, 1:]
    forcing = xp.zeros((count, length + size // k, k))
    forcing[:, : size // k] = first.reshape(count, -1, k)
    for lag in range(parts.ma.shape[1] + 1):
        impact = form.impact[:, lag * k : (lag + 1) * k]
        forcing[:, 1 + lag : length + lag] += weighted(impact, shocks)
    return recur(backend, parts.ar, forcing[:, :length])

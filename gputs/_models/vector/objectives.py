"""The negative log-likelihoods of a vector model, each with its exact gradient."""

import abc
import dataclasses
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._backends.base import Backend
from gputs._kernels.varma import varma_descent, varma_objective
from gputs._models.vector import process
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.process import Gradient, MeanPath, StateForm
from gputs._numerics import fourier
from gputs._numerics.matrices import diagonal, invert, product, symmetric, transposed, weighted
from gputs._numerics.optimize import Descent
from gputs._numerics.sums import summed, total
from gputs._protocol.method import Method
from gputs._toeplitz.operators import Inverse
from gputs._toeplitz.recursion import factor

LOG_TWO_PI = np.log(2 * np.pi)
# On a GPU each direction of a Hessian has a tape of its own. A system's cost covers this many.
DIRECTIONS_AT_ONCE = 32


@dataclasses.dataclass(frozen=True)
class Sample:
    """On the back end."""

    y: Array  # (n, T, k), NaN at gaps.
    z: Array  # (n, T, K) the constant, the trend and the regressors.
    length: Array

    def take(self, rows: Array) -> "Sample":
        return Sample(self.y[rows], self.z[rows], self.length[rows])


def _exact_terms(backend: Backend, shape: Shape, parts: Parts, sample: Sample) -> Array:
    u = sample.y - MeanPath(backend, shape, parts, sample.z).values
    if not shape.fractional:
        system = StateForm(backend, parts).system(process.pattern_of(backend, shape))
        return system.filter(u, sample.length, steps=True).terms
    acov = autocovariances(backend, parts, u.shape[1]).values
    factored = factor(backend, acov, u[:, None], orders=True)
    roots = diagonal(factored.roots[:, 0])
    white = factored.result[:, 0]
    return summed(backend.xp.log(roots) - (LOG_TWO_PI + white**2) / 2, axis=2)


class Objective(abc.ABC):
    def __init__(self, backend: Backend, shape: Shape) -> None:
        self.backend = backend
        self.shape = shape

    @abc.abstractmethod
    def at(self, points: Array, owner: Array, active: Array, sample: Sample) -> tuple[Array, Array]:
        """Return the value (A,) and the gradient (A, P) at the active rows of points (K, P).

        ``owner`` (K,) gives each row's system in the sample.
        """

    @abc.abstractmethod
    def terms(self, parts: Parts, sample: Sample) -> Array:
        """(n, T) each step's term of the log-likelihood; for Whittle's, of the exact one."""

    def descent(self, sample: Sample) -> Descent | None:
        """Return the kernel that runs this objective's searches to their ends, if it has one."""
        return None


class ByArrays(Objective):
    """One that is a chain of array operations, so that the host takes each step of its search."""

    @abc.abstractmethod
    def __call__(self, parts: Parts, sample: Sample) -> tuple[Array, Array]:
        """The value (n,) and the gradient (n, P)."""

    def at(self, points: Array, owner: Array, active: Array, sample: Sample) -> tuple[Array, Array]:
        return self(self.shape.split(points[active]), sample.take(owner[active]))


class AboutMean(ByArrays):
    @abc.abstractmethod
    def _of_deviations(
        self, parts: Parts, u: Array, length: Array
    ) -> tuple[Array, Gradient, Array]:
        """The value, its gradient by the parameters, and that by u = y - mean."""

    def terms(self, parts: Parts, sample: Sample) -> Array:
        return _exact_terms(self.backend, self.shape, parts, sample)

    def __call__(self, parts: Parts, sample: Sample) -> tuple[Array, Array]:
        mean = MeanPath(self.backend, self.shape, parts, sample.z)
        value, by, by_u = self._of_deviations(parts, sample.y - mean.values, sample.length)
        by_fixed, by_ar = mean.back(-by_u)
        by_root = 2 * product(symmetric(by.sigma), parts.root)
        return value, self.shape.join(Parts(by_fixed, by.ar + by_ar, by.ma, by.d, by_root))


class Filtered(Objective):
    """Exact, in O(T), with any gaps. It is a kernel, so its searches run to their ends in one."""

    def _arguments(self, sample: Sample) -> dict[str, Any]:
        return vars(sample) | self.shape.arguments

    def at(self, points: Array, owner: Array, active: Array, sample: Sample) -> tuple[Array, Array]:
        return self.backend.run(
            varma_objective,
            points=points,
            owner=owner,
            active=active,
            directions=active[:0],
            **self._arguments(sample),
        )

    def observed_information(
        self, points: Array, owner: Array, rows: Array, directions: Array, sample: Sample
    ) -> Array:
        """Return minus the Hessian (n, P, P), with a lane for each row and direction (n, P)."""
        at_once = DIRECTIONS_AT_ONCE * len(points)
        pieces = [
            self.backend.run(
                varma_objective,
                points=points,
                owner=owner,
                active=rows.ravel()[first : first + at_once],
                directions=directions.ravel()[first : first + at_once],
                **self._arguments(sample),
            )[1]
            for first in range(0, rows.size, at_once)
        ]
        slopes = pieces[0] if len(pieces) == 1 else self.backend.xp.concatenate(pieces)
        return slopes.reshape(*points.shape, self.shape.size)

    def descent(self, sample: Sample) -> Descent:
        state = self.shape.lags * self.shape.k
        of_filter = 15 * sample.y.shape[1] * state**2 * self.shape.k + 100 * state**3
        return Descent(varma_descent, self._arguments(sample), of_filter + self.shape.size**3)

    def terms(self, parts: Parts, sample: Sample) -> Array:
        return _exact_terms(self.backend, self.shape, parts, sample)


class BlockLevinson(AboutMean):
    """Exact, in O(T^2). With a = inverse(G) u, the gradient by G is (inverse(G) - a a') / 2.

    It is NaN where a variable's variance is over ``limit`` times its error's, since rounding errors
    would pass for likelihood there.
    """

    def __init__(self, backend: Backend, shape: Shape, limit: float = float("inf")) -> None:
        super().__init__(backend, shape)
        self.limit = limit

    def _of_deviations(
        self, parts: Parts, u: Array, length: Array
    ) -> tuple[Array, Gradient, Array]:
        backend = self.backend
        _, steps, k = u.shape
        acov = autocovariances(backend, parts, steps)
        factored = factor(backend, acov.values, u[:, None], orders=True)
        inverse = Inverse(backend, acov.values, factored)
        solved = inverse.roughly_times(transposed(u)[:, None])[:, 0]
        dft = backend.fft.rfft(solved, inverse.size)
        sums = inverse.diagonal_sums_transform() - dft[:, :, None] * dft[:, None].conj()
        by_lag = backend.fft.irfft(sums, inverse.size)[..., :steps].transpose(0, 3, 1, 2)
        by_lag[:, 0] /= 2
        value = (steps * k * LOG_TWO_PI + factored.deviance[:, 0]) / 2
        magnification = (diagonal(acov.values[:, 0]) / diagonal(parts.sigma)).max(axis=1)
        value = backend.xp.where(magnification > self.limit, float("nan"), value)
        return value, acov.back(by_lag), transposed(solved)


class Whittle(AboutMean):
    """From e = inverse(Theta) Phi (1 - z)^d DFT(u) / sqrt(T), which is white at the truth."""

    def __init__(self, backend: Backend, shape: Shape, method: Method, steps: int) -> None:
        super().__init__(backend, shape)
        first, last = fourier.band_range(steps, method.band)
        self.band = slice(int(first) - 1, int(last))
        self.taper = method.taper
        omega = fourier.fourier_frequencies(steps)[self.band]
        weights = np.where(omega == np.pi, 1.0, 2.0)
        self.count = weights.sum()
        self.weights = backend.array(weights)
        self.powers = backend.array(process.powers_of(omega, shape))
        self.log = backend.array(np.log(1 - np.exp(-1j * omega)))[:, None]

    def _summed(self, terms: Array, order: int) -> Array:
        """(n, order, k, k) the real part of the weighted sum of z^lag terms (n, F, k, k)."""
        powers = transposed(self.powers[:, :order]) * self.weights
        flat = product(powers, terms.reshape(*terms.shape[:2], -1)).real
        return flat.reshape(len(terms), order, *terms.shape[2:])

    def _of_deviations(
        self, parts: Parts, u: Array, length: Array
    ) -> tuple[Array, Gradient, Array]:
        backend = self.backend
        xp = self.backend.xp
        shape = self.shape
        steps = u.shape[1]
        dft = transposed(fourier.transform(backend, transposed(u), self.taper)[..., self.band])
        gain = xp.exp(parts.d[:, None] * self.log) if shape.fractional else 1.0
        v = xp.ascontiguousarray(dft * gain) / np.sqrt(steps)
        phi = process.polynomial_at(-parts.ar, self.powers)
        logdet = xp.zeros(v.shape[:2])
        precision, of_sigma = invert(backend, parts.sigma)
        by = Gradient(0 * parts.ar, 0 * parts.ma, 0 * parts.d, xp.empty(precision.shape))
        e = summed(phi * v[:, :, None], axis=3)
        if shape.q:
            undone, logdet = invert(backend, process.polynomial_at(parts.ma, self.powers))
            e = summed(undone * e[:, :, None], axis=3)
        pulled = product(e.conj(), precision + 0j)  # The conjugate of the gradient by Phi v.
        if shape.q:
            pulled = summed(undone * pulled[..., None], axis=2)
            by.ma = self._summed(transposed(undone) - pulled[..., None] * e[:, :, None], shape.q)
        if shape.p:
            undone, of_phi = invert(backend, phi)
            by.ar = self._summed(transposed(undone) - pulled[..., None] * v[:, :, None], shape.p)
            logdet = logdet - of_phi + 0 * StateForm(backend, parts).cov[:, :1, 0]
        pulled = summed(phi * pulled[..., None], axis=2)
        if shape.fractional:
            valid = xp.where(abs(parts.d) < 0.5, parts.d, np.nan)
            logdet = logdet - summed(valid, axis=1, keepdims=True) * self.log.real[:, 0]
            by.d = total((self.log * (pulled * v - 1)).real * self.weights[:, None])
        moments = product(transposed(e) * self.weights, e.conj()).real
        scaled = product(precision, moments)
        by.sigma = (self.count * precision - product(scaled, precision)) / 2
        value = self.count * (shape.k * LOG_TWO_PI + of_sigma) + total(diagonal(scaled))

        by_dft = xp.zeros((len(u), shape.k, steps // 2 + 1), complex)
        by_dft[..., 1:][..., self.band] = transposed(pulled * gain).conj()
        by_u = backend.fft.irfft(by_dft, steps) * np.sqrt(steps)
        if self.taper is not None:
            by_u = fourier.demeaned(by_u * backend.array(fourier.taper_weights(self.taper, steps)))
        return value / 2 + total(logdet * self.weights), by, transposed(by_u)


class Conditional(ByArrays):
    """Of a VAR, given its first p values."""

    def _errors(self, parts: Parts, sample: Sample) -> tuple[Array, Array, Array, Array]:
        """The errors, the same times the precision, the precision, and each step's term."""
        xp = self.backend.xp
        steps = sample.y.shape[1]
        used = inside(sample.length, steps) & (xp.arange(steps) >= self.shape.p)
        e = process.apply_ar(parts.ar, sample.y) - weighted(parts.fixed, sample.z)
        e = xp.where(used[..., None], e, 0.0)
        precision, logdet = invert(self.backend, parts.sigma)
        pulled = weighted(precision, e)
        constant = self.shape.k * LOG_TWO_PI + logdet
        return e, pulled, precision, (summed(e * pulled, axis=2) + used * constant[:, None]) / -2

    def terms(self, parts: Parts, sample: Sample) -> Array:
        return self._errors(parts, sample)[3]

    def __call__(self, parts: Parts, sample: Sample) -> tuple[Array, Array]:
        _, pulled, precision, terms = self._errors(parts, sample)
        by_ar = 0 * parts.ar
        count = (sample.length - self.shape.p)[:, None, None]
        for lag in range(1, self.shape.p + 1):
            by_ar[:, lag - 1] = -process.cross(pulled[:, lag:], sample.y[:, :-lag])
        by_root = product(count * precision - process.cross(pulled, pulled), parts.root)
        by_fixed = -process.cross(pulled, sample.z)
        return -total(terms), self.shape.join(Parts(by_fixed, by_ar, parts.ma, parts.d, by_root))


def objective_for(backend: Backend, shape: Shape, method: Method, steps: int) -> Objective:
    if method.is_conditional:
        return Conditional(backend, shape)
    if method.is_spectral:
        return Whittle(backend, shape, method, steps)
    by_levinson = shape.fractional or method.name == "levinson"
    return (BlockLevinson if by_levinson else Filtered)(backend, shape)

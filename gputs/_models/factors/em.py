"""EM for y = loadings f + noise, where f is a VAR that starts from its stationary law.

The E-step first collapses each step's k values into r (Jungbacker and Koopman 2015), so only two
matrix products depend on k. The state holds f and p lags of it, so its smoothed covariance has all
the moments that the M-step needs.
"""

import dataclasses

import numpy as np

from gputs._arrays import Array, namespace
from gputs._backends.base import Backend
from gputs._numerics.matrices import cholesky, invert, product, solve, symmetric, transposed
from gputs._numerics.sums import summed
from gputs._state_space.system import Pattern, System, stationary_cov, through_stationary_cov

LEAST_NOISE = 1e-6  # Of a standardised variable.
STEP_LENGTHS = (0.125, 0.5, 1.0)


@dataclasses.dataclass(frozen=True)
class Factors:
    """Of n systems, on a back end."""

    loadings: Array  # (n, k, r)
    noise: Array  # (n, k)
    ar: Array  # (n, r, p r)
    shock: Array  # (n, r, r)

    def flat(self) -> Array:
        xp = namespace(self.noise)
        parts = (self.loadings, xp.log(self.noise), self.ar, self.shock)
        return xp.concatenate([each.reshape(len(each), -1) for each in parts], axis=1)

    def like(self, flat: Array) -> "Factors":
        """The inverse of :meth:`flat`, for any number of systems of these sizes."""
        parts, first = [], 0
        for each in vars(self).values():
            size = int(np.prod(each.shape[1:]))
            parts.append(flat[:, first : first + size].reshape(len(flat), *each.shape[1:]))
            first += size
        xp = namespace(flat)
        return Factors(parts[0], xp.maximum(xp.exp(parts[1]), LEAST_NOISE), *parts[2:])


@dataclasses.dataclass(frozen=True)
class Values:
    """n systems of one length, with zeros at the gaps."""

    y: Array  # (n, T, k)
    present: Array  # The same shape, 1 or 0.
    count: Array  # (n, k)
    squares: Array  # (n, k)

    @classmethod
    def of(cls, y: Array) -> "Values":
        xp = namespace(y)
        present, y = (
            xp.ascontiguousarray(~xp.isnan(y) * 1.0),
            xp.ascontiguousarray(xp.where(xp.isnan(y), 0.0, y)),
        )
        return cls(y, present, summed(present, axis=1), summed(y * y, axis=1))

    def take(self, rows: Array) -> "Values":
        return (
            self
            if len(rows) == len(self.y)
            else Values(*(each[rows] for each in vars(self).values()))
        )


@dataclasses.dataclass(frozen=True)
class Moments:
    loglike: Array
    factors: Array  # (n, T, r) smoothed.
    of_states: Array  # (n, M, M) the sum over time of E[x x'].
    of_start: Array  # (n, p r, p r) the same for the lags before the sample.
    of_factors: Array  # (n, k, r, r) the sum of E[f f'] where each variable is observed.
    with_values: Array  # (n, k, r) the sum of y E[f].


def dynamics(backend: Backend, ar: Array, shock: Array, blocks: int) -> tuple[Array, Array, Array]:
    """The transition, the shock and the stationary covariance of a state of that many lags."""
    xp, (count, r, width) = backend.xp, ar.shape
    transition, wide = xp.zeros((2, count, blocks * r, blocks * r))
    transition += xp.eye(blocks * r, k=-r)
    transition[:, :r, :width], wide[:, :r, :r] = ar, shock
    return transition, wide, stationary_cov(backend, transition, wide)


def pattern_of(backend: Backend, r: int, order: int, sees: Array) -> Pattern:
    moves = np.eye((order + 1) * r, k=-r, dtype=bool)
    moves[:r, : order * r] = True
    return Pattern(backend, moves, np.pad(sees, [(0, 0), (0, order * r)]))


def system_of(pattern: Pattern, factors: Factors, design: Array, noise: Array) -> System:
    """``design`` (n, 1 or T, rows, r) is on the factors alone."""
    backend, (_, r, width) = pattern.backend, factors.ar.shape
    transition, shock, cov = dynamics(backend, factors.ar, factors.shock, width // r + 1)
    return System(pattern, transition, design, noise, shock, backend.xp.zeros((1, width + r)), cov)


def observed_system(backend: Backend, factors: Factors) -> System:
    """With the k variables themselves, under the normalisation's zero loadings."""
    _, k, r = factors.loadings.shape
    pattern = pattern_of(backend, r, factors.ar.shape[2] // r, np.tri(k, r, dtype=bool))
    return system_of(pattern, factors, factors.loadings[:, None], factors.noise)


def _collapsed(precision: Array, pull: Array) -> tuple[Array, Array]:
    """Z and z with Z'Z = precision (..., r, r), which may be singular, and Z'z = pull."""
    xp, r = namespace(pull), pull.shape[-1]
    rest, design = (
        xp.concatenate([precision, pull[..., None]], axis=-1),
        xp.zeros((*pull.shape, r + 1)),
    )
    for j in range(r):
        pivot = rest[..., j, j : j + 1]
        kept = pivot > 1e-12 * precision[..., j, j : j + 1]
        row = design[..., j, j:] = xp.where(kept, rest[..., j, j:] / xp.sqrt(pivot), 0.0)
        rest[..., j:, j:] -= row[..., :-1, None] * row[..., None, :]
    return design[..., :r], design[..., r]


class Algorithm:
    def __init__(self, backend: Backend, r: int, order: int) -> None:
        self.backend, self.r, self.order = backend, r, order
        self.pattern = pattern_of(backend, r, order, np.triu(np.ones((r, r), bool)))

    def expect(self, factors: Factors, values: Values) -> Moments:
        xp, r, (count, steps, k) = self.backend.xp, self.r, values.y.shape
        weighted = factors.loadings / factors.noise[..., None]
        outer = (weighted[..., None] * factors.loadings[:, :, None]).reshape(count, k, -1)
        design, z = _collapsed(
            product(values.present, outer).reshape(count, steps, r, r), product(values.y, weighted)
        )
        system = system_of(self.pattern, factors, design, xp.ones((1, r)))
        loglike, means, covs = system.smooth(z, xp.full(count, steps))
        lost = values.count * xp.log(2 * np.pi * factors.noise) + values.squares / factors.noise
        kept = summed(xp.ascontiguousarray(z * z).reshape(count, -1), axis=1) + steps * r * np.log(
            2 * np.pi
        )
        second = xp.ascontiguousarray(covs + means[..., None] * means[:, :, None])
        own = xp.ascontiguousarray(second[:, :, :r, :r]).reshape(count, steps, -1)
        return Moments(
            loglike - (summed(xp.ascontiguousarray(lost), axis=1) - kept) / 2,
            means[:, :, :r],
            summed(second, axis=1),
            second[:, 0, r:, r:],
            (transposed(values.present) @ own).reshape(count, k, r, r),
            transposed(values.y) @ xp.ascontiguousarray(means[:, :, :r]),
        )

    def _error_squares(self, ar: Array, moments: Moments) -> Array:
        xp = self.backend.xp
        difference = xp.concatenate(
            [xp.eye(self.r) + 0 * moments.of_states[:, : self.r, : self.r], -ar], axis=2
        )
        return symmetric(product(product(difference, moments.of_states), transposed(difference)))

    def start_slopes(self, factors: Factors, moments: Moments) -> tuple[Array, Array]:
        """The gradient, by ``ar`` and by ``shock``, of the term for the lags before the sample."""
        if not self.order:
            return factors.ar, 0 * factors.shock
        transition, _, cov = dynamics(self.backend, factors.ar, factors.shock, self.order)
        precision = invert(self.backend, cov)[0]
        by_cov = (product(product(precision, moments.of_start), precision) - precision) / 2
        by_transition, by_shock = through_stationary_cov(self.backend, transition, cov, by_cov)
        return by_transition[:, : self.r], by_shock[:, : self.r, : self.r]

    def _dynamic_deviance(self, ar: Array, shock: Array, moments: Moments, steps: int) -> Array:
        """-2 times the expected log-density of the factors; NaN outside the space."""
        pieces = [(shock, self._error_squares(ar, moments), steps)]
        if self.order:
            pieces.append((dynamics(self.backend, ar, shock, self.order)[2], moments.of_start, 1))
        deviance = 0 * cholesky(shock)[:, -1, -1]
        for cov, squares, count in pieces:
            precision, logdet = invert(self.backend, cov)
            trace = summed(
                self.backend.xp.ascontiguousarray(precision * squares).reshape(len(cov), -1), axis=1
            )
            deviance = deviance + count * logdet + trace
        return deviance

    def maximise(self, factors: Factors, moments: Moments, values: Values) -> Factors:
        backend, xp, r, (count, steps, k) = self.backend, self.backend.xp, self.r, values.y.shape
        sides = moments.with_values.reshape(-1, r, 1)
        loadings = solve(backend, moments.of_factors.reshape(-1, r, r), sides).reshape(count, k, r)
        noise = (values.squares - summed(loadings * moments.with_values, axis=2)) / values.count

        # The start's term has no closed form. Its gradient at the last point goes into the normal
        # equations, and the step is taken only as far as it raises the expected log-density.
        by_ar, by_shock = self.start_slopes(factors, moments)
        ar = transposed(moments.of_states[:, :r, r:] + product(factors.shock, by_ar))
        ar = transposed(solve(backend, moments.of_states[:, r:, r:], ar))
        pull = 2 * product(product(factors.shock, by_shock), factors.shock)
        shock = symmetric(self._error_squares(ar, moments) + pull) / steps
        best = factors.ar, factors.shock
        least = self._dynamic_deviance(*best, moments, steps)
        for share in STEP_LENGTHS:
            trial = (
                factors.ar + share * (ar - factors.ar),
                factors.shock + share * (shock - factors.shock),
            )
            deviance = self._dynamic_deviance(*trial, moments, steps)
            better = deviance < least
            best = tuple(
                xp.where(better[:, None, None], *pair) for pair in zip(trial, best, strict=True)
            )
            least = xp.where(better, deviance, least)
        return Factors(loadings, xp.maximum(noise, LEAST_NOISE), *best)

    def cycle(self, factors: Factors, values: Values, reach: Array) -> tuple[Factors, Array, Array]:
        """Two steps, a leap along them (Varadhan and Roland 2008), and a step from there.

        The leap is kept only if it has not lowered the likelihood. Also gives the log-likelihood
        at ``factors``, and the longest leap (n,) to try next.
        """
        xp, points, loglike = self.backend.xp, [factors], []
        for _ in range(2):
            moments = self.expect(points[-1], values)
            points.append(self.maximise(points[-1], moments, values))
            loglike.append(moments.loglike)
        start, middle, end = (each.flat() for each in points)
        first, bend = middle - start, end - 2 * middle + start
        wanted = xp.sqrt(summed(first * first, axis=1) / summed(bend * bend, axis=1))
        length = xp.where(wanted < reach, xp.maximum(wanted, 1.0), reach)[:, None]
        leap = factors.like(start + 2 * length * first + length**2 * bend)
        moments = self.expect(leap, values)
        landed = self.maximise(leap, moments, values).flat()
        kept = (moments.loglike + 0 * cholesky(leap.shock)[:, -1, -1] >= loglike[1]) & xp.isfinite(
            landed
        ).all(axis=1)
        reach = xp.where(
            kept, xp.where(wanted < reach, reach, 4 * reach), xp.maximum(length[:, 0] / 4, 1.0)
        )
        return factors.like(xp.where(kept[:, None], landed, end)), loglike[0], reach

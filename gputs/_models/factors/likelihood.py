"""A dynamic factor model bound to a chunk: its start, its normalisation and its score."""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arrays import Array, all_along, any_along, inside, to_host
from gputs._fitting.rescaled import (
    STEP,
    Rescaling,
    TermwiseLikelihood,
    standardized,
)
from gputs._fitting.search import Solution, merged_starts
from gputs._kernels.search import Outcome
from gputs._models.factors import em, starts
from gputs._models.factors.parameters import Shape
from gputs._models.factors.predictor import FactorPredictor
from gputs._numerics.matrices import (
    by_lag,
    cholesky,
    diagonal,
    finite_or,
    host_inverse,
    product,
    solve,
    spectral_radius,
    transposed,
    weighted,
)
from gputs._numerics.optimize import Minima, Stopping
from gputs._numerics.sums import summed
from gputs._protocol.likelihood import EDGE
from gputs._running.passes import Chunk
from gputs._status import Status, first_status

TRIAL_CYCLES = 3
CLEAR_GAIN = 0.01  # In log-likelihood, by which another start must beat the principal components.
# The gain at which EM stops is tol for every this many values, since its steps only shrink slowly.
VALUES_PER_TOLERANCE = 10


def _normalised(factors: em.Factors) -> tuple[Array, Array]:
    """Return triangular loadings and the VAR of the same model, with shocks of covariance I."""
    count, r, width = factors.ar.shape
    root = cholesky(factors.shock)
    turn, upper = np.linalg.qr(finite_or(factors.loadings[:, :r] @ root, 0.0)[0].mT)
    basis = root @ (turn * np.where(diagonal(upper) < 0, -1, 1)[:, None])
    ar = host_inverse(basis)[:, None] @ by_lag(factors.ar, width // r) @ basis[:, None]
    return factors.loadings @ basis, ar.swapaxes(1, 2).reshape(count, r, width)


def _either(flags: Array, first: Minima, second: Minima) -> Minima:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Minima(*(np.where(flags, own.T, other.T).T for own, other in pairs))


class FactorLikelihood(TermwiseLikelihood):
    failure = Status.SINGULAR

    def __init__(self, chunk: Chunk, shape: Shape) -> None:
        backend = chunk.backend
        xp = chunk.backend.xp
        count = len(chunk.length)
        self.chunk = chunk
        self.backend = backend
        self.shape = shape
        self.length = backend.array(chunk.length)
        self.algorithm = em.Algorithm(backend, shape.r, shape.order)
        within = inside(self.length, chunk.y.shape[1])
        self.y, centre, scale = standardized(backend, chunk.y, within, True)
        x, x_centre, x_scale = standardized(backend, chunk.x, within, True)
        self.z = xp.concatenate([xp.ones((*x.shape[:2], 1)), x], axis=2)
        self.broken = to_host(~xp.isfinite(self.z).all(axis=(1, 2))) | np.isinf(scale).any(axis=1)
        self.counts = to_host((~xp.isnan(chunk.y)).sum(axis=1))
        self.status = np.zeros(count, np.int8)
        self.nobs = chunk.length
        self.offset = -(self.counts * np.log(scale)).sum(axis=1)

        own = scale[..., None]
        ones = np.ones((count, shape.r, shape.r * shape.order))
        fixed = own / np.column_stack([np.ones(count), x_scale])[:, None]
        unit = shape.join(fixed, own.repeat(shape.r, 2), scale**2, ones)
        mix = None
        if shape.regressors:
            mix = np.zeros((count, shape.k, unit.shape[1]))
            places = np.arange(*shape.cuts[:2]).reshape(shape.k, -1)
            mix[:, np.arange(shape.k)[:, None], places] = x_centre[:, None]
        self.rescaling = Rescaling(unit, np.arange(shape.k), centre, mix)

    @cached_property
    def _regression(self) -> Array:
        """The coefficients (n, k, 1 + m) by least squares, from where each variable is observed."""
        values = em.Values.of(self.y)
        count, steps, size = self.z.shape
        outer = (self.z[..., None] * self.z[:, :, None]).reshape(count, steps, -1)
        gram = product(transposed(values.present), outer).reshape(-1, size, size)
        usable = all_along(diagonal(cholesky(gram)) > 1e-6, axis=1)[:, None, None]
        found = solve(
            self.backend, gram, product(transposed(values.y), self.z).reshape(-1, size, 1)
        )
        return self.backend.xp.where(usable, found, np.nan).reshape(count, -1, size)

    def _is_singular(self, values: em.Values) -> Array:
        """Find the systems that have a variable with nothing left to explain, or one twice."""
        probe = self.backend.array(np.random.default_rng(0).standard_normal((values.y.shape[1], 2)))
        squares = to_host(values.squares)
        marks = abs(to_host(product(transposed(values.y), probe)))
        marks = np.take_along_axis(marks, marks[:, :, :1].argsort(axis=1), axis=1)
        twins = (abs(np.diff(marks, axis=1)).max(axis=2) < 1e-9).any(axis=1)
        return twins | ~(squares > 1e-20).all(axis=1) | (self.counts < self.shape.r + 2).any(axis=1)

    def _deviations(self) -> em.Values:
        return em.Values.of(self.y - weighted(self._regression, self.z))

    def status_before_search(self) -> Array:
        singular = self._is_singular(self._deviations())
        return first_status((self.broken, Status.NOT_FINITE), (singular, Status.SINGULAR))

    def _climb(self, first: em.Factors, values: em.Values, stopping: Stopping) -> Minima:
        """Run cycles of EM for each system until its gain is negligible."""
        count = len(values.y)
        points = self.backend.array(first.flat())
        reach = self.backend.xp.full(count, 4.0)
        observed = to_host(values.count).sum(axis=1)
        enough = stopping.tol * np.maximum(observed / VALUES_PER_TOLERANCE, 1)
        active = np.arange(count)
        before = np.full(count, -np.inf)
        cycles = np.zeros(count, np.int64)
        for _ in range(stopping.maxiter):
            if not len(active):
                break
            after, loglike, reach[active] = self.algorithm.cycle(
                first.like(points[active]), values, reach[active]
            )
            points[active] = after.flat()
            loglike = to_host(loglike)
            going = np.flatnonzero(loglike - before[active] > enough[active])
            before[active] = loglike
            cycles[active] += 1
            active = active[going]
            values = values.take(going)
        outcome = np.full(count, Outcome.CONVERGED)
        outcome[active] = Outcome.EXHAUSTED
        return Minima(to_host(points), -before, before, cycles, outcome)

    def _best_rival(self, values: em.Values, stopping: Stopping) -> Minima:
        """Return the optimum from whichever of the anchored starts leads after a few cycles."""
        briefly = Stopping(min(stopping.maxiter, TRIAL_CYCLES), stopping.tol)
        first, *others = starts.anchored(values, self.shape)
        best = self._climb(first, values, briefly)
        for other in others:
            found = self._climb(other, values, briefly)
            best = _either(found.value < np.nan_to_num(best.value, nan=np.inf), found, best)
        return self._climb(first.like(best.point), values, stopping)

    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        """Return the optima as working parameters, since EM's own coordinates have a rotation."""
        shape = self.shape
        if not len(rows):
            nothing = np.empty(0)
            return Minima(np.empty((0, shape.cuts[-1])), nothing, nothing, rows, rows)
        values = self._deviations().take(rows)
        first = starts.principal_components(values, shape)
        is_given = np.zeros(len(rows), bool)
        if start is not None:
            proposed = shape.split(self.rescaling.to_working(start)[rows])[1]
            points, is_given = merged_starts(first.flat(), proposed.flat())
            first = first.like(points)
        minima = self._climb(first, values, stopping)
        if not is_given.all():
            rival = self._best_rival(values, stopping)
            wins = ~is_given & (rival.value < np.nan_to_num(minima.value, nan=np.inf) - CLEAR_GAIN)
            minima = _either(wins, rival, minima)
        found = first.like(minima.point)
        loadings, ar = _normalised(found)
        working = shape.join(to_host(self._regression)[rows], loadings, found.noise, ar)
        return dataclasses.replace(minima, point=working)

    def solution(self, rows: Array, minima: Minima) -> Solution:
        working = np.full(self.rescaling.unit.shape, np.nan)
        working[rows] = minima.point
        loglike = self.loglike(working)[0][rows]
        return Solution(
            self.rescaling.to_public(working),
            loglike,
            failed=~np.isfinite(loglike),
            at_edge=any_along(self.held(minima.point), axis=1),
        )

    def loglike(self, working: Array) -> tuple[Array, Array]:
        """The gradient is the expected score of the complete data, by Fisher's identity."""
        r = self.shape.r
        fixed, factors = self.shape.split(self.backend.array(working))
        values = em.Values.of(self.y - weighted(fixed, self.z))
        moments = self.algorithm.expect(factors, values)
        noise = factors.noise[..., None]
        explained = summed(moments.of_factors * factors.loadings[:, :, None], axis=3)
        left = values.squares + summed(
            factors.loadings * (explained - 2 * moments.with_values), axis=2
        )
        errors = values.y - values.present * product(moments.factors, transposed(factors.loadings))
        by_ar = moments.of_states[:, :r, r:] - product(factors.ar, moments.of_states[:, r:, r:])
        gradient = self.shape.join(
            product(transposed(errors), self.z) / noise,
            (moments.with_values - explained) / noise,
            (left / factors.noise - values.count) / (2 * factors.noise),
            by_ar + self.algorithm.start_slopes(factors, moments)[0],
        )
        return np.where(self.broken, np.nan, to_host(moments.loglike) + self.offset), to_host(
            gradient
        )

    def terms(self, working: Array) -> Array:
        chunk = dataclasses.replace(self.chunk, y=self.y, x=self.z[:, :, 1:])
        predictor = FactorPredictor(chunk, self.shape, working)
        return predictor.system.filter(predictor.u, self.length, steps=True).terms

    def held(self, working: Array) -> Array:
        _, _, c, d, _ = self.shape.cuts
        factors = self.shape.split(working)[1]
        edge = np.zeros(working.shape, bool)
        edge[:, c:d] = factors.noise < EDGE
        edge[:, d:] = (spectral_radius(by_lag(factors.ar, self.shape.order)) > 1 / (1 + EDGE))[
            :, None
        ]
        return edge

    def steps(self, working: Array) -> Array:
        steps = np.full(working.shape, STEP)
        noises = slice(*self.shape.cuts[2:4])
        steps[:, noises] *= working[:, noises]
        return steps

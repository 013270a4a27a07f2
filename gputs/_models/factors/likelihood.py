"""A dynamic factor model bound to a chunk: its start, its normalisation and its score."""

import numpy as np

from gputs._arrays import Array, all_along, any_along, inside, to_host
from gputs._fitting.rescaled import STEP, RescaledLikelihood, Rescaling, standardized
from gputs._models.factors import em
from gputs._models.factors.parameters import Shape
from gputs._models.factors.predictor import FactorPredictor
from gputs._numerics.matrices import (
    by_lag,
    cholesky,
    diagonal,
    finite_or,
    host_inverse,
    product,
    shrunk,
    solve,
    spectral_radius,
    transposed,
    weighted,
)
from gputs._numerics.optimize import Stopping
from gputs._protocol.specification import EDGE, Chunk
from gputs._status import Status, first_status

POWER_ITERATIONS = 12
# The gain at which EM stops is tol for every this many values, since its steps only shrink slowly.
VALUES_PER_TOLERANCE = 10


def _normalised(factors: em.Factors) -> tuple[Array, Array]:
    """Return triangular loadings and the VAR of the same model, with shocks of covariance I."""
    (count, r, width), root = factors.ar.shape, cholesky(factors.shock)
    turn, upper = np.linalg.qr(finite_or(factors.loadings[:, :r] @ root, 0.0)[0].mT)
    basis = root @ (turn * np.where(diagonal(upper) < 0, -1, 1)[:, None])
    ar = host_inverse(basis)[:, None] @ by_lag(factors.ar, width // r) @ basis[:, None]
    return factors.loadings @ basis, ar.swapaxes(1, 2).reshape(count, r, width)


class FactorLikelihood(RescaledLikelihood):
    def __init__(self, chunk: Chunk, shape: Shape) -> None:
        backend, xp, count = chunk.backend, chunk.backend.xp, len(chunk.length)
        self.backend, self.shape, self.length = backend, shape, backend.array(chunk.length)
        self.algorithm, within = (
            em.Algorithm(backend, shape.r, shape.order),
            inside(self.length, chunk.y.shape[1]),
        )
        self.y, centre, scale = standardized(backend, chunk.y, within, True)
        x, x_centre, x_scale = standardized(backend, chunk.x, within, True)
        self.z = xp.concatenate([xp.ones((*x.shape[:2], 1)), x], axis=2)
        self.broken = to_host(~xp.isfinite(self.z).all(axis=(1, 2))) | np.isinf(scale).any(axis=1)
        self.counts, self.status = (
            to_host((~xp.isnan(chunk.y)).sum(axis=1)),
            np.zeros(count, np.int8),
        )
        self.offset = -(self.counts * np.log(scale)).sum(axis=1)

        own, ones = scale[..., None], np.ones((count, shape.r, shape.r * shape.order))
        fixed = own / np.column_stack([np.ones(count), x_scale])[:, None]
        unit, mix = (
            shape.join(fixed, own.repeat(shape.r, 2), scale**2, ones),
            None,
        )
        if shape.regressors:
            mix = np.zeros((count, shape.k, unit.shape[1]))
            places = np.arange(*shape.cuts[:2]).reshape(shape.k, -1)
            mix[:, np.arange(shape.k)[:, None], places] = x_centre[:, None]
        self.rescaling = Rescaling(unit, np.arange(shape.k), centre, mix)

    def _regression(self) -> Array:
        """(n, k, 1 + m) by least squares, for each variable where it is observed."""
        values, (count, steps, size) = em.Values.of(self.y), self.z.shape
        outer = (self.z[..., None] * self.z[:, :, None]).reshape(count, steps, -1)
        gram = product(transposed(values.present), outer).reshape(-1, size, size)
        usable = all_along(diagonal(cholesky(gram)) > 1e-6, axis=1)[:, None, None]
        found = solve(
            self.backend, gram, product(transposed(values.y), self.z).reshape(-1, size, 1)
        )
        return self.backend.xp.where(usable, found, np.nan).reshape(count, -1, size)

    def _is_singular(self, values: em.Values) -> Array:
        """A variable with nothing left to explain, or two that are the same up to units."""
        probe = self.backend.array(np.random.default_rng(0).standard_normal((values.y.shape[1], 2)))
        squares, marks = to_host(values.squares), abs(to_host(product(transposed(values.y), probe)))
        marks = np.take_along_axis(marks, marks[:, :, :1].argsort(axis=1), axis=1)
        twins = (abs(np.diff(marks, axis=1)).max(axis=2) < 1e-9).any(axis=1)
        return twins | ~(squares > 1e-20).all(axis=1) | (self.counts < self.shape.r + 2).any(axis=1)

    def _principal_components(self, values: em.Values) -> em.Factors:
        """By power iteration, with zeros for the gaps, on the host."""
        y, r, order = to_host(values.y), self.shape.r, self.shape.order
        directions = np.random.default_rng(0).standard_normal((y.shape[2], r)) + np.eye(1, r)
        for _ in range(POWER_ITERATIONS):
            scores = np.linalg.qr(y @ directions)[0]
            directions = y.mT @ scores
        steps, count = y.shape[1], to_host(values.count)
        noise = np.maximum((to_host(values.squares) - (directions**2).sum(axis=2)) / count, 0.1)
        f = np.pad(scores * steps**0.5, [(0, 0), (order, 0), (0, 0)])
        lags = np.concatenate([f[:, order - lag :][:, :steps] for lag in range(order + 1)], axis=2)
        gram = lags.mT @ lags / steps + 0.01 * np.eye(lags.shape[2])
        ar = gram[:, :r, r:] @ host_inverse(gram[:, r:, r:])
        shock = gram[:, :r, :r] - ar @ gram[:, r:, :r]
        ar = shrunk(by_lag(ar, order)).swapaxes(1, 2).reshape(ar.shape)
        return em.Factors(directions / steps**0.5, noise, ar, (shock + shock.mT) / 2)

    def _climb(
        self, first: em.Factors, values: em.Values, stopping: Stopping
    ) -> tuple[em.Factors, Array, Array]:
        """The estimates on the host, the cycles taken, and whether they were not enough."""
        backend, count = self.backend, len(values.y)
        points, reach = backend.array(first.flat()), backend.xp.full(count, 4.0)
        enough = stopping.tol * np.maximum(
            to_host(values.count).sum(axis=1) / VALUES_PER_TOLERANCE, 1
        )
        active, before, cycles = (
            np.arange(count),
            np.full(count, -np.inf),
            np.zeros(count, np.int64),
        )
        for _ in range(stopping.maxiter):
            if not len(active):
                break
            after, loglike, reach[active] = self.algorithm.cycle(
                first.like(points[active]), values, reach[active]
            )
            points[active], loglike = after.flat(), to_host(loglike)
            going = np.flatnonzero(loglike - before[active] > enough[active])
            before[active], cycles[active] = loglike, cycles[active] + 1
            active, values = active[going], values.take(going)
        return first.like(to_host(points)), cycles, np.isin(np.arange(count), active)

    def estimate(self, start: Array | None, stopping: Stopping) -> dict[str, Array]:
        shape, fixed = self.shape, self._regression()
        values = em.Values.of(self.y - weighted(fixed, self.z))
        status = first_status(
            (self.broken, Status.NOT_FINITE), (self._is_singular(values), Status.SINGULAR)
        )
        rows, working = (
            np.flatnonzero(status == Status.OK),
            np.full(self.rescaling.unit.shape, np.nan),
        )
        iterations = np.zeros(len(status), np.int64)
        if len(rows):
            first = self._principal_components(values := values.take(rows))
            if start is not None:
                given = shape.split(self.rescaling.to_working(start)[rows])[1].flat()
                first = first.like(
                    np.where(np.isfinite(given).all(axis=1, keepdims=True), given, first.flat())
                )
            found, iterations[rows], exhausted = self._climb(first, values, stopping)
            loadings, ar = _normalised(found)
            working[rows] = shape.join(to_host(fixed)[rows], loadings, found.noise, ar)
            edge = any_along(self.held(working[rows]), axis=1)
            status[rows] = first_status((exhausted, Status.MAX_ITER), (edge, Status.BOUNDARY))
        params, loglike = self.rescaling.to_public(working), self.loglike(working)[0]
        status[(status <= Status.MAX_ITER) & ~np.isfinite(loglike)] = Status.SINGULAR
        params[status > Status.MAX_ITER] = loglike[status > Status.MAX_ITER] = np.nan
        return {"params": params, "loglike": loglike, "status": status, "iterations": iterations}

    def loglike(self, working: Array) -> tuple[Array, Array]:
        """The score is the expected score of the complete data (Fisher's identity)."""
        r, (fixed, factors) = self.shape.r, self.shape.split(self.backend.array(working))
        values = em.Values.of(self.y - weighted(fixed, self.z))
        moments, noise = self.algorithm.expect(factors, values), factors.noise[..., None]
        explained = (moments.of_factors * factors.loadings[:, :, None]).sum(axis=3)
        left = values.squares + (factors.loadings * (explained - 2 * moments.with_values)).sum(
            axis=2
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
        chunk = Chunk(
            self.backend, self.y, self.z[:, :, 1:], to_host(self.length), self.counts.sum(axis=1)
        )
        predictor = FactorPredictor(chunk, self.shape, working)
        return predictor.system.filter(predictor.u, self.length, steps=True).terms

    def held(self, working: Array) -> Array:
        (_, _, c, d, _), factors = self.shape.cuts, self.shape.split(working)[1]
        edge = np.zeros(working.shape, bool)
        edge[:, c:d] = factors.noise < EDGE
        edge[:, d:] = (spectral_radius(by_lag(factors.ar, self.shape.order)) > 1 / (1 + EDGE))[
            :, None
        ]
        return edge

    def steps(self, working: Array) -> Array:
        steps, noises = np.full(working.shape, STEP), slice(*self.shape.cuts[2:4])
        steps[:, noises] *= working[:, noises]
        return steps

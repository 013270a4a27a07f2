"""A volatility model bound to a chunk, in units of each series' standard deviation."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, any_along, inside, to_host
from gputs._backends.base import Backend
from gputs._fitting.rescaled import STEP, RescaledLikelihood, Rescaling, standardized
from gputs._fitting.search import Solution, merged_starts
from gputs._kernels.garch import garch_objective
from gputs._kernels.search import Outcome
from gputs._kernels.standardize import standardize
from gputs._models.garch.parameters import MOST_NU, Shape
from gputs._numerics.matrices import diagonal, product, transposed
from gputs._numerics.optimize import Minima, Stopping, minimize
from gputs._protocol.estimates import Estimates
from gputs._running.passes import Chunk
from gputs._stats.lagged import padded_factor
from gputs._status import Status, first_status

# The total weight of the news and of the past variances: the usual start, then its rivals.
STARTS = ((0.08, 0.88), (0.01, 0.985), (0.15, 0.5), (0.3, 0.0), (0.002, 0.9975), (0.5, 0.45))
# Several optima arise where the variance hardly changes, or where one value dominates. The first
# is a gain in log-likelihood over a constant variance; the second a share of the sum of squares.
CLEAR_GAIN = 25.0
DOMINANT = 0.05


@dataclasses.dataclass(frozen=True)
class Returns:
    """The regression that a chunk's mean equation is, from the first step that has all its lags."""

    backend: Backend
    shape: Shape
    y: Array  # (n, T - lags), NaN where it or a lag is missing.
    x: Array  # (n, M, T - lags)
    length: Array
    gaps: bool

    @classmethod
    def of(cls, chunk: Chunk, shape: Shape, y: Array, x: Array) -> "Returns":
        backend = chunk.backend
        xp = chunk.backend.xp
        steps = y.shape[1] - shape.lags
        lags = [y[:, None, shape.lags - lag :][..., :steps] for lag in range(1, shape.lags + 1)]
        columns = xp.concatenate([*lags, transposed(x)[..., shape.lags :]], axis=1)
        y = y[:, shape.lags :]
        if chunk.has_gaps:
            y = xp.where(xp.isnan(columns[:, : shape.lags]).any(axis=1), np.nan, y)
            columns = xp.where(xp.isnan(y)[:, None], 0.0, columns)
        length = backend.array(chunk.length - shape.lags)
        return cls(
            backend, shape, backend.series(y), backend.series(columns), length, chunk.has_gaps
        )

    def run(self, params: Array, rows: Array | None = None, **sizes: int) -> tuple[Array, ...]:
        """Run the kernel. kernels/garch/objective.hpp describes its results, and I, R and S."""
        rows = self.backend.xp.arange(len(params)) if rows is None else rows
        shape = self.shape
        flags = {"constant": shape.constant, "student": shape.student, "gaps": self.gaps}
        data = {"y": self.y, "x": self.x, "length": self.length, "rows": rows, "params": params}
        return self.backend.run(
            garch_objective, **data, **shape.orders, **flags, **{"I": 0, "R": 0, "S": 0} | sizes
        )


def _standardized(chunk: Chunk, centred: bool) -> tuple[Array, ...]:
    """Return y (n, T) of unit size and, on the host, its centre, scale and whether it is flat."""
    backend = chunk.backend
    length = chunk.backend.array(chunk.length)
    if chunk.has_gaps:
        within = inside(length, chunk.y.shape[1])
        z, centre, scale = standardized(backend, chunk.y[..., None], within, centred)
        flat = to_host(~any_along(within & (abs(chunk.y - chunk.y[:, :1]) > 0), axis=1))
        return z[..., 0], centre[:, 0], scale[:, 0], flat
    plain = {"d": 0, "seasonal_d": 0, "period": 1, "centred": centred, "U": chunk.y.shape[1]}
    z, *moments = backend.run(standardize, y=chunk.y, length=length, **plain)
    mean, scale, spread, peak = to_host(backend.xp.stack(moments))
    return z, mean * centred, scale, spread <= 4 * np.finfo(float).eps * peak


class GarchLikelihood(RescaledLikelihood):
    def __init__(self, chunk: Chunk, shape: Shape) -> None:
        backend = chunk.backend
        xp = chunk.backend.xp
        count = len(chunk.length)
        self.backend = backend
        self.shape = shape
        self.first = to_host(chunk.y[:, 0])
        y, centre, scale, flat = _standardized(chunk, shape.constant)
        x = chunk.x
        x_centre = np.zeros((count, 0))
        x_scale = np.zeros((count, 0))
        if shape.regressors:
            used = inside(backend.array(chunk.length), y.shape[1]) & ~xp.isnan(y)
            x, x_centre, x_scale = standardized(backend, chunk.x, used, shape.constant)
        self.returns = Returns.of(chunk, shape, y, x)
        self.nobs = chunk.observed - shape.lags
        if chunk.has_gaps:
            self.nobs = to_host(
                (
                    inside(self.returns.length, y.shape[1] - shape.lags) & ~xp.isnan(self.returns.y)
                ).sum(axis=1)
            )
        broken = (
            ~np.isfinite(scale**2)
            | (scale**2 == 0)
            | to_host(~xp.isfinite(self.returns.x).all(axis=(1, 2)))
        )
        self.status = first_status((flat, Status.CONSTANT), (broken, Status.NOT_FINITE))
        self.offset = -self.nobs * np.log(scale)

        unit = np.ones((count, shape.size))
        mix = np.zeros((count, 2, shape.size))
        unit[:, : shape.constant] = scale[:, None]
        unit[:, shape.omega - shape.regressors : shape.omega] = scale[:, None] / x_scale
        mix[:, 0, shape.constant : shape.omega] = np.column_stack(
            [*[centre] * shape.lags, x_centre]
        )
        mix[:, 1, shape.betas] = (level := 2 * np.log(scale))[:, None]
        unit[:, shape.omega] = 1 if shape.exponential else scale**2
        shifted = np.flatnonzero([shape.constant, shape.exponential])
        base = np.column_stack([centre, level])[:, shifted]
        self.rescaling = Rescaling(unit, np.array([0, shape.omega])[shifted], base, mix[:, shifted])

    def loglike(self, working: Array) -> tuple[Array, Array]:
        value, gradient, *_ = self.returns.run(self.backend.array(working))
        valid = self.shape.is_feasible(working) & (self.status != Status.NOT_FINITE)
        return np.where(valid, self.offset - to_host(value), np.nan), -to_host(gradient)

    def _without_noise(self, params: Array, flat: Array) -> Array:
        """Set the mean of the flat series in ``params``, or else return it as their drift."""
        params[flat, : self.shape.constant] = self.first[flat, None]
        return np.where(flat & (not self.shape.constant), self.first, 0)

    def carry_over(self, before: Estimates) -> Estimates:
        after = super().carry_over(before)
        drift = self._without_noise(after.params, after.status == Status.CONSTANT)
        return dataclasses.replace(after, drift=drift)

    def score_for_inference(self, working: Array, estimate: Array) -> Array:
        return -to_host(self.returns.run(self.backend.array(working))[1])

    def score_products(self, working: Array) -> Array:
        sizes = {"R": self.returns.y.shape[1], "S": self.shape.size}
        scores = self.backend.xp.ascontiguousarray(
            self.returns.run(self.backend.array(working), **sizes)[4]
        )
        return to_host(scores @ transposed(scores))

    def held(self, working: Array) -> Array:
        return self.shape.at_edge(working)

    def steps(self, working: Array) -> Array:
        steps = np.full(working.shape, STEP / 10)
        at = self.shape.omega
        steps[:, at] *= 1 if self.shape.exponential else 10 * working[:, at]
        steps[:, -1] *= working[:, -1] ** 2 if self.shape.student else 1
        return steps

    @cached_property
    def _least_squares(self) -> tuple[Array, Array]:
        """The mean's coefficients by least squares, and a mask of where they are undetermined."""
        returns = self.returns
        shape = self.shape
        xp = self.backend.xp
        if not returns.x.shape[1]:
            return np.zeros((len(self.nobs), shape.omega)), np.zeros(len(self.nobs), bool)
        ones = xp.ones((len(returns.y), int(shape.constant), returns.y.shape[1]))
        data = transposed(xp.concatenate([ones, returns.x, returns.y[:, None]], axis=1))
        data = xp.where(xp.isnan(returns.y)[..., None], 0.0, data)
        r = padded_factor(
            self.backend, data, to_host(returns.length), [(v, 0) for v in range(data.shape[2])]
        )
        singular = ~all_along(diagonal(r) > 1e-8, axis=1)
        r[singular] = np.eye(r.shape[1])
        return np.linalg.solve(r[:, :-1, :-1], r[:, :-1, -1:])[..., 0], singular

    def _start(self, coefficients: Array, news: float, memory: float) -> Array:
        """Return a point of unit variance, with these total weights on the news and the past."""
        shape = self.shape
        working = np.zeros((len(coefficients), self.shape.size))
        news, memory = (news, memory) if shape.q else (news + memory / 4, 0)
        working[:, : shape.omega] = coefficients
        working[:, shape.omega] = 0 if shape.exponential else 1 - news - memory
        working[:, shape.omega + 1 :][:, : shape.p or shape.o] = news / (shape.p or shape.o / 2)
        working[:, shape.betas] = (memory + news * shape.exponential) / max(shape.q, 1)
        if shape.student:
            working[:, -1] = 8
        return shape.to_search(working)

    def _descend(self, points: Array, rows: Array, stopping: Stopping) -> Minima:
        backend = self.backend
        from_terms = self.backend.array(np.linalg.inv(self.shape.to_terms))

        def objective(points: Array, owner: Array, active: Array, fresh: bool) -> Any:
            params, slopes = self.shape.from_search(points[active], from_terms)
            value, gradient, information, *_ = self.returns.run(
                params, owner[active], I=self.shape.size * fresh
            )
            if fresh:
                information = product(product(transposed(slopes), information), slopes)
            return value, product(gradient[:, None], slopes)[:, 0], information, value

        return minimize(
            backend,
            objective,
            points[:, None],
            rows,
            self.shape.bounds,
            stopping,
            np.ones(len(rows), bool),
        )

    def _is_doubtful(self, found: Minima, rows: Array) -> Array:
        """Return a mask of the searches that may have ended at a local optimum only."""
        xp = self.backend.xp
        count = self.nobs[rows]
        lower, upper = self.shape.bounds
        y = (
            xp.where(xp.isnan(self.returns.y), 0.0, self.returns.y)
            if self.returns.gaps
            else self.returns.y
        )
        peak = to_host(xp.maximum(y.max(axis=1), -y.min(axis=1)))[rows]
        steady = found.point.copy()
        steady[:, self.shape.omega :][:, : 1 + self.shape.p + self.shape.o + self.shape.q] = 0
        gain = count * (1 + np.log(2 * np.pi)) / 2 - found.value
        if self.shape.student:  # Fat tails alone would pass for a gain.
            steady[:, self.shape.omega] = 0 if self.shape.exponential else 1
            steady[:, -1] = 1 / steady[:, -1]
            gain = (
                to_host(self.returns.run(self.backend.array(steady), self.backend.array(rows))[0])
                - found.value
            )
        on_bound = ((found.point <= lower) | (found.point >= upper))[:, self.shape.omega]
        unsure = on_bound | (found.outcome != Outcome.CONVERGED)
        return ~(gain > CLEAR_GAIN) | (peak**2 > DOMINANT * count) | unsure

    def status_before_search(self) -> Array:
        singular = self._least_squares[1]
        return np.select(
            [self.status != Status.OK, self.nobs <= self.shape.size, singular],
            [self.status, Status.TOO_SHORT, Status.SINGULAR],
            Status.OK,
        )

    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        coefficients = self._least_squares[0][rows]
        proposed = None
        if start is not None:
            proposed = self.shape.to_search(self.rescaling.to_working(start))[rows]
        points, given = merged_starts(self._start(coefficients, *STARTS[0]), proposed)
        best = self._descend(points, rows, stopping)
        again = np.flatnonzero(self._is_doubtful(best, rows) & ~given | ~np.isfinite(best.value))
        rivals = np.concatenate([self._start(coefficients[again], *each) for each in STARTS[1:]])
        found = self._descend(rivals, np.tile(rows[again], len(STARTS) - 1), stopping)
        for others in np.arange(len(rivals)).reshape(len(STARTS) - 1, -1):
            better = found.value[others] < best.value[again] - 10 * stopping.tol
            for name, values in vars(best).items():
                values[again[better]] = getattr(found, name)[others[better]]
        return best

    def solution(self, rows: Array, minima: Minima) -> Solution:
        shape = self.shape
        working = np.zeros(self.rescaling.unit.shape)
        working[rows] = shape.from_search(minima.point, np.linalg.inv(shape.to_terms))[0]
        params = self.rescaling.to_public(working)
        flat = self.status == Status.CONSTANT
        params[flat] = 0
        params[flat, shape.size - shape.student :] = MOST_NU
        drift = self._without_noise(params, flat)
        return Solution(
            params,
            loglike=self.offset[rows] - minima.value,
            failed=~np.isfinite(minima.value),
            at_edge=any_along(self.held(working[rows]), axis=1),
            drift=drift,
        )

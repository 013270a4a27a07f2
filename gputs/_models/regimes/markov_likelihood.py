"""A Markov-switching model bound to a chunk."""

from functools import cached_property

import numpy as np

from gputs._arrays import Array, all_along, any_along, to_host
from gputs._fitting.coordinates import CoordinateLikelihood, Kernels, replace_rows, taken
from gputs._fitting.search import Solution
from gputs._kernels.markov import markov_descent, markov_objective
from gputs._kernels.markov_chain import Chain, Regimes, stationary
from gputs._kernels.recursions import dot
from gputs._kernels.search import Outcome
from gputs._models.garch.likelihood import data_of, moments_of
from gputs._models.least_squares.equation import Equation
from gputs._models.regimes.markov_predictor import MarkovPredictor
from gputs._models.regimes.markov_starts import starts_from
from gputs._numerics.optimize import Minima, Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import EDGE
from gputs._running.passes import Chunk
from gputs._status import Status

# The limits of the search, for standardised values.
LARGEST_LOGIT = 20.0
LEAST_DEVIATION = 1e-6
LARGEST_DEVIATION_RATIO = 1e3
LARGEST_MEAN = 1e3
LARGEST_PARTIAL = 1 - EDGE / 10
# A move is on the edge if fewer than this many are expected in the whole series.
FEWEST_MOVES = 1e-3
# A search needs no rivals if it gains this over one regime, and each regime lasts this many steps.
CLEAR_GAIN = 25.0
CLEAR_STAY = 5.0


def pass_operations(chain: Chain, length: int) -> int:
    """Return roughly the operations that the objective and its gradient take."""
    return length * (40 * chain.states + 10 * chain.regressors * (chain.order + 1))


def bounds_of(chain: Chain) -> Array:
    upper = np.full(chain.size, np.inf)
    upper[chain.moves] = LARGEST_LOGIT
    upper[chain.means] = LARGEST_MEAN
    upper[chain.variances] = np.log(LARGEST_DEVIATION_RATIO)
    upper[chain.ar] = LARGEST_PARTIAL
    lower = -upper
    lower[chain.variances.start] = np.log(LEAST_DEVIATION)
    return np.array([lower, upper])


def is_feasible(chain: Chain, params: Array) -> Array:
    model = chain.split(params.T)
    return all_along(model.transition > -1e-12, (0, 1)) & all_along(model.variance > 0, axis=0)


def in_order(model: Regimes) -> Regimes:
    """Return the same model (..., n) with its regimes in the order of their means."""
    order = model.mean.argsort(axis=0, kind="stable")
    every = np.arange(order.shape[1])
    return model._replace(
        transition=model.transition[order[:, None], order, every],
        mean=model.mean[order, every],
        variance=model.variance[order, every],
    )


class MarkovLikelihood(CoordinateLikelihood):
    def __init__(self, chunk: Chunk, chain: Chain) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.chain = chain
        found = moments_of(chunk, constant=True, lags=chain.order)
        arguments = data_of(chunk) | chain.scalars | {"centre": found.centre, "scale": found.scale}
        operations = pass_operations(chain, chunk.y.shape[1])
        self.kernels = Kernels(markov_objective, markov_descent, arguments, operations)
        self.centre = to_host(found.centre).T
        self.scale = to_host(found.scale).T
        self.nobs = to_host(found.nobs)
        self.status = to_host(found.status)
        self.bounds = bounds_of(chain)
        self.offset = -self.nobs * np.log(self.scale[0])

    def _units(self, rows: Array, like: Array) -> tuple[Array, Array]:
        shape = (len(self.scale), *[1] * (like.ndim - 2), len(rows))
        return self.centre[:, rows].reshape(shape), self.scale[:, rows].reshape(shape)

    def to_points(self, params: Array, rows: Array) -> Array:
        centre, scale = self._units(rows, params)
        model = self.chain.loaded(params)
        standard = model._replace(
            mean=(model.mean - centre[0] + dot(model.slope, centre[1:])) / scale[0],
            slope=model.slope * scale[1:] / scale[0],
            variance=model.variance / scale[0] ** 2,
        )
        return self.chain.to_search(standard)

    def to_params(self, points: Array, rows: Array) -> Array:
        centre, scale = self._units(rows, points)
        standard = self.chain.from_search(points)
        slope = standard.slope * scale[0] / scale[1:]
        model = standard._replace(
            mean=standard.mean * scale[0] + (centre[0] - dot(slope, centre[1:])),
            slope=slope,
            variance=standard.variance * scale[0] ** 2,
        )
        return self.chain.joined(model)

    def is_feasible(self, params: Array) -> Array:
        return is_feasible(self.chain, params)

    def _regression(self, lags: int) -> Estimates:
        equation = Equation(True, tuple(range(self.chain.regressors)), lags, optional=lags)
        return equation.solve(self.chunk).estimates().on(np)

    @cached_property
    def _static(self) -> Estimates:
        return self._regression(0)

    @cached_property
    def _one_regime(self) -> Estimates:
        """The regression on lags too, which stands for a model that does not switch."""
        return self._regression(self.chain.order) if self.chain.order else self._static

    def status_before_search(self) -> Array:
        own = self._static.status if self.chain.regressors else Status.OK
        status = np.where(own == Status.SINGULAR, own, Status.OK)
        status = np.where(self.nobs <= self.chain.size, Status.TOO_SHORT, status)
        return np.where(self.status == Status.OK, status, self.status)

    def starts(self) -> Array:
        chain = self.chain
        params = self._one_regime.params
        slopes = params[:, :0]
        if chain.regressors:
            slopes = self._static.params[:, 1:-1] * (self.scale[1:] / self.scale[0]).T
        ar = np.nan_to_num(params[:, 1 + chain.regressors : -1])
        deviation = np.nan_to_num(np.sqrt(params[:, -1]) / self.scale[0], nan=1.0)
        return starts_from(chain, slopes, ar, deviation.clip(1e3 * LEAST_DEVIATION))

    def _has_clear_regimes(self, rows: Array, minima: Minima) -> Array:
        gain = self.offset[rows] - minima.value - self._one_regime.loglike[rows]
        stays = np.einsum("iin->in", self.chain.from_search(minima.point.T).transition)
        return (gain > CLEAR_GAIN) & (stays > 1 - 1 / CLEAR_STAY).all(axis=0)

    def is_doubtful(self, rows: Array, minima: Minima) -> Array:
        chain = self.chain
        model = chain.from_search(minima.point.T)
        is_clear = self._has_clear_regimes(rows, minima)
        if chain.switching_variance:  # Its first start looks for regimes that differ in variance.
            is_clear &= np.ptp(model.mean, axis=0) ** 2 < model.variance.max(axis=0)
        is_simple = chain.regimes == 2 and not chain.order
        return ~(is_clear & (minima.outcome == Outcome.CONVERGED) & is_simple)

    def curvature(self, points: Array, rows: Array) -> Array:
        """It is a share of the information that there would be if the regimes were known."""
        chain = self.chain
        model = chain.from_search(points.T)
        counts = self.nobs[rows] * stationary(model.transition)
        row, column = chain.destinations
        moves = model.transition[row, column]
        precision = counts / model.variance * (1 + dot(model.ar, model.ar))
        of_means = precision * ((1 - dot(model.ar, 1)) ** 2 + 0.3 * dot(model.ar, model.ar))
        diagonal = np.empty(points.T.shape)
        diagonal[chain.moves] = 0.5 * counts[row] * moves * (1 - moves)
        diagonal[chain.means] = 0.7 * of_means / (1 + dot(model.ar, model.ar))
        diagonal[chain.slopes] = dot(precision, 1)
        diagonal[chain.ar] = self.nobs[rows] / (1 - points.T[chain.ar] ** 2).clip(EDGE)
        diagonal[chain.variances] = 0
        matrix = diagonal.T[..., None] * np.eye(chain.size)
        # Every deviation moves with the first of its coordinates.
        loadings = np.eye(chain.regimes, chain.variances.stop - chain.variances.start)
        loadings[:, 0] = 1
        products = loadings[:, None, :, None] * loadings[:, None, None]
        matrix[:, chain.variances, chain.variances] = 1.5 * dot(counts[..., None, None], products)
        return matrix

    def at_edge(self, points: Array, rows: Array) -> Array:
        chain = self.chain
        expected = chain.from_search(points.T).transition * self.nobs[rows]
        row, column = chain.destinations
        edge = (points < self.bounds[0] + 1e-6) | (points > self.bounds[1] - 1e-6)
        edge[:, chain.moves] = (
            np.minimum(expected[row, column], expected[row, row]) < FEWEST_MOVES
        ).T
        edge[:, chain.variances][:, 1:] |= abs(points[:, chain.variances][:, 1:]) < 1e-12
        edge[:, chain.ar] = abs(points[:, chain.ar]) > 1 - EDGE
        return edge

    def terms(self, params: Array) -> Array:
        return MarkovPredictor(self.chunk, self.chain, params).filtered.term

    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        """Unclear regimes also try one variance, which is kept if freeing it brings a collapse."""
        minima = super().search(rows, start, stopping)
        unclear = np.flatnonzero(~self._has_clear_regimes(rows, minima))
        if not (self.chain.switching_variance and len(unclear)):
            return minima
        bounds = self.bounds.copy()
        bounds[:, self.chain.variances][:, 1:] = 0
        equal = self.best_from(rows[unclear], self.starts()[rows[unclear]], stopping, bounds)
        better = np.flatnonzero(equal.value < minima.value[unclear] - 10 * stopping.tol)
        if len(better):
            replace_rows(minima, unclear[better], taken(equal, better))
            freed = self.best_from(rows[unclear[better]], equal.point[better, None], stopping)
            kept = np.flatnonzero(np.isfinite(freed.value))
            replace_rows(minima, unclear[better[kept]], taken(freed, kept))
        return minima

    def flat_params(self) -> Array:
        """Return the parameters (n, P) of series that keep their first values."""
        params = np.zeros((len(self.status), self.chain.size))
        params[:, self.chain.moves] = 1 / self.chain.regimes
        params[:, self.chain.means] = to_host(self.chunk.y[:, :1])
        return params

    def solution(self, rows: Array, minima: Minima) -> Solution:
        chain = self.chain
        params = self.flat_params()
        params[rows] = chain.joined(in_order(chain.split(self.to_params(minima.point.T, rows)))).T
        return Solution(
            params=params,
            loglike=self.offset[rows] - minima.value,
            failed=~np.isfinite(minima.value),
            at_edge=any_along(self.at_edge(minima.point, rows), axis=1),
        )

    def carry_over(self, before: Estimates) -> Estimates:
        """A constant series takes its new value."""
        after = super().carry_over(before)
        is_flat = after.status == Status.CONSTANT
        after.params[is_flat] = self.flat_params()[is_flat]
        return after

"""An error-correction model as the contract sees it, and the choice of its rank."""

import dataclasses
from collections.abc import Callable

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, to_host
from gputs._data.dataset import Dataset
from gputs._kernels.cointegration import Layout
from gputs._models.cointegrated.parameters import (
    LevelsPredictor,
    Split,
    levels_shape,
    parameter_names,
)
from gputs._models.vector.least_squares import covariance_of_root
from gputs._models.vector.specification import SystemSpecification
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.matrices import diagonal, invert, product, solve, transposed
from gputs._numerics.optimize import Stopping
from gputs._numerics.sums import summed
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.method import Method
from gputs._protocol.specification import Selection, Specification, specification_of
from gputs._running.passes import Chunk
from gputs._stats.johansen import footprint_of, reduced_rank
from gputs._stats.lagged import lagged_factor
from gputs._status import Status


def _needs(layout: Layout) -> Needs:
    return Needs(lost=layout.lags + 1, least=max(layout.columns, 3), most_gaps=0)


def _cost(layout: Layout, length: int) -> Cost:
    each = footprint_of(layout, length)
    of_errors = length * (6 * layout.k + 3 * (layout.fixed + layout.inside))
    return Cost(
        each.doubles + length * layout.k,
        each.operations,
        each.scratch,
        prediction_doubles=of_errors,
        inference_doubles=of_errors + 10 * layout.columns**2,
    )


def _kronecker(left: Array, right: Array) -> Array:
    shape = np.multiply(left.shape[1:], right.shape[1:]).tolist()
    return (left[:, :, None, :, None] * right[:, None, :, None]).reshape(len(left), *shape)


class VecmSpecification(SystemSpecification):
    has_covariance = True
    has_likelihood = True

    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, layout: Layout, rank: int
    ) -> None:
        super().__init__(model, dimensions, method)
        self.layout = layout
        self.rank = whole_number(rank, "rank", 0, layout.k)
        self.columns = layout.columns_at(rank)
        self.shape = levels_shape(layout)
        every = parameter_names(layout, dimensions)
        self.names = tuple(every[j] for j in self.columns)
        self.needs = _needs(layout)
        self.season = max(layout.seasons, 1)
        self.fitted_lags = layout.lags + 1
        # No test rejects, or every test does.
        self._critical = np.where(np.arange(layout.k) < rank, -np.inf, np.inf)

    def cost(self, length: int, gaps: int) -> Cost:
        return _cost(self.layout, length)

    def split(self, params: Array) -> Split:
        padded = np.zeros((len(params), self.layout.size))
        padded[:, self.columns] = to_host(params)
        return Split.of(self.layout, padded, np.full(len(params), self.rank))

    def in_levels(self, params: Array) -> Array:
        return self.split(params).in_levels()

    def moved(self, params: Array, steps: Array) -> Array:
        return self.split(params).moved(steps)[:, self.columns]

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        found = reduced_rank(chunk, self.layout, self._critical)
        nobs = chunk.length - self.needs.lost
        return Estimates.of(found.params[:, self.columns], found.status, nobs, found.loglike)

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        """Beta converges so fast that the others' errors are those of a regression given it.

        Its own covariance is inverse(alpha' inverse(Sigma) alpha) (x) inverse(R'R), where R has the
        columns of the levels that it does not normalise, net of the terms outside. The levels are
        large, so its errors do carry over to the fixed terms, which statsmodels leaves out.
        """
        backend = chunk.backend
        xp = backend.xp
        layout = self.layout
        rank = self.rank
        size = len(self.names)
        result = xp.zeros((len(chunk.rows), size, size))
        if kind != "hessian":
            return result + np.nan

        def precision(columns: Array) -> Array:
            """Return the inverse of X'X for X (n, R, C)."""
            if not columns.shape[2]:
                return columns[:, :0]
            rows = np.full(len(columns), columns.shape[1])
            listed = [(each, 0) for each in range(columns.shape[2])]
            inverse = invert(backend, lagged_factor(backend, columns, rows, listed, 0))[0]
            return product(inverse, transposed(inverse))

        parts = self.split(estimates.params)
        alpha, beta, root = map(
            backend.array, (parts.alpha[..., :rank], parts.beta[..., :rank], parts.root)
        )
        r = reduced_rank(chunk, layout, self._critical, with_factor=True).factor
        levels = r[
            :, :, layout.outside + np.roll(np.arange(layout.inside + layout.k), -layout.inside)
        ]
        given = xp.concatenate([r[:, :, : layout.outside], product(levels, beta)], axis=2)
        whitened = product(invert(backend, root)[0], alpha)
        blocks = (
            _kronecker(product(root, transposed(root)), precision(given)),
            _kronecker(precision(whitened), precision(levels[:, layout.outside :, rank:])),
            covariance_of_root(root, chunk.backend_length - self.needs.lost),
        )
        first = 0
        for block in blocks:
            own = slice(first, first := first + block.shape[1])
            result[:, own, own] = block
        if not (layout.fixed and blocks[1].size):
            return result
        outside = slice(layout.outside)
        on_fixed = xp.zeros((len(r), given.shape[2], beta.shape[1] - rank))
        on_outside = solve(backend, r[:, outside, outside], levels[:, outside, rank:])
        on_fixed[:, : layout.fixed] = on_outside[:, : layout.fixed]
        carried = xp.zeros(result.shape) + xp.eye(size)
        first = blocks[0].shape[1]
        carried[:, :first, first : first + blocks[1].shape[1]] = -_kronecker(alpha, on_fixed)
        return product(product(carried, result), transposed(carried))

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        xp = chunk.backend.xp
        predictor = self.predictor(chunk, estimates)
        root = predictor.parts.root
        errors = xp.nan_to_num(predictor.residuals())
        listed = [(each, 0) for each in range(self.layout.k)]
        r = lagged_factor(chunk.backend, errors, chunk.length, listed, 0)
        white = product(invert(chunk.backend, root)[0], transposed(r)).reshape(len(r), -1)
        nobs = chunk.backend_length - self.needs.lost
        each = summed(xp.log(2 * np.pi * diagonal(root) ** 2), axis=1)
        loglike = -(nobs * each + summed(white**2, axis=1)) / 2
        before = estimates.on(xp)
        is_finite = xp.isfinite(before.params).all(axis=1)
        status = xp.where(is_finite, before.status, Status.NOT_FINITE.value)
        return Estimates.of(before.params, status, nobs, loglike)

    def conditional_predictor(self, chunk: Chunk, params: Array) -> LevelsPredictor:
        return LevelsPredictor(chunk, self.layout, self.in_levels(params))

    def predictor(self, chunk: Chunk, estimates: Estimates) -> LevelsPredictor:
        return self.conditional_predictor(chunk, estimates.params)

    def state_size(self, length: Array) -> int:
        return self.shape.k * self.shape.blocks


class RankSelection(Selection):
    """It gives each system the first rank that the trace test does not reject."""

    choices = ("rank",)

    def __init__(
        self,
        model: Specifiable,
        dimensions: Dimensions,
        method: Method,
        layout: Layout,
        critical: Array,
        with_rank: Callable[[int], Specifiable],
    ) -> None:
        super().__init__(model, dimensions, method)
        self.layout = layout
        self.critical = critical
        self.with_rank = with_rank
        self.names = parameter_names(layout, dimensions)
        self.needs = _needs(layout)
        self.season = max(layout.seasons, 1)

    def variant(self, choice: tuple[int, ...]) -> Specification:
        return specification_of(self.with_rank(choice[0]), self.dimensions, self.method)

    def columns_of(self, variant: Specification) -> Array:
        assert isinstance(variant, VecmSpecification)
        return variant.columns

    def cost(self, length: int, gaps: int) -> Cost:
        return _cost(self.layout, length)

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        status, nobs = self.screen(data.panel, estimating=True)
        estimates = Estimates.blank(status, nobs, len(self.names), len(self.choices))

        def task(chunk: Chunk) -> Estimates:
            found = reduced_rank(chunk, self.layout, self.critical)
            own = Estimates.of(found.params, found.status, nobs[chunk.rows], found.loglike)
            return dataclasses.replace(own, choice=found.rank[:, None])

        self.run(task, estimates, data, status == Status.OK, "fitting")
        sizes = [len(self.layout.columns_at(rank)) for rank in range(self.layout.k + 1)]
        estimates.size[:] = np.array(sizes)[estimates.choice[:, 0]]
        return estimates

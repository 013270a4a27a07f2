"""A vector model as the contract sees it, and the choice of a VAR's order."""

from collections.abc import Callable

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array
from gputs._data.dataset import Dataset
from gputs._data.record import PanelRecord
from gputs._kernels.var import regression_scratch
from gputs._models.vector.least_squares import (
    ChosenLags,
    Criterion,
    choose_lags,
    least_squares,
    textbook_uncertainty,
)
from gputs._models.vector.likelihood import VectorLikelihood
from gputs._models.vector.parameters import Shape
from gputs._models.vector.predictors import (
    ConditionalPredictor,
    LongMemoryPredictor,
    StatePredictor,
)
from gputs._models.vector.space import vector_space
from gputs._models.vector.yule_walker import yule_walker
from gputs._numerics.fourier import band_range
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.method import Method
from gputs._protocol.predictor import Predictor
from gputs._protocol.space import Space, Spread
from gputs._protocol.specification import (
    LikelihoodSpecification,
    Selection,
    Specification,
    specification_of,
)
from gputs._running.chunks import TEAM, Footprint
from gputs._running.passes import Chunk
from gputs._state_space.system import filter_footprint
from gputs._status import Status

# A search holds a matrix of the parameters' size for each system.
MAX_SEARCHED = 2_000
MAX_PARAMETERS = 1_000_000


class SystemSpecification(Specification):
    """One that is a vector autoregression, perhaps with moving averages, of some ``shape``."""

    shape: Shape

    def in_levels(self, params: Array) -> Array:
        """Return host parameters as that shape lays them out."""
        return params

    def conditional_predictor(self, chunk: Chunk, params: Array) -> ConditionalPredictor:
        return ConditionalPredictor(chunk, self.shape, params)


class VectorSpecification(SystemSpecification, LikelihoodSpecification):
    has_quick_variances = True

    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, shape: Shape
    ) -> None:
        super().__init__(model, dimensions, method)
        self.shape = shape
        self._check_size(MAX_PARAMETERS, "any method")
        self.fitted_lags = shape.p + shape.q
        takes_gaps = method.name == "exact" and not shape.fractional
        each_equation = shape.fixed + shape.k * (shape.p + shape.q + 1) + shape.fractional
        self.needs = Needs(
            lost=shape.p if method.is_conditional else 0,
            least=each_equation,
            most_gaps=np.inf if takes_gaps else 0,
            equal_lengths=method.name in ("levinson", "whittle") or shape.fractional,
        )
        self.names = shape.names(dimensions.variables, dimensions.regressors)

    def _check_size(self, limit: int, methods: str) -> None:
        if self.shape.size > limit:
            raise ValueError(
                f"{self.model} of {self.shape.k} variables has {self.shape.size:,} parameters; the "
                f"limit for {methods} is {limit:,}"
            )

    def too_short(self, panel: PanelRecord, nobs: Array, estimating: bool) -> Array:
        """An estimate also needs enough values present, and enough frequencies in its band."""
        too_short = nobs < 1
        if estimating:
            present = panel.survey.observed // self.shape.k
            too_short |= np.minimum(nobs, present) < max(self.needs.least, 3)
        if self.method.is_spectral:
            first, last = band_range(nobs, self.method.band)
            too_short |= 2 * (last - first + 1) < (self.needs.least if estimating else 1)
        if estimating and not self.method.is_conditional and not too_short.all():
            self._check_size(MAX_SEARCHED, "a likelihood search")
        return too_short

    def cost(self, length: int, gaps: int) -> Cost:
        shape = self.shape
        k = shape.k
        each = filter_footprint(length, k * shape.blocks, k)
        if self.needs.equal_lengths:
            lags = length + (512 if shape.fractional else 0)
            operations = 10 * length * k**3 * (60 if self.method.is_spectral else length)
            each = Footprint(
                60 * lags * k * k * shape.blocks, operations, threads=min(length, TEAM)
            )
        of_data = 2 * each.doubles + 4 * length * k * (k + shape.fixed)
        of_search = 10 * shape.size**2 + 300 * k * shape.size
        return Cost(
            of_data + of_search,
            each.operations,
            2 * each.scratch,
            evaluations=100,
            threads=each.threads,
        )

    def moved(self, params: Array, steps: Array) -> Array:
        if self.shape.deterministic < 2:
            return params
        constant, trend = self.shape.places.fixed.T[:2]
        params = params.copy()
        params[:, constant] += params[:, trend] * steps[:, None]
        return params

    def space(self, chunk: Chunk, params: Array) -> Space:
        if self.method.is_spectral and self.shape.fixed:
            raise ValueError(
                "Whittle's likelihood of a system leaves out its mean, so sample needs "
                "method='exact', or else trend='n' and no regressors"
            )
        return vector_space(
            self.shape, Spread.of(chunk), chunk.length, not self.method.is_conditional
        )

    def likelihood(self, chunk: Chunk) -> VectorLikelihood:
        return VectorLikelihood(chunk, self.shape, self.method)

    def variances(self, chunk: Chunk, estimates: Estimates) -> Array:
        return self.likelihood(chunk).variances(estimates.params)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        if self.shape.fractional:
            return LongMemoryPredictor(chunk, self.shape, estimates.params)
        return StatePredictor(chunk, self.shape, estimates.params)

    def state_size(self, length: Array) -> Array | int:
        return self.shape.k * (length if self.shape.fractional else self.shape.blocks)


class ConditionalSpecification(VectorSpecification):
    """A VAR that takes its first p values as given, by least squares or Yule-Walker."""

    def cost(self, length: int, gaps: int) -> Cost:
        shape = self.shape
        k = shape.k
        columns = shape.fixed + k * (shape.p + 1)
        doubles = 3 * length * (k + shape.regressors) + 2 * shape.size
        # Least squares has its likelihood from R, but anything else has to evaluate it.
        of_likelihood = length * (2 * k + 6) * (k + shape.fixed)
        by_ols = self.method.name == "ols"
        return Cost(
            doubles=doubles if by_ols else doubles + of_likelihood + 3 * columns**2,
            inference_doubles=of_likelihood if by_ols else 0,
            prediction_doubles=length * shape.fixed,
            operations=(1 if by_ols else 3) * length * columns**2,
            scratch=regression_scratch(length, k, shape.p, shape.fixed),
        )

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        if self.method.name == "ols":
            return least_squares(chunk, self.shape)
        likelihood = VectorLikelihood(chunk, self.shape, self.method)
        return yule_walker(chunk, self.shape, likelihood.units, likelihood)

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        if kind != "hessian":
            return super().covariance(chunk, estimates, kind)
        return textbook_uncertainty(chunk, self.shape, estimates.params, whole=True).covariance

    def variances(self, chunk: Chunk, estimates: Estimates) -> Array:
        return textbook_uncertainty(chunk, self.shape, estimates.params, whole=False).variances

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return ConditionalPredictor(chunk, self.shape, estimates.params)


class LagSelection(Selection):
    """It chooses each system's order by least squares, and then fits that order by the method."""

    choices = ("lags",)

    def __init__(
        self,
        largest: VectorSpecification,
        criterion: Criterion,
        with_lags: Callable[[int], Specifiable],
    ) -> None:
        super().__init__(largest.model, largest.dimensions, largest.method)
        self.largest = largest
        self.shape = largest.shape
        self.names = largest.names
        self.needs = Needs(most_gaps=0)  # As least squares does.
        self.criterion = criterion
        self.with_lags = with_lags

    def variant(self, choice: tuple[int, ...]) -> Specification:
        lags = whole_number(choice[0], "lags", 0, self.shape.p)
        return specification_of(self.with_lags(lags), self.dimensions, self.method)

    def cost(self, length: int, gaps: int) -> Cost:
        return self.largest.cost(length, gaps)

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        by_ols = ConditionalSpecification(self.model, self.dimensions, Method("ols"), self.shape)
        status, nobs = by_ols.screen(data.panel, estimating=True)
        estimates = Estimates.blank(status, nobs, len(self.names), len(self.choices))
        by_ols.run(
            lambda chunk: choose_lags(chunk, self.shape, self.criterion),
            ChosenLags(estimates.choice[:, 0], estimates.status),
            data,
            status == Status.OK,
            "choosing lags",
        )
        usable = np.flatnonzero(estimates.status == Status.OK)
        for choice, rows in groups_of(estimates.choice[usable], usable):
            variant = self.variant(choice)
            columns = self.columns_of(variant)
            first = None if start is None else start[np.ix_(rows, columns)]
            estimates.put(rows, variant.estimate_panel(data.take(rows), first, stopping), columns)
        return estimates

"""ARIMA as the contract sees it: a regression whose exact likelihood is a filter's."""

import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arima import bridged_scratch, filter_scratch
from gputs._models.arima.filter import FilteredErrors, FilteredLikelihood, filter_operations
from gputs._models.arima.predictor import FilteredPredictor
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.predictor import Parameters
from gputs._models.regression.preparation import bridged
from gputs._models.regression.specification import RegressionSpecification
from gputs._numerics.inference import CovarianceKind
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.predictor import Predictor
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk

# The filter for gaps holds a matrix as wide as the longest lag.
MAX_LAG_WITH_GAPS = 1_500
# Up to about as many gaps as the longest lag cost less as dummy regressors than by that filter.
FEW_GAPS = (4, 256)


class ArimaSpecification(RegressionSpecification):
    process: ArmaProcess

    @property
    def is_filtered(self) -> bool:
        return self.method.name == "exact"

    def most_gaps(self) -> float:
        if self.method.name == "reml" and not self.process.differencing.degree:
            return super().most_gaps()
        return np.inf if self.is_filtered and self.process.longest_lag <= MAX_LAG_WITH_GAPS else 0

    def few_gaps(self) -> int:
        least, most = FEW_GAPS
        return min(max(self.process.longest_lag, least), most) if self.is_filtered else 0

    def needs_equal_lengths(self) -> bool:
        return not self.is_filtered

    def evaluation_footprint(self, length: int, gaps: int, searches: int) -> Footprint:
        if not self.is_filtered:
            return super().evaluation_footprint(length, gaps, searches)
        process = self.process
        regressors = len(self.dimensions.regressors)
        size = len(self.names)
        has_many = gaps > self.few_gaps()
        state = filter_scratch(
            process.orders, process.differencing.degree * has_many, has_many, size
        )
        doubles = length * (regressors + 1) * (14 if gaps else 5) + searches * 4 * size**2
        operations = filter_operations(process, length, regressors, has_many)
        if gaps and not has_many:
            state += bridged_scratch(process.orders, length, gaps)
            operations *= 1 + gaps // 2
        return Footprint(doubles, operations, searches * (state + 5 * length))

    def cost(self, length: int, gaps: int) -> Cost:
        cost = super().cost(length, gaps)
        if not 0 < gaps <= self.few_gaps():
            return cost
        by_kalman = filter_scratch(self.process.orders, self.process.differencing.degree, True, 1)
        return dataclasses.replace(
            cost, scratch=max(cost.scratch, by_kalman), prediction_doubles=7 * (gaps + 1) * length
        )

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        if kind != "hessian":  # Only the Kalman filter gives each observation's score.
            chunk = dataclasses.replace(chunk, few_gaps=0)
        return super().covariance(chunk, estimates, kind)

    def likelihood(self, chunk: Chunk) -> Likelihood:
        if not self.is_filtered:
            return super().likelihood(chunk)
        chunk = bridged(chunk, self.process.differencing)
        design = self._design(chunk)
        errors = FilteredErrors(self.process, chunk, design)
        return FilteredLikelihood(self.process, chunk, design, errors)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return FilteredPredictor(self.process, chunk, Parameters.of(self.process, estimates))

    def state_size(self, length: Array) -> int:
        return max(self.process.longest_lag, 1)

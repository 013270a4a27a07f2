"""ARIMA as the contract sees it: a regression whose exact likelihood is a filter's."""

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arima import filter_scratch
from gputs._models.arima.filter import FilteredErrors, FilteredLikelihood, filter_operations
from gputs._models.arima.predictor import FilteredPredictor
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.predictor import Parameters
from gputs._models.regression.specification import RegressionSpecification
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.predictor import Predictor
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk

# The filter for gaps holds a matrix as wide as the longest lag.
MAX_LAG_WITH_GAPS = 1_500


class ArimaSpecification(RegressionSpecification):
    process: ArmaProcess

    @property
    def is_filtered(self) -> bool:
        return self.method.name == "exact"

    def most_gaps(self) -> float:
        return np.inf if self.is_filtered and self.process.longest_lag <= MAX_LAG_WITH_GAPS else 0

    def needs_equal_lengths(self) -> bool:
        return not self.is_filtered

    def evaluation_footprint(self, length: int, gaps: int, searches: int) -> Footprint:
        if not self.is_filtered:
            return super().evaluation_footprint(length, gaps, searches)
        process = self.process
        regressors = len(self.dimensions.regressors)
        size = len(self.names)
        state = filter_scratch(process.orders, process.differencing.degree * gaps, gaps > 0, size)
        doubles = length * (regressors + 1) * (14 if gaps else 5) + searches * 4 * size**2
        operations = filter_operations(process, length, regressors, gaps > 0)
        return Footprint(doubles, operations, searches * (state + 5 * length))

    def likelihood(self, chunk: Chunk) -> Likelihood:
        if not self.is_filtered:
            return super().likelihood(chunk)
        design = self._design(chunk)
        errors = FilteredErrors(self.process, chunk, design)
        return FilteredLikelihood(self.process, chunk, design, errors)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return FilteredPredictor(self.process, chunk, Parameters.of(self.process, estimates))

    def state_size(self, length: Array) -> int:
        return max(self.process.longest_lag, 1)

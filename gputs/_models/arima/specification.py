"""ARIMA as the contract sees it: a regression whose exact likelihood is a filter's."""

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arima import filter_scratch
from gputs._models.arima.filter import FilteredErrors, FilteredPredictor
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.design import Design
from gputs._models.regression.likelihood import Errors
from gputs._models.regression.specification import RegressionSpecification
from gputs._protocol.estimates import Estimates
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
        per_step = 3 * process.orders.degree + 4 + regressors
        if gaps:
            per_step = (process.longest_lag + 2) ** 2
        return Footprint(doubles, 2 * size * length * per_step, searches * (state + 4 * length))

    def errors(self, chunk: Chunk, design: Design) -> Errors:
        if self.is_filtered:
            return FilteredErrors(self.process, chunk, design)
        return super().errors(chunk, design)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return FilteredPredictor(self.process, chunk, estimates)

    def state_size(self, length: Array) -> int:
        return max(self.process.longest_lag, 1)

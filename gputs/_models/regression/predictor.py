"""Predictions of a regression, given those of its errors."""

import abc
import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._fitting.gaps import GapEstimates
from gputs._kernels.regression import regression_errors, regression_forecast
from gputs._models.regression.process import Process
from gputs._protocol.estimates import Estimates
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._running.passes import Chunk


@dataclasses.dataclass(frozen=True)
class Parameters:
    """Those of n regressions, each on the host or the back end."""

    slope: Array  # (n,) the mean of the differenced series.
    beta: Array  # (n, m)
    shape: Array  # (n, S)
    sigma2: Array  # (n,)

    @classmethod
    def of(cls, process: Process, estimates: Estimates) -> "Parameters":
        coefficients, shape, sigma2 = process.split(to_host(estimates.params))
        slope = coefficients[:, 0] if process.has_constant else estimates.drift
        return cls(slope, coefficients[:, process.has_constant :], shape, sigma2)


class RegressionPredictor(Predictor):
    """``errors`` (n, T) are the data less the trend, the regressors' part and ``level`` (n,)."""

    def __init__(self, process: Process, chunk: Chunk, parameters: Parameters) -> None:
        backend = chunk.backend
        self.process = process
        self.chunk = chunk
        self.length = chunk.backend_length
        self.shape = backend.array(parameters.shape)
        self.sigma2 = backend.array(parameters.sigma2)
        self._mean = {
            "length": self.length,
            "slope": backend.array(parameters.slope),
            "beta": backend.array(parameters.beta),
        }
        self.errors, self.level = self._errors_of(chunk.y)

    def _errors_of(self, y: Array) -> tuple[Array, Array]:
        return self.chunk.backend.run(
            regression_errors,
            y=y,
            x=self.chunk.x,
            trend=self._trend(0),
            differenced=self.process.differencing.degree > 0,
            padding=np.nan if self.chunk.has_gaps else 0.0,
            **self._mean,
        )

    def _trend(self, horizon: int) -> Array:
        steps = self.chunk.y.shape[1] + horizon
        return self.chunk.backend.array(self.process.differencing.trend(steps))

    @abc.abstractmethod
    def forecast_errors(self, horizon: int, state: Array | None) -> tuple[Array, Array]:
        """Return the errors' forecasts, and their variance at sigma2 = 1.

        Those that follow from a ``state`` have the level in them already.
        """

    @abc.abstractmethod
    def gap_estimates(self) -> GapEstimates:
        """Return the law of the errors at the gaps."""

    def integrated(self, weights: Array) -> Array:
        """Return the responses, from the weights (n, h) of the differenced errors at sigma2 = 1."""
        return (self.process.differencing.integrate(weights) * self.sigma2[:, None] ** 0.5)[
            ..., None, None
        ]

    def smoothed(self) -> Smoothed:
        chunk = self.chunk
        zeros = chunk.backend.series(chunk.backend.xp.where(chunk.present, chunk.y, 0.0))
        mean, variance = self.gap_estimates().at_their_steps()
        return Smoothed(mean - self._errors_of(zeros)[0], (variance * self.sigma2[:, None]) ** 0.5)

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        horizon = future.shape[1]
        ahead, variance = self.forecast_errors(horizon, state)
        mean, stderr = self.chunk.backend.run(
            regression_forecast,
            x=future,
            trend=self._trend(horizon),
            ahead=ahead,
            variance=variance,
            sigma2=self.sigma2,
            level=self.level if state is None else self.level[:0],
            **self._mean,
        )
        return Prediction(mean, stderr)

"""Predictions of a regression, given those of its errors."""

import abc

import numpy as np

from gputs._arrays import Array, inside
from gputs._models.regression.process import Process
from gputs._protocol.estimates import Estimates
from gputs._protocol.predictor import Prediction, Predictor
from gputs._running.passes import Chunk


class RegressionPredictor(Predictor):
    """``errors`` (n, T) are the data less the trend, the regressors' part and ``level`` (n, 1)."""

    def __init__(self, process: Process, chunk: Chunk, estimates: Estimates) -> None:
        estimates = estimates.on(np)
        backend = chunk.backend
        xp = chunk.backend.xp
        steps = chunk.y.shape[1]
        coefficients, shape, sigma2 = process.split(estimates.params)
        self.process = process
        self.chunk = chunk
        self.length = backend.array(chunk.length)
        self.shape = backend.array(shape)
        self.sigma = backend.array(np.sqrt(sigma2)[:, None])
        self.beta = backend.array(coefficients[:, process.has_constant :])
        self.slope = backend.array(
            coefficients[:, :1] if process.has_constant else estimates.drift[:, None]
        )
        errors = chunk.y - self.slope * backend.array(process.differencing.trend(steps))
        for j in range(self.beta.shape[1]):
            errors = errors - self.beta[:, j, None] * chunk.x[:, :, j]
        # A large level would cost digits, and differencing ignores it.
        self.level = errors[:, :1] * float(process.differencing.degree > 0)
        padding = np.nan if chunk.has_gaps else 0.0
        self.errors = xp.where(inside(self.length, steps), errors - self.level, padding)

    @abc.abstractmethod
    def forecast_errors(self, horizon: int, state: Array | None) -> tuple[Array, Array]:
        """Return the errors' forecasts, with ``level`` added, and their variance at sigma2 = 1."""

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        backend = self.chunk.backend
        xp = self.chunk.backend.xp
        horizon = future.shape[1]
        trend = backend.array(self.process.differencing.trend(self.errors.shape[1] + horizon))
        known = self.slope * trend[self.length[:, None] + xp.arange(horizon)]
        for j in range(self.beta.shape[1]):
            known = known + self.beta[:, j, None] * future[:, :, j]
        mean, variance = self.forecast_errors(horizon, state)
        return Prediction(known + mean, xp.sqrt(variance) * self.sigma)

"""Predictions and smoothed factors. The filter takes one variable at a time: linear in k."""

from gputs._arrays import Array
from gputs._models.factors import em
from gputs._models.factors.parameters import Shape
from gputs._numerics.matrices import diagonal, weighted
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._running.passes import Chunk


class FactorPredictor(Predictor):
    def __init__(self, chunk: Chunk, shape: Shape, params: Array) -> None:
        backend = chunk.backend
        self.chunk = chunk
        self.r = shape.r
        self.fixed, factors = shape.split(backend.array(params))
        self.length = backend.array(chunk.length)
        self.system = em.observed_system(backend, factors)
        self.u = chunk.y - self._mean(chunk.x)

    def _mean(self, x: Array) -> Array:
        return self.fixed[:, None, :, 0] + weighted(self.fixed[:, :, 1:], x)

    def residuals(self) -> Array:
        return self.u - self.system.filter(self.u, self.length, steps=True).predicted

    def standardized(self) -> Array:
        found = self.system.filter(self.u, self.length, steps=True)
        return (self.u - found.predicted) / found.variance**0.5

    def smoothed(self) -> Smoothed:
        _, means, covs = self.system.smooth(self.u, self.length)
        loadings = self.system.design[:, 0]
        pairs = (loadings[..., None] * loadings[:, :, None]).reshape(*loadings.shape[:2], -1)
        variance = weighted(pairs, covs[:, :, : self.r, : self.r].reshape(*means.shape[:2], -1))
        mean = self._mean(self.chunk.x) + weighted(loadings, means[:, :, : self.r])
        return Smoothed(mean, (variance + self.system.noise[:, None]) ** 0.5)

    def responses(self, horizon: int) -> Array:
        return self.system.responses(self.system.filter(self.u, self.length).last_cov, horizon)

    def state(self) -> Array:
        return self.system.filter(self.u, self.length).last

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        end = self.system.filter(self.u, self.length)
        found = self.system.ahead(
            end.last if state is None else state, end.last_cov, future.shape[1]
        )
        stderr = self.chunk.backend.xp.sqrt(found.variance)
        return Prediction(found.predicted + self._mean(future), stderr)

    def factors(self) -> Smoothed:
        _, means, covs = self.system.smooth(self.u, self.length)
        stderr = self.chunk.backend.xp.sqrt(diagonal(covs)[:, :, : self.r])
        return Smoothed(means[:, :, : self.r], stderr)

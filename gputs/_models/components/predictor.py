"""Predictions and smoothed components."""

import numpy as np

from gputs._arrays import Array, inside
from gputs._models.components.structure import Form, Structure
from gputs._numerics.matrices import diagonal, weighted
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._running.passes import Chunk


class ComponentsPredictor(Predictor):
    """It filters (y - x'b - its first value) / sigma, where sigma^2 is the largest variance."""

    def __init__(self, chunk: Chunk, structure: Structure, params: Array) -> None:
        backend = chunk.backend
        count = structure.variances
        own = len(structure.names)
        self.chunk = chunk
        self.structure = structure
        self.length = backend.array(chunk.length)
        largest = params[:, :count].max(axis=1, keepdims=True)
        scaled = params[:, :own].copy()
        scaled[:, :count] = np.where(largest > 0, params[:, :count] / largest, np.eye(1, count))
        self.system = Form(backend, structure).system(backend.array(scaled))
        self.sigma = backend.array(largest**0.5)
        self.beta = backend.array(params[:, None, own:])
        u = chunk.y[..., None] - weighted(self.beta, chunk.x)
        self.level = u[:, :1, 0]
        self.u = u - u[:, :1]

    def _trimmed(self, values: Array) -> Array:
        return self.chunk.backend.xp.where(inside(self.length, values.shape[1]), values, np.nan)

    def residuals(self) -> Array:
        found = self.system.filter(self.u, self.length, steps=True)
        xp = self.chunk.backend.xp
        return self._trimmed(
            xp.where(xp.isinf(found.variance), np.nan, self.u - found.predicted)[..., 0]
        )

    def _end(self) -> tuple[Array, Array]:
        found = self.system.filter(self.u, self.length)
        found.last[:, self.structure.states["level"]] += self.level[:, 0]
        return found.last, found.last_cov

    def state(self) -> Array:
        return self._end()[0]

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        own, cov = self._end()
        found = self.system.ahead(own if state is None else state, cov, future.shape[1])
        mean = found.predicted + weighted(self.beta, future)
        stderr = self.chunk.backend.xp.sqrt(found.variance[..., 0]) * self.sigma
        return Prediction(mean[..., 0], stderr)

    def components(self) -> Smoothed:
        """Return the structure's C components, (n, T, C)."""
        xp = self.chunk.backend.xp
        _, states, covs = self.system.smooth(self.u, self.length)
        means = []
        variances = []
        for name, j in self.structure.states.items():
            means.append(states[:, :, j] + (self.level if name == "level" else 0))
            variances.append(diagonal(covs)[:, :, j])
        # The irregular is what the other components leave of an observation, so a gap has none.
        seen = np.flatnonzero(self.structure.fixed[1][0]).tolist()
        irregular = self.u[..., 0] - sum(states[:, :, j] for j in seen)
        spread = sum(covs[:, :, i, j] for i in seen for j in seen)
        means.append(irregular)
        variances.append(xp.where(xp.isnan(irregular), np.nan, xp.maximum(spread, 0.0)))
        mean = xp.stack([self._trimmed(each) for each in means], axis=2)
        stderr = xp.stack([self._trimmed(xp.sqrt(each) * self.sigma) for each in variances], axis=2)
        return Smoothed(mean, stderr)

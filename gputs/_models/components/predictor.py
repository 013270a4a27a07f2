"""Predictions and smoothed components."""

import numpy as np

from gputs._arrays import Array, inside
from gputs._models.components.structure import Form, Structure
from gputs._numerics.matrices import diagonal, weighted
from gputs._protocol.specification import Chunk, Predictor


class ComponentsPredictor(Predictor):
    """It filters (y - x'b - its first value) / sigma, where sigma^2 is the largest variance."""

    def __init__(self, chunk: Chunk, structure: Structure, params: Array) -> None:
        backend, count, own = chunk.backend, structure.variances, len(structure.names)
        self.chunk, self.structure, self.length = chunk, structure, backend.array(chunk.length)
        largest, scaled = params[:, :count].max(axis=1, keepdims=True), params[:, :own].copy()
        scaled[:, :count] = np.where(largest > 0, params[:, :count] / largest, np.eye(1, count))
        self.system, self.sigma = (
            Form(backend, structure).system(backend.array(scaled)),
            backend.array(largest**0.5),
        )
        self.beta = backend.array(params[:, None, own:])
        u = chunk.y[..., None] - weighted(self.beta, chunk.x)
        self.level, self.u = u[:, :1, 0], u - u[:, :1]

    def _trimmed(self, values: Array) -> Array:
        return self.chunk.backend.xp.where(inside(self.length, values.shape[1]), values, np.nan)

    def residuals(self) -> Array:
        found, xp = self.system.filter(self.u, self.length, steps=True), self.chunk.backend.xp
        return self._trimmed(
            xp.where(xp.isinf(found.variance), np.nan, self.u - found.predicted)[..., 0]
        )

    def _end(self) -> tuple[Array, Array]:
        found = self.system.filter(self.u, self.length)
        found.last[:, self.structure.states["level"]] += self.level[:, 0]
        return found.last, found.last_cov

    def state(self) -> Array:
        return self._end()[0]

    def forecast(self, future: Array, state: Array | None) -> tuple[Array, Array]:
        own, cov = self._end()
        found = self.system.ahead(own if state is None else state, cov, future.shape[1])
        mean = found.predicted + weighted(self.beta, future)
        return mean[..., 0], self.chunk.backend.xp.sqrt(found.variance[..., 0]) * self.sigma

    def components(self) -> dict[str, Array]:
        """(n, T) each, and each with ".stderr"."""
        xp, (_, means, covs) = self.chunk.backend.xp, self.system.smooth(self.u, self.length)
        seen = np.flatnonzero(self.structure.fixed[1][0])
        irregular = self.u[..., 0] - sum(means[:, :, j] for j in seen.tolist())
        spread = sum(covs[:, :, i, j] for i in seen.tolist() for j in seen.tolist()) + 0 * irregular
        found = {"irregular": (irregular, xp.maximum(spread, 0.0))}
        for name, j in self.structure.states.items():
            found[name] = (
                means[:, :, j] + (self.level if name == "level" else 0),
                diagonal(covs)[:, :, j],
            )
        parts = {name: mean for name, (mean, _) in found.items()}
        parts |= {f"{name}.stderr": xp.sqrt(each) * self.sigma for name, (_, each) in found.items()}
        return {name: self._trimmed(values) for name, values in parts.items()}

"""Predictions and smoothed components."""

from typing import NamedTuple

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.components_inference import components_predict
from gputs._models.components.structure import Form, Structure
from gputs._numerics.matrices import diagonal, weighted
from gputs._numerics.streams import Draws, Purpose
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._running.passes import Chunk
from gputs._state_space.system import System


class _Predicted(NamedTuple):
    """kernels/components/predict.hpp describes the fields."""

    residuals: Array
    last: Array
    mean: Array
    spread: Array


class _Scaled(NamedTuple):
    """The model with its variances divided by the largest, sigma^2 (n, 1), and its data."""

    system: System
    sigma: Array
    u: Array  # (n, T, 1) y less the two that follow.
    first: Array  # (n, 1)
    explained: Array  # (n, T) x'b


class ComponentsPredictor(Predictor):
    """It filters y - x'b less its first value, with the variances divided by the largest."""

    def __init__(self, chunk: Chunk, structure: Structure, params: Array) -> None:
        self.chunk = chunk
        self.structure = structure
        self.params = chunk.backend.array(params)
        self.length = chunk.backend_length

    def _predict(
        self, future: Array | None = None, state: Array | None = None, residuals: bool = False
    ) -> _Predicted:
        chunk = self.chunk
        xp = chunk.backend.xp
        found = chunk.backend.run(
            components_predict,
            **self.structure.scalars,
            y=chunk.y,
            x=chunk.x,
            length=self.length,
            params=self.params,
            future=xp.empty((1, 0, chunk.x.shape[2])) if future is None else future,
            state=xp.empty((0, self.structure.size)) if state is None else state,
            R=chunk.y.shape[1] if residuals else 0,
        )
        return _Predicted(*found)

    def residuals(self) -> Array:
        return self._predict(residuals=True).residuals

    def state(self) -> Array:
        return self._predict().last

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        found = self._predict(future, state)
        return Prediction(found.mean, found.spread)

    def _trimmed(self, values: Array) -> Array:
        return self.chunk.backend.xp.where(inside(self.length, values.shape[1]), values, np.nan)

    def _system(self) -> _Scaled:
        xp = self.chunk.backend.xp
        count = self.structure.variances
        own = len(self.structure.names)
        largest = self.params[:, :count].max(axis=1, keepdims=True)
        relative = self.params[:, :own].copy()
        relative[:, :count] = xp.where(largest > 0, relative[:, :count] / largest, xp.eye(1, count))
        explained = weighted(self.params[:, None, own:], self.chunk.x)
        unexplained = self.chunk.y[..., None] - explained
        system = Form(self.chunk.backend, self.structure).system(relative)
        first = unexplained[:, :1]
        return _Scaled(
            system, xp.sqrt(largest), unexplained - first, first[..., 0], explained[..., 0]
        )

    def standardized(self) -> Array:
        system, sigma, u, _, _ = self._system()
        variance = system.filter(u, self.length, steps=True).variance[..., 0]
        return self.residuals() / (sigma * variance**0.5)

    def smoothed(self) -> Smoothed:
        system, sigma, u, first, explained = self._system()
        _, states, covs = system.smooth(u, self.length)
        seen = np.flatnonzero(self.structure.fixed[1][0]).tolist()
        spread = sum(covs[:, :, i, j] for i in seen for j in seen) + system.noise
        return Smoothed(
            first + explained + sum(states[:, :, j] for j in seen), sigma * abs(spread) ** 0.5
        )

    def responses(self, horizon: int) -> Array:
        system, sigma, u, _, _ = self._system()
        return sigma[..., None, None] * system.responses(
            system.filter(u, self.length).last_cov, horizon
        )

    def drawn_states(self, draws: Draws) -> Array:
        """A draw of the model is moved by the smoother of what it misses the data by."""
        xp = self.chunk.backend.xp
        system, sigma, u, first, _ = self._system()
        count, steps, _ = u.shape
        z = draws.normals(Purpose.ERRORS, steps * (self.structure.size + 1)).reshape(
            count, steps, -1
        )
        states, y = system.draw(z * sigma[..., None])
        states = states + system.smooth(u - y, self.length, covs=False)[1]
        parts = [
            states[:, :, j] + (first if name == "level" else 0)
            for name, j in self.structure.states.items()
        ]
        seen = np.flatnonzero(self.structure.fixed[1][0]).tolist()
        parts.append(u[..., 0] - sum(states[:, :, j] for j in seen))
        return xp.stack([*map(self._trimmed, parts)], axis=2)

    def components(self) -> Smoothed:
        """Return the structure's C components, (n, T, C)."""
        xp = self.chunk.backend.xp
        system, sigma, u, first, _ = self._system()
        _, states, covs = system.smooth(u, self.length)
        means = []
        variances = []
        for name, j in self.structure.states.items():
            means.append(states[:, :, j] + (first if name == "level" else 0))
            variances.append(diagonal(covs)[:, :, j])
        # The irregular is what the other components leave of an observation, so a gap has none.
        seen = np.flatnonzero(self.structure.fixed[1][0]).tolist()
        irregular = u[..., 0] - sum(states[:, :, j] for j in seen)
        spread = sum(covs[:, :, i, j] for i in seen for j in seen)
        means.append(irregular)
        variances.append(xp.where(xp.isnan(irregular), np.nan, xp.maximum(spread, 0.0)))
        mean = xp.stack([self._trimmed(each) for each in means], axis=2)
        stderr = xp.stack([self._trimmed(xp.sqrt(each) * sigma) for each in variances], axis=2)
        return Smoothed(mean, stderr)

"""One-step errors and forecasts of vector models."""

import numpy as np

from gputs._arrays import Array, inside
from gputs._models.vector import process
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.parameters import Shape
from gputs._models.vector.units import sample_of, terms_at
from gputs._numerics.matrices import diagonal, product, recur, weighted
from gputs._numerics.sums import summed
from gputs._protocol.predictor import Prediction, Predictor
from gputs._running.passes import Chunk
from gputs._toeplitz.recursion import factor, forecast


class VectorPredictor(Predictor):
    def __init__(self, chunk: Chunk, shape: Shape, params: Array) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.shape = shape
        self.parts = shape.split(chunk.backend.array(params))
        self.sample = sample_of(chunk, shape)

    def _forcing(self, future: Array) -> Array:
        steps = self.sample.length[:, None] + self.backend.xp.arange(future.shape[1])
        return weighted(self.parts.fixed, terms_at(self.backend, self.shape, steps, future))

    def _mean(self) -> Array:
        return process.MeanPath(self.backend, self.shape, self.parts, self.sample.z).values


class StatePredictor(VectorPredictor):
    """Block j of the state is what the past adds to the equation for step j + 1 ahead."""

    def __init__(self, chunk: Chunk, shape: Shape, params: Array, conditional: bool) -> None:
        super().__init__(chunk, shape, params)
        self.conditional = conditional
        self.form = process.StateForm(self.backend, self.parts, stationary=not conditional)
        self.system = self.form.system(process.pattern_of(self.backend, shape))

    def residuals(self) -> Array:
        xp = self.backend.xp
        sample = self.sample
        steps = self.sample.y.shape[1]
        if self.conditional:
            errors = process.apply_ar(self.parts.ar, sample.y)
            errors -= weighted(self.parts.fixed, sample.z)
            errors[:, : self.shape.p] = np.nan
        else:
            u = sample.y - self._mean()
            errors = u - self.system.filter(u, sample.length, steps=True).predicted
        return xp.where(inside(sample.length, steps)[..., None], errors, np.nan)

    def _end(self) -> tuple[Array, Array]:
        """Return the state after the last step, and the covariance of its error."""
        xp = self.backend.xp
        sample = self.sample
        k = self.shape.k
        path = sample.y
        state = 0 * self.form.shock[:, 0]
        cov = self.form.shock
        if not self.conditional:
            path = self._mean()
            found = self.system.filter(sample.y - path, sample.length)
            state = found.last
            cov = found.last_cov
        every = xp.arange(len(state))
        for back in range(self.shape.p):
            earlier = path[every, xp.clip(sample.length - 1 - back, 0, path.shape[1] - 1)]
            reaching = self.parts.ar[:, back:].reshape(len(state), -1, k)
            state[:, : reaching.shape[1]] += product(reaching, earlier[..., None])[..., 0]
        return state, cov

    def state(self) -> Array:
        return self._end()[0]

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        own, cov = self._end()
        forcing = self._forcing(future)
        horizon = future.shape[1]
        past = (own if state is None else state).reshape(len(own), -1, self.shape.k)[:, :horizon]
        forcing[:, : past.shape[1]] += past
        variance = self.system.ahead(0 * own, cov, horizon).variance
        mean = recur(self.backend, self.parts.ar, forcing)
        return Prediction(mean, self.backend.xp.sqrt(variance))


class LongMemoryPredictor(VectorPredictor):
    """The state is every past deviation from the mean."""

    def state(self) -> Array:
        return (self.sample.y - self._mean()).reshape(len(self.sample.y), -1)

    def residuals(self) -> Array:
        backend = self.backend
        u = self.state().reshape(self.sample.y.shape)
        acov = autocovariances(backend, self.parts, u.shape[1]).values
        factored = factor(backend, acov, u[:, None], orders=True)
        roots = product(factored.covariances[:, 0], factored.roots[:, 0].swapaxes(2, 3))
        return summed(roots * factored.result[:, 0, :, None], axis=3)

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        u = (self.state() if state is None else state).reshape(self.sample.y.shape)
        horizon = future.shape[1]
        acov = autocovariances(self.backend, self.parts, u.shape[1] + horizon).values
        found = forecast(self.backend, acov, u[:, None], horizon)
        mean = found.result[:, 0, -horizon:] + self._forcing(future)
        return Prediction(mean, self.backend.xp.sqrt(diagonal(found.spread)))

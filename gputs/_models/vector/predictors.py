"""One-step errors and forecasts of vector models."""

from functools import cached_property

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.varma_forecast import var_state, varma_forecast
from gputs._models.vector import process
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.objectives import Sample
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.units import sample_of, terms_at
from gputs._numerics.matrices import diagonal, product, weighted
from gputs._numerics.sums import summed
from gputs._protocol.predictor import Prediction, Predictor
from gputs._running.passes import Chunk
from gputs._state_space.system import System
from gputs._toeplitz.recursion import factor, forecast


class VectorPredictor(Predictor):
    def __init__(self, chunk: Chunk, shape: Shape, params: Array) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.shape = shape
        self.params = chunk.backend.array(params)
        self.length = chunk.backend.array(chunk.length)

    @cached_property
    def parts(self) -> Parts:
        return self.shape.split(self.params)

    @cached_property
    def sample(self) -> Sample:
        return sample_of(self.chunk, self.shape)

    def _mean(self) -> Array:
        return process.MeanPath(self.backend, self.shape, self.parts, self.sample.z).values


class ShortMemoryPredictor(VectorPredictor):
    """Block j of the state is what the past adds to the equation for step j + 1 ahead."""

    def _within(self, errors: Array) -> Array:
        within = inside(self.length, errors.shape[1])
        return self.backend.xp.where(within[..., None], errors, np.nan)

    def _forecast_from(self, state: Array, cov: Array, future: Array) -> Prediction:
        """Return the forecasts. ``cov`` is that of the state's error, or empty if it is known."""
        mean, stderr = self.backend.run(
            varma_forecast,
            params=self.params,
            state=state,
            cov=cov,
            future=future,
            length=self.length,
            p=self.shape.p,
            q=self.shape.q,
            deterministic=self.shape.deterministic,
            V=self.shape.k,
        )
        return Prediction(mean, stderr)


class ConditionalPredictor(ShortMemoryPredictor):
    """That of a VAR, which takes its first p values as given."""

    def residuals(self) -> Array:
        errors = process.apply_ar(self.parts.ar, self.sample.y)
        errors -= weighted(self.parts.fixed, self.sample.z)
        errors[:, : self.shape.p] = np.nan
        return self._within(errors)

    def state(self) -> Array:
        return self.backend.run(
            var_state,
            y=self.chunk.y,
            length=self.length,
            params=self.params,
            p=self.shape.p,
            deterministic=self.shape.deterministic,
            M=self.shape.blocks * self.shape.k,
        )

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        known = self.backend.xp.empty((len(self.params), 0, 0))
        return self._forecast_from(self.state() if state is None else state, known, future)


class StatePredictor(ShortMemoryPredictor):
    """That of a stationary VARMA, by the Kalman filter."""

    def _system(self) -> System:
        form = process.StateForm(self.backend, self.parts)
        return form.system(process.pattern_of(self.backend, self.shape))

    def residuals(self) -> Array:
        u = self.sample.y - self._mean()
        return self._within(u - self._system().filter(u, self.length, steps=True).predicted)

    def _end(self) -> tuple[Array, Array]:
        """Return the state after the last step, and the covariance of its error."""
        xp = self.backend.xp
        path = self._mean()
        found = self._system().filter(self.sample.y - path, self.length)
        state = found.last
        every = xp.arange(len(state))
        for back in range(self.shape.p):
            earlier = path[every, xp.clip(self.length - 1 - back, 0, path.shape[1] - 1)]
            reaching = self.parts.ar[:, back:].reshape(len(state), -1, self.shape.k)
            state[:, : reaching.shape[1]] += product(reaching, earlier[..., None])[..., 0]
        return state, found.last_cov

    def state(self) -> Array:
        return self._end()[0]

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        own, cov = self._end()
        return self._forecast_from(own if state is None else state, cov, future)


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
        steps = self.length[:, None] + self.backend.xp.arange(horizon)
        forcing = weighted(self.parts.fixed, terms_at(self.backend, self.shape, steps, future))
        mean = found.result[:, 0, -horizon:] + forcing
        return Prediction(mean, self.backend.xp.sqrt(diagonal(found.spread)))

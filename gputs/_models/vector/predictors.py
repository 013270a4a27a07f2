"""One-step errors and forecasts of vector models."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.kalman import kalman_filter, kalman_smoother, sparse_rows
from gputs._kernels.moments import lyapunov
from gputs._kernels.varma_forecast import (
    transition_pattern,
    var_state,
    varma_forecast,
    varma_system,
)
from gputs._models.vector import process
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.objectives import Sample
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.units import sample_of, terms_at
from gputs._numerics.matrices import diagonal, product, weighted
from gputs._numerics.streams import Shocks
from gputs._numerics.sums import summed
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._running.passes import Chunk
from gputs._state_space.system import Filtered
from gputs._toeplitz.recursion import factor, forecast


class VectorPredictor(Predictor):
    def __init__(self, chunk: Chunk, shape: Shape, params: Array) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.shape = shape
        self.params = chunk.backend.array(params)
        self.length = chunk.backend_length

    @cached_property
    def parts(self) -> Parts:
        return self.shape.split(self.params)

    @cached_property
    def sample(self) -> Sample:
        return sample_of(self.chunk, self.shape)

    def responses(self, horizon: int) -> Array:
        return process.responses(self.backend, self.parts, horizon - 1, orthogonal=True)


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


class _System(NamedTuple):
    """kernels/var/system.hpp describes the fields."""

    deviations: Array
    transition: Array
    entries: Array
    shock: Array
    design: Array
    noise: Array
    start: Array
    carried: Array


class StatePredictor(ShortMemoryPredictor):
    """That of a stationary VARMA, by the Kalman filter."""

    def __init__(self, chunk: Chunk, shape: Shape, params: Array) -> None:
        super().__init__(chunk, shape, params)
        size = shape.blocks * shape.k
        self.moves = transition_pattern(shape.k, shape.p, size)
        self.system = _System(
            *self.backend.run(
                varma_system,
                params=self.params,
                y=chunk.y,
                x=chunk.x,
                length=self.length,
                p=shape.p,
                q=shape.q,
                deterministic=shape.deterministic,
                M=size,
                E=int(self.moves.sum()),
                U=1,
            )
        )

    def _run(self, kernel: Any, **sizes: int) -> Any:
        """Run the filter or the smoother from the stationary law."""
        backend = self.backend
        system = self.system
        size = len(self.moves)
        sees = np.eye(self.shape.k, size, dtype=bool)
        patterns = sparse_rows(self.moves, "transition") | sparse_rows(sees, "design")
        return backend.run(
            kernel,
            y=system.deviations,
            length=self.length,
            transition=system.entries,
            design=system.design,
            noise=system.noise,
            shock=system.shock,
            mean=system.start,
            cov=backend.run(lyapunov, b=system.transition, q=system.shock),
            flat=backend.xp.empty((size, 0)),
            **sizes,
            **{name: backend.array(each) for name, each in patterns.items()},
        )

    def _filter(self, steps: int = 0) -> Filtered:
        """Run the filter, and keep the predictions of so many steps."""
        return Filtered(*self._run(kalman_filter, R=steps, S=0))

    def standardized(self) -> Array:
        deviations = self.system.deviations
        found = self._filter(deviations.shape[1])
        return self._within((deviations - found.predicted) / found.variance**0.5)

    def smoothed(self) -> Smoothed:
        k = self.shape.k
        _, states, covs = self._run(kalman_smoother, S=self.system.deviations.shape[1])
        mean = process.MeanPath(self.backend, self.shape, self.parts, self.sample.z).values
        return Smoothed(mean + states[:, :, :k], abs(diagonal(covs)[:, :, :k]) ** 0.5)

    def residuals(self) -> Array:
        deviations = self.system.deviations
        return self._within(deviations - self._filter(deviations.shape[1]).predicted)

    def state(self) -> Array:
        return self._filter().last + self.system.carried

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        found = self._filter()
        state = found.last + self.system.carried if state is None else state
        return self._forecast_from(state, found.last_cov, future)


class LongMemoryPredictor(VectorPredictor):
    """The state is every past deviation from the mean."""

    def state(self) -> Array:
        mean = process.MeanPath(self.backend, self.shape, self.parts, self.sample.z).values
        return (self.sample.y - mean).reshape(len(self.sample.y), -1)

    def _factored(self) -> Any:
        u = self.state().reshape(self.sample.y.shape)
        acov = autocovariances(self.backend, self.parts, u.shape[1]).values
        return factor(self.backend, acov, u[:, None], orders=True)

    def standardized(self) -> Array:
        return self._factored().result[:, 0]

    def replicate(self, shocks: Shocks) -> Array:
        """A long memory never forgets its first values, so they are drawn anew with the rest."""
        u = self.state().reshape(self.sample.y.shape)
        acov = autocovariances(self.backend, self.parts, u.shape[1]).values
        others = factor(self.backend, acov, shocks.standard(*u.shape[1:]), colour=True).result
        return self.chunk.y - u + others[:, 0]

    def residuals(self) -> Array:
        factored = self._factored()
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

"""Residuals and forecasts of exponential smoothing."""

import dataclasses
from collections.abc import Sequence

from gputs._arrays import Array, namespace
from gputs._kernels.ets_recursion import Column, ets_filter, ets_forecast, ets_simulate
from gputs._models.smoothing.layout import Layout
from gputs._numerics.streams import Shocks
from gputs._protocol.predictor import Prediction, Predictor
from gputs._running.gathering import sent_narrow
from gputs._running.passes import Chunk


@dataclasses.dataclass(frozen=True)
class SkewedPrediction(Prediction):
    """Its quantiles lie between the normal and the lognormal ones, by the share ``skew`` (n, h)."""

    skew: Array

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        xp = namespace(self.mean)
        variance = xp.log1p(xp.where(self.skew > 0, self.stderr / self.mean, 0.0) ** 2)
        logs = Prediction(-0.5 * variance, xp.sqrt(variance)).quantiles(probabilities)
        normal = super().quantiles(probabilities)
        return normal + self.skew[:, None] * (self.mean[:, None] * xp.exp(logs) - normal)


class EtsPredictor(Predictor):
    def __init__(self, chunk: Chunk, layout: Layout, params: Array, choice: Array) -> None:
        backend = chunk.backend
        self.chunk = chunk
        self.period = layout.period
        self.has_relative_errors = bool(choice[:, 0].any())
        self.model = {
            "params": backend.array(layout.whole(params, choice)),
            "choice": sent_narrow(backend, choice),
        }

    def _filtered(self, steps: int) -> tuple[Array, Array, Array]:
        chunk = self.chunk
        state, misses, errors = chunk.backend.run(
            ets_filter,
            y=chunk.y,
            length=chunk.backend_length,
            S=2 + self.period,
            U=steps,
            **self.model,
        )
        return state, misses, errors

    def residuals(self) -> Array:
        return self._filtered(self.chunk.y.shape[1])[1]

    def standardized(self) -> Array:
        return self._filtered(self.chunk.y.shape[1])[2]

    def state(self) -> Array:
        # A form with no season has the kernels' one seasonal term at 0.
        return self._filtered(0)[0]

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        latest = self.state() if state is None else state
        mean, spread, skew = self.chunk.backend.run(
            ets_forecast, state=latest, H=future.shape[1], **self.model
        )
        if self.has_relative_errors:
            return SkewedPrediction(mean, spread, skew)
        return Prediction(mean, spread)

    def _simulated(self, params: Array, shocks: Shocks, steps: int) -> Array:
        noise = shocks.standard(steps)
        count, draws = noise.shape[:2]
        found = self.chunk.backend.run(
            ets_simulate,
            params=params.repeat(draws, axis=0),
            choice=self.model["choice"].repeat(draws, axis=0),
            noise=noise.reshape(count * draws, steps),
        )
        return found.reshape(count, draws, steps)

    def paths(self, future: Array, state: Array | None, shocks: Shocks) -> Array:
        latest = self.state() if state is None else state
        params = self.model["params"].copy()
        params[:, Column.LEVEL : Column.SEASONS] = latest[:, :2]
        params[:, Column.SEASONS : -1] = latest[:, :1:-1]
        return self._simulated(params, shocks, future.shape[1])

    def replicate(self, shocks: Shocks) -> Array:
        y = self.chunk.y
        return self._simulated(self.model["params"], shocks, y.shape[1])[:, 0] + 0 * y

"""Predictions from a threshold autoregression."""

import dataclasses
import functools
from functools import cached_property

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._fitting.gaps import autoregressive_gaps
from gputs._kernels.threshold import setar_run
from gputs._numerics.streams import Shocks
from gputs._protocol.mixture import MixturePrediction
from gputs._protocol.predictor import Predictor, Smoothed
from gputs._running.passes import Chunk

FORECAST_RUNS = 2048
STEPS_A_BLOCK = 32


@functools.lru_cache(maxsize=8)
def _orthogonal_block(number: int) -> Array:
    """Return fixed normal shocks (runs / 2, steps) whose mean cross products are the identity."""
    from scipy.special import ndtri

    pairs = FORECAST_RUNS // 2
    words = np.random.Philox(key=number).random_raw((STEPS_A_BLOCK, pairs))
    basis, triangle = np.linalg.qr(ndtri(((words >> 12) + 0.5) * 2.0**-52).T)
    return basis * np.sign(triangle.diagonal()) * np.sqrt(pairs)


def balanced_shocks(steps: int) -> Array:
    """Return the shocks (runs, steps) of every series' forecasts, which are in opposite pairs."""
    blocks = range(-(-steps // STEPS_A_BLOCK))
    half = np.hstack(
        [_orthogonal_block(each)[:, : steps - each * STEPS_A_BLOCK] for each in blocks]
    )
    return np.vstack([half, -half])


@dataclasses.dataclass(frozen=True)
class Lags:
    order: int
    delay: int

    @property
    def reach(self) -> int:
        return max(self.order, self.delay)

    def run(
        self, backend: Backend, params: Array, given: Array, shocks: Array, runs: int = 1
    ) -> tuple[Array, Array]:
        """Return the predictions and the values (n, runs, H) of kernels/threshold/run.hpp."""
        arrays = {"params": params, "given": given, "shocks": shocks}
        found = backend.run(setar_run, **arrays, **vars(self), K=runs * len(params))
        expected, values = (each.reshape(len(params), runs, -1) for each in found)
        return expected, values


class ThresholdPredictor(Predictor):
    """The state is the last values, with their predictions in place of those that are missing."""

    def __init__(self, chunk: Chunk, lags: Lags, params: Array) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.xp = chunk.backend.xp
        self.lags = lags
        self.params = chunk.backend.array(params)

    @cached_property
    def _in_sample(self) -> tuple[Array, Array]:
        y = self.chunk.y
        expected, filled = self.lags.run(
            self.backend, self.params, y, self.xp.zeros((1, y.shape[1]))
        )
        return expected[:, 0], filled[:, 0]

    def _lagged(self, values: Array, lag: int) -> Array:
        """Return values (n, T) so many steps later, with zeros before them."""
        result = self.xp.zeros(values.shape, values.dtype)
        result[:, lag:] = values[:, : max(values.shape[1] - lag, 0)]
        return result

    @cached_property
    def is_used(self) -> Array:
        """(n, T) a mask of the steps that have their value and all that predicts it."""
        present = self.chunk.present
        is_used = present & self._lagged(present, self.lags.delay)
        for lag in range(1, self.lags.order + 1):
            is_used &= self._lagged(present, lag)
        return is_used

    @cached_property
    def _is_high(self) -> Array:
        return self._lagged(self._in_sample[1], self.lags.delay) > self.params[:, -2:-1]

    def regimes(self) -> Array:
        """Return (n, T) each step's regime, with NaN where the value that sets it is not known."""
        is_inside = self.xp.arange(self.chunk.y.shape[1]) < self.chunk.backend_length[:, None]
        is_known = self._lagged(self.chunk.present, self.lags.delay) & is_inside
        return self.xp.where(is_known, self._is_high * 1.0, np.nan)

    def as_regression(self) -> Chunk:
        """Return the chunk with regressors (n, T, P - 2) whose coefficients are the regimes'."""
        xp = self.xp
        filled = self._in_sample[1]
        lags = (self._lagged(filled, lag) for lag in range(1, self.lags.order + 1))
        columns = xp.stack([xp.ones(filled.shape), *lags], axis=2)
        is_high = self._is_high[..., None]
        x = xp.concatenate([columns * ~is_high, columns * is_high], axis=2)
        y = xp.where(self.is_used, self.chunk.y, np.nan)
        return dataclasses.replace(self.chunk, y=y, x=x, observed=0 * self.chunk.observed)

    def residuals(self) -> Array:
        return self.xp.where(self.is_used, self.chunk.y - self._in_sample[0], np.nan)

    def smoothed(self) -> Smoothed:
        """A regime that a missing value sets is taken to be the one that its prediction sets."""
        xp = self.xp
        low, high = (each[:, None] for each in xp.split(self.params[:, :-2], 2, axis=1))
        own = xp.where(self._is_high[..., None], high, low)
        mean, variance = autoregressive_gaps(self.chunk, own[..., 1:], own[..., 0])
        stderr = xp.where(variance > 0, (variance * self.params[:, -1:]) ** 0.5, np.nan)
        return Smoothed(mean + 0 * stderr, stderr)

    def state(self) -> Array:
        steps = self.chunk.backend_length[:, None] + self.xp.arange(-self.lags.reach, 0)
        return self.xp.take_along_axis(self._in_sample[1], steps, axis=1)

    def _ahead(self, state: Array | None, shocks: Array, runs: int) -> tuple[Array, Array]:
        latest = self.state() if state is None else state
        given = self.xp.hstack([latest, self.xp.full((len(latest), shocks.shape[1]), np.nan)])
        return self.lags.run(self.backend, self.params, given, shocks, runs)

    def forecast(self, future: Array, state: Array | None) -> MixturePrediction:
        """Each run gives a normal about its one-step prediction, so the first step is exact."""
        horizon = future.shape[1]
        runs = FORECAST_RUNS if horizon > 1 else 1
        shocks = self.backend.array(balanced_shocks(horizon)[:runs])
        means = self._ahead(state, shocks, runs)[0].swapaxes(1, 2)
        weights = self.xp.full(runs, 1 / runs)
        return MixturePrediction.of(self.backend, weights, means, self.params[:, -1:, None] ** 0.5)

    def paths(self, future: Array, state: Array | None, shocks: Shocks) -> Array:
        errors = shocks.standard(future.shape[1]).reshape(-1, future.shape[1])
        return self._ahead(state, errors, shocks.draws.count)[1]

    def replicate(self, shocks: Shocks) -> Array:
        y = self.chunk.y
        first = self.xp.where(self.xp.arange(y.shape[1]) < self.lags.reach, y, np.nan)
        errors = shocks.standard(y.shape[1]).reshape(y.shape)
        values = self.lags.run(self.backend, self.params, first, errors)[1][:, 0]
        return self.xp.where(self.chunk.present, values, y)

"""The volatility of a stochastic-volatility model, in the sample and after it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gputs._arrays import Array, inside
from gputs._backends.base import Backend
from gputs._models.garch.predictor import Conditional
from gputs._models.stochastic.likelihood import StochasticLikelihood
from gputs._numerics.matrices import recur
from gputs._numerics.streams import Draws, Purpose, Shocks
from gputs._protocol.estimates import Estimates
from gputs._protocol.mixture import MixturePrediction, normal_scores_of
from gputs._protocol.predictor import Predictor, Smoothed
from gputs._running.passes import Chunk
from gputs._status import Status

# The trapezoid rule over a future log variance, in its standard deviations.
NODES = np.linspace(-8, 8, 49)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


class Filtered(NamedTuple):
    """Each is (n, T), for standardised returns. kernels/stochastic/filter.hpp describes them."""

    predicted_variance: Array
    below: Array
    term: Array
    volatility: Array
    variance: Array
    log_mean: Array
    log_variance: Array


def volatilities(backend: Backend, params: Array, state: Array, noise: Array) -> Array:
    """Return paths (n, D, h) from a state (n, 2), and standard normals (n, D, h + 1)."""
    count, draws, steps = noise.shape
    mu, phi, sigma = params.T[..., None, None]
    forcing = sigma * noise
    forcing[..., :1] = state[:, :1, None] + state[:, 1:, None] ** 0.5 * noise[..., :1]
    ar = phi.repeat(draws, axis=0)[..., None]
    deviations = recur(backend, ar, forcing.reshape(-1, steps, 1)).reshape(count, draws, steps)
    return backend.xp.exp((mu + deviations[..., 1:]) / 2)


def stationary_state(params: Array) -> Array:
    state = params[:, 2:] ** 2 / (1 - params[:, 1:2] ** 2) + 0 * params[:, 1:]
    state[:, 0] = 0
    return state


class StochasticPredictor(Predictor):
    """The state is the mean of the last log variance less mu, and its variance.

    Forecasts take that log variance as normal, which it nearly is.
    """

    def __init__(self, chunk: Chunk, estimates: Estimates) -> None:
        self.chunk = chunk
        self.backend = backend = chunk.backend
        self.xp = backend.xp
        self.is_flat = estimates.status == Status.CONSTANT
        self.host_params = estimates.params
        self.params = backend.array(estimates.params)
        self.drift = backend.array(estimates.drift[:, None])

    @cached_property
    def _likelihood(self) -> StochasticLikelihood:
        return StochasticLikelihood(self.chunk)

    @cached_property
    def _usable(self) -> Array:
        """The parameters, with harmless ones for constant series."""
        return np.where(self.is_flat[:, None], [0, 0, 1.0], self.host_params)

    @cached_property
    def _scale(self) -> Array:
        return self.backend.array(np.where(self.is_flat, 0, self._likelihood.scale)[:, None])

    @cached_property
    def _filtered(self) -> Filtered:
        found = self._likelihood.filtered(self._usable, self.chunk.y.shape[1])[0]
        is_within = inside(self.chunk.backend_length, found.shape[1])
        is_flat = is_within & self.backend.array(self.is_flat[:, None])
        return Filtered(*self.xp.where(is_flat, 0.0, found.transpose(2, 0, 1)))

    def residuals(self) -> Array:
        return self.xp.where(self.chunk.present, self.chunk.y - self.drift, np.nan)

    def predicted(self) -> Conditional:
        """Return the volatility given the past."""
        volatility = self._filtered.predicted_variance**0.5 * self._scale
        return Conditional(volatility, self.residuals() / volatility)

    def conditional(self) -> Conditional:
        return Conditional(self._filtered.volatility * self._scale, self.standardized())

    def log_variance(self) -> Smoothed:
        found = self._filtered
        return Smoothed(found.log_mean + 2 * self.xp.log(self._scale), found.log_variance**0.5)

    def standardized(self) -> Array:
        return self.predicted().standardized

    def normal_scores(self, standardized: Array) -> Array:
        return normal_scores_of(self.backend, self._filtered.below) + 0 * standardized

    def smoothed(self) -> Smoothed:
        stderr = self._filtered.variance**0.5 * self._scale
        return Smoothed(self.drift + 0 * stderr, stderr)

    def state(self) -> Array:
        state = self._likelihood.filtered(self._usable, 0)[1]
        level = self._usable[:, 0] - 2 * np.log(self._likelihood.scale)
        state[:, 0] -= self.backend.array(level)
        return self.xp.where(self.backend.array(self.is_flat[:, None]), 0.0, state)

    def _future_logs(self, horizon: int, state: Array | None) -> tuple[Array, Array]:
        """Return the means and the variances (n, horizon) of the future log variances."""
        latest = self.state() if state is None else state
        phi = self.host_params[:, 1:2]
        decay = self.backend.array(phi.repeat(horizon, axis=1).cumprod(axis=1))
        settled = stationary_state(self.params)[:, 1:]
        variance = decay**2 * latest[:, 1:] + (1 - decay**2) * settled
        return self.params[:, :1] + decay * latest[:, :1], variance

    def future_variance(self, horizon: int, state: Array | None) -> Array:
        mean, variance = self._future_logs(horizon, state)
        return self.xp.exp(mean + variance / 2)

    def forecast(self, future: Array, state: Array | None) -> MixturePrediction:
        mean, variance = self._future_logs(future.shape[1], state)
        logs = mean[..., None] + variance[..., None] ** 0.5 * self.backend.array(NODES)
        weights = self.backend.array(WEIGHTS)
        return MixturePrediction.of(
            self.backend, weights, self.drift[..., None], self.xp.exp(logs / 2)
        )

    def _paths(self, state: Array, steps: int, shocks: Shocks) -> Array:
        noise = shocks.draws.normals(Purpose.STATES, steps + 1)
        volatility = volatilities(self.backend, self.params, state, noise)
        return self.drift[..., None] + volatility * shocks.standard(steps)[..., 0]

    def paths(self, future: Array, state: Array | None, shocks: Shocks) -> Array:
        return self._paths(self.state() if state is None else state, future.shape[1], shocks)

    def resampled_shocks(self, draws: Draws) -> Shocks:
        """The errors have the volatility's spread in them already, so their scores are used."""
        return Shocks.resampling(draws, self.normal_scores(self.standardized()))

    def own_shocks(self, draws: Draws) -> Shocks:
        return Shocks(draws)

    def replicate(self, shocks: Shocks) -> Array:
        y = self.chunk.y
        values = self._paths(stationary_state(self.params), y.shape[1], shocks)[:, 0]
        return self.xp.where(self.chunk.present, values, y)

"""Regime probabilities, forecasts and paths of a Markov-switching model."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._fitting.gaps import autoregressive_gaps
from gputs._kernels.markov import markov_filter, markov_forecast, markov_simulate
from gputs._kernels.markov_chain import Chain, stationary
from gputs._models.garch.likelihood import data_of
from gputs._numerics.matrices import weighted
from gputs._numerics.streams import Draws, Purpose, Shocks
from gputs._numerics.sums import summed
from gputs._protocol.mixture import MixturePrediction, normal_scores_of
from gputs._protocol.predictor import Predictor, Smoothed
from gputs._running.passes import Chunk


class Filtered(NamedTuple):
    """kernels/markov/filter.hpp describes them."""

    filtered: Array
    smoothed: Array
    error: Array
    variance: Array
    below: Array
    term: Array
    state: Array


@dataclasses.dataclass(frozen=True)
class Probabilities:
    """Those (n, T, R) of the regimes, given the data up to each step and given all of them."""

    filtered: Array
    smoothed: Array


def stationary_state(chain: Chain, params: Array) -> Array:
    """Return a state (n, S), on the host, whose regime has the stationary law and whose u is 0."""
    state = np.zeros((len(params), chain.histories + chain.order))
    state[:, : chain.regimes] = stationary(chain.loaded(params.T).transition).T
    state[:, chain.histories :] = np.nan
    return state


def simulated(
    backend: Backend, chain: Chain, params: Array, state: Array, uniforms: Array, shocks: Array
) -> Array:
    """Return paths (n, D, h) with no regressors, from uniforms (n, D, h + 1) and shocks."""
    count, draws, steps = shocks.shape
    values = backend.run(
        markov_simulate,
        params=params,
        state=state,
        owner=backend.array(np.arange(count).repeat(draws)),
        uniforms=uniforms.reshape(-1, steps + 1),
        shocks=shocks.reshape(-1, steps),
        regressors=chain.regressors,
        **chain.scalars,
    )
    return values.reshape(shocks.shape)


class MarkovPredictor(Predictor):
    """The state is the last histories' probabilities, then the last values less the regressors'."""

    def __init__(self, chunk: Chunk, chain: Chain, params: Array) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.chain = chain
        self.host_params = params
        self.params = self.backend.array(params)

    def _filter(self, steps: int) -> Filtered:
        chain = self.chain
        ones = self.backend.xp.ones((len(self.params), 1 + chain.regressors))
        found = self.backend.run(
            markov_filter,
            **data_of(self.chunk),
            **chain.scalars,
            centre=0 * ones,
            scale=ones,
            params=self.params,
            W=steps,
            R=chain.regimes,
            S=chain.histories + chain.order,
        )
        return Filtered(*found)

    @cached_property
    def filtered(self) -> Filtered:
        return self._filter(self.chunk.y.shape[1])

    def probabilities(self) -> Probabilities:
        return Probabilities(self.filtered.filtered, self.filtered.smoothed)

    def residuals(self) -> Array:
        return self.filtered.error

    def standardized(self) -> Array:
        return self.filtered.error / self.filtered.variance**0.5

    def normal_scores(self, standardized: Array) -> Array:
        return normal_scores_of(self.backend, self.filtered.below) + 0 * standardized

    def _explained(self, x: Array) -> Array:
        return weighted(self.params[:, None, self.chain.slopes], x)[..., 0]

    def smoothed(self) -> Smoothed:
        """The regimes' smoothed means and variances are taken as known, and their spread added."""
        chain = self.chain
        xp = self.backend.xp
        weights = self.filtered.smoothed
        means = self.params[:, None, chain.means]
        level = summed(weights * means, axis=2)
        spread = summed(weights * (means - level[..., None]) ** 2, axis=2)
        noise = summed(weights * self.params[:, None, chain.variances], axis=2)
        explained = self._explained(self.chunk.x)
        level += xp.nan_to_num(explained)
        about_level = dataclasses.replace(self.chunk, y=self.chunk.y - xp.nan_to_num(level))
        unit = noise[:, :1]
        relative = xp.where(noise > 0, (noise / unit) ** 0.5, 1.0)
        ar = self.params[:, None, chain.ar]
        mean, variance = autoregressive_gaps(about_level, ar, 0 * level, relative)
        return Smoothed(level + mean + 0 * explained, (spread + unit * variance) ** 0.5)

    def state(self) -> Array:
        return self._filter(0).state

    def _components(self, horizon: int, state: Array | None) -> tuple[Array, Array, Array]:
        chain = self.chain
        weight, mean, deviation = self.backend.run(
            markov_forecast,
            params=self.params,
            state=self.state() if state is None else state,
            regressors=chain.regressors,
            H=horizon,
            C=chain.states,
            **chain.scalars,
        )
        return weight, mean, deviation

    def future_probabilities(self, horizon: int, state: Array | None) -> Array:
        """Return those (n, horizon, R) of the regimes."""
        weight = self._components(horizon, state)[0]
        return summed(weight.reshape(len(weight), horizon, -1, self.chain.regimes), axis=2)

    def forecast(self, future: Array, state: Array | None) -> MixturePrediction:
        weight, mean, deviation = self._components(future.shape[1], state)
        mean += self._explained(future)[..., None]
        return MixturePrediction.of(self.backend, weight, mean, deviation)

    def _paths(self, state: Array, x: Array, shocks: Shocks) -> Array:
        steps = x.shape[1]
        uniforms = shocks.draws.uniforms(Purpose.STATES, steps + 1)
        errors = shocks.standard(steps)[..., 0]
        values = simulated(self.backend, self.chain, self.params, state, uniforms, errors)
        return values + self._explained(x)[:, None]

    def paths(self, future: Array, state: Array | None, shocks: Shocks) -> Array:
        return self._paths(self.state() if state is None else state, future, shocks)

    def resampled_shocks(self, draws: Draws) -> Shocks:
        """The errors have the regimes' spread in them already, so their normal scores are used."""
        return Shocks.resampling(draws, self.normal_scores(self.standardized()))

    def own_shocks(self, draws: Draws) -> Shocks:
        """The residuals mix the regimes' errors, so replicates draw from the model's own law."""
        return Shocks(draws)

    def replicate(self, shocks: Shocks) -> Array:
        state = self.backend.array(stationary_state(self.chain, self.host_params))
        values = self._paths(state, self.chunk.x, shocks)[:, 0]
        return self.backend.xp.where(self.chunk.present, values, self.chunk.y)

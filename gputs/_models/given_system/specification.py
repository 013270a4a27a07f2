"""A user's state-space model as the contract sees it."""

from collections.abc import Callable

import numpy as np

from gputs._arrays import Array, to_host
from gputs._models.given_system.builder import Builder
from gputs._models.given_system.likelihood import GivenLikelihood
from gputs._models.given_system.probes import MOST_TRIALS
from gputs._numerics.streams import Draws, Purpose
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.method import Method
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._protocol.space import Space
from gputs._protocol.specification import LikelihoodSpecification
from gputs._running.passes import Chunk
from gputs._state_space.problem import Problem
from gputs._state_space.system import filter_footprint


class GivenPredictor(Predictor):
    """The state is that of the filter after the last step."""

    def __init__(self, chunk: Chunk, builder: Builder, params: Array) -> None:
        every = np.arange(len(params))
        self.chunk = chunk
        self.problem = Problem(builder(to_host(params)), chunk, every, 0 * every)

    def _shaped(self, values: Array) -> Array:
        return values.reshape(*values.shape[:2], *self.chunk.y.shape[2:])

    def _errors(self) -> tuple[Array, Array]:
        xp = self.chunk.backend.xp
        found = self.problem.filter(steps=True)
        counts = self.problem.within[..., None] & xp.isfinite(found.variance)
        return xp.where(counts, self.problem.u - found.predicted, np.nan), found.variance

    def residuals(self) -> Array:
        return self._shaped(self._errors()[0])

    def standardized(self) -> Array:
        errors, variance = self._errors()
        return self._shaped(errors / variance**0.5)

    def smoothed(self) -> Smoothed:
        return Smoothed(*map(self._shaped, self.problem.missing_values()))

    def state(self) -> Array:
        return self.problem.filter().last

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        found = self.problem.forecast(future, state)
        return Prediction(self._shaped(found["mean"]), self._shaped(found["stderr"]))

    def responses(self, horizon: int) -> Array:
        return self.problem.responses(horizon)

    def drawn_states(self, draws: Draws) -> Array:
        states = self.problem.sampled(lambda width: draws.normals(Purpose.ERRORS, width)[:, 0])[
            "states"
        ]
        return self.chunk.backend.xp.where(self.problem.within[..., None], states, np.nan)


class GivenSpecification(LikelihoodSpecification):
    def __init__(
        self,
        model: Specifiable,
        dimensions: Dimensions,
        method: Method,
        builder: Builder,
        names: tuple[str, ...],
    ) -> None:
        super().__init__(model, dimensions, method)
        example = builder.example
        if (len(dimensions.variables) or 1) != example.variables:
            raise ValueError(f"y must have the design's {example.variables} variables")
        if len(dimensions.regressors) != example.beta.shape[2]:
            raise ValueError(f"exog must have the {example.beta.shape[2]} columns that beta has")
        self.builder = builder
        self.names = names
        self.state_names = tuple(f"state{j + 1}" for j in range(example.states))
        self.needs = Needs(
            least=len(names) + int(example.diffuse.sum()) + 1, equal_lengths=True, equal_gaps=False
        )
        self.states = example.states + example.variables * example.has_correlated_noise

    def cost(self, length: int, gaps: int) -> Cost:
        k = self.builder.example.variables
        each = filter_footprint(length, self.states, k)
        rows = max(2 * (2 * len(self.names) + 1), MOST_TRIALS + 1)
        doubles = each.doubles + length * (3 * self.states * k + len(self.dimensions.regressors))
        smoother = filter_footprint(length, self.states, k, stored=6)
        return Cost(
            rows * doubles, rows * each.operations / 4, smoother.scratch, 30, smoother.doubles
        )

    def likelihood(self, chunk: Chunk) -> GivenLikelihood:
        return GivenLikelihood(chunk, self.builder)

    def space(self, chunk: Chunk, params: Array) -> Space:
        sizes = self.builder.sizes(params)
        return self.builder.space(
            np.where(self.builder.is_free, np.maximum(sizes, 1), sizes.clip(1e-300))
        )

    def loglike_of_draws(
        self, chunk: Chunk, params: Array, covariance: Array
    ) -> Callable[[Array, Array], Array]:
        terms = self.likelihood(chunk).terms
        return self.in_batches(chunk, lambda rows, flat: terms(rows, flat[:, None])[:, 0])

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return GivenPredictor(chunk, self.builder, estimates.params)

    def state_size(self, length: Array) -> int:
        return self.states

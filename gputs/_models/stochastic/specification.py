"""A stochastic-volatility model as the contract sees it."""

from collections.abc import Callable

import numpy as np

from gputs._arrays import Array
from gputs._data.record import PanelRecord
from gputs._kernels.stochastic import NODE_MEMBERS, quadrature_scratch
from gputs._models.stochastic.likelihood import (
    MOST_VARIANCE,
    OPERATIONS_A_STEP,
    StochasticLikelihood,
)
from gputs._models.stochastic.predictor import NODES, StochasticPredictor
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Screening
from gputs._protocol.facts import RISK_SCORING, Cost, Needs, Scoring
from gputs._protocol.mixture import DOUBLES_A_COMPONENT
from gputs._protocol.space import VAGUE, Normal, Positive, Space, Spread, Uniform
from gputs._protocol.specification import LikelihoodSpecification
from gputs._running.passes import Chunk

NAMES = ("mu", "phi", "sigma")
MAX_LENGTH = 200_000  # The smoother keeps every node of every step.
SIGMA_SCALE = 0.5  # That of its half-Cauchy prior.
TOO_WILD = (
    "whose log variance varies more than the model can follow, as it does where many returns are "
    "exactly 0; leave out the days with no trade"
)


class StochasticSpecification(LikelihoodSpecification):
    names = NAMES
    needs = Needs(least=len(NAMES) + 1)
    doubles_a_step = DOUBLES_A_COMPONENT * len(NODES)

    def screen(self, panel: PanelRecord, estimating: bool) -> Screening:
        if panel.series.length.max(initial=0) > MAX_LENGTH:
            raise ValueError(f"StochasticVolatility takes series of at most {MAX_LENGTH:,} steps")
        return super().screen(panel, estimating)

    def cost(self, length: int, gaps: int) -> Cost:
        return Cost(
            doubles=2 * length + 1500,
            operations=OPERATIONS_A_STEP * length,
            scratch=quadrature_scratch(length),
            evaluations=15,
            prediction_doubles=24 * length,
            inference_doubles=24 * length,
            threads=NODE_MEMBERS,
        )

    def scoring(self) -> Scoring:
        return RISK_SCORING

    def edge_advice(self, params: Array) -> dict[str, Array]:
        _, phi, sigma = params.T
        return {TOO_WILD: sigma**2 > 0.99 * MOST_VARIANCE * (1 - phi**2)}

    def likelihood(self, chunk: Chunk) -> StochasticLikelihood:
        return StochasticLikelihood(chunk)

    def space(self, chunk: Chunk, params: Array) -> Space:
        spread = Spread.of(chunk)
        ones = np.ones_like(spread.scale)
        level = np.log(spread.scale**2 + spread.centre**2)
        blocks = [
            Normal([0], level, VAGUE * ones),
            Uniform([1], -1.0, 1.0),
            Positive([2], SIGMA_SCALE * ones, power=1),
        ]
        return Space(blocks)

    def loglike_of_draws(
        self, chunk: Chunk, params: Array, covariance: Array
    ) -> Callable[[Array, Array], Array]:
        return self.in_batches(chunk, StochasticLikelihood(chunk, slopes=False).loglike_at)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> StochasticPredictor:
        return StochasticPredictor(chunk, estimates.on(np))

    def state_size(self, length: Array) -> int:
        return 2

"""A dynamic factor model as the contract sees it."""

import numpy as np

from gputs._arrays import Array
from gputs._models.factors.likelihood import FactorLikelihood
from gputs._models.factors.parameters import Shape
from gputs._models.factors.predictor import FactorPredictor
from gputs._models.factors.starts import MOST_ANCHORS
from gputs._models.vector.space import lag_deviations, log_stable_mass
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.method import Method
from gputs._protocol.predictor import Predictor
from gputs._protocol.space import Block, Normal, Positive, Space, Spread
from gputs._protocol.specification import LikelihoodSpecification
from gputs._running.passes import Chunk

# With more parameters than this, there are no standard errors.
COVARIANCE_LIMIT = 2_000


class FactorSpecification(LikelihoodSpecification):
    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, factors: int, order: int
    ) -> None:
        super().__init__(model, dimensions, method)
        k = len(dimensions.variables)
        if k <= factors:
            raise ValueError(f"factors must be fewer than the {k} variables, not {factors}")
        self.shape = Shape(k, factors, order, len(dimensions.regressors))
        self.names = self.shape.names(dimensions.variables, dimensions.regressors)
        self.has_covariance = len(self.names) <= COVARIANCE_LIMIT
        least = self.shape.states + self.shape.regressors + 3
        self.needs = Needs(least=least, equal_lengths=True, equal_gaps=False)

    def cost(self, length: int, gaps: int) -> Cost:
        shape = self.shape
        of_rescaling = shape.k * len(self.names) if shape.regressors else 0
        return Cost(
            doubles=length * (12 * shape.k + 6 * shape.states**2)
            + of_rescaling
            + 6 * min(shape.k, MOST_ANCHORS) ** 2,
            operations=length * (8 * shape.k * shape.r**2 + 20 * shape.states**3 + 200),
            scratch=4 * length * shape.states**2,
            evaluations=150,
            prediction_doubles=4 * length * shape.k * (shape.states + 2),
        )

    def likelihood(self, chunk: Chunk) -> Likelihood:
        return FactorLikelihood(chunk, self.shape)

    def space(self, chunk: Chunk, params: Array) -> Space:
        """A factor's sign is that which makes its own variable's loading positive."""
        shape = self.shape
        spread = Spread.of(chunk)
        means, betas, loadings, noises, ar = np.split(np.arange(len(self.names)), shape.cuts[:-1])
        variables, factors = shape.loaded
        others = spread.scale[:, variables[variables > factors]]
        deviations = np.tile(
            lag_deviations(shape.r, shape.order).repeat(shape.r), (len(params), shape.r)
        )
        blocks: list[Block] = [
            Positive(loadings[variables == factors].tolist(), spread.scale[:, : shape.r], power=1),
            Normal(loadings[variables > factors].tolist(), 0 * others, others),
            Positive(noises.tolist(), spread.scale),
            Normal(ar.tolist(), 0 * deviations, deviations),
        ]
        for i, own in enumerate(betas.reshape(shape.k, -1).tolist()):
            blocks += [spread.level([means[i]], i), spread.slopes(own, i)]
        return Space(blocks, log_stable_mass(shape.r, shape.order))

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return FactorPredictor(chunk, self.shape, estimates.params)

    def state_size(self, length: Array) -> int:
        return self.shape.states

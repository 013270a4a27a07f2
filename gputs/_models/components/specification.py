"""A components model as the contract sees it."""

from gputs._arrays import Array
from gputs._kernels.search import state_width
from gputs._models.components.likelihood import ComponentsLikelihood
from gputs._models.components.predictor import ComponentsPredictor
from gputs._models.components.structure import Structure
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.method import Method
from gputs._protocol.predictor import Predictor
from gputs._protocol.space import Polynomial, Positive, Space, Spread
from gputs._protocol.specification import LikelihoodSpecification
from gputs._running.passes import Chunk
from gputs._state_space.system import filter_footprint


class ComponentsSpecification(LikelihoodSpecification):
    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, structure: Structure
    ) -> None:
        super().__init__(model, dimensions, method)
        self.structure = structure
        self.names = structure.names + dimensions.regressors
        self.season = structure.period
        self.state_names = structure.components
        self.fitted_lags = len(structure.names) - 1
        self.needs = Needs(lost=structure.differencing.degree, least=len(self.names))

    def cost(self, length: int, gaps: int) -> Cost:
        size = self.structure.size
        of_data = length * ((32 if gaps else 4) + 8 * len(self.dimensions.regressors))
        of_searches = 8 * state_width(len(self.names))
        return Cost(
            doubles=of_data + of_searches,
            operations=self.structure.operations(length),
            scratch=2 * filter_footprint(length, size, 1).scratch + 4 * size**2,
            evaluations=15 * len(self.structure.names),
            prediction_doubles=4 * (length + 12) * (size + 2) ** 2,
        )

    def likelihood(self, chunk: Chunk) -> Likelihood:
        return ComponentsLikelihood(chunk, self.structure)

    def space(self, chunk: Chunk, params: Array) -> Space:
        spread = Spread.of(chunk, self.structure.differencing.polynomial)
        variances = self.structure.variances
        own = len(self.structure.names)
        return Space(
            [
                Positive(range(variances), spread.scale.repeat(variances, axis=1)),
                Polynomial(range(variances, own)),
                spread.slopes(range(own, len(self.names))),
            ]
        )

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return ComponentsPredictor(chunk, self.structure, estimates.params)

    def state_size(self, length: Array) -> int:
        return self.structure.size

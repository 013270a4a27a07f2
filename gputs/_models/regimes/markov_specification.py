"""A Markov-switching model as the contract sees it."""

import math
from collections.abc import Callable

import numpy as np

from gputs._arrays import Array, to_host
from gputs._kernels.markov import pass_scratch
from gputs._kernels.markov_chain import Chain
from gputs._models.regimes.markov_likelihood import MarkovLikelihood, pass_operations
from gputs._models.regimes.markov_predictor import MarkovPredictor
from gputs._models.regimes.markov_starts import guesses_for
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.method import Method
from gputs._protocol.mixture import DOUBLES_A_COMPONENT
from gputs._protocol.space import Polynomial, Positive, Simplex, Space, Spread
from gputs._protocol.specification import LikelihoodSpecification
from gputs._running.passes import Chunk

ONE_VARIANCE = (
    "whose regimes have been given one variance, since one of them would otherwise collapse onto "
    "a single value or a few"
)


def names_of(chain: Chain, regressors: tuple[str, ...]) -> tuple[str, ...]:
    regimes = range(chain.regimes)
    return (
        *(f"p[{source}->{target}]" for target in regimes[:-1] for source in regimes),
        *(f"const[{each}]" for each in regimes),
        *regressors,
        *([f"sigma2[{each}]" for each in regimes] if chain.switching_variance else ["sigma2"]),
        *(f"ar.L{lag + 1}" for lag in range(chain.order)),
    )


class MarkovSpecification(LikelihoodSpecification):
    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, chain: Chain
    ) -> None:
        super().__init__(model, dimensions, method)
        self.chain = chain
        self.names = names_of(chain, dimensions.regressors)
        self.fitted_lags = chain.order
        self.needs = Needs(lost=chain.order, least=chain.size + 1)
        self.doubles_a_step = DOUBLES_A_COMPONENT * chain.states

    def cost(self, length: int, gaps: int) -> Cost:
        chain = self.chain
        tries = len(guesses_for(chain))
        by_step = length * (12 + 5 * chain.regimes)
        return Cost(
            doubles=length * (1 + chain.regressors) + 4 * tries * (chain.size + 5) ** 2,
            operations=pass_operations(chain, length),
            scratch=pass_scratch(chain, length),
            evaluations=15 * tries,
            prediction_doubles=by_step,
            inference_doubles=by_step + 12 * chain.size**2,
        )

    def edge_advice(self, params: Array) -> dict[str, Array]:
        if not self.chain.switching_variance:
            return {}
        variances = params[:, self.chain.variances]
        return {ONE_VARIANCE: (np.ptp(variances, axis=1) == 0) & (variances[:, 0] > 0)}

    def likelihood(self, chunk: Chunk) -> MarkovLikelihood:
        return MarkovLikelihood(chunk, self.chain)

    def space(self, chunk: Chunk, params: Array) -> Space:
        """The prior is the same for every regime, and is then confined to means that rise."""
        chain = self.chain
        spread = Spread.of(chunk)
        every = range(chain.size)
        free = np.eye(chain.regimes - 1)
        blocks = [
            *(Simplex(every[chain.moves][i :: chain.regimes], free) for i in range(chain.regimes)),
            *(spread.level([column]) for column in every[chain.means]),
            spread.slopes(every[chain.slopes]),
            *(Positive([column], spread.scale) for column in every[chain.variances]),
            Polynomial(every[chain.ar]),
        ]
        return Space(blocks, log_mass=-math.lgamma(chain.regimes + 1))

    def loglike_of_draws(
        self, chunk: Chunk, params: Array, covariance: Array
    ) -> Callable[[Array, Array], Array]:
        likelihood = self.likelihood(chunk)

        def evaluate(rows: Array, draws: Array) -> Array:
            is_in_order = (np.diff(draws[:, self.chain.means]) > 0).all(axis=1)
            return np.where(is_in_order, likelihood.loglike_at(rows, draws), np.nan)

        return self.in_batches(chunk, evaluate)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> MarkovPredictor:
        return MarkovPredictor(chunk, self.chain, to_host(estimates.params))

    def state_size(self, length: Array) -> int:
        return self.chain.histories + self.chain.order

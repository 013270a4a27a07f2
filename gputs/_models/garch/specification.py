"""A volatility model as the contract sees it."""

import numpy as np

from gputs._arrays import Array
from gputs._kernels.garch_shape import LEAST_NU, MOST_NU, Shape
from gputs._models.garch.likelihood import GarchLikelihood, pass_operations, starts_for
from gputs._models.garch.predictor import GarchPredictor
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import RISK_SCORING, Cost, Dimensions, Needs, Scoring
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.method import Method
from gputs._protocol.space import (
    Block,
    Normal,
    Polynomial,
    Positive,
    Simplex,
    Space,
    Spread,
    Uniform,
)
from gputs._protocol.specification import LikelihoodSpecification
from gputs._running.passes import Chunk
from gputs._status import Status, has_noise

# An EGARCH filter has run off if its volatility is this many times above or below the errors' size.
RUNAWAY = 1e3


class GarchSpecification(LikelihoodSpecification):
    default_covariance = "sandwich"

    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, shape: Shape
    ) -> None:
        super().__init__(model, dimensions, method)
        self.shape = shape
        self.names = shape.names(dimensions.regressors)
        self.fitted_lags = shape.lags
        self.needs = Needs(lost=shape.lags, least=shape.size + 1, least_to_apply=shape.reach)

    def cost(self, length: int, gaps: int) -> Cost:
        shape = self.shape
        # Kernels read the data in place. Only least squares and the twins keep further series.
        return Cost(
            doubles=length * (1 + 2 * shape.regressors)
            + len(starts_for(shape)) * (shape.size + 5) ** 2,
            operations=pass_operations(shape, length),
            scratch=2 * length * shape.size + 5 * (shape.size + 8) ** 2,
            evaluations=15,
            inference_doubles=(shape.reach + 10) * shape.size**2,
        )

    def scoring(self) -> Scoring:
        return RISK_SCORING

    def likelihood(self, chunk: Chunk) -> Likelihood:
        return GarchLikelihood(chunk, self.shape)

    def space(self, chunk: Chunk, params: Array) -> Space:
        shape = self.shape
        spread = Spread.of(chunk)
        every = range(shape.size)
        news = every[shape.omega + 1 : shape.persistent.start]
        ones = np.ones((len(params), len(news)))
        level = [shape.omega]
        of_level: Block = Positive(level, spread.scale)
        if shape.exponential:
            of_level = Normal(level, 0 * spread.scale, 1 + abs(2 * np.log(spread.scale)))
        return Space(
            [
                spread.level(every[: shape.constant], has_lags=shape.lags > 0),
                Polynomial(every[shape.ar]),
                spread.slopes(every[shape.slopes]),
                Normal(every[shape.kappa], 0 * ones[:, :1], ones[:, :1]),
                of_level,
                Normal(news, 0 * ones, ones / 2),
                Simplex(every[shape.persistent], shape.to_terms),
                Uniform(every[shape.betas.stop :], 1 / MOST_NU, 1 / LEAST_NU, reciprocal=True),
            ]
        )

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        after = super().carry_over(chunk, estimates)
        if not self.shape.exponential:
            return after
        before = estimates.on(np)
        predictor = GarchPredictor(chunk, self.shape, before.params, before.drift)
        has_run_off = predictor.has_run_off(RUNAWAY) & has_noise(before.status)
        has_run_off &= self.likelihood(chunk).status == Status.OK
        after.params[has_run_off] = after.loglike[has_run_off] = np.nan
        after.status[has_run_off] = Status.DEGENERATE
        return after

    def predictor(self, chunk: Chunk, estimates: Estimates) -> GarchPredictor:
        estimates = estimates.on(np)
        return GarchPredictor(chunk, self.shape, estimates.params, estimates.drift)

    def persistence(self, params: Array) -> Array:
        return self.shape.terms(params).sum(axis=1)

    def state_size(self, length: Array) -> int:
        return self.shape.reach + self.shape.lags

"""The exponentially weighted moving variance, as a GARCH whose parameters are given."""

import dataclasses
from typing import ClassVar

import numpy as np

from gputs._arguments import number_between, true_or_false
from gputs._arrays import Array, to_host
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._kernels.garch_shape import Shape
from gputs._models.garch.fit import GarchFit
from gputs._models.garch.likelihood import moments_of
from gputs._models.garch.predictor import GarchPredictor
from gputs._numerics.optimize import Stopping
from gputs._numerics.sums import total
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import RISK_SCORING, Cost, Dimensions, Intake, Needs, Scoring
from gputs._protocol.method import Method, MethodName
from gputs._protocol.specification import Specification
from gputs._running.passes import Chunk
from gputs._status import Status

SHAPE = Shape(1, 0, 1, exponential=False, student=False, constant=False, lags=0, regressors=0)


@dataclasses.dataclass(frozen=True)
class EWMA(Model[GarchFit]):
    """Variance = decay variance + (1 - decay) y^2, for normal returns whose mean is 0.

    Nothing is estimated, so the one parameter, ``decay``, has no standard error. Before the sample
    the variance is the mean squared return, and a missing return leaves it as it was.

    Args:
        decay: Between 0 and 1. The default is that of arch's ``EWMAVariance``, for daily returns.
        prices: Whether y holds prices, whose log returns are to be modelled.
    """

    decay: float = 0.94
    _: dataclasses.KW_ONLY
    prices: bool = False

    methods: ClassVar[tuple[MethodName, ...]] = ("moments",)
    _fit_type = GarchFit

    def __post_init__(self) -> None:
        self._settle(
            decay=number_between(self.decay, "decay", 0, 1),
            prices=true_or_false(self.prices, "prices"),
        )

    def __str__(self) -> str:
        return spell(self)

    @property
    def _intake(self) -> Intake:
        return Intake(regressors=False, prices=self.prices)

    def _specify(self, dimensions: Dimensions, method: Method) -> "EwmaSpecification":
        return EwmaSpecification(self, dimensions, method)


class EwmaSpecification(Specification):
    names = ("decay",)
    shape = SHAPE
    has_likelihood = True
    shows_errors = False
    needs = Needs(least=3)

    def __init__(self, model: EWMA, dimensions: Dimensions, method: Method) -> None:
        super().__init__(model, dimensions, method)
        self.decay = model.decay

    def cost(self, length: int, gaps: int) -> Cost:
        return Cost(doubles=10 * length, operations=60 * length)

    def scoring(self) -> Scoring:
        return RISK_SCORING

    def persistence(self, params: Array) -> Array:
        return np.ones(len(params))

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        return self._at(chunk, np.full((len(chunk.rows), 1), self.decay))

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        return self._at(chunk, to_host(estimates.params))

    def _at(self, chunk: Chunk, decay: Array) -> Estimates:
        """A constant series keeps its value as its drift."""
        xp = chunk.backend.xp
        status = to_host(moments_of(chunk, constant=False).status)
        drift = np.where(status == Status.CONSTANT, to_host(chunk.y[:, 0]), 0.0)
        found = Estimates.of(decay, status, chunk.observed, drift=drift)
        conditional = self.predictor(chunk, found).conditional()
        terms = xp.log(conditional.volatility) + conditional.standardized**2 / 2
        loglike = -to_host(total(xp.where(chunk.present, terms + np.log(2 * np.pi) / 2, 0.0)))
        loglike = np.where(status == Status.OK, loglike, np.nan)
        return dataclasses.replace(found, loglike=loglike, size=0 * found.size)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> GarchPredictor:
        estimates = estimates.on(np)
        decay = estimates.params
        varies = (estimates.status != Status.CONSTANT)[:, None]
        params = np.hstack([0 * decay, 1 - decay, decay]) * varies
        return GarchPredictor(chunk, SHAPE, params, estimates.drift)

    def state_size(self, length: Array) -> int:
        return 1

"""Croston's method and its relatives, for demand that is often zero."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from gputs._arguments import number_between, one_of
from gputs._arrays import Array, like, namespace, to_host
from gputs._fitting.direct import DirectSpecification
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._kernels.croston import croston_filter
from gputs._numerics.streams import Purpose, Shocks
from gputs._numerics.sums import total
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Dimensions, Intake, Needs
from gputs._protocol.method import Method
from gputs._protocol.predictor import Prediction, Predictor
from gputs._results.fit import Fit
from gputs._running.passes import Chunk

CrostonMethod = Literal["sba", "classic", "tsb"]
STATE_SIZE = 3


@dataclasses.dataclass(frozen=True)
class Croston(Model[Fit]):
    """The demand a step, from the smoothed size of a demand and how often there is one.

    It follows statsforecast. The one parameter, ``sigma2``, is the variance of the one-step errors.
    Intervals take a step's demand as zero or else lognormal. The data must not be negative.

    Args:
        method: "classic" is Croston's (1972). "sba" takes off its bias, as Syntetos and Boylan
            (2005) do. "tsb" smooths the chance of a demand at every step, so that the forecast for
            an item that no longer sells dies away (Teunter, Syntetos and Babai 2011).
        alpha: The weight of the latest demand, interval or step.
    """

    method: CrostonMethod = "sba"
    alpha: float = 0.1

    methods = ("moments",)
    _intake = Intake(regressors=False)

    def __post_init__(self) -> None:
        one_of(self.method, "method", get_args(CrostonMethod))
        self._settle(alpha=number_between(self.alpha, "alpha", 1e-6, 1))

    def __str__(self) -> str:
        return spell(self)

    def _specify(self, dimensions: Dimensions, method: Method) -> "CrostonSpecification":
        return CrostonSpecification(self, dimensions, method)


def _filtered(model: Croston, chunk: Chunk) -> tuple[Array, Array]:
    misses, state = chunk.backend.run(
        croston_filter,
        y=chunk.y,
        length=chunk.backend_length,
        alpha=model.alpha,
        factor=1 - model.alpha / 2 if model.method == "sba" else 1.0,
        every_step=model.method == "tsb",
        S=STATE_SIZE,
    )
    return misses, state


class CrostonSpecification(DirectSpecification):
    model: Croston
    names = ("sigma2",)
    needs = Needs(lost=1, least=2)

    def solve(self, chunk: Chunk) -> tuple[Array, Array]:
        misses, _ = _filtered(self.model, chunk)
        return misses[:, :0], misses

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return CrostonPredictor(self.model, chunk)

    def state_size(self, length: Array) -> int:
        return STATE_SIZE

    def never_negative(self, estimates: Estimates) -> Array | None:
        return estimates.has_params


@dataclasses.dataclass(frozen=True)
class DemandPrediction(Prediction):
    """The same law at every step, from a ``state`` (n, 3) as kernels/croston.hpp has it."""

    state: Array

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        from scipy.special import ndtri

        mean, chance, variation = to_host(self.state).T[..., None]
        variance = np.log1p(variation)
        with np.errstate(all="ignore"):
            among_demands = (np.array(probabilities) - (1 - chance)) / chance
            sizes = mean / chance * np.exp(np.sqrt(variance) * ndtri(among_demands) - variance / 2)
        found = like(self.mean, np.where(among_demands > 0, sizes, 0.0))
        return found[..., None] + namespace(found).zeros(self.mean.shape[1])


class CrostonPredictor(Predictor):
    def __init__(self, model: Croston, chunk: Chunk) -> None:
        self.model = model
        self.chunk = chunk

    def residuals(self) -> Array:
        return _filtered(self.model, self.chunk)[0]

    def state(self) -> Array:
        return _filtered(self.model, self.chunk)[1]

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        xp = self.chunk.backend.xp
        latest = self.state() if state is None else state
        mean = latest[:, :1] + xp.zeros(future.shape[1])
        chance = xp.maximum(latest[:, 1:2], 1e-300)
        return DemandPrediction(mean, mean * xp.sqrt((1 + latest[:, 2:]) / chance - 1), latest)

    def _resampled(self, shocks: Shocks, steps: int, among: Array) -> Array:
        values = self.chunk.backend.xp.where(among, self.chunk.y, np.nan)
        return shocks.draws.resampled(values[..., None], steps)[..., 0]

    def paths(self, future: Array, state: Array | None, shocks: Shocks) -> Array:
        """Steps are independent. A demand's size is lognormal, or else follows the past ones."""
        xp = self.chunk.backend.xp
        horizon = future.shape[1]
        mean, chance, variation = (self.state() if state is None else state).T[..., None, None]
        if shocks.pool is None:
            variance = xp.log1p(variation)
            relative = xp.exp(variance**0.5 * shocks.standard(horizon)[..., 0] - variance / 2)
        else:
            is_demand = self.chunk.present & (self.chunk.y > 0)
            usual = total(xp.where(is_demand, self.chunk.y, 0.0)) / is_demand.sum(axis=1)
            relative = self._resampled(shocks, horizon, is_demand) / usual[:, None, None]
        sizes = mean / chance * relative
        return xp.where(shocks.draws.uniforms(Purpose.OCCURRENCES, horizon) < chance, sizes, 0.0)

    def replicate(self, shocks: Shocks) -> Array:
        y = self.chunk.y
        return self._resampled(shocks, y.shape[1], self.chunk.present)[:, 0] + 0 * y

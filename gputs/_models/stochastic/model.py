"""``gputs.StochasticVolatility`` and its fit."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import true_or_false, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.naming import spell
from gputs._fitting.parameters import Simulation, from_params
from gputs._models.garch.fit import VolatilityFit
from gputs._models.garch.predictor import Conditional
from gputs._models.stochastic.likelihood import is_feasible
from gputs._models.stochastic.predictor import StochasticPredictor, stationary_state, volatilities
from gputs._models.stochastic.specification import NAMES, StochasticSpecification
from gputs._numerics.streams import Seed
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.likelihood import Evaluation
from gputs._protocol.method import EXACT, Method
from gputs._protocol.predictor import Smoothed
from gputs._running.chunks import Footprint

MAX_PARTICLES = 10**6


class StochasticVolatilityFit(VolatilityFit):
    """The fit of a ``StochasticVolatility``. Results are in the units of the returns."""

    @property
    def volatility(self) -> Array:
        """(N, T) the smoothed volatility: the mean of exp(h / 2), given the whole series."""
        return super().volatility

    @cached_property
    def _predicted(self) -> Conditional:
        return self._fitted.aligned(Conditional, StochasticPredictor.predicted, (), "volatility")

    @property
    def predicted_volatility(self) -> Array:
        """(N, T) each return's standard deviation, given only the returns before it."""
        return self._fitted.as_given(self._predicted.volatility)

    @cached_property
    def log_variance(self) -> Smoothed:
        """``mean`` and ``stderr`` (N, T) of the log variance h, given the whole series."""
        fitted = self._fitted
        found = fitted.aligned(Smoothed, StochasticPredictor.log_variance, (), "log_variance")
        return Smoothed(fitted.as_given(found.mean), fitted.as_given(found.stderr))


@dataclasses.dataclass(frozen=True, kw_only=True)
class StochasticVolatility(LikelihoodModel[StochasticVolatilityFit]):
    """y = exp(h / 2) e, where the log variance h = mu + phi (previous h - mu) + sigma n.

    The errors e and n are independent standard normals, and the parameters are ``mu``, ``phi`` and
    ``sigma``. The returns' mean is 0, so take off any that matters. ``fit``, ``score`` and
    ``sample`` integrate h out by quadrature, so their likelihood has no noise. A missing return is
    left out, and a return of exactly 0 counts as one too small to have been recorded.

    Args:
        prices: Whether y holds prices, whose log returns are to be modelled.
    """

    prices: bool = False

    _fit_type = StochasticVolatilityFit

    def __post_init__(self) -> None:
        self._settle(prices=true_or_false(self.prices, "prices"))

    def __str__(self) -> str:
        return spell(self)

    @property
    def _intake(self) -> Intake:
        return Intake(regressors=False, prices=self.prices)

    def _specify(self, dimensions: Dimensions, method: Method) -> StochasticSpecification:
        return StochasticSpecification(self, dimensions, method)

    def loglike(  # type: ignore[override]
        self, y: Any, params: Any, particles: int | None = 1000, seed: Any = None
    ) -> Array:
        """The log-likelihood (N,) at parameters (3,) or (N, 3), as a particle filter estimates it.

        Args:
            particles: How many each series has. The estimate of the likelihood itself is unbiased.
                None gives the value by quadrature, which a fit has.
            seed: A whole number or a NumPy ``Generator``. A series' draws depend on the seed and
                its position alone.
        """
        if particles is None:
            return super().loglike(y, params)
        count = whole_number(particles, "particles", 1, MAX_PARTICLES)
        key = Seed.of(seed)

        def evaluate(likelihood: Any, values: Array) -> Evaluation:
            return Evaluation(likelihood.by_particles(values, count, key), np.nan * values)

        return self._evaluate(y, params, EXACT, None, evaluate).loglike

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) returns, from a stationary start. The arguments are as for ``ARIMA``."""
        wanted = Simulation.of(length, n, seed)
        steps = wanted.length

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            z = wanted.source(backend, rows)(2 * steps + 1)
            own = backend.array(np.where(is_feasible(values)[:, None], values, np.nan))
            volatility = volatilities(backend, own, stationary_state(own), z[:, None, steps:])
            return volatility[:, 0] * z[:, :steps]

        footprint = Footprint(10 * steps, 100 * steps)
        return from_params(compute, params, NAMES, (steps,), footprint, wanted.count)

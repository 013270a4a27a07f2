"""Hamilton's Markov-switching autoregression."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arguments import true_or_false, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.naming import spell
from gputs._fitting.parameters import BURN_IN, Simulation, from_params
from gputs._kernels.markov_chain import Chain
from gputs._models.regimes.markov_fit import MarkovFit
from gputs._models.regimes.markov_likelihood import is_feasible
from gputs._models.regimes.markov_predictor import simulated, stationary_state
from gputs._models.regimes.markov_specification import MarkovSpecification, names_of
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import Method
from gputs._running.chunks import Footprint

MAX_REGIMES = 8
MAX_ORDER = 50
MAX_STATES = 1024


@dataclasses.dataclass(frozen=True)
class MarkovSwitching(LikelihoodModel[MarkovFit]):
    """y = const[s] + regressors + u, for a regime s that follows a Markov chain and an AR u.

    This is Hamilton's model, and statsmodels' ``MarkovAutoregression`` with ``switching_ar=False``.
    The parameters are ``p[0->0]``, ``p[1->0]``..., the probabilities of moving to each regime but
    the last; ``const[0]``...; the regressors; ``sigma2`` or ``sigma2[0]``...; and ``ar.L1``....
    Regimes are numbered in the order of their means. The first ``order`` values are taken as given,
    and a step that lacks its value or a lag is left out of the likelihood.

    Args:
        regimes: How many there are.
        order: The number of lags. ``regimes ** (order + 1)`` can be at most 1,024.
        switching_variance: Whether each regime has a variance of its own.
    """

    regimes: int = 2
    order: int = 0
    switching_variance: bool = False

    _fit_type = MarkovFit

    def __post_init__(self) -> None:
        self._settle(
            regimes=whole_number(self.regimes, "regimes", 2, MAX_REGIMES),
            order=whole_number(self.order, "order", 0, MAX_ORDER),
            switching_variance=true_or_false(self.switching_variance, "switching_variance"),
        )
        if self._chain(0).states > MAX_STATES:
            raise ValueError(
                f"regimes ** (order + 1) can be at most {MAX_STATES:,}, since the filter follows "
                f"every run of regimes; here it is {self._chain(0).states:,}"
            )

    def __str__(self) -> str:
        return spell(self, self.regimes, self.order)

    def _chain(self, regressors: int) -> Chain:
        return Chain(self.regimes, self.order, self.switching_variance, regressors)

    def _specify(self, dimensions: Dimensions, method: Method) -> MarkovSpecification:
        return MarkovSpecification(
            self, dimensions, method, self._chain(len(dimensions.regressors))
        )

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) series from the stationary chain. The arguments are as for ``ARIMA``."""
        from scipy.special import ndtr

        wanted = Simulation.of(length, n, seed)
        chain = self._chain(0)
        steps = wanted.length + BURN_IN * (self.order > 0)

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            z = wanted.normals.of(rows, 2 * steps + 1)[:, None]
            values = np.where(is_feasible(chain, values)[:, None], values, np.nan)
            given = values, stationary_state(chain, values), ndtr(z[..., steps:]), z[..., :steps]
            return simulated(backend, chain, *map(backend.array, given))[:, 0, -wanted.length :]

        footprint = Footprint(8 * steps + 2 * chain.states, 100 * steps)
        names = names_of(chain, ())
        return from_params(compute, params, names, (wanted.length,), footprint, wanted.count)

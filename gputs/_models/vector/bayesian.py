"""A VAR with a Minnesota prior, whose posterior is known in closed form."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from gputs._arguments import checked_levels, number_between, one_of, whole_number
from gputs._arrays import Array
from gputs._bayes.posterior import Posterior, warned
from gputs._bayes.sampling import Wanted
from gputs._data.slices import in_slices
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._models.vector.bootstrap import impulse_responses
from gputs._models.vector.fit import Bands, VectorFit
from gputs._models.vector.minnesota import MinnesotaSpecification, Prior, drawn
from gputs._models.vector.models import MAX_ORDER, TRENDS, Trend
from gputs._models.vector.parameters import Shape
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method, MethodName
from gputs._results.fit import fitted_of
from gputs._results.forecast import probabilities_of
from gputs._results.notes import warn_of_input
from gputs._stats.replicates import quantiles_of
from gputs._status import one_warning, quiet


class BayesianVARFit(VectorFit):
    """The fit of a ``BayesianVAR``. Its parameters are posterior means, and its errors deviations.

    Its forecasts take the parameters as known; those of ``model.sample`` do not.
    """

    @property
    def _levels(self) -> Array:
        return self._estimates.params[:, :-2]

    @property
    def tightness(self) -> Array:
        """(N,) the prior deviation of a variable's coefficient on its own first lag."""
        return self["tightness"]

    @property
    def log_evidence(self) -> Array:
        """(N,) the log density of the values after the first p, under the prior.

        It leaves out the infinite constant of the fixed terms' flat prior, so it compares only
        models that have the same fixed terms, on the same steps.
        """
        return self["log_evidence"]

    def irf_bands(
        self,
        h: int,
        orthogonal: bool = True,
        level: float = 95,
        replications: int = 500,
        seed: Any = None,
        *,
        bias_correction: bool = False,
    ) -> Bands:
        """Pointwise credible bands (N, h + 1, k, k), from so many draws of the posterior.

        They have no correction for bias.
        """
        self._fitted.need_data("irf_bands")
        shape = self._responses(h, orthogonal).shape[1:]
        tails = probabilities_of(checked_levels([level]))
        wanted = Wanted.of(replications, 1, seed)

        def work(rows: Array) -> tuple[Array, ...]:
            draws = drawn(self._fitted.take(rows), wanted, rows).draws[..., :-2]
            found = impulse_responses(
                self._shape, draws.reshape(-1, self._shape.size), h, orthogonal
            )
            return quantiles_of(found.reshape(len(rows), wanted.draws, *shape), tails)

        doubles = np.full(len(self), 3 * wanted.draws * (np.prod(shape) + self._shape.size))
        return Bands(*map(self._out, in_slices(work, doubles)))


@dataclasses.dataclass(frozen=True)
class BayesianVAR(Model[BayesianVARFit]):
    """A ``VAR`` that is shrunk towards random walks, so that it can have many variables.

    The prior is normal-inverse-Wishart. With s(j) the deviation of the errors of variable j's own
    autoregression of order p, its lag l has in equation i the prior deviation
    tightness s(i) / (l s(j)), in which the errors' own deviation stands for s(i). The errors'
    covariance has k + 2 degrees of freedom and the mean diag(s^2). The intercept, any drift and the
    regressors have flat priors. The parameters are a VAR's, then ``tightness`` and
    ``log_evidence``.

    Args:
        p: The order.
        tightness: About 0.2 is usual for a few variables, and less for many. By default each system
            gets the one from 0.001 to 10 with the greatest evidence, which is then taken as known.
        own_lag: The prior mean of a variable's coefficient on its own first lag. The others' is 0.
            Use 1 for levels, and 0 for growth rates.
        trend: As for ``VAR``.
    """

    p: int = 1
    tightness: float | None = None
    own_lag: float = dataclasses.field(default=1.0, kw_only=True)
    trend: Trend = dataclasses.field(default="c", kw_only=True)

    methods: ClassVar[tuple[MethodName, ...]] = ("conjugate",)
    _fit_type = BayesianVARFit
    _intake = Intake(systems=True)

    def __post_init__(self) -> None:
        self._settle(
            p=whole_number(self.p, "p", 1, MAX_ORDER),
            own_lag=number_between(self.own_lag, "own_lag", -2, 2),
        )
        if self.tightness is not None:
            self._settle(tightness=number_between(self.tightness, "tightness", 1e-12, 1e12))
        one_of(self.trend, "trend", TRENDS)

    def __str__(self) -> str:
        return spell(self, self.p)

    def _specify(self, dimensions: Dimensions, method: Method) -> MinnesotaSpecification:
        k = len(dimensions.variables)
        shape = Shape(k, self.p, 0, TRENDS.index(self.trend), len(dimensions.regressors))
        prior = Prior(self.tightness or 0.0, self.own_lag)
        return MinnesotaSpecification(self, dimensions, method, shape, prior)

    def sample(
        self,
        y: Any,
        draws: int = 1000,
        chains: int = 4,
        prior: None = None,
        seed: Any = None,
        *,
        exog: Any = None,
    ) -> Posterior:
        """Independent draws from the exact posterior, in the shape that any model's chains have."""
        if prior is not None:
            raise ValueError("the prior of a BayesianVAR is set by its tightness and own_lag")
        wanted = Wanted.of(draws, chains, seed)
        with one_warning():
            with quiet():
                fitted = fitted_of(self.fit(y, exog))
            warn_of_input(fitted.data)
            return warned(Posterior(fitted, drawn(fitted, wanted, np.arange(len(fitted)))))

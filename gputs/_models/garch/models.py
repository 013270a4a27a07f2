"""GARCH, with GJR's threshold, and EGARCH."""

import dataclasses
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from gputs._arguments import one_of, true_or_false, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.naming import spell
from gputs._fitting.parameters import BURN_IN, Simulation, from_params
from gputs._kernels.garch_prediction import garch_simulate
from gputs._kernels.garch_shape import Shape
from gputs._models.garch.fit import GarchFit
from gputs._models.garch.specification import GarchSpecification
from gputs._numerics.matrices import recur
from gputs._numerics.streams import student_from
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method
from gputs._running.chunks import Footprint

MAX_ORDER = 50

Distribution = Literal["normal", "t"]
Mean = Literal["constant", "zero", "ar"]


def simulated_returns(backend: Backend, shape: Shape, values: Array, z: Array) -> Array:
    """Return what host parameters (n, P) make of standardised errors, without the burn-in."""
    rest = 1 - shape.terms(values).sum(axis=1)
    usual_level = values[:, shape.omega] / np.where(rest > 0, rest, 1)
    errors = backend.run(
        garch_simulate,
        z=z,
        params=backend.array(values),
        start=backend.array(np.where(shape.is_feasible(values), usual_level, np.nan)),
        state=backend.xp.empty((len(values), 0)),
        **shape.scalars(),
    )
    forcing = errors + backend.array(values[:, : shape.constant].sum(axis=1, keepdims=True))
    ar = backend.array(values[:, shape.ar, None, None])
    return recur(backend, ar, forcing[..., None])[:, BURN_IN:, 0]


@dataclasses.dataclass(frozen=True)
class VolatilityModel(LikelihoodModel[GarchFit]):
    p: int = 1
    q: int = 1
    o: int = 0
    dist: Distribution = "normal"
    _: dataclasses.KW_ONLY
    mean: Mean = "constant"
    lags: int = 1
    prices: bool = False
    in_mean: bool = False

    _exponential: ClassVar[bool]
    _fit_type = GarchFit

    def __post_init__(self) -> None:
        self._settle(
            p=whole_number(self.p, "p", 0, MAX_ORDER),
            q=whole_number(self.q, "q", 0, MAX_ORDER),
            o=whole_number(self.o, "o", 0, MAX_ORDER),
            lags=whole_number(self.lags, "lags", 1, MAX_ORDER),
            prices=true_or_false(self.prices, "prices"),
            in_mean=true_or_false(self.in_mean, "in_mean"),
        )
        one_of(self.dist, "dist", get_args(Distribution))
        one_of(self.mean, "mean", get_args(Mean))
        if not (self.p or self.o):
            raise ValueError("p or o must be at least 1")
        if self.lags > 1 and self.mean != "ar":
            raise ValueError("lags is for mean='ar'")

    def __str__(self) -> str:
        return spell(self, self.p, self.q, self.o) if self.o else spell(self, self.p, self.q)

    @property
    def _intake(self) -> Intake:
        return Intake(prices=self.prices)

    def _shape(self, regressors: int) -> Shape:
        return Shape(
            p=self.p,
            o=self.o,
            q=self.q,
            exponential=self._exponential,
            student=self.dist == "t",
            constant=self.mean != "zero",
            lags=self.lags if self.mean == "ar" else 0,
            regressors=regressors,
            in_mean=self.in_mean,
        )

    def _specify(self, dimensions: Dimensions, method: Method) -> GarchSpecification:
        return GarchSpecification(self, dimensions, method, self._shape(len(dimensions.regressors)))

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) returns, after 500 steps that are thrown away. Arguments are as for ARIMA."""
        wanted = Simulation.of(length, n, seed)
        shape = self._shape(0)
        steps = wanted.length + BURN_IN

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            z = wanted.normals.of(rows, 2 * steps if shape.student else steps)
            if shape.student:
                z = student_from(z[:, :steps], z[:, steps:], values[:, -1:])
            return simulated_returns(backend, shape, values, backend.array(z))

        footprint = Footprint(10 * steps, 100 * steps)
        names = shape.names(())
        return from_params(compute, params, names, (wanted.length,), footprint, wanted.count)


_ARGUMENTS = """

    The parameters are ``mu``, ``ar.L1``..., the regressors, ``kappa``, ``omega``, ``alpha[1]``...,
    ``gamma[1]``..., ``beta[1]``... and ``nu``. Before the sample, the variance is the mean squared
    residual. A missing return is left out of the likelihood, and the recursion takes its expected
    value. Persistence at 1, or a coefficient at 0, is ``BOUNDARY``.

    Args:
        p, q, o: The numbers of alphas, betas and gammas.
        dist: "normal", or "t" with nu from 2.05 to 500.
        mean: "constant", "zero", or "ar" for a constant and ``lags`` lags.
        prices: Whether y holds prices, whose log returns are to be modelled.
        in_mean: Whether the mean has ``kappa`` times the volatility, as in arch's ``ARCHInMean``.
    """


@dataclasses.dataclass(frozen=True)
class GARCH(VolatilityModel):
    __doc__ = (
        "Variance = omega + (alpha + gamma [e < 0]) e^2 + beta variance, over lags." + _ARGUMENTS
    )
    _exponential = False


@dataclasses.dataclass(frozen=True)
class EGARCH(VolatilityModel):
    __doc__ = (
        "Log variance = omega + alpha (abs(z) - sqrt(2 / pi)) + gamma z + beta log variance."
        + _ARGUMENTS
    )
    _exponential = True

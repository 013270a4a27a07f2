"""GARCH, with GJR's threshold, and EGARCH."""

import dataclasses
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from gputs._arguments import one_of, true_or_false, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._fitting.model import MAX_LENGTH, Model, per_series, spell
from gputs._kernels.garch import garch_simulate
from gputs._models.garch.fit import GarchFit
from gputs._models.garch.likelihood import GarchLikelihood
from gputs._models.garch.parameters import Shape
from gputs._models.garch.predictor import GarchPredictor
from gputs._numerics import draws
from gputs._numerics.matrices import recur
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.specification import Chunk, Method, Predictor
from gputs._running import plain
from gputs._running.chunks import Footprint

MAX_ORDER = 50
BURN_IN = 500

Distribution = Literal["normal", "t"]
Mean = Literal["constant", "zero", "ar"]


def _student(first: Array, second: Array, nu: Array) -> Array:
    """A t of unit variance from two normals, by Bailey's (1994) polar transform."""
    squared = first**2 + second**2
    return first * np.sqrt((nu - 2) * np.expm1(squared / nu) / squared)


@dataclasses.dataclass(frozen=True)
class VolatilityModel(Model[GarchFit]):
    p: int = 1
    q: int = 1
    o: int = 0
    dist: Distribution = "normal"
    _: dataclasses.KW_ONLY
    mean: Mean = "constant"
    lags: int = 1
    prices: bool = False

    _exponential: ClassVar[bool]
    _fit_type = GarchFit
    _default_covariance = "sandwich"
    _of_returns = True

    def __post_init__(self) -> None:
        for name in ("p", "q", "o", "lags"):
            least = int(name == "lags")
            object.__setattr__(
                self, name, whole_number(getattr(self, name), name, least, MAX_ORDER)
            )
        object.__setattr__(self, "prices", true_or_false(self.prices, "prices"))
        one_of(self.dist, "dist", get_args(Distribution))
        one_of(self.mean, "mean", get_args(Mean))
        if not (self.p or self.o):
            raise ValueError("p or o must be at least 1")
        if self.lags > 1 and self.mean != "ar":
            raise ValueError("lags is for mean='ar'")

    def __str__(self) -> str:
        return spell(self, self.p, self.q, *[self.o] * bool(self.o))

    def _shape(self, regressors: int) -> Shape:
        mean = self.mean != "zero", self.lags * (self.mean == "ar"), regressors
        return Shape(self.p, self.o, self.q, self._exponential, self.dist == "t", *mean)

    def _observed(self, y: Any, exog: Any, keep: bool = False) -> Dataset:
        data = super()._observed(y, exog, keep)
        self._param_names(data)
        return data.log_returns() if self.prices else data

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        return self._scalar_names(data, self._shape(len(data.exog_names)).names(data.exog_names))

    def _fitted_lags(self) -> int:
        return self._shape(0).lags

    def _quantile(self, params: Array, probability: float) -> Array | float:
        if self.dist == "normal":
            return super()._quantile(params, probability)
        from scipy.special import stdtrit

        return stdtrit(params[:, -1:], probability) * np.sqrt(1 - 2 / params[:, -1:])

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        shape = self._shape(len(data.exog_names))
        nobs = np.maximum(data.panel.survey.observed - shape.lags, 0)
        return data.panel.screen(
            nobs < (shape.size + 1 if estimating else shape.reach), np.inf
        ), nobs

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        shape = self._shape(len(data.exog_names))
        doubles = (
            length * (3 + 6 * bool(gaps) + 6 * (shape.omega - shape.constant)) + 30 * shape.size**2
        )
        return Footprint(doubles, 30 * length * shape.size, 6 * length)

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        return GarchLikelihood(chunk, self._shape(chunk.x.shape[2]))

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        return GarchPredictor(chunk, self._shape(chunk.x.shape[2]), params, drift)

    def _state_size(self, data: Dataset) -> int:
        return self._shape(0).reach + self._shape(0).lags

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) returns, after 500 steps that are thrown away. Arguments are as for ARIMA."""
        shape, length = self._shape(0), whole_number(length, "length", 1, MAX_LENGTH)
        values = per_series(params, shape.names(()), None if n is None else whole_number(n, "n"))
        normals, steps = draws.Normals(seed), length + BURN_IN

        def task(backend: Backend, rows: Array) -> Array:
            own, z = values[rows], normals.of(rows, steps * (1 + shape.student))
            z = _student(z[:, :steps], z[:, steps:], own[:, -1:]) if shape.student else z
            rest = 1 - shape.terms(own).sum(axis=1)
            start = np.where(
                shape.is_feasible(own), own[:, shape.omega] / np.where(rest > 0, rest, 1), np.nan
            )
            given = {"z": z, "params": own[:, shape.omega :], "start": start}
            errors = backend.run(
                garch_simulate,
                **{name: backend.array(each) for name, each in given.items()},
                **shape.orders,
            )
            forcing = errors + backend.array(own[:, : shape.constant].sum(axis=1, keepdims=True))
            ar = backend.array(own[:, shape.constant : shape.omega, None, None])
            return recur(backend, ar, forcing[..., None])[:, BURN_IN:, 0]

        return plain.generate(
            task, params, (len(values), length), Footprint(10 * steps, 100 * steps), plain.OUTSIDE
        )


_ARGUMENTS = """

    The parameters are ``mu``, ``ar.L1``..., the regressors, ``omega``, ``alpha[1]``...,
    ``gamma[1]``..., ``beta[1]``... and ``nu``. Before the sample, the variance is the mean squared
    residual. A missing return leaves the likelihood, and its part in the recursion is its expected
    value. Persistence at 1, or a coefficient at 0, is ``BOUNDARY``.

    Args:
        p, q, o: The numbers of alphas, betas and gammas.
        dist: "normal", or "t" with nu from 2.05 to 500.
        mean: "constant", "zero", or "ar" for a constant and ``lags`` lags.
        prices: Whether y holds prices, whose log returns are to be modelled.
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
        "Log variance = omega + alpha (|z| - sqrt(2 / pi)) + gamma z + beta log variance."
        + _ARGUMENTS
    )
    _exponential = True

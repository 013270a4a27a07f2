"""DynamicFactor."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arguments import checked_frequencies, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.record import numbered_variables
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.naming import spell
from gputs._fitting.parameters import Simulation, checked_lags, from_params, parameter_count
from gputs._models.factors import em
from gputs._models.factors.fit import FactorFit
from gputs._models.factors.parameters import Shape
from gputs._models.factors.specification import FactorSpecification
from gputs._models.vector.parameters import Parts
from gputs._models.vector.parameters import Shape as VectorShape
from gputs._models.vector.process import ShortMemory, spectral_matrix
from gputs._numerics.matrices import transposed
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method
from gputs._running.chunks import Footprint

MAX_FACTORS = 30
MAX_ORDER = 12


@dataclasses.dataclass(frozen=True)
class DynamicFactor(LikelihoodModel[FactorFit]):
    """y = mean + beta x + loadings f + noise, where f is a VAR and the noises are independent.

    The means and regressors are by least squares, and the rest by EM on the exact likelihood, with
    any missing values, at a cost linear in k. The factors' shocks have covariance I, and variable
    i has no loading on factors past i and a positive one on factor i. A noise below 0.1% of its
    variable's variance is ``BOUNDARY``. Above 2,000 parameters there are no standard errors.

    Args:
        factors: Their number, which must be less than k.
        order: That of their VAR.
    """

    factors: int = 1
    order: int = 1

    _fit_type = FactorFit

    def __post_init__(self) -> None:
        self._settle(
            factors=whole_number(self.factors, "factors", 1, MAX_FACTORS),
            order=whole_number(self.order, "order", 0, MAX_ORDER),
        )

    def __str__(self) -> str:
        return spell(self, self.factors, self.order)

    @property
    def _intake(self) -> Intake:
        return Intake(systems=True)

    def _specify(self, dimensions: Dimensions, method: Method) -> FactorSpecification:
        return FactorSpecification(self, dimensions, method, self.factors, self.order)

    def _from_params(
        self,
        compute: Callable[[Backend, Array, em.Factors, Array], Array],
        params: Any,
        width: int,
        rank: int,
        count: int | None = None,
        dtype: type = float,
    ) -> Array:
        """Return (N, width) with ``rank`` more axes of k, which the number of parameters tells.

        ``compute`` takes the means (n, 1, k) and the rest, in which a negative noise is NaN.
        """
        r = self.factors
        by_variable = parameter_count(params) - r * r * self.order + r * (r - 1) // 2
        k = max(by_variable // (r + 2), r + 1)
        shape = Shape(k, r, self.order, 0)

        def of_parts(backend: Backend, values: Array, rows: Array) -> Array:
            fixed, factors = shape.split(backend.array(values))
            noise = backend.xp.where(factors.noise >= 0, factors.noise, np.nan)
            factors = dataclasses.replace(factors, noise=noise)
            return compute(backend, fixed[:, None, :, 0], factors, rows)

        each = width * (k**rank + k * shape.states)
        footprint = Footprint(8 * each, 10 * each * r)
        names = shape.names(numbered_variables(k), ())
        return from_params(of_parts, params, names, (width, *[k] * rank), footprint, count, dtype)

    def _as_var(self, factors: em.Factors) -> Parts:
        """Return the factors' own process as a VAR with no constant."""
        ar = factors.ar.reshape(len(factors.ar), self.factors, self.order, self.factors)
        ar = ar.swapaxes(1, 2)
        return Parts(factors.shock[:, :, :0], ar, ar[:, :0], factors.noise[:, :0], factors.shock)

    def autocovariance(self, params: Any, nlags: int) -> Array:
        """(N, nlags + 1, k, k) E[y(t + h) y(t)'] about the mean, at parameters (P,) or (N, P)."""
        lags = checked_lags(nlags)

        def compute(backend: Backend, means: Array, factors: em.Factors, rows: Array) -> Array:
            loadings = factors.loadings[:, None]
            common = ShortMemory(backend, self._as_var(factors), lags).values
            acov = loadings @ common @ transposed(loadings)
            acov[:, 0] += factors.noise[..., None] * backend.xp.eye(acov.shape[2])
            return acov

        return self._from_params(compute, params, lags, rank=2)

    def spectrum(self, params: Any, freq: Any) -> Array:
        """(N, F, k, k) the Hermitian density at frequencies (F,), in radians a step."""
        omega = checked_frequencies(freq)

        def compute(backend: Backend, means: Array, factors: em.Factors, rows: Array) -> Array:
            parts = self._as_var(factors)
            loadings = factors.loadings[:, None] + 0j
            nan_outside_space = 0 * ShortMemory(backend, parts, 1).values
            common = spectral_matrix(backend, VectorShape(self.factors, self.order), parts, omega)
            common = common + nan_outside_space
            noise = factors.noise[:, None, None] * backend.xp.eye(loadings.shape[2])
            return (loadings @ common @ transposed(loadings) + noise) / (2 * np.pi)

        return self._from_params(compute, params, len(omega), rank=2, dtype=complex)

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length, k) exact draws from the stationary law. The arguments are as for ARIMA."""
        wanted = Simulation.of(length, n, seed)

        def compute(backend: Backend, means: Array, factors: em.Factors, rows: Array) -> Array:
            each_step = self.factors * (self.order + 1) + means.shape[2]
            z = wanted.source(backend, rows)(wanted.length * each_step)
            system = em.observed_system(backend, factors)
            return means + system.draw(z.reshape(len(rows), wanted.length, -1))[1]

        return self._from_params(compute, params, wanted.length, rank=1, count=wanted.count)

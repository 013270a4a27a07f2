"""DynamicFactor."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arguments import checked_frequencies, whole_number
from gputs._arrays import Array, float_array
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._fitting.model import MAX_LENGTH, Model, per_series, spell
from gputs._models.factors import em
from gputs._models.factors.fit import FactorFit
from gputs._models.factors.likelihood import FactorLikelihood
from gputs._models.factors.parameters import Shape
from gputs._models.factors.predictor import FactorPredictor
from gputs._models.vector.parameters import Parts
from gputs._models.vector.parameters import Shape as VectorShape
from gputs._models.vector.process import ShortMemory, spectral_matrix
from gputs._numerics import draws
from gputs._numerics.matrices import transposed
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.specification import Chunk, Method, Predictor
from gputs._running import plain
from gputs._running.chunks import Footprint

MAX_FACTORS, MAX_ORDER = 30, 12


@dataclasses.dataclass(frozen=True)
class DynamicFactor(Model[FactorFit]):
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
    _of_systems = True
    _covariance_limit = 2_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", whole_number(self.factors, "factors", 1, MAX_FACTORS))
        object.__setattr__(self, "order", whole_number(self.order, "order", 0, MAX_ORDER))

    def __str__(self) -> str:
        return spell(self, self.factors, self.order)

    def _shape(self, k: int, regressors: int) -> Shape:
        if k <= self.factors:
            raise ValueError(f"factors must be fewer than the {k} variables, not {self.factors}")
        return Shape(k, self.factors, self.order, regressors)

    def _shape_of(self, data: Dataset) -> Shape:
        return self._shape(self._variable_count(data), len(data.exog_names))

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        return self._shape_of(data).names(data.panel.variables, data.exog_names)

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        least = self.factors * (self.order + 1) + len(data.exog_names) + 3 if estimating else 1
        return data.panel.screen(data.panel.series.length < least, np.inf), data.panel.series.length

    def _needs_equal_lengths(self, method: Method) -> bool:
        return True

    def _needs_equal_gaps(self) -> bool:
        return False

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        shape, size = self._shape_of(data), self.factors * (self.order + 1)
        doubles = length * (12 * shape.k + 6 * size**2) + shape.k * shape.cuts[-1] * bool(
            shape.regressors
        )
        return Footprint(
            doubles, length * (8 * shape.k * shape.r**2 + 20 * size**3 + 200), 4 * length * size**2
        )

    def _prediction_doubles(self, length: int, k: int) -> float:
        return 4 * length * k * (self._state_width + 2)

    def _evaluations(self, method: Method) -> int:
        return 60

    @property
    def _state_width(self) -> int:
        return self.factors * (self.order + 1)

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        return FactorLikelihood(chunk, self._shape(chunk.y.shape[2], chunk.x.shape[2]))

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        return FactorPredictor(chunk, self._shape(chunk.y.shape[2], chunk.x.shape[2]), params)

    def _state_size(self, data: Dataset) -> int:
        return self._state_width

    def _from_params(
        self,
        params: Any,
        count: int | None,
        width: int,
        rank: int,
        compute: Any,
        dtype: type = float,
    ) -> Array:
        """(N, width, k[, k]) from ``compute(backend, means, factors, rows)``. P tells k."""
        r, size = self.factors, (float_array(params, "params").shape or (0,))[-1]
        k = max((size - r * r * self.order + r * (r - 1) // 2) // (r + 2), r + 1)
        shape = self._shape(k, 0)
        values = per_series(params, shape.names(tuple(f"y{j + 1}" for j in range(k)), ()), count)

        def task(backend: Backend, rows: Array) -> Array:
            fixed, factors = shape.split(backend.array(values[rows]))
            noise = backend.xp.where(factors.noise >= 0, factors.noise, np.nan)
            return compute(
                backend, fixed[:, None, :, 0], dataclasses.replace(factors, noise=noise), rows
            )

        each = width * (k**rank + k * self._state_width)
        result, footprint = (len(values), width, *[k] * rank), Footprint(8 * each, 10 * each * r)
        return plain.generate(task, params, result, footprint, plain.OUTSIDE, dtype)

    def _as_var(self, factors: em.Factors) -> Parts:
        ar = factors.ar.reshape(len(factors.ar), self.factors, self.order, self.factors).swapaxes(
            1, 2
        )
        return Parts(factors.shock[:, :, :0], ar, ar[:, :0], factors.noise[:, :0], factors.shock)

    def autocovariance(self, params: Any, nlags: int) -> Array:
        """(N, nlags + 1, k, k) E[y(t + h) y(t)'] about the mean, at parameters (P,) or (N, P)."""
        lags = whole_number(nlags, "nlags", 0, MAX_LENGTH) + 1

        def compute(backend: Backend, means: Array, factors: em.Factors, rows: Array) -> Array:
            loadings = factors.loadings[:, None]
            acov = (
                loadings
                @ ShortMemory(backend, self._as_var(factors), lags).values
                @ transposed(loadings)
            )
            acov[:, 0] += factors.noise[..., None] * backend.xp.eye(acov.shape[2])
            return acov

        return self._from_params(params, None, lags, 2, compute)

    def spectrum(self, params: Any, freq: Any) -> Array:
        """(N, F, k, k) the Hermitian density at frequencies (F,), in radians a step."""
        omega = checked_frequencies(freq)

        def compute(backend: Backend, means: Array, factors: em.Factors, rows: Array) -> Array:
            parts, loadings = self._as_var(factors), factors.loadings[:, None] + 0j
            common = spectral_matrix(backend, VectorShape(self.factors, self.order), parts, omega)
            common = common + 0 * ShortMemory(backend, parts, 1).values
            noise = factors.noise[:, None, None] * backend.xp.eye(loadings.shape[2])
            return (loadings @ common @ transposed(loadings) + noise) / (2 * np.pi)

        return self._from_params(params, None, len(omega), 2, compute, complex)

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length, k) exact draws from the stationary law. The arguments are as for ARIMA."""
        length, normals = whole_number(length, "length", 1, MAX_LENGTH), draws.Normals(seed)

        def compute(backend: Backend, means: Array, factors: em.Factors, rows: Array) -> Array:
            z = normals.of(rows, length * (self._state_width + means.shape[2])).reshape(
                len(rows), length, -1
            )
            return means + em.observed_system(backend, factors).draw(backend.array(z))[1]

        return self._from_params(
            params, None if n is None else whole_number(n, "n"), length, 1, compute
        )

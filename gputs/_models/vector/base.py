"""What the vector models share."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arguments import checked_frequencies, whole_number
from gputs._arrays import Array, float_array
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._fitting.model import MAX_LENGTH, F, Model, per_series
from gputs._models.vector import process
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.least_squares import LeastSquares
from gputs._models.vector.likelihood import VectorLikelihood
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.predictors import LongMemoryPredictor, StatePredictor
from gputs._models.vector.units import terms_at
from gputs._numerics import draws
from gputs._numerics.fourier import band_range
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.specification import Chunk, Method, Predictor
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._state_space.system import filter_footprint
from gputs._toeplitz import sampling

# A search holds a matrix of the parameters' size for each system, and so does any covariance.
MAX_SEARCHED, MAX_PARAMETERS = 2_000, 20_000


def draw_deviations(
    backend: Backend, parts: Parts, length: int, normals: sampling.Normals
) -> Array:
    """(n, length, k) from the stationary law, about the mean."""
    k, blocks = parts.root.shape[1], max(parts.ar.shape[1], parts.ma.shape[1] + 1)
    if parts.d.shape[1]:
        return sampling.draw(
            backend, autocovariances(backend, parts, length).values, length, normals
        )
    return process.draw_short_memory(backend, parts, length, normals((blocks + length) * k))


class VectorModel(Model[F]):
    """For systems of k variables: y is (N, T, k), or (T, k) for one."""

    _of_systems = True

    @abc.abstractmethod
    def _shape_for(self, k: int) -> Shape: ...

    def _shape(self, k: int, regressors: int) -> Shape:
        return dataclasses.replace(self._shape_for(k), regressors=regressors)

    def _shape_of(self, data: Dataset) -> Shape:
        return self._shape(self._variable_count(data), len(data.exog_names))

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        self._check_size(self._shape_of(data), MAX_PARAMETERS, "any method")
        return self._shape_of(data).names(data.panel.variables, data.exog_names)

    def _check_size(self, shape: Shape, limit: int, methods: str) -> None:
        if shape.size > limit:
            raise ValueError(
                f"{self} of {shape.k} variables has {shape.size:,} parameters; the limit for "
                f"{methods} is {limit:,}"
            )

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        shape, panel = self._shape_of(data), data.panel
        nobs = np.maximum(panel.series.length - shape.p * method.is_conditional, 0)
        each = shape.fixed + shape.k * (shape.p + shape.q + 1) + shape.fractional
        too_short = np.minimum(nobs, panel.survey.observed // shape.k) < max(each, 3) * estimating
        too_short |= nobs < 1
        if method.is_spectral:
            first, last = band_range(nobs, method.band)
            too_short |= 2 * (last - first + 1) < max(each * estimating, 1)
        if estimating and not method.is_conditional and not too_short.all():
            self._check_size(shape, MAX_SEARCHED, "a likelihood search")
        takes_gaps = method.name == "exact" and not shape.fractional
        return panel.screen(too_short, np.inf if takes_gaps else 0), nobs

    def _needs_equal_lengths(self, method: Method) -> bool:
        return method.name in ("levinson", "whittle") or self._shape_for(1).fractional

    def _evaluations(self, method: Method) -> int:
        return 1 if method.is_conditional else 100

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        shape = self._shape_of(data)
        k, columns = shape.k, shape.fixed + shape.k * (shape.p + 1)
        if method.is_conditional:
            doubles: float = 4 * length * (k + shape.fixed) + 3 * columns**2
            return Footprint(doubles, 3 * length * columns**2, 2 * length * columns)
        each = filter_footprint(length, k * shape.blocks, k)
        if self._needs_equal_lengths(method):
            steps = 10 * length * k**3 * (60 if method.is_spectral else length)
            each = Footprint(60 * (length + 512 * shape.fractional) * k * k * shape.blocks, steps)
        doubles = 2 * each.doubles + 4 * length * k * (k + shape.fixed) + 10 * shape.size**2
        return Footprint(doubles + 300 * k * shape.size, each.operations, 2 * each.scratch)

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        shape = self._shape(chunk.y.shape[2], chunk.x.shape[2])
        return (LeastSquares if method.is_conditional else VectorLikelihood)(chunk, shape, method)

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        shape = self._shape(chunk.y.shape[2], chunk.x.shape[2])
        if shape.fractional:
            return LongMemoryPredictor(chunk, shape, params)
        return StatePredictor(chunk, shape, params, method.is_conditional)

    def _state_size(self, data: Dataset) -> Array | int:
        shape = self._shape_of(data)
        return shape.k * (data.panel.series.length if shape.fractional else shape.blocks)

    def _fitted_lags(self) -> int:
        return self._shape_for(1).p + self._shape_for(1).q

    def _from_params(
        self,
        params: Any,
        count: int | None,
        width: int,
        rank: int,
        compute: Callable[[Backend, Shape, Parts, Array], Array],
        dtype: type = float,
    ) -> Array:
        """(N, width, k[, k]). The number of parameters tells k."""
        size, k = float_array(params, "params").shape[-1:], 1
        while size and self._shape_for(k).size < size[0]:
            k += 1
        shape = self._shape_for(k)
        values = per_series(params, shape.names(tuple(f"y{j + 1}" for j in range(k)), ()), count)

        def task(backend: Backend, rows: Array) -> Array:
            return compute(backend, shape, shape.split(backend.array(values[rows])), rows)

        each = (width + 512 * shape.fractional) * k * k * (shape.blocks + 1)
        footprint = Footprint(20 * each, each * k * (width if shape.fractional else 20))
        result = (len(values), width, *[k] * rank)
        return plain.generate(task, params, result, footprint, plain.OUTSIDE, dtype)

    def autocovariance(self, params: Any, nlags: int) -> Array:
        """(N, nlags + 1, k, k) E[y(t + h) y(t)'] about the mean, at parameters (P,) or (N, P)."""
        lags = whole_number(nlags, "nlags", 0, MAX_LENGTH) + 1
        return self._from_params(
            params,
            None,
            lags,
            2,
            lambda backend, _, parts, __: autocovariances(backend, parts, lags).values,
        )

    def spectrum(self, params: Any, freq: Any) -> Array:
        """(N, F, k, k) the Hermitian density at frequencies (F,), in radians a step."""
        omega = checked_frequencies(freq)

        def compute(backend: Backend, shape: Shape, parts: Parts, rows: Array) -> Array:
            valid = 0 * autocovariances(backend, parts, 1).values
            return process.spectral_matrix(backend, shape, parts, omega) / (2 * np.pi) + valid

        return self._from_params(params, None, len(omega), 2, compute, complex)

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length, k) exact draws from the stationary law. The arguments are as for ARIMA."""
        length = whole_number(length, "length", 1, MAX_LENGTH)
        count, normals = None if n is None else whole_number(n, "n"), draws.Normals(seed)

        def compute(backend: Backend, shape: Shape, parts: Parts, rows: Array) -> Array:
            z = terms_at(
                backend, shape, backend.xp.arange(length)[None], backend.xp.empty((1, length, 0))
            )
            u = draw_deviations(
                backend, parts, length, lambda width: backend.array(normals.of(rows, width))
            )
            return u + process.MeanPath(backend, shape, parts, z).values

        return self._from_params(params, count, length, 1, compute)

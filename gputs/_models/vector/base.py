"""What the vector models share."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arguments import checked_frequencies
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.record import numbered_variables
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.parameters import Simulation, checked_lags, from_params, parameter_count
from gputs._models.vector import process
from gputs._models.vector.bootstrap import draw_deviations
from gputs._models.vector.fit import VectorFit
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.specification import (
    ConditionalSpecification,
    LagSelection,
    VectorSpecification,
)
from gputs._models.vector.units import terms_at
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method
from gputs._running.chunks import Footprint


class VectorModel(LikelihoodModel[VectorFit]):
    """For systems of k variables: y is (N, T, k), or (T, k) for one."""

    _fit_type = VectorFit

    @abc.abstractmethod
    def _shape(self, k: int) -> Shape:
        """Return the layout of the parameters for k variables and no regressors."""

    @property
    def _intake(self) -> Intake:
        return Intake(systems=True)

    def _specify_likelihood(self, dimensions: Dimensions, method: Method) -> VectorSpecification:
        shape = self._shape(len(dimensions.variables))
        shape = dataclasses.replace(shape, regressors=len(dimensions.regressors))
        kind = ConditionalSpecification if method.is_conditional else VectorSpecification
        return kind(self, dimensions, method, shape)

    def _specify(
        self, dimensions: Dimensions, method: Method
    ) -> VectorSpecification | LagSelection:
        return self._specify_likelihood(dimensions, method)

    def _from_params(
        self,
        compute: Callable[[Backend, Shape, Parts, Array], Array],
        params: Any,
        width: int,
        rank: int,
        count: int | None = None,
        dtype: type = float,
    ) -> Array:
        """Return (N, width) with ``rank`` more axes of k, which the number of parameters tells."""
        size = parameter_count(params)
        k = 1
        while self._shape(k).size < size:
            k += 1
        shape = self._shape(k)

        def of_parts(backend: Backend, values: Array, rows: Array) -> Array:
            return compute(backend, shape, shape.split(backend.array(values)), rows)

        each = (width + (512 if shape.fractional else 0)) * k * k * (shape.blocks + 1)
        footprint = Footprint(20 * each, each * k * (width if shape.fractional else 20))
        names = shape.names(numbered_variables(k), ())
        return from_params(of_parts, params, names, (width, *[k] * rank), footprint, count, dtype)

    def autocovariance(self, params: Any, nlags: int) -> Array:
        """(N, nlags + 1, k, k) E[y(t + h) y(t)'] about the mean, at parameters (P,) or (N, P)."""
        lags = checked_lags(nlags)

        def compute(backend: Backend, shape: Shape, parts: Parts, rows: Array) -> Array:
            return autocovariances(backend, parts, lags).values

        return self._from_params(compute, params, lags, rank=2)

    def spectrum(self, params: Any, freq: Any) -> Array:
        """(N, F, k, k) the Hermitian density at frequencies (F,), in radians a step."""
        omega = checked_frequencies(freq)

        def compute(backend: Backend, shape: Shape, parts: Parts, rows: Array) -> Array:
            nan_outside_space = 0 * autocovariances(backend, parts, 1).values
            density = process.spectral_matrix(backend, shape, parts, omega) / (2 * np.pi)
            return density + nan_outside_space

        return self._from_params(compute, params, len(omega), rank=2, dtype=complex)

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length, k) exact draws from the stationary law. The arguments are as for ARIMA."""
        wanted = Simulation.of(length, n, seed)

        def compute(backend: Backend, shape: Shape, parts: Parts, rows: Array) -> Array:
            steps = backend.xp.arange(wanted.length)[None]
            z = terms_at(backend, shape, steps, backend.xp.empty((1, wanted.length, 0)))
            u = draw_deviations(backend, parts, wanted.length, wanted.source(backend, rows))
            return u + process.MeanPath(backend, shape, parts, z).values

        return self._from_params(compute, params, wanted.length, rank=1, count=wanted.count)

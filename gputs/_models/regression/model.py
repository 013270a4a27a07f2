"""Models of single series: a regression with stationary Gaussian errors, after any differencing.

Their parameters are the regression coefficients, then the S "shape" parameters of the errors,
then sigma2.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from gputs._arguments import checked_frequencies
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data import boxcox
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.parameters import Simulation, checked_lags, from_params
from gputs._models.regression.process import Process
from gputs._models.regression.specification import RegressionSpecification
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import Method, MethodName
from gputs._results.fit import Fit
from gputs._running.chunks import Footprint


class ScalarModel(LikelihoodModel[Fit]):
    """A model that holds a ``Process``, from which everything else follows."""

    methods: ClassVar[tuple[MethodName, ...]] = ("exact", "levinson", "whittle", "debiased", "reml")

    @property
    @abc.abstractmethod
    def _process(self) -> Process: ...

    def _specify(self, dimensions: Dimensions, method: Method) -> RegressionSpecification:
        return RegressionSpecification(self, dimensions, method, self._process)

    def _from_params(
        self,
        compute: Callable[[Backend, Array, Array], Array],
        params: Any,
        width: int,
        count: int | None = None,
    ) -> Array:
        lags = width + self._process.reach
        footprint = Footprint(20 * lags, 100 * lags)
        return from_params(compute, params, self._process.names(), (width,), footprint, count)

    def _shape_and_variance(self, backend: Backend, values: Array) -> tuple[Array, Array]:
        """Return the shape (n, S) and sigma2 (n, 1) on the back end. A negative sigma2 is NaN."""
        _, shape, sigma2 = self._process.split(values)
        return backend.array(shape), backend.array(np.where(sigma2 >= 0, sigma2, np.nan)[:, None])

    def autocovariance(self, params: Any, nlags: int) -> Array:
        """(N, nlags + 1) of the differenced series, at parameters (P,) or (N, P)."""
        lags = checked_lags(nlags)

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            shape, sigma2 = self._shape_and_variance(backend, values)
            return self._process.acov(backend, shape, lags)[:, 0] * sigma2

        return self._from_params(compute, params, lags)

    def spectrum(self, params: Any, freq: Any) -> Array:
        """(N, F) the density f of the differenced series at frequencies (F,), in radians a step.

        f(w) is the sum of gamma(h) exp(-i h w) over all h, divided by 2 pi.
        """
        omega = checked_frequencies(freq)
        process = self._process

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            xp = backend.xp
            shape, sigma2 = self._shape_and_variance(backend, values)
            density = process.spectrum(backend, shape, omega)[:, 0]
            # At frequency 0, positive memory gives a pole and negative memory a zero.
            memory = backend.array(omega % (2 * np.pi) == 0) * process.memory(shape)
            density = xp.where(memory > 0, np.inf, density * (memory == 0))
            in_space = xp.isfinite(process.acov(backend, shape, 1)[:, 0])
            return xp.where(in_space, density, np.nan) * sigma2 / (2 * np.pi)

        return self._from_params(compute, params, len(omega))

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) exact draws from the stationary law, integrated from zeros if differenced.

        Args:
            params: (P,), or (N, P) for a series from each row.
            n: The number of series. Default: one for each row of ``params``.
            seed: A whole number or a NumPy ``Generator``. A series' draws depend on the seed, the
                length and its position alone, not on the back end, the chunks or ``n``.
        """
        wanted = Simulation.of(length, n, seed)
        process = self._process

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            shape, sigma2 = self._shape_and_variance(backend, values)
            constant = backend.array(process.split(values)[0].sum(axis=1, keepdims=True))
            errors = process.draw(backend, shape, wanted.length, wanted.source(backend, rows))
            levels = process.differencing.integrate(errors * sigma2**0.5 + constant)
            return boxcox.inverse(levels, boxcox.fixed_power(self._intake.power))

        return self._from_params(compute, params, wanted.length, wanted.count)

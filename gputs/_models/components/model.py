"""UnobservedComponents."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from gputs._arguments import checked_frequencies, one_of, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data import boxcox
from gputs._data.boxcox import Transform, checked_transform
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.naming import spell
from gputs._fitting.parameters import Simulation, checked_lags, from_params
from gputs._kernels.arma_filters import Orders
from gputs._models.arima.process import ArmaProcess
from gputs._models.components.fit import ComponentsFit
from gputs._models.components.specification import ComponentsSpecification
from gputs._models.components.structure import Form, Structure
from gputs._models.regression.design import Differencing
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method
from gputs._running.chunks import Footprint

MAX_SEASON = 400
MAX_ORDER = 24

Trend = Literal["level", "linear"]


@dataclasses.dataclass(frozen=True)
class UnobservedComponents(LikelihoodModel[ComponentsFit]):
    """y = level + seasonal + autoregression + x'b + irregular, with an exact diffuse start.

    The level is a random walk. The parameters are ``sigma2.irregular``, ``sigma2.level``, then as
    the model has them ``sigma2.trend``, ``sigma2.seasonal``, ``sigma2.ar``, ``ar.L1``... and the
    regressors. A variance may be 0, which is ``BOUNDARY``.

    Args:
        trend: "level", or "linear" for a slope that is a random walk too.
        seasonal: The period. The seasons sum to noise over it.
        ar: The order of a stationary autoregression, which from 2 on can be a cycle.
        transform: As for ``ARIMA``.
    """

    trend: Trend = "level"
    seasonal: int | None = None
    ar: int = 0
    transform: Transform = None

    _fit_type = ComponentsFit

    def __post_init__(self) -> None:
        one_of(self.trend, "trend", get_args(Trend))
        if self.seasonal is not None:
            self._settle(seasonal=whole_number(self.seasonal, "seasonal", 2, MAX_SEASON))
        self._settle(
            ar=whole_number(self.ar, "ar", 0, MAX_ORDER),
            transform=checked_transform(self.transform),
        )

    def __str__(self) -> str:
        return spell(self, season=self.seasonal)

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.trend == "linear", self.seasonal or 1, self.ar)

    @property
    def _intake(self) -> Intake:
        return Intake(power=boxcox.power_of(self.transform), season=self.seasonal)

    def _specify(self, dimensions: Dimensions, method: Method) -> ComponentsSpecification:
        return ComponentsSpecification(self, dimensions, method, self._structure)

    def _from_params(
        self,
        compute: Callable[[Backend, Array, Array], Array],
        params: Any,
        width: int,
        count: int | None = None,
    ) -> Array:
        """Parameters with a negative variance reach ``compute`` as NaN."""
        structure = self._structure

        def checked(backend: Backend, values: Array, rows: Array) -> Array:
            valid = (values[:, : structure.variances] >= 0).all(axis=1, keepdims=True)
            return compute(backend, np.where(valid, values, np.nan), rows)

        steps = width + structure.size
        footprint = Footprint(8 * steps * (structure.size + 1), 4 * steps * structure.size**2)
        return from_params(checked, params, structure.names, (width,), footprint, count)

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) draws whose level, slope and season start at 0. Arguments as for ARIMA."""
        wanted = Simulation.of(length, n, seed)

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            z = wanted.source(backend, rows)(wanted.length * (self._structure.size + 1))
            system = Form(backend, self._structure).system(backend.array(values))
            y = system.draw(z.reshape(len(rows), wanted.length, -1))[1]
            return boxcox.inverse(y[..., 0], boxcox.fixed_power(self._intake.power))

        return self._from_params(compute, params, wanted.length, wanted.count)

    def _of_differences(
        self, of_one: Callable[[ArmaProcess, Backend, Array], Array], params: Any, width: int
    ) -> Array:
        """Sum a moment over the components, each of which is an ARMA once y is differenced."""
        variances = self._structure.variances

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            total = backend.xp.zeros((len(rows), width))
            for j, (name, ma) in enumerate(self._structure.filters.items()):
                ar = values[:, variances:] if name == "ar" else values[:, :0]
                shape = backend.array(np.hstack([ar, np.tile(ma[1:], (len(rows), 1))]))
                process = ArmaProcess(Orders(ar.shape[1], len(ma) - 1), Differencing())
                total += of_one(process, backend, shape)[:, 0] * backend.array(values[:, j, None])
            return total

        return self._from_params(compute, params, width)

    def autocovariance(self, params: Any, nlags: int) -> Array:
        """(N, nlags + 1) of the series once differenced as its trend and season need."""
        lags = checked_lags(nlags)

        def of_one(process: ArmaProcess, backend: Backend, shape: Array) -> Array:
            return process.acov(backend, shape, lags)

        return self._of_differences(of_one, params, lags)

    def spectrum(self, params: Any, freq: Any) -> Array:
        """(N, F) the density of the same differenced series, at frequencies (F,) in radians."""
        omega = checked_frequencies(freq)

        def of_one(process: ArmaProcess, backend: Backend, shape: Array) -> Array:
            return process.spectrum(backend, shape, omega) / (2 * np.pi)

        return self._of_differences(of_one, params, len(omega))

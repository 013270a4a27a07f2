"""UnobservedComponents."""

import dataclasses
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from gputs._arguments import checked_frequencies, one_of, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data import boxcox
from gputs._data.boxcox import Transform, checked_transform
from gputs._data.dataset import Dataset
from gputs._fitting.model import MAX_LENGTH, Model, per_series, spell
from gputs._kernels.arma_filters import Orders
from gputs._models.arima.process import ArmaProcess
from gputs._models.components.fit import ComponentsFit
from gputs._models.components.likelihood import ComponentsLikelihood
from gputs._models.components.predictor import ComponentsPredictor
from gputs._models.components.structure import Form, Structure
from gputs._models.regression.design import Design
from gputs._numerics import draws
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.specification import Chunk, Method, Predictor
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._state_space.system import filter_footprint

MAX_SEASON = 400
MAX_ORDER = 24

Trend = Literal["level", "linear"]


@dataclasses.dataclass(frozen=True)
class _Arma(ArmaProcess):
    """For its moments alone, and so free of ARIMA's limit on the orders."""

    orders: Orders
    _has_constant = False

    @property
    def _orders(self) -> Orders:
        return self.orders

    def _first_start(self, backend: Backend, design: Design, refine: bool) -> Array:
        raise TypeError("it is never fitted")


@dataclasses.dataclass(frozen=True)
class UnobservedComponents(Model[ComponentsFit]):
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
            object.__setattr__(
                self, "seasonal", whole_number(self.seasonal, "seasonal", 2, MAX_SEASON)
            )
        object.__setattr__(self, "ar", whole_number(self.ar, "ar", 0, MAX_ORDER))
        object.__setattr__(self, "transform", checked_transform(self.transform))

    def __str__(self) -> str:
        return spell(self, season=self.seasonal)

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.trend == "linear", self._season, self.ar)

    @property
    def _season(self) -> int:
        return self.seasonal or 1

    def _fitted_lags(self) -> int:
        return len(self._structure.names) - 1

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        return self._scalar_names(data, self._structure.names + data.exog_names)

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        nobs = np.maximum(data.panel.survey.observed - self._structure.differencing.degree, 0)
        return data.panel.screen(
            nobs < max(len(self._param_names(data)) * estimating, 1), np.inf
        ), nobs

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        each = filter_footprint(length, self._structure.size, 1)
        doubles = 4 * each.doubles + 8 * length * len(data.exog_names)
        return Footprint(doubles, each.operations, 4 * each.scratch)

    def _prediction_doubles(self, length: int, k: int) -> float:
        return 4 * length * (self._structure.size + 2) ** 2

    def _evaluations(self, method: Method) -> int:
        return 15 * len(self._structure.names)

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        return ComponentsLikelihood(chunk, self._structure)

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        return ComponentsPredictor(chunk, self._structure, params)

    def _state_size(self, data: Dataset) -> int:
        return self._structure.size

    def _from_params(self, params: Any, count: int | None, width: int, compute: Any) -> Array:
        """(N, width) from ``compute(backend, host parameters, rows)``."""
        values, size = per_series(params, self._structure.names, count), self._structure.size
        valid = (values[:, : self._structure.variances] >= 0).all(axis=1, keepdims=True)
        values = np.where(valid, values, np.nan)

        def task(backend: Backend, rows: Array) -> Array:
            return compute(backend, values[rows], rows)

        footprint = Footprint(8 * (width + size) * (size + 1), 4 * (width + size) * size**2)
        return plain.generate(task, params, (len(values), width), footprint, plain.OUTSIDE)

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) draws whose level, slope and season start at 0. Arguments as for ARIMA."""
        length, normals = whole_number(length, "length", 1, MAX_LENGTH), draws.Normals(seed)

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            z = normals.of(rows, length * (self._structure.size + 1)).reshape(len(rows), length, -1)
            y = (
                Form(backend, self._structure)
                .system(backend.array(values))
                .draw(backend.array(z))[1]
            )
            return boxcox.inverse(y[..., 0], self._power)

        return self._from_params(
            params, None if n is None else whole_number(n, "n"), length, compute
        )

    def _of_differences(self, params: Any, width: int, of_one: Any) -> Array:
        """The sum over the components, each an ARMA once the series is differenced."""
        count, own = self._structure.variances, len(self._structure.names)

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            total = backend.xp.zeros((len(rows), width))
            for j, (name, ma) in enumerate(self._structure.filters.items()):
                ar = values[:, count : own if name == "ar" else count]
                shape = backend.array(np.hstack([ar, np.tile(ma[1:], (len(rows), 1))]))
                process = _Arma(Orders(ar.shape[1], len(ma) - 1))
                total += of_one(process, backend, shape)[:, 0] * backend.array(values[:, j, None])
            return total

        return self._from_params(params, None, width, compute)

    def autocovariance(self, params: Any, nlags: int) -> Array:
        """(N, nlags + 1) of the series once differenced as its trend and season need."""
        lags = whole_number(nlags, "nlags", 0, MAX_LENGTH) + 1
        return self._of_differences(params, lags, lambda process, *at: process._acov(*at, lags))

    def spectrum(self, params: Any, freq: Any) -> Array:
        """(N, F) the density of the same differenced series, at frequencies (F,) in radians."""
        omega = checked_frequencies(freq)
        return self._of_differences(
            params, len(omega), lambda process, *at: process._spectrum(*at, omega) / (2 * np.pi)
        )

"""Seasonal ARIMA, with a constant and regressors."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.boxcox import Transform, checked_transform
from gputs._data.dataset import Dataset
from gputs._fitting.model import spell_options
from gputs._kernels import arima as kernels
from gputs._kernels.arma_filters import Orders
from gputs._kernels.arma_moments import arma_simulate
from gputs._models.arima.filter import FilteredErrors, FilteredPredictor
from gputs._models.arima.process import ArmaProcess, hannan_rissanen
from gputs._models.regression.design import Design, Differencing
from gputs._models.regression.likelihood import Errors
from gputs._models.regression.model import ScalarModel
from gputs._protocol.specification import Chunk, Method, Predictor
from gputs._running.chunks import Footprint
from gputs._toeplitz.sampling import Normals

MAX_ORDER, MAX_DIFFERENCES, MAX_LAG = 100, 5, 20_000
# The filter for gaps holds a matrix as wide as the longest lag.
MAX_LAG_WITH_GAPS = 1_500


def _checked(values: Any, name: str, parts: dict[str, int]) -> tuple[int, ...]:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != len(parts):
        raise ValueError(f"{name} must be ({', '.join(parts)}), not {values!r}")
    return tuple(
        whole_number(value, f"{part} in {name}", 0, most)
        for value, (part, most) in zip(values, parts.items(), strict=True)
    )


@dataclasses.dataclass(frozen=True)
class ARIMA(ArmaProcess, ScalarModel):
    """A regression with seasonal ARIMA errors: y = x'b + u, with

    phi(L) Phi(L^s) ((1 - L)^d (1 - L^s)^D u - const) = theta(L) Theta(L^s) e,

    where phi(L) = 1 - ar.L1 L - ..., theta(L) = 1 + ma.L1 L + ..., and e has variance sigma2.
    The parameters are ``const``, the regressors, ``ar.L1``..., ``ma.L1``..., ``ar.S.L12``...,
    ``ma.S.L12``... and ``sigma2``. The likelihood is that of the differenced series.

    Args:
        order: (p, d, q).
        seasonal_order: (P, D, Q, s).
        constant: Whether the differenced series has a mean, which is a drift when d + D = 1.
            By default it has one when d + D = 0.
        transform: "log", or the power of a Box-Cox transform. The parameters, likelihood and
            residuals are then those of the transformed series, and forecasts are medians.
    """

    order: tuple[int, int, int]
    seasonal_order: tuple[int, int, int, int] | None = None
    constant: bool | None = None
    transform: Transform = None

    def __post_init__(self) -> None:
        order = _checked(
            self.order, "order", {"p": MAX_ORDER, "d": MAX_DIFFERENCES, "q": MAX_ORDER}
        )
        seasonal = None
        if self.seasonal_order is not None:
            limits = {"P": MAX_ORDER, "D": MAX_DIFFERENCES, "Q": MAX_ORDER, "s": MAX_LAG}
            seasonal = _checked(self.seasonal_order, "seasonal_order", limits)
            if not any(seasonal[:3]):
                seasonal = None
            elif seasonal[3] < 2:
                raise ValueError(f"s in seasonal_order must be at least 2, not {seasonal[3]}")
            elif any(seasonal[j] and order[j] >= seasonal[3] for j in (0, 2)):
                raise ValueError(
                    "order and seasonal_order share a lag: p and q must be less than s"
                )
        if not isinstance(self.constant, bool | np.bool_ | None):
            raise TypeError(f"constant must be True, False or None, not {self.constant!r}")
        object.__setattr__(self, "order", order)
        object.__setattr__(self, "transform", checked_transform(self.transform))
        object.__setattr__(self, "seasonal_order", seasonal)
        constant = self._differencing.degree == 0 if self.constant is None else bool(self.constant)
        object.__setattr__(self, "constant", constant)
        if self._longest_lag > MAX_LAG:
            raise ValueError(
                f"the model reaches back {self._longest_lag:,} steps; the limit is {MAX_LAG:,}"
            )

    def __str__(self) -> str:
        usual = self.constant == (self._differencing.degree == 0)
        options = spell_options(constant=None if usual else self.constant, transform=self.transform)
        seasonal = "({},{},{})[{}]".format(*self.seasonal_order) if self.seasonal_order else ""
        return f"arima({','.join([*map(str, self.order), *options])}){seasonal}"

    @cached_property
    def _orders(self) -> Orders:
        seasonal_p, _, seasonal_q, period = self.seasonal_order or (0, 0, 0, 1)
        return Orders(self.order[0], self.order[2], seasonal_p, seasonal_q, period)

    @cached_property
    def _differencing(self) -> Differencing:
        _, seasonal_d, _, period = self.seasonal_order or (0, 0, 0, 1)
        return Differencing(self.order[1], seasonal_d, period)

    @property
    def _has_constant(self) -> bool:
        return bool(self.constant)

    def _most_gaps(self, method: Method) -> float:
        return np.inf if method.name == "exact" and self._longest_lag <= MAX_LAG_WITH_GAPS else 0

    def _needs_equal_lengths(self, method: Method) -> bool:
        return method.name != "exact"

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        if method.name != "exact":
            return super()._footprint(data, method, length, gaps)
        regressors, size = len(data.exog_names), len(self._param_names(data))
        state = kernels.filter_scratch(
            self._orders, self._differencing.degree * gaps, gaps > 0, size
        )
        searches = len(self._further_starts()) + 1
        doubles = length * (regressors + 1) * (14 if gaps else 5) + searches * 4 * size**2
        per_step = (
            (self._longest_lag + 2) ** 2 if gaps else 3 * self._orders.degree + 4 + regressors
        )
        return Footprint(doubles, 2 * size * length * per_step, searches * (state + 4 * length))

    def _errors(self, chunk: Chunk, design: Design) -> Errors:
        return FilteredErrors(self, chunk, design)

    def _first_start(self, backend: Backend, design: Design, refine: bool) -> Array:
        return hannan_rissanen(backend, design, self._orders)

    def _draw(self, backend: Backend, shape: Array, length: int, normals: Normals) -> Array:
        return backend.run(arma_simulate, z=normals(length), params=shape, **vars(self._orders))

    def _state_size(self, data: Dataset) -> int:
        return max(self._longest_lag, 1)

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        return FilteredPredictor(self, chunk, params, drift)

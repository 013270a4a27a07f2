"""Seasonal ARIMA, with a constant and regressors."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._chunks import Footprint
from gputs._data.dataset import Dataset
from gputs._kernels import arima as kernels
from gputs._kernels.arma_filters import Orders
from gputs._kernels.arma_moments import arma_simulate
from gputs._models.arma_process import ArmaProcess, hannan_rissanen
from gputs._models.design import Design, Differencing
from gputs._models.protocol import Chunk, Method
from gputs._models.regression import Errors
from gputs._models.scalar import ScalarModel
from gputs._toeplitz.sampling import Normals

MAX_ORDER, MAX_DIFFERENCES, MAX_LAG = 100, 5, 20_000
# The filter for gaps holds a matrix as wide as the longest lag.
MAX_LAG_WITH_GAPS = 1_500
# From this many parameters on, a backward pass gives the gradient sooner than dual numbers do.
ADJOINT_PARAMETERS = 4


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
    """

    order: tuple[int, int, int]
    seasonal_order: tuple[int, int, int, int] | None = None
    constant: bool | None = None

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
        object.__setattr__(self, "seasonal_order", seasonal)
        constant = self._differencing.degree == 0 if self.constant is None else bool(self.constant)
        object.__setattr__(self, "constant", constant)
        if self._longest_lag > MAX_LAG:
            raise ValueError(
                f"the model reaches back {self._longest_lag:,} steps; the limit is {MAX_LAG:,}"
            )

    def __str__(self) -> str:
        usual = self.constant == (self._differencing.degree == 0)
        option = "" if usual else f",constant={str(self.constant).lower()}"
        seasonal = "({},{},{})[{}]".format(*self.seasonal_order) if self.seasonal_order else ""
        return "arima({},{},{}{}){}".format(*self.order, option, seasonal)

    @cached_property
    def _orders(self) -> Orders:
        seasonal_p, _, seasonal_q, period = self.seasonal_order or (0, 0, 0, 1)
        return Orders(self.order[0], self.order[2], seasonal_p, seasonal_q, period)

    @cached_property
    def _differencing(self) -> Differencing:
        _, seasonal_d, _, period = self.seasonal_order or (0, 0, 0, 1)
        return Differencing(self.order[1], seasonal_d, period)

    @property
    def _longest_lag(self) -> int:
        return max(self._orders.ar_degree + self._differencing.degree, self._orders.ma_degree)

    @property
    def _has_constant(self) -> bool:
        return bool(self.constant)

    def _kernel_arguments(self, backend: Backend) -> dict[str, Any]:
        polynomial = backend.array(self._differencing.polynomial)
        sizes = {"d": self._differencing.d, "seasonal_d": self._differencing.seasonal_d}
        return {**vars(self._orders), **sizes, "differences": polynomial}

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

    def _predict_errors(
        self, chunk: Chunk, errors: Array, shape: Array, horizon: int
    ) -> tuple[Array, Array, Array]:
        backend, xp = chunk.backend, chunk.backend.xp
        length = backend.array(chunk.length)
        model = {"params": backend.array(shape), **self._kernel_arguments(backend)}
        if not chunk.has_gaps:
            return backend.run(kernels.arima_predict, y=errors, length=length, H=horizon, **model)
        extended = xp.concatenate([errors, xp.full((len(errors), horizon), np.nan)], axis=1)
        mean, variance, _, _ = backend.run(kernels.arima_predict_gaps, y=extended, **model)
        ahead = xp.arange(len(errors))[:, None], length[:, None] + xp.arange(horizon)
        return errors - mean[:, : errors.shape[1]], mean[ahead], variance[ahead]


class FilteredErrors(Errors):
    """The exact likelihood in O(T): the Chandrasekhar recursions, or with gaps a Kalman filter."""

    def __init__(self, model: ARIMA, chunk: Chunk, design: Design) -> None:
        self.backend, self.has_gaps = chunk.backend, chunk.has_gaps
        self.concentrated = self.backend.xp.zeros(len(design.scale))
        data = {"y": design.y, "x": design.x, "length": design.length, "constant": design.constant}
        self.complete = vars(model._orders) | data
        self.arguments = model._kernel_arguments(self.backend) | data | {"gaps": self.has_gaps}

    def objective(
        self, points: Array, owner: Array, active: Array, fresh: bool, sigma2: Array | None = None
    ) -> Any:
        backend, problems = self.backend, {"params": points, "owner": owner, "active": active}
        if (
            sigma2 is None
            and not fresh
            and not self.has_gaps
            and points.shape[1] >= ADJOINT_PARAMETERS
        ):
            value, gradient, variance = backend.run(
                kernels.arima_gradient, **problems, **self.complete
            )
            return value, gradient, backend.xp.empty((len(active), 0, 0)), variance
        return backend.run(
            kernels.arima_objective,
            sigma2=self.concentrated if sigma2 is None else sigma2,
            unconstrained=sigma2 is None,
            I=points.shape[1] * fresh,
            **problems,
            **self.arguments,
        )

    def scores(self, points: Array, sigma2: Array) -> Array:
        size = points.shape[1] + 1
        return self.backend.run(
            kernels.arima_scores, params=points, sigma2=sigma2, Q=size, **self.arguments
        )

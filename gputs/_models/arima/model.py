"""Seasonal ARIMA, with a constant and regressors."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._data.boxcox import Transform, checked_transform, power_of
from gputs._fitting.naming import spell_options
from gputs._kernels.arma_filters import Orders
from gputs._models.arima.process import ArmaProcess
from gputs._models.arima.specification import ArimaSpecification
from gputs._models.regression.design import Differencing
from gputs._models.regression.model import ScalarModel
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method

MAX_ORDER = 100
MAX_DIFFERENCES = 5
MAX_LAG = 20_000


def _checked(values: Any, name: str, parts: dict[str, int]) -> tuple[int, ...]:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != len(parts):
        raise ValueError(f"{name} must be ({', '.join(parts)}), not {values!r}")
    return tuple(
        whole_number(value, f"{part} in {name}", 0, most)
        for value, (part, most) in zip(values, parts.items(), strict=True)
    )


@dataclasses.dataclass(frozen=True)
class ARIMA(ScalarModel):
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
        transform: "log"; "log1p", for counts with zeros; the power of a Box-Cox transform; or
            "auto", for a power from 0 to 1 for each series, in ``fit.powers``. The parameters,
            likelihood and residuals are then those of the transformed series, and forecasts are
            medians.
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
        self._settle(
            order=order, seasonal_order=seasonal, transform=checked_transform(self.transform)
        )
        self._settle(
            constant=self._usual_constant if self.constant is None else bool(self.constant)
        )
        if (reach := self._process.longest_lag) > MAX_LAG:
            raise ValueError(f"the model reaches back {reach:,} steps; the limit is {MAX_LAG:,}")

    def __str__(self) -> str:
        constant = None if self.constant == self._usual_constant else self.constant
        options = spell_options(constant=constant, transform=self.transform)
        seasonal = "({},{},{})[{}]".format(*self.seasonal_order) if self.seasonal_order else ""
        return f"arima({','.join([*map(str, self.order), *options])}){seasonal}"

    @property
    def _usual_constant(self) -> bool:
        seasonal_d = self.seasonal_order[1] if self.seasonal_order else 0
        return self.order[1] + seasonal_d == 0

    @cached_property
    def _process(self) -> ArmaProcess:
        p, d, q = self.order
        seasonal_p, seasonal_d, seasonal_q, period = self.seasonal_order or (0, 0, 0, 1)
        orders = Orders(p, q, seasonal_p, seasonal_q, period)
        return ArmaProcess(orders, Differencing(d, seasonal_d, period), bool(self.constant))

    @cached_property
    def _intake(self) -> Intake:
        season = self.seasonal_order[3] if self.seasonal_order else None
        return Intake(power=power_of(self.transform), season=season)

    def _specify(self, dimensions: Dimensions, method: Method) -> ArimaSpecification:
        return ArimaSpecification(self, dimensions, method, self._process)

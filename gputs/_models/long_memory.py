"""Long memory: ARFIMA and fractional Gaussian noise."""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arguments import true_or_false, whole_number
from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._fitting.naming import spell
from gputs._kernels.arma_filters import Orders
from gputs._kernels.whittle import Family
from gputs._models.arima import arma_space
from gputs._models.arima.model import MAX_ORDER
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.design import Design, Differencing
from gputs._models.regression.model import ScalarModel
from gputs._models.regression.process import D_EDGE, D_LIMIT, Process, as_starts
from gputs._models.regression.whittle import whittle_start

ADVICE = "on the edge of stationarity ({}); consider differencing them"


class FractionalProcess(ArmaProcess):
    fractional = True

    def memory(self, shape: Array) -> Array:
        return shape[:, :1]

    def starts(self, backend: Backend, design: Design, size: int, refine: bool) -> Array:
        if not refine:
            return super().starts(backend, design, size, refine)
        rough = to_host(super().starts(backend, design, len(self.shape_names), refine))
        return as_starts(
            backend, design, whittle_start(self, backend, design, rough, "whittle"), size
        )

    def further_starts(self) -> Array:
        """Persistence can be put down to d or to a root near 1, and each has its optimum."""
        orders = self.orders
        of_arma = np.pad(arma_space.further_starts(orders), [(0, 0), (1, 0)])
        rivals = np.zeros((bool(orders.p) + bool(orders.q), 1 + orders.count))
        if orders.p:
            rivals[0, :2] = -0.3, np.arctanh(0.9)
        if orders.q:
            rivals[-1, [0, 1 + orders.p]] = 0.4, -0.8
        return np.concatenate([rivals, of_arma])

    def edge_advice(self, shape: Array) -> dict[str, Array]:
        return {ADVICE.format(f"d above {D_EDGE}"): shape[:, 0] > D_EDGE}


class FractionalNoise(Process):
    shape_names = ("hurst",)

    def __init__(self, has_constant: bool) -> None:
        self.has_constant = has_constant
        self.family = {"family": Family.FGN, **vars(Orders())}

    def acov(
        self,
        backend: Backend,
        shape: Array,
        lags: int,
        slopes: bool = False,
        searching: bool = False,
    ) -> Array:
        xp = backend.xp
        twice = xp.where((shape > 0) & (shape < 1), 2 * shape, np.nan)
        h = xp.arange(2.0, max(lags, 2))
        log_h = xp.log(h)
        up = xp.log1p(1 / h)
        down = xp.log1p(-1 / h)
        # As h^2H times a sum of small terms, which keeps the second difference's digits.
        level = xp.exp(twice * log_h)
        rise = xp.expm1(twice * up)
        fall = xp.expm1(twice * down)
        far = level * (rise + fall) / 2
        near = xp.exp(np.log(2) * (twice - 1))
        rows = [[twice / twice, near - 1, far]]
        if slopes:
            far_slope = 2 * log_h * far + level * (up * rise + down * fall + xp.log1p(-1 / h**2))
            rows.append([0 * twice, 2 * np.log(2) * near, far_slope])
        return xp.stack([xp.concatenate(row, axis=1)[:, :lags] for row in rows], axis=1)

    def memory(self, shape: Array) -> Array:
        return shape - 0.5

    def starts(self, backend: Backend, design: Design, size: int, refine: bool) -> Array:
        first_order = ArmaProcess(Orders(p=1), Differencing())
        rho = np.tanh(to_host(first_order.starts(backend, design, 1, False)))
        shape = np.clip((1 + np.log2(1 + rho)) / 2, 0.05, 0.95)
        if refine:
            shape = whittle_start(self, backend, design, shape, "whittle")
        return as_starts(backend, design, shape, size)

    def bounds(self) -> tuple[Array, Array]:
        return np.array([0.5 - D_LIMIT]), np.array([0.5 + D_LIMIT])

    def shape_at_edge(self, shape: Array) -> Array:
        return abs(shape - 0.5) > D_EDGE

    def edge_advice(self, shape: Array) -> dict[str, Array]:
        return {ADVICE.format(f"hurst above {0.5 + D_EDGE}"): shape[:, 0] > 0.5 + D_EDGE}


@dataclasses.dataclass(frozen=True)
class ARFIMA(ScalarModel):
    """phi(L) (1 - L)^d (y - const - x'b) = theta(L) e, with abs(d) < 1/2.

    The parameters are ``const``, the regressors, ``d``, ``ar.L1``..., ``ma.L1``... and ``sigma2``,
    the variance of e. An estimate of abs(d) above 0.49 is ``BOUNDARY``.
    """

    p: int = 0
    q: int = 0
    constant: bool = True

    def __post_init__(self) -> None:
        self._settle(
            p=whole_number(self.p, "p", 0, MAX_ORDER),
            q=whole_number(self.q, "q", 0, MAX_ORDER),
            constant=true_or_false(self.constant, "constant"),
        )

    def __str__(self) -> str:
        return spell(self, self.p, self.q, name="arfima")

    @cached_property
    def _process(self) -> Process:
        return FractionalProcess(Orders(self.p, self.q), Differencing(), self.constant)


@dataclasses.dataclass(frozen=True)
class FGN(ScalarModel):
    """Fractional Gaussian noise.

    gamma(h) = sigma2 (abs(h + 1)^2H - 2 abs(h)^2H + abs(h - 1)^2H) / 2.

    The parameters are ``const``, the regressors, ``hurst`` (H, between 0 and 1) and ``sigma2``,
    the variance of the series. An estimate of H within 0.01 of either end is ``BOUNDARY``.
    """

    constant: bool = True

    def __post_init__(self) -> None:
        self._settle(constant=true_or_false(self.constant, "constant"))

    def __str__(self) -> str:
        return spell(self, name="fgn")

    @cached_property
    def _process(self) -> Process:
        return FractionalNoise(self.constant)

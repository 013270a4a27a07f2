"""Long memory: ARFIMA and fractional Gaussian noise."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import true_or_false, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.arma_filters import Orders
from gputs._kernels.whittle import Family
from gputs._models.arima import arma_space
from gputs._models.arima.model import MAX_ORDER
from gputs._models.arima.process import D_EDGE, D_LIMIT, ArmaProcess, hannan_rissanen
from gputs._models.regression.design import Design
from gputs._models.regression.model import ScalarModel
from gputs._models.regression.whittle import whittle_start

ADVICE = "on the edge of stationarity ({}); consider differencing them"


def _first_autocorrelation(backend: Backend, design: Design) -> Array:
    return np.tanh(hannan_rissanen(backend, design, Orders(p=1)))


@dataclasses.dataclass(frozen=True)
class ARFIMA(ArmaProcess, ScalarModel):
    """phi(L) (1 - L)^d (y - const - x'b) = theta(L) e, with |d| < 1/2.

    The parameters are ``const``, the regressors, ``d``, ``ar.L1``..., ``ma.L1``... and ``sigma2``,
    the variance of e. An estimate of |d| above 0.49 is ``BOUNDARY``.
    """

    p: int = 0
    q: int = 0
    constant: bool = True

    _fractional = 1

    def __post_init__(self) -> None:
        for name in ("p", "q"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, 0, MAX_ORDER))
        object.__setattr__(self, "constant", true_or_false(self.constant, "constant"))

    def __str__(self) -> str:
        return f"arfima({self.p},{self.q}{'' if self.constant else ',constant=false'})"

    @cached_property
    def _orders(self) -> Orders:
        return Orders(self.p, self.q)

    @property
    def _has_constant(self) -> bool:
        return self.constant

    def _first_start(self, backend: Backend, design: Design, refine: bool) -> Array:
        rho = _first_autocorrelation(backend, design)
        first = np.pad(np.clip(rho / (1 + rho), -0.4, 0.4), [(0, 0), (0, self._orders.count)])
        return whittle_start(self, backend, design, first, "whittle") if refine else first

    def _further_starts(self) -> Array:
        """Persistence can be put down to d or to a root near 1, and each has its optimum."""
        of_arma = np.pad(arma_space.further_starts(self._orders), [(0, 0), (1, 0)])
        rivals = np.zeros((bool(self.p) + bool(self.q), 1 + self._orders.count))
        if self.p:
            rivals[0, :2] = -0.3, np.arctanh(0.9)
        if self.q:
            rivals[-1, [0, 1 + self.p]] = 0.4, -0.8
        return np.concatenate([rivals, of_arma])

    def _edge_advice(self, params: Array) -> dict[str, Array]:
        return {ADVICE.format(f"d above {D_EDGE}"): self._split(params)[1][:, 0] > D_EDGE}


@dataclasses.dataclass(frozen=True)
class FGN(ScalarModel):
    """Fractional Gaussian noise: gamma(h) = sigma2 (|h + 1|^2H - 2 |h|^2H + |h - 1|^2H) / 2.

    The parameters are ``const``, the regressors, ``hurst`` (H, between 0 and 1) and ``sigma2``,
    the variance of the series. An estimate of H within 0.01 of either end is ``BOUNDARY``.
    """

    constant: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "constant", true_or_false(self.constant, "constant"))

    def __str__(self) -> str:
        return "fgn" if self.constant else "fgn(constant=false)"

    @property
    def _has_constant(self) -> bool:
        return self.constant

    @property
    def _shape_names(self) -> tuple[str, ...]:
        return ("hurst",)

    def _acov(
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
        log_h, up, down = xp.log(h), xp.log1p(1 / h), xp.log1p(-1 / h)
        # As h^2H times a sum of small terms, which keeps the second difference's digits.
        level, rise, fall = xp.exp(twice * log_h), xp.expm1(twice * up), xp.expm1(twice * down)
        far, near = level * (rise + fall) / 2, xp.exp(np.log(2) * (twice - 1))
        rows = [[twice / twice, near - 1, far]]
        if slopes:
            far_slope = 2 * log_h * far + level * (up * rise + down * fall + xp.log1p(-1 / h**2))
            rows.append([0 * twice, 2 * np.log(2) * near, far_slope])
        return xp.stack([xp.concatenate(row, axis=1)[:, :lags] for row in rows], axis=1)

    def _family(self) -> dict[str, Any]:
        return {"family": Family.FGN, **vars(Orders())}

    def _first_start(self, backend: Backend, design: Design, refine: bool) -> Array:
        first = np.clip((1 + np.log2(1 + _first_autocorrelation(backend, design))) / 2, 0.05, 0.95)
        return whittle_start(self, backend, design, first, "whittle") if refine else first

    def _memory(self, shape: Array) -> Array:
        return shape - 0.5

    def _bounds(self) -> tuple[Array, Array]:
        return np.array([0.5 - D_LIMIT]), np.array([0.5 + D_LIMIT])

    def _shape_at_edge(self, shape: Array) -> Array:
        return abs(shape - 0.5) > D_EDGE

    def _edge_advice(self, params: Array) -> dict[str, Array]:
        return {ADVICE.format(f"hurst above {0.5 + D_EDGE}"): params[:, -2] > 0.5 + D_EDGE}

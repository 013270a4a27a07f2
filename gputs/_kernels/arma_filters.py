"""ARMA polynomials, autocovariances and filters in NumPy; kernels/arima/ has the derivations."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.recursions import (
    divide_series,
    dot,
    from_partials,
    padded,
    reflect,
    step_up,
    to_partials,
)

SEARCH_VARIANCE_LIMIT = 1e9
RANK_TOLERANCE = 1e-11


@dataclasses.dataclass(frozen=True)
class Orders:
    p: int = 0
    q: int = 0
    seasonal_p: int = 0
    seasonal_q: int = 0
    period: int = 1

    @classmethod
    def of(cls, sizes: Any) -> "Orders":
        return cls(sizes.p, sizes.q, sizes.seasonal_p, sizes.seasonal_q, sizes.period)

    @property
    def count(self) -> int:
        return self.p + self.q + self.seasonal_p + self.seasonal_q

    @property
    def ar_degree(self) -> int:
        return self.p + self.period * self.seasonal_p

    @property
    def ma_degree(self) -> int:
        return self.q + self.period * self.seasonal_q

    @property
    def degree(self) -> int:
        return max(self.ar_degree, self.ma_degree)

    @property
    def factors(self) -> tuple[slice, slice, slice, slice]:
        """Where the AR, MA, seasonal AR and seasonal MA coefficients lie among the parameters."""
        plain, end = self.p + self.q, self.count - self.seasonal_q
        return slice(0, self.p), slice(self.p, plain), slice(plain, end), slice(end, self.count)


ORDER_SCALARS: dict[str, type] = dict.fromkeys(vars(Orders()), int)


def multiply(plain: Array, seasonal: Array, period: int) -> Array:
    """The coefficients from lag 1 on of (1 + plain(L)) (1 + seasonal(L^period))."""
    product = padded(plain, len(plain) + period * len(seasonal))
    for j, coefficient in enumerate(seasonal, start=1):
        product[j * period - 1] += coefficient
        product[j * period : j * period + len(plain)] += coefficient * plain
    return product


def factors(
    params: Array, orders: Orders, unconstrained: bool
) -> tuple[Array, Array, Array, Array]:
    ar, ma, seasonal_ar, seasonal_ma = (params[part] for part in orders.factors)
    if unconstrained:
        ar, seasonal_ar = from_partials(np.tanh(ar)), from_partials(np.tanh(seasonal_ar))
    return ar, ma, seasonal_ar, seasonal_ma


def expand(params: Array, orders: Orders, unconstrained: bool = False) -> tuple[Array, Array]:
    """phi and theta with their seasonal factors multiplied in."""
    ar, ma, seasonal_ar, seasonal_ma = factors(params, orders, unconstrained)
    return -multiply(-ar, -seasonal_ar, orders.period), multiply(ma, seasonal_ma, orders.period)


def autocovariance(
    ar: Array, ma: Array, last: int, limit: float = np.inf, forcing: Array | None = None
) -> Array:
    """gamma(0 .. last) at unit innovation variance; NaN unless stationary.

    ``forcing`` is cov(x(t + h), y(t)) up to h = max(last + q, p), if phi(L) y = x is not white.
    """
    p, q = len(ar), len(ma)
    partials = to_partials(ar)
    of_ar = np.ones((1, *ar.shape[1:]), ar.dtype) if forcing is None else forcing
    of_ar = padded(of_ar, max(last + q, p) + 1)
    for n in range(p, 0, -1):
        of_ar[:n] = reflect(of_ar[: n + 1], partials[n - 1])[:n]
    valid = (abs(partials.real) < 1).all(axis=0) & (
        1 / np.prod(1 - partials.real**2, axis=0) < limit
    )
    of_ar[0] = np.where(valid, of_ar[0], np.nan)
    for n in range(p):
        step_up(partials, n)
        of_ar[n + 1] += dot(partials[: n + 1], of_ar[: n + 1][::-1])
    of_ar = divide_series(of_ar, ar, p + 1) * np.where(of_ar[0].real < limit, 1, np.nan)

    theta = np.concatenate([np.ones((1, *ma.shape[1:])), ma])
    lags = np.arange(last + 1)
    acov = dot(theta, theta) * of_ar[lags]
    for j in range(1, q + 1):
        acov += dot(theta[j:], theta[:-j]) * (of_ar[lags + j] + of_ar[abs(lags - j)])
    return acov


class Chandrasekhar:
    """The filter of a complete series. Its vectors end in a spare zero, for the shift."""

    def __init__(self, ar: Array, ma: Array, limit: float = np.inf) -> None:
        order = max(len(ar), len(ma), 1)
        acov = autocovariance(ar, ma, order, limit)
        self.ar, self.variance = padded(ar, order), acov[0]
        change = [acov[j + 1] - dot(self.ar[:j], acov[j:0:-1]) for j in range(order)]
        self.change = padded(np.array(change), order + 1)
        self.gain = self.change[:-1] / self.variance - self.ar
        self.state = np.zeros_like(self.change)
        self.steps, self.steady = 0, False

    def step(self, w: Array) -> tuple[Array, Array, Array | bool]:
        """The innovation of the next value, its variance, and whether it counts."""
        if self.steps % 8 == 0 and not self.steady:
            settled = ~(dot(self.change.real, self.change.real) > 1e-17 * self.variance.real**2)
            self.change[:, settled] = 0
            self.steady = settled.all()
        self.steps += 1
        error, variance = w - self.state[0], self.variance
        self.state[:-1] = self.state[1:] + self.gain * error + self.ar * w
        if not self.steady:
            head = self.change[0].copy()
            self.variance = variance - head**2 / variance
            self.change[:-1] = self.change[1:] - head * self.gain
            self.gain = self.gain - head / (variance * self.variance) * self.change[:-1]
        return error, variance, True


class DiffuseKalman:
    """The filter of a series with gaps, whose state is the forecasts of its next r levels."""

    def __init__(self, ar: Array, ma: Array, differences: Array, limit: float = np.inf) -> None:
        batch, d = ar.shape[1:], len(differences) - 1
        spread = (slice(None), *[None] * len(batch))
        self.sums = -differences[1:][spread]
        r = max(len(ar) + d, len(ma) + 1)
        psi = divide_series(padded(np.concatenate([np.ones((1, *batch)), ma]), r), ar)
        covariance = np.zeros((r, r, *batch), psi.dtype)
        covariance[0] = covariance[:, 0] = autocovariance(ar, ma, r - 1, limit)
        for i in range(1, r):
            covariance[i, 1:] = covariance[i - 1, :-1] - psi[i - 1] * psi[:-1]
        for _ in range(2):
            covariance = divide_series(covariance, self.sums[:, None]).swapaxes(0, 1)
        psi = divide_series(psi, self.sums)
        self.ar = -multiply(-ar, -self.sums, 1)
        self.noise, self.covariance, self.mean = psi[:, None] * psi, covariance, np.zeros_like(psi)
        flat = np.eye(r, d)[(slice(None), *spread)] * np.ones(batch)
        self.flat = divide_series(flat, self.sums[:, None], d)
        self.unresolved, self.diffuse_logdet = np.full(batch, d), np.zeros(batch)
        self.undetermined = np.zeros(batch, bool)

    @staticmethod
    def _advance(values: Array, phi: Array) -> Array:
        return np.concatenate([values[1:], dot(phi, values[::-1][: len(phi)])[None]])

    def _resolve(self, observed: Array, error: Array) -> Array:
        head = self.flat[0]
        norm = dot(head, head)
        self.undetermined = (self.unresolved > 0) & (norm > RANK_TOLERANCE)
        diffuse = observed & self.undetermined
        gain = dot(self.flat.swapaxes(0, 1), head[:, None]) * np.where(diffuse, 1 / norm, 0)
        self.flat = self._advance(self.flat - gain[:, None] * head, self.sums[:, None])
        along = self.covariance[0] - gain * self.covariance[0, 0] / 2
        self.covariance = self.covariance - along[:, None] * gain - gain[:, None] * along
        self.mean = self.mean + gain * error
        self.unresolved = self.unresolved - diffuse
        self.diffuse_logdet += np.log(np.where(diffuse, norm, 1))
        return diffuse

    def step(self, y: Array) -> tuple[Array, Array, Array]:
        counted = np.isfinite(y)
        error, column = np.where(counted, y - self.mean[0], 0), self.covariance[0]
        self.undetermined = np.zeros_like(self.undetermined)
        if self.unresolved.any():
            counted = counted & ~self._resolve(counted, error)
        gain = column * np.where(counted, 1 / column[0], 0)
        self.mean = self._advance(self.mean + gain * error, self.ar)
        moved = self._advance(self.covariance - gain[:, None] * column, self.ar[:, None])
        moved = self._advance(moved.swapaxes(0, 1), self.ar[:, None])
        self.covariance = (moved + moved.swapaxes(0, 1)) / 2 + self.noise
        return error, column[0], counted


def regression_innovations(
    a: Any, model: Any, params: Array, rows: Array, unconstrained: bool = False
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield (v, F, counted) at each step of y - level - x' beta, for these rows of a's data."""
    ar, ma = expand(params, model.orders, unconstrained)
    limit = SEARCH_VARIANCE_LIMIT if unconstrained else np.inf
    recursion = (
        DiffuseKalman(ar, ma, a.differences, limit) if a.gaps else Chandrasekhar(ar, ma, limit)
    )
    level = params[model.orders.count] if model.level else 0
    beta = params[model.orders.count + model.level :]
    y = np.ascontiguousarray(a.y[rows].T)
    x = np.ascontiguousarray(a.x[rows, : model.columns].T)
    length = a.length[rows]
    for t in range(length.max()):
        w = y[t] - level - (dot(beta, x[t][:, None]) if len(beta) else 0)
        error, variance, counted = recursion.step(w)
        yield error, variance, counted & (t < length)

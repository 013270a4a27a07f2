"""What the volatility kernels share. The batch axes come last, and values may be complex."""

import dataclasses
import math
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import floats, ints, series
from gputs._kernels.garch_shape import Shape
from gputs._kernels.recursions import dot, padded, tangent

MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)
MOST_FIXED_SLOTS = 5

DATA = {"y": series("N T"), "x": series("N T M"), "length": ints("N")}
UNITS = {"centre": floats("N V"), "scale": floats("N V")}
STANDARDIZED = {**DATA, **UNITS, "nobs": ints("N"), "extreme": floats("N")}


def pass_scratch(sizes: Any, vectors: int = 0, matrices: int = 0) -> int:
    """Return the doubles for a pass, and for that many further vectors and matrices."""
    shape = Shape.of(sizes)
    width = max(shape.size, MOST_FIXED_SLOTS) + 1
    return (shape.reach + 9 + vectors + matrices * width) * width + 4 * shape.reach


def weights_by_lag(shape: Shape, params: Array) -> Array:
    """Return (3, reach, ...) alpha, gamma and beta, padded with zeros."""
    parts = np.split(params[shape.omega + 1 :], np.cumsum([shape.p, shape.o, shape.q]))[:3]
    return np.stack([padded(each, shape.reach) for each in parts])


class Volatility:
    """The recursion of kernels/garch/recursion.hpp, for parameters (P, ...)."""

    def __init__(self, shape: Shape, params: Array, start: Array) -> None:
        self.exponential = shape.exponential
        self.omega = params[shape.omega]
        self.weights = weights_by_lag(shape, params).swapaxes(0, 1)
        # The size, the sign and the level at each lag: (reach, 3, ...).
        self.history = np.broadcast_to(self._expected(start), self.weights.shape)

    def _expected(self, level: Array) -> Array:
        size = np.zeros_like(level) if self.exponential else level
        return np.stack([size, size / 2, level])

    def level(self) -> Array:
        terms = (self.weights * self.history).reshape(-1, *self.omega.shape)
        return self.omega + dot(terms, 1)

    def push(self, level: Array, shock: Array, falls: Array, observed: Array | bool) -> None:
        if self.exponential:
            news = [np.where(falls, -shock, shock) - MEAN_ABSOLUTE_NORMAL, shock, level]
        else:
            news = [shock * shock, shock * shock * falls, level]
        latest = np.where(observed, np.stack(news), self._expected(level))
        self.history = np.concatenate([latest[None], self.history[:-1]])


@dataclasses.dataclass(frozen=True)
class Returns:
    """The regression that the mean's equation is, from the first step that has all its lags."""

    shape: Shape
    y: Array  # (T - lags, n), NaN where it or a lag is missing, and past the end.
    design: Array  # (coefficients, T - lags, n)

    @classmethod
    def of(cls, shape: Shape, y: Array, x: Array, length: Array) -> "Returns":
        y = np.where(inside(length, y.shape[1]), y, np.nan).T
        own, *lags = (y[shape.lags - lag : len(y) - lag] for lag in range(shape.lags + 1))
        columns = [*[np.ones_like(own)] * shape.constant, *lags, *x.T[:, shape.lags :]]
        is_missing = np.isnan([own, *lags]).any(axis=0)
        design = np.reshape(columns, (shape.slopes.stop, *own.shape))
        return cls(shape, np.where(is_missing, np.nan, own), design)

    @classmethod
    def standardized(cls, a: Any, rows: Array | slice = slice(None)) -> "Returns":
        centre = a.centre[rows]
        scale = a.scale[rows]
        y = (a.y[rows] - centre[:, :1]) / scale[:, :1]
        x = (a.x[rows] - centre[:, None, 1:]) / scale[:, None, 1:]
        return cls.of(Shape.of(a), y, x, a.length[rows])

    def errors(self, params: Array) -> Array:
        """Return (T - lags, D, n) the errors but for any kappa, at parameters (P, D, n)."""
        errors = self.y[:, None] + np.zeros_like(params[0])
        for coefficient, column in zip(params, self.design, strict=False):
            errors = errors - coefficient * column[:, None]
        return errors


def filtered(
    shape: Shape, params: Array, errors: Array, falls: Array | None = None
) -> tuple[Array, Array]:
    """Return these errors (T, ...) less any kappa times the volatility, and their variances.

    NaN is a missing one. ``falls`` says which count as negative, if not those that are.
    """
    observed = ~np.isnan(errors)
    errors = np.where(observed, errors, 0)
    start = dot(errors, errors) / observed.sum(axis=0)
    volatility = Volatility(shape, params, np.log(start) if shape.exponential else start)
    variance = np.empty_like(errors)
    for t, error in enumerate(errors):
        level = volatility.level()
        variance[t] = np.exp(level) if shape.exponential else level
        if shape.in_mean:
            error -= params[shape.kappa.start] * np.sqrt(variance[t])
        shock = error / np.sqrt(variance[t]) if shape.exponential else error
        volatility.push(level, shock, error.real < 0 if falls is None else falls[t], observed[t])
    return np.where(observed, errors, np.nan), variance


def minus_log_density(errors: Array, variance: Array | float, nu: Array | None) -> Array:
    """Return it for each error, and 0 for one that is NaN. Without ``nu`` they are normal."""
    from scipy.special import loggamma

    ratio = errors**2 / variance
    if nu is None:
        terms = (np.log(2 * np.pi * variance) + ratio) / 2
    else:
        constant = loggamma(nu / 2) - loggamma(nu / 2 + 0.5) + np.log(np.pi * (nu - 2)) / 2
        terms = constant + (np.log(variance) + (nu + 1) * np.log(1 + ratio / (nu - 2))) / 2
    return np.where(np.isnan(errors), 0, terms)


def sum_of_outer_products(vectors: Array) -> Array:
    """Return (n, P, P) from vectors (T, P, n)."""
    return np.array([dot(vectors, each[:, None]) for each in vectors.swapaxes(0, 1)]).T


class Pass:
    """What kernels/garch/pass.hpp finds, at parameters (P, P, n) that have complex steps."""

    def __init__(self, returns: Returns, params: Array, falls: Array | None = None) -> None:
        shape = returns.shape
        self.nu = params[-1] if shape.student else None
        self.kappa = dot(params[shape.kappa], 1)
        self.plain_errors = returns.errors(params)
        self.errors, variance = filtered(shape, params, self.plain_errors, falls)
        self.falls = self.errors.real < 0 if falls is None else falls
        self.variance = np.where(variance.real > 0, variance, np.nan)
        self.terms = minus_log_density(self.errors, self.variance, self.nu)
        total = dot(self.terms, 1)
        self.value = total[0].real
        self.gradient = tangent(total).T

    def score_products(self) -> Array:
        return sum_of_outer_products(tangent(self.terms))

    def information(self) -> Array:
        observed = ~np.isnan(self.plain_errors)
        variance = self.variance.real
        by_variance = np.where(observed, tangent(self.variance) / variance, 0)
        direct = tangent(self.plain_errors) / np.sqrt(variance) - tangent(self.kappa)
        by_error = np.where(observed, direct, 0)
        information = sum_of_outer_products(by_variance) / 2 + sum_of_outer_products(by_error)
        if self.nu is not None:
            nu = self.nu[-1]
            count = observed[:, 0].sum(axis=0)
            information[:, -1, -1] = 1.5 * count * (tangent(nu) / (nu.real * (nu.real - 2))) ** 2
        return information

"""The parameters of a volatility model, and coordinates in which its constraints are a box.

The terms of the persistence are each a share, between 0 and 1, of what the earlier ones leave of 1.
For a threshold lag they are alpha / 2 and (alpha + gamma) / 2. nu is searched as 1 / nu.
"""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arrays import Array, namespace
from gputs._numerics.matrices import product
from gputs._protocol.likelihood import EDGE

LEAST_OMEGA, LEAST_NU, MOST_NU = 1e-12, 2.05, 500.0


@dataclasses.dataclass(frozen=True)
class Shape:
    """mu, the lags, the regressors, omega, alpha, gamma, beta, nu."""

    p: int
    o: int
    q: int
    exponential: bool
    student: bool
    constant: bool
    lags: int
    regressors: int

    @property
    def omega(self) -> int:
        return self.constant + self.lags + self.regressors

    @property
    def size(self) -> int:
        return self.omega + 1 + self.p + self.o + self.q + self.student

    @property
    def reach(self) -> int:
        return max(self.p, self.o, self.q)

    @property
    def orders(self) -> dict[str, int]:
        return {"p": self.p, "o": self.o, "q": self.q, "exponential": int(self.exponential)}

    @property
    def betas(self) -> slice:
        return slice(self.size - self.student - self.q, self.size - self.student)

    @property
    def persistent(self) -> slice:
        return self.betas if self.exponential else slice(self.omega + 1, self.betas.stop)

    def names(self, regressors: tuple[str, ...]) -> tuple[str, ...]:
        counts = {"alpha": self.p, "gamma": self.o, "beta": self.q}
        return (
            *["mu"] * self.constant,
            *(f"ar.L{lag + 1}" for lag in range(self.lags)),
            *regressors,
            "omega",
            *(f"{name}[{lag + 1}]" for name, count in counts.items() for lag in range(count)),
            *["nu"] * self.student,
        )

    def by_lag(self, params: Array) -> Array:
        """On the host: (3, n, reach) alpha, gamma and beta, padded with zeros."""
        parts = np.split(params[:, self.omega + 1 :], np.cumsum([self.p, self.o, self.q]), axis=1)
        return np.stack(
            [np.pad(each, [(0, 0), (0, self.reach - each.shape[1])]) for each in parts[:3]]
        )

    @cached_property
    def to_terms(self) -> Array:
        """The matrix that takes the ``persistent`` parameters to the terms of the persistence."""
        matrix = np.eye(self.persistent.stop - self.persistent.start)
        for lag in range(0 if self.exponential else self.o):
            matrix[self.p + lag, self.p + lag] = 0.5
            if lag < self.p:
                matrix[lag, lag] = matrix[self.p + lag, lag] = 0.5
        return matrix

    def terms(self, params: Array) -> Array:
        return (params[:, None, self.persistent] * self.to_terms).sum(axis=2)

    def is_feasible(self, params: Array) -> Array:
        terms = self.terms(params)
        feasible = (terms >= -1e-12).all(axis=1) & ((params[:, self.omega] > 0) | self.exponential)
        return (feasible | self.exponential) & ((params[:, -1] > 2) | (not self.student))

    def at_edge(self, working: Array) -> Array:
        terms, edge = self.terms(working), np.zeros(working.shape, bool)
        edge[:, self.persistent] = (terms < 1e-9) | (terms.sum(axis=1, keepdims=True) > 1 - EDGE)
        edge[:, self.omega] = (working[:, self.omega] < 2 * LEAST_OMEGA) & (not self.exponential)
        if self.student:
            edge[:, -1] = (working[:, -1] < LEAST_NU + 1e-9) | (working[:, -1] > MOST_NU - 1e-6)
        return edge

    @property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[self.omega] = -np.inf if self.exponential else LEAST_OMEGA
        lower[self.persistent], upper[self.persistent] = 0, 1
        if self.student:
            lower[-1], upper[-1] = 1 / MOST_NU, 1 / LEAST_NU
        return lower, upper

    def to_search(self, working: Array) -> Array:
        points, terms = working.copy(), self.terms(working)
        points[:, self.persistent] = terms / np.maximum(1 - terms.cumsum(axis=1) + terms, 1e-12)
        if self.student:
            points[:, -1] = 1 / working[:, -1]
        return points

    def from_search(self, points: Array, from_terms: Array) -> tuple[Array, Array]:
        """The parameters and their derivatives (n, P, P), given the inverse of ``to_terms``."""
        xp, at = namespace(points), self.persistent
        params, slopes = points.copy(), xp.zeros((len(points), 1, 1)) + xp.eye(self.size)
        shares, count = points[:, at], len(from_terms)
        left, of_left = xp.ones((len(points), 1)), xp.zeros((len(points), count))
        terms = xp.empty((len(points), count, count + 1))  # Their derivatives, then themselves.
        for j in range(count):
            share = shares[:, j : j + 1]
            terms[:, j, :-1], terms[:, j, -1:] = of_left * share, left * share
            terms[:, j, j] = left[:, 0]
            left, of_left = left * (1 - share), of_left - terms[:, j, :-1]
        both = product(from_terms[None], terms) if self.o and not self.exponential else terms
        params[:, at], slopes[:, at, at] = both[:, :, -1], both[:, :, :-1]
        if self.student:
            params[:, -1] = 1 / points[:, -1]
            slopes[:, -1, -1] = -(params[:, -1] ** 2)
        return params, slopes

"""The parameters of a volatility model, their space and their units.

kernels/garch/shape.hpp, space.hpp and units.hpp have the formulas. Parameters are on the last axis.
"""

import dataclasses
import enum
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arma_roots import EDGE
from gputs._kernels.declaration import Instance

LEAST_OMEGA, LEAST_NU, MOST_NU = 1e-12, 2.05, 500.0
LEAST_ALPHA = 0.25  # In EGARCH, as a share of gamma's size.


@dataclasses.dataclass(frozen=True)
class Shape:
    """The parameters are mu, the lags, the regressors, kappa, omega, alpha, gamma, beta and nu."""

    p: int
    o: int
    q: int
    exponential: bool
    student: bool
    constant: bool
    lags: int
    regressors: int
    in_mean: bool = False

    @classmethod
    def of(cls, a: Any) -> "Shape":
        """Return the shape that a kernel's arguments or sizes describe."""
        return cls(*(getattr(a, field.name) for field in dataclasses.fields(cls)))

    def scalars(self, gaps: bool = False) -> dict[str, Any]:
        """Return the arguments that describe this shape to a kernel."""
        described = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return described | {"gaps": gaps}

    @property
    def columns(self) -> int:
        return self.lags + self.regressors + self.in_mean

    @property
    def omega(self) -> int:
        return self.constant + self.columns

    @property
    def size(self) -> int:
        return self.omega + 1 + self.p + self.o + self.q + self.student

    @property
    def reach(self) -> int:
        return max(self.p, self.o, self.q)

    @property
    def ar(self) -> slice:
        return slice(int(self.constant), self.constant + self.lags)

    @property
    def slopes(self) -> slice:
        return slice(self.ar.stop, self.ar.stop + self.regressors)

    @property
    def kappa(self) -> slice:
        return slice(self.slopes.stop, self.omega)

    @property
    def betas(self) -> slice:
        return slice(self.size - self.student - self.q, self.size - self.student)

    @property
    def persistent(self) -> slice:
        return self.betas if self.exponential else slice(self.omega + 1, self.betas.stop)

    @property
    def summed_alphas(self) -> slice:
        return slice(self.omega + 1, self.omega + 1 + self.p * self.exponential)

    @property
    def summed_gammas(self) -> slice:
        first = self.omega + 1 + self.p
        return slice(first, first + self.o * (self.exponential and self.p > 0))

    def _sides(self, params: Array) -> Array:
        """Return EGARCH's A + G / 4 and A - G / 4, as (..., 2)."""
        alphas = params[..., self.summed_alphas].sum(axis=-1, keepdims=True)
        gammas = params[..., self.summed_gammas].sum(axis=-1, keepdims=True)
        return alphas + gammas * [LEAST_ALPHA, -LEAST_ALPHA]

    def names(self, regressors: tuple[str, ...]) -> tuple[str, ...]:
        counts = {"alpha": self.p, "gamma": self.o, "beta": self.q}
        return (
            *["mu"] * self.constant,
            *(f"ar.L{lag + 1}" for lag in range(self.lags)),
            *regressors,
            *["kappa"] * self.in_mean,
            "omega",
            *(f"{name}[{lag + 1}]" for name, count in counts.items() for lag in range(count)),
            *["nu"] * self.student,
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
        return (params[..., None, self.persistent] * self.to_terms).sum(axis=-1)

    def is_feasible(self, params: Array) -> Array:
        feasible = (self.terms(params) >= -1e-12).all(axis=1) & (params[:, self.omega] > 0)
        has_variance = (params[:, -1] > 2) | (not self.student)
        return (feasible | bool(self.exponential)) & has_variance

    def at_edge(self, standard: Array) -> Array:
        terms = self.terms(standard)
        edge = np.zeros(standard.shape, bool)
        edge[:, self.persistent] = (terms < 1e-9) | (terms.sum(axis=1, keepdims=True) > 1 - EDGE)
        edge[:, self.omega] = (standard[:, self.omega] < 2 * LEAST_OMEGA) & (not self.exponential)
        is_lopsided = self._sides(standard).min(axis=1, keepdims=True) < 1e-9
        edge[:, self.summed_alphas] = edge[:, self.summed_gammas] = is_lopsided
        if self.student:
            edge[:, -1] = (standard[:, -1] < LEAST_NU + 1e-9) | (standard[:, -1] > MOST_NU - 1e-6)
        return edge

    def binding(self, params: Array) -> tuple[Array, Array]:
        """Return the gradients (C, P) of the limits on sums of parameters, and which bind."""
        terms = self.terms(params)
        of_terms = np.zeros((terms.shape[1], self.size))
        of_terms[:, self.persistent] = self.to_terms
        of_sides = self._sides(np.eye(self.size)).T
        gradients = np.vstack([of_terms, of_terms.sum(axis=0), of_sides])
        is_lopsided = (self._sides(params) < 1e-9) & of_sides.any()
        return gradients, np.column_stack([terms < 1e-9, terms.sum(axis=1) > 1 - EDGE, is_lopsided])

    @property
    def bounds(self) -> Array:
        """(2, P) the lower and the upper bounds of the search's coordinates."""
        lower, upper = bounds = np.array([[-np.inf], [np.inf]]).repeat(self.size, axis=1)
        lower[self.omega] = -np.inf if self.exponential else LEAST_OMEGA
        lower[self.persistent], upper[self.persistent] = 0, 1
        lower[self.summed_alphas][:1] = lower[self.summed_gammas][:1] = 0
        if self.student:
            lower[-1], upper[-1] = 1 / MOST_NU, 1 / LEAST_NU
        return bounds

    def to_search(self, standard: Array) -> Array:
        terms = self.terms(standard)
        points = standard.copy()
        points[..., self.persistent] = terms / np.maximum(1 - terms.cumsum(axis=-1) + terms, 1e-12)
        sides = self._sides(standard)
        points[..., self.summed_alphas][..., :1] = sides[..., :1]
        points[..., self.summed_gammas][..., :1] = sides[..., 1:]
        if self.student:
            points[..., -1] = 1 / standard[..., -1]
        return points

    def from_search(self, points: Array) -> Array:
        terms = points[..., self.persistent].copy()
        terms[..., 1:] *= (1 - terms).cumprod(axis=-1)[..., :-1]
        standard = points.copy()
        from_terms = np.linalg.inv(self.to_terms)
        standard[..., self.persistent] = (terms[..., None, :] * from_terms).sum(axis=-1)
        alphas, gammas = standard[..., self.summed_alphas], standard[..., self.summed_gammas]
        if gammas.shape[-1]:
            rising, falling = alphas[..., 0].copy(), gammas[..., 0].copy()
            alphas[..., 0] = (rising + falling) / 2
            gammas[..., 0] = (rising - falling) / (2 * LEAST_ALPHA)
        for weights in alphas, gammas:
            weights[..., :1] -= weights[..., 1:].sum(axis=-1, keepdims=True)
        if self.student:
            standard[..., -1] = 1 / points[..., -1]
        return standard


SHAPE_SCALARS = dict.fromkeys([*(field.name for field in dataclasses.fields(Shape)), "gaps"], int)


class Layout(enum.IntEnum):
    ANY_ORDERS = 0
    ONE_LAG = 1
    PLAIN = 2


FORMS = tuple((layout.value,) for layout in Layout)


def choose_form(sizes: Any) -> Instance:
    shape = Shape.of(sizes)
    if shape.exponential or shape.columns or shape.reach > 1:
        return (Layout.ANY_ORDERS.value,)
    is_plain = not (shape.o or shape.student or sizes.gaps)
    return (Layout.PLAIN.value if is_plain else Layout.ONE_LAG.value,)


class Units:
    """The map from the parameters (..., n, P) of standardised returns to the caller's."""

    def __init__(self, a: Any) -> None:
        self.shape = shape = Shape.of(a)
        scale = a.scale[:, :1]
        self.level = 2 * np.log(scale)
        variables = [0] * shape.lags + list(range(1, 1 + shape.regressors))
        self.unit = np.ones((len(scale), shape.size))
        self.unit[:, : shape.constant] = scale
        self.unit[:, shape.constant : shape.slopes.stop] = scale / a.scale[:, variables]
        self.shift = np.zeros_like(self.unit)
        # The parameter at a position loses the weighted sum of those in a slice.
        self.links: list[tuple[int, slice, Array]] = []
        if shape.constant:
            self.shift[:, 0] = a.centre[:, 0]
            self.links.append((0, slice(1, shape.slopes.stop), a.centre[:, variables]))
        if shape.exponential:
            self.shift[:, shape.omega] = self.level[:, 0]
            self.links.append((shape.omega, shape.betas, self.level))
        else:
            self.unit[:, shape.omega] = scale[:, 0] ** 2

    def stretched(self, changes: Array) -> Array:
        changes = changes * self.unit
        for position, others, weights in self.links:
            changes[..., position] -= (weights * changes[..., others]).sum(axis=-1)
        return changes

    def to_public(self, standard: Array) -> Array:
        return self.stretched(standard) + self.shift

    def to_standard(self, params: Array) -> Array:
        params = params - self.shift
        for position, others, weights in self.links:
            params[:, position] += (weights * params[:, others]).sum(axis=1)
        return params / self.unit

    def to_public_gradient(self, gradient: Array) -> Array:
        gradient = gradient / self.unit
        for position, others, weights in self.links:
            gradient[:, others] += weights * gradient[:, position, None]
        return gradient

    def loglike(self, objective: Array, count: Array) -> Array:
        return -count * self.level[:, 0] / 2 - objective

"""The kernels of stochastic volatility; kernels/stochastic/ has the formulas."""

import dataclasses
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel
from gputs._kernels.particles import MEMBERS, particle_loglike, particle_scratch
from gputs._kernels.recursions import dot
from gputs._kernels.samples import padded
from gputs._kernels.search import (
    DESCENT_INPUTS,
    DESCENT_SCALARS,
    DESCENT_UPDATES,
    POINT_INPUTS,
    POINT_OUTPUTS,
    descend,
    example_searches,
    search_scratch,
)

MOST_NODES = 640
MOST_ENTRIES = 56_000  # In the band of the matrix that moves them.
LEAST_REACH, MOST_REACH = 7.0, 14.0
NODE_MEMBERS = 32
FOUND_A_STEP = 7
SERIES_AT_ONCE = 16  # A twin keeps every node of every step for so many.
RETURNS = {"y": floats("N T"), "length": ints("N"), "scale": floats("N")}
COUNT, STEPS = 4, 12


def quadrature_scratch(steps: int) -> int:
    return (MOST_NODES + 1) * (steps + 8) + MOST_ENTRIES + NODE_MEMBERS * (search_scratch(3) + 2)


def _floor(squares: Array) -> Array:
    """Return what is added to the variance of a zero, from squares (N, T)."""
    return np.where(squares > 0, squares, np.inf).min(axis=1) / (2 * np.pi)


@dataclasses.dataclass(frozen=True)
class VolatilityModel:
    """Its arrays broadcast against the states."""

    mu: Array
    phi: Array
    sigma: Array
    floor: Array

    def first(self, noise: Array) -> Array:
        return self.mu + self.sigma / np.sqrt(1 - self.phi**2) * noise

    def next(self, state: Array, noise: Array) -> Array:
        return self.mu + self.phi * (state - self.mu) + self.sigma * noise

    def log_density(self, y: Array, state: Array) -> Array:
        variance = np.exp(state) + np.where(y == 0, self.floor, 0)
        return -(np.log(2 * np.pi * variance) + y**2 / variance) / 2


def _normal_density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


class _Quadrature:
    """The filter for some series (n, T) that have equally many nodes G, with a dense matrix."""

    def __init__(self, y: Array, length: Array, points: Array, u: Array) -> None:
        mu, angle, variance = points.T[..., None]
        self.y = y
        self.length = length
        self.u = u
        self.phi = np.tanh(angle)
        self.shock = 1 / np.cosh(angle)
        self.spread = np.sqrt(variance)
        self.h = mu + self.spread * u
        self.floor = _floor(y**2)[:, None]
        spacing = u[:, 1:2] - u[:, :1]
        self.shocks = (u[:, None] - (self.phi * u)[..., None]) / self.shock[..., None]
        self.matrix = _normal_density(self.shocks) * (spacing / self.shock)[..., None]

        model = VolatilityModel(mu, self.phi, self.shock * self.spread, self.floor)
        logs = np.nan_to_num(model.log_density(y.T[..., None], self.h), nan=0)
        peaks = logs.max(axis=2)
        self.densities = np.exp(logs - peaks[..., None])  # (T, n, G)
        self.priors = np.empty_like(logs)
        prior = _normal_density(u) * spacing
        for t, density in enumerate(self.densities):
            self.priors[t] = prior
            joint = prior * density
            prior = (joint[:, None] @ self.matrix)[:, 0] / joint.sum(axis=1, keepdims=True)
        self.factors = (self.priors * self.densities).sum(axis=2, keepdims=True)
        self.terms = np.log(self.factors[..., 0]) + peaks + 0 * y.T

    def smoothed(self) -> tuple[Array, Array]:
        """Return the nodes' probabilities (T, n, G), and the sums of those of their moves."""
        found = np.zeros_like(self.priors)
        moves = np.zeros_like(self.matrix)
        onward = np.zeros_like(self.u)
        for t in reversed(range(len(found))):
            ratio = self.densities[t] / self.factors[t]
            moves += (self.priors[t] * ratio)[..., None] * onward[:, None]
            back = (self.matrix @ onward[..., None])[..., 0] + (self.length == t + 1)[:, None]
            onward = back * ratio
            found[t] = self.priors[t] * onward
        return found, moves * self.matrix

    def gradient(self) -> Array:
        smoothed, moves = self.smoothed()
        y = self.y.T[..., None]
        variance = np.exp(self.h)
        slopes = np.where(y == 0, -variance / (variance + self.floor), y**2 / variance - 1) / 2
        pulls = dot(smoothed, np.nan_to_num(slopes))
        phi, shock = self.phi[..., None], self.shock[..., None]
        by_angle = phi * (1 - self.shocks**2) + self.shocks * shock * self.u[..., None]
        by_variance = (pulls * self.u / (2 * self.spread)).sum(axis=1)
        return -np.column_stack(
            [pulls.sum(axis=1), (moves * by_angle).sum(axis=(1, 2)), by_variance]
        )


def _quadratures(a: Any, points: Array, owner: Array) -> Iterator[tuple[Array, _Quadrature]]:
    """Yield some of the finite points' rows at a time, with their filter."""
    y = padded(a.y, a.length)[owner] / a.scale[owner, None]
    mu, angle, variance = points.T
    spread = np.sqrt(variance)
    spacing = (0.9 / np.cosh(angle)).clip(1e-9, (0.5 / spread).clip(0.1, 1))
    top = (np.log(np.fmax.reduce(y**2, axis=1)) - mu) / spread + 1
    below = np.minimum(LEAST_REACH // spacing + 1, MOST_NODES // 2 - 1)
    nodes = np.minimum(
        below + np.trunc(top.clip(LEAST_REACH, MOST_REACH) / spacing) + 2, MOST_NODES
    )
    for count in np.unique(nodes[np.isfinite(nodes)]):
        alike = np.flatnonzero(nodes == count)
        for rows in np.array_split(alike, -(-len(alike) // SERIES_AT_ONCE)):
            u = (np.arange(count) - below[rows, None]) * spacing[rows, None]
            yield rows, _Quadrature(y[rows], a.length[owner[rows]], points[rows], u)


def _objective(a: Any, points: Array, owner: Array) -> tuple[Array, Array, Array]:
    value = np.full(len(points), np.nan)
    gradient = np.full(points.shape, np.nan if a.slopes else 0.0)
    for rows, rule in _quadratures(a, points, owner):
        value[rows] = -dot(np.where(np.isnan(rule.y.T), 0, rule.terms), 1)
        if a.slopes:
            gradient[rows] = rule.gradient()
    return value, gradient, np.zeros(len(points))


def _example(rng: np.random.Generator) -> tuple[dict[str, Any], Array]:
    y = rng.standard_normal((COUNT, STEPS))
    y[0, 3] = np.nan
    y[1, 5] = 0
    y[2, 2] = 6
    length = np.array([STEPS, STEPS - 1, STEPS - 3, STEPS])
    points = np.array([[-0.3, 1.6, 0.5], [0.2, -0.4, 1.3], [0, 0.8, 0.2], [0.1, 0.1, 0.05]])
    return {"y": y, "length": length, "scale": rng.uniform(0.8, 1.2, COUNT)}, points


def _objective_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case, points = _example(rng)
    return [case | {"points": points, "owner": np.arange(COUNT), "slopes": each} for each in (0, 1)]


# The kernels' band leaves out what the twins' matrices have in their far corners.
_ON_NODES: dict[str, Any] = {
    "scratch": lambda sizes: quadrature_scratch(sizes.T),
    "team": lambda sizes: NODE_MEMBERS,
    "tolerance": 1e-7,
}


@kernel(
    header="stochastic/objective.hpp",
    items="K",
    inputs={**RETURNS, **POINT_INPUTS},
    scalars={"slopes": int},
    outputs=POINT_OUTPUTS,
    examples=_objective_examples,
    **_ON_NODES,
)
def sv_objective(**arguments: Any) -> tuple[Array, Array, Array]:
    a = SimpleNamespace(**arguments)
    return _objective(a, a.points, a.owner)


def _descent_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case, points = _example(rng)
    searches = example_searches(rng, points, curvature=300)
    return [case | searches | {"owner": np.arange(COUNT), "slopes": 1}]


@kernel(
    header="stochastic/descent.hpp",
    items="K",
    inputs={**RETURNS, **DESCENT_INPUTS},
    updates=DESCENT_UPDATES,
    scalars={"slopes": int, **DESCENT_SCALARS},
    outputs={},
    examples=_descent_examples,
    **_ON_NODES,
)
def sv_descent(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)
    return descend(a, lambda active: _objective(a, a.trial[active], a.owner[active]))


def _filter_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case, points = _example(rng)
    return [case | {"points": points, "W": each, "F": FOUND_A_STEP, "S": 2} for each in (0, STEPS)]


@kernel(
    header="stochastic/filter.hpp",
    items="N",
    inputs={**RETURNS, "points": floats("N P")},
    outputs={"found": floats("N W F"), "state": floats("N S")},
    examples=_filter_examples,
    **_ON_NODES,
)
def sv_filter(**arguments: Any) -> tuple[Array, Array]:
    from scipy.special import ndtr

    a = SimpleNamespace(**arguments)
    found = np.full((*a.y.shape, a.F), np.nan)
    for rows, rule in _quadratures(a, a.points, np.arange(len(a.y))):
        smoothed = rule.smoothed()[0]
        root = np.exp(rule.h / 2)
        mean = (smoothed * rule.h).sum(axis=2)
        found[rows] = np.transpose(
            [
                (rule.priors * root**2).sum(axis=2),
                (rule.priors * ndtr(rule.y.T[..., None] / root)).sum(axis=2),
                rule.terms,
                (smoothed * root).sum(axis=2),
                (smoothed * root**2).sum(axis=2),
                mean,
                (smoothed * (rule.h - mean[..., None]) ** 2).sum(axis=2),
            ]
        )
    found[np.arange(a.y.shape[1]) >= a.length[:, None]] = np.nan
    return found[:, : a.W], found[np.arange(len(found)), a.length - 1, -2:]


def _particle_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case, _ = _example(rng)
    del case["scale"]
    stream = {"series": 2**40 * np.arange(COUNT), "key": 2**62 + 5, "second_key": 7, "purpose": 6}
    params = rng.uniform([-1, 0.5, 0.3], [1, 0.95, 1], (COUNT, 3))
    return [case | stream | {"params": params, "particles": each} for each in (1, 150)]


@kernel(
    header="stochastic/particles.hpp",
    items="N",
    inputs={"y": floats("N T"), "length": ints("N"), "params": floats("N P"), "series": ints("N")},
    scalars=dict.fromkeys(("particles", "key", "second_key", "purpose"), int),
    outputs={"loglike": floats("N")},
    scratch=lambda sizes: particle_scratch(sizes.particles),
    team=lambda sizes: min(MEMBERS, sizes.particles // 8),
    examples=_particle_examples,
)
def sv_particles(y: Array, length: Array, params: Array, **arguments: Any) -> Array:
    mu, phi, sigma = params.T[..., None]
    model = VolatilityModel(mu, phi, sigma, _floor(padded(y, length) ** 2)[:, None])
    return particle_loglike(model, y, length, **arguments)

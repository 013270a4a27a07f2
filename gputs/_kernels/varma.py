"""The exact likelihood of a VARMA; kernels/varma/filter.hpp and adjoint.hpp have the formulas.

Here the matrices are dense, and the filter never settles.
"""

import dataclasses
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import Sizes, floats, ints, kernel, series
from gputs._kernels.matrices import companion
from gputs._kernels.moments import MOST_DOUBLINGS
from gputs._kernels.search import (
    DESCENT_INPUTS,
    DESCENT_SCALARS,
    DESCENT_UPDATES,
    descend,
    example_searches,
    search_scratch,
)
from gputs._kernels.vector_parts import (
    LAYOUT,
    Layout,
    Parts,
    example_points,
    parts_scratch,
)

STEP = 1e-5  # Of a central difference, in standardised units.
SAMPLE = {"y": series("N T V"), "z": series("N T F"), "length": ints("N")}
# The numbers of variables for which a model with one lag has a filter in registers; 0 is any.
INSTANCES = ((0,), (3,))


def _sum_powers(transition: Array, mean: Array, cov: Array) -> tuple[Array, Array]:
    """Return the sums of T^j x and of T^j P T'^j, which are NaN where they diverge."""
    power = np.ascontiguousarray(transition)
    converged = np.zeros((len(power), 1, 1), bool)
    for _ in range(MOST_DOUBLINGS):
        mean = np.where(converged, mean, mean + power @ mean)
        cov = np.where(converged, cov, cov + power @ cov @ power.mT)
        size = (power**2).sum(axis=(1, 2), keepdims=True)
        converged |= size <= 1e-16
        if (converged | ~np.isfinite(size)).all():
            break
        power = power @ power
    return np.where(converged, mean, np.nan), np.where(converged, cov, np.nan)


def _whitening(variance: Array, observed: Array) -> tuple[Array, Array]:
    """Return U with U'U the inverse over the observed variables, and the log-determinant (n,)."""
    count, k = observed.shape
    rows = np.concatenate([variance, np.broadcast_to(np.eye(k), variance.shape)], axis=2)
    logdet = np.zeros(count)
    for j in range(k):
        pivot = np.where(observed[:, j], rows[:, j, j], np.inf)
        logdet += np.where(observed[:, j], np.log(2 * np.pi * pivot), 0)
        rows[:, j] /= np.sqrt(pivot)[:, None]
        rows[:, j + 1 :] -= rows[:, j, j + 1 : k, None] * rows[:, j, None]
    return np.ascontiguousarray(rows[:, :, k:]), logdet


@dataclasses.dataclass(frozen=True)
class _Step:
    head: Array  # Z x
    column: Array  # P Z'
    inverse: Array  # W
    gain: Array  # G
    weighted: Array  # W v


class _Likelihood:
    """The filter's ``value`` (n,), from y (n, T, k), which is NaN at gaps and past the end."""

    def __init__(self, layout: Layout, points: Array, y: Array, z: Array) -> None:
        self.layout = layout
        self.parts = parts = layout.split(points)
        self.z = z
        k = layout.k
        ar, ma = (
            np.pad(each, ((0, 0), (0, layout.lags - each.shape[1]), (0, 0), (0, 0)))
            for each in (parts.ar, parts.ma)
        )
        self.transition = move = companion(ar)
        self.loading = (ar + ma).reshape(len(points), layout.lags * k, k)
        self.cross = self.loading @ parts.sigma
        shock = self.cross @ self.loading.mT
        forcing = np.eye(move.shape[1], k) @ parts.fixed
        self.mean, self.cov = mean, cov = _sum_powers(move, forcing @ z[:, 0, :, None], shock)
        self.value = np.zeros(len(points))
        self.tape = []
        for t in range(y.shape[1]):
            observed = np.isfinite(y[:, t])
            column = cov[:, :, :k].copy()
            whitening, logdet = _whitening(column[:, :k] + parts.sigma, observed)
            white = whitening @ np.where(observed[..., None], y[:, t, :, None] - mean[:, :k], 0)
            pushed = (move @ column + self.cross) @ whitening.mT
            self.value += (logdet + (white.mT @ white)[:, 0, 0]) / 2
            inverse = whitening.mT @ whitening
            step = _Step(mean[:, :k], column, inverse, pushed @ whitening, whitening.mT @ white)
            self.tape.append(step)
            mean = move @ mean + forcing @ z[:, t + 1, :, None] + pushed @ white
            cov = move @ cov @ move.mT + shock - pushed @ pushed.mT
            cov = (cov + cov.mT) / 2

    def gradient(self) -> Array:
        parts = self.parts
        move = self.transition
        k = self.layout.k
        by_mean = np.zeros(self.mean.shape)
        by_cov, by_shock = np.zeros((2, *self.cov.shape))
        by_columns, by_cross = np.zeros((2, *self.cross.shape))
        by_sigma = np.zeros(parts.root.shape)
        by_fixed = np.zeros(parts.fixed.shape)
        for t, step in reversed(list(enumerate(self.tape))):
            pulled = step.gain.mT @ by_mean
            by_gain = by_mean * step.weighted.mT - 2 * by_cov @ step.gain
            by_variance = step.inverse / 2 - (step.weighted / 2 + pulled) * step.weighted.mT
            by_variance += step.gain.mT @ by_cov @ step.gain
            by_fixed += by_mean[:, :k] * self.z[:, None, t + 1]
            by_columns += by_mean * step.head.mT + 2 * by_cov @ move @ step.column
            by_columns += by_gain @ step.column[:, :k]
            by_cross += by_gain
            by_shock += by_cov
            by_sigma += by_variance
            by_mean = move.mT @ by_mean
            by_mean[:, :k] -= step.weighted + pulled
            by_cov = move.mT @ by_cov @ move
            by_cov[:, :, :k] += move.mT @ by_gain
            by_cov[:, :k, :k] += by_variance
            by_cov = (by_cov + by_cov.mT) / 2

        by_mean, by_cov = _sum_powers(move.mT, by_mean, by_cov)
        by_columns += 2 * by_cov @ move @ self.cov[:, :, :k] + by_mean * self.mean[:, :k].mT
        by_fixed += by_mean[:, :k] * self.z[:, None, 0]
        by_shock += by_cov
        by_cross += by_shock @ self.loading
        by_loading = by_shock @ self.cross + by_cross @ parts.sigma
        by_sigma += self.loading.mT @ by_cross
        by_ar, by_ma = (
            each.reshape(len(each), self.layout.lags, k, k)[:, :order]
            for each, order in (
                (by_columns + by_loading, self.layout.p),
                (by_loading, self.layout.q),
            )
        )
        by_root = (by_sigma + by_sigma.mT) @ parts.root
        return self.layout.join(Parts(by_fixed, by_ar, by_ma, parts.d, by_root))


def _evaluate(a: Any, points: Array, systems: Array) -> tuple[Array, Array]:
    within = inside(a.length[systems], a.y.shape[1])[..., None]
    y = np.where(within, a.y[systems], np.nan)
    z = np.pad(np.where(within, a.z[systems], 0), ((0, 0), (0, 1), (0, 0)))
    likelihood = _Likelihood(Layout.of(a), points, y, z)
    value = likelihood.value
    return value, np.where(np.isnan(value)[:, None], np.nan, likelihood.gradient())


def _instance(sizes: Sizes) -> tuple[int]:
    in_registers = Layout.of(sizes).lags == 1 and (sizes.k,) in INSTANCES
    return (sizes.k if in_registers else 0,)


def _scratch(sizes: Sizes) -> int:
    state = Layout.of(sizes).lags * sizes.k
    of_steps = (sizes.T + 2) * (sizes.F + sizes.k * (state + 2))
    return of_steps + 2 * parts_scratch(sizes) + state * (11 * state + 16 * sizes.k + 12)


def _cases(rng: np.random.Generator) -> list[tuple[dict[str, Any], Array]]:
    """Return arguments and points, with gaps, a root outside on either side, and settling."""
    cases = []
    for layout in (Layout(2, 1, 2, 2, 1), Layout(2, 0, 1, 0), Layout(3, 1, 1)):
        y = rng.standard_normal((9, 24, layout.k))
        y[:4, :9][rng.random((4, 9, layout.k)) < 0.3] = np.nan
        z = rng.standard_normal((9, 24, layout.fixed))
        z[:, :, : min(layout.deterministic, 1)] = 1
        points = example_points(rng, layout)
        points[1, layout.places.ma[0, 0, 0]] = 1.5
        points[2, layout.places.ar[:, 0, 0]] = 1.5
        sample = {"y": y, "z": z, "length": rng.integers(12, 25, 9), "owner": rng.permutation(9)}
        cases.append((sample | layout.arguments, points))
    return cases


def _objective_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        case | {"points": points, "active": np.arange(8), "directions": np.arange(count) % 7}
        for case, points in _cases(rng)
        for count in (0, 8)
    ]


@kernel(
    header="varma/objective.hpp",
    items="A",
    inputs={
        **SAMPLE,
        "points": floats("K P"),
        "owner": ints("K"),
        "active": ints("A"),
        "directions": ints("D"),
    },
    scalars=LAYOUT,
    outputs={"value": floats("A"), "gradient": floats("A P")},
    instances=INSTANCES,
    choose=_instance,
    scratch=lambda sizes, _: _scratch(sizes) + 3 * sizes.P,
    queued=True,
    examples=_objective_examples,
)
def varma_objective(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    if not len(a.directions):
        return _evaluate(a, a.points[a.active], a.owner[a.active])
    value = np.empty(len(a.active))
    slopes = np.empty((len(a.active), a.points.shape[1]))
    at_once = max(len(a.points), 32)  # So that the tape is no larger than a search's.
    for first in range(0, len(a.active), at_once):
        items = slice(first, first + at_once)
        rows = a.active[items]
        step = STEP * (a.directions[items, None] == np.arange(slopes.shape[1]))
        above = _evaluate(a, a.points[rows] + step, a.owner[rows])[1]
        value[items], below = _evaluate(a, a.points[rows] - step, a.owner[rows])
        slopes[items] = (above - below) / (2 * STEP)
    return value, slopes


@kernel(
    header="varma/descent.hpp",
    items="K",
    inputs=SAMPLE | DESCENT_INPUTS,
    updates=DESCENT_UPDATES,
    scalars=LAYOUT | DESCENT_SCALARS,
    outputs={},
    instances=INSTANCES,
    choose=_instance,
    scratch=lambda sizes, _: _scratch(sizes) + search_scratch(sizes.P),
    queued=True,
    examples=lambda rng: [case | example_searches(rng, points) for case, points in _cases(rng)],
)
def varma_descent(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)

    def evaluate(active: Array) -> tuple[Array, Array, Array]:
        value, gradient = _evaluate(a, a.trial[active], a.owner[active])
        return value, gradient, value

    return descend(a, evaluate)

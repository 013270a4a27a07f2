"""The state-space kernels; kernels/state_space/ has the formulas. Here the matrices are dense."""

import dataclasses
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import Sizes, floats, ints, kernel, series

DIFFUSE_TOLERANCE = 1e-20
INPUTS = {
    "y": series("N T V"),
    "length": ints("N"),
    "transition": floats("N E"),
    "transition_start": ints("B"),
    "transition_columns": ints("E"),
    "design": series("N U G"),
    "design_start": ints("W"),
    "design_columns": ints("G"),
    "noise": floats("N V"),
    "shock": floats("N M M"),
    "mean": floats("N M"),
    "cov": floats("N M M"),
    "flat": floats("M D"),
}


def sparse_rows(pattern: Array, name: str) -> dict[str, Array]:
    """The arguments that say where a matrix has entries, which then go in row order."""
    start = np.r_[0, np.cumsum(pattern.sum(axis=1))]
    return {f"{name}_start": start, f"{name}_columns": np.ascontiguousarray(np.nonzero(pattern)[1])}


def _places(start: Array, columns: Array) -> tuple[Array, Array]:
    return np.repeat(np.arange(len(start) - 1), np.diff(start)), columns


def _dense(values: Array, start: Array, columns: Array, width: int) -> Array:
    matrix = np.zeros((*values.shape[:-1], len(start) - 1, width))
    matrix[..., *_places(start, columns)] = values
    return matrix


def _example(rng: np.random.Generator, m: int, k: int, d: int, steps: int = 1) -> dict[str, Any]:
    moves, sees = rng.random((m, m)) < 0.7, rng.random((k, m)) < 0.8
    moves[: m - d, m - d :], sees[0] = False, True
    moves |= np.eye(m, dtype=bool)
    y, roots = rng.standard_normal((9, 14, k)), rng.standard_normal((2, 9, m, m))
    y[rng.random(y.shape) < 0.2] = np.nan
    transition = 0.6 * np.eye(m) + rng.normal(0, 0.3, (9, m, m))
    return {
        "y": y,
        "length": rng.integers(10, 15, 9),
        "transition": transition[:, moves],
        "design": rng.standard_normal((9, steps, sees.sum())),
        **sparse_rows(moves, "transition"),
        **sparse_rows(sees, "design"),
        "noise": rng.random((9, k)),
        "shock": roots[0] @ roots[0].mT,
        "mean": rng.standard_normal((9, m)),
        "cov": roots[1] @ roots[1].mT,
        "flat": np.eye(m)[:, m - d :].copy(),
    }


def _working_set(sizes: Sizes) -> int:
    return 2 * sizes.E + sizes.G + 2 * sizes.V + sizes.M * (8 * sizes.M + 12)


@dataclasses.dataclass
class _Innovation:
    """Columns (N, M, 1), and numbers (N, 1, 1)."""

    z: Array
    error: Array
    gain: Array
    second_gain: Array
    f0: Array
    f1: Array
    f2: Array


class _Filter:
    def __init__(self, a: Any) -> None:
        count, m = a.mean.shape
        self.a, self.mean, self.cov = a, a.mean[..., None], a.cov
        self.transition = _dense(a.transition, a.transition_start, a.transition_columns, m)
        self.design = _dense(a.design, a.design_start, a.design_columns, m)
        self.flat = np.broadcast_to(a.flat, (count, *a.flat.shape))
        self.unresolved, self.deviance = np.full((count, 1, 1), a.flat.shape[1]), np.zeros(count)

    def z(self, t: int) -> Array:
        return self.design[:, t % self.design.shape[1]]

    def flat_variance(self, z: Array) -> Array:
        """(N, rows, 1), for rows of the design."""
        norm = ((z @ self.flat) ** 2).sum(axis=2, keepdims=True)
        return np.where(norm > DIFFUSE_TOLERANCE * (z**2).sum(axis=2, keepdims=True), norm, 0)

    def observe(self, t: int, i: int) -> _Innovation:
        z, y = self.z(t)[:, i, :, None], self.a.y[:, t, i, None, None]
        observed = np.isfinite(y) & (t < self.a.length)[:, None, None]
        column, error = self.cov @ z, np.where(observed, y - z.mT @ self.mean, 0)
        variance = z.mT @ column + self.a.noise[:, i, None, None]
        f1, gain = np.zeros_like(y), 0.0 * column
        if self.unresolved.any():
            norm = self.flat_variance(z.mT)
            f1, head = np.where(observed & (norm > 0), 1 / norm, 0), z.mT @ self.flat
            gain, self.unresolved = self.flat @ head.mT * f1, self.unresolved - (f1 > 0)
            self.flat = np.where(self.unresolved > 0, self.flat - gain * head, 0)
        f0 = np.where(observed & (f1 == 0), 1 / np.where(variance > 0, variance, np.nan), 0)
        gain = gain + column * f0
        half = gain * (column - gain * variance / 2).mT
        self.mean, self.cov = self.mean + gain * error, self.cov - (half + half.mT)
        term = np.log(2 * np.pi / (f0 + f1)) + error**2 * f0
        self.deviance = self.deviance + np.where(observed, term, 0)[:, 0, 0]
        return _Innovation(
            z, error, gain, (column - gain * variance) * f1, f0, f1, -variance * f1**2
        )

    def advance(self) -> None:
        moved = self.transition @ self.cov @ self.transition.mT + self.a.shock
        self.mean, self.cov = self.transition @ self.mean, (moved + moved.mT) / 2
        self.flat = self.transition @ self.flat

    def state(self) -> tuple[Array, Array]:
        cov, along = self.cov.copy(), np.arange(self.cov.shape[1])
        is_open = abs(self.flat).sum(axis=2) > 1e-10
        cov[:, along, along] = np.where(is_open, np.inf, np.maximum(cov[:, along, along], 0))
        return self.mean[..., 0], cov

    @property
    def complete_loglike(self) -> Array:
        return np.where(self.unresolved[:, 0, 0] > 0, np.nan, self.deviance / -2)


@kernel(
    header="state_space/filter.hpp",
    items="N",
    inputs=INPUTS,
    outputs={
        "loglike": floats("N"),
        "unresolved": ints("N"),
        "last": floats("N M"),
        "last_cov": floats("N M M"),
        "terms": series("N R"),
        "predicted": series("N R V"),
        "variance": series("N R V"),
        "filtered": series("N S M"),
        "filtered_cov": series("N S M M"),
    },
    scratch=_working_set,
    examples=lambda rng: [
        _example(rng, 4, 2, 2, 14) | {"R": 14, "S": 14},
        _example(rng, 3, 3, 0) | {"R": 0, "S": 0},
    ],
)
def kalman_filter(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    kalman, (count, steps, k), m = _Filter(a), a.y.shape, a.mean.shape[1]
    last, last_cov = (each.copy() for each in kalman.state())
    terms, (predicted, variance) = np.empty((count, a.R)), np.empty((2, count, a.R, k))
    filtered, filtered_cov = np.empty((count, a.S, m)), np.empty((count, a.S, m, m))
    for t in range(steps):
        z, before = kalman.z(t), kalman.deviance
        if a.R:
            predicted[:, t] = (z @ kalman.mean)[..., 0]
            spread = np.maximum((z @ kalman.cov * z).sum(axis=2) + a.noise, 0)
            variance[:, t] = np.where(kalman.flat_variance(z)[..., 0] > 0, np.inf, spread)
        for i in range(k):
            kalman.observe(t, i)
        if a.R:
            terms[:, t] = (before - kalman.deviance) / 2
        if a.S:
            filtered[:, t], filtered_cov[:, t] = kalman.state()
        kalman.advance()
        if (ends := a.length == t + 1).any():
            last[ends], last_cov[ends] = (each[ends] for each in kalman.state())
    ends = kalman.deviance / -2, kalman.unresolved[:, 0, 0], last, last_cov
    return *ends, terms, predicted, variance, filtered, filtered_cov


def _absorbed(n: Array, z: Array, pushed: Array, curvature: Array) -> Array:
    half = z * (pushed - z * curvature / 2).mT
    return n - (half + half.mT)


def kalman_slopes(**arguments: Any) -> tuple[Array, ...]:
    """Return the log-likelihood, and its gradient by the transition, noise, shock, cov and y.

    It takes the kernels' INPUTS, and serves the twins of kernels that have filters of their own.
    The columns of the transition that are diffuse get no valid gradient.
    """
    a = SimpleNamespace(**arguments)
    kalman, (_, steps, k), tape = _Filter(a), a.y.shape, []
    for t in range(steps):
        innovations = [kalman.observe(t, i) for i in range(k)]
        tape.append((innovations, kalman.mean, kalman.cov))
        kalman.advance()
    transition, r, n = kalman.transition, np.zeros_like(kalman.mean), np.zeros_like(a.cov)
    by_transition, by_shock = np.zeros((2, *a.cov.shape))
    by_noise, by_y = np.zeros_like(a.noise), np.zeros_like(a.y)
    for t, (innovations, mean, cov) in reversed(list(enumerate(tape))):
        outer = r * r.mT - n
        by_shock += outer / 2
        by_transition += r * mean.mT + outer @ transition @ cov
        r, n = transition.mT @ r, transition.mT @ n @ transition
        for i, each in reversed(list(enumerate(innovations))):
            pushed = n @ each.gain
            u, curvature = each.error * each.f0 - each.gain.mT @ r, each.f0 + each.gain.mT @ pushed
            r, n = r + each.z * u, _absorbed(n, each.z, pushed, curvature)
            by_noise[:, i] += (u * u - curvature)[:, 0, 0] / 2
            by_y[:, t, i] = -u[:, 0, 0]
    return kalman.complete_loglike, by_transition, by_noise, by_shock, (r * r.mT - n) / 2, by_y


def _back_over(each: _Innovation, r: list[Array], n: list[Array]) -> None:
    """In place, for the terms of order 0, 1 and 2, or of order 0 alone."""
    k0, k1 = each.gain, each.second_gain
    for order in reversed(range(len(n))):
        f = (each.f0, each.f1, each.f2)[order]
        pushed = n[order] @ k0
        u, curvature = each.error * f - k0.mT @ r[order], f + k0.mT @ pushed
        if order:
            lower = n[order - 1] @ k1
            u, pushed = u - k1.mT @ r[order - 1], pushed + lower
            curvature = curvature + 2 * k0.mT @ lower + (k1.mT @ n[0] @ k1 if order == 2 else 0)
        r[order], n[order] = r[order] + each.z * u, _absorbed(n[order], each.z, pushed, curvature)


@kernel(
    header="state_space/smoother.hpp",
    items="N",
    inputs=INPUTS,
    outputs={
        "loglike": floats("N"),
        "smoothed": series("N T M"),
        "smoothed_cov": series("N S M M"),
    },
    scratch=lambda sizes: (
        _working_set(sizes) + sizes.T * (sizes.M + 2) * (sizes.M + sizes.D + 2 * sizes.V)
    ),
    examples=lambda rng: [
        _example(rng, 4, 2, 2, 14) | {"S": 14},
        _example(rng, 3, 1, 0) | {"S": 0},
    ],
)
def kalman_smoother(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    kalman, (count, steps, k), m, tape = _Filter(a), a.y.shape, a.mean.shape[1], []
    for t in range(steps):
        state = kalman.mean, kalman.cov, kalman.flat @ kalman.flat.mT, kalman.unresolved.any()
        tape.append((*state, [kalman.observe(t, i) for i in range(k)]))
        kalman.advance()
    transition, r, n = kalman.transition, [np.zeros((count, m, 1))], [np.zeros((count, m, m))]
    smoothed, covs = np.empty((count, steps, m)), np.empty((count, a.S, m, m))
    for t, (mean, cov, both, diffuse, innovations) in reversed(list(enumerate(tape))):
        if diffuse and len(n) == 1:
            r, n = r + [np.zeros((count, m, 1))] * 2, n + [np.zeros((count, m, m))] * 2
        r, n = (
            [transition.mT @ each for each in r],
            [transition.mT @ each @ transition for each in n],
        )
        for each in reversed(innovations):
            _back_over(each, r, n)
        smoothed[:, t] = (mean + cov @ r[0] + (both @ r[1] if diffuse else 0))[..., 0]
        if a.S:
            covs[:, t] = cov - cov @ n[0] @ cov
            covs[:, t] -= 2 * both @ n[1] @ cov + both @ n[2] @ both if diffuse else 0
    covs, along = (covs + covs.mT) / 2, np.arange(m)
    covs[:, :, along, along] = np.maximum(covs[:, :, along, along], 0)
    blank = np.where(kalman.unresolved > 0, np.nan, 0)
    return kalman.complete_loglike, smoothed + blank, covs + blank[..., None]

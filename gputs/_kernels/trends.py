"""The Hodrick-Prescott trend, and harmonic regression."""

from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.basis import Basis
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import dot

MOST_HARMONIC_STEPS = 60
SETTLED_PHASE = 1e-7


def _trend_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y = rng.standard_normal((9, 30)).cumsum(axis=1)
    y[::2, 6:9] = y[1, 0] = np.nan
    return [{"y": y, "length": rng.integers(12, 31, 9), "smoothing": 100.0}]


@kernel(
    header="trends/hodrick_prescott.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N")},
    scalars={"smoothing": float},
    outputs={"trend": series("N T"), "cycle": series("N T")},
    scratch=lambda sizes: 4 * sizes.T,
    examples=_trend_examples,
)
def hodrick_prescott(y: Array, length: Array, smoothing: float) -> tuple[Array, Array]:
    within = inside(length, y.shape[1]).T
    present = within & ~np.isnan(y.T)
    origin = y[np.arange(len(y)), present.argmax(axis=0)]
    values = np.where(present, y.T - origin, 0.0)
    p11 = p12 = p22 = q1 = q2 = np.zeros(len(y))
    rules = []
    for t in reversed(range(len(values))):
        p11 = p11 + present[t]
        q1 = q1 + values[t]
        if t:
            push, on_level, on_slope = np.array([q2, p12, p22]) / (smoothing + p22)
            rules.append((push, on_level, on_slope))
            p11 = p11 - on_level * p12
            q1 = q1 - push * p12
            p22 = p11 + smoothing * (2 * on_level + on_slope)
            p12 = p11 + smoothing * on_level
            q2 = q1 + smoothing * push
    level, slope = np.array([p22 * q1 - p12 * q2, p11 * q2 - p12 * q1]) / (p11 * p22 - p12**2)
    levels = [level]
    for push, on_level, on_slope in reversed(rules):
        levels.append(levels[-1] + slope)
        slope = slope + push - on_level * levels[-1] - on_slope * slope
    trend = np.where(within, levels + origin, np.nan)
    return trend.T, np.where(present, values - levels, np.nan).T


def _harmonic_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    omega = rng.uniform([0.4, 1.6], [1.0, 2.6], (5, 2))
    y = np.cos(omega[..., None] * np.arange(45) + 1).sum(axis=1) + rng.normal(2, 0.1, (5, 45))
    y[::2, 10:13] = np.nan
    return [{"y": y, "start": omega + 0.02, "W": 4}]


@kernel(
    header="trends/harmonics.hpp",
    items="N",
    inputs={"y": series("N T"), "start": floats("N K")},
    outputs={"mean": floats("N"), "waves": floats("N W K"), "errors": series("N T")},
    scratch=lambda sizes: (3 * sizes.K + 4) * (sizes.T + 3 * sizes.K + 8),
    examples=_harmonic_examples,
    tolerance=1e-7,
)
def harmonic_fit(y: Array, start: Array, W: int) -> tuple[Array, Array, Array]:
    steps = y.shape[1]
    present = ~np.isnan(y.T)
    count = present.sum(axis=0)
    time = np.arange(steps)[:, None] - (steps - 1) / 2
    longest_step = np.pi / 4 / steps
    omega = start.T
    is_settled = np.zeros(len(y), bool)
    for step in range(MOST_HARMONIC_STEPS + 1):
        cosines = np.cos(omega[:, None] * time) * present
        sines = np.sin(omega[:, None] * time) * present
        basis = Basis()
        for column in [
            1.0 * present,
            *np.stack([cosines, sines], axis=1).reshape(-1, *present.shape),
        ]:
            basis.admit(column, 1e10 * count)
        reduced = basis.reduce(np.where(present, y.T, 0.0))
        mean, *amplitudes = basis.solve(reduced.along)
        a, b = np.array(amplitudes[::2]), np.array(amplitudes[1::2])
        slopes = time * (b[:, None] * cosines - a[:, None] * sines)
        for column, size in zip(slopes, a**2 + b**2, strict=True):
            basis.admit(column, 1e10 * size * count**3.0)
        if is_settled.all() or step == MOST_HARMONIC_STEPS:
            break
        change = np.array(basis.solve(basis.reduce(reduced.column).along)[-len(omega) :])
        moved = (omega + change.clip(-longest_step, longest_step)).clip(4 * longest_step, np.pi)
        is_near = ~(abs(moved - omega).max(axis=0) * time[-1] > SETTLED_PHASE)
        omega = np.where(is_settled, omega, moved)
        is_settled |= is_near
    weights = np.array(basis.inverse_squares)
    inverse = basis.solve([*np.eye(len(weights))[..., None]])[-len(omega) :]
    variances = [dot(row**2, weights) * reduced.left / (count - len(weights)) for row in inverse]
    stderr = np.where(weights[-len(omega) :] > 0, np.sqrt(variances), np.nan)
    return mean, np.array([omega, a, b, stderr]).transpose(2, 0, 1), reduced.column.T

"""Exponential smoothing at given parameters; kernels/ets/recursion.hpp has the equations."""

import enum
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.samples import (
    ROUNDING_SHARE,
    Sample,
    example_series,
    from_end,
    padded,
    total,
)

TINY_STEP = 1e-30j
DIFFERENCE_STEP = 1e-6


class Column(enum.IntEnum):
    """The first columns of a row of parameters. The seasonal terms and sigma2 follow."""

    ALPHA = 0
    BETA = 1
    GAMMA = 2
    PHI = 3
    LEVEL = 4
    SLOPE = 5
    SEASONS = 6


def predictions(y: Array, theta: Array, multiplies: Array) -> tuple[Array, Array, Array]:
    """Return each step's prediction (..., n, T), the levels and slopes after it, and the ring.

    ``theta`` (..., n, 6 + m) may be complex.
    """
    alpha, beta, gamma, phi, level, slope, *ring = np.moveaxis(theta, -1, 0)
    ring.reverse()
    means = []
    trends = []
    for t, value in enumerate(y.T):
        is_seen = ~np.isnan(value)
        base = level + phi * slope
        season = ring[t % len(ring)]
        mean = np.where(multiplies, base * season, base + season)
        miss = np.where(is_seen, value - mean, 0)
        change = miss / np.where(multiplies & is_seen, season, 1)
        level = base + alpha * change
        slope = phi * slope + beta * change
        ring[t % len(ring)] = season + gamma * miss / np.where(multiplies & is_seen, level, 1)
        means.append(mean)
        trends.append((level, slope))
    return np.stack(means, axis=-1), np.moveaxis(np.array(trends), 0, -1), np.stack(ring, axis=-1)


def errors_of(sample: Sample, means: Array, is_relative: Array) -> tuple[Array, Array]:
    """Return each step's error, and the logarithm of what its miss was divided by."""
    divisor = np.where(is_relative[:, None] & sample.is_seen, means, 1)
    errors = np.where(sample.is_seen, sample.y - means, 0) / divisor
    return errors, np.where(divisor.real > 0, np.log(divisor), np.nan)


def least_variance(sample: Sample, is_relative: Array) -> Array:
    return np.where(is_relative, ROUNDING_SHARE**2, sample.rounding)


class _Given:
    """Series with parameters of their own forms, in standardised units."""

    def __init__(self, y: Array, length: Array, params: Array, choice: Array) -> None:
        self.is_relative = choice[:, 0] == 1
        self.multiplies = choice[:, 2] == 2
        self.is_additive = ~(self.is_relative | self.multiplies)
        self.sample = sample = Sample(padded(y, length)).standardize(self.is_additive)
        self.unit = np.ones(params.shape)
        self.unit[:, Column.LEVEL :] = sample.scale[:, None]
        self.unit[self.multiplies, Column.SEASONS :] = 1
        self.unit[:, -1] = np.where(self.is_relative, 1, sample.scale**2)
        self.theta = params.copy()
        self.theta[:, Column.LEVEL] -= sample.origin
        self.theta /= self.unit

    def terms(self, theta: Array) -> tuple[Array, Array]:
        """Return each step's error, and its term of minus the log-likelihood."""
        means = predictions(self.sample.y, theta[..., :-1], self.multiplies)[0]
        errors, logs = errors_of(self.sample, means, self.is_relative)
        sigma2 = theta[..., -1:]
        density = (np.log(2 * np.pi * sigma2) + errors**2 / sigma2) / 2
        return errors, np.where(self.sample.is_seen, density + logs, 0)

    def scores(self, theta: Array) -> Array:
        """Return the terms' derivatives (P, n, T)."""
        steps = TINY_STEP * np.eye(theta.shape[1])[:, None]
        return self.terms(theta + steps)[1].imag / TINY_STEP.imag

    def hessian(self) -> Array:
        sample = self.sample
        size: Array = np.ones(self.theta.shape)
        of_factors = np.minimum(sample.scale / sample.peak, 1)
        size[self.multiplies, Column.SEASONS :] = of_factors[self.multiplies, None]
        size[:, -1] = self.theta[:, -1]
        columns = []
        for j, direction in enumerate(np.eye(size.shape[1])):
            moved = (self.theta + sign * DIFFERENCE_STEP * size * direction for sign in (1, -1))
            slopes = (total(self.scores(each)) / (each - self.theta)[:, j] for each in moved)
            columns.append(np.mean([*slopes], axis=0))
        lower = np.tril(np.transpose(columns, (2, 1, 0)))
        return lower + np.tril(lower, -1).mT


def example_models(rng: np.random.Generator, count: int, period: int) -> dict[str, Array]:
    choice = np.column_stack(
        [np.arange(count) % 2, np.full(count, 2), 1 + np.arange(count) // 2 % 2]
    )
    seasons = rng.normal(0, 0.05, (count, period)) + (choice[:, 2:] == 2)
    smoothing = rng.uniform([0.2, 0, 0, 0.8, 29, 0], [0.6, 0.1, 0.3, 1, 31, 0.2], (count, 6))
    sigma2 = np.where(choice[:, 0] == 1, 0.01, 2)
    return {"params": np.column_stack([smoothing, seasons, sigma2]), "choice": choice}


def _given_example(rng: np.random.Generator) -> dict[str, Any]:
    return example_series(rng, 7, 18, 3) | example_models(rng, 7, 3)


MODEL_INPUTS = {"params": floats("N P"), "choice": ints("N C")}
SERIES_INPUTS = {"y": series("N T"), "length": ints("N")}


@kernel(
    header="ets/evaluate.hpp",
    items="N",
    inputs=SERIES_INPUTS | MODEL_INPUTS,
    scalars={"by_scores": int},
    outputs={
        "loglike": floats("N"),
        "score": floats("N P"),
        "variance": floats("N"),
        "matrix": floats("N I I"),
    },
    scratch=lambda sizes: 5 * sizes.T + 5 * sizes.P + 2 * sizes.I**2,
    examples=lambda rng: [
        _given_example(rng) | {"I": size, "by_scores": by_scores}
        for size, by_scores in ((0, 0), (10, 0), (10, 1))
    ],
    tolerance=1e-6,
)
def ets_evaluate(by_scores: int, **arguments: Any) -> tuple[Array, ...]:
    size = arguments.pop("I")
    given = _Given(**arguments)
    sample = given.sample
    errors, terms = given.terms(given.theta)
    loglike = -total(terms) - sample.count * np.log(sample.scale)
    is_valid = np.isfinite(loglike) & (given.is_additive | (sample.least > 0))
    scores = given.scores(given.theta)
    variance = total(errors**2) / sample.count
    is_exact = variance < 2 * least_variance(sample, given.is_relative)
    matrix = np.empty((len(loglike), 0, 0))
    if size:
        matrix = total(scores[:, None] * scores).T if by_scores else given.hessian()
        matrix = matrix / given.unit[:, None] / given.unit[..., None]
    return (
        np.where(is_valid, loglike, np.nan),
        np.where(is_valid[:, None], -total(scores).T / given.unit, np.nan),
        np.where(is_exact, 0, variance * given.unit[:, -1]),
        matrix,
    )


@kernel(
    header="ets/filter.hpp",
    items="N",
    inputs=SERIES_INPUTS | MODEL_INPUTS,
    outputs={"state": floats("N S"), "misses": series("N U"), "errors": series("N U")},
    scratch=lambda sizes: sizes.T + 2 * sizes.P,
    examples=lambda rng: [_given_example(rng) | {"S": 5, "U": steps} for steps in (0, 18)],
)
def ets_filter(y: Array, length: Array, params: Array, choice: Array, S: int, U: int) -> Any:
    given = _Given(y, length, params, choice)
    sample = given.sample
    means, trends, ring = predictions(sample.y, given.theta[:, :-1], given.multiplies)
    level, slope = trends[:, np.arange(len(y)), length - 1] * sample.scale
    seasons = from_end(ring * given.unit[:, Column.SEASONS : -1], length)
    misses = (sample.y - means) * sample.scale[:, None]
    errors = np.where(given.is_relative[:, None], (sample.y - means) / means, misses)
    return np.column_stack([level + sample.origin, slope, seasons]), misses[:, :U], errors[:, :U]


def _forecast_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = example_models(rng, 7, 3)
    return [case | {"state": case["params"][:, Column.LEVEL : -1].copy(), "H": 8}]


@kernel(
    header="ets/forecast.hpp",
    items="N",
    inputs=MODEL_INPUTS | {"state": floats("N S")},
    outputs=dict.fromkeys(("mean", "spread", "skew"), floats("N H")),
    scratch=lambda sizes: 3 * sizes.S,
    examples=_forecast_examples,
)
def ets_forecast(params: Array, choice: Array, state: Array, H: int) -> tuple[Array, ...]:
    alpha, beta, gamma, phi = params.T[: Column.LEVEL]
    is_relative = choice[:, 0] == 1
    multiplies = choice[:, 2] == 2
    level, slope, *ring = state.T
    own, with_level, with_slope = np.zeros((3, len(ring), len(state)))
    of_level, between, of_slope = np.zeros((3, len(state)))
    results = np.empty((3, len(state), H))
    for h in range(H):
        place = h % len(ring)
        slope = phi * slope
        level = level + slope
        of_slope = phi**2 * of_slope
        of_level = of_level + 2 * phi * between + of_slope
        between = phi * between + of_slope
        with_slope *= phi
        with_level += with_slope

        by_level, by_season = np.where(multiplies, [ring[place], level], 1)
        mean = np.where(multiplies, level * ring[place], level + ring[place])
        of_mean = by_level**2 * of_level + 2 * by_level * by_season * with_level[place]
        of_mean += (by_season**2 + np.where(multiplies, of_level, 0)) * own[place]
        of_miss = params[:, -1] * np.where(is_relative, mean**2 + of_mean, 1)
        variance = of_mean + of_miss
        latest = of_miss / variance
        skew = 1 - latest**2 - (1 - latest) ** 2 / max(h, 1)
        is_skewed = is_relative & (mean > 0) & (variance > 0)
        results[:, :, h] = mean, np.sqrt(variance), np.where(is_skewed, skew, 0)

        reach = np.where(level < 0, -1, 1) * np.sqrt(level**2 + of_level)
        to_level, to_slope = np.array([alpha, beta]) / by_level
        to_season = gamma / np.where(multiplies, reach, 1)
        of_level = of_level + to_level**2 * of_miss
        between = between + to_level * to_slope * of_miss
        of_slope = of_slope + to_slope**2 * of_miss
        own[place] += to_season**2 * of_miss
        with_level[place] += to_level * to_season * of_miss
        with_slope[place] += to_slope * to_season * of_miss
    return tuple(results)


@kernel(
    header="ets/simulate.hpp",
    items="N",
    inputs=MODEL_INPUTS | {"noise": series("N T")},
    outputs={"y": series("N T")},
    scratch=lambda sizes: sizes.P,
    examples=lambda rng: [example_models(rng, 7, 3) | {"noise": rng.standard_normal((7, 11))}],
)
def ets_simulate(params: Array, choice: Array, noise: Array) -> Array:
    alpha, beta, gamma, phi, level, slope, *ring, sigma2 = params.T
    ring.reverse()
    multiplies = choice[:, 2] == 2
    y = np.empty(noise.shape)
    for t, draw in enumerate(noise.T):
        season = ring[t % len(ring)]
        base = level + phi * slope
        mean = np.where(multiplies, base * season, base + season)
        miss = np.sqrt(sigma2) * draw * np.where(choice[:, 0] == 1, mean, 1)
        change = miss / np.where(multiplies, season, 1)
        level = base + alpha * change
        slope = phi * slope + beta * change
        ring[t % len(ring)] = season + gamma * miss / np.where(multiplies, level, 1)
        y[:, t] = mean + miss
    return y

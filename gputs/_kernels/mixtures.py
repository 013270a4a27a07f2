"""The quantiles of mixtures of normals; kernels/risk/mixture.hpp has the method."""

import statistics
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, kernel, series
from gputs._kernels.recursions import dot

MOST_ROOT_STEPS = 100
ROOT_TOLERANCE = 1e-9


def with_standard(probabilities: Any) -> dict[str, Array]:
    """Return the kernel's two arguments for these probabilities."""
    standard = [*map(statistics.NormalDist().inv_cdf, probabilities)]
    return {"probability": np.array(probabilities, float), "standard": np.array(standard, float)}


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    mean = rng.normal(0, 3, (9, 5))
    deviation = rng.uniform(0.1, 2, (9, 5))
    mean[0] = deviation[0] = 0
    mean[1, 2] = np.nan
    mixtures = {"weight": rng.dirichlet(np.ones(5), 9), "mean": mean, "deviation": deviation}
    return [mixtures | with_standard([0.001, 0.5, 0.9])]


def _lower_tail(
    weight: Array, mean: Array, deviation: Array, wanted: float, standard: float
) -> tuple[Array, Array]:
    """Return the quantile and the mean below it, of mixtures (C, K) whose means are 0."""
    from scipy.special import ndtr

    own = mean + standard * deviation
    low = own.min(axis=0)
    high = own.max(axis=0)
    point = (standard * np.sqrt(dot(weight, mean**2 + deviation**2))).clip(low, high)
    beyond = point
    is_open = np.ones(len(point), bool)
    for _ in range(MOST_ROOT_STEPS):
        z = (point - mean) / deviation
        bell = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        share = ndtr(z)
        below = dot(weight, share)
        excess = np.log(below / wanted)
        is_open &= ~np.isnan(excess)
        shortfall = dot(weight, (point - mean) * share + deviation * bell)
        beyond = np.where(is_open, point - shortfall / wanted, beyond)
        low = np.where(excess < 0, point, low)
        high = np.where(excess > 0, point, high)
        newton = point - excess * below / dot(weight, bell / deviation)
        is_near = abs(excess) < ROOT_TOLERANCE
        following = np.where(is_near | (newton > low) & (newton < high), newton, (low + high) / 2)
        moves = is_open & (following != point) & np.isfinite(following)
        point = np.where(moves, following, point)
        is_open = moves & ~is_near
        if not is_open.any():
            break
    return point, beyond


@kernel(
    header="risk/mixture.hpp",
    items="K",
    inputs={
        **dict.fromkeys(("weight", "mean", "deviation"), series("K C")),
        **dict.fromkeys(("probability", "standard"), floats("Q")),
    },
    outputs={"quantile": floats("K Q"), "tail_mean": floats("K Q")},
    scratch=lambda sizes: 4 * sizes.C,
    examples=_examples,
)
def mixture_quantiles(
    weight: Array, mean: Array, deviation: Array, probability: Array, standard: Array
) -> tuple[Array, Array]:
    centre = dot(weight.T, mean.T)
    found = np.empty((2, len(weight), len(probability)))
    for place, (each, z) in enumerate(zip(probability, standard, strict=True)):
        side = -1 if z > 0 else 1
        wanted = 1 - each if z > 0 else each
        ends = _lower_tail(weight.T, side * (mean.T - centre), deviation.T, wanted, side * z)
        found[..., place] = centre + side * np.array(ends)
    return found[0], found[1]

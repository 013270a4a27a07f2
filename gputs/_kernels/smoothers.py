"""Kernel densities, and regressions on the values near a point.

The twin sums every weight. kernels/smoothers/gaussian.hpp has a quicker way to the same sums.
"""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series

DENSITY = -1  # In place of a degree.
GRID = np.arange(8, -9, -1) / 2  # In octaves from the rule's bandwidth.
REFINEMENTS = 5
WEIGHTS_AT_ONCE = 2**16


def _estimate(x: Array, y: Array, at: Array, bandwidth: float, degree: int, own: bool) -> Array:
    """Return one sample's local fits, or log sums of weights. With ``own``, ``at`` is x itself."""
    found = np.empty(len(at))
    step = max(WEIGHTS_AT_ONCE // len(x), 1)
    for first in range(0, len(at), step):
        points = np.arange(first, min(first + step, len(at)))
        u = (x - at[points, None]) / bandwidth
        is_left_out = own & (np.arange(len(x)) == points[:, None])
        offset = u[points - first, np.where(is_left_out, np.inf, abs(u)).argmin(axis=1)]
        u -= offset[:, None]
        w = np.where(is_left_out, 0, np.exp(-u * (u / 2 + offset[:, None])))
        total, wu, wuu, wy, wuy = (np.sum(w * each, axis=1) for each in (1, u, u * u, y, u * y))
        spread = wuu - wu**2 / total
        is_sloped = (spread > 1e-10 * (total + wuu)) & (degree > 0)
        slope = np.where(is_sloped, (wuy - wu * wy / total) / spread, 0)
        fit = wy / total - slope * (wu / total + offset)
        found[points] = np.log(total) - offset**2 / 2 if degree == DENSITY else fit
    return found


def _by_rule(x: Array) -> float:
    low, high = np.quantile(x, [0.25, 0.75])
    spread = min(x.std(ddof=1), (high - low) / 1.349 or np.inf)
    return float(spread * (4 / (3 * len(x))) ** 0.2)


def _by_cross_validation(x: Array, y: Array, start: float, degree: int) -> float:
    def loss(octaves: float) -> float:
        found = _estimate(x, y, x, start * 2**octaves, degree, own=True)
        return float(np.sum(np.log(2) * octaves - found if degree == DENSITY else (y - found) ** 2))

    losses = {octaves: loss(octaves) for octaves in GRID}
    for step in 0.5 ** np.arange(2, 2 + REFINEMENTS):
        best = min(losses, key=losses.__getitem__)
        losses |= {octaves: loss(octaves) for octaves in (best + step, best - step)}
    return float(start * 2 ** min(losses, key=losses.__getitem__))


def _smooth_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    x = rng.standard_normal((3, 120))
    y = np.sin(2 * x) + rng.normal(5, 0.3, x.shape)
    x[1, 15:] = np.nan
    case: dict[str, Any] = {
        "x": x,
        "y": y,
        "at": np.array([[-9, -1, 0.3, np.nan, 2.5]]),
        "searches": 0,
    }
    case["given"] = np.array([0.6, np.nan, np.nan])
    short = case | {"x": x[:, :22], "y": y[:, :22], "searches": 1}
    return [
        *(case | {"degree": degree} for degree in (DENSITY, 0, 1)),
        *(short | {"degree": degree} for degree in (DENSITY, 0)),
    ]


@kernel(
    header="smoothers/smooth.hpp",
    items="N",
    inputs={"x": series("N T"), "y": series("N T"), "at": floats("U M"), "given": floats("N")},
    scalars={"degree": int, "searches": int},
    outputs={"values": floats("N M"), "bandwidth": floats("N")},
    scratch=lambda sizes: 6 * sizes.T + 24,
    examples=_smooth_examples,
)
def kernel_smooth(
    x: Array, y: Array, at: Array, given: Array, degree: int, searches: int
) -> tuple[Array, Array]:
    values = np.full((len(x), at.shape[1]), np.nan)
    bandwidths = np.full(len(x), np.nan)
    for row, present in enumerate(~np.isnan(x)):
        low = x[row, present].min()
        level = y[row, present][0]
        sample = x[row, present] - low, y[row, present] - level
        bandwidth = _by_rule(sample[0]) if np.isnan(given[row]) else given[row]
        if not 0 < bandwidth < np.inf:
            continue
        if searches:
            bandwidth = _by_cross_validation(*sample, bandwidth, degree)
        found = _estimate(*sample, at[row % len(at)] - low, bandwidth, degree, own=False)
        scale = np.sqrt(2 * np.pi) * present.sum() * bandwidth
        values[row] = np.exp(found) / scale if degree == DENSITY else found + level
        bandwidths[row] = bandwidth
    return values, bandwidths


def _neighbour_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    x = np.sort(rng.standard_normal((3, 30)), axis=1)
    x[1] = x[1].round()
    case: dict[str, Any] = {
        "x": x,
        "y": rng.standard_normal((3, 30)),
        "count": np.array([30, 30, 12]),
    }
    case |= {"at": np.array([[-5, 0.5, 0.1, np.nan, 3]]), "neighbours": 4}
    return [case | {"degree": degree} for degree in (0, 1)]


@kernel(
    header="smoothers/neighbours.hpp",
    items="N",
    inputs={"x": floats("N T"), "y": floats("N T"), "count": ints("N"), "at": floats("U M")},
    scalars={"neighbours": int, "degree": int},
    outputs={"values": floats("N M")},
    scratch=lambda sizes: 0,
    team=lambda sizes: sizes.M,
    examples=_neighbour_examples,
)
def nearest_neighbours(
    x: Array, y: Array, count: Array, at: Array, neighbours: int, degree: int
) -> Array:
    values = np.empty((len(x), at.shape[1]))
    for row, size in enumerate(count):
        step = max(WEIGHTS_AT_ONCE // size, 1)
        for first in range(0, at.shape[1], step):
            points = at[row % len(at), first : first + step, None]
            apart = abs(x[row, :size] - points)
            is_near = apart <= np.partition(apart, neighbours - 1)[:, neighbours - 1, None]
            origin = x[row, is_near.argmax(axis=1), None]
            u = x[row, :size] - origin
            v = y[row, :size] - y[row, 0]
            total, su, suu, sv, suv = (
                np.sum(is_near * each, axis=1) for each in (1, u, u * u, v, u * v)
            )
            spread = suu - su**2 / total
            slope = np.where((spread > 0) & (degree > 0), (suv - su * sv / total) / spread, 0)
            along = (points - origin)[:, 0] - su / total
            values[row, first : first + step] = y[row, 0] + sv / total + slope * along
    return values

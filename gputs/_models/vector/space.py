"""The default prior of a vector model's parameters."""

import functools

import numpy as np

from gputs._arrays import Array
from gputs._models.regression.process import D_LIMIT
from gputs._models.vector.parameters import Shape
from gputs._numerics.matrices import spectral_radius
from gputs._protocol.space import VAGUE, Block, Normal, Positive, Space, Spread, Uniform

MASS_DRAWS = 20_000


def lag_deviations(k: int, order: int) -> Array:
    """Return those (order, 1, 1) of coefficients between variables of unit variance."""
    return 0.75 / (np.sqrt(k) * np.arange(1, order + 1)[:, None, None])


@functools.cache
def log_stable_mass(k: int, order: int) -> float:
    """Return the log of the share of that prior whose polynomial is stable, by simulation."""
    normals = np.random.default_rng(0).standard_normal((MASS_DRAWS, order, k, k))
    return float(np.log(np.mean(spectral_radius(normals * lag_deviations(k, order)) < 1)))


def vector_space(shape: Shape, spread: Spread, length: Array, is_stationary: bool) -> Space:
    at = shape.places
    k = shape.k
    scale = spread.scale
    blocks: list[Block] = [Uniform(at.d.tolist(), -D_LIMIT, D_LIMIT)]
    for i, fixed in enumerate(at.fixed.tolist()):
        level = spread.level(fixed[: min(shape.deterministic, 1)], i, has_lags=True)
        slope = VAGUE * scale[:, i, None] / length[:, None]
        drift = Normal(fixed[1 : shape.deterministic], 0 * slope, slope)
        blocks += [level, drift, spread.slopes(fixed[shape.deterministic :], i)]
    for places in at.ar, at.ma:
        each = lag_deviations(k, len(places)) * (scale[:, :, None] / scale[:, None])[:, None]
        each = each.reshape(len(scale), -1)
        blocks.append(Normal(places.ravel().tolist(), 0 * each, each))
    rows, columns = np.tril_indices(k)
    below = scale[:, rows[rows > columns]]
    blocks.append(Normal(at.root[rows > columns].tolist(), 0 * below, below))
    blocks.append(Positive(at.root[rows == columns].tolist(), scale, power=1))
    return Space(blocks, log_stable_mass(k, shape.p) if is_stationary else 0.0)

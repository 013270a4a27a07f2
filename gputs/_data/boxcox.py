"""The Box-Cox transform (y^power - 1) / power, which is log y at power 0."""

from typing import Any, Literal, cast

import numpy as np

from gputs._arguments import number_between
from gputs._arrays import Array, beside, namespace

MAX_POWER = 5
# Subtracting 1 from a small y^power loses its digits. Past this many, y is rescaled first.
MOST_LOST_DIGITS = 7

Transform = Literal["log"] | float | None


def checked_transform(transform: Any) -> Transform:
    """None, "log" or a power."""
    if transform is None or (isinstance(transform, str) and transform == "log"):
        return cast(Transform, transform)
    if isinstance(transform, str):
        raise ValueError(f"transform must be 'log', a Box-Cox power or None, not {transform!r}")
    return number_between(transform, "transform", -MAX_POWER, MAX_POWER) or "log"


def power_of(transform: Transform) -> float | None:
    return 0.0 if transform == "log" else transform


def units_for(typical: Array, power: float) -> Array:
    """Return a power of ten for values of these sizes (N,) that would lose their digits, else 1."""
    with np.errstate(all="ignore"):
        exponent = np.log10(np.where(np.isfinite(typical) & (typical > 0), typical, 1.0))
    return np.where(power * exponent < -MOST_LOST_DIGITS, 10.0 ** np.round(exponent), 1.0)


def forward(y: Array, power: float) -> Array:
    """Infinite outside the domain, so that such a series is refused rather than given gaps."""
    xp = namespace(y)
    with beside(y), np.errstate(all="ignore"):
        z = xp.expm1(power * xp.log(y)) / power if power else xp.log(y)
        return xp.where((y < 0) | xp.isinf(y) | ((y == 0) & (power <= 0)), np.inf, z)


def inverse(z: Array, power: float | None) -> Array:
    """Values past the end of the transform's range give 0 or infinity."""
    if power is None:
        return z
    xp = namespace(z)
    with beside(z), np.errstate(all="ignore"):
        return xp.exp(xp.log1p(xp.maximum(power * z, -1.0)) / power if power else z)

"""The Box-Cox transform (y^power - 1) / power, which is log y at power 0, and log(1 + y)."""

from typing import Any, Literal, cast

import numpy as np

from gputs._arguments import number_between
from gputs._arrays import Array, beside, namespace
from gputs._data.ragged import Ragged, steps_of

MAX_POWER = 5
# Subtracting 1 from a small y^power loses its digits. Past this many, y is rescaled first.
MOST_LOST_DIGITS = 7
# Those among which "auto" chooses. The last leaves a series as it is.
CANDIDATE_POWERS = np.linspace(0, 1, 21)
LEAST_BLOCKS = 3

Transform = Literal["log", "log1p", "auto"] | float | None
Power = Literal["log1p", "auto"] | float | None


def checked_transform(transform: Any) -> Transform:
    """None, "log", "log1p", "auto" or a power."""
    if transform is None or (isinstance(transform, str) and transform in ("log", "log1p", "auto")):
        return cast(Transform, transform)
    if isinstance(transform, str):
        raise ValueError(
            f"transform must be 'log', 'log1p', 'auto', a Box-Cox power or None, not {transform!r}"
        )
    return number_between(transform, "transform", -MAX_POWER, MAX_POWER) or "log"


def power_of(transform: Transform) -> Power:
    return 0.0 if transform == "log" else transform


def fixed_power(power: Power) -> Power:
    """Return it for a use that has no data to choose one from."""
    if power == "auto":
        raise ValueError("transform='auto' chooses its power from data; name a power to simulate")
    return power


def units_for(typical: Array, power: float | Array) -> Array:
    """Return a power of ten for values of these sizes (N,) that would lose their digits, else 1."""
    with np.errstate(all="ignore"):
        exponent = np.log10(np.where(np.isfinite(typical) & (typical > 0), typical, 1.0))
    return np.where(power * exponent < -MOST_LOST_DIGITS, 10.0 ** np.round(exponent), 1.0)


def forward(y: Array, power: Power | Array) -> Array:
    """Infinite outside the domain, so that such a series is refused rather than given gaps.

    An array of powers, which "auto" chose, lies where y does.
    """
    if power is None:
        return y
    xp = namespace(y)
    with beside(y), np.errstate(all="ignore"):
        if isinstance(power, str):
            return xp.where(y <= -1, np.inf, xp.log1p(y))
        if np.ndim(power):
            z = xp.where(power == 0, xp.log(y), xp.expm1(power * xp.log(y)) / power)
            return xp.where(power == 1, y, xp.where((y < 0) | xp.isinf(z), np.inf, z))
        z = xp.expm1(power * xp.log(y)) / power if power else xp.log(y)
        return xp.where((y < 0) | xp.isinf(y) | ((y == 0) & (power <= 0)), np.inf, z)


def inverse(z: Array, power: Power | Array) -> Array:
    """Values past the end of the transform's range give 0 or infinity."""
    if power is None:
        return z
    xp = namespace(z)
    with beside(z), np.errstate(all="ignore"):
        if isinstance(power, str):
            return xp.expm1(z)
        if np.ndim(power):
            logs = xp.where(power == 0, z, xp.log1p(xp.maximum(power * z, -1.0)) / power)
            return xp.where(power == 1, z, xp.exp(logs))
        return xp.exp(xp.log1p(xp.maximum(power * z, -1.0)) / power if power else z)


def chosen_powers(series: Ragged, seasons: Array) -> Array:
    """Return the power (N,) under which each host series' spread depends least on its level.

    By Guerrero's (1993) method, the series is cut from its end into blocks of a season, or of two
    steps. The power makes sd / mean^(1 - power) vary least among the blocks, relative to its mean.
    A series that is short, or not positive, gets 1.
    """
    count = len(series.length)
    size = np.maximum(seasons, 2)
    blocks = series.length // size
    owner, steps = steps_of(series.length)
    values = series.values[series.positions()]
    is_usable = np.bincount(owner, (values <= 0) | np.isinf(values), count) == 0
    from_end = (series.length[owner] - 1 - steps) // size[owner]
    is_kept = (from_end < blocks[owner]) & is_usable[owner] & ~np.isnan(values)
    block = ((blocks.cumsum() - blocks)[owner] + from_end)[is_kept]
    values = values[is_kept] / series.values[series.start[owner[is_kept]]]
    with np.errstate(all="ignore"):
        sizes = np.bincount(block, minlength=blocks.sum())
        means = np.bincount(block, values, len(sizes)) / sizes
        spreads = np.sqrt(
            np.bincount(block, (values - means[block]) ** 2, len(sizes)) / (sizes - 1)
        )
        has_spread = sizes > 1
        owner = np.repeat(np.arange(count), blocks)[has_spread]
        logs = np.log(means[has_spread])
        blocks = np.bincount(owner, minlength=count)
        variation = np.empty((len(CANDIDATE_POWERS), count))
        for row, power in zip(variation, CANDIDATE_POWERS, strict=True):
            ratios = spreads[has_spread] * np.exp((power - 1) * logs)
            row[:] = np.bincount(owner, ratios**2, count) / np.bincount(owner, ratios, count) ** 2
    is_chosen = (blocks >= LEAST_BLOCKS) & np.isfinite(variation).all(axis=0)
    return np.where(is_chosen, CANDIDATE_POWERS[::-1][variation[::-1].argmin(axis=0)], 1.0)

"""The kernel that differences, centres and scales each series."""

from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import dot


def differencing_polynomial(d: int, seasonal_d: int, period: int) -> Array:
    """The coefficients of (1 - L)^d (1 - L^period)^seasonal_d, from lag 0."""
    polynomial = np.zeros(d + seasonal_d * period + 1)
    polynomial[0] = 1
    for lag in [1] * d + [period] * seasonal_d:
        polynomial[lag:] = polynomial[lag:] - polynomial[:-lag]
    return polynomial


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    data = {"y": rng.normal(50, 3, (9, 30)), "length": rng.integers(15, 31, 9), "period": 4}
    return [
        {**data, "d": 0, "seasonal_d": 0, "centred": 1, "U": 30},
        {**data, "d": 2, "seasonal_d": 1, "centred": 0, "U": 24},
    ]


@kernel(
    header="standardize.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N")},
    scalars={"d": int, "seasonal_d": int, "period": int, "centred": int},
    outputs={
        "z": series("N U"),
        "mean": floats("N"),
        "scale": floats("N"),
        "spread": floats("N"),
        "peak": floats("N"),
    },
    scratch=lambda sizes: sizes.T,
    examples=_examples,
)
def standardize(
    y: Array, length: Array, d: int, seasonal_d: int, period: int, centred: int, U: int
) -> tuple[Array, ...]:
    w = np.where(inside(length, y.shape[1]), y, 0).T
    peak, count = abs(w).max(axis=0), length - (len(w) - U)
    for lag in [1] * d + [period] * seasonal_d:
        w = w[lag:] - w[:-lag]
    present, unit = inside(count, U).T, np.where(peak > 1e-300, peak, 1)
    mean = w[0] + dot(present, (w - w[0]) / unit) / count * unit
    deviation = present * (w - mean) / unit
    variance, centre = dot(deviation, deviation) / count, mean * centred
    size = np.sqrt(variance + ((mean - centre) / unit) ** 2) * unit
    scale = np.where(size > 1e-300, size, unit)
    return np.where(present, (w - centre) / scale, 0).T, mean, scale, np.sqrt(variance) * unit, peak

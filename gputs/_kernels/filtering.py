"""The kernels for moving averages and for recursive least squares."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, kernel, series


def _convolve_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y = rng.standard_normal((4, 90))
    y[1, 30] = np.nan
    return [{"y": y, "weights": np.array([0.5, 0, -1, 2]), "U": 87}]


@kernel(
    header="convolve.hpp",
    items="N",
    inputs={"y": floats("N T"), "weights": floats("W")},
    outputs={"out": floats("N U")},
    team=lambda sizes: sizes.U,
    scratch=lambda sizes: 0,
    examples=_convolve_examples,
)
def convolve(y: Array, weights: Array, U: int) -> Array:
    out = np.zeros((len(y), U))
    for lag in np.flatnonzero(weights):
        out += weights[lag] * y[:, len(weights) - 1 - lag :][:, :U]
    return out


def _residual_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    columns = rng.standard_normal((9, 4, 20))
    columns[:, :3] *= np.arange(20) >= np.sort(rng.random((9, 20)).argsort()[:, :3])[..., None]
    return [{"columns": columns}]


@kernel(
    header="recursive_residuals.hpp",
    items="N",
    inputs={"columns": series("N C T")},
    outputs={"errors": series("N T"), "variance": series("N T")},
    scratch=lambda sizes: sizes.C * (sizes.C + 1),
    examples=_residual_examples,
)
def recursive_residuals(columns: Array) -> tuple[Array, Array]:
    count, size, steps = columns.shape
    upper, (errors, variance) = np.zeros((size, size, count)), np.empty((2, steps, count))
    for t, row in enumerate(columns.T.copy()):
        weight = np.ones(count)
        for i, r in enumerate(upper[:-1]):
            x, rest, pivot = row[i], row[i + 1 :].copy(), r[i] + weight * row[i] ** 2
            keep, take = (
                np.where(pivot > 0, r[i] / pivot, 1),
                np.where(pivot > 0, weight * x / pivot, 0),
            )
            row[i + 1 :] -= x * r[i + 1 :]
            r[i], r[i + 1 :], weight = pivot, keep * r[i + 1 :] + take * rest, weight * keep
        errors[t], variance[t] = np.where(weight > 0, [row[-1], 1 / weight], np.nan)
    return errors.T, variance.T

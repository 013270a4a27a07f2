"""The kernels that hold a sum of parameters at its limit; see kernels/garch/ties.hpp."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel

_BASES = {"bases": floats("U P P"), "own": ints("N")}


def _on_both_sides(weights: Array, matrices: Array) -> Array:
    for _ in range(2):
        terms = np.where(weights[..., None] == 0, 0, weights[..., None] * matrices[:, None])
        matrices = terms.cumsum(axis=2)[:, :, -1].mT
    return matrices


def _example(rng: np.random.Generator, *matrices: str) -> dict[str, Any]:
    tied = np.array([[1.0, 0, 0], [0, 1, 0], [0, -1, 0]])
    case = {"bases": np.array([np.eye(3), tied]), "own": np.arange(9) % 2}
    case["held"] = rng.integers(0, 2, (9, 3))
    return case | {name: rng.standard_normal((9, 3, 3)) for name in matrices}


@kernel(
    header="garch/tie.hpp",
    items="N",
    inputs={**_BASES, "is_free": ints("U P")},
    updates={"information": floats("N P P"), "products": floats("N P P"), "held": ints("N P")},
    outputs={},
    scratch=lambda sizes: sizes.P**2,
    examples=lambda rng: [
        _example(rng, "information", "products") | {"is_free": np.array([[1, 1, 1], [1, 0, 0]])}
    ],
)
def garch_tie(
    bases: Array, own: Array, is_free: Array, information: Array, products: Array, held: Array
) -> tuple[()]:
    for matrices in information, products:
        matrices[:] = _on_both_sides(bases[own].mT, matrices)
    held[:] = ~bases[own].any(axis=1) | (is_free[own] * held > 0)
    return ()


@kernel(
    header="garch/untie.hpp",
    items="N",
    inputs={**_BASES, "held": ints("N P")},
    updates={"covariance": floats("N P P")},
    outputs={},
    scratch=lambda sizes: sizes.P**2,
    examples=lambda rng: [_example(rng, "covariance")],
)
def garch_untie(bases: Array, own: Array, held: Array, covariance: Array) -> tuple[()]:
    weights = np.where(held[:, None] > 0, 0, bases[own])
    moves = np.asarray(weights.any(axis=2))
    is_known = moves[:, :, None] & moves[:, None]
    covariance[:] = np.where(is_known, _on_both_sides(weights, covariance), np.nan)
    return ()

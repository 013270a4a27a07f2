"""The kernel that turns information into covariance; kernels/covariance.hpp has the method."""

from typing import Any

import numpy as np

from gputs._arrays import Array, all_along
from gputs._kernels.declaration import floats, ints, kernel

# An eigenvalue of the information at unit diagonal that is as good as 0.
UNIDENTIFIED = 1e-9


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    roots = rng.standard_normal((2, 13, 5, 12))
    roots[0, ::3, 1] = 2 * roots[0, ::3, 3]
    roots[0, 4, 2] = 0
    information, products = roots @ roots.mT
    information[1, 0, 0] *= -1
    information[5, 2, 4] = np.nan
    case = {"information": information, "held": (rng.random((13, 5)) < 0.2).astype(np.int64)}
    return [case | {"products": products}, case | {"products": products[:, :0, :0]}]


@kernel(
    header="covariance.hpp",
    items="N",
    inputs={"information": floats("N P P"), "held": ints("N P"), "products": floats("N R R")},
    outputs={"covariance": floats("N P P")},
    scratch=lambda sizes: 3 * sizes.P * (sizes.P + 1),
    examples=_examples,
)
def covariance_of(information: Array, held: Array, products: Array) -> Array:
    held = held > 0
    free = ~held[:, :, None] & ~held[:, None]
    size = np.sqrt(abs(np.einsum("nii->ni", information)))
    size = np.where(held | (size == 0), 1, size)
    scaled = (information + information.mT) / 2 / size[:, :, None] / size[:, None]
    scaled = np.where(free, scaled, np.eye(held.shape[1]))
    broken = ~all_along(np.isfinite(scaled), axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(broken[:, None, None], 0, scaled))
    known = values > UNIDENTIFIED
    unknown = held | ((vectors**2 * ~known[:, None]).sum(axis=2) > 1e-6)
    inverse = (vectors * np.where(known, 1 / values, 0)[:, None]) @ vectors.mT
    result = np.where(free, inverse / size[:, :, None] / size[:, None], 0)
    if products.size:
        result = result @ np.where(free, products, 0) @ result
    return np.where(unknown[:, :, None] | unknown[:, None], np.nan, result)

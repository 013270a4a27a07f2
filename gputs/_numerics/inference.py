"""The covariance of estimates, from any model's likelihood."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from gputs._arrays import Array, all_along

CovarianceKind = Literal["hessian", "opg", "sandwich"]
KINDS: tuple[CovarianceKind, ...] = get_args(CovarianceKind)
# An eigenvalue of the information at unit diagonal that is as good as 0.
UNIDENTIFIED = 1e-9


def observed_information(
    score: Callable[[Array], Array], params: Array, steps: Array, held: Array
) -> Array:
    """Minus the Hessian, by central differences of the gradient, where not ``held``."""
    steps = np.where(held, 0, steps)
    information = np.zeros((*params.shape, params.shape[1]))
    for j, direction in enumerate(np.eye(params.shape[1])):
        if held[:, j].all():
            continue
        below, above = params - steps * direction, params + steps * direction
        fall = score(below) - score(above)
        information[:, j] = fall / (above - below)[:, j, None]
    return (information + information.transpose(0, 2, 1)) / 2


def _invert(information: Array, held: Array) -> tuple[Array, Array]:
    """The inverse over the parameters not held, and which parameters it says nothing about."""
    free = ~held[:, :, None] & ~held[:, None]
    size = np.sqrt(abs(np.einsum("nii->ni", information)))
    size = np.where(held | (size == 0), 1, size)
    scaled = np.where(free, information / size[:, :, None] / size[:, None], np.eye(held.shape[1]))
    broken = ~all_along(np.isfinite(scaled), axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(broken[:, None, None], 0, scaled))
    known = values > UNIDENTIFIED
    inverse = (vectors * np.where(known, 1 / values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
    unknown = held | ((vectors**2 * ~known[:, None]).sum(axis=2) > 1e-6)
    return np.where(free, inverse / size[:, :, None] / size[:, None], 0), unknown


def covariance(
    score: Callable[[Array], Array],
    score_products: Callable[[], Array],
    params: Array,
    steps: Array,
    held: Array,
    kind: CovarianceKind,
) -> Array:
    """(n, P, P) with the ``held`` parameters fixed. It is NaN for those and the unidentified."""
    if kind == "opg":
        result, unknown = _invert(score_products(), held)
    else:
        result, unknown = _invert(observed_information(score, params, steps, held), held)
    if kind == "sandwich":
        free = ~held[:, :, None] & ~held[:, None]
        result = result @ np.where(free, score_products(), 0) @ result
    return np.where(unknown[:, :, None] | unknown[:, None], np.nan, result)

"""What estimation finds out about each series."""

import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._status import Status


@dataclasses.dataclass(frozen=True)
class Estimates:
    """Host arrays with a row for each series."""

    params: Array
    loglike: Array
    nobs: Array
    status: Array
    iterations: Array
    drift: Array
    size: Array  # How many of the parameters were estimated.
    choice: Array  # (N, K) whole numbers that name the variant of the model that was chosen.

    @classmethod
    def blank(cls, status: Array, nobs: Array, size: int, choices: int = 0) -> "Estimates":
        count = len(status)
        return cls(
            params=np.full((count, size), np.nan),
            loglike=np.full(count, np.nan),
            nobs=nobs.copy(),
            status=status.copy(),
            iterations=np.zeros(count, np.int64),
            drift=np.zeros(count),
            size=np.full(count, size),
            choice=np.zeros((count, choices), np.int64),
        )

    @property
    def has_params(self) -> Array:
        return self.status <= Status.MAX_ITER

    def take(self, rows: Array) -> "Estimates":
        return Estimates(*(field[rows] for field in vars(self).values()))

    def put(self, rows: Array, part: "Estimates", columns: Array) -> None:
        """Take over a variant's estimates. The parameters that it lacks are 0."""
        for name in ("loglike", "nobs", "status", "iterations", "drift", "size"):
            getattr(self, name)[rows] = getattr(part, name)
        self.params[rows] = np.where(part.has_params, 0, np.nan)[:, None]
        self.params[rows[:, None], columns] = part.params


def criteria(loglike: Array, size: Array | int, nobs: Array) -> dict[str, Array]:
    deviance, spare = -2 * loglike, nobs - size - 1
    correction = np.where(spare > 0, 2 * size * (size + 1) / np.maximum(spare, 1), np.inf)
    return {
        "aic": deviance + 2 * size,
        "aicc": deviance + 2 * size + correction,
        "bic": deviance + size * np.log(np.maximum(nobs, 1)),
    }


def groups_of(keys: Array, rows: Array) -> list[tuple[tuple[int, ...], Array]]:
    """Each distinct row of ``keys`` (n, K), with the entries of ``rows`` (n,) that have it."""
    if not len(rows):
        return []
    order = np.lexsort(keys.T[::-1])
    firsts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    distinct = map(tuple, keys[order[firsts]].tolist())
    return list(zip(distinct, np.split(rows[order], firsts[1:]), strict=True))

"""What estimation finds out about each series."""

import dataclasses
import itertools

import numpy as np

from gputs._arrays import Array, Namespace, move, namespace
from gputs._status import has_params


@dataclasses.dataclass(frozen=True)
class Estimates:
    """Arrays with a row for each series of a chunk, or of a whole panel.

    A model returns each array where it made it, on the host or on the chunk's device, and asks
    with :meth:`on` for the place where it needs them, so none assumes that they have moved.

    Attributes:
        params: (n, P), NaN for a series that failed.
        loglike: NaN where there is no likelihood.
        drift: The slope of a CONSTANT series whose model has no parameter for it. A smoothing
            model keeps here a mark of the first values, to which its initial states belong.
        size: How many of the parameters were estimated.
        choice: (n, K) whole numbers that name the variant which a ``Selection`` chose.
    """

    params: Array
    loglike: Array
    nobs: Array
    status: Array
    iterations: Array
    drift: Array
    size: Array
    choice: Array

    @classmethod
    def of(
        cls,
        params: Array,
        status: Array,
        nobs: Array,
        loglike: Array | None = None,
        iterations: Array | None = None,
        drift: Array | None = None,
    ) -> "Estimates":
        """Return one model's estimates. Those of a series whose status is a failure become NaN."""
        xp = namespace(params)
        count, size = params.shape
        kept = has_params(status)
        return cls(
            params=xp.where(kept[:, None], params, np.nan),
            loglike=xp.full(count, np.nan) if loglike is None else xp.where(kept, loglike, np.nan),
            nobs=nobs,
            status=status,
            iterations=xp.zeros(count, np.int64) if iterations is None else iterations,
            drift=xp.zeros(count) if drift is None else drift,
            size=xp.full(count, size),
            choice=xp.zeros((count, 0), np.int64),
        )

    @classmethod
    def blank(cls, status: Array, nobs: Array, size: int, choices: int = 0) -> "Estimates":
        """Return host arrays for a pass to fill, with the status and count that screening gave."""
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
        return has_params(self.status)

    def on(self, xp: Namespace) -> "Estimates":
        """Return the same estimates as arrays of NumPy or of CuPy."""
        return Estimates(*(move(field, xp) for field in vars(self).values()))

    def where(self, kept: Array, others: "Estimates") -> "Estimates":
        """Return these estimates for the series that are ``kept`` (n,), and else the others'."""
        xp = namespace(self.params)
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return Estimates(*(xp.where(kept, own.T, other.T).T for own, other in pairs))

    def take(self, rows: Array) -> "Estimates":
        return Estimates(*(field.take(rows, axis=0) for field in vars(self).values()))

    def put(self, rows: Array, variant: "Estimates", columns: Array) -> None:
        """Take over a variant's estimates, on the host. The parameters that it lacks are 0."""
        for name in ("loglike", "nobs", "status", "iterations", "drift", "size"):
            getattr(self, name)[rows] = getattr(variant, name)
        self.params[rows] = np.where(variant.has_params, 0, np.nan)[:, None]
        self.params[rows[:, None], columns] = variant.params


@dataclasses.dataclass(frozen=True)
class Criteria:
    aic: Array
    aicc: Array
    bic: Array


def criteria(loglike: Array, size: Array | int, nobs: Array) -> Criteria:
    """Return the information criteria of fits with ``size`` parameters."""
    deviance = -2 * loglike
    spare = nobs - size - 1
    correction = np.where(spare > 0, 2 * size * (size + 1) / np.maximum(spare, 1), np.inf)
    return Criteria(
        aic=deviance + 2 * size,
        aicc=deviance + 2 * size + correction,
        bic=deviance + size * np.log(np.maximum(nobs, 1)),
    )


def groups_of(keys: Array, rows: Array) -> list[tuple[tuple[int, ...], Array]]:
    """Return each distinct row of ``keys`` (n, K), with the entries of ``rows`` that have it."""
    if not len(rows):
        return []
    order = np.lexsort(keys.T[::-1])
    keys = keys[order]
    rows = rows[order]
    changes = np.flatnonzero((keys[1:] != keys[:-1]).any(axis=1)) + 1
    bounds = itertools.pairwise([0, *changes.tolist(), len(rows)])
    return [(tuple(keys[first].tolist()), rows[first:end]) for first, end in bounds]

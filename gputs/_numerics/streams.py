"""Random numbers that depend on the seed, a series' position and a draw's number alone."""

import dataclasses
import enum
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, all_along, any_along, namespace
from gputs._backends.base import Backend
from gputs._kernels.matrices import cholesky
from gputs._kernels.random import random_numbers
from gputs._numerics.matrices import solve, transposed
from gputs._numerics.sums import total

MAX_DRAWS = 10**8
GAMMA_NORMALS = 12  # Those from which one chi-square is drawn.


class Purpose(enum.IntEnum):
    """Each has streams of its own. The later rounds of adaptation take the numbers after these."""

    ERRORS = 0
    BLOCKS = 1
    OCCURRENCES = 2
    PARAMETERS = 3
    VARIANCES = 4
    STATES = 5
    PARTICLES = 6
    SUBSTITUTES = 7
    ADAPTATION = 100


@dataclasses.dataclass(frozen=True)
class Seed:
    key: int
    second_key: int

    @classmethod
    def of(cls, seed: Any) -> "Seed":
        """Return that of a whole number or a NumPy ``Generator``, or for None a new one."""
        if isinstance(seed, np.random.Generator):
            seed = seed.integers(2**63)
        sequence = np.random.SeedSequence(None if seed is None else whole_number(seed, "seed"))
        return cls(*(sequence.generate_state(2, np.uint64) >> 1).tolist())


@dataclasses.dataclass(frozen=True)
class Draws:
    """So many draws for each of n rows. Row i has those of ``series[i]``, from ``first[i]`` on."""

    backend: Backend
    seed: Seed
    series: Array  # (n,), on the host
    first: Array | int
    count: int

    def arguments(self, purpose: int) -> dict[str, Any]:
        """Return those by which a kernel knows these draws."""
        series = self.series.astype(np.int64)
        return {
            "series": self.backend.array(series),
            "first": self.backend.array(self.first + 0 * series),
            **vars(self.seed),
            "purpose": int(purpose),
            "D": self.count,
            "R": len(series) * self.count,
        }

    def _numbers(self, purpose: Purpose, width: int, normal: bool) -> Array:
        found = self.backend.run(
            random_numbers, **self.arguments(purpose), normal=int(normal), W=width
        )
        return found.reshape(len(self.series), self.count, width)

    def uniforms(self, purpose: Purpose, width: int) -> Array:
        """Return (n, D, width) on the back end."""
        return self._numbers(purpose, width, normal=False)

    def normals(self, purpose: Purpose, width: int) -> Array:
        """Return (n, D, width) on the back end."""
        return self._numbers(purpose, width, normal=True)

    def resampled(self, values: Array, steps: int) -> Array:
        """Return (n, D, steps, k) from the steps of values (n, T, k) that have no NaN."""
        xp = self.backend.xp
        count, length, k = values.shape
        is_whole = ~any_along(xp.isnan(values), axis=2)
        places = xp.where(is_whole, is_whole.cumsum(axis=1) - 1, length)
        rows = xp.arange(count)[:, None]
        pool = xp.full((count, length + 1, k), np.nan)
        pool[rows, places] = values
        picks = self.uniforms(Purpose.ERRORS, steps) * is_whole.sum(axis=1)[:, None, None]
        return pool[rows[..., None], picks.astype(np.int64)]


def whitened(backend: Backend, values: Array) -> Array:
    """Return values (n, T, k) whose whole steps have a mean of 0 and the identity's covariance.

    The other steps are NaN. Values that do not vary become zeros.
    """
    xp = backend.xp
    is_whole = ~any_along(xp.isnan(values), axis=2)[..., None]
    count = is_whole.sum(axis=1, keepdims=True)
    centred = xp.where(is_whole, values, 0.0)
    centred = (centred - total(centred)[:, None] / count) * is_whole
    products = xp.stack([total(centred * centred[..., j, None]) for j in range(values.shape[2])], 1)
    white = transposed(solve(backend, cholesky(products / count), transposed(centred)))
    return xp.where(is_whole, xp.where(xp.isnan(white), 0.0, white), np.nan)


@dataclasses.dataclass(frozen=True)
class Shocks:
    """Errors of mean 0 and variance 1: from the model's own law, or resampled from a ``pool``."""

    draws: Draws
    pool: Array | None = None  # (n, T, k)

    @classmethod
    def resampling(cls, draws: Draws, errors: Array) -> "Shocks":
        """Return those from errors (n, T[, k]). A series that has none gets zeros."""
        pool = whitened(draws.backend, errors.reshape(*errors.shape[:2], -1))
        xp = draws.backend.xp
        has_none = all_along(any_along(xp.isnan(pool), axis=2), axis=1)
        return cls(draws, xp.where(has_none[:, None, None], 0.0, pool))

    def standard(self, steps: int, k: int = 1) -> Array:
        """Return (n, D, steps, k), which are normal unless they are resampled."""
        if self.pool is not None:
            return self.draws.resampled(self.pool, steps)
        found = self.draws.normals(Purpose.ERRORS, steps * k)
        return found.reshape(*found.shape[:2], steps, k)

    def student(self, nu: Array, steps: int) -> Array:
        """Return (n, D, steps). Unless resampled, they are t with ``nu`` (n,) degrees."""
        if self.pool is not None:
            return self.standard(steps)[..., 0]
        pairs = self.standard(steps, 2)
        return student_from(pairs[..., 0], pairs[..., 1], nu[:, None, None])


def student_from(first: Array, second: Array, nu: Array) -> Array:
    """Return a t of unit variance from two normals, by Bailey's (1994) polar transform."""
    xp = namespace(first)
    squared = first**2 + second**2
    return first * xp.sqrt((nu - 2) * xp.expm1(squared / nu) / squared)


def student_scales(normals: Array, nu: Array) -> Array:
    """Return what a normal is multiplied by to make a t of unit variance, from normals (..., 12).

    The chi-square is drawn by Marsaglia and Tsang's method, with four attempts, of which each
    succeeds 19 times in 20 or more. Those for different ``nu`` that share the normals rise and fall
    together.
    """
    xp = namespace(normals)
    shape = nu / 2 - 1 / 3
    cube = 1.0
    for first in range(0, GAMMA_NORMALS, 3):
        z = normals[..., first]
        log_uniform = -(normals[..., first + 1] ** 2 + normals[..., first + 2] ** 2) / 2
        root = 1 + z / xp.sqrt(9 * shape)
        proposed = root * root * root
        is_accepted = log_uniform < z**2 / 2 + shape * (1 - proposed + xp.log(proposed))
        cube = xp.where(is_accepted, proposed, cube)
    return xp.sqrt((nu - 2) / (2 * shape * cube))

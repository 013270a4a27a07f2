"""Data made ready for a regression with correlated errors.

The likelihood sees least-squares residuals of unit size, and orthonormal regressors. Its
coefficients are ``basis @ (natural - origin)``, so that every search starts at zero, is well
conditioned, and is the same in any units.
"""

import dataclasses
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, namespace, to_host
from gputs._backends.base import Backend
from gputs._kernels.standardize import differencing_polynomial
from gputs._numerics.sums import running_sum

_FOR_EACH_SERIES = ("nobs", "origin", "basis", "scale", "status", "drift", "diffuse_logdet")


@dataclasses.dataclass(frozen=True)
class Differencing:
    d: int = 0
    seasonal_d: int = 0
    period: int = 1

    @property
    def degree(self) -> int:
        return self.d + self.seasonal_d * self.period

    @cached_property
    def polynomial(self) -> Array:
        return differencing_polynomial(self.d, self.seasonal_d, self.period)

    @property
    def rounding(self) -> float:
        """The size of the differences that rounding alone leaves, relative to the largest value."""
        return 4 * sys.float_info.epsilon * 2 ** (self.d + self.seasonal_d)

    def integrate(self, values: Array) -> Array:
        """The series that starts from zeros and has these differences, (N, T)."""
        for lag in [1] * self.d + [self.period] * self.seasonal_d:
            count, steps = values.shape
            seasons = namespace(values).zeros((count, -(-steps // lag) * lag))
            seasons[:, :steps] = values
            values = running_sum(seasons.reshape(count, -1, lag), axis=1).reshape(count, -1)[
                :, :steps
            ]
        return values

    def trend(self, steps: int) -> Array:
        """(steps,) a series whose differences are all 1."""
        return self.integrate(np.ones((1, steps)))[0]


@dataclasses.dataclass(frozen=True)
class Design:
    """n series and K regression coefficients. All but the last two arrays are on the back end."""

    y: Array  # (n, T): differenced if complete; levels with NaN if there are gaps.
    x: Array  # (n, M, T)
    whitened: Array  # (n, T) the differenced residuals, with zeros for gaps.
    length: Array  # (n,)
    constant: bool  # Whether the first coefficient is a constant that x leaves out.
    nobs: Array  # (n,) the observations that differencing leaves.
    origin: Array  # (n, K)
    basis: Array  # (n, K, K), upper triangular
    scale: Array  # (n,)
    status: Array
    drift: Array  # (n,) the constant difference of a series that has one, else NaN.
    diffuse_logdet: Array  # (n,) the diffuse start's term of -2 log L.
    collinear: Array  # (n, m) the regressors that earlier columns explain.
    undetermined: Any = False  # (n,) whether some season is never observed.

    def _moved(self, move: Callable[[Array], Array]) -> "Design":
        moved: dict[str, Any] = {name: move(getattr(self, name)) for name in _FOR_EACH_SERIES}
        return dataclasses.replace(self, **moved)

    def on(self, backend: Backend) -> "Design":
        return self._moved(backend.array)

    @cached_property
    def host(self) -> "Design":
        """The same, with the arrays from ``nobs`` on in the host's memory."""
        return self._moved(to_host)

    @property
    def units(self) -> dict[str, Array]:
        """The arguments by which kernels go between the caller's units and the search's."""
        return {"origin": self.origin, "basis": self.basis, "scale": self.scale}

    def residuals(self, rows: Array, working: Array) -> Array:
        """y less what working coefficients (A, K) explain, for these rows; all on the back end."""
        u = self.y[rows] - working[:, :1] if self.constant else self.y[rows]
        for j in range(self.x.shape[1]):
            u = u - working[:, self.constant + j, None] * self.x[rows, j]
        return namespace(u).ascontiguousarray(u)

    def regressors(self, rows: Array) -> Array:
        """(A, K, T), any constant included."""
        xp = namespace(self.x)
        x = self.x[rows]
        ones = xp.ones((len(x), int(self.constant), x.shape[2]))
        return xp.ascontiguousarray(xp.concatenate([ones, x], axis=1))

"""The flat parameters of a vector model, in the order of statsmodels' VARMAX, and their parts."""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arrays import Array, namespace
from gputs._numerics.matrices import product, transposed
from gputs._numerics.sums import summed


@dataclasses.dataclass(frozen=True)
class Parts:
    """Of n systems; also a gradient by them."""

    fixed: Array  # (n, k, K) for the constant, the trend and the regressors.
    ar: Array  # (n, p, k, k)
    ma: Array  # (n, q, k, k)
    d: Array  # (n, k), or (n, 0) without long memory.
    root: Array  # (n, k, k) the lower Cholesky factor of the errors' covariance.

    @cached_property
    def sigma(self) -> Array:
        return product(self.root, transposed(self.root))

    @property
    def at_one(self) -> Array:
        """(n, k, k) the AR polynomial at L = 1."""
        return namespace(self.ar).eye(self.ar.shape[2]) - summed(self.ar, axis=1)


@dataclasses.dataclass(frozen=True)
class Shape:
    k: int
    p: int
    q: int = 0
    deterministic: int = 1  # A constant, then a linear trend.
    regressors: int = 0
    fractional: bool = False

    @property
    def fixed(self) -> int:
        return self.deterministic + self.regressors

    @property
    def size(self) -> int:
        k = self.k
        return k * (self.fixed + k * (self.p + self.q) + self.fractional) + k * (k + 1) // 2

    @property
    def blocks(self) -> int:
        """The state has this many times k entries."""
        return max(self.p, self.q + 1)

    @cached_property
    def places(self) -> Parts:
        """Where each part lies among the parameters; for ``root``, its lower triangle by rows."""
        k = self.k
        widths = [self.deterministic, self.p * k, self.q * k, self.regressors, self.fractional]
        *by_equation, root = np.split(np.arange(self.size), k * np.cumsum(widths))
        trend, ar, ma, beta, d = (each.reshape(k, -1) for each in by_equation)
        own, moving = (each.reshape(k, -1, k).swapaxes(0, 1) for each in (ar, ma))
        return Parts(np.hstack([trend, beta]), own, moving, d.ravel(), root)

    def split(self, params: Array) -> Parts:
        xp, at = namespace(params), self.places
        root = xp.zeros((len(params), self.k, self.k))
        root[:, *np.tril_indices(self.k)] = params[:, at.root]
        parts = (xp.ascontiguousarray(params[:, each]) for each in (at.fixed, at.ar, at.ma, at.d))
        fixed, ar, ma, d = parts
        return Parts(fixed, ar, ma, d, root)

    def join(self, parts: Parts) -> Array:
        params, at = namespace(parts.root).empty((len(parts.root), self.size)), self.places
        params[:, at.root] = parts.root[:, *np.tril_indices(self.k)]
        for name in ("fixed", "ar", "ma", "d"):
            params[:, getattr(at, name)] = getattr(parts, name)
        return params

    def names(self, variables: tuple[str, ...], regressors: tuple[str, ...]) -> tuple[str, ...]:
        trend = ("mean" if self.fractional else "intercept", "drift")[: self.deterministic]
        groups = (
            trend,
            [f"L{lag + 1}.{name}" for lag in range(self.p) for name in variables],
            [f"L{lag + 1}.e({name})" for lag in range(self.q) for name in variables],
            [f"beta.{name}" for name in regressors],
            ["d"] * self.fractional,
        )
        names = [f"{term}.{name}" for terms in groups for name in variables for term in terms]
        for i, name in enumerate(variables):
            names += [f"sqrt.cov.{earlier}.{name}" for earlier in variables[:i]]
            names.append(f"sqrt.var.{name}")
        return tuple(names)

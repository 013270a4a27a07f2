"""The flat parameters of a vector model, in the order of statsmodels' VARMAX, and their parts."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, namespace

# The scalar arguments by which a kernel is told a ``Layout``.
LAYOUT = dict.fromkeys(("k", "p", "q", "deterministic", "regressors", "fractional"), int)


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
        contiguous = namespace(self.root).ascontiguousarray  # For the same route through BLAS.
        return contiguous(self.root) @ contiguous(self.root.swapaxes(1, 2))

    @property
    def at_one(self) -> Array:
        """(n, k, k) the AR polynomial at L = 1."""
        xp = namespace(self.ar)
        return xp.eye(self.ar.shape[2]) - sum(self.ar.swapaxes(0, 1), xp.zeros(self.root.shape))


@dataclasses.dataclass(frozen=True)
class Layout:
    k: int
    p: int
    q: int = 0
    deterministic: int = 1  # A constant, then a linear trend.
    regressors: int = 0
    fractional: bool = False

    @staticmethod
    def of(arguments: Any) -> "Layout":
        """Return the layout that a kernel was given, from its arguments as attributes."""
        return Layout(*(getattr(arguments, name) for name in LAYOUT))

    @property
    def arguments(self) -> dict[str, int]:
        return {name: int(getattr(self, name)) for name in LAYOUT}

    @property
    def lags(self) -> int:
        """The innovations form's state has this many times k entries."""
        return max(self.p, self.q, 1)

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


EXAMPLE_LAYOUTS = (Layout(2, 1, 2, 2, 1), Layout(3, 1, 0, 1, 0, True), Layout(2, 0, 1, 0))


def example_points(rng: np.random.Generator, layout: Layout, spread: float = 0.25) -> Array:
    """Return 9 points, which are stationary and invertible unless the spread is wide."""
    points = rng.uniform(-spread, spread, (9, layout.size))
    parts = layout.split(points)
    return layout.join(dataclasses.replace(parts, root=parts.root / 4 + np.eye(layout.k)))


def parts_scratch(sizes: Any) -> int:
    """Return the doubles of one ``Parts`` in a kernel."""
    layout = Layout.of(sizes)
    return layout.k * (2 * layout.lags * layout.k + layout.k + 1 + layout.fixed)


def roots_scratch(sizes: Any) -> int:
    """Return the doubles that a kernel takes to find the largest root of either side."""
    return 2 * (Layout.of(sizes).lags * sizes.k) ** 2

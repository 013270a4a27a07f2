"""The flat parameters of a dynamic factor model, and their parts."""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arrays import Array, namespace
from gputs._models.factors import em


@dataclasses.dataclass(frozen=True)
class Shape:
    """The parameters are the means, the regressors', the loadings, the noises and the VAR's."""

    k: int
    r: int
    order: int
    regressors: int

    @property
    def states(self) -> int:
        """The state holds the factors and each of their lags."""
        return self.r * (self.order + 1)

    @cached_property
    def loaded(self) -> tuple[Array, ...]:
        """Variable i has no loading on factors past i."""
        return np.nonzero(np.tri(self.k, self.r))

    @cached_property
    def cuts(self) -> list[int]:
        sizes = [
            self.k,
            self.k * self.regressors,
            len(self.loaded[0]),
            self.k,
            self.r**2 * self.order,
        ]
        return np.cumsum(sizes).tolist()

    def names(self, variables: tuple[str, ...], regressors: tuple[str, ...]) -> tuple[str, ...]:
        factors = range(1, self.r + 1)
        return (
            *(f"mean.{name}" for name in variables),
            *(f"beta.{x}.{name}" for name in variables for x in regressors),
            *(f"loading.f{j + 1}.{variables[i]}" for i, j in zip(*self.loaded, strict=True)),
            *(f"sigma2.{name}" for name in variables),
            *(
                f"L{lag + 1}.f{j}.f{i}"
                for i in factors
                for lag in range(self.order)
                for j in factors
            ),
        )

    def split(self, params: Array) -> tuple[Array, em.Factors]:
        """The coefficients (n, k, 1 + m) of the constant and the regressors, and the rest."""
        xp = namespace(params)
        count = len(params)
        a, b, c, d, _ = self.cuts
        beta = params[:, a:b].reshape(count, self.k, self.regressors)
        loadings = xp.zeros((count, self.k, self.r))
        shock = xp.zeros((count, 1, 1)) + xp.eye(self.r)
        loadings[:, *self.loaded] = params[:, b:c]
        ar = params[:, d:].reshape(count, self.r, self.r * self.order)
        return xp.concatenate([params[:, :a, None], beta], axis=2), em.Factors(
            loadings, params[:, c:d], ar, shock
        )

    def join(self, fixed: Array, loadings: Array, noise: Array, ar: Array) -> Array:
        """Return the parameters (n, P) of these parts, or a gradient by the parameters."""
        variables, factors = self.loaded
        parts = (fixed[:, :, 0], fixed[:, :, 1:], loadings[:, variables, factors], noise, ar)
        flat = [each.reshape(len(each), int(np.prod(each.shape[1:]))) for each in parts]
        return namespace(fixed).concatenate(flat, axis=1)

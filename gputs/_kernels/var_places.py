"""Where the twins find the parameters of a VARMA, as kernels/var/places.hpp has it."""

from typing import NamedTuple

import numpy as np

from gputs._arrays import Array


class Places(NamedTuple):
    """Positions among the parameters. Each row is an equation, and lags run lag by lag."""

    terms: Array  # (k, deterministic + regressors)
    ar: Array  # (k, p k)
    ma: Array  # (k, q k)
    root: Array  # The lower triangle, by rows.

    @classmethod
    def of(cls, k: int, p: int, q: int, deterministic: int, regressors: int) -> "Places":
        ends = k * np.cumsum([deterministic, p * k, q * k, regressors])
        *by_equation, root = np.split(np.arange(ends[-1] + k * (k + 1) // 2), ends)
        trend, ar, ma, beta = (each.reshape(k, -1) for each in by_equation)
        return cls(np.hstack([trend, beta]), ar, ma, root)

    @property
    def size(self) -> int:
        return int(self.root[-1]) + 1

    @property
    def coefficients(self) -> Array:
        """The fixed terms and then the AR lags, as a regression has them."""
        return np.hstack([self.terms, self.ar])

    def lower(self, entries: Array) -> Array:
        """Return the Cholesky factor (N, k, k) that has these entries, by rows."""
        k = len(self.ar)
        root = np.zeros((len(entries), k, k))
        root[:, *np.tril_indices(k)] = entries
        return root

"""n linear Gaussian systems on a back end, and the kernels' passes over their data."""

import copy
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.kalman import kalman_filter, kalman_smoother, sparse_rows
from gputs._kernels.linear import autoregress
from gputs._kernels.moments import lyapunov
from gputs._numerics.matrices import (
    cholesky,
    product,
    recur,
    solve,
    square_root,
    symmetric,
    transposed,
    weighted,
)
from gputs._numerics.sums import summed
from gputs._running.chunks import Footprint


class Pattern:
    """Where the transition (M, M) and the design (k, M) may be non-zero, and the diffuse states."""

    def __init__(
        self, backend: Backend, moves: Array, sees: Array, diffuse: Array | None = None
    ) -> None:
        size = len(moves)
        flat = np.eye(size)[:, np.zeros(size, bool) if diffuse is None else diffuse]
        shared = sparse_rows(moves, "transition") | sparse_rows(sees, "design") | {"flat": flat}
        self.backend = backend
        self.shared = {name: backend.array(each) for name, each in shared.items()}
        self.moves, self.sees = (tuple(map(backend.array, np.nonzero(at))) for at in (moves, sees))


class Filtered(NamedTuple):
    """kernels/state_space/filter.hpp describes the fields."""

    loglike: Array
    unresolved: Array
    last: Array
    last_cov: Array
    terms: Array
    predicted: Array
    variance: Array
    states: Array
    covs: Array


@dataclasses.dataclass(frozen=True)
class System:
    """y = design x + noise and x' = transition x + shock. Any array may have 1 in place of n."""

    pattern: Pattern
    transition: Array  # (n, M, M)
    design: Array  # (n, 1 or T, k, M)
    noise: Array  # (n, k) variances
    shock: Array  # (n, M, M)
    mean: Array  # (n, M) of the first state
    cov: Array  # (n, M, M)

    def _run(self, kernel: Any, y: Array, length: Array, **more: int) -> Any:
        pattern, xp = self.pattern, self.pattern.backend.xp
        own = {name: getattr(self, name) for name in ("noise", "shock", "mean", "cov")}
        own["transition"] = self.transition[:, pattern.moves[0], pattern.moves[1]]
        own["design"] = self.design[:, :, pattern.sees[0], pattern.sees[1]]
        own = {name: xp.broadcast_to(at, (len(y), *at.shape[1:])) for name, at in own.items()}
        return pattern.backend.run(kernel, y=y, length=length, **own, **pattern.shared, **more)

    def filter(
        self, y: Array, length: Array, steps: bool = False, states: bool = False
    ) -> Filtered:
        count = y.shape[1]
        return Filtered(*self._run(kalman_filter, y, length, R=count * steps, S=count * states))

    def smooth(self, y: Array, length: Array, covs: bool = True) -> tuple[Array, Array, Array]:
        """The log-likelihood, and the states' means and covariances."""
        return self._run(kalman_smoother, y, length, S=y.shape[1] * covs)

    def draw(self, z: Array) -> tuple[Array, Array]:
        """States (n, T, M) and observations (n, T, k) from normals (n, T, M + k).

        The first state is about zero, and has no diffuse part.
        """
        backend, size = self.pattern.backend, self.shock.shape[1]

        def each(values: Array) -> Array:
            return backend.xp.broadcast_to(values, (len(z), *values.shape[1:]))

        of_shock, of_start = (
            each(backend.array(square_root(to_host(cov)))) for cov in (self.shock, self.cov)
        )
        forcing = weighted(of_shock, z[:, :, :size])
        forcing[:, 0] = product(of_start, z[:, 0, :size, None])[..., 0]
        states = recur(backend, each(self.transition[:, None]), forcing)
        y = summed(self.design * states[:, :, None, : self.design.shape[3]], axis=3)
        return states, y + self.noise[:, None] ** 0.5 * z[:, :, size:]

    def responses(self, cov: Array, horizon: int) -> Array:
        """Return those (n, h, k, k) to the next one-step errors, given the next state's covariance.

        The design does not vary. The errors are made orthogonal, and of unit variance.
        """
        backend = self.pattern.backend
        xp = backend.xp
        count, size, _ = cov.shape
        k, seen_states = self.design.shape[2:]
        design = xp.zeros((count, k, size))
        design[:, :, :seen_states] = self.design[:, 0]
        seen = product(design, cov)
        root = cholesky(product(seen, transposed(design)) + self.noise[:, None] * xp.eye(k))
        impulse = xp.zeros((count, horizon, size, k))
        impulse[:, 0] = transposed(solve(backend, root, seen))
        transition = xp.broadcast_to(self.transition[:, None], (count, 1, size, size))
        found = product(
            design[:, None], backend.run(autoregress, ar=transition, u=impulse, given=0)
        )
        found[:, 0] = root
        return found

    def ahead(self, mean: Array, cov: Array, horizon: int) -> Filtered:
        """The predictions from that state on, with no more data."""
        xp = self.pattern.backend.xp
        unknown = xp.full((len(mean), horizon, self.noise.shape[1]), np.nan)
        pattern = copy.copy(self.pattern)
        pattern.shared = pattern.shared | {"flat": xp.empty((mean.shape[1], 0))}
        later = dataclasses.replace(self, pattern=pattern, mean=mean, cov=cov)
        return later.filter(unknown, xp.full(len(mean), horizon), steps=True)


def stationary_cov(backend: Backend, transition: Array, shock: Array) -> Array:
    """NaN unless the system is stable."""
    return symmetric(backend.run(lyapunov, b=transition, q=shock))


def through_stationary_cov(
    backend: Backend, transition: Array, cov: Array, by_cov: Array
) -> tuple[Array, Array]:
    """What a gradient by the stationary covariance adds to those by the transition and shock."""
    by_shock = stationary_cov(backend, transposed(transition), symmetric(by_cov))
    return 2 * product(product(by_shock, transition), cov), by_shock


def filter_footprint(length: int, states: int, k: int, stored: int = 1) -> Footprint:
    """For a gradient or, with ``stored`` matrices of the state's size at each step, a smoother."""
    each = (k + 1) * (states + 2)
    return Footprint(
        length * (8 * k + (stored - 1) * states**2) + 12 * states**2,
        length * (20 + 12 * states**2 * (k + stored)),
        length * (2 * each + (stored > 1) * 2 * states**2),
    )

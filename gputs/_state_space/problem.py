"""A user's system bound to a chunk, in the form that the kernels take.

Correlated noise becomes k more states. Intercepts and regressors become a known path, which is
taken from the data and added back to the results.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from gputs._arrays import Array, Namespace, inside, to_host
from gputs._numerics.matrices import diagonal, recur, solve, weighted
from gputs._numerics.sums import summed
from gputs._running.passes import Chunk
from gputs._state_space.matrices import Matrices
from gputs._state_space.system import Filtered, Pattern, System, stationary_cov


def _widened(xp: Namespace, matrices: Array, size: int, corner: Array | float = 0.0) -> Array:
    """(n, size, size) with ``matrices`` at the top left and ``corner`` at the bottom right."""
    count = max(len(matrices), 1 if isinstance(corner, float) else len(corner))
    m = matrices.shape[1]
    wide = xp.zeros((count, size, size))
    wide[:, :m, :m] = matrices
    wide[:, m:, m:] = corner
    return wide


class Problem:
    def __init__(self, matrices: Matrices, chunk: Chunk, rows: Array, lead: Array) -> None:
        backend = chunk.backend
        xp = chunk.backend.xp
        self.backend = backend
        self.matrices = matrices
        self.rows = rows
        self.lead = lead
        self.length = backend.array(chunk.length)
        self.m = matrices.states
        steps = chunk.y.shape[1]
        self.within = inside(self.length, steps)
        self.transition = self._own("transition")
        y = chunk.y.reshape(len(rows), steps, -1)
        self.design = self._design_at(lead, steps)
        self.first = self._start()
        self.path = self._path(steps)
        self.known = self._known(self.design, self.path, chunk.x)
        self.u = y - self.known
        self.broken = (self.within[..., None] & ~xp.isnan(y) & ~xp.isfinite(self.u)).any(
            axis=(1, 2)
        )

    def _own(self, name: str) -> Array:
        """(n or 1, ...)"""
        values = getattr(self.matrices, name)
        return self.backend.array(values if len(values) == 1 else values[self.rows])

    def _each(self, values: Array) -> Array:
        return self.backend.xp.broadcast_to(values, (len(self.rows), *values.shape[1:]))

    def _design_at(self, first: Array, steps: int) -> Array:
        design = self.matrices.design
        if design.shape[1] == 1:
            return self._own("design")
        at = np.minimum(first[:, None] + np.arange(steps), design.shape[1] - 1)
        return self.backend.array(design[self.rows[:, None] % len(design), at])

    def _start(self) -> tuple[Array, Array]:
        backend = self.backend
        xp = self.backend.xp
        given = self.matrices
        proper = backend.array(~given.diffuse * 1.0)
        both = proper[:, None] * proper
        mean = xp.zeros((1, self.m))
        if given.initial_cov is not None:
            cov = self._own("initial_cov") * both
        else:
            transition = self.transition * both
            shock = self._own("state_cov") * both
            transition, shock = transition + 0 * shock, shock + 0 * transition
            cov = stationary_cov(backend, transition, shock)
            forcing = self._own("state_intercept") * proper
            mean = solve(
                backend, self._each(xp.eye(self.m) - transition), self._each(forcing[..., None])
            )[..., 0]
        return mean if given.initial_mean is None else self._own("initial_mean"), cov

    def _path(self, steps: int) -> Array:
        """(n, steps or 1, m) what the intercept adds to the state."""
        given = self.matrices
        xp = self.backend.xp
        if not given.state_intercept.any():
            return xp.zeros((len(self.rows), 1, self.m))
        forcing = xp.zeros((len(self.rows), steps, self.m))
        forcing[:, 1:] = self._own("state_intercept")[:, None]
        return recur(self.backend, self._each(self.transition[:, None]), forcing)

    def _known(self, design: Array, path: Array, x: Array) -> Array:
        known = self._own("obs_intercept")[:, None] + weighted(self._each(self._own("beta")), x)
        return known + summed(design * path[:, :, None], axis=3)

    def _system(self, design: Array, lagged: bool = False) -> System:
        """With ``lagged``, the last m states are the first m of the step before."""
        backend = self.backend
        xp = self.backend.xp
        given = self.matrices
        m = self.m
        moves, sees = given.patterns
        k = given.variables
        noise = self._own("obs_cov")
        inner = m + k * given.has_correlated_noise
        size = inner + m * lagged
        corner = noise if inner > m else 0.0
        shock, cov = (
            _widened(xp, _widened(xp, each, inner, corner), size)
            for each in (self._own("state_cov"), self.first[1])
        )
        delay = np.eye(size, k=-inner) * lagged
        of_noise = np.eye(k, size, k=m) * (inner > m)
        wide = xp.zeros((*design.shape[:3], size)) + backend.array(of_noise)
        mean = xp.zeros((len(self.first[0]), size))
        wide[..., :m] = design
        mean[:, :m] = self.first[0]
        pattern = Pattern(
            backend,
            np.pad(moves, (0, size - m)) | (delay > 0),
            np.pad(sees, [(0, 0), (0, size - m)]) | (of_noise > 0),
            np.pad(given.diffuse, (0, size - m)),
        )
        transition = _widened(xp, self.transition, size) + backend.array(delay)
        return System(pattern, transition, wide, diagonal(noise) * (inner == m), shock, mean, cov)

    def filter(self, steps: bool = False) -> Filtered:
        return self._system(self.design).filter(self.u, self.length, steps)

    def loglike(self) -> dict[str, Array]:
        return {"loglike": self.filter().loglike}

    def responses(self, horizon: int) -> Array:
        return self._system(self.design).responses(self.filter().last_cov, horizon)

    def missing_values(self) -> tuple[Array, Array]:
        """Return the means and the deviations (n, T, k) of the values, where they are missing."""
        system = self._system(self.design)
        _, means, covs = system.smooth(self.u, self.length)
        design = self._each(system.design[:, 0])
        pairs = (design[..., None] * design[:, :, None]).reshape(*design.shape[:2], -1)
        variance = weighted(pairs, covs.reshape(*means.shape[:2], -1)) + system.noise[:, None]
        return self.known + weighted(design, means), abs(variance) ** 0.5

    def filtered(self) -> dict[str, Array]:
        found = self._system(self.design).filter(self.u, self.length, steps=True, states=True)
        m = self.m
        states = {"mean": found.states[:, :, :m] + self.path, "cov": found.covs[:, :, :m, :m]}
        return states | {
            "predicted": found.predicted + self.known,
            "variance": found.variance,
            "loglike": found.loglike,
        }

    def smoothed(self) -> dict[str, Array]:
        loglike, means, covs = self._system(self.design, lagged=True).smooth(self.u, self.length)
        m = self.m
        covs[:, 0, :m, -m:] = np.nan
        states = {"mean": means[:, :, :m] + self.path, "cov": covs[:, :, :m, :m]}
        return states | {"lag_cov": covs[:, :, :m, -m:], "loglike": loglike}

    def sampled(
        self, normals: Callable[[int], Array], width: int | None = None
    ) -> dict[str, Array]:
        """A draw of the model, moved by the smoother of what its observations miss the data by.

        ``normals`` gives so many for each series, which are for ``width`` steps or else for ours.
        """
        system = self._system(self.design)
        count, steps, k = self.u.shape
        size = system.shock.shape[1]
        z = normals((width or steps) * (size + k)).reshape(count, -1, size + k)[:, :steps]
        states, y = system.draw(z)
        loglike, correction, _ = system.smooth(self.u - y, self.length, covs=False)
        return {"states": (states + correction)[:, :, : self.m] + self.path, "loglike": loglike}

    def forecast(self, future: Array, state: Array | None = None) -> dict[str, Array]:
        backend = self.backend
        xp = self.backend.xp
        horizon = future.shape[1]
        system = self._system(self.design)
        length = to_host(self.length)
        end = system.filter(self.u, self.length)
        design = self._design_at(self.lead + length, horizon)
        found = dataclasses.replace(system, design=self._system(design).design).ahead(
            end.last if state is None else state, end.last_cov, horizon
        )
        path = self._path(self.u.shape[1] + horizon)
        path = path[
            np.arange(len(length))[:, None],
            np.minimum(length[:, None] + np.arange(horizon), path.shape[1] - 1),
        ]
        known = self._known(
            design, path, backend.array(future if len(future) == 1 else to_host(future)[self.rows])
        )
        loglike = xp.where(end.unresolved > 0, np.nan, end.loglike)
        return {
            "mean": found.predicted + known,
            "stderr": xp.sqrt(found.variance),
            "loglike": loglike,
        }

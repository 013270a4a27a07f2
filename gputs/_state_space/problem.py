"""A user's system bound to a chunk, in the form that the kernels take.

Correlated noise becomes k more states. Intercepts and regressors become a known path, which is
taken from the data and added back to the results.
"""

import dataclasses

import numpy as np

from gputs._arrays import Array, Namespace, inside, to_host
from gputs._numerics import draws
from gputs._numerics.matrices import diagonal, recur, solve, weighted
from gputs._protocol.specification import Chunk
from gputs._state_space.matrices import Matrices
from gputs._state_space.system import Pattern, System, stationary_cov


def _widened(xp: Namespace, matrices: Array, size: int, corner: Array | float = 0.0) -> Array:
    """(n, size, size) with ``matrices`` at the top left and ``corner`` at the bottom right."""
    count, m = (
        max(len(matrices), 1 if isinstance(corner, float) else len(corner)),
        matrices.shape[1],
    )
    wide = xp.zeros((count, size, size))
    wide[:, :m, :m], wide[:, m:, m:] = matrices, corner
    return wide


class Problem:
    def __init__(self, matrices: Matrices, chunk: Chunk, rows: Array, lead: Array) -> None:
        backend, xp = chunk.backend, chunk.backend.xp
        self.backend, self.matrices, self.rows, self.lead = backend, matrices, rows, lead
        self.length, self.m, steps = backend.array(chunk.length), matrices.states, chunk.y.shape[1]
        self.within, self.transition = inside(self.length, steps), self._own("transition")
        y = chunk.y.reshape(len(rows), steps, -1)
        self.design, self.first = self._design_at(lead, steps), self._start()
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
        backend, xp, given = self.backend, self.backend.xp, self.matrices
        proper = backend.array(~given.diffuse * 1.0)
        both, mean = proper[:, None] * proper, xp.zeros((1, self.m))
        if given.initial_cov is not None:
            cov = self._own("initial_cov") * both
        else:
            transition, shock = self.transition * both, self._own("state_cov") * both
            transition, shock = transition + 0 * shock, shock + 0 * transition
            cov, forcing = (
                stationary_cov(backend, transition, shock),
                self._own("state_intercept") * proper,
            )
            mean = solve(
                backend, self._each(xp.eye(self.m) - transition), self._each(forcing[..., None])
            )[..., 0]
        return mean if given.initial_mean is None else self._own("initial_mean"), cov

    def _path(self, steps: int) -> Array:
        """(n, steps or 1, m) what the intercept adds to the state."""
        given, xp = self.matrices, self.backend.xp
        if not given.state_intercept.any():
            return xp.zeros((len(self.rows), 1, self.m))
        forcing = xp.zeros((len(self.rows), steps, self.m))
        forcing[:, 1:] = self._own("state_intercept")[:, None]
        return recur(self.backend, self._each(self.transition[:, None]), forcing)

    def _known(self, design: Array, path: Array, x: Array) -> Array:
        known = self._own("obs_intercept")[:, None] + weighted(self._each(self._own("beta")), x)
        return known + (design * path[:, :, None]).sum(axis=3)

    def _system(self, design: Array, lagged: bool = False) -> System:
        """With ``lagged``, the last m states are the first m of the step before."""
        backend, xp, given, m = self.backend, self.backend.xp, self.matrices, self.m
        (moves, sees), k, noise = given.patterns, given.variables, self._own("obs_cov")
        inner = m + k * given.has_correlated_noise
        size, corner = inner + m * lagged, noise if inner > m else 0.0
        shock, cov = (
            _widened(xp, _widened(xp, each, inner, corner), size)
            for each in (self._own("state_cov"), self.first[1])
        )
        delay, of_noise = np.eye(size, k=-inner) * lagged, np.eye(k, size, k=m) * (inner > m)
        wide, mean = (
            xp.zeros((*design.shape[:3], size)) + backend.array(of_noise),
            xp.zeros((len(self.first[0]), size)),
        )
        wide[..., :m], mean[:, :m] = design, self.first[0]
        pattern = Pattern(
            backend,
            np.pad(moves, (0, size - m)) | (delay > 0),
            np.pad(sees, [(0, 0), (0, size - m)]) | (of_noise > 0),
            np.pad(given.diffuse, (0, size - m)),
        )
        transition = _widened(xp, self.transition, size) + backend.array(delay)
        return System(pattern, transition, wide, diagonal(noise) * (inner == m), shock, mean, cov)

    def loglike(self) -> dict[str, Array]:
        return {"loglike": self._system(self.design).filter(self.u, self.length).loglike}

    def filtered(self) -> dict[str, Array]:
        found, m = (
            self._system(self.design).filter(self.u, self.length, steps=True, states=True),
            self.m,
        )
        states = {"mean": found.states[:, :, :m] + self.path, "cov": found.covs[:, :, :m, :m]}
        return states | {
            "predicted": found.predicted + self.known,
            "variance": found.variance,
            "loglike": found.loglike,
        }

    def smoothed(self) -> dict[str, Array]:
        (loglike, means, covs), m = (
            self._system(self.design, lagged=True).smooth(self.u, self.length),
            self.m,
        )
        covs[:, 0, :m, -m:] = np.nan
        states = {"mean": means[:, :, :m] + self.path, "cov": covs[:, :, :m, :m]}
        return states | {"lag_cov": covs[:, :, :m, -m:], "loglike": loglike}

    def sampled(self, normals: draws.Normals, width: int) -> dict[str, Array]:
        """A draw of the model, moved by the smoother of what its observations miss the data by."""
        backend, system, (count, steps, k) = self.backend, self._system(self.design), self.u.shape
        size = system.shock.shape[1]
        z = backend.array(
            normals.of(self.rows, width * (size + k)).reshape(count, width, -1)[:, :steps]
        )
        states, y = system.draw(z)
        loglike, correction, _ = system.smooth(self.u - y, self.length, covs=False)
        return {"states": (states + correction)[:, :, : self.m] + self.path, "loglike": loglike}

    def forecast(self, future: Array) -> dict[str, Array]:
        backend, xp, horizon = self.backend, self.backend.xp, future.shape[1]
        system, length = self._system(self.design), to_host(self.length)
        end, design = (
            system.filter(self.u, self.length),
            self._design_at(self.lead + length, horizon),
        )
        found = dataclasses.replace(system, design=self._system(design).design).ahead(
            end.last, end.last_cov, horizon
        )
        path = self._path(self.u.shape[1] + horizon)
        path = path[
            np.arange(len(length))[:, None],
            np.minimum(length[:, None] + np.arange(horizon), path.shape[1] - 1),
        ]
        known = self._known(
            design, path, backend.array(future if len(future) == 1 else future[self.rows])
        )
        loglike = xp.where(end.unresolved > 0, np.nan, end.loglike)
        return {
            "mean": found.predicted + known,
            "stderr": xp.sqrt(found.variance),
            "loglike": loglike,
        }

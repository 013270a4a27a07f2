"""Models of single series whose estimates need no search, and end with the errors' variance."""

import abc

import numpy as np

from gputs._arrays import Array, to_host
from gputs._numerics.optimize import Stopping
from gputs._numerics.sums import total
from gputs._protocol.estimates import Estimates
from gputs._protocol.specification import Specification
from gputs._running.passes import Chunk
from gputs._status import Status, first_status

# Errors no larger than this, relative to the largest value, are rounding alone.
ROUNDING = 8 * np.finfo(float).eps


class DirectSpecification(Specification):
    """It supplies sigma2 and the statuses, given the other parameters and the errors."""

    @abc.abstractmethod
    def solve(self, chunk: Chunk) -> tuple[Array, Array]:
        """Return the parameters before sigma2 (n, P - 1) and the errors (n, T), on the back end.

        Each error has variance sigma2. It is NaN for the observations that ``needs`` says are
        lost, and a series that lacks any other number of them is SINGULAR.
        """

    def _estimates(self, chunk: Chunk) -> Estimates:
        xp = chunk.backend.xp
        params, errors = self.solve(chunk)
        present = chunk.present
        used = present & ~xp.isnan(errors)
        errors = xp.where(used, errors, 0.0)
        peak = abs(xp.where(present, chunk.y, 0.0)).max(axis=1)
        sums = [total(errors**2), used.sum(axis=1), abs(errors).max(axis=1), peak]
        squares, count, largest, peak = to_host(xp.stack(sums))
        params = to_host(params)
        nobs = chunk.observed - self.needs.lost
        sigma2 = squares / nobs
        noiseless = largest <= ROUNDING * peak
        overflowed = ~np.isfinite(params.sum(axis=1) + sigma2)
        status = first_status(
            (overflowed, Status.NOT_FINITE),
            (count != nobs, Status.SINGULAR),
            (noiseless, Status.CONSTANT),
            (sigma2 == 0, Status.NOT_FINITE),
        )
        return Estimates.of(np.column_stack([params, np.where(noiseless, 0, sigma2)]), status, nobs)

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        return self._estimates(chunk)

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        """Keep the estimates, unless these data fail or the earlier ones gave no variance."""
        earlier = estimates.on(np)
        fresh = self._estimates(chunk)
        return earlier.where(fresh.has_params & (earlier.status != Status.CONSTANT), fresh)

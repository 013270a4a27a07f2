"""What comes before and after every search for the maximum of a likelihood."""

import abc
import dataclasses
from typing import NamedTuple

import numpy as np

from gputs._arrays import Array, all_along
from gputs._kernels.search import Outcome
from gputs._numerics.optimize import Minima, Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Likelihood
from gputs._status import Status, first_status


class Starts(NamedTuple):
    """Where each search begins (n, P), and whether that is the caller's own point (n,)."""

    points: Array
    given: Array


def merged_starts(own: Array, proposed: Array | None) -> Starts:
    """Return the caller's points where they are finite, and the model's own elsewhere.

    Both are in the search's coordinates. Any further columns of ``proposed`` must be finite too.
    """
    if proposed is None:
        return Starts(own, np.zeros(len(own), bool))
    given = all_along(np.isfinite(proposed), axis=1)
    return Starts(np.where(given[:, None], proposed[:, : own.shape[1]], own), given)


@dataclasses.dataclass(frozen=True)
class Solution:
    """The end of a search over r of a chunk's n series, in the caller's units.

    Attributes:
        params: (n, P), which includes the CONSTANT series, though they were not searched.
        loglike: (r,) at those parameters.
        failed: (r,) true where the search ended at nothing usable.
        at_edge: (r,) true where it ended on the edge of the parameter space.
        drift: (n,) as in ``Estimates``, for a model that has any.
    """

    params: Array
    loglike: Array
    failed: Array
    at_edge: Array
    drift: Array | None = None


class SearchedLikelihood(Likelihood):
    """A likelihood whose maximum is found by iteration."""

    nobs: Array  # (n,) the observations in the likelihood.
    failure = Status.NOT_FINITE  # The status of a series whose solution has failed.

    def status_before_search(self) -> Array:
        """Return each series' status (n,). Only those that are OK are searched."""
        return self.status

    @abc.abstractmethod
    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        """Search for these rows, which may be none. ``start`` (n, P) is in the caller's units."""

    @abc.abstractmethod
    def solution(self, rows: Array, minima: Minima) -> Solution:
        """Return the ends of those searches in the caller's units."""

    def estimate(self, start: Array | None, stopping: Stopping) -> Estimates:
        status = self.status_before_search().copy()
        rows = np.flatnonzero(status == Status.OK)
        minima = self.search(rows, start, stopping)
        solution = self.solution(rows, minima)
        status[rows] = first_status(
            (solution.failed, self.failure),
            (minima.outcome == Outcome.EXHAUSTED, Status.MAX_ITER),
            (solution.at_edge, Status.BOUNDARY),
        )
        loglike = np.full(len(status), np.nan)
        loglike[rows] = solution.loglike
        iterations = np.zeros(len(status), np.int64)
        iterations[rows] = minima.iterations
        return Estimates.of(solution.params, status, self.nobs, loglike, iterations, solution.drift)

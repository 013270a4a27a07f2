"""What a model with a likelihood supplies for a chunk."""

import abc
from typing import NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arma_roots import EDGE as EDGE
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates
from gputs._status import Status


class Evaluation(NamedTuple):
    """The log-likelihood (n,) and its gradient (n, P), both NaN outside the parameter space."""

    loglike: Array
    score: Array


class Likelihood(abc.ABC):
    """A model bound to a chunk. Parameters and results are host arrays in the caller's units."""

    status: Array  # (n,) what the data alone decide, and OK where they decide nothing.

    @abc.abstractmethod
    def estimate(self, start: Array | None, stopping: Stopping) -> Estimates:
        """Return the estimates. A row of ``start`` that has NaN gets the model's own starts."""

    @abc.abstractmethod
    def evaluate(self, params: Array) -> Evaluation:
        """Return the log-likelihood and its gradient at these parameters."""

    @abc.abstractmethod
    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        """Return the estimates' covariance (n, P, P), holding fixed those on the edge.

        It is NaN for those, and for any that the data do not identify.
        """

    def carry_over(self, before: Estimates) -> Estimates:
        """Return estimates that were made on other data, with their likelihood on these."""
        loglike = self.evaluate(before.params).loglike
        was_constant = before.status == Status.CONSTANT
        # A model with no noise describes only data that still have none.
        gained_noise = was_constant & (self.status != Status.CONSTANT)
        status = np.select(
            [gained_noise, np.isnan(loglike) & ~was_constant],
            [Status.SINGULAR, Status.NOT_FINITE],
            before.status,
        )
        loglike = np.where(was_constant, np.nan, loglike)
        return Estimates.of(before.params, status, before.nobs, loglike)

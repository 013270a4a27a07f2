"""What a model at given parameters says about the series of a chunk."""

import abc
import dataclasses
import statistics
from collections.abc import Sequence

import numpy as np

from gputs._arrays import Array, namespace
from gputs._running.passes import Chunk

_NORMAL = statistics.NormalDist()


@dataclasses.dataclass(frozen=True)
class Prediction:
    """The law of each of the next h steps, with its ``mean`` and ``stderr`` (n, h[, k]).

    It is normal here. A subclass for any other law, symmetric or not, gives other quantiles.
    """

    mean: Array
    stderr: Array

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        """Return (n, Q, h[, k]) for these Q probabilities, where ``mean`` is."""
        standard = np.array([_NORMAL.inv_cdf(each) for each in probabilities])
        return self.scaled(standard[None])

    def scaled(self, standard: Array) -> Array:
        """Return the quantiles that follow from those (n or 1, Q) of a standardised error."""
        standard = standard.reshape(*standard.shape, *[1] * (self.mean.ndim - 1))
        return self.mean[:, None] + self.stderr[:, None] * namespace(self.mean).asarray(standard)


@dataclasses.dataclass(frozen=True)
class Smoothed:
    """Estimates of something unobserved at each step, given all the data."""

    mean: Array
    stderr: Array


class Predictor(abc.ABC):
    """A model at given parameters, bound to a chunk. Results are on the chunk's back end."""

    chunk: Chunk

    @abc.abstractmethod
    def residuals(self) -> Array:
        """Return the one-step errors (n, T[, k]), with NaN where there is none."""

    @abc.abstractmethod
    def state(self) -> Array:
        """Return (n, S) all that forecasts need of the values. It is what a saved fit keeps."""

    @abc.abstractmethod
    def forecast(self, future: Array, state: Array | None) -> Prediction:
        """Return the law of the steps for which ``future`` (n or 1, h, m) has the regressors.

        With a ``state``, the chunk has its gaps, but zeros in place of the observations.
        """

"""What a model at given parameters says about the series of a chunk."""

import abc
import dataclasses
import statistics
from collections.abc import Sequence
from functools import partial

import numpy as np

from gputs import _backends
from gputs._arrays import Array, namespace
from gputs._kernels.quantiles import scale_quantiles, stretches_of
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
        xp = namespace(self.mean)
        mean, stderr = xp.broadcast_arrays(self.mean, self.stderr)
        if not mean.size or not standard.size:
            return xp.empty((len(mean), standard.shape[1], *mean.shape[1:]))
        backend = _backends.compiled_beside(mean)
        run = scale_quantiles.twin if backend is None else partial(backend.run, scale_quantiles)
        by_quantile = run(
            mean=mean.reshape(-1),
            spread=stderr.reshape(-1),
            standard=xp.asarray(standard, np.float64),
            stretches=stretches_of(mean.size),
        )
        return by_quantile.reshape(standard.shape[1], *mean.shape).swapaxes(0, 1)


@dataclasses.dataclass(frozen=True)
class Smoothed:
    """Estimates of something unobserved at each step, given all the data."""

    mean: Array
    stderr: Array


@dataclasses.dataclass(frozen=True)
class Tested:
    """The errors (N, T[, k]) that should be white noise, and a transform that should be normal."""

    standardized: Array
    normal: Array


class Predictor(abc.ABC):
    """A model at given parameters, bound to a chunk. Results are on the chunk's back end."""

    chunk: Chunk

    @abc.abstractmethod
    def residuals(self) -> Array:
        """Return the one-step errors (n, T[, k]), with NaN where there is none."""

    def standardized(self) -> Array:
        """Return those errors over their standard deviations, or any fixed multiple of that.

        Tests of the residuals take these. The default suits errors of one variance.
        """
        return self.residuals()

    def normal_scores(self, standardized: Array) -> Array:
        """Return a transform of the standardised errors that is normal if the model holds."""
        return standardized

    def smoothed(self) -> Smoothed:
        """Return the law (n, T[, k]) of each missing value, given all the others.

        It is asked only of series that have gaps, and counts only at those.
        """
        raise TypeError("this model gives no estimates of missing values")

    def transitory(self) -> Array:
        """Return (n, T) each value less its long-run forecast net of drift; NaN if undefined."""
        return self.chunk.backend.xp.full(self.chunk.y.shape, np.nan)

    @abc.abstractmethod
    def state(self) -> Array:
        """Return (n, S) all that forecasts need of the values. It is what a saved fit keeps."""

    @abc.abstractmethod
    def forecast(self, future: Array, state: Array | None) -> Prediction:
        """Return the law of the steps for which ``future`` (n or 1, h, m) has the regressors.

        With a ``state``, the chunk has its gaps, but zeros in place of the observations.
        """

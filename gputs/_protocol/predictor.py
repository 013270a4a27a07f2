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
from gputs._numerics.fourier import responded
from gputs._numerics.matrices import solve, transposed
from gputs._numerics.streams import Draws, Shocks
from gputs._numerics.sums import running_sum, summed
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

    def tail_mean(self, probability: float) -> Array:
        """Return (n, h[, k]) the mean of the values below the quantile of this probability."""
        standard = -_NORMAL.pdf(_NORMAL.inv_cdf(probability)) / probability
        return self.scaled(np.array([[standard]]))[:, 0]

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

    def responses(self, horizon: int) -> Array:
        """Return (n, h, k, k) how the values respond, from impact on, to shocks of unit variance.

        It is for a linear model, once its filter has settled.
        """
        raise TypeError("this model gives no sample paths")

    def paths(self, future: Array, state: Array | None, shocks: Shocks) -> Array:
        """Return draws (n, D, h[, k]) of the future values. The first two are as for a forecast.

        By default they follow the responses, scaled at each step to the forecast's own variance.
        """
        backend = self.chunk.backend
        law = self.forecast(future, state)
        responses = self.responses(future.shape[1])
        variance = running_sum(summed(responses**2, axis=3), axis=1).reshape(law.stderr.shape)
        scale = backend.xp.where(law.stderr == 0, 0.0, law.stderr / variance**0.5)
        errors = responded(
            backend, backend.xp.nan_to_num(responses), shocks.standard(*responses.shape[1:3])
        )
        return law.mean[:, None] + scale[:, None] * errors.reshape(
            *errors.shape[:2], *scale.shape[1:]
        )

    def resampled_shocks(self, draws: Draws) -> Shocks:
        """Return errors that are drawn from the standardised residuals."""
        return Shocks.resampling(draws, self.standardized())

    def own_shocks(self, draws: Draws) -> Shocks:
        """Return the errors of which replicates are made."""
        return self.resampled_shocks(draws)

    def replicate(self, shocks: Shocks) -> Array:
        """Return the chunk's values as they would have been with one draw of other errors.

        By default the responses to its own errors are taken out, and those to the others put in,
        which keeps its first values, its regressors' part and its gaps.
        """
        backend = self.chunk.backend
        xp = backend.xp
        y = self.chunk.y
        responses = self.responses(y.shape[1])
        own = self.residuals().reshape(*y.shape[:2], -1)
        has_begun = (~xp.isnan(own)).cumsum(axis=1) > 0
        own = transposed(solve(backend, responses[:, 0], transposed(xp.nan_to_num(own))))
        others = shocks.standard(*own.shape[1:])[:, 0]
        change = responded(backend, responses, (others * has_begun - own)[:, None])
        return y + change.reshape(y.shape)

    def drawn_states(self, draws: Draws) -> Array:
        """Return one draw (n, T, S), given the data, of the states that the estimator names."""
        raise TypeError("this model has no unobserved components to draw")

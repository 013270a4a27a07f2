"""Conditional variances, and forecasts of the variance and the mean."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gputs._arrays import Array, any_along, inside, to_host
from gputs._kernels.garch import MEAN_ABSOLUTE_NORMAL
from gputs._models.garch.likelihood import Returns
from gputs._models.garch.parameters import Shape
from gputs._numerics.matrices import recur, weighted
from gputs._protocol.predictor import Prediction, Predictor
from gputs._running.passes import Chunk


def _carried(weights: Array, latest: Array) -> Array:
    """Return what the last r values, newest first, add through lags 1..r to the next r steps."""
    reach = weights.shape[1]
    return (
        np.array([(weights[:, j:] * latest[:, : reach - j]).sum(axis=1) for j in range(reach)])
        .reshape(reach, len(weights))
        .T
    )


def _log_mean_exp(size: Array, sign: Array) -> Array:
    """Return log E exp(size (|z| - E|z|) + sign z) for a normal z."""
    from scipy.special import log_ndtr

    sides = [each**2 / 2 + log_ndtr(each) for each in (size + sign, size - sign)]
    return np.logaddexp(*sides) - size * MEAN_ABSOLUTE_NORMAL


def student_quantile(nu: Array, probability: float) -> Array:
    """Return the quantile of a t of unit variance, for each of these degrees of freedom."""
    from scipy.special import stdtrit

    return stdtrit(nu, probability) * np.sqrt(1 - 2 / nu)


@dataclasses.dataclass(frozen=True)
class StudentPrediction(Prediction):
    nu: Array  # (n,), on the host

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        standard = np.empty((len(self.nu), len(probabilities)))
        for position, each in enumerate(probabilities):
            # Both ends of an interval come from the upper tail, so that they mirror each other.
            upper = student_quantile(self.nu, max(each, 1 - each))
            standard[:, position] = -upper if each < 0.5 else upper
        return self.scaled(standard)


@dataclasses.dataclass(frozen=True)
class Conditional:
    """The conditional standard deviations (n, T), and the residuals divided by them."""

    volatility: Array
    standardized: Array


class GarchPredictor(Predictor):
    """The state is what the past adds to the next few variances, then to the next few means."""

    def __init__(self, chunk: Chunk, shape: Shape, params: Array, drift: Array) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.shape = shape
        self.params = params
        self.returns = Returns.of(chunk, shape, chunk.y, chunk.x)
        self.constant = params[:, :1] if shape.constant else drift[:, None]
        self.flat = ~any_along(params[:, shape.omega : shape.betas.stop], axis=1)[:, None]
        self.ar = params[:, shape.constant : shape.constant + shape.lags]

    def _aligned(self, values: Array) -> Array:
        xp = self.backend.xp
        values = xp.where(inside(self.returns.length, values.shape[1]), values, np.nan)
        return xp.concatenate([xp.full((len(values), self.shape.lags), np.nan), values], axis=1)

    def residuals(self) -> Array:
        backend = self.backend
        slopes = self.params[:, None, self.shape.constant : self.shape.omega]
        explained = weighted(backend.array(slopes), self.returns.x.swapaxes(1, 2))[..., 0]
        return self._aligned(self.returns.y - backend.array(self.constant) - explained)

    def variance(self) -> Array:
        backend = self.backend
        found = self.returns.run(backend.array(self.params), R=self.returns.y.shape[1])[3]
        return self._aligned(backend.xp.where(backend.array(self.flat), 0.0, found))

    def conditional(self) -> Conditional:
        volatility = self.backend.xp.sqrt(self.variance())
        return Conditional(volatility, self.residuals() / volatility)

    def _latest(self, values: Array, count: int) -> Array:
        steps = self.chunk.length[:, None] - 1 - np.arange(count)
        return to_host(values[np.arange(len(steps))[:, None], steps])

    def state(self) -> Array:
        shape = self.shape
        alpha, gamma, beta = self.shape.by_lag(self.params)
        e, h = (self._latest(each, shape.reach) for each in (self.residuals(), self.variance()))
        size, sign = np.where(np.isnan(e), [h, h / 2], [e * e, e * e * (e < 0)])
        if shape.exponential:
            z = e / np.sqrt(h)
            h = np.log(h)
            size, sign = np.where(np.isnan(e), 0, [abs(z) - MEAN_ABSOLUTE_NORMAL, z])
        of_variance = _carried(alpha, size) + _carried(gamma, sign) + _carried(beta, h)
        y = self._latest(self.chunk.y, shape.lags)
        y = np.where(np.isnan(y), self.constant / (1 - self.ar.sum(axis=1, keepdims=True)), y)
        return self.backend.array(
            np.hstack([np.where(self.flat, 0, of_variance), _carried(self.ar, y)])
        )

    def _recur(self, weights: Array, steady: Array | float, first: Array, horizon: int) -> Array:
        """Run an autoregression that ``steady`` drives always and ``first`` at first."""
        forcing = np.zeros((len(first), horizon)) + steady
        forcing[:, : first.shape[1]] += first[:, :horizon]
        ar = self.backend.array(weights[..., None, None])
        return to_host(recur(self.backend, ar, self.backend.array(forcing[..., None])))[..., 0]

    def future_variance(self, horizon: int, state: Array | None) -> Array:
        """Return the expected variances (n, horizon), on the host.

        EGARCH's take the later shocks as normal, since under a t they would be infinite.
        """
        shape = self.shape
        alpha, gamma, beta = self.shape.by_lag(self.params)
        known = to_host(self.state() if state is None else state)[:, : shape.reach]
        omega = self.params[:, shape.omega, None]
        if not shape.exponential:
            return self._recur(alpha + gamma / 2 + beta, omega, known, horizon)
        level = self._recur(beta, omega, known, horizon)
        spread = _log_mean_exp(*(self._recur(beta, 0, each, horizon) for each in (alpha, gamma)))
        level[:, 1:] += spread.cumsum(axis=1)[:, :-1]
        return np.where(self.flat, 0, np.exp(level))

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        from scipy.signal import fftconvolve

        shape = self.shape
        horizon = future.shape[1]
        state = self.state() if state is None else state
        slopes = self.params[:, None, shape.omega - shape.regressors : shape.omega]
        steady = self.constant + weighted(slopes, to_host(future))[..., 0]
        mean = self._recur(self.ar, steady, to_host(state)[:, shape.reach :], horizon)
        variance = self.future_variance(horizon, state)
        if shape.lags:
            response = self._recur(self.ar, 0, np.ones((len(mean), 1)), horizon)
            variance = fftconvolve(response**2, variance, axes=1)[:, :horizon]
        mean = self.backend.array(mean)
        stderr = self.backend.array(np.sqrt(variance))
        if shape.student:
            return StudentPrediction(mean, stderr, self.params[:, -1])
        return Prediction(mean, stderr)

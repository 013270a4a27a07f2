"""Predictions from a regression on the series' own lags."""

from functools import cached_property

import numpy as np

from gputs._arrays import Array
from gputs._fitting.gaps import autoregressive_gaps
from gputs._kernels.least_squares import lagged_predict
from gputs._models.least_squares.equation import Equation
from gputs._numerics.matrices import recur, weighted
from gputs._numerics.sums import summed, total
from gputs._protocol.estimates import Estimates
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._running.passes import Chunk
from gputs._status import Status


def carried_by_errors(chunk: Chunk, errors: Array, before: Estimates) -> Estimates:
    """Return least-squares estimates from other data, which leave these errors (n, T) or NaN."""
    xp = chunk.backend.xp
    is_complete = ~xp.isnan(errors)
    errors = xp.where(is_complete, errors, 0.0)
    count = is_complete.sum(axis=1)
    squares = total(errors**2)
    peak = abs(xp.where(chunk.present, chunk.y, 0.0)).max(axis=1)
    before = before.on(xp)
    was_constant = before.status == Status.CONSTANT
    gained_noise = was_constant & (squares > count * (1e-10 * peak) ** 2)
    status = xp.where(gained_noise, Status.SINGULAR.value, before.status)
    loglike = -count / 2 * (1 + xp.log(2 * np.pi * squares / count))
    return Estimates.of(before.params, status, count, xp.where(was_constant, np.nan, loglike))


class LaggedPredictor(Predictor):
    """The state is the last values, with their predictions in place of those that are missing."""

    def __init__(self, chunk: Chunk, equation: Equation, params: Array) -> None:
        params = chunk.backend.array(params)
        self.chunk = chunk
        self.xp = chunk.backend.xp
        self.equation = equation
        fixed = equation.constant + len(equation.regressors)
        self.fixed = params[:, :fixed]
        self.ar = params[:, fixed:-1]
        if equation.spans:
            spans = np.array(equation.spans)[:, None]
            shares = chunk.backend.array((np.arange(equation.lags) < spans) / spans)
            self.ar = summed(self.ar[..., None] * shares, axis=1)
        self.sigma2 = params[:, -1:]

    def _forcing(self, x: Array) -> Array:
        """Return (n, T) the part of the constant and of the regressors x (n or 1, T, m)."""
        first = int(self.equation.constant)
        own = x[..., np.array(self.equation.regressors, np.int64)]
        explained = weighted(self.fixed[:, None, first:], own)[..., 0]
        return explained + self.fixed[:, :1] if first else explained

    def _predict(self, y: Array, forcing: Array) -> tuple[Array, Array, Array]:
        return self.chunk.backend.run(lagged_predict, y=y, forcing=forcing, ar=self.ar)

    @cached_property
    def _values(self) -> Array:
        return self.xp.where(self.chunk.present, self.chunk.y, np.nan)

    @cached_property
    def _in_sample(self) -> tuple[Array, Array, Array]:
        return self._predict(self.chunk.y, self._forcing(self.chunk.x))

    def residuals(self) -> Array:
        return self._values - self._in_sample[0]

    def standardized(self) -> Array:
        return self.residuals() / (self.sigma2 * self._in_sample[1]) ** 0.5

    def carried(self, before: Estimates) -> Estimates:
        """Return estimates from other data, with their likelihood on these."""
        errors = self.xp.where(self._in_sample[1] == 1, self.residuals(), np.nan)
        return carried_by_errors(self.chunk, errors, before)

    def smoothed(self) -> Smoothed:
        forcing = self._forcing(self.chunk.x)
        mean, variance = autoregressive_gaps(self.chunk, self.ar[:, None], forcing)
        is_known = variance + 0 * forcing > 0
        stderr = self.xp.where(is_known, (variance * self.sigma2) ** 0.5, np.nan)
        return Smoothed(mean + 0 * stderr, stderr)

    def responses(self, horizon: int) -> Array:
        impulse = (self.sigma2**0.5 * self.xp.eye(1, horizon))[..., None]
        return recur(self.chunk.backend, self.ar[..., None, None], impulse)[..., None]

    def _at(self, values: Array, first: int, count: int) -> Array:
        """Return so many of each series' values, from a step that is counted from its end."""
        steps = self.chunk.backend_length[:, None] + self.xp.arange(first, first + count)
        return self.xp.take_along_axis(values, steps, axis=1)

    def state(self) -> Array:
        lags = self.ar.shape[1]
        if not lags:
            return self.ar
        return self._at(self._in_sample[2] if self.chunk.has_gaps else self.chunk.y, -lags, lags)

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        xp = self.xp
        count, lags = self.ar.shape
        horizon = future.shape[1]
        ahead = xp.full((count, horizon), np.nan)
        latest = self.state() if state is None else state
        forcing = self._forcing(future)
        found = self._predict(xp.hstack([latest, ahead]), xp.hstack([latest, forcing]))
        variance = found[1][:, lags:]
        if lags and self.chunk.has_gaps:
            extended = xp.hstack([self._values, ahead])
            variance = self._at(self._predict(extended, extended)[1], 0, horizon)
        is_known = xp.isnan(forcing).cumsum(axis=1) == 0 if lags else ~xp.isnan(forcing)
        mean = xp.where(is_known, found[0][:, lags:], np.nan)
        return Prediction(mean, (self.sigma2 * variance) ** 0.5)

"""ARIMA's one-step errors and forecasts."""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._kernels.arima_predictions import arima_predict, arima_predict_gaps
from gputs._kernels.arma_filters import expand
from gputs._kernels.linear import autoregress
from gputs._models.arima.filter import model_arguments
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.predictor import RegressionPredictor


class FilteredPredictor(RegressionPredictor):
    """The state is the forecasts up to the longest lag; later ones follow the AR recursion."""

    process: ArmaProcess

    def problems(self) -> dict[str, Array]:
        """Return the order in which kernels take the series, and their kinds if those differ."""
        xp = self.chunk.backend.xp
        return {"active": xp.arange(len(self.errors)), "kinds": xp.empty(0, np.int64)}

    def _filter(self, horizon: int, with_errors: bool = False) -> tuple[Array, Array, Array]:
        """Return the one-step errors, the forecasts and the forecasts' variances."""
        backend = self.chunk.backend
        xp = self.chunk.backend.xp
        errors = self.errors
        model = {"params": self.shape, **model_arguments(self.process, backend), **self.problems()}
        if not self.chunk.has_gaps:
            sizes = {"H": horizon, "R": errors.shape[1] * with_errors}
            return backend.run(arima_predict, y=errors, length=self.length, **sizes, **model)
        extended = xp.concatenate([errors, xp.full((len(errors), horizon), np.nan)], axis=1)
        mean, variance, _, _ = backend.run(arima_predict_gaps, y=extended, **model)
        ahead = xp.arange(len(errors))[:, None], self.length[:, None] + xp.arange(horizon)
        return errors - mean[:, : errors.shape[1]], mean[ahead], variance[ahead]

    def residuals(self) -> Array:
        return self._filter(0, with_errors=True)[0]

    def state(self) -> Array:
        return self._filter(max(self.process.longest_lag, 1))[1] + self.level[:, None]

    def _extended(self, state: Array, horizon: int) -> Array:
        """Return the forecasts that a saved state holds, continued by the AR recursion."""
        backend = self.chunk.backend
        count, known = state.shape
        if horizon <= known:
            return state[:, :horizon]
        ar = expand(to_host(self.shape).T, self.process.orders)[0].T
        polynomial = np.zeros((count, known + 1))
        differences = self.process.differencing
        degree = self.process.orders.ar_degree
        for lag in np.flatnonzero(differences.polynomial):
            polynomial[:, lag] += differences.polynomial[lag]
            polynomial[:, lag + 1 : lag + 1 + degree] -= (
                differences.polynomial[lag] * ar[:, :degree]
            )
        level = state[:, :1] * float(differences.degree > 0)
        path = backend.xp.zeros((count, horizon, 1, 1))
        path[:, :known, 0, 0] = state - level
        coefficients = backend.array(-polynomial[:, 1:, None, None])
        return backend.run(autoregress, ar=coefficients, u=path, given=known)[:, :, 0, 0] + level

    def forecast_errors(self, horizon: int, state: Array | None) -> tuple[Array, Array]:
        _, mean, variance = self._filter(horizon)
        return mean if state is None else self._extended(state, horizon), variance

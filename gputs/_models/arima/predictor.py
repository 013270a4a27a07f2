"""ARIMA's one-step errors and forecasts."""

from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._fitting.gaps import GapEstimates, dummies_and_series
from gputs._kernels.arima_predictions import arima_predict, arima_predict_gaps
from gputs._kernels.arma_filters import expand
from gputs._kernels.linear import autoregress
from gputs._models.arima.filter import model_arguments
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.predictor import RegressionPredictor
from gputs._numerics.matrices import recur
from gputs._numerics.sums import running_sum

# A dummy for a gap costs as much as this many more lags do in the Kalman filter.
KALMAN_LAGS_A_GAP = 6


class FilteredPredictor(RegressionPredictor):
    """The state is the forecasts up to the longest lag; later ones follow the AR recursion."""

    process: ArmaProcess

    def problems(self) -> dict[str, Array]:
        """Return the order in which kernels take the series, and their kinds if those differ."""
        xp = self.chunk.backend.xp
        return {"active": xp.arange(len(self.errors)), "kinds": xp.empty(0, np.int64)}

    def _model(self, copies: int = 1) -> dict[str, Any]:
        """Return the kernels' arguments, for that many copies of each series in a row."""
        xp = self.chunk.backend.xp
        model = {"params": self.shape, **self.problems()}
        if copies > 1:
            active = (model["active"][:, None] * copies + xp.arange(copies)).ravel()
            model = {name: each.repeat(copies, axis=0) for name, each in model.items()}
            model["active"] = active
        return model | model_arguments(self.process, self.chunk.backend)

    def _filter(
        self, horizon: int, with_errors: bool = False, errors: Array | None = None
    ) -> tuple[Array, ...]:
        """Return the one-step errors and the forecasts, each followed by its variances.

        They are those of the series, or of other ``errors`` with the same gaps.
        """
        backend = self.chunk.backend
        xp = self.chunk.backend.xp
        errors = self.errors if errors is None else errors
        steps = errors.shape[1]
        if not self.chunk.has_gaps:
            sizes = {"H": horizon, "R": steps * with_errors}
            return backend.run(
                arima_predict, y=errors, length=self.length, **sizes, **self._model()
            )
        extended = xp.concatenate([errors, xp.full((len(errors), horizon), np.nan)], axis=1)
        mean, variance, _, _ = backend.run(arima_predict_gaps, y=extended, **self._model())
        ahead = xp.arange(len(errors))[:, None], self.length[:, None] + xp.arange(horizon)
        return errors - mean[:, :steps], variance[:, :steps], mean[ahead], variance[ahead]

    def _by_dummies(self, horizon: int) -> tuple[GapEstimates, Array, Array]:
        """Return the gaps' estimates, and the forecasts (n, Z + 1, h) with variances (n, h).

        They are those of each gap's dummy and then of the series, as if it had zeros there.
        """
        columns = dummies_and_series(self.chunk, self.errors)
        count, copies, steps = columns.shape
        errors, spread, mean, variance = self.chunk.backend.run(
            arima_predict,
            y=columns.reshape(-1, steps),
            length=self.length.repeat(copies),
            H=horizon,
            R=steps,
            **self._model(copies),
        )
        found = GapEstimates(self.chunk, (errors / spread**0.5).reshape(columns.shape))
        return found, mean.reshape(count, copies, horizon), variance[::copies]

    def _ahead(self, horizon: int) -> tuple[Array, ...]:
        """Return the forecasts and their variances, by whichever way costs less."""
        few = self.chunk.few_gaps
        if not few or KALMAN_LAGS_A_GAP * (few + 1) > self.process.differencing.period:
            return self._filter(horizon)[2:]
        found, forecasts, variance = self._by_dummies(horizon)
        shift, spread = found.effect_on(forecasts[:, :-1])
        return forecasts[:, -1] + shift, variance + spread

    def residuals(self) -> Array:
        return self._filter(0, with_errors=True)[0]

    def standardized(self) -> Array:
        errors, variance, _, _ = self._filter(0, with_errors=True)
        return errors / (variance * self.sigma2[:, None]) ** 0.5

    def transitory(self) -> Array:
        """The long-run forecast moves by each error, times their covariance over its variance.

        That covariance is what the same filter leaves of the forecast's covariance with the values.
        """
        process = self.process
        if process.differencing.d != 1 or process.differencing.degree != 1:
            return super().transitory()
        backend = self.chunk.backend
        xp = backend.xp
        u = self.errors
        acov = process.acov(backend, self.shape, u.shape[1])[:, 0]
        long_run = process.spectrum(backend, self.shape, np.zeros(1))[:, 0]
        with_changes = (long_run - acov[:, :1]) / 2 + running_sum(acov, axis=1)
        with_values = running_sum(with_changes, axis=1) - with_changes
        with_values = xp.where(self.chunk.present, with_values, u)
        errors, variance, _, _ = self._filter(0, with_errors=True)
        gains = self._filter(0, with_errors=True, errors=backend.series(with_values))[0] / variance
        moves = xp.where(xp.isnan(errors), 0.0, gains * errors)
        return xp.where(self.chunk.present, u - u[:, :1] - running_sum(moves, axis=1), np.nan)

    def responses(self, horizon: int) -> Array:
        backend = self.chunk.backend
        ar, ma = (each.T for each in expand(to_host(self.shape).T, self.process.orders))
        impulse = np.pad(np.hstack([np.ones((len(ma), 1)), ma]), ((0, 0), (0, horizon)))[
            :, :horizon
        ]
        weights = recur(
            backend, backend.array(ar[..., None, None]), backend.array(impulse[..., None])
        )
        return self.integrated(weights[..., 0])

    def gap_estimates(self) -> GapEstimates:
        return self._by_dummies(0)[0]

    def state(self) -> Array:
        return self._ahead(max(self.process.longest_lag, 1))[0] + self.level[:, None]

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
        mean, variance = self._ahead(horizon)
        return mean if state is None else self._extended(state, horizon), variance

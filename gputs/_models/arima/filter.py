"""ARIMA likelihoods and predictions in O(T): Chandrasekhar's recursions, or with gaps Kalman's."""

from typing import Any

import numpy as np

from gputs._arrays import Array, on_device, to_host
from gputs._backends.base import Backend
from gputs._kernels import arima as kernels
from gputs._kernels.arma_filters import expand
from gputs._kernels.linear import autoregress
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.design import Design
from gputs._models.regression.likelihood import Errors
from gputs._models.regression.predictor import RegressionPredictor
from gputs._running.passes import Chunk

# A backward pass gives the gradient sooner than dual numbers do from this many parameters on, and
# for any number where the filter is short enough to stay in registers.
ADJOINT_PARAMETERS = 3
ADJOINT_DEGREE = 3
# On a GPU its tape lies in global memory, a whole warp's even for one series, and duals need none.
DEVICE_ADJOINT_PARAMETERS = 4


def _model_arguments(process: ArmaProcess, backend: Backend) -> dict[str, Any]:
    differencing = process.differencing
    sizes = {"d": differencing.d, "seasonal_d": differencing.seasonal_d}
    return {**vars(process.orders), **sizes, "differences": backend.array(differencing.polynomial)}


class FilteredErrors(Errors):
    def __init__(self, process: ArmaProcess, chunk: Chunk, design: Design) -> None:
        self.backend = chunk.backend
        self.has_gaps = chunk.has_gaps
        on_host = 0 if process.orders.degree <= ADJOINT_DEGREE else ADJOINT_PARAMETERS
        self.adjoint_from = DEVICE_ADJOINT_PARAMETERS if on_device(design.y) else on_host
        self.concentrated = self.backend.xp.zeros(len(design.scale))
        data = {"y": design.y, "x": design.x, "length": design.length, "constant": design.constant}
        self.complete = vars(process.orders) | data
        self.arguments = _model_arguments(process, self.backend) | data | {"gaps": self.has_gaps}

    def objective(
        self, points: Array, owner: Array, active: Array, fresh: bool, sigma2: Array | None = None
    ) -> Any:
        backend = self.backend
        problems = {"params": points, "owner": owner, "active": active}
        if points.shape[1] >= self.adjoint_from and sigma2 is None and not (fresh or self.has_gaps):
            value, gradient, variance = backend.run(
                kernels.arima_gradient, **problems, **self.complete
            )
            return value, gradient, backend.xp.empty((len(active), 0, 0)), variance
        return backend.run(
            kernels.arima_objective,
            sigma2=self.concentrated if sigma2 is None else sigma2,
            unconstrained=sigma2 is None,
            I=points.shape[1] * fresh,
            **problems,
            **self.arguments,
        )

    def scores(self, points: Array, sigma2: Array) -> Array:
        size = points.shape[1] + 1
        return self.backend.run(
            kernels.arima_scores, params=points, sigma2=sigma2, Q=size, **self.arguments
        )


class FilteredPredictor(RegressionPredictor):
    """The state is the forecasts up to the longest lag; later ones follow the AR recursion."""

    process: ArmaProcess

    def _filter(self, horizon: int) -> tuple[Array, Array, Array]:
        """Return the one-step errors, the forecasts and the forecasts' variances."""
        backend = self.chunk.backend
        xp = self.chunk.backend.xp
        errors = self.errors
        model = {"params": self.shape, **_model_arguments(self.process, backend)}
        if not self.chunk.has_gaps:
            return backend.run(
                kernels.arima_predict, y=errors, length=self.length, H=horizon, **model
            )
        extended = xp.concatenate([errors, xp.full((len(errors), horizon), np.nan)], axis=1)
        mean, variance, _, _ = backend.run(kernels.arima_predict_gaps, y=extended, **model)
        ahead = xp.arange(len(errors))[:, None], self.length[:, None] + xp.arange(horizon)
        return errors - mean[:, : errors.shape[1]], mean[ahead], variance[ahead]

    def residuals(self) -> Array:
        return self._filter(0)[0]

    def state(self) -> Array:
        return self._filter(max(self.process.longest_lag, 1))[1] + self.level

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
        return mean + self.level if state is None else self._extended(state, horizon), variance

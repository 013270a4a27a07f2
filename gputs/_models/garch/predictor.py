"""Conditional variances, and forecasts of the variance and the mean."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._fitting.gaps import autoregressive_gaps
from gputs._kernels.garch_prediction import garch_filter, garch_forecast, garch_simulate
from gputs._kernels.garch_shape import Shape
from gputs._models.garch.likelihood import data_of
from gputs._numerics.matrices import recur, weighted
from gputs._numerics.streams import Draws, Shocks
from gputs._numerics.sums import total
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._running.passes import Chunk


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

    def tail_mean(self, probability: float) -> Array:
        from scipy.special import gammaln

        nu = self.nu
        z = student_quantile(nu, probability)
        scale = np.exp(gammaln((nu + 1) / 2) - gammaln(nu / 2)) * np.sqrt((nu - 2) / np.pi)
        tail = scale / (nu - 1) * (1 + z**2 / (nu - 2)) ** ((1 - nu) / 2)
        return self.scaled(-tail[:, None] / probability)[:, 0]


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
        # The arguments that describe the fitted model to a kernel.
        self.fitted: dict[str, Any] = shape.scalars(chunk.has_gaps)
        self.fitted["params"] = self.backend.array(params)
        self.fitted["drift"] = self.backend.array(drift)

    def _filter(self, steps: int) -> tuple[Array, Array, Array]:
        """Return the errors and the variances, of all the steps or of none, and the state."""
        size = self.shape.reach + self.shape.lags
        return self.backend.run(garch_filter, **data_of(self.chunk), **self.fitted, R=steps, S=size)

    def residuals(self) -> Array:
        return self._filter(self.chunk.y.shape[1])[0]

    def conditional(self) -> Conditional:
        errors, variance, _ = self._filter(self.chunk.y.shape[1])
        volatility = self.backend.xp.sqrt(variance)
        return Conditional(volatility, errors / volatility)

    def has_run_off(self, factor: float) -> Array:
        """Return a host mask of the series whose volatility strays so far from the errors' size."""
        errors, variance, _ = self._filter(self.chunk.y.shape[1])
        xp = self.backend.xp
        is_known = ~xp.isnan(errors)
        typical = total(xp.where(is_known, errors**2, 0.0)) / is_known.sum(axis=1)
        is_near = abs(xp.log(variance / typical[:, None])) < 2 * np.log(factor)
        return to_host((is_known & ~is_near).any(axis=1))

    def standardized(self) -> Array:
        return self.conditional().standardized

    def normal_scores(self, standardized: Array) -> Array:
        if not self.shape.student:
            return standardized
        from scipy.special import ndtri, stdtr

        nu = self.params[:, -1:]
        t = to_host(standardized) / np.sqrt(1 - 2 / nu)
        return self.backend.array(np.copysign(ndtri(stdtr(nu, -abs(t))), t))

    def _premium(self, volatility: Array) -> Array:
        """Return what volatilities (n, T) add to the mean."""
        if not self.shape.in_mean:
            return self.backend.xp.zeros((len(volatility), 1))
        return self.fitted["params"][:, self.shape.kappa] * volatility

    def smoothed(self) -> Smoothed:
        """Each error is weighted by its volatility, which the estimates are not let change."""
        chunk = self.chunk
        shape = self.shape
        xp = self.backend.xp
        params = self.fitted["params"]
        volatility = self.conditional().volatility
        steps = volatility.shape[1]
        is_known = ~np.isnan(to_host(volatility))
        later = np.where(is_known, np.arange(steps), steps - 1)
        following = np.minimum.accumulate(later[:, ::-1], axis=1)[:, ::-1]
        latest = np.where(is_known, np.arange(steps), 0).max(axis=1, keepdims=True)
        nearest = self.backend.array(np.minimum(following, latest))
        volatility = xp.take_along_axis(volatility, nearest, axis=1)
        scale = volatility[:, -1:]
        relative = xp.where(scale > 0, volatility / scale, 1.0)
        explained = weighted(params[:, None, shape.slopes], chunk.x)[..., 0]
        level = params[:, :1] if shape.constant else self.fitted["drift"][:, None]
        forcing = xp.nan_to_num(explained) + level + self._premium(volatility)
        mean, variance = autoregressive_gaps(chunk, params[:, None, shape.ar], forcing, relative)
        return Smoothed(mean + 0 * explained, variance**0.5 * scale)

    def state(self) -> Array:
        return self._filter(0)[2]

    def _look_ahead(self, future: Array, state: Array | None) -> tuple[Array, Array, Array]:
        """Return the future values' means and standard errors, and their errors' variances."""
        state = self.state() if state is None else state
        return self.backend.run(garch_forecast, **self.fitted, state=state, future=future)

    def future_variance(self, horizon: int, state: Array | None) -> Array:
        """Return the expected variances (n, horizon), which no regressor changes."""
        future = self.backend.xp.zeros((1, horizon, self.shape.regressors))
        return self._look_ahead(future, state)[2]

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        mean, stderr, _ = self._look_ahead(future, state)
        if self.shape.student:
            return StudentPrediction(mean, stderr, self.params[:, -1])
        return Prediction(mean, stderr)

    def _drawn(self, shocks: Shocks, steps: int) -> Array:
        """Return standardised errors (n, D, steps)."""
        if self.shape.student:
            return shocks.student(self.fitted["params"][:, -1], steps)
        return shocks.standard(steps)[..., 0]

    def _simulated(self, z: Array, start: Array, state: Array) -> Array:
        """Return errors and any premium (n D, steps), from a state or else from a settled level."""
        each = {"params": self.fitted["params"], "start": start, "state": state}
        repeated = {name: values.repeat(z.shape[1], axis=0) for name, values in each.items()}
        return self.backend.run(
            garch_simulate, z=z.reshape(-1, z.shape[2]), **repeated, **self.shape.scalars()
        )

    def _through_mean(self, errors: Array, draws: int) -> Array:
        """Return what errors (n D, T) add to the values."""
        if not self.shape.lags:
            return errors
        ar = self.fitted["params"][:, self.shape.ar, None, None].repeat(draws, axis=0)
        return recur(self.backend, ar, errors[..., None])[..., 0]

    def paths(self, future: Array, state: Array | None, shocks: Shocks) -> Array:
        return self.paths_from(future, state, self._drawn(shocks, future.shape[1]))

    def paths_from(self, future: Array, state: Array | None, z: Array) -> Array:
        """Return the paths that these standardised errors (n, D, h) give."""
        latest = self.state() if state is None else state
        mean, stderr, variance = self._look_ahead(future, latest)
        draws = z.shape[1]
        errors = self._simulated(z, mean[:, 0], latest)
        if self.shape.in_mean:  # The mean has the expected premium already.
            errors -= self._premium(variance**0.5).repeat(draws, axis=0)
        errors = self._through_mean(errors, draws)
        return mean[:, None] + (stderr[:, None] > 0) * errors.reshape(len(mean), draws, -1)

    def own_shocks(self, draws: Draws) -> Shocks:
        """A t likelihood finds the centre of a symmetric law only, so its errors get both signs."""
        if not self.shape.student:
            return super().own_shocks(draws)
        errors = self.standardized()[..., None]
        return Shocks(draws, self.backend.xp.concatenate([errors, -errors], axis=1))

    def replicate(self, shocks: Shocks) -> Array:
        return self.replicate_from(self._drawn(shocks, self.chunk.y.shape[1]))

    def replicate_from(self, z: Array) -> Array:
        """Return the chunk's values as they would have been with these errors (n, 1, T)."""
        xp = self.backend.xp
        own, variance, _ = self._filter(self.chunk.y.shape[1])
        is_known = ~xp.isnan(own)
        own = xp.where(is_known, own, 0.0)
        level = total(own**2) / is_known.sum(axis=1)
        start = xp.log(level) if self.shape.exponential else level
        others = self._simulated(z, start, own[:, :0]) - self._premium(
            xp.nan_to_num(variance) ** 0.5
        )
        return self.chunk.y + self._through_mean(is_known * others - own, 1)

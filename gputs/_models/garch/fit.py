"""What a fit of a volatility model adds to ``Fit``."""

import statistics
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, whole_number
from gputs._arrays import Array, beside, like, to_host
from gputs._display import plots
from gputs._kernels.garch_shape import Shape
from gputs._models.garch.predictor import Conditional, GarchPredictor, student_quantile
from gputs._models.garch.specification import GarchSpecification
from gputs._results.fit import Fit, fitted_of
from gputs._results.overview import times_of
from gputs._results.tables import title_of
from gputs._results.variant import Variant
from gputs._running.plain import check_size


class GarchFit(Fit):
    """The fit of a ``GARCH`` or ``EGARCH``. Results are in the units of the returns."""

    @property
    def _shape(self) -> Shape:
        assert isinstance(self._fitted.estimator, GarchSpecification)
        return self._fitted.estimator.shape

    @cached_property
    def _conditional(self) -> Conditional:
        what = "volatility and standardised residuals"
        return self._fitted.aligned(Conditional, GarchPredictor.conditional, (), what)

    @property
    def volatility(self) -> Array:
        """(N, T) the conditional standard deviation, aligned with y."""
        return self._fitted.as_given(self._conditional.volatility)

    @property
    def standardized_residuals(self) -> Array:
        """(N, T) the residuals over the volatility. :meth:`diagnostics` tests these."""
        return self._fitted.as_given(self._conditional.standardized)

    @property
    def persistence(self) -> Array:
        """(N,) the sum of alpha, gamma / 2 and beta; for EGARCH, of beta alone."""
        total = self._shape.terms(self._estimates.params).sum(axis=1)
        return self._out(np.where(self._estimates.has_params, total, np.nan))

    def forecast_variance(self, h: int) -> Array:
        """(N, h) the expected conditional variance of each of the next ``h`` errors."""
        h = whole_number(h, "h", 1, MAX_HORIZON)
        check_size(len(self), h)

        def use(variant: Variant, predictor: GarchPredictor) -> Array:
            return predictor.future_variance(h, variant.saved_state(predictor.chunk))

        return self._out(self._fitted.predict(use, self._data.panel.blank(h), h))

    def _quantile(self, probability: float) -> Array | float:
        """Return that of a standardised error, which is one number or (N, 1)."""
        if self._shape.student:
            return student_quantile(self._estimates.params[:, -1:], probability)
        return statistics.NormalDist().inv_cdf(probability)

    def _loss(self, multiple: Array | float, h: int, exog: Any) -> Array:
        forecast = self.forecast(h, None, exog)
        with beside(forecast.mean):
            multiple = multiple if isinstance(multiple, float) else like(forecast.mean, multiple)
            return forecast.stderr * multiple - forecast.mean

    def value_at_risk(self, level: float = 99, h: int = 1, exog: Any = None) -> Array:
        """(N, h) the loss that each step's return stays within, ``level`` per cent of the time.

        Past the first step it takes the return to have the errors' distribution, which understates
        the tails somewhat.
        """
        probability = checked_levels([level])[0] / 100
        return self._loss(self._quantile(probability), h, exog)

    def expected_shortfall(self, level: float = 99, h: int = 1, exog: Any = None) -> Array:
        """(N, h) the mean loss when it exceeds :meth:`value_at_risk`."""
        from scipy.special import gammaln

        probability = checked_levels([level])[0] / 100
        z = self._quantile(probability)
        tail = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) + np.zeros((len(self), 1))
        if self._shape.student:
            nu = self._estimates.params[:, -1:]
            scale = np.exp(gammaln((nu + 1) / 2) - gammaln(nu / 2)) * np.sqrt((nu - 2) / np.pi)
            tail = scale / (nu - 1) * (1 + z**2 / (nu - 2)) ** ((1 - nu) / 2)
        return self._loss(tail / (1 - probability), h, exog)

    def plot_volatility(self, id: Any = None) -> Any:
        """A Matplotlib figure of one series' returns and volatility."""
        one = self._one(id)
        fitted = fitted_of(one)
        volatility = to_host(one._conditional.volatility)[0]
        mean = to_host(one._in_sample.fitted)[0]
        times = times_of(fitted, len(mean))
        band = (mean - 2 * volatility, mean + 2 * volatility)
        panels = {
            "Returns, and the mean \u00b1 2 volatilities": plots.Curve(times, mean, [band]),
            "Volatility": plots.Curve(times, volatility),
        }
        returns = plots.Curve(times, fitted.data.panel.to_numpy()[0])
        return plots.stack(title_of(fitted), panels, returns)

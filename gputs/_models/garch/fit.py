"""What a fit of a volatility model adds to ``Fit``."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, whole_number
from gputs._arrays import Array, beside, like, to_host
from gputs._display import plots
from gputs._results.fit import Fit
from gputs._results.overview import times_of
from gputs._running.plain import check_size


class GarchFit(Fit):
    """The fit of a ``GARCH`` or ``EGARCH``. Results are in the units of the returns."""

    @cached_property
    def _conditional(self) -> Mapping[str, Array]:
        def use(predictor: Any) -> dict[str, Array]:
            volatility = predictor.backend.xp.sqrt(predictor.variance())
            return {
                "volatility": volatility,
                "standardised residuals": predictor.residuals() / volatility,
            }

        return self._fitted.aligned(use, {"volatility": (), "standardised residuals": ()})

    @property
    def volatility(self) -> Array:
        """(N, T) the conditional standard deviation, aligned with y."""
        return self._out(self._conditional["volatility"])

    @property
    def standardized_residuals(self) -> Array:
        """(N, T) the residuals over the volatility. :meth:`diagnostics` tests these."""
        return self._out(self._conditional["standardised residuals"])

    @property
    def _tested_residuals(self) -> Array:
        return self.standardized_residuals

    @property
    def persistence(self) -> Array:
        """(N,) the sum of alpha, gamma / 2 and beta; for EGARCH, of beta alone."""
        terms = self.model._shape(len(self._data.exog_names)).terms(self._estimates.params)
        return self._out(terms.sum(axis=1) + 0 * self._estimates.params[:, -1])

    def forecast_variance(self, h: int) -> Array:
        """(N, h) the expected conditional variance of each of the next ``h`` errors."""
        h, states = whole_number(h, "h", 1, MAX_HORIZON), self._fitted.states
        check_size(len(self), h)

        def use(predictor: Any, rows: Array) -> dict[str, Array]:
            return {"variance": predictor.future_variance(h, states and states.block(rows))}

        return self._out(self._fitted.predict(use, {"variance": (h,)}, h)["variance"])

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
        return self._loss(self._model._quantile(self._estimates.params, probability), h, exog)

    def expected_shortfall(self, level: float = 99, h: int = 1, exog: Any = None) -> Array:
        """(N, h) the mean loss when it exceeds :meth:`value_at_risk`."""
        from scipy.special import gammaln

        probability = checked_levels([level])[0] / 100
        z = self._model._quantile(self._estimates.params, probability)
        tail = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) + np.zeros((len(self), 1))
        if self.model.dist == "t":
            nu = self._estimates.params[:, -1:]
            scale = np.exp(gammaln((nu + 1) / 2) - gammaln(nu / 2)) * np.sqrt((nu - 2) / np.pi)
            tail = scale / (nu - 1) * (1 + z**2 / (nu - 2)) ** ((1 - nu) / 2)
        return self._loss(tail / (1 - probability), h, exog)

    def plot_volatility(self, id: Any = None) -> Any:
        """A Matplotlib figure of one series' returns and volatility."""
        one = self._one(id)
        volatility, mean = to_host(one.volatility)[0], to_host(one.fitted)[0]
        times, band = (
            times_of(one._fitted, len(mean)),
            (mean - 2 * volatility, mean + 2 * volatility),
        )
        panels = {"Returns, and the mean \u00b1 2 volatilities": plots.Curve(times, mean, [band])}
        panels["Volatility"] = plots.Curve(times, volatility)
        return plots.stack(one._title(), panels, plots.Curve(times, one._data.panel.to_numpy()[0]))

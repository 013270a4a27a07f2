"""What a fit of a volatility model adds to ``Fit``."""

from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, whole_number
from gputs._arrays import Array, to_host
from gputs._display import plots
from gputs._models.garch.predictor import Conditional
from gputs._results.fit import Fit, fitted_of
from gputs._results.overview import times_of
from gputs._results.risk import USUAL_DRAWS, Risk, RiskMethod
from gputs._results.tables import title_of
from gputs._results.variant import Variant
from gputs._running.plain import check_size


class VolatilityFit(Fit):
    """What the fits of all the models of returns share. For systems, results have a last axis k."""

    @cached_property
    def _conditional(self) -> Conditional:
        what = "volatility and standardised residuals"
        trailing = self._data.panel.trailing
        return self._fitted.aligned(Conditional, lambda each: each.conditional(), trailing, what)

    @property
    def volatility(self) -> Array:
        """(N, T) the conditional standard deviation, aligned with y."""
        return self._fitted.as_given(self._conditional.volatility)

    @property
    def standardized_residuals(self) -> Array:
        """(N, T) the residuals over their standard deviations, given the past."""
        return self._fitted.as_given(self._conditional.standardized)

    def forecast_variance(self, h: int) -> Array:
        """(N, h) the expected conditional variance of each of the next ``h`` errors."""
        h = whole_number(h, "h", 1, MAX_HORIZON)
        panel = self._data.panel
        check_size(len(self), h, *panel.trailing)

        def use(variant: Variant, predictor: Any) -> Array:
            return predictor.future_variance(h, variant.saved_state(predictor.chunk))

        return self._out(self._fitted.predict(use, panel.blank(h, *panel.trailing), h))

    def value_at_risk(
        self,
        level: float = 99,
        h: int = 1,
        exog: Any = None,
        *,
        method: RiskMethod | None = None,
        cumulative: bool = False,
        draws: int = USUAL_DRAWS,
        seed: Any = None,
    ) -> Array:
        """(N, h) the loss that each step's return stays within, ``level`` per cent of the time.

        Args:
            method: "analytic" takes the forecast's own law. Past the first step, GARCH's is that of
                its errors, which understates the tails. "simulated" follows paths of the model.
                "historical", or filtered historical simulation, drives those paths with the series'
                own standardised residuals. Default: "analytic", unless the loss is cumulative.
            cumulative: Whether the loss is that of the returns' sum up to each step, as in a
                ten-day value at risk.
            draws, seed: The number of paths, and their seed as for :meth:`sample_paths`.
        """
        risk = Risk.of(level, h, method, cumulative, draws, seed)
        return risk.losses(self._fitted, exog).value_at_risk

    def expected_shortfall(
        self,
        level: float = 99,
        h: int = 1,
        exog: Any = None,
        *,
        method: RiskMethod | None = None,
        cumulative: bool = False,
        draws: int = USUAL_DRAWS,
        seed: Any = None,
    ) -> Array:
        """(N, h) the mean loss when it exceeds :meth:`value_at_risk`, whose arguments it takes."""
        risk = Risk.of(level, h, method, cumulative, draws, seed)
        return risk.losses(self._fitted, exog).expected_shortfall

    def plot_volatility(self, id: Any = None) -> Any:
        """A Matplotlib figure of one series' returns and volatility, or of a system's."""
        one = self._one(id)
        fitted = fitted_of(one)
        panel = fitted.data.panel
        volatility = to_host(one._conditional.volatility)[0]
        times = times_of(fitted, len(volatility))
        if panel.variables:
            shown = zip(panel.variables[: plots.MOST_PANELS], volatility.T, strict=False)
            curves = {f"Volatility of {name}": plots.Curve(times, each) for name, each in shown}
            return plots.stack(title_of(fitted), curves)
        mean = to_host(one._in_sample.fitted)[0]
        band = (mean - 2 * volatility, mean + 2 * volatility)
        panels = {
            "Returns, and the mean \u00b1 2 volatilities": plots.Curve(times, mean, [band]),
            "Volatility": plots.Curve(times, volatility),
        }
        return plots.stack(title_of(fitted), panels, plots.Curve(times, panel.to_numpy()[0]))


class GarchFit(VolatilityFit):
    """The fit of a ``GARCH``, ``EGARCH`` or ``EWMA``. Results are in the units of the returns."""

    @property
    def persistence(self) -> Array:
        """(N,) the sum of alpha, gamma / 2 and beta; for EGARCH, of beta alone; for EWMA, 1."""
        estimator: Any = self._fitted.estimator
        total = estimator.persistence(self._estimates.params)
        return self._out(np.where(self._estimates.has_params, total, np.nan))

"""What the fit of a Markov-switching model adds to ``Fit``."""

from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, whole_number
from gputs._arrays import Array, to_host
from gputs._display import plots
from gputs._kernels.markov_chain import Chain, Regimes
from gputs._models.regimes.markov_predictor import MarkovPredictor, Probabilities
from gputs._models.regimes.markov_specification import MarkovSpecification
from gputs._results.fit import Fit, fitted_of
from gputs._results.overview import times_of
from gputs._results.tables import title_of
from gputs._results.variant import Variant
from gputs._running.plain import check_size


class MarkovFit(Fit):
    """The fit of a ``MarkovSwitching``. Its R regimes are in the order of their means."""

    @property
    def _chain(self) -> Chain:
        assert isinstance(self._fitted.estimator, MarkovSpecification)
        return self._fitted.estimator.chain

    @property
    def _regimes(self) -> Regimes:
        return self._chain.split(self._estimates.params.T)

    @property
    def means(self) -> Array:
        """(N, R) each regime's mean, where any regressors are 0."""
        return self._out(self._regimes.mean.T)

    @property
    def variances(self) -> Array:
        """(N, R) the variance of each regime's errors."""
        return self._out(self._regimes.variance.T)

    @property
    def transition(self) -> Array:
        """(N, R, R) the probability of a move from the regime of the row to that of the column."""
        return self._out(self._regimes.transition.transpose(2, 0, 1).clip(0))

    @property
    def expected_durations(self) -> Array:
        """(N, R) the mean number of steps that each regime lasts."""
        with np.errstate(divide="ignore"):
            return self._out(1 / (1 - np.einsum("iin->ni", self._regimes.transition)))

    @cached_property
    def _probabilities(self) -> Probabilities:
        shape = (self._chain.regimes,)
        use = MarkovPredictor.probabilities
        return self._fitted.aligned(Probabilities, use, shape, "the regimes' probabilities")

    @property
    def probabilities(self) -> Array:
        """(N, T, R) each regime's smoothed probability, given the whole series, aligned with y."""
        return self._fitted.as_given(self._probabilities.smoothed)

    @property
    def filtered_probabilities(self) -> Array:
        """(N, T, R) each regime's probability, given the series up to that step."""
        return self._fitted.as_given(self._probabilities.filtered)

    def forecast_probabilities(self, h: int) -> Array:
        """(N, h, R) each regime's probability at each of the next ``h`` steps."""
        h = whole_number(h, "h", 1, MAX_HORIZON)
        fitted = self._fitted
        check_size(len(self), h, self._chain.regimes)

        def use(variant: Variant, predictor: MarkovPredictor) -> Array:
            return predictor.future_probabilities(h, variant.saved_state(predictor.chunk))

        blank = self._data.panel.blank(h, self._chain.regimes)
        return self._out(fitted.predict(use, blank, h, doubles=h * fitted.estimator.doubles_a_step))

    def regimes_frame(self) -> Any:
        """A long frame: unique_id, ds, each regime's smoothed[r] and filtered[r], and ``regime``.

        The last is the regime whose smoothed probability is highest, or -1 if the fit failed.
        """
        panel = self._data.panel
        smoothed = to_host(self._probabilities.smoothed)
        kinds = {"smoothed": smoothed, "filtered": to_host(self._probabilities.filtered)}
        numbers = {
            f"{kind}[{regime}]": values[..., regime]
            for kind, values in kinds.items()
            for regime in range(self._chain.regimes)
        }
        numbers["regime"] = np.where(np.isnan(smoothed[..., 0]), -1, smoothed.argmax(axis=2))
        return panel.frame(panel.in_sample_columns(numbers))

    def plot_regimes(self, id: Any = None) -> Any:
        """A Matplotlib figure of one series, and of each regime's smoothed probability."""
        one = self._one(id)
        fitted = fitted_of(one)
        smoothed = to_host(one._probabilities.smoothed)[0]
        means = to_host(one.means)[0]
        times = times_of(fitted, len(smoothed))
        panels = {"Data, and the smoothed mean of the regime": plots.Curve(times, smoothed @ means)}
        for regime, (mean, each) in enumerate(zip(means, smoothed.T, strict=True)):
            name = f"Probability of regime {regime}, whose mean is {mean:.3g}"
            panels[name] = plots.Curve(times, each, [(0 * each, each)])
        data = plots.Curve(times, fitted.data.panel.to_numpy()[0])
        return plots.stack(title_of(fitted), panels, data)

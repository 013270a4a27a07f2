"""What the fit of a conditional-correlation model adds to that of a volatility model."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, suggestion, whole_number
from gputs._arrays import Array, beside, float_array, to_host
from gputs._data.frames import is_one_of
from gputs._models.correlation.predictor import CorrelationPredictor, Matrices
from gputs._models.garch.fit import VolatilityFit
from gputs._results.risk import USUAL_DRAWS, Losses, Risk, RiskMethod
from gputs._results.variant import Variant
from gputs._running.plain import check_size


def _weights_by_name(weights: Any, variables: tuple[str, ...]) -> list[Any]:
    named = {str(name): each for name, each in weights.items()}
    if len(named) < len(weights):
        raise ValueError("weights names an asset more than once")
    for name in named.keys() - set(variables):
        raise ValueError(f"weights names {name!r}, which is no asset{suggestion(name, variables)}")
    return [named.get(name, 0.0) for name in variables]


def _is_labelled(weights: Any, variables: tuple[str, ...]) -> bool:
    """A Series is, unless it is only numbered from 0 and those numbers are no assets' names."""
    if not is_one_of(weights, ("pandas.Series",)):
        return isinstance(weights, Mapping)
    is_numbered = list(weights.index) == list(range(len(variables)))
    return not is_numbered or set(map(str, weights.index)) == set(variables)


def checked_weights(weights: Any, variables: tuple[str, ...], count: int) -> Array:
    """Return (N, k) on the host."""
    if _is_labelled(weights, variables):
        weights = _weights_by_name(weights, variables)
    elif is_one_of(weights, ("pandas.DataFrame",)):
        raise TypeError("weights must be an array, or a mapping or a Series by the assets' names")
    values = to_host(float_array(weights, "weights"))
    k = len(variables)
    if values.shape not in ((k,), (1, k), (count, k)):
        raise ValueError(f"weights must be ({k},) or ({count}, {k}), not {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError("weights must all be finite")
    return np.broadcast_to(values, (count, k))


def _covariances(correlations: Array, deviations: Array) -> Array:
    with beside(correlations):
        return correlations * (deviations[..., None] * deviations[..., None, :])


class DCCFit(VolatilityFit):
    """The fit of a ``DCC`` to N systems of k assets. Results are in the units of the returns."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The k assets' names."""
        return self._data.panel.variables

    def _predicted(self, use: Any, *shape: int) -> Array:
        k = len(self.variables)
        check_size(len(self), *shape, k, k)

        def with_state(variant: Variant, predictor: CorrelationPredictor) -> Array:
            return use(predictor, variant.saved_state(predictor.chunk))

        return self._out(self._fitted.predict(with_state, self._data.panel.blank(*shape, k, k)))

    @property
    def target(self) -> Array:
        """(N, k, k) S, the correlations of the standardised residuals, to which Q reverts."""
        return self._predicted(lambda predictor, state: predictor.dynamics(state).target)

    @cached_property
    def _correlations(self) -> Matrices:
        k = len(self.variables)
        check_size(len(self), self._data.panel.width, k, k)
        use = CorrelationPredictor.correlations
        return self._fitted.aligned(Matrices, use, (k, k), "correlation and covariance")

    @property
    def correlation(self) -> Array:
        """(N, T, k, k) the correlations of each step's returns given the past, aligned with y."""
        return self._fitted.as_given(self._correlations.values)

    @property
    def covariance(self) -> Array:
        """(N, T, k, k) their covariances. They are NaN for an asset that is not listed yet."""
        found = _covariances(self._correlations.values, self._conditional.volatility)
        return self._fitted.as_given(found)

    def forecast_correlation(self, h: int) -> Array:
        """(N, h, k, k) the correlations of each of the next ``h`` steps' errors.

        Past the first step they are those of Q's forecast, which nears the target by a + b a step.
        """
        h = whole_number(h, "h", 1, MAX_HORIZON)
        return self._predicted(
            lambda predictor, state: predictor.dynamics(state).correlations(h), h
        )

    def forecast_covariance(self, h: int) -> Array:
        """(N, h, k, k) the covariances, from those correlations and :meth:`forecast_variance`."""
        variances = self.forecast_variance(h)
        with beside(variances):
            return self._out(_covariances(self.forecast_correlation(h), variances**0.5))

    def _losses(self, risk: Risk, weights: Any, exog: Any) -> Losses:
        if weights is not None:
            checked = checked_weights(weights, self.variables, len(self))
            risk = dataclasses.replace(risk, weights=checked)
        return risk.losses(self._fitted, exog)

    def value_at_risk(
        self,
        level: float = 99,
        h: int = 1,
        exog: Any = None,
        *,
        weights: Any = None,
        method: RiskMethod | None = None,
        cumulative: bool = False,
        draws: int = USUAL_DRAWS,
        seed: Any = None,
    ) -> Array:
        """(N, h) the loss that a portfolio's return stays within, ``level`` per cent of the time.

        The other arguments are those of ``GarchFit.value_at_risk``.

        Args:
            weights: What is held of each asset: (k,), (N, k), or a mapping or a Series by their
                names, in which one that is left out has 0. The portfolio's return is the sum of the
                returns times these. With none, the result is (N, h, k), for each asset by itself.
        """
        risk = Risk.of(level, h, method, cumulative, draws, seed)
        return self._losses(risk, weights, exog).value_at_risk

    def expected_shortfall(
        self,
        level: float = 99,
        h: int = 1,
        exog: Any = None,
        *,
        weights: Any = None,
        method: RiskMethod | None = None,
        cumulative: bool = False,
        draws: int = USUAL_DRAWS,
        seed: Any = None,
    ) -> Array:
        """(N, h) the mean loss when it exceeds :meth:`value_at_risk`, whose arguments it takes."""
        risk = Risk.of(level, h, method, cumulative, draws, seed)
        return self._losses(risk, weights, exog).expected_shortfall

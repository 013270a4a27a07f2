"""Value at risk and expected shortfall, from a forecast's law or from sample paths."""

import dataclasses
import math
from typing import Any, Literal, get_args

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, one_of, true_or_false, whole_number
from gputs._arrays import Array
from gputs._kernels.tails import lower_tail
from gputs._numerics.streams import MAX_DRAWS, Seed
from gputs._numerics.sums import running_sum, summed
from gputs._results.fitted import Fitted
from gputs._results.paths import Paths
from gputs._results.variant import Variant
from gputs._running.plain import check_size
from gputs._status import one_warning, warn_series

RiskMethod = Literal["analytic", "simulated", "historical"]
USUAL_DRAWS = 10_000
FEWEST_IN_TAIL = 5


@dataclasses.dataclass(frozen=True)
class Losses:
    value_at_risk: Array  # (N, h[, k])
    expected_shortfall: Array


@dataclasses.dataclass(frozen=True)
class Risk:
    """What a caller has asked for, once checked.

    Attributes:
        probability: That of a loss beyond the value at risk.
        weights: (N, k) those of a portfolio of each system's variables.
    """

    probability: float
    horizon: int
    method: RiskMethod
    cumulative: bool
    draws: int
    seed: Seed
    weights: Array | None = None

    @classmethod
    def of(cls, level: Any, h: Any, method: Any, cumulative: Any, draws: Any, seed: Any) -> "Risk":
        probability = (100 - checked_levels([level])[0]) / 100
        h = whole_number(h, "h", 1, MAX_HORIZON)
        sums = true_or_false(cumulative, "cumulative") and h > 1
        if method is None:
            method = "simulated" if sums else "analytic"
        method = one_of(method, "method", get_args(RiskMethod))
        if sums and method == "analytic":
            raise ValueError("a cumulative loss needs the method 'simulated' or 'historical'")
        draws = whole_number(draws, "draws", 1, MAX_DRAWS)
        fewest = math.ceil(round(FEWEST_IN_TAIL / probability, 6))
        if method != "analytic" and draws < fewest:
            raise ValueError(f"draws must be at least {fewest:,} for a level of {level}")
        return cls(probability, h, method, sums, draws, Seed.of(seed))

    def _weights_of(self, variant: Variant, predictor: Any) -> Array:
        assert self.weights is not None
        return predictor.chunk.backend.array(self.weights[variant.rows[predictor.chunk.rows]])

    def _from_law(self, future: Array, variant: Variant, predictor: Any) -> Losses:
        chunk = predictor.chunk
        arguments = variant.future_of(chunk, future), variant.saved_state(chunk)
        if self.weights is None:
            law = predictor.forecast(*arguments)
        else:
            law = predictor.portfolio(*arguments, self._weights_of(variant, predictor))
        return Losses(-law.quantiles([self.probability])[:, 0], -law.tail_mean(self.probability))

    def _from_paths(self, wanted: Paths, future: Array, variant: Variant, predictor: Any) -> Losses:
        backend = predictor.chunk.backend
        parts = []
        for part in wanted.in_parts(self.horizon * math.prod(variant.data.panel.trailing)):
            paths = part.of_variant(future, variant, predictor)
            if self.weights is not None:
                paths = summed(paths * self._weights_of(variant, predictor)[:, None, None], axis=3)
            parts.append(running_sum(paths, axis=2) if self.cumulative else paths)
        values = backend.xp.moveaxis(backend.xp.concatenate(parts, axis=1), 1, -1)
        rank = min(round(self.probability * (self.draws + 1)), self.draws)
        ends = backend.run(lower_tail, values=values.reshape(-1, self.draws), rank=rank)
        found = Losses(*(-each.reshape(values.shape[:-1]) for each in ends))
        if self.method == "simulated":  # The first step's law is known.
            first = self._from_law(future[:, :1], variant, predictor)
            found.value_at_risk[:, :1] = first.value_at_risk
            found.expected_shortfall[:, :1] = first.expected_shortfall
        return found

    def losses(self, fitted: Fitted, exog: Any) -> Losses:
        """Return them where the data live, with NaN for the series that have no estimates."""
        panel = fitted.data.panel
        shape = (self.horizon, *(panel.trailing if self.weights is None else ()))
        check_size(len(fitted), *shape)
        resamples = self.method == "historical"
        if resamples:
            fitted.need_data("method='historical'")
        with one_warning():
            future = fitted.future(exog, self.horizon)
        blank = Losses(panel.blank(*shape), panel.blank(*shape))
        doubles = self.horizon * fitted.estimator.doubles_a_step
        if self.method == "analytic":
            return fitted.predict(
                lambda *bound: self._from_law(future, *bound), blank, self.horizon, doubles=doubles
            )
        check_size(self.draws, *shape)
        every = np.arange(len(fitted))
        wanted = Paths(self.seed, every, 0 * every, self.draws, resamples)
        doubles += wanted.doubles(self.horizon, panel.trailing)
        doubles += 12 * resamples * panel.width * math.prod(panel.trailing)
        found = fitted.predict(
            lambda *bound: self._from_paths(wanted, future, *bound),
            blank,
            self.horizon * self.draws,
            doubles=doubles,
        )
        if resamples:
            self._warn_of_short_histories(fitted)
        return found

    def _warn_of_short_histories(self, fitted: Fitted) -> None:
        fewest = math.ceil(round(1 / self.probability, 6))
        cause = f"with under {fewest:,} residuals, whose history understates a loss so rare"
        is_short = fitted.estimates.has_params & (fitted.estimates.nobs < fewest)
        warn_series({cause: is_short}, fitted.data.panel.ids)

"""AutoARIMA."""

import dataclasses
from typing import get_args

from gputs._arguments import one_of, true_or_false, whole_number
from gputs._arrays import Array
from gputs._data.boxcox import Transform, checked_transform, power_of
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.naming import spell
from gputs._models.auto.search import Criterion
from gputs._models.auto.selection import MAX_SEASON, OrderSelection, Rules
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method
from gputs._protocol.specification import (
    LikelihoodSpecification,
)
from gputs._results.fit import Fit

LIMITS = {"max_p": 24, "max_q": 24, "max_P": 4, "max_Q": 4, "max_d": 2, "max_D": 1, "max_order": 56}


class AutoFit(Fit):
    """The fit of an ``AutoARIMA``. A parameter that a series' model lacks is 0, with NaN stderr."""

    @property
    def orders(self) -> Array:
        """(N, 6): p, d, q, P, D and Q."""
        return self._out(self._estimates.choice[:, :6])

    @property
    def models(self) -> Array:
        """(N,) the spelling of each series' model, always NumPy; empty where there is none."""
        return self._fitted.model_names()


@dataclasses.dataclass(frozen=True)
class AutoARIMA(LikelihoodModel[AutoFit]):
    """The best seasonal ARIMA for each series, after Hyndman and Khandakar (2008).

    D follows from the season's strength, d from KPSS tests, and then the orders and the constant
    from a criterion on exact likelihoods. A candidate with a root within 1% of the unit circle is
    passed over. Every series with a finite value, no infinite one and a variance that float64 can
    hold gets a forecast, without differencing or some regressors if need be. The parameters are
    those of the largest candidate.

    Args:
        season: The period; None takes it from the dates.
        ic: "aicc", "aic" or "bic".
        stepwise: Whether to move from neighbour to neighbour, or else to try every candidate with
            p + q + P + Q up to ``max_order``.
        d, D: The orders of differencing, in place of the tests.
        transform: As for ``ARIMA``.
    """

    season: int | None = 1
    ic: Criterion = "aicc"
    _: dataclasses.KW_ONLY
    stepwise: bool = True
    d: int | None = None
    D: int | None = None
    max_p: int = 5
    max_q: int = 5
    max_P: int = 2
    max_Q: int = 2
    max_d: int = 2
    max_D: int = 1
    max_order: int = 5
    transform: Transform = None

    _fit_type = AutoFit

    def __post_init__(self) -> None:
        for name, most in (LIMITS | {"season": MAX_SEASON, "d": 2, "D": 1}).items():
            value = getattr(self, name)
            if name in LIMITS or value is not None:
                least = 1 if name == "season" else 0
                self._settle(**{name: whole_number(value, name, least, most)})
        self._settle(
            stepwise=true_or_false(self.stepwise, "stepwise"),
            transform=checked_transform(self.transform),
        )
        one_of(self.ic, "ic", get_args(Criterion))
        if self.D and self.season == 1:
            raise ValueError("D needs a season above 1")

    def __str__(self) -> str:
        return spell(self, name="auto", season=self.season)

    @property
    def _intake(self) -> Intake:
        return Intake(power=power_of(self.transform), season=self.season)

    def _most(self, season: int) -> tuple[int, int, int, int]:
        """Return the largest p, q, P and Q, such that no lag is both plain and seasonal."""
        if season == 1:
            return self.max_p, self.max_q, 0, 0
        p = min(self.max_p, season - 1) if self.max_P else self.max_p
        q = min(self.max_q, season - 1) if self.max_Q else self.max_q
        return p, q, self.max_P, self.max_Q

    def _specify(self, dimensions: Dimensions, method: Method) -> OrderSelection:
        season = self.season or dimensions.season
        rules = Rules(
            season=season,
            most=self._most(season),
            d=(0, self.max_d) if self.d is None else (self.d, self.d),
            seasonal_d=(0, self.max_D) if self.D is None else (self.D, self.D),
            max_order=None if self.stepwise else self.max_order,
            criterion=self.ic,
            transform=self.transform,
        )
        return OrderSelection(self, dimensions, method, rules)

    def _specify_likelihood(
        self, dimensions: Dimensions, method: Method
    ) -> LikelihoodSpecification:
        raise ValueError("AutoARIMA has no likelihood of its own; use that of an ARIMA")

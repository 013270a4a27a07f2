"""AutoForecast: the combination that we recommend. docs/forecasting.md has the reasons for it."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, beside, like, namespace
from gputs._data.dataset import Dataset
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._models.auto.model import AutoARIMA
from gputs._models.auto.selection import MAX_SEASON
from gputs._models.combining import traits
from gputs._models.combining.decomposed import Decomposed, usual_seasons
from gputs._models.combining.ensemble import Combination, Combined, CombinedFit
from gputs._models.naive import SeasonalNaive
from gputs._models.smoothing.auto import AutoETS
from gputs._models.smoothing.croston import Croston
from gputs._models.smoothing.theta import Theta
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import Method
from gputs._protocol.predictor import Prediction
from gputs._results.fitted import Fitted
from gputs._results.forecast import Predicted

Kind = Literal["ordinary", "intermittent", "two seasons"]
# From here on, a state for each step of the season is too many for exponential smoothing.
LONG_SEASON = 24
# The steps in a year of working weeks.
WORKING_YEAR = {5: 261, 6: 313}
# How far a forecast may lie beyond those of the members with no transform, in standard errors.
LEEWAY = 1.0


@dataclasses.dataclass(frozen=True)
class AutoForecast(Model[CombinedFit]):
    """A trimmed mean of ARIMA, exponential smoothing, Theta and naive forecasts.

    Each series gets the members that suit it: ordinary, intermittent, or with a second season, such
    as the week of hourly data. A series that has never been negative gets no negative forecast.
    With regressors it is ``AutoARIMA`` alone.

    Args:
        season: The period; None takes it from each series' dates.
    """

    season: int | None = None

    methods = ("members",)
    _fit_type = CombinedFit

    def __post_init__(self) -> None:
        season = None if self.season is None else whole_number(self.season, "season", 1, MAX_SEASON)
        self._settle(season=season)

    def __str__(self) -> str:
        return spell(self, season=self.season)

    def _specify(self, dimensions: Dimensions, method: Method) -> "Recommendation":
        return Recommendation(self, dimensions, method)


def _seasons(season: int) -> tuple[int, ...]:
    return (season, WORKING_YEAR[season]) if season in WORKING_YEAR else usual_seasons(season)


def _members(season: int, has_regressors: bool) -> dict[Kind, list[Model[Any]]]:
    """Return those for each kind of series. The first gives any series a forecast."""
    arima = AutoARIMA(season) if season <= LONG_SEASON else AutoARIMA(season, max_P=1, max_Q=1)
    if has_regressors:
        return {"ordinary": [arima]}
    naive = SeasonalNaive(season, drift=True)
    smoothing: Model[Any]
    others: list[Model[Any]]
    if season >= LONG_SEASON:
        smoothing = Decomposed(AutoETS(1), season)
        others = [Decomposed(AutoARIMA(1), season, "auto")]
    else:
        smoothing = AutoETS(season, transform="auto")
        others = [Theta(season), *_on_another_scale(season)]
    members: dict[Kind, list[Model[Any]]] = {
        "ordinary": [arima, smoothing, *others, naive],
        "intermittent": [arima, smoothing, Croston("tsb")],
    }
    if len(both := _seasons(season)) > 1:
        members["two seasons"] = [
            arima,
            Decomposed(AutoETS(1), both),
            Decomposed(AutoARIMA(1), both, "auto"),
            Decomposed(Theta(1), both, "auto"),
        ]
    return members


def _on_another_scale(season: int) -> list[Model[Any]]:
    if season == 1:
        return [Theta(1, transform="auto"), AutoARIMA(1, transform="log")]
    return [Decomposed(Theta(1), season, "auto"), Decomposed(AutoARIMA(1), season, "log")]


class Recommendation(Combination):
    """Its last parameter is 1 for a series that has never been negative."""

    def __init__(self, model: AutoForecast, dimensions: Dimensions, method: Method) -> None:
        seasons = [model.season] if model.season else dimensions.seasons or [dimensions.season]
        self.plans = {each: _members(each, bool(dimensions.regressors)) for each in seasons}
        lists = [members for plan in self.plans.values() for members in plan.values()]
        members = tuple(dict.fromkeys(each for members in lists for each in members))
        super().__init__(model, dimensions, method, members, "trimmed")
        self.names = (*self.names, "never_negative")
        self.season = seasons[0] if len(seasons) == 1 else 1

    def wanted(self, data: Dataset) -> Array:
        count = len(data.panel)
        seasons = data.panel.calendar.season_of_each()
        wanted = np.zeros((len(self.members), count), bool)
        for season, plan in self.plans.items():
            is_open = seasons == season if len(self.plans) > 1 else np.ones(count, bool)
            is_intermittent = traits.is_intermittent(data.panel, season)
            kinds: dict[Kind, Array] = {"intermittent": is_intermittent, "ordinary": is_open}
            if "two seasons" in plan:
                has_both = traits.has_longer_season(data.panel, *_seasons(season))
                kinds = {"two seasons": has_both, **kinds}
            for kind, is_such in kinds.items():
                if kind in plan:
                    wanted[[*map(self.members.index, plan[kind])]] |= is_open & is_such
                    is_open = is_open & ~is_such
        return wanted

    def remarks(self, members: Sequence[Fitted], is_used: Array, wanted: Array) -> dict[str, Array]:
        """Members are meant to drop out, or to do without a season, so that goes unsaid."""
        return super().remarks(members, is_used, wanted) if self.dimensions.regressors else {}

    def further_params(self, data: Dataset) -> Array:
        return traits.is_never_negative(data.panel)[:, None]

    def never_negative(self, estimates: Estimates) -> Array:
        return estimates.params[:, -1] == 1

    def finished(
        self,
        fitted: Combined,
        whole: Predicted,
        parts: Sequence[Predicted],
        probabilities: list[float],
    ) -> Predicted:
        """Hold the forecasts to the plain members, which cannot grow exponentially.

        They stay near those members' forecasts, and are no surer than those agree with them.
        """
        is_plain = [each.intake.power is None for each in self.estimators]
        xp = namespace(whole.mean)

        def end(field: str, which: Literal["least", "most"]) -> Array:
            return fitted.of_members([getattr(each, field) for each in parts], which, is_plain)

        def within(field: str, room: Array) -> Array:
            at_least = xp.fmax(getattr(whole, field), end(field, "least") - room)
            return xp.fmin(at_least, end(field, "most") + room)

        with beside(whole.mean), np.errstate(all="ignore"):
            room = LEEWAY * end("stderr", "most")
            least = np.where(self.never_negative(fitted.estimates), 0.0, -np.inf)[:, None]
            centre = within("mean", room)
            mean = xp.maximum(centre, like(room, least))
            stderr = within("stderr", room)
            discord = fitted.of_members(
                [abs(each.mean - centre) for each in parts], "mean", is_plain
            )
            further = Prediction(0 * mean, xp.maximum(discord - stderr, 0.0))
            quantiles = within("quantiles", room[:, None]) + further.quantiles(probabilities)
            return Predicted(mean, stderr + further.stderr, quantiles)

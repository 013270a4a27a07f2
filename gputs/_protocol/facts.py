"""The plain facts that pass between a model and the code that runs it."""

import dataclasses
import math

from gputs._data.boxcox import Power
from gputs._data.dataset import Dataset
from gputs._data.record import PanelRecord
from gputs._data.transforming import transformed
from gputs._running.chunks import Footprint


@dataclasses.dataclass(frozen=True)
class Intake:
    """How a model takes its data.

    Attributes:
        systems: Whether each series has several variables.
        regressors: Whether there may be regressors.
        prices: Whether the data are prices, whose log returns are modelled and forecast.
        power: That of a Box-Cox transform, which forecasts undo.
        season: That by which the power "auto" is chosen. None is that of the dates.
    """

    systems: bool = False
    regressors: bool = True
    prices: bool = False
    power: Power = None
    season: int | None = None

    def transformed(self, observed: Dataset, earlier: PanelRecord | None = None) -> Dataset:
        """Return data that are in the units of the forecasts, in those of the model.

        They keep the units and the powers of an ``earlier`` panel, which matches them row for row.
        """
        if self.power is None:
            return observed
        return transformed(observed, self.power, self.season, earlier)


@dataclasses.dataclass(frozen=True)
class Dimensions:
    """All that a model learns of the data before it sees any value.

    Attributes:
        variables: The names of a system's variables. Single series have none.
        regressors: The names of the regressors.
        season: The usual season of the dates, or 1.
        seasons: Those of the series' own calendars, if they differ.
        dummies: The regressors that stand for each column of categories.
    """

    variables: tuple[str, ...] = ()
    regressors: tuple[str, ...] = ()
    season: int = 1
    seasons: tuple[int, ...] = ()
    dummies: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, data: Dataset) -> "Dimensions":
        calendar = data.panel.calendar
        seasons = calendar.seasons if len(calendar.seasons) > 1 else ()
        dummies = () if data.coding is None else data.coding.dummies
        return cls(data.panel.variables, data.exog_names, calendar.season, seasons, dummies)


@dataclasses.dataclass(frozen=True)
class Needs:
    """What a model asks of each series, and of the way in which series are put together.

    Attributes:
        lost: The first observations, which differencing or lags use up.
        least: The fewest further observations from which it can be estimated.
        least_to_apply: The fewest to which estimates can be applied.
        most_gaps: The most missing values in a series.
        few_gaps: The most that it takes by a quicker way, in chunks of their own.
        equal_lengths, equal_gaps: What the series of a chunk must share, as in ``run_pass``.
        fits_any_lengths: Whether estimation, unlike its other work, takes unequal lengths.
        shares_regressors: Whether a chunk may hold just once those that all its series have.
        independent: Whether a series' estimates depend on that series alone. If they do not, a
            backtest would let them see the future, and dask would pool each part by itself, so
            both refuse the model.
    """

    lost: int = 0
    least: int = 1
    least_to_apply: int = 1
    most_gaps: float = math.inf
    few_gaps: int = 0
    equal_lengths: bool = False
    equal_gaps: bool = True
    independent: bool = True
    fits_any_lengths: bool = False
    shares_regressors: bool = False


@dataclasses.dataclass(frozen=True)
class Cost:
    """Roughly what one series costs, by which chunks and a cluster's tasks are sized.

    Attributes:
        doubles, operations, scratch, threads: The ``Footprint`` of one evaluation of the model.
        evaluations: How many of those a fit takes.
        prediction_doubles: What predicting or smoothing takes beyond ``doubles``.
        inference_doubles: The same for any other work at given parameters: the likelihood and its
            gradient, ``apply`` and standard errors.
    """

    doubles: float
    operations: float
    scratch: float = 0
    evaluations: float = 1
    prediction_doubles: float = 0
    inference_doubles: float = 0
    threads: int = 1

    def of_pass(self, evaluations: float = 1, doubles: float = 0) -> Footprint:
        """Return the footprint of that many evaluations, with that many more doubles."""
        operations = self.operations * evaluations
        return Footprint(self.doubles + doubles, operations, self.scratch, self.threads)

    def of_fit(self) -> Footprint:
        return self.of_pass(self.evaluations)

    def of_inference(self, evaluations: float = 1, doubles: float = 0) -> Footprint:
        return self.of_pass(evaluations, doubles + self.inference_doubles)


@dataclasses.dataclass(frozen=True)
class Scoring:
    """How a backtest scores a model.

    Attributes:
        season: That of the naive forecast and of MASE, unless the caller gives one. None is that of
            each series' dates.
        risk_levels: The levels of value at risk, in per cent, whose exceedances are counted.
    """

    season: int | None
    risk_levels: tuple[int, ...] = ()


# Returns have no season, whatever their dates, and their losses are what matters.
RISK_SCORING = Scoring(season=1, risk_levels=(95, 99))

"""The plain facts that pass between a model and the code that runs it."""

import dataclasses
import math
from typing import Any

from gputs._data.dataset import Dataset, as_dataset
from gputs._running.chunks import Footprint


@dataclasses.dataclass(frozen=True)
class Intake:
    """How a model takes its data.

    Attributes:
        systems: Whether each series has several variables.
        regressors: Whether there may be regressors.
        prices: Whether the data are prices, whose log returns are modelled and forecast.
        power: That of a Box-Cox transform, which forecasts undo.
    """

    systems: bool = False
    regressors: bool = True
    prices: bool = False
    power: float | None = None

    def observed(self, y: Any, exog: Any, keep: bool = False) -> Dataset:
        """Return the data in the units of the forecasts."""
        data = as_dataset(y, exog, keep, self.systems)
        return data.log_returns() if self.prices and not data.panel.variables else data

    def transformed(self, observed: Dataset) -> Dataset:
        """Return those data in the units of the model."""
        return observed if self.power is None else observed.transformed(self.power)

    def dataset(self, y: Any, exog: Any, keep: bool = False) -> Dataset:
        """Return a caller's data in the units of the model. Unless kept, they may be a view."""
        return self.transformed(self.observed(y, exog, keep))


@dataclasses.dataclass(frozen=True)
class Dimensions:
    """All that a model learns of the data before it sees any value.

    Attributes:
        variables: The names of a system's variables. Single series have none.
        regressors: The names of the regressors.
        season: The usual season of the dates, or 1.
    """

    variables: tuple[str, ...] = ()
    regressors: tuple[str, ...] = ()
    season: int = 1

    @classmethod
    def of(cls, data: Dataset) -> "Dimensions":
        return cls(data.panel.variables, data.exog_names, data.panel.calendar.frequency.season)


@dataclasses.dataclass(frozen=True)
class Needs:
    """What a model asks of each series, and of the way in which series are put together.

    Attributes:
        lost: The first observations, which differencing or lags use up.
        least: The fewest further observations from which it can be estimated.
        least_to_apply: The fewest to which estimates can be applied.
        most_gaps: The most missing values in a series.
        equal_lengths, equal_gaps: What the series of a chunk must share, as in ``run_pass``.
        independent: Whether a series' estimates depend on that series alone. If they do not, a
            backtest would let them see the future, and dask would pool each part by itself, so
            both refuse the model.
    """

    lost: int = 0
    least: int = 1
    least_to_apply: int = 1
    most_gaps: float = math.inf
    equal_lengths: bool = False
    equal_gaps: bool = True
    independent: bool = True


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
        season: That of the naive forecast and of MASE, unless the caller gives one.
        risk_levels: The levels of value at risk, in per cent, whose exceedances are counted.
    """

    season: int
    risk_levels: tuple[int, ...] = ()

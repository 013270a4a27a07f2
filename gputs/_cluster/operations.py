"""What each command does with one part of a job."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

from gputs._arrays import Array
from gputs._data.dataset import Dataset
from gputs._fitting.backtest import Design, backtest_columns, failed_windows, scored
from gputs._fitting.model import USUAL_STOPPING, Model, estimate
from gputs._protocol.estimator import intake_of
from gputs._protocol.method import Method
from gputs._results import notes
from gputs._results.fit import Fit, applied_to
from gputs._results.fitted import Fitted
from gputs._results.forecast import forecast_columns
from gputs._results.tables import parameter_columns
from gputs._status import quiet


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A part's results.

    Attributes:
        status: (n,) that of each series.
        tables: The columns of each table that has rows.
        data: The data, with the remarks on their reading.
        causes: What else the call would warn of, with a mask (n,) for each.
        fitted: The fit, if it is to be saved.
    """

    status: Array
    tables: Mapping[str, Mapping[str, Any]]
    data: Dataset
    causes: Mapping[str, Array]
    fitted: Fitted | None = None


@dataclasses.dataclass(frozen=True)
class Operation(abc.ABC):
    """The work of a command.

    Attributes:
        horizon: The steps past the data's end that it forecasts.
        keeps_steps: Whether series keep the working week that they had in the earlier fit.
    """

    model: Model[Fit]
    method: Method
    horizon: int
    levels: tuple[float, ...]

    command: ClassVar[str]
    label: ClassVar[str]
    keeps_steps: ClassVar[bool] = False

    @property
    def copies(self) -> int:
        """How many fits it makes of each series."""
        return 1

    def facts(self) -> dict[str, Any]:
        """Return what the results depend on, besides the data."""
        own = {"model": str(self.model), "method": self.method.name}
        return own | {"horizon": self.horizon, "level": self.levels}

    @abc.abstractmethod
    def run(self, observed: Dataset, earlier: Fitted | None) -> Outcome:
        """Return the results for data that are in the units of the forecasts."""

    def _with_forecasts(self, fitted: Fitted) -> Outcome:
        causes = fitted.causes()
        tables = {}
        if self.horizon:
            with quiet() as lacking:
                future = fitted.future(None, self.horizon, is_part=True)
            causes |= {cause: struck for each in lacking for cause, struck in each.items()}
            tables["forecast"] = forecast_columns(fitted.forecast(future, self.levels))
        return Outcome(fitted.estimates.status, tables, fitted.data, causes)


@dataclasses.dataclass(frozen=True)
class Fitting(Operation):
    command = "fit"
    label = "fitting"

    def run(self, observed: Dataset, earlier: Fitted | None) -> Outcome:
        data = intake_of(self.model).transformed(observed)
        fitted = estimate(self.model, self.method, USUAL_STOPPING, data, earlier)
        fitted.flat_covariance()  # It is saved, and the standard errors then come from it.
        tables = {"params": parameter_columns(fitted)}
        if columns := notes.note_columns(fitted.data):
            tables["notes"] = columns
        outcome = self._with_forecasts(fitted)
        return dataclasses.replace(outcome, tables={**tables, **outcome.tables}, fitted=fitted)


@dataclasses.dataclass(frozen=True)
class Forecasting(Operation):
    command = "forecast"
    label = "forecasting"
    keeps_steps = True

    def run(self, observed: Dataset, earlier: Fitted | None) -> Outcome:
        assert earlier is not None
        return self._with_forecasts(applied_to(earlier, observed))


@dataclasses.dataclass(frozen=True)
class Backtesting(Operation):
    design: Design

    command = "backtest"
    label = "backtesting"

    @property
    def copies(self) -> int:
        return self.design.windows

    def facts(self) -> dict[str, Any]:
        return super().facts() | vars(self.design)

    def run(self, observed: Dataset, earlier: Fitted | None) -> Outcome:
        result = scored(self.model, self.method, observed, self.design)
        causes = failed_windows(result) | dict(observed.simplified)
        tables = {"backtest": backtest_columns(result)}
        return Outcome(result.status.max(axis=1), tables, observed, causes)

"""What each command does with one part of a job."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from gputs._arrays import Array
from gputs._data.dataset import Dataset
from gputs._data.windows import Origins
from gputs._fitting import backtest
from gputs._fitting.model import Model, estimate
from gputs._fitting.scores import score_columns
from gputs._protocol.estimator import intake_of
from gputs._protocol.facts import Dimensions
from gputs._protocol.grouping import estimator_for
from gputs._protocol.method import Method
from gputs._report.views import Brief
from gputs._results import notes
from gputs._results.calibration import Calibration
from gputs._results.estimating import USUAL_STOPPING, applied_to
from gputs._results.fit import Fit
from gputs._results.fitted import Fitted
from gputs._results.forecast import forecast_columns
from gputs._results.replay import error_counts
from gputs._results.tables import parameter_columns
from gputs._status import quiet


@dataclasses.dataclass(frozen=True)
class Part:
    """What a task has of one part.

    Attributes:
        observe: Gives its data in the units of the forecasts, on the steps that suit a model.
        earlier: Its series' rows of the fit that the job starts from.
        calibrations: Those of the whole job, in the order of the operation's ``error_counts``.
    """

    observe: Callable[[Model[Fit], Method], Dataset]
    earlier: Fitted | None = None
    calibrations: Sequence[Calibration] = ()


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
        calibrates: Whether its intervals are set by the errors of the whole job.
        keeps_steps: Whether series keep the working week that they had in the earlier fit.
    """

    model: Model[Fit]
    method: Method
    horizon: int
    levels: tuple[float, ...]
    _: dataclasses.KW_ONLY
    floor: float | None = None
    calibrates: bool = False

    command: ClassVar[str]
    label: ClassVar[str]
    keeps_steps: ClassVar[bool] = False

    @property
    def copies(self) -> int:
        """How many fits it makes of each series."""
        return 1

    def facts(self) -> dict[str, Any]:
        """Return what the results depend on, besides the data."""
        return {
            "model": str(self.model),
            "method": self.method.name,
            "horizon": self.horizon,
            "level": self.levels,
            "floor": self.floor,
            "calibration": self.calibrates or None,
        }

    def brief(self, count: int) -> Brief:
        """Return what the report of so many series is to show."""
        return Brief(self.horizon, self.levels, self.floor, count)

    def error_counts(self, part: Part) -> Array:
        """Return the counts (calibrations, h, bins) of a part's standardised errors."""
        observed = part.observe(self.model, self.method)
        estimator = estimator_for(self.model, Dimensions.of(observed), self.method)
        return error_counts(estimator, observed, Origins(self.horizon, 1, self.horizon))

    @abc.abstractmethod
    def run(self, part: Part) -> Outcome:
        """Return a part's results."""

    def _with_forecasts(self, fitted: Fitted) -> Outcome:
        causes = fitted.causes()
        tables = {}
        if self.horizon:
            with quiet() as lacking:
                future = fitted.future(None, self.horizon, is_part=True)
            causes |= {cause: struck for each in lacking for cause, struck in each.items()}
            tables["forecast"] = forecast_columns(fitted.forecast(future, self.levels, self.floor))
        return Outcome(fitted.estimates.status, tables, fitted.data, causes)


@dataclasses.dataclass(frozen=True)
class Fitting(Operation):
    command = "fit"
    label = "fitting"

    def __post_init__(self) -> None:
        if self.calibrates and not self.horizon:
            raise ValueError("calibration needs a horizon")

    def run(self, part: Part) -> Outcome:
        data = intake_of(self.model).transformed(part.observe(self.model, self.method))
        fitted = estimate(self.model, self.method, USUAL_STOPPING, data, part.earlier)
        fitted = dataclasses.replace(fitted, calibration=next(iter(part.calibrations), None))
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

    def run(self, part: Part) -> Outcome:
        assert part.earlier is not None
        return self._with_forecasts(applied_to(part.earlier, part.observe(self.model, self.method)))


@dataclasses.dataclass(frozen=True)
class Backtesting(Operation):
    """Of its ``models``, ``model`` is one that takes its season from the dates, if any does."""

    models: Mapping[str, Model[Fit]]
    asked_method: str | None
    design: backtest.Design

    command = "backtest"
    label = "backtesting"

    @property
    def copies(self) -> int:
        return self.design.origins.windows * len(self.models)

    def facts(self) -> dict[str, Any]:
        own = vars(self.design) | vars(self.design.origins)
        del own["origins"]
        return super().facts() | own | {"model": [*self.models], "method": self.asked_method}

    def error_counts(self, part: Part) -> Array:
        trials = backtest.trials_of(self.models, self.asked_method, part.observe)
        return np.concatenate([each.error_counts(self.design) for each in trials])

    def run(self, part: Part) -> Outcome:
        trials = backtest.trials_of(self.models, self.asked_method, part.observe)
        season = backtest.common_season(trials, self.design)
        windows = self.design.origins.windows
        results = []
        causes: dict[str, Array] = {}
        for number, trial in enumerate(trials):
            own = part.calibrations[number * windows :][:windows]
            results.append(trial.scored(self.design, season, own))
            causes |= backtest.causes_of(trial, results[-1], len(trials) == 1)
        status = np.max([each.status for each in results], axis=(0, 2))
        tables = {"backtest": score_columns(results, shows_models=len(trials) > 1)}
        return Outcome(status, tables, trials[0].observed, causes)

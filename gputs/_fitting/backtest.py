"""``gputs.backtest``: forecasts from rolling origins, all as one more batch."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, true_or_false, whole_number
from gputs._arrays import Array, all_along
from gputs._data.dataset import Dataset
from gputs._data.record import PanelRecord
from gputs._display.summary import table
from gputs._fitting.model import USUAL_STOPPING, Model, checked_model
from gputs._fitting.windows import Windows
from gputs._protocol.estimator import Estimator, intake_of, require_independent
from gputs._protocol.facts import Dimensions
from gputs._protocol.grouping import estimator_for
from gputs._protocol.intake import observed_data
from gputs._protocol.method import Method, MethodName, checked_method
from gputs._results.fit import Fit
from gputs._results.fitted import Fitted
from gputs._results.notes import warn_of_input
from gputs._running.plain import check_size
from gputs._status import is_ok, one_warning, warn_series

MAX_WINDOWS = 10_000


@dataclasses.dataclass(frozen=True)
class Design:
    """The arguments of :func:`backtest` that say which forecasts are made and how they score."""

    h: int
    windows: int
    step: int
    refit: bool
    levels: tuple[float, ...]
    season: int | None

    @classmethod
    def checked(
        cls, h: int, windows: int, step: int | None, refit: bool, level: Any, season: int | None
    ) -> "Design":
        h = whole_number(h, "h", 1, MAX_HORIZON)
        return cls(
            h=h,
            windows=whole_number(windows, "windows", 1, MAX_WINDOWS),
            step=h if step is None else whole_number(step, "step", 1, 10**9),
            refit=true_or_false(refit, "refit"),
            levels=checked_levels(level),
            season=None if season is None else whole_number(season, "season", 1, 10**6),
        )


@dataclasses.dataclass(frozen=True)
class Errors:
    """Each measure (N[, k]) is taken over a series' scored forecasts.

    Attributes:
        mase: The mean absolute error over that of the seasonal naive forecast before the origin.
        smape: In per cent, from 0 to 200.
    """

    mase: Array
    rmse: Array
    smape: Array


@dataclasses.dataclass(frozen=True, repr=False)
class Backtest(Errors):
    """From :func:`backtest`, in NumPy. W is the number of windows.

    Attributes:
        ids: (N,)
        naive: The errors of the seasonal naive forecast, on the same steps.
        coverage: For each level, the share (N[, k]) of values within the interval.
        exceedances: For volatility models, the share (N,) of losses past the 95% and 99% VaR.
        forecast, actual: (N, W, h[, k]), the earliest origin first.
        status: (N, W) of each fit.
        count: (N[, k]) the forecasts that were scored.
    """

    ids: Array
    naive: Errors
    coverage: Mapping[float, Array]
    exceedances: Mapping[int, Array]
    forecast: Array
    actual: Array
    status: Array
    count: Array
    _panel: PanelRecord

    def __repr__(self) -> str:
        return f"<{_title(*self.forecast.shape[:3])}>"

    def to_frame(self, *, like_input: bool = False) -> Any:
        """A row a series, or a variable of a system, with all its scores.

        With ``like_input``, the series are named by the input's own id columns.
        """
        return self._panel.frame(backtest_columns(self), true_or_false(like_input, "like_input"))

    def summary(self) -> str:
        """The mean and the median of each score over the series."""
        return summary_of(_scores(self), *self.forecast.shape[:3])


def _title(series: int, windows: int, h: int) -> str:
    return f"Backtest: {series:,} series, {windows} windows of {h} steps"


def summary_of(scores: Mapping[str, Array], series: int, windows: int, h: int) -> str:
    finite = {name: each[np.isfinite(each)] for name, each in scores.items()}
    rows = [[name, each.mean(), np.median(each)] for name, each in finite.items() if len(each)]
    return f"{_title(series, windows, h)}\n\n{table(['', 'mean', 'median'], rows)}"


def _scores(result: Backtest) -> dict[str, Array]:
    scores = {name: getattr(result, name) for name in vars(result.naive)}
    scores |= {f"coverage-{level}": each for level, each in result.coverage.items()}
    scores |= {f"exceedances-{level}": each for level, each in result.exceedances.items()}
    return scores | {f"naive_{name}": each for name, each in vars(result.naive).items()}


def backtest_columns(result: Backtest) -> dict[str, Any]:
    """Return the columns of ``Backtest.to_frame``."""
    variables = np.array(result._panel.variables, object)
    columns = {"unique_id": np.repeat(result.ids, len(variables) or 1)}
    if len(variables):
        columns["variable"] = np.tile(variables, len(result.ids))
    numbers = _scores(result) | {"count": result.count}
    return columns | {name: each.ravel() for name, each in numbers.items()}


def _fit_windows(estimator: Estimator, data: Dataset, windows: int, refit: bool) -> Fitted:
    if refit:
        return Fitted(estimator, data, estimator.estimate_panel(data, None, USUAL_STOPPING))
    firsts = data.take(np.arange(0, len(data.panel), windows))
    first = Fitted(estimator, firsts, estimator.estimate_panel(firsts, None, USUAL_STOPPING))
    return first.take(np.arange(len(data.panel)) // windows).applied(data)


@dataclasses.dataclass(frozen=True)
class _Scorer:
    """Averages over each series' scored forecasts. Its arrays are (N W, h, k)."""

    actual: Array
    scored: Array
    scale: Array
    by_series: tuple[int, ...]  # (N, W h[, k])

    def mean(self, values: Array) -> Array:
        used = (self.scored & np.isfinite(values)).reshape(self.by_series)
        return np.where(used, values.reshape(self.by_series), 0).sum(axis=1) / used.sum(axis=1)

    def errors(self, forecasts: Array) -> Errors:
        miss = abs(forecasts - self.actual)
        relative = np.where(miss == 0, 0, miss / (abs(forecasts) + abs(self.actual)))
        return Errors(
            mase=self.mean(miss / self.scale),
            rmse=np.sqrt(self.mean(miss**2)),
            smape=200 * self.mean(relative),
        )


def _by_season(compute: Callable[[int], Array], seasons: Array) -> Array:
    """Return, for each window, its row of what is computed for its own season."""
    first, *others = np.unique(seasons).tolist() or [1]
    result = compute(first)
    for season in others:
        result = np.where((seasons == season)[:, None, None], compute(season), result)
    return result


@one_warning()
def backtest(
    model: Model[Fit],
    y: Any,
    h: int,
    windows: int = 1,
    step: int | None = None,
    *,
    refit: bool = True,
    exog: Any = None,
    method: MethodName | None = None,
    level: float | Iterable[float] | None = (80, 95),
    season: int | None = None,
) -> Backtest:
    """Forecast ``h`` steps from each of ``windows`` origins, and score the forecasts.

    The last origin is h steps before each series' own end, and they are ``step`` (default h) apart.
    A fit sees nothing after its origin, but forecasts take the regressors' values as known.

    Args:
        refit: Whether to estimate at every origin, or only at the first.
        season: Of the naive forecast and MASE. Default: the model's, else that of the dates.
    """
    chosen = checked_method(checked_model(model).methods, method)
    design = Design.checked(h, windows, step, refit, level, season)
    observed = observed_data(model, chosen, y, exog)
    result = scored(model, chosen, observed, design)
    warn_of_input(observed)
    warn_series(failed_windows(result) | dict(observed.simplified), observed.panel.ids)
    return result


def failed_windows(result: Backtest) -> dict[str, Array]:
    return {"with a window whose fit failed": ~all_along(is_ok(result.status), axis=1)}


def scored(model: Model[Fit], method: Method, observed: Dataset, design: Design) -> Backtest:
    """Return the backtest of data that are in the units of the forecasts, with no warning."""
    h = design.h
    windows = design.windows
    levels = design.levels
    panel = observed.panel
    estimator = estimator_for(model, Dimensions.of(observed), method)
    require_independent(estimator, "be backtested: a window would see the others' futures")
    scoring = estimator.scoring()
    season = design.season or scoring.season
    seasons = panel.calendar.season_of_each() if season is None else np.full(len(panel), season)
    check_size(len(panel), windows, 10 * h, *panel.trailing)
    seasons = seasons.repeat(windows)

    cut = Windows(observed, h, windows, design.step)
    fitted = _fit_windows(
        estimator, cut.of(intake_of(model).transformed(observed)), windows, design.refit
    )
    # A value at risk is the lower end of the interval that leaves as much outside on each side.
    risks = {each: 2 * each - 100 for each in scoring.risk_levels}
    found = fitted.forecast(cut.future(observed), (*levels, *risks.values()))
    forecast = cut.at_origin(found.mean)
    lower = {at: cut.at_origin(each) for at, each in found.lower.items()}
    upper = {at: cut.at_origin(each) for at, each in found.upper.items()}
    actual = cut.actual()
    status = fitted.estimates.status.reshape(-1, windows)
    by_window = (len(panel), windows, h, *panel.trailing)
    by_series = (len(panel), windows * h, *panel.trailing)
    with np.errstate(all="ignore"):
        scorer = _Scorer(
            actual, np.isfinite(forecast + actual), _by_season(cut.scale, seasons), by_series
        )
        covered = {at: (lower[at] <= actual) & (actual <= upper[at]) for at in levels}
        return Backtest(
            **vars(scorer.errors(forecast)),
            ids=panel.ids.copy(),
            naive=scorer.errors(_by_season(cut.naive, seasons)),
            coverage={at: scorer.mean(each) for at, each in covered.items()},
            exceedances={risk: scorer.mean(actual < lower[at]) for risk, at in risks.items()},
            forecast=forecast.reshape(by_window),
            actual=actual.reshape(by_window),
            status=status,
            count=scorer.scored.reshape(by_series).sum(axis=1),
            _panel=panel,
        )

"""``gputs.backtest``: forecasts from rolling origins, all as one more batch."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, true_or_false, whole_number
from gputs._arrays import Array, all_along
from gputs._data.dataset import Dataset
from gputs._data.windows import Origins
from gputs._fitting.model import Model, checked_model
from gputs._fitting.scores import Backtest, Backtests, Errors, Steps
from gputs._protocol.estimator import Estimator, intake_of, require_independent
from gputs._protocol.facts import Dimensions
from gputs._protocol.grouping import estimator_for
from gputs._protocol.intake import observed_data
from gputs._protocol.method import Method, MethodName, checked_method
from gputs._results.calibration import Calibration
from gputs._results.fit import MAX_WINDOWS, Fit
from gputs._results.forecast import Forecast, probabilities_of
from gputs._results.notes import warn_of_input
from gputs._results.replay import Replay, error_counts
from gputs._stats.exceedances import coverage_tests
from gputs._status import is_ok, one_warning, warn_series


@dataclasses.dataclass(frozen=True)
class Design:
    """The arguments of :func:`backtest` that say which forecasts are made and how they score."""

    origins: Origins
    refit: bool
    levels: tuple[float, ...]
    season: int | None
    calibrate: bool
    floor: float | None = None

    @classmethod
    def checked(
        cls,
        h: int,
        windows: int,
        step: int | None,
        window: int | None,
        refit: bool,
        level: Any,
        season: int | None,
        calibrate: bool,
    ) -> "Design":
        h = whole_number(h, "h", 1, MAX_HORIZON)
        origins = Origins(
            h=h,
            windows=whole_number(windows, "windows", 1, MAX_WINDOWS),
            step=h if step is None else whole_number(step, "step", 1, 10**9),
            window=None if window is None else whole_number(window, "window", 1, 10**9),
        )
        return cls(
            origins=origins,
            refit=true_or_false(refit, "refit"),
            levels=checked_levels(level),
            season=None if season is None else whole_number(season, "season", 1, 10**6),
            calibrate=true_or_false(calibrate, "calibrate"),
        )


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

    def first_steps(self, flags: Array) -> Array:
        """Return each window's first flag (N, W[, k]) as 1 or 0, or NaN if it is not scored."""
        count, _, *trailing = self.by_series
        first = np.where(self.scored[:, 0], flags[:, 0], np.nan)
        return first.reshape(count, len(first) // max(count, 1), *trailing)

    def errors(self, forecasts: Array) -> Errors:
        miss = abs(forecasts - self.actual)
        relative = np.where(miss == 0, 0, miss / (abs(forecasts) + abs(self.actual)))
        return Errors(
            mase=self.mean(miss / self.scale),
            rmse=np.sqrt(self.mean(miss**2)),
            smape=200 * self.mean(relative),
        )

    def interval_score(self, lower: Array, upper: Array, level: float) -> Array:
        outside = np.maximum(lower - self.actual, 0) + np.maximum(self.actual - upper, 0)
        return self.mean((upper - lower + 200 / (100 - level) * outside) / self.scale)


def _within(actual: Array, lower: Array, upper: Array) -> Array:
    """Return 1 or 0, or NaN where there is no interval."""
    return np.where(
        np.isnan(lower) | np.isnan(upper), np.nan, (lower <= actual) & (actual <= upper)
    )


def _by_season(compute: Callable[[int], Array], seasons: Array) -> Array:
    """Return, for each window, its row of what is computed for its own season."""
    first, *others = np.unique(seasons).tolist() or [1]
    result = compute(first)
    for season in others:
        result = np.where((seasons == season)[:, None, None], compute(season), result)
    return result


@dataclasses.dataclass(frozen=True)
class Trial:
    """A model with its data, which are in the units of the forecasts."""

    name: str
    estimator: Estimator
    observed: Dataset

    @classmethod
    def of(cls, name: str, model: Model[Fit], method: Method, observed: Dataset) -> "Trial":
        estimator = estimator_for(model, Dimensions.of(observed), method)
        require_independent(estimator, "be backtested: a window would see the others' futures")
        return cls(name, estimator, observed)

    def error_counts(self, design: Design) -> Array:
        """Return the counts (W, h, bins) of the errors in the h steps before each origin."""
        earlier = dataclasses.replace(design.origins, back=design.origins.h)
        return error_counts(self.estimator, self.observed, earlier, design.refit)

    def scored(
        self, design: Design, season: int | None, calibrations: Sequence[Calibration]
    ) -> Backtest:
        """Return the backtest, with no warning. There is a calibration for each window, or none."""
        panel = self.observed.panel
        h = design.origins.h
        windows = design.origins.windows
        levels = design.levels
        seasons = panel.calendar.season_of_each() if season is None else np.full(len(panel), season)
        seasons = seasons.repeat(windows)
        replay = Replay.of(self.estimator, self.observed, design.origins, design.refit)
        cut = replay.cut
        fitted = replay.fitted
        # A value at risk is the lower end of the interval that leaves as much outside on each side.
        risks = {each: 2 * each - 100 for each in self.estimator.scoring().risk_levels}
        wanted = (*levels, *risks.values())
        predicted = fitted.predicted(replay.future, probabilities_of(wanted), calibrations)
        predicted = fitted.untransformed(predicted)
        if design.floor is not None:
            predicted = predicted.floored(design.floor)
        found = Forecast(fitted.data.panel, predicted, wanted)
        forecast = cut.at_origin(found.mean)
        lower = {at: cut.at_origin(each) for at, each in found.lower.items()}
        upper = {at: cut.at_origin(each) for at, each in found.upper.items()}
        actual = cut.actual()
        by_window = (len(panel), windows, h, *panel.trailing)
        by_series = (len(panel), windows * h, *panel.trailing)
        with np.errstate(all="ignore"):
            scale = _by_season(cut.scale, seasons)
            scorer = _Scorer(actual, np.isfinite(forecast + actual), scale, by_series)
            covered = {at: _within(actual, lower[at], upper[at]) for at in levels}
            return Backtest(
                **vars(scorer.errors(forecast)),
                ids=panel.ids.copy(),
                naive=scorer.errors(_by_season(cut.naive, seasons)),
                coverage={at: scorer.mean(each) for at, each in covered.items()},
                interval_score={
                    at: scorer.interval_score(lower[at], upper[at], at) for at in levels
                },
                **coverage_tests(
                    {
                        risk: (scorer.first_steps(actual < lower[at]), 1 - risk / 100)
                        for risk, at in risks.items()
                    }
                ),
                exceedances={risk: scorer.mean(actual < lower[at]) for risk, at in risks.items()},
                forecast=forecast.reshape(by_window),
                lower={at: lower[at].reshape(by_window) for at in levels},
                upper={at: upper[at].reshape(by_window) for at in levels},
                actual=actual.reshape(by_window),
                status=fitted.estimates.status.reshape(-1, windows),
                count=scorer.scored.reshape(by_series).sum(axis=1),
                _steps=Steps(self.name, panel, cut.origin_steps(), design.origins.step, scale),
            )


def common_season(trials: Sequence[Trial], design: Design) -> int | None:
    """Return the season by which all the models are scored. None is that of each series' dates."""
    own = (each.estimator.scoring().season for each in trials)
    return design.season or next(filter(None, own), None)


def causes_of(trial: Trial, result: Backtest, is_alone: bool) -> dict[str, Array]:
    failed = "with a window whose fit failed" + ("" if is_alone else f" under {trial.name}")
    return {failed: ~all_along(is_ok(result.status), axis=1), **trial.observed.simplified}


def named_models(models: Any) -> dict[str, Model[Fit]]:
    """Return a model, a list of them or a mapping, by their names."""
    if isinstance(models, Mapping):
        named = {str(name): checked_model(each) for name, each in models.items()}
    else:
        listed = models if isinstance(models, list | tuple) else [models]
        named = {str(checked_model(each)): each for each in listed}
        if len(named) < len(listed):
            raise ValueError("a backtest has the same model twice")
    if not named or named.keys() & {"unique_id", "ds", "cutoff", "variable", "y"}:
        raise ValueError("a backtest needs a model, under a name that no other column has")
    if len({(intake_of(each).systems, intake_of(each).prices) for each in named.values()}) > 1:
        raise ValueError("the models must all take single series, or all systems, or all prices")
    return named


@overload
def backtest(
    model: Model[Fit],
    y: Any,
    h: int,
    windows: int = ...,
    step: int | None = ...,
    *,
    refit: bool = ...,
    exog: Any = ...,
    method: MethodName | None = ...,
    level: float | Iterable[float] | None = ...,
    season: int | None = ...,
    window: int | None = ...,
    calibrate: bool = ...,
) -> Backtest: ...
@overload
def backtest(
    model: Sequence[Model[Fit]] | Mapping[str, Model[Fit]],
    y: Any,
    h: int,
    windows: int = ...,
    step: int | None = ...,
    *,
    refit: bool = ...,
    exog: Any = ...,
    method: MethodName | None = ...,
    level: float | Iterable[float] | None = ...,
    season: int | None = ...,
    window: int | None = ...,
    calibrate: bool = ...,
) -> Backtests: ...
def backtest(
    model: Any,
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
    window: int | None = None,
    calibrate: bool = False,
) -> Backtest | Backtests:
    """Forecast ``h`` steps from each of ``windows`` origins, and score the forecasts.

    The last origin is h steps before each series' own end, and they are ``step`` (default h) apart.
    A fit sees nothing after its origin, but forecasts take the regressors' values as known.

    Args:
        model: A model, which gives a ``Backtest``; or a list of them, or a dict by the names that
            their columns are to have, which gives ``Backtests``. Of several, only those that take
            regressors get them.
        refit: Whether to estimate at every origin, or only at the first.
        season: Of the naive forecast and MASE. Default: that of the first model that has one, else
            that of the dates.
        window: The most steps that a fit sees before its origin. Default: all of them.
        calibrate: Whether each window's intervals are those that ``fit.calibrate(h)`` would have
            given at its origin.
    """
    models = named_models(model)
    design = Design.checked(h, windows, step, window, refit, level, season, calibrate)
    results = backtest_of(models, method, design, y, exog)
    return results[0] if isinstance(model, Model) else results


@one_warning()
def backtest_of(
    models: Mapping[str, Model[Fit]], method: str | None, design: Design, y: Any, exog: Any
) -> Backtests:
    trials = trials_of(models, method, lambda model, chosen: observed_data(model, chosen, y, exog))
    season = common_season(trials, design)
    results = {}
    for trial in trials:
        counts = trial.error_counts(design) if design.calibrate else ()
        result = results[trial.name] = trial.scored(design, season, [*map(Calibration.of, counts)])
        warn_of_input(trial.observed)
        warn_series(causes_of(trial, result, len(trials) == 1), result.ids)
    return Backtests(results)


def trials_of(
    models: Mapping[str, Model[Fit]],
    method: str | None,
    observe: Callable[[Model[Fit], Method], Dataset],
) -> list[Trial]:
    """Return each model with its data, which ``observe`` gives on the steps that suit it."""
    takes_regressors = any(intake_of(each).regressors for each in models.values())
    trials = []
    for name, model in models.items():
        chosen = checked_method(model.methods, method)
        observed = observe(model, chosen)
        if takes_regressors and not intake_of(model).regressors:
            observed = observed.with_regressors([])
        trials.append(Trial.of(name, model, chosen, observed))
    return trials

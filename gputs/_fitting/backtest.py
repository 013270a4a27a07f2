"""``gputs.backtest``: forecasts from rolling origins, all as one more batch."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, true_or_false, whole_number
from gputs._arrays import Array, all_along, any_along, to_host
from gputs._data.dataset import Dataset
from gputs._data.ragged import Ragged, Survey
from gputs._data.record import PanelRecord
from gputs._display import summary
from gputs._fitting.model import USUAL_STOPPING, Model
from gputs._protocol.specification import MethodName
from gputs._results.fit import Fit
from gputs._running.plain import check_size
from gputs._status import Status, quiet, warn_series

MAX_WINDOWS = 10_000
RISK_LEVELS = (95, 99)


@dataclasses.dataclass(frozen=True)
class Errors:
    """Over each series' scored forecasts: (N[, k]).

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
        return "<Backtest: {:,} series, {} windows of {} steps>".format(*self.forecast.shape[:3])

    def _scores(self) -> dict[str, Array]:
        scores = {name: getattr(self, name) for name in vars(self.naive)}
        scores |= {f"coverage-{level}": each for level, each in self.coverage.items()}
        scores |= {f"exceedances-{level}": each for level, each in self.exceedances.items()}
        return scores | {f"naive_{name}": each for name, each in vars(self.naive).items()}

    def _columns(self) -> dict[str, Any]:
        names = np.array(self._panel.variables, object)
        columns = {"unique_id": np.repeat(self.ids, len(names) or 1)}
        columns |= {"variable": np.tile(names, len(self.ids))} if len(names) else {}
        return columns | {
            name: each.ravel() for name, each in (self._scores() | {"count": self.count}).items()
        }

    def to_frame(self) -> Any:
        """A row a series, or a variable of a system, with all its scores."""
        return self._panel.frame(self._columns())

    def summary(self) -> str:
        """The mean and the median of each score over the series."""
        finite = {name: each[np.isfinite(each)] for name, each in self._scores().items()}
        rows = [[name, each.mean(), np.median(each)] for name, each in finite.items() if len(each)]
        return f"{repr(self)[1:-1]}\n\n{summary.table(['', 'mean', 'median'], rows)}"


def _sums(values: Array, first: Array, end: Array) -> Array:
    """Of flat values over each range, none of which touches another's digits."""
    padded = np.concatenate([values, np.zeros((1, *values.shape[1:]), values.dtype)])
    edges = np.column_stack([first, end]).ravel().clip(0, len(values))
    totals = np.add.reduceat(padded, edges, axis=0)[::2] if len(edges) else padded[:0]
    return np.where((end > first)[:, None], totals, 0)


def _last_seen(present: Array, season: int) -> Array:
    """For each flat position and variable, the latest present one whole seasons back."""
    count, k = present.shape
    positions = np.full((count + -count % season, k), -1)
    positions[:count] = np.where(present, np.arange(count)[:, None], -1)
    return np.maximum.accumulate(positions.reshape(-1, season, k), axis=0).reshape(-1, k)


class _Windows:
    """Each series cut at each origin, as a panel of N W views of the same values."""

    def __init__(self, observed: Dataset, h: int, windows: int, step: int) -> None:
        panel, self.h = observed.panel, h
        self.rows, series = np.repeat(np.arange(len(panel)), windows), panel.series
        self.values = to_host(series.values).reshape(len(series.values), len(panel.variables) or 1)
        self.values = (
            self.values if len(self.values) else np.full((1, self.values.shape[1]), np.nan)
        )
        self.start, back = series.start[self.rows], np.tile(np.arange(windows)[::-1], len(panel))
        self.origin = self.start + np.maximum(series.length[self.rows] - h - step * back, 0)
        latest = _last_seen(~all_along(np.isnan(self.values), axis=1)[:, None], 1)[:, 0]
        self.end = np.where(
            self.origin > self.start, latest[np.maximum(self.origin - 1, 0)] + 1, self.start
        )
        # Forecasts run from the last observation. One much earlier than the origin is passed over.
        self.end = np.where(self.origin - self.end > max(h, 100), self.start, self.end)
        self.delay = np.where(self.end > self.start, self.origin - self.end, 0)

    def of(self, data: Dataset) -> Dataset:
        taken, length = data.take(self.rows), self.end - self.start
        values = to_host(data.panel.series.values)
        flags = (
            each(values).reshape(len(values), self.values.shape[1]).sum(axis=1, keepdims=True)
            for each in (np.isnan, np.isinf)
        )
        gaps, infinite = (_sums(each, self.start, self.end)[:, 0] for each in flags)
        observed = length * self.values.shape[1] - gaps
        panel = dataclasses.replace(
            taken.panel,
            series=Ragged(taken.panel.series.values, self.start, length),
            survey=Survey(taken.panel.survey.lead, length, observed, infinite > 0),
        )
        return Dataset(panel, dataclasses.replace(taken.exog, length=length), data.exog_names)

    def future(self, data: Dataset) -> Array:
        """The regressors over the horizon, which are taken as known."""
        steps = (self.end - self.start)[:, None] + np.arange(self.h + self.delay.max(initial=0))
        if not data.exog_names:
            return np.empty((1, steps.shape[1], 0))
        values = to_host(data.exog.values)
        return values[np.minimum(data.exog.start[self.rows, None] + steps, len(values) - 1)]

    def at_origin(self, forecasts: Array) -> Array:
        picked = to_host(forecasts)[
            np.arange(len(self.rows))[:, None], self.delay[:, None] + np.arange(self.h)
        ]
        return picked.reshape(len(self.rows), self.h, self.values.shape[1])

    def actual(self) -> Array:
        positions = np.minimum(self.origin[:, None] + np.arange(self.h), len(self.values) - 1)
        return np.where((self.origin > self.start)[:, None, None], self.values[positions], np.nan)

    def naive(self, season: int) -> tuple[Array, Array]:
        """The forecasts, and their mean absolute error one season ahead before the origin."""
        values, present, every = (
            self.values,
            np.isfinite(self.values),
            np.arange(self.values.shape[1]),
        )
        wanted = self.origin[:, None] - season + np.arange(self.h) % season
        source = _last_seen(present, season)[np.maximum(wanted, 0)]
        known = (source >= self.start[:, None, None]) & (wanted >= 0)[..., None]
        changes = np.full(values.shape, np.nan)
        changes[season:] = abs(values[season:] - values[:-season])
        counted = np.isfinite(changes)
        total, count = (
            _sums(each, self.start + season, self.origin)
            for each in (np.where(counted, changes, 0), counted * 1)
        )
        return np.where(known, values[source, every], np.nan), (total / count)[:, None]


def _fit_windows(model: Model, data: Dataset, method: Any, windows: int, refit: bool) -> Fit:
    with quiet():
        if refit:
            return model._fit(data, method, None, USUAL_STOPPING)
        first = model._fit(
            data.take(np.arange(0, len(data.panel), windows)), method, None, USUAL_STOPPING
        )
        return type(first)(first._fitted.take(np.arange(len(data.panel)) // windows).applied(data))


def backtest(
    model: Model,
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
    if not isinstance(model, Model):
        raise TypeError(f"model must be one such as gputs.ARIMA((0, 1, 1)), not {model!r}")
    h, windows = (
        whole_number(h, "h", 1, MAX_HORIZON),
        whole_number(windows, "windows", 1, MAX_WINDOWS),
    )
    step, levels = (
        h if step is None else whole_number(step, "step", 1, 10**9),
        checked_levels(level),
    )
    chosen, observed = model._method(method), model._observed(y, exog)
    panel, usual = observed.panel, observed.panel.calendar.frequency.season
    if season is None:
        season = usual if model._season == 1 and not model._of_returns else model._season
    season, refit = whole_number(season, "season", 1, 10**6), true_or_false(refit, "refit")
    check_size(len(panel), windows, 10 * h, *panel.trailing)

    cut = _Windows(observed, h, windows, step)
    fit = _fit_windows(model, cut.of(model._transformed(observed)), chosen, windows, refit)
    risks = {each: 2 * each - 100 for each in RISK_LEVELS if model._of_returns}
    found = fit._forecast(cut.future(observed), (*levels, *risks.values()))
    status, shape = (
        fit._estimates.status.reshape(-1, windows),
        (len(panel), windows, h, *panel.trailing),
    )
    with np.errstate(all="ignore"):
        forecast, actual, (naive, scale) = (
            cut.at_origin(found.mean),
            cut.actual(),
            cut.naive(season),
        )
        scored = np.isfinite(forecast + actual)

        def mean(values: Array) -> Array:
            used = (scored & np.isfinite(values)).reshape(len(panel), windows * h, *shape[3:])
            return np.where(used, values.reshape(used.shape), 0).sum(axis=1) / used.sum(axis=1)

        def errors(values: Array) -> Errors:
            miss = abs(values - actual)
            relative = np.where(miss == 0, 0, miss / (abs(values) + abs(actual)))
            return Errors(mean(miss / scale), np.sqrt(mean(miss**2)), 200 * mean(relative))

        lower, upper = (
            {at: cut.at_origin(each) for at, each in ends.items()}
            for ends in (found.lower, found.upper)
        )
        result = Backtest(
            **vars(errors(forecast)),
            ids=panel.ids.copy(),
            naive=errors(naive),
            coverage={at: mean((lower[at] <= actual) & (actual <= upper[at])) for at in levels},
            exceedances={risk: mean(actual < lower[at]) for risk, at in risks.items()},
            forecast=forecast.reshape(shape),
            actual=actual.reshape(shape),
            status=status,
            count=scored.reshape(len(panel), windows * h, *shape[3:]).sum(axis=1),
            _panel=panel,
        )
    warn_series(
        {"with a window whose fit failed": any_along(status > Status.CONSTANT, axis=1)}, panel.ids
    )
    return result

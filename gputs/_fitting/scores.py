"""The results of a backtest."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arguments import true_or_false
from gputs._arrays import Array
from gputs._data import frames
from gputs._data.record import PanelRecord
from gputs._display.summary import Summary
from gputs._fitting import comparison
from gputs._stats.result import ChiSquareOrF

KEYS = ("unique_id", "variable", "model")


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


@dataclasses.dataclass(frozen=True)
class Steps:
    """Where a model's windows lie.

    Attributes:
        origin: (N W,) each one's first scored step, or -1 if the series has no such window.
        apart: The steps between origins.
        scale: (N W, 1, k) what MASE divides by.
    """

    name: str
    panel: PanelRecord
    origin: Array
    apart: int
    scale: Array


@dataclasses.dataclass(frozen=True, repr=False)
class Backtest(Errors):
    """From :func:`backtest`, in NumPy. W is the number of windows.

    Attributes:
        ids: (N,)
        naive: The errors of the seasonal naive forecast, on the same steps.
        coverage: For each level, the share (N[, k]) of values within the interval.
        interval_score: For each level, the mean (N[, k]) of the interval's width plus
            200 / (100 - level) times any distance outside it, scaled as MASE is. Lower is better.
        exceedances: For volatility models, the share (N[, k]) of losses past the 95% and 99% VaR.
        kupiec: For those two levels, Kupiec's test (N[, k]) that the share is right. The tests take
            the first step of each window, so they are meant for many windows of ``h=1``.
        independence: Christoffersen's test that one exceedance does not change the next's chance.
        christoffersen: His test of conditional coverage, whose statistic is the sum of those two.
        forecast, actual: (N, W, h[, k]), the earliest origin first.
        lower, upper: For each level, the ends of the intervals, laid out likewise.
        status: (N, W) of each fit.
        count: (N[, k]) the forecasts that were scored.
    """

    ids: Array
    naive: Errors
    coverage: Mapping[float, Array]
    interval_score: Mapping[float, Array]
    exceedances: Mapping[int, Array]
    kupiec: Mapping[int, ChiSquareOrF]
    independence: Mapping[int, ChiSquareOrF]
    christoffersen: Mapping[int, ChiSquareOrF]
    forecast: Array
    lower: Mapping[float, Array]
    upper: Mapping[float, Array]
    actual: Array
    status: Array
    count: Array
    _steps: Steps

    def __repr__(self) -> str:
        return f"<{title(*self.forecast.shape[:3])}>"

    def to_frame(self, *, like_input: bool = False) -> Any:
        """A row a series, or a variable of a system, with all its scores.

        With ``like_input``, the series are named by the input's own id columns.
        """
        return self._steps.panel.frame(
            score_columns([self]), true_or_false(like_input, "like_input")
        )

    def forecasts(self, *, like_input: bool = False) -> Any:
        """A long frame: unique_id, ds, cutoff, y, and the model's forecasts and intervals.

        The cutoff is the last time before the origin. The columns are named as utilsforecast's
        ``evaluate`` takes them. ``like_input`` is as for a forecast's ``to_frame``.
        """
        return _forecast_frame([self], true_or_false(like_input, "like_input"))

    def compare(self) -> Any:
        """A frame of one row, as ``Backtests.compare`` gives for several models."""
        return _compared([self])

    def summary(self) -> str:
        """The mean and the median of each score over the series."""
        return summary_of(_scores(self), *self.forecast.shape[:3])


class Backtests(Mapping[str, Backtest]):
    """From :func:`backtest` of several models: each one's ``Backtest``, by its name or position."""

    def __init__(self, results: Mapping[str, Backtest]) -> None:
        self._results = dict(results)
        self._all = [*results.values()]

    def __getitem__(self, model: Any) -> Backtest:
        return self._all[model] if isinstance(model, int) else self._results[str(model)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<{title(*self._all[0].forecast.shape[:3])}, {len(self)} models>"

    def to_frame(self, *, like_input: bool = False) -> Any:
        """As ``Backtest.to_frame``, with a row for each series and model."""
        columns = score_columns(self._all, shows_models=True)
        return steps_of(self._all[0]).panel.frame(columns, true_or_false(like_input, "like_input"))

    def forecasts(self, *, like_input: bool = False) -> Any:
        """As ``Backtest.forecasts``, with the columns of every model."""
        return _forecast_frame(self._all, true_or_false(like_input, "like_input"))

    def compare(self) -> Any:
        """A row a model, with its mean scores over the series that all the models forecast alike.

        ``dm`` is Diebold and Mariano's statistic for its scaled absolute errors against those of
        the model with the lowest MASE, and ``dm.pvalue`` is two-sided. With 8 series or more, each
        series is one observation, which takes them as independent. With fewer, each window is, with
        Harvey, Leybourne and Newbold's correction.
        """
        return _compared(self._all)

    def summary(self) -> str:
        """The table of :meth:`compare`, as text."""
        return comparison_text(_comparison(self._all), *self._all[0].forecast.shape[:3])


def steps_of(result: Backtest) -> Steps:
    return result._steps


def title(series: int, windows: int, h: int) -> str:
    return f"Backtest: {series:,} series, {windows} windows of {h} steps"


def summary_of(scores: Mapping[str, Array], series: int, windows: int, h: int) -> str:
    finite = {name: each[np.isfinite(each)] for name, each in scores.items() if name != "count"}
    rows = [[name, each.mean(), np.median(each)] for name, each in finite.items() if len(each)]
    return Summary.of(title(series, windows, h), ["", "mean", "median"], rows)


def comparison_text(columns: Mapping[str, Any], series: int, windows: int, h: int) -> str:
    rows = [*zip(*(np.asarray(each).tolist() for each in columns.values()), strict=True)]
    return Summary.of(title(series, windows, h), [*columns], rows)


def _scores(result: Backtest) -> dict[str, Array]:
    scores = {name: getattr(result, name) for name in vars(result.naive)}
    scores |= {f"coverage-{level}": each for level, each in result.coverage.items()}
    scores |= {f"exceedances-{level}": each for level, each in result.exceedances.items()}
    scores |= {f"naive_{name}": each for name, each in vars(result.naive).items()}
    scores["count"] = result.count
    scores |= {f"interval_score-{level}": each for level, each in result.interval_score.items()}
    tests = {"kupiec": result.kupiec, "christoffersen": result.christoffersen}
    return scores | {
        f"{name}-{level}.pvalue": each.pvalue
        for name, by_level in tests.items()
        for level, each in by_level.items()
    }


def score_columns(results: Sequence[Backtest], shows_models: bool = False) -> dict[str, Any]:
    """Return a row for each series, variable and model. A score that a model lacks is NaN."""
    panel = steps_of(results[0]).panel
    variables = np.array(panel.variables, object)
    columns = {"unique_id": np.repeat(panel.ids, (len(variables) or 1) * len(results))}
    if len(variables):
        columns["variable"] = np.tile(variables.repeat(len(results)), len(panel))
    if shows_models:
        names = np.array([steps_of(each).name for each in results], object)
        columns["model"] = np.tile(names, results[0].count.size)
    scores = [*map(_scores, results)]
    blank = np.full(results[0].count.shape, np.nan)
    for name in dict.fromkeys(name for each in scores for name in each):
        columns[name] = np.stack([each.get(name, blank) for each in scores], axis=-1).ravel()
    return columns


def _losses_by_window(result: Backtest) -> Array:
    """Return the mean scaled absolute error (N k, W)."""
    count, windows, h = result.forecast.shape[:3]
    scale = steps_of(result).scale
    misses = abs(result.forecast - result.actual).reshape(count * windows, h, scale.shape[2])
    with np.errstate(all="ignore"):
        means = np.nansum(misses, axis=1) / np.isfinite(misses).sum(axis=1) / scale[:, 0]
    return means.reshape(count, windows, scale.shape[2]).swapaxes(1, 2).reshape(-1, windows)


def _comparison(results: Sequence[Backtest]) -> dict[str, Any]:
    names = [steps_of(each).name for each in results]
    scores = {name: each for name, each in score_columns(results).items() if name not in KEYS}
    overlap = -(-results[0].forecast.shape[2] // steps_of(results[0]).apart)
    by_window = comparison.ByWindow(np.array([*map(_losses_by_window, results)]), overlap)
    return comparison.compared(names, scores, by_window)


def _compared(results: Sequence[Backtest]) -> Any:
    return frames.to_frame(_comparison(results), steps_of(results[0]).panel.library)


def _forecast_columns(result: Backtest) -> dict[str, Any]:
    steps = steps_of(result)
    count, windows, h = result.forecast.shape[:3]
    numbers = {"y": result.actual, steps.name: result.forecast}
    for level in result.lower:
        numbers[f"{steps.name}-lo-{level}"] = result.lower[level]
        numbers[f"{steps.name}-hi-{level}"] = result.upper[level]
    origin = steps.origin.reshape(count, windows).repeat(h, axis=1)
    flat = {name: each.reshape(*origin.shape, *each.shape[3:]) for name, each in numbers.items()}
    flat["cutoff"] = np.broadcast_to(
        origin.reshape(*origin.shape, *[1] * (result.forecast.ndim - 3)), flat["y"].shape
    )
    flat["series"] = np.broadcast_to(
        np.arange(count).reshape(-1, *[1] * (flat["y"].ndim - 1)), flat["y"].shape
    )
    columns = steps.panel.long_columns(origin + np.tile(np.arange(h), windows), flat, origin >= 0)
    cutoff = steps.panel.times_column(columns.pop("series"), columns.pop("cutoff") - 1)
    keys = {name: columns.pop(name) for name in ("unique_id", "ds")}
    return keys | {"cutoff": cutoff} | columns


def _forecast_frame(results: Sequence[Backtest], like_input: bool) -> Any:
    """Models whose steps differ, as over holidays, each have rows that the others lack."""
    parts = [*map(_forecast_columns, results)]
    keys = [name for name in ("unique_id", "cutoff", "ds", "variable") if name in parts[0]]
    tables = [frames.to_table({name: each[name] for name in keys}) for each in parts]
    if all(each.equals(tables[0]) for each in tables):
        columns = {name: values for each in parts for name, values in each.items()}
    else:
        joined = functools.reduce(
            lambda left, right: left.merge(right, "outer", [*keys, "y"]).sort_values(keys),
            (frames.to_frame(each, "pandas") for each in parts),
        )
        whole = frames.Frame(joined.reset_index(drop=True))
        columns = {
            name: whole.column(name) if name in ("ds", "cutoff") else joined[name].to_numpy()
            for name in joined.columns
        }
    return steps_of(results[0]).panel.frame(columns, like_input)

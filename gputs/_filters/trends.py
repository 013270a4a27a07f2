"""Splitting series into a trend and what is left."""

import dataclasses
from collections.abc import Callable
from typing import Any

from gputs._arguments import number_between, true_or_false, whole_number
from gputs._arrays import Array, beside, like, namespace, to_host
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._data.paired import in_table, on_steps_of_each
from gputs._data.regressors import as_dataset
from gputs._kernels import seasons
from gputs._kernels.trends import hodrick_prescott
from gputs._protocol.predictor import Predictor
from gputs._results.fit import Fit, fitted_of
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._status import warn_series

MAX_WINDOW = 10**6
NO_TREND = "that have no such trend, which needs an ARIMA with d = 1 and no seasonal difference"


@dataclasses.dataclass(frozen=True)
class TrendAndCycle:
    """``trend`` and ``cycle``, which are aligned with y and add up to it."""

    trend: Array
    cycle: Array


@dataclasses.dataclass(frozen=True)
class Decomposition:
    """``trend``, ``seasonal`` and ``remainder``, which are aligned with y and add up to it."""

    trend: Array
    seasonal: Array
    remainder: Array


def _by_variable(
    data: Dataset,
    names: tuple[str, ...],
    compute: Callable[[Backend, Array, Array], tuple[Array, ...]],
    footprint: Callable[[int], Footprint],
    **options: Any,
) -> dict[str, Array]:
    """Return the parts that ``compute`` makes of single series (n k, T) and their rows (n k,)."""
    panel = data.panel

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        count, length, k = block.shape
        found = compute(backend, block.swapaxes(1, 2).reshape(count * k, length), rows.repeat(k))
        parts = [each.reshape(count, k, length).swapaxes(1, 2) for each in found]
        failed = ~backend.xp.isfinite(parts[0][:, 0]).all(axis=1)
        aligned = [panel.realign(each if panel.trailing else each[..., 0], rows) for each in parts]
        return dict(zip(names, aligned, strict=True)) | {"failed": failed}

    found = plain.over_series(
        panel,
        task,
        dict.fromkeys(names, (panel.width, *panel.trailing)),
        footprint,
        takes_gaps=True,
        fills_rows=bool((panel.series.length == panel.width).all()),
        **options,
    )
    return {name: in_table(panel, each) for name, each in found.items()}


@lazy
def hp(y: Any, smoothing: float = 1600) -> TrendAndCycle:
    """The Hodrick-Prescott filter. The trend carries on through gaps, where the cycle is NaN.

    Args:
        smoothing: The weight of the trend's squared second differences, against the squared cycle.
            It is usually 1600 for quarters, 6.25 for years and 129,600 for months.
    """
    smoothing = number_between(smoothing, "smoothing", 0, 1e100)
    data = on_steps_of_each(as_dataset(y, []))
    length = data.panel.series.length

    def compute(backend: Backend, values: Array, rows: Array) -> tuple[Array, ...]:
        own = backend.array(length[rows])
        return backend.run(hodrick_prescott, y=values, length=own, smoothing=smoothing)

    found = _by_variable(
        data,
        ("trend", "cycle"),
        compute,
        lambda length: Footprint(6 * length, 40 * length, 4 * length),
        least=2,
        equal_lengths=False,
        failure="with a variable that has too few values, or too large ones",
    )
    return TrendAndCycle(**found)


def _odd(window: Any, name: str, least: int) -> int:
    checked = whole_number(window, name, least, MAX_WINDOW)
    if not checked % 2:
        raise ValueError(f"{name} must be odd, not {checked}")
    return checked


@lazy
def stl(
    y: Any,
    season: int | None = None,
    robust: bool = False,
    *,
    seasonal_window: int = 7,
    trend_window: int | None = None,
    seasonal_degree: int = 1,
    passes: int | None = None,
    rounds: int | None = None,
) -> Decomposition:
    """Seasonal-trend decomposition by loess, with statsmodels' defaults.

    A series needs two whole seasons. The trend and the seasonal part carry on through gaps, where
    the remainder is NaN.

    Args:
        season: The period. By default that of the dates.
        robust: Whether to weight down the values with large remainders, so that outliers stay
            there.
        seasonal_window: The odd number of seasons over which the seasonal part is smoothed.
        trend_window: The same in steps for the trend. By default the least odd number that is at
            least 1.5 season / (1 - 1.5 / seasonal_window).
        seasonal_degree: 1 for local lines within each phase of the season, or 0 for local means.
        passes: Of the inner loop. Default: 5, or 2 if robust.
        rounds: How often the weights are renewed. Default: 15 if robust, else 0.
    """
    season = None if season is None else whole_number(season, "season", 2, MAX_WINDOW)
    data = on_steps_of_each(as_dataset(y, []), season)
    calendar = data.panel.calendar
    if season is None and (calendar.season < 2 or len(calendar.seasons) > 1):
        raise ValueError("season is needed, since the series have no dates that give one for all")
    period = season or calendar.season
    robust = true_or_false(robust, "robust")
    seasonal_window = _odd(seasonal_window, "seasonal_window", 3)
    if trend_window is None:
        trend_window = seasons.trend_window_for(period, seasonal_window)
    settings = {
        "period": period,
        "seasonal_window": seasonal_window,
        "trend_window": _odd(trend_window, "trend_window", 3),
        "seasonal_degree": whole_number(seasonal_degree, "seasonal_degree", 0, 1),
        "passes": whole_number(
            (2 if robust else 5) if passes is None else passes, "passes", 1, 1000
        ),
        "rounds": whole_number(15 * robust if rounds is None else rounds, "rounds", 0, 1000),
    }
    has_gaps = data.panel.gaps > 0

    def compute(backend: Backend, values: Array, rows: Array) -> tuple[Array, ...]:
        gaps = int(has_gaps[rows[0]])
        seasonal, trend, remainder = backend.run(seasons.stl, y=values, gaps=gaps, **settings)
        return trend, seasonal, remainder

    windows = seasonal_window + settings["trend_window"] + period
    each_step = settings["passes"] * (1 + 3 * settings["rounds"])

    def footprint(length: int) -> Footprint:
        reach = min(windows, 3 * length)
        weighted = reach if settings["rounds"] or has_gaps.any() else 0
        return Footprint((8 + weighted) * length, each_step * reach * length, 13 * length + windows)

    found = _by_variable(
        data,
        ("trend", "seasonal", "remainder"),
        compute,
        footprint,
        least=2 * period,
        group=2 * data.panel.series.length + has_gaps,
        failure="with a variable that lacks its first value, or has too large ones",
    )
    return Decomposition(**found)


@dataclasses.dataclass(frozen=True)
class _Cycle:
    values: Array


def beveridge_nelson(fit: Fit) -> TrendAndCycle:
    """Beveridge and Nelson's trend of each series, from the fit of an ARIMA with d = 1.

    The trend at a step is the forecast from there of the distant future, less the drift until then.
    It is exact for the sample, so the first cycle is 0. The regressors' part belongs to the trend.
    Under a transform, both parts are in the transformed units. They are NaN at gaps.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be one such as gputs.ARIMA((1, 1, 1)).fit(y), not {fit!r}")
    fitted = fitted_of(fit)
    panel = fitted.data.panel
    if fitted.members or panel.trailing:
        raise ValueError(f"the trend needs an ARIMA with d = 1, not {fit.model}")

    def use(predictor: Predictor) -> _Cycle:
        return _Cycle(predictor.transitory())

    cycle = fitted.aligned(_Cycle, use, (), "the trend").values
    with beside(cycle):
        lacks = to_host(namespace(cycle).isnan(cycle).all(axis=1)) & fitted.estimates.has_params
        trend = like(cycle, panel.to_numpy()) - cycle
    if lacks.any() and not fitted.is_chosen:
        raise ValueError(
            f"the trend needs an ARIMA with d = 1 and no seasonal difference, not {fit.model}"
        )
    warn_series({NO_TREND: lacks}, panel.ids)
    return TrendAndCycle(fitted.as_given(trend), fitted.as_given(cycle))

"""What the report shows of each kind of model. A row is a series, or one variable of a system."""

import dataclasses
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.calendar import Frequency
from gputs._data.transforming import untransformed
from gputs._data.windows import Origins
from gputs._fitting import backtest
from gputs._fitting.model import as_fit
from gputs._fitting.scores import Backtest
from gputs._models.correlation.fit import DCCFit
from gputs._models.garch.fit import VolatilityFit
from gputs._models.garch.predictor import Conditional
from gputs._models.vector.fit import VectorFit
from gputs._protocol.estimator import require_independent
from gputs._report.charts import Chart, Layer, tick_positions, time_labels
from gputs._results.calibration import Calibration
from gputs._results.fit import Fit, fitted_of
from gputs._results.forecast import Forecast
from gputs._status import Status

MOST_POINTS = 400  # Of a line.
MOST_LINES = 6
MOST_BARS = 10
MOST_RESPONDING = 30  # Larger systems have no chart of their impulse responses.
RISK_WINDOWS = 100

NO_FUTURE = "whose regressors lack future values, so that they have no forecast"
NO_FORECAST = "no forecast"
UNFINISHED = "the fit did not converge"
FAR_OUTSIDE = "forecast far outside its history"
WORSE_THAN_NAIVE = "over twice the naive forecast's error"
OUTSIDE_INTERVAL = "most held-out values outside the interval"
NO_LOSSES = "never negative, so perhaps prices; see --log-returns"
TOO_MANY_LOSSES = "losses too often past the value at risk"
CONCERNS = (
    NO_FORECAST,
    UNFINISHED,
    FAR_OUTSIDE,
    WORSE_THAN_NAIVE,
    OUTSIDE_INTERVAL,
    NO_LOSSES,
    TOO_MANY_LOSSES,
)


@dataclasses.dataclass(frozen=True)
class Brief:
    """What a report is to show.

    Attributes:
        horizon: The steps that were asked for, or 0.
        count: The series of the whole panel, of which a view may have a part.
        calibration: For a fit with calibrated intervals, the one that its backtest is to use.
    """

    horizon: int
    levels: tuple[float, ...]
    floor: float | None
    count: int
    calibration: Calibration | None = None


def by_row(values: Array) -> Array:
    """Return values (n, T, k) as (n k, T)."""
    return values.swapaxes(1, 2).reshape(-1, values.shape[1])


@dataclasses.dataclass(frozen=True)
class Outline:
    """What all the views of a panel have in common.

    Attributes:
        horizon, past: The steps that a chart shows after a series' end, and before it.
        levels: The narrowest and the widest interval of those that were asked for.
        size: The number of parameters.
        is_calibrated: Whether the fit's intervals are.
    """

    brief: Brief
    model: str
    variables: tuple[str, ...]
    frequency: Frequency
    season: int
    horizon: int
    past: int
    levels: tuple[float, ...]
    size: int
    has_regressors: bool
    is_calibrated: bool
    is_of_risk: bool

    @property
    def row_count(self) -> int:
        return self.brief.count * (len(self.variables) or 1)


class View:
    """The forecasts of some series that hold their data. Arrays are on the host."""

    tested_rows: ClassVar[int] = 50_000
    least_past: ClassVar[int] = 48
    is_of_risk: ClassVar[bool] = False

    def __init__(self, fit: Fit, brief: Brief) -> None:
        self.fit: Any = fit
        self.brief = brief
        self.fitted = fitted_of(fit)
        self.panel = self.fitted.data.panel
        self.k = len(self.panel.variables) or 1
        self.season = self.panel.calendar.season
        self.horizon = brief.horizon or int(np.clip(self.season, 8, 48))
        self.past = int(np.clip(3 * max(self.horizon, self.season), self.least_past, MOST_POINTS))
        self.levels = tuple(sorted({*sorted(brief.levels)[:1], *sorted(brief.levels)[-1:]}))

    def outline(self) -> Outline:
        return Outline(
            brief=self.brief,
            model=str(self.fit.model),
            variables=self.panel.variables,
            frequency=self.panel.calendar.frequency,
            season=self.season,
            horizon=self.horizon,
            past=self.past,
            levels=self.levels,
            size=len(self.fitted.names),
            has_regressors=bool(self.fitted.data.exog_names),
            is_calibrated=self.fitted.calibration is not None,
            is_of_risk=self.is_of_risk,
        )

    def take(self, rows: Array) -> "View":
        return type(self)(as_fit(self.fit.model, self.fitted.take(rows)), self.brief)

    def _shaped(self, values: Array) -> Array:
        return to_host(values).reshape(len(self.panel), -1, self.k)

    def times(self, positions: Array) -> Array:
        """Return the times (n, t) of positions along a chart, whose first ``past`` are data."""
        ends = self.panel.survey.lead + self.panel.series.length
        return self.panel.calendar.times(ends[:, None] - self.past + positions)

    @cached_property
    def recent(self) -> Array:
        """(n, past, k) the latest values, with NaN before a series begins."""
        series = self.panel.series
        steps = series.length[:, None] + np.arange(-self.past, 0)
        values = np.full((*steps.shape, *self.panel.trailing), np.nan)
        values[steps >= 0] = series.values[(series.start[:, None] + steps)[steps >= 0]]
        return self._shaped(self.panel.untransformed(values, self.fitted.estimator.intake.power))

    def _future(self, horizon: int) -> Array:
        """Return the regressors' future values, which are NaN where the table has none."""
        data = self.fitted.data
        try:
            return self.fitted.future(None, horizon, is_part=True)
        except ValueError:
            return np.full((1, horizon, len(data.exog_names)), np.nan)

    @cached_property
    def forecast(self) -> Forecast:
        return self.fitted.forecast(self._future(self.horizon), self.levels, self.brief.floor)

    def causes(self) -> dict[str, Array]:
        """Return a mask (n,) for each note or failure."""
        found = self.fitted.causes() | dict(self.panel.remarks)
        if self.fitted.data.exog_names:
            choice = self.fitted.estimates.choice
            is_used = self.fitted.estimator.used_regressors(choice)
            lacks = (np.isnan(self._future(self.horizon)).any(axis=1) & is_used).any(axis=1)
            found[NO_FUTURE] = lacks & self.fitted.estimates.has_params
        return found

    def pooled(self) -> tuple[Array, Array]:
        """Return the past (n, past, v) and the future of what the first charts add up."""
        return self.recent[..., :MOST_LINES], self._shaped(self.forecast.mean)[..., :MOST_LINES]

    def sizes(self) -> Array:
        """Return the mean size (n,) of each series' latest values."""
        return np.nan_to_num(abs(self.recent), posinf=0).mean(axis=(1, 2))

    def _trial(self) -> backtest.Trial:
        estimator = self.fitted.estimator
        require_independent(estimator, "be backtested")
        return backtest.Trial(
            "", estimator, untransformed(self.fitted.data, estimator.intake.power)
        )

    def _design(self) -> backtest.Design:
        origins = Origins(self.horizon, 1, self.horizon)
        return backtest.Design(origins, True, self.levels, None, False, self.brief.floor)

    def error_counts(self) -> Array:
        """Return the counts (h, bins) of errors that calibrate the intervals of the backtest."""
        return self._trial().error_counts(self._design())[0]

    def backtest(self) -> Backtest:
        trial = self._trial()
        design = self._design()
        calibrations = [] if self.brief.calibration is None else [self.brief.calibration]
        return trial.scored(design, backtest.common_season([trial], design), calibrations)

    def scores(self, result: Backtest) -> dict[str, Array]:
        """Return the backtest's scores (n, k), and last its forecasts (n, k, h) as "held out"."""
        found = {
            "MASE": result.mase,
            "naive MASE": result.naive.mase,
            "sMAPE": result.smape,
            "naive sMAPE": result.naive.smape,
            **{f"coverage {level}": each for level, each in result.coverage.items()},
        }
        scores = {name: each.reshape(-1, self.k) for name, each in found.items()}
        return scores | {"held out": self._shaped(result.forecast).swapaxes(1, 2)}

    def _failures(self) -> dict[str, Array]:
        is_known = np.isfinite(self._shaped(self.forecast.mean)).all(axis=1)
        is_unfinished = self.fitted.estimates.status == Status.MAX_ITER
        return {NO_FORECAST: ~is_known, UNFINISHED: is_unfinished[:, None]}

    def concerns(self, scores: dict[str, Array]) -> dict[str, Array]:
        """Return masks (n, k or 1) of the rows that need a look."""
        low = np.fmin.reduce(self.recent, axis=1, keepdims=True)
        high = np.fmax.reduce(self.recent, axis=1, keepdims=True)
        reach = (high - low) * max(2, self.horizon / self.past) + 1e-6 * abs(high)
        mean = self._shaped(self.forecast.mean)
        is_far = ((mean < low - reach) | (mean > high + reach)).any(axis=1)
        found = self._failures() | {FAR_OUTSIDE: is_far}
        if scores:
            found[WORSE_THAN_NAIVE] = scores["MASE"] > np.maximum(2 * scores["naive MASE"], 1)
        if scores and self.levels and self.levels[-1] >= 80 and self.horizon > 2:
            found[OUTSIDE_INTERVAL] = scores[f"coverage {self.levels[-1]}"] < 0.5
        return found

    def columns(self, scores: dict[str, Array]) -> dict[str, Array]:
        """Return the numbers (n, k) of the table of series."""
        mean = self._shaped(self.forecast.mean)
        return {
            "last value": self.recent[:, -1],
            "next step": mean[:, 0],
            f"step {self.horizon}": mean[:, -1],
            **{name: scores[name] for name in ("MASE", "naive MASE") if scores},
        }

    @cached_property
    def _ahead(self) -> Array:
        """The steps of the horizon that are drawn."""
        return np.linspace(0, self.horizon - 1, min(self.horizon, MOST_POINTS)).astype(int)

    def _over_time(self, title: str, layers: list[Layer]) -> Chart:
        ticks = tick_positions(self.past, self.horizon, self.season)
        labels = time_labels(self.times(ticks), self.panel.calendar.frequency)
        return Chart(title, layers, ticks, labels.repeat(self.k, axis=0))

    def _drawn(self, future: Array) -> Array:
        return by_row(self._shaped(future)[:, self._ahead])

    def _forecast_layers(self) -> list[Layer]:
        forecast = self.forecast
        at = self.past + self._ahead
        layers = []
        for level in reversed(self.levels):
            ends = [self._drawn(each[level]) for each in (forecast.lower, forecast.upper)]
            layers.append(Layer("band", f"{level}% interval", at, np.hstack(ends)))
        layers.append(Layer("data", "data", np.arange(self.past), by_row(self.recent)))
        return [*layers, Layer("forecast", "forecast", at, self._drawn(forecast.mean))]

    def charts(self, scores: dict[str, Array]) -> list[Chart]:
        layers = self._forecast_layers()
        shown = min(self.horizon, self.past)
        held_out = scores.get("held out", np.full((len(self.panel), self.k, shown), np.nan))
        at = np.arange(self.past - shown, self.past)
        layers.append(Layer("check", "backtest", at, held_out[..., -shown:].reshape(-1, shown)))
        return [self._over_time("Forecast", layers)]


class VectorView(View):
    """Each variable also has its responses to the system's first shocks."""

    def charts(self, scores: dict[str, Array]) -> list[Chart]:
        if self.k > MOST_RESPONDING:
            return super().charts(scores)
        at = np.arange(np.clip(self.horizon, 8, 24) + 1)
        responses = to_host(self.fit.irf(len(at) - 1))
        layers = [
            Layer("line", name[:80], at, by_row(responses[..., shock]))
            for shock, name in enumerate(self.panel.variables[:MOST_LINES])
        ]
        labels = np.tile(at[::4].astype(str), (len(self.panel) * self.k, 1))
        title = "Response, by steps, to an orthogonal shock in each variable"
        return [*super().charts(scores), Chart(title, layers, at[::4], labels)]


class VolatilityView(View):
    """Its backtest is of the value at risk, one step ahead."""

    tested_rows = 2_000
    least_past = 120
    is_of_risk = True

    @cached_property
    def _volatility(self) -> tuple[Array, Array]:
        """That of the past (n, past, k), and of the future."""
        trailing = self.panel.trailing
        found = self.fitted.aligned(Conditional, lambda each: each.conditional(), trailing, "it")
        ends = self.panel.survey.lead + self.panel.series.length
        steps = (ends[:, None] + np.arange(-self.past, 0))[..., None]
        latest = np.take_along_axis(self._shaped(found.volatility), steps.clip(0), axis=1)
        future = np.sqrt(self._shaped(self.fit.forecast_variance(self.horizon)))
        return np.where(steps >= 0, latest, np.nan), future

    def pooled(self) -> tuple[Array, Array]:
        past, future = (
            np.nansum(each, axis=2, keepdims=True) / np.isfinite(each).sum(axis=2, keepdims=True)
            for each in self._volatility
        )
        return past, future

    def _design(self) -> backtest.Design:
        return backtest.Design(Origins(1, RISK_WINDOWS, 1), False, (), None, False)

    def scores(self, result: Backtest) -> dict[str, Array]:
        found = {f"exceedances {level}": each for level, each in result.exceedances.items()}
        found |= {f"kupiec {level}": each.pvalue for level, each in result.kupiec.items()}
        return {name: each.reshape(-1, self.k) for name, each in found.items()}

    def concerns(self, scores: dict[str, Array]) -> dict[str, Array]:
        found = self._failures() | {NO_LOSSES: np.fmin.reduce(self.recent, axis=1) > 0}
        if not scores:
            return found
        is_struck = (scores["kupiec 95"] < 0.01) & (scores["exceedances 95"] > 0.05)
        return found | {TOO_MANY_LOSSES: is_struck}

    def columns(self, scores: dict[str, Array]) -> dict[str, Array]:
        future = self._volatility[1]
        own = self.fitted.forecast(self._future(1), (98,))
        columns = {
            "volatility, next step": future[:, 0],
            f"volatility, step {self.horizon}": future[:, -1],
            "99% value at risk": -self._shaped(own.lower[98])[:, 0],
        }
        if scores:
            columns["% past the 95% value at risk"] = 100 * scores["exceedances 95"]
        return columns

    def charts(self, scores: dict[str, Array]) -> list[Chart]:
        past, future = self._volatility
        layers = [
            Layer("data", "volatility", np.arange(self.past), by_row(past)),
            Layer("forecast", "forecast", self.past + self._ahead, self._drawn(future)),
        ]
        returns = self._over_time("Returns", self._forecast_layers())
        return [self._over_time("Volatility", layers), returns]


class CorrelationView(VolatilityView):
    """Each asset also has its correlations with the system's first assets."""

    def charts(self, scores: dict[str, Array]) -> list[Chart]:
        names = [name[:10] for name in self.panel.variables[:MOST_BARS]]
        at = np.arange(len(names))
        values = to_host(self.fit.forecast_correlation(1))[:, 0, :, at].transpose(1, 2, 0)
        bars = Layer("bars", "correlation", at, values.reshape(-1, len(at)))
        labels = np.tile(np.array(names, object), (len(bars.values), 1))
        return [*super().charts(scores), Chart("Correlations at the next step", [bars], at, labels)]


def view_of(fit: Fit, brief: Brief) -> View:
    kinds = (DCCFit, CorrelationView), (VolatilityFit, VolatilityView), (VectorFit, VectorView)
    return next((view for kind, view in kinds if isinstance(fit, kind)), View)(fit, brief)

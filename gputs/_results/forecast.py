"""Forecasts with their intervals."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._arguments import true_or_false
from gputs._arrays import Array, beside, like, namespace
from gputs._data import frames
from gputs._data.record import PanelRecord
from gputs._display.summary import Summary
from gputs._protocol.predictor import Prediction

SHOWN_ROWS = 12


def probabilities_of(levels: Sequence[float]) -> list[float]:
    """Return the probabilities of the lower and the upper end of each interval in turn."""
    uppers = [0.5 + level / 200 for level in levels]
    return [each for upper in uppers for each in (1 - upper, upper)]


def widening(freedom: Array, nobs: Array) -> Array:
    """Return the factor by which the estimates' errors raise the standard error of a forecast."""
    with np.errstate(all="ignore"):
        return np.sqrt(2 * nobs / np.where(freedom > 0, freedom, np.nan) - 1)


@dataclasses.dataclass(frozen=True)
class Predicted:
    """What is kept of a ``Prediction``."""

    mean: Array  # (N, h[, k])
    stderr: Array
    quantiles: Array  # (N, Q, h[, k])

    @classmethod
    def of(cls, prediction: Prediction, probabilities: Sequence[float]) -> "Predicted":
        xp = namespace(prediction.mean)
        with beside(prediction.mean):
            # The quantiles and the way to the host both need rows, so they are laid out just once.
            mean = xp.ascontiguousarray(prediction.mean)
            stderr = xp.ascontiguousarray(prediction.stderr)
            by_row = dataclasses.replace(prediction, mean=mean, stderr=stderr)
            return cls(mean, stderr, by_row.quantiles(probabilities))

    @classmethod
    def blank(cls, panel: PanelRecord, horizon: int, quantiles: int, filled: Array) -> "Predicted":
        """Return room for the series that will be ``filled`` (N,), and NaN for the others.

        Each quantile of all the series is contiguous.
        """
        values = panel.series.values
        shape = (len(panel), horizon, *panel.trailing)
        lacking = np.flatnonzero(~filled)
        with beside(values):
            empty = namespace(values).empty
            room = cls(empty(shape), empty(shape), empty((quantiles, *shape)).swapaxes(0, 1))
            if len(lacking):
                for each in vars(room).values():
                    each[lacking] = np.nan
        return room

    def floored(self, floor: Array | float) -> "Predicted":
        """Return the forecasts and the quantiles raised to a floor: one, or one (N,) a series."""
        with beside(self.mean):
            xp = namespace(self.mean)
            least = like(self.mean, np.reshape(floor, (-1, *[1] * (self.mean.ndim - 1))))
            quantiles = xp.maximum(self.quantiles, least[:, None])
            return Predicted(xp.maximum(self.mean, least), self.stderr, quantiles)

    def end_at_zero(self, series: Array) -> None:
        """Raise to 0 the quantiles of these series (N,), wherever the forecast is not below it."""
        with beside(self.mean):
            xp = namespace(self.mean)
            wanted = like(self.mean, series[:, None]) & (self.mean >= 0)
            least = xp.where(wanted, 0.0, -np.inf)
            xp.maximum(self.quantiles, least[:, None], out=self.quantiles)

    def widen(self, freedom: Array, nobs: Array, probabilities: Sequence[float]) -> None:
        """Make the intervals Student's, for the series whose ``freedom`` (N,) is finite.

        They are then exact for a mean of independent values. With no freedom there are none.
        """
        if not len(rows := np.flatnonzero(np.isfinite(freedom))):
            return
        from scipy.special import stdtrit

        spare = np.where(freedom[rows] > 0, freedom[rows], np.nan)[:, None]
        standard = like(self.mean, stdtrit(spare, np.array(probabilities)))
        with beside(self.mean):
            self.stderr[rows] *= like(self.mean, widening(spare, nobs[rows, None]))
            self.quantiles[rows] = (
                self.mean[rows, None] + standard[..., None] * self.stderr[rows, None]
            )


class Forecast:
    """Forecasts for h steps past each series' last observation, from ``Fit.forecast``.

    Attributes:
        mean, stderr: (N, h[, k]), exact for the sample at hand, taking the parameters as known.
            Under a transform, the median and a first-order approximation, in the data's units.
        lower, upper: For each level, the ends (N, h[, k]) of the interval. They are the quantiles
            that leave an equal probability outside it on each side.
        ids: (N,)
    """

    def __init__(self, panel: PanelRecord, predicted: Predicted, levels: tuple[float, ...]) -> None:
        self._panel = panel
        self.ids: Array = panel.ids.copy()
        self.mean: Array = predicted.mean
        self.stderr: Array = predicted.stderr
        self.lower: dict[float, Array] = {}
        self.upper: dict[float, Array] = {}
        with beside(self.mean):
            for position, level in enumerate(levels):
                self.lower[level] = predicted.quantiles[:, 2 * position]
                self.upper[level] = predicted.quantiles[:, 2 * position + 1]

    @property
    def variance(self) -> Array:
        """(N, h[, k]) the square of ``stderr``."""
        with beside(self.stderr):
            return self.stderr**2

    def _first_rows(self) -> Summary:
        """Return the first rows of the frame, at a cost that does not grow with the panel."""
        count, steps = self.mean.shape[:2]
        some = copy.copy(self)
        kept = np.s_[: -(-SHOWN_ROWS // steps), :SHOWN_ROWS]
        some.mean = self.mean[kept]
        some.lower = {level: each[kept] for level, each in self.lower.items()}
        some.upper = {level: each[kept] for level, each in self.upper.items()}
        some._panel = self._panel.take(np.arange(len(some.mean)))
        frame = frames.to_frame(forecast_columns(some), "pandas")[:SHOWN_ROWS]
        rows = frame.astype({"ds": str}).astype(object).to_numpy().tolist()
        more = self.mean.size - len(rows)
        footer = f"and {more:,} more rows, which to_frame() gives" if more > 0 else ""
        return Summary.of(f"Forecast: {count:,} series, {steps:,} steps", [*frame], rows, footer)

    def __repr__(self) -> str:
        return str(self._first_rows())

    def _repr_html_(self) -> str:
        return self._first_rows().as_html()

    def to_frame(self, *, like_input: bool = False, alias: str | None = None) -> Any:
        """A long frame: unique_id, ds, for systems variable, then mean, lo-80, hi-80 and so on.

        It is of the input frame's library, else pandas. For arrays, ds is the position in ``y``.

        Args:
            like_input: Whether to give the input's own id and time columns, with their names and
                types, so that the two frames join.
            alias: A name for the model. The columns are then that, and such as ``ARIMA-lo-80``, as
                utilsforecast's ``evaluate`` and ``plot_series`` take them.
        """
        if alias is not None and (
            not isinstance(alias, str) or alias in ("", "unique_id", "ds", "variable")
        ):
            raise ValueError(f"alias must be a name for the column of forecasts, not {alias!r}")
        like_input = true_or_false(like_input, "like_input")
        return self._panel.frame(forecast_columns(self, alias), like_input)


def forecast_columns(forecast: Forecast, alias: str | None = None) -> dict[str, Any]:
    """Return the columns of ``Forecast.to_frame``."""
    panel = forecast._panel
    numbers = {alias or "mean": forecast.mean}
    prefix = f"{alias}-" if alias else ""
    for level in forecast.lower:
        numbers[f"{prefix}lo-{level}"] = forecast.lower[level]
        numbers[f"{prefix}hi-{level}"] = forecast.upper[level]
    ends = panel.survey.lead + panel.survey.length
    return panel.long_columns(ends[:, None] + np.arange(forecast.mean.shape[1]), numbers)

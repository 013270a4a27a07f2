"""Forecasts with their intervals."""

import statistics
from collections.abc import Iterable
from typing import Any

import numpy as np

from gputs._arguments import number_between
from gputs._arrays import Array, beside, to_host
from gputs._data import frames
from gputs._data.panel import Panel

MAX_HORIZON = 10_000


def checked_levels(level: float | Iterable[float] | None) -> tuple[float, ...]:
    levels = () if level is None else level if isinstance(level, Iterable) else (level,)
    checked = [number_between(each, "level (in per cent)", 0, 100) for each in levels]
    if any(each < 1 for each in checked):
        raise ValueError(f"level is in per cent, such as 95, not {min(checked)}")
    return tuple(dict.fromkeys(int(each) if each.is_integer() else each for each in checked))


class Forecast:
    """Forecasts for h steps past each series' last observation, from ``Fit.forecast``.

    Attributes:
        mean, stderr: (N, h), exact for the sample at hand, taking the parameters as known.
        lower, upper: For each level, the ends (N, h) of the Gaussian interval.
        ids: (N,)
    """

    def __init__(self, panel: Panel, mean: Array, stderr: Array, levels: tuple[float, ...]) -> None:
        self._panel = panel
        self.ids, self.mean, self.stderr = panel.ids, mean, stderr
        quantiles = {each: statistics.NormalDist().inv_cdf(0.5 + each / 200) for each in levels}
        with beside(mean):
            self.lower = {each: mean - z * stderr for each, z in quantiles.items()}
            self.upper = {each: mean + z * stderr for each, z in quantiles.items()}

    def __repr__(self) -> str:
        count, steps = self.mean.shape[:2]
        return f"<Forecast: {count:,} series, {steps} steps, levels {list(self.lower)}>"

    def to_frame(self) -> Any:
        """A long frame: unique_id, ds, mean, lo-80, hi-80 and so on.

        It is of the input frame's library, else pandas. For arrays, ds is the position in ``y``.
        """
        survey, horizon = self._panel._survey, self.mean.shape[1]
        steps = (survey.lead + survey.length)[:, None] + np.arange(horizon)
        numbers = {"mean": self.mean}
        for level in self.lower:
            numbers |= {f"lo-{level}": self.lower[level], f"hi-{level}": self.upper[level]}
        columns = {
            "unique_id": np.repeat(self.ids, horizon),
            "ds": frames.time_column(self._panel._calendar, steps),
            **{name: to_host(values).ravel() for name, values in numbers.items()},
        }
        return frames.to_frame(columns, self._panel._library)

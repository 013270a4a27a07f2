"""Forecasts with their intervals."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, like
from gputs._data import boxcox
from gputs._data.record import PanelRecord


class Forecast:
    """Forecasts for h steps past each series' last observation, from ``Fit.forecast``.

    Attributes:
        mean, stderr: (N, h[, k]), exact for the sample at hand, taking the parameters as known.
            Under a transform, the median and a first-order approximation, in the data's units.
        lower, upper: For each level, the ends (N, h[, k]) of the interval.
        ids: (N,)
    """

    def __init__(
        self,
        panel: PanelRecord,
        mean: Array,
        stderr: Array,
        levels: tuple[float, ...],
        quantile: Callable[[float], Array | float] = statistics.NormalDist().inv_cdf,  # noqa: B008
        power: float | None = None,
    ) -> None:
        self._panel = panel
        self.ids: Array = panel.ids.copy()
        self.lower: dict[float, Array] = {}
        self.upper: dict[float, Array] = {}
        with beside(mean):
            for level in levels:
                z = quantile(0.5 + level / 200)
                reach = stderr * (z if isinstance(z, float) else like(mean, z))
                self.lower[level] = boxcox.inverse(mean - reach, power)
                self.upper[level] = boxcox.inverse(mean + reach, power)
            self.mean: Array = boxcox.inverse(mean, power)
            self.stderr: Array = stderr if power is None else stderr * self.mean ** (1 - power)

    @property
    def variance(self) -> Array:
        """(N, h[, k]) the square of ``stderr``."""
        with beside(self.stderr):
            return self.stderr**2

    def __repr__(self) -> str:
        count, steps = self.mean.shape[:2]
        return f"<Forecast: {count:,} series, {steps} steps, levels {list(self.lower)}>"

    def _columns(self) -> dict[str, Any]:
        survey = self._panel.survey
        numbers = {"mean": self.mean}
        for level in self.lower:
            numbers |= {f"lo-{level}": self.lower[level], f"hi-{level}": self.upper[level]}
        steps = (survey.lead + survey.length)[:, None] + np.arange(self.mean.shape[1])
        return self._panel.long_columns(steps, numbers)

    def to_frame(self) -> Any:
        """A long frame: unique_id, ds, for systems variable, then mean, lo-80, hi-80 and so on.

        It is of the input frame's library, else pandas. For arrays, ds is the position in ``y``.
        """
        return self._panel.frame(self._columns())

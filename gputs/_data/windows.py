"""A panel cut at each origin of a backtest, with what really happened after it."""

import dataclasses

import numpy as np

from gputs._arrays import Array, all_along, to_host
from gputs._data.dataset import Dataset
from gputs._data.ragged import Survey

# Forecasts run from the last observation. A window is passed over if that is further before its
# origin than this, and than the horizon.
LONGEST_DELAY = 100


def _sums(values: Array, first: Array, end: Array) -> Array:
    """Return the sum of flat values over each range, so that no range affects another's digits."""
    padded = np.concatenate([values, np.zeros((1, *values.shape[1:]), values.dtype)])
    edges = np.column_stack([first, end]).ravel().clip(0, len(values))
    totals = np.add.reduceat(padded, edges, axis=0)[::2] if len(edges) else padded[:0]
    return np.where((end > first)[:, None], totals, 0)


def _last_seen(present: Array, season: int) -> Array:
    """Return, for each flat position and variable, the latest present one whole seasons back."""
    count, k = present.shape
    positions = np.full((count + -count % season, k), -1)
    positions[:count] = np.where(present, np.arange(count)[:, None], -1)
    return np.maximum.accumulate(positions.reshape(-1, season, k), axis=0).reshape(-1, k)


@dataclasses.dataclass(frozen=True)
class Origins:
    """Where the windows lie: ``step`` apart, with the last ``back + h`` steps before a series' end.

    A fit sees at most ``window`` steps before its origin.
    """

    h: int
    windows: int
    step: int
    window: int | None = None
    back: int = 0


class Windows:
    """Each series cut at each of W origins, as a panel of N W views of the same values.

    Attributes:
        values: (total, k) all the series, flat and on the host.
        start, first, end, origin: (N W,) the positions among those of the series' first value, of
            the window's, of the step after its last observation, and of its first scored step.
        delay: The missing steps from ``end`` to ``origin``.
    """

    def __init__(self, observed: Dataset, origins: Origins) -> None:
        h = origins.h
        windows = origins.windows
        panel = observed.panel
        series = panel.series
        self.h = h
        self.k = len(panel.variables) or 1
        self.rows = np.repeat(np.arange(len(panel)), windows)
        self.values = to_host(series.values).reshape(len(series.values), self.k)
        if not len(self.values):
            self.values = np.full((1, self.k), np.nan)
        self.start = series.start[self.rows]
        self.lead = panel.survey.lead[self.rows]
        back = origins.back + origins.step * np.tile(np.arange(windows)[::-1], len(panel))
        self.origin = self.start + np.maximum(series.length[self.rows] - h - back, 0)
        present = ~all_along(np.isnan(self.values), axis=1)
        latest = _last_seen(present[:, None], 1)[np.maximum(self.origin - 1, 0), 0]
        end = np.where(self.origin > self.start, latest + 1, self.start)
        self.end = np.where(self.origin - end > max(h, LONGEST_DELAY), self.start, end)
        self.first = self.start
        if origins.window is not None:
            seen = np.append(np.flatnonzero(present), len(present))
            earliest = np.maximum(self.start, self.origin - origins.window)
            self.first = np.minimum(seen[seen.searchsorted(earliest)], self.end)
        self.delay = np.where(self.end > self.first, self.origin - self.end, 0)

    def _count(self, flags: Array) -> Array:
        """Return how many of each window's values are flagged."""
        by_step = flags.reshape(len(flags), self.k).sum(axis=1, keepdims=True)
        return _sums(by_step, self.first, self.end)[:, 0]

    def of(self, data: Dataset) -> Dataset:
        """Return the windows of the observed data."""
        taken = data.take(self.rows)
        length = self.end - self.first
        skipped = self.first - self.start
        values = to_host(data.panel.series.values)
        observed = length * self.k - self._count(np.isnan(values))
        infinite = self._count(np.isinf(values)) > 0
        panel = dataclasses.replace(
            taken.panel,
            series=dataclasses.replace(taken.panel.series, start=self.first, length=length),
            survey=Survey(self.lead + skipped, length, observed, infinite),
        )
        exog = dataclasses.replace(taken.exog, start=taken.exog.start + skipped, length=length)
        return Dataset(panel, exog, data.exog_names, coding=data.coding)

    def future(self, data: Dataset) -> Array:
        """Return the regressors over the delay and the horizon, which are taken as known."""
        steps = (self.end - self.start)[:, None] + np.arange(self.h + self.delay.max(initial=0))
        if not data.exog_names:
            return np.empty((1, steps.shape[1], 0))
        values = to_host(data.exog.values)
        return values[np.minimum(data.exog.start[self.rows, None] + steps, len(values) - 1)]

    def at_origin(self, forecasts: Array) -> Array:
        """Return the h steps (N W, h, k) from each origin, of forecasts that run from ``end``."""
        steps = self.delay[:, None] + np.arange(self.h)
        picked = to_host(forecasts)[np.arange(len(self.rows))[:, None], steps]
        return picked.reshape(len(self.rows), self.h, self.k)

    def origin_steps(self) -> Array:
        """Return the step (N W,) of each origin in its series, or -1 if nothing comes before it."""
        return np.where(self.origin > self.start, self.origin - self.start + self.lead, -1)

    def actual(self) -> Array:
        """Return the values (N W, h, k) from each origin on."""
        positions = np.minimum(self.origin[:, None] + np.arange(self.h), len(self.values) - 1)
        return np.where((self.origin > self.start)[:, None, None], self.values[positions], np.nan)

    def naive(self, season: int) -> Array:
        """Return the seasonal naive forecasts (N W, h, k), wherever that season has been seen."""
        wanted = self.origin[:, None] - season + np.arange(self.h) % season
        source = _last_seen(np.isfinite(self.values), season)[np.maximum(wanted, 0)]
        known = (source >= self.start[:, None, None]) & (wanted >= 0)[..., None]
        return np.where(known, self.values[source, np.arange(self.k)], np.nan)

    def scale(self, season: int) -> Array:
        """Return the mean absolute change (N W, 1, k) over a season, before each origin."""
        changes = np.full(self.values.shape, np.nan)
        changes[season:] = abs(self.values[season:] - self.values[:-season])
        counted = np.isfinite(changes)
        total = _sums(np.where(counted, changes, 0), self.start + season, self.origin)
        count = _sums(counted.astype(np.int64), self.start + season, self.origin)
        return (total / count)[:, None]

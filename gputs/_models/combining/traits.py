"""What ``AutoForecast`` learns of each series before it chooses the members. All are masks (N,)."""

import dataclasses
from collections.abc import Callable

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.ragged import Ragged, steps_of
from gputs._data.record import PanelRecord
from gputs._data.slices import in_slices

# Syntetos, Boylan and Croston's (2005) mean interval of 1.32 steps between demands.
INTERMITTENT_ZEROS = 1 - 1 / 1.32
LONGER_SEASON_CORRELATION = 0.25


class _Values:
    """Those of some series, one after another."""

    def __init__(self, series: Ragged) -> None:
        self.length = series.length
        self.owner, self.steps = steps_of(series.length)
        self.y = series.values[series.positions()]

    def count(self, flags: Array) -> Array:
        return np.bincount(self.owner[flags], minlength=len(self.length))

    def mean(self, values: Array) -> Array:
        is_known = np.isfinite(values)
        total = np.bincount(self.owner[is_known], values[is_known], len(self.length))
        return total / self.count(is_known)

    def earlier(self, values: Array, lag: int) -> Array:
        return np.where(self.steps >= lag, np.roll(values, lag), np.nan)


def _of_each(panel: PanelRecord, test: Callable[[_Values], Array]) -> Array:
    series = dataclasses.replace(panel.series, values=to_host(panel.series.values))
    with np.errstate(all="ignore"):
        return in_slices(lambda rows: (test(_Values(series.take(rows))),), 10 * series.length)[0]


def is_never_negative(panel: PanelRecord) -> Array:
    return _of_each(panel, lambda values: values.count(values.y < 0) == 0)


def is_intermittent(panel: PanelRecord) -> Array:
    zeros = _of_each(panel, lambda values: values.count(values.y == 0))
    return is_never_negative(panel) & (zeros > INTERMITTENT_ZEROS * panel.survey.observed)


def has_longer_season(panel: PanelRecord, season: int, longer: int) -> Array:
    """Whether the changes over a season are like those one ``longer`` season before."""

    def recurs(values: _Values) -> Array:
        changes = values.y - values.earlier(values.y, season)
        changes -= values.mean(changes)[values.owner]
        covariance = values.mean(changes * values.earlier(changes, longer))
        return covariance > LONGER_SEASON_CORRELATION * values.mean(changes**2)

    has_two_cycles = panel.series.length > 2 * longer
    return has_two_cycles & (has_two_cycles.any() and _of_each(panel, recurs))

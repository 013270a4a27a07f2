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
SIGNIFICANT = 3  # Standard errors of an autocorrelation.
SHARP_CORRELATION = 0.25
SMOOTH_CORRELATION = 0.7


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

    def correlation(self, values: Array, lag: int) -> Array:
        centred = values - self.mean(values)[self.owner]
        return self.mean(centred * self.earlier(centred, lag)) / self.mean(centred**2)


def _of_each(panel: PanelRecord, test: Callable[[_Values], Array]) -> Array:
    series = dataclasses.replace(panel.series, values=to_host(panel.series.values))
    with np.errstate(all="ignore"):
        return in_slices(lambda rows: (test(_Values(series.take(rows))),), 10 * series.length)[0]


def is_never_negative(panel: PanelRecord) -> Array:
    return _of_each(panel, lambda values: values.count(values.y < 0) == 0)


def is_intermittent(panel: PanelRecord, season: int) -> Array:
    """Whether there are many zeros, which do not follow the season as a closed day's do."""

    def test(values: _Values) -> Array:
        is_zero = np.where(np.isnan(values.y), np.nan, values.y == 0)
        has_many = values.mean(is_zero) > INTERMITTENT_ZEROS
        if season == 1 or not has_many.any():
            return has_many
        beyond = values.correlation(is_zero, season) - np.fmax(
            values.correlation(is_zero, season // 2), 0
        )
        return has_many & ~(beyond * np.sqrt(values.length) > SIGNIFICANT)

    return is_never_negative(panel) & _of_each(panel, test)


def has_longer_season(panel: PanelRecord, season: int, longer: int) -> Array:
    """Whether the changes over whole seasons are like those one ``longer`` season before.

    Changes over one season show a sharp pattern. Those over a quarter of the longer one show a
    smooth one too, but are few, so they must be more alike.
    """
    spans = {season: SHARP_CORRELATION, season * round(longer / season / 4): SMOOTH_CORRELATION}

    def recurs(values: _Values) -> Array:
        found = [
            values.correlation(values.y - values.earlier(values.y, span), longer) > least
            for span, least in spans.items()
        ]
        return np.logical_or(*found)

    has_two_cycles = panel.series.length > 2 * longer
    return has_two_cycles & (has_two_cycles.any() and _of_each(panel, recurs))

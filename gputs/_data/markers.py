"""Numbers such as -99.99, by which publishers mark a missing value."""

import numpy as np

from gputs._arrays import Array

_NINES = [float("9" * digits + end) for digits in range(2, 10) for end in ("", ".9", ".99", ".999")]
MARKERS = np.sort(
    [*(-each for each in _NINES), *(each for each in _NINES if each >= 999), -32768, -1e34, 1e20]
)
# A marker lies beyond a series' other values by this many times their range. A large count can be
# real, so a positive one must lie further out.
DISTANCE_BELOW, DISTANCE_ABOVE = 1, 5
LEAST_OTHERS = 5
MOST_KINDS = 3  # Of marker, at either end of one series.


def _nearest_marker(numbers: Array) -> Array:
    """Return the marker that each number is, to the precision of float32, or else NaN."""
    above = MARKERS.searchsorted(numbers).clip(1, len(MARKERS) - 1)
    is_nearer_below = numbers - MARKERS[above - 1] < MARKERS[above] - numbers
    nearest = MARKERS[above - is_nearer_below]
    return np.where(abs(numbers - nearest) <= 1e-7 * abs(nearest), nearest, np.nan)


def _stands_apart(values: Array, count: Array, extreme: Array) -> tuple[Array, Array]:
    """Return which of these series' extremes are far from their other values, and where they are.

    Other markers do not count among those values, so that -99 does not hide -999.
    """
    starts = np.cumsum(count) - count
    others = np.where(np.isnan(_nearest_marker(values)), values, np.nan)
    low = np.fmin.reduceat(others, starts)
    high = np.fmax.reduceat(others, starts)
    is_extreme = values == np.repeat(extreme, count)
    is_below = (extreme < 0) & (low - extreme > DISTANCE_BELOW * (high - low))
    # Amounts such as rainfall range widely, but never go below zero.
    is_below |= (extreme < 0) & (low >= 0) & (np.add.reduceat(is_extreme, starts, dtype=int) > 1)
    is_above = (extreme > 0) & (high > low) & (extreme - high > DISTANCE_ABOVE * (high - low))
    has_others = np.add.reduceat(~np.isnan(others), starts, dtype=int) >= LEAST_OTHERS
    is_apart = (is_below | is_above) & has_others
    return is_apart, is_extreme & np.repeat(is_apart, count)


def without_markers(numbers: Array, edges: Array) -> tuple[Array, dict[float, Array]]:
    """Return the numbers (R, C) with NaN for markers, and a mask of the series that had each."""
    found: dict[float, Array] = {}
    starts = edges[:-1]
    for column, extreme_of in (
        (j, each) for j in range(numbers.shape[1]) for each in (np.fmin, np.fmax)
    ):
        for _ in range(MOST_KINDS):
            extreme = extreme_of.reduceat(numbers[:, column], starts)
            with np.errstate(invalid="ignore"):
                marker = _nearest_marker(extreme)
                if not len(series := np.flatnonzero(~np.isnan(marker))):
                    break
                count = np.diff(edges)[series]
                rows = np.repeat(starts[series] - np.cumsum(count) + count, count)
                rows += np.arange(len(rows))
                is_apart, is_marker = _stands_apart(numbers[rows, column], count, extreme[series])
            if not is_apart.any():
                break
            numbers = numbers if found else numbers.copy(order="K")
            numbers[rows[is_marker], column] = np.nan
            for each in np.unique(marker[series[is_apart]]).tolist():
                struck = found.setdefault(each, np.zeros(len(starts), bool))
                struck[series[is_apart & (marker[series] == each)]] = True
    return numbers, found

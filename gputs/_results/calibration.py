"""Intervals that are set by a panel's own forecast errors.

An error is taken over the standard error that its model gave it, and its size is counted in a
histogram for its step ahead. Counts add up, so a job in parts pools exactly as one process does.
Signs are left out: a shock that strikes the whole panel in the one window says how wide the
intervals must be, but not to which side the next one will fall.
"""

import dataclasses
import statistics
from collections.abc import Sequence

import numpy as np

from gputs._arrays import Array, beside, like
from gputs._results.forecast import Predicted

# The bins are even in asinh of the size, and so about 1% wide for large ones.
BIN_WIDTH = 0.01
BINS = 1200
# A step ahead borrows the errors of its neighbours until it has this many, or has them all.
WANTED_ERRORS = 200
LEAST_ERRORS = 20
# An error beyond this many times the median one is a break, such as an item's launch. It says
# nothing of the other series, and a few of them would make all the intervals absurd.
BREAK = 20
# The normal scores at which the sizes' quantiles are kept.
SCORES = np.linspace(0, 4, 41)
_NORMAL = statistics.NormalDist()


def allowance(length: Array, shape: tuple[int, ...]) -> Array:
    """Return the factor sqrt(1 + h / T) by which an estimated drift widens errors (N, h[, k]).

    With it, series of any length share a pool, and so does a backtest's shorter fit with the whole.
    """
    factor = np.sqrt(1 + np.arange(1, shape[1] + 1) / np.maximum(length, 1)[:, None])
    return factor.reshape(*factor.shape, *[1] * (len(shape) - 2))


def counted(errors: Array, windows: int) -> Array:
    """Return the counts (W, h, bins) of standardised errors (N W, h, k), of which NaN are none."""
    horizon = errors.shape[1]
    rows, steps, _ = np.nonzero(np.isfinite(errors))
    bins = np.minimum(np.arcsinh(abs(errors[np.isfinite(errors)])) / BIN_WIDTH, BINS - 1)
    places = (rows % windows * horizon + steps) * BINS + bins.astype(np.int64)
    return np.bincount(places, minlength=windows * horizon * BINS).reshape(windows, horizon, BINS)


def _without_breaks(counts: Array) -> Array:
    """Return one histogram without them. The median counts as at least that of normal errors."""
    sizes = np.sinh(BIN_WIDTH * np.arange(BINS))
    median = sizes[counts.cumsum().searchsorted(counts.sum() / 2)]
    return counts * (sizes <= BREAK * max(median, _NORMAL.inv_cdf(0.75)))


def _quantiles(counts: Array) -> Array:
    """Return the size that goes with each of the scores, from one histogram.

    A new error is below the r-th of n with the chance r / (n + 1). Past the largest, sizes grow
    as the scores do.
    """
    total = counts.sum()
    chances = np.array([2 * _NORMAL.cdf(each) - 1 for each in SCORES])
    ranks = np.minimum(chances * (total + 1), total)
    running = np.r_[0, counts.cumsum()]
    bins = np.maximum(running.searchsorted(ranks) - 1, 0)
    sizes = np.sinh(BIN_WIDTH * (bins + (ranks - running[bins]) / np.maximum(counts[bins], 1)))
    return sizes * np.maximum(SCORES / _NORMAL.inv_cdf(0.5 + 0.5 * total / (total + 1)), 1)


@dataclasses.dataclass(frozen=True)
class Calibration:
    """``sizes`` (h, scores) has the multiple of the standard error that stands for each score."""

    sizes: Array

    @classmethod
    def of(cls, counts: Array) -> "Calibration":
        """Return that for the counts (h, bins) of a whole panel."""
        if (total := counts.sum()) < LEAST_ERRORS:
            raise ValueError(
                f"the backtest gives {total} errors, but calibration needs {LEAST_ERRORS}. Each "
                "series that varies, and is well longer than the horizon, gives one for each step "
                "ahead. Do without calibration, or in Python pass more windows to fit.calibrate"
            )
        running = np.concatenate([0 * counts[:1], counts.cumsum(axis=0)])
        totals = running.sum(axis=1)
        reach = np.arange(len(counts))
        sizes = []
        for step in range(len(counts)):
            first = np.maximum(step - reach, 0)
            end = np.minimum(step + reach + 1, len(counts))
            least = (totals[end] - totals[first] >= min(WANTED_ERRORS, total)).argmax()
            sizes.append(_quantiles(_without_breaks(running[end[least]] - running[first[least]])))
        return cls(np.array(sizes))

    def multiples(self, probabilities: Sequence[float], horizon: int) -> Array:
        """Return (Q, h) the standard errors by which each quantile lies above the forecast."""
        scores = np.array([_NORMAL.inv_cdf(each) for each in probabilities])
        beyond = np.maximum(abs(scores) / SCORES[-1], 1) * np.sign(scores)
        own = np.array([np.interp(abs(scores), SCORES, each) * beyond for each in self.sizes])
        return own[np.minimum(np.arange(horizon), len(own) - 1)].T

    def adjust(
        self, predicted: Predicted, length: Array, probabilities: Sequence[float], rows: slice
    ) -> None:
        """Replace the quantiles of these rows. ``length`` (N,) is that of each series."""
        mean = predicted.mean[rows]
        multiples = self.multiples(probabilities, mean.shape[1])
        with beside(mean):
            own = like(mean, multiples.reshape(*multiples.shape, *[1] * (mean.ndim - 2)))
            unit = predicted.stderr[rows] * like(mean, allowance(length[rows], mean.shape))
            predicted.quantiles[rows] = mean[:, None] + own * unit[:, None]

"""Trials of each parameter in turn, for a model whose parameters' units are not known.

They give a search its start, and show whether it has stalled short of the optimum.
"""

from collections.abc import Callable

import numpy as np

from gputs._arrays import Array
from gputs._models.given_system.builder import Builder

SHARES = np.array([0.001, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
FRACTIONS = np.array([1, 0.1, 0.01])
MULTIPLES = np.array([0.1, 0.5, 2, 10])
MOST_TRIALS = 20
LEAST_GAIN = 0.01  # In log-likelihood, for a trial to be taken.


class Probes:
    """For series with these means and deviations (n,). ``loglike`` is as in ``in_batches``."""

    def __init__(
        self, builder: Builder, loglike: Callable[[Array, Array], Array], mean: Array, spread: Array
    ) -> None:
        self.builder = builder
        self.loglike = loglike
        self.mean = mean[:, None]
        self.spread = spread[:, None]
        self.bounds = np.isfinite(builder.low).astype(np.int64) + np.isfinite(builder.high)

    def _trials(self, rows: Array, now: Array, j: int) -> Array:
        """Return values (a, K) for parameter j, which may be a deviation, a variance or a log."""
        low, high = self.builder.low[j], self.builder.high[j]
        spread = self.spread[rows]
        if self.bounds[j] == 2:
            return np.tile(low + (high - low) * SHARES, (len(rows), 1))
        sizes = np.hstack([spread**power * FRACTIONS for power in range(3)])
        if self.bounds[j] == 0:
            logs = np.log(sizes[:, len(FRACTIONS) :])
            return np.hstack([sizes, logs, self.mean[rows], now[:, j, None] * MULTIPLES])
        end, side = (low, 1) if np.isfinite(low) else (high, -1)
        return end + np.hstack([side * sizes, (now[:, j, None] - end) * MULTIPLES])

    def improved(self, rows: Array, params: Array) -> Array:
        """Return parameters (a, P) after one sweep. Those of one kind first move all together."""
        every = np.arange(len(rows))
        kinds = [np.flatnonzero(self.bounds == count) for count in (0, 1)]
        together = [each.tolist() for each in kinds if len(each) > 1]
        alone = [[j] for j in range(len(self.bounds))]
        for group in together + alone:
            values = np.dstack([self._trials(rows, params, j) for j in group])
            trials = np.repeat(params[:, None], 1 + values.shape[1], axis=1)
            trials[:, 1:, group] = values
            loglike = np.nan_to_num(self.loglike(rows, trials), nan=-np.inf)
            loglike[:, 0] += LEAST_GAIN
            params = trials[every, loglike.argmax(axis=1)]
        return params

    def plain(self) -> Array:
        """Return parameters (n, P) within the bounds, which owe nothing to the data."""
        every = np.arange(len(self.mean))
        space = self.builder.space(np.ones((len(every), len(self.bounds))))
        return space.at(np.tile(0.1 * self.builder.is_free, (len(every), 1, 1)), every).values[:, 0]

"""The result of a bootstrap."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from gputs._arguments import checked_levels, one_of
from gputs._arrays import Array, like
from gputs._data.slices import in_slices
from gputs._status import warn_series

MOST_FAILURES = 0.05


def quantiles_of(draws: Array, probabilities: list[float]) -> tuple[Array, ...]:
    """Return each quantile over axis 1 of host draws, leaving out those that are NaN.

    Of D draws it is number (D + 1) p in order, below which one more draw falls with the chance p.
    """

    def work(rows: Array) -> tuple[Array, ...]:
        ordered = np.sort(draws[rows], axis=1)
        last = np.maximum((~np.isnan(ordered)).sum(axis=1, keepdims=True) - 1, 0)
        found = []
        for probability in probabilities:
            low, share = np.divmod((probability * (last + 2) - 1).clip(0, last), 1)
            below, above = (
                np.take_along_axis(ordered, np.minimum(low + n, last).astype(int), 1)
                for n in (0, 1)
            )
            found.append((below + share * (above - below))[:, 0])
        return tuple(found)

    return in_slices(work, np.full(len(draws), 3 * draws[:1].size))


def moments_of(draws: Array) -> tuple[Array, ...]:
    """Return the mean and the deviation over axis 1 of host draws, leaving out any NaN."""

    def work(rows: Array) -> tuple[Array, ...]:
        own = np.ascontiguousarray(np.moveaxis(draws[rows], 1, -1))
        is_known = ~np.isnan(own)
        count = is_known.sum(axis=-1)
        with np.errstate(all="ignore"):
            mean = np.where(is_known, own, 0).sum(axis=-1) / count
            squares = (np.where(is_known, own - mean[..., None], 0) ** 2).sum(axis=-1)
            return mean, np.sqrt(squares / np.where(count > 1, count - 1, np.nan))

    return in_slices(work, np.full(len(draws), 4 * draws[:1].size))


def warn_of_failures(draws: Array, wanted: Array, ids: Array) -> None:
    """Warn of the ``wanted`` (N,) series for which many draws (N, D, ...) are all NaN."""

    def work(rows: Array) -> tuple[Array, ...]:
        return (np.isnan(draws[rows]).all(axis=tuple(range(2, draws.ndim))).mean(axis=1),)

    (failed,) = in_slices(work, np.full(len(draws), 2 * draws[:1].size))
    cause = f"with no result for over {MOST_FAILURES:.0%} of their draws, which are left out"
    warn_series({cause: wanted & (failed > MOST_FAILURES)}, ids)


class Bootstrap:
    """A statistic of N series, and its values on D resampled copies of each.

    Draws that have no value are NaN, and are left out of the rest.

    Attributes:
        estimate: (N, ...) the statistic of the data.
        draws: (N, D, ...)
        block: (N,) the blocks' mean length, or the sieve's order. A fit's bootstrap has None.
    """

    def __init__(
        self,
        estimate: Array,
        draws: Array,
        ratios: Callable[[], tuple[Array, Array]] | None,
        reference: Array,
        block: Array | None = None,
    ) -> None:
        """``ratios`` gives the draws' errors over their standard errors, and those of the data."""
        self._estimate = estimate
        self._draws = draws
        self._ratios = ratios
        self.estimate: Array = like(reference, estimate)
        self.draws: Array = like(reference, draws)
        self.block: Array | None = None if block is None else like(reference, block)

    def __repr__(self) -> str:
        return f"<Bootstrap: {len(self._draws):,} series, {self._draws.shape[1]:,} draws>"

    @property
    def stderr(self) -> Array:
        """(N, ...) the standard deviation of the draws."""
        return like(self.draws, moments_of(self._draws)[1])

    def conf_int(
        self, level: float = 95, kind: Literal["percentile", "t"] = "percentile"
    ) -> tuple[Array, Array]:
        """The lower and the upper ends (N, ...) of intervals of this per cent.

        Args:
            kind: "percentile" takes the draws' own quantiles. "t" takes those of their errors over
                their standard errors, which also corrects for bias and covers better. For a fit it
                repeats the refits once. A statistic must return its standard errors too.
        """
        (level,) = checked_levels([level])
        tails = [0.5 - level / 200, 0.5 + level / 200]
        if one_of(kind, "kind", ("percentile", "t")) == "percentile":
            lower, upper = quantiles_of(self._draws, tails)
        elif self._ratios is None:
            raise ValueError("for kind='t', the statistic must return (estimates, standard errors)")
        else:
            ratios, stderr = self._ratios()
            upper, lower = (self._estimate - stderr * each for each in quantiles_of(ratios, tails))
        return like(self.draws, lower), like(self.draws, upper)

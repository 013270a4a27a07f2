"""Sample paths of the future."""

import dataclasses
import math

import numpy as np

from gputs._arrays import Array, beside, like
from gputs._data.slices import room_in_doubles
from gputs._numerics.streams import Draws, Seed, Shocks
from gputs._protocol.predictor import Predictor
from gputs._results.variant import Variant

# A path is made from about this many arrays of its own size.
COPIES_OF_A_PATH = 16


@dataclasses.dataclass(frozen=True)
class Paths:
    """What is wanted: so many draws for each series of a fit, from ``first`` (N,) on.

    Attributes:
        series: (N,) the position on which each series' draws depend.
        resamples: Whether errors are drawn from the residuals, and not from the model's own law.
    """

    seed: Seed
    series: Array
    first: Array
    count: int
    resamples: bool = False

    def take(self, rows: Array) -> "Paths":
        return dataclasses.replace(self, series=self.series[rows], first=self.first[rows])

    def in_parts(self, size: int) -> list["Paths"]:
        """Return the same in runs of draws that fit the budget, where a path has so many values."""
        most = max(int(room_in_doubles() / (4 * COPIES_OF_A_PATH * size)), 1)
        return [
            dataclasses.replace(self, first=self.first + done, count=min(most, self.count - done))
            for done in range(0, self.count, most)
        ]

    def shocks(self, predictor: Predictor, rows: Array) -> Shocks:
        draws = Draws(
            predictor.chunk.backend, self.seed, self.series[rows], self.first[rows], self.count
        )
        return predictor.resampled_shocks(draws) if self.resamples else Shocks(draws)

    def of_variant(self, future: Array, variant: Variant, predictor: Predictor) -> Array:
        """Return the paths (n, D, h[, k]) of a chunk."""
        chunk = predictor.chunk
        shocks = self.shocks(predictor, variant.rows[chunk.rows])
        return predictor.paths(variant.future_of(chunk, future), variant.saved_state(chunk), shocks)

    def doubles(self, horizon: int, trailing: tuple[int, ...]) -> int:
        """Return the memory that a series takes."""
        k = math.prod(trailing)
        return COPIES_OF_A_PATH * horizon * k * (self.count + k)


def stretched(paths: Array, mean: Array, factor: Array, new_mean: Array) -> Array:
    """Return paths (N, D, ...) about a new mean, at a multiple of their distance from this."""
    with beside(paths), np.errstate(all="ignore"):
        factor = like(paths, factor)
        return paths * factor[:, None] + (new_mean - mean * factor)[:, None]

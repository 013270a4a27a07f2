"""cuFFT's real transforms, with few plans.

A plan is for one number of transforms, and a search has fewer at almost every step. So a batch is
padded with zeros to the size of an earlier one, unless that would waste too much.
"""

import collections
import math
from collections.abc import Callable

from gputs._arrays import Array, Namespace

PLANS_KEPT = 16  # As many as CuPy keeps.
MOST_PADDING = 4
NEGLIGIBLE_VALUES = 2**16


class Transforms:
    def __init__(self, xp: Namespace) -> None:
        self._xp = xp
        self._planned: collections.deque[tuple[object, int]] = collections.deque(maxlen=PLANS_KEPT)

    def rfft(self, values: Array, n: int | None = None, axis: int = -1) -> Array:
        return self._transform(self._xp.fft.rfft, values, n or values.shape[axis], axis)

    def irfft(self, values: Array, n: int, axis: int = -1) -> Array:
        return self._transform(self._xp.fft.irfft, values, n, axis)

    def held_bytes(self) -> int:
        """Return the memory that this thread's plans hold."""
        return int(self._xp.fft.config.get_plan_cache().get_curr_memsize())

    def forget_plans(self) -> None:
        self._planned.clear()
        cache = self._xp.fft.config.get_plan_cache()
        size = cache.get_size()
        cache.set_size(0)  # Its clear() runs Python's garbage collector, which can outlast a fit.
        cache.set_size(size)

    def _batch_size(self, kind: object, count: int, length: int) -> int:
        largest = max(MOST_PADDING * count, NEGLIGIBLE_VALUES // length)
        planned = [size for each, size in tuple(self._planned) if each == kind]
        if suitable := [size for size in planned if count <= size <= largest]:
            return min(suitable)
        self._planned.append((kind, count))
        return count

    def _transform(self, function: Callable[..., Array], values: Array, n: int, axis: int) -> Array:
        xp = self._xp
        values = xp.moveaxis(values, axis, -1)
        *batch, length = values.shape
        count = math.prod(batch)
        size = self._batch_size((function, n), count, n) if count else 0
        if size == count:
            return xp.moveaxis(function(values, n), -1, axis)
        padded = xp.zeros((size, length), values.dtype)
        padded[:count].reshape(values.shape)[...] = values
        result = function(padded, n)[:count]
        return xp.moveaxis(result.reshape(*batch, result.shape[1]), -1, axis)

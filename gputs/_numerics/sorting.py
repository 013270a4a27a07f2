"""Picking out work, and putting like with like, on the back end."""

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.sorting import sort_by_key

MOST_WORKERS = 256
LEAST_SHARE = 64  # The fewest keys that are worth a worker of their own.


def sorted_positions(backend: Backend, keys: Array, kinds: int = 1) -> Array:
    """Return the positions of the keys (K,) that are not negative, in the order of those keys.

    The keys are below ``kinds``. Learning how many there are is one wait for a device.
    """
    workers = min(len(keys) // max(kinds // 8, LEAST_SHARE) + 1, MOST_WORKERS)
    order, count = backend.run(sort_by_key, keys=keys[None], kinds=kinds, workers=workers)
    return order[0, : to_host(count)[0]]

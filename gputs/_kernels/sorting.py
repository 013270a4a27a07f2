"""The kernel that sorts work by its kind, and drops what is not wanted."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import ints, kernel


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    keys = rng.integers(-2, 7, (2, 300))
    return [{"keys": keys, "kinds": 9, "workers": workers} for workers in (1, 41)]


@kernel(
    header="sort_by_key.hpp",
    items="N",
    inputs={"keys": ints("N K")},
    scalars={"kinds": int, "workers": int},
    outputs={"order": ints("N K"), "count": ints("N")},
    scratch=lambda sizes: (sizes.kinds + 1) * (sizes.workers + 1) + 16,
    team=lambda sizes: sizes.workers,
    examples=_examples,
)
def sort_by_key(keys: Array, kinds: int, workers: int) -> tuple[Array, Array]:
    order = np.where(keys < 0, kinds, keys).argsort(axis=1, kind="stable")
    return order, (keys >= 0).sum(axis=1)

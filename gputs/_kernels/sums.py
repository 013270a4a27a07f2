"""The kernel behind sums on a GPU."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import kernel, series


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [{"y": rng.standard_normal((9, 20)), "U": kept} for kept in (1, 20)]


@kernel(
    header="sum_in_order.hpp",
    items="N",
    inputs={"y": series("N T")},
    outputs={"sums": series("N U")},
    scratch=lambda sizes: 0,
    examples=_examples,
)
def sum_in_order(y: Array, U: int) -> Array:
    return y.cumsum(axis=1)[:, y.shape[1] - U :]

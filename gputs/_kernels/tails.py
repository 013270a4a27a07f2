"""The lower tails of samples; kernels/risk/tail.hpp has the method."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, kernel, series


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    values = rng.standard_normal((9, 50))
    values[0] = 2
    values[1] = values[1].round()
    values[2, 7] = np.nan
    values[3, 7] = np.inf
    return [{"values": values, "rank": rank} for rank in (1, 6)]


@kernel(
    header="risk/tail.hpp",
    items="K",
    inputs={"values": series("K D")},
    scalars={"rank": int},
    outputs={"quantile": floats("K"), "tail_mean": floats("K")},
    scratch=lambda sizes: sizes.D,
    examples=_examples,
)
def lower_tail(values: Array, rank: int) -> tuple[Array, Array]:
    lowest = np.partition(values, rank - 1, axis=1)[:, :rank]
    lowest[np.isnan(values).any(axis=1)] = np.nan
    return lowest[:, -1], lowest.mean(axis=1)

"""The kernel that turns the quantiles of a standardised error into those of forecasts."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, kernel

STRETCH = 1024  # As in the header.


def stretches_of(entries: int) -> int:
    """Return the ``stretches`` that :func:`scale_quantiles` needs for this many entries."""
    return -(-entries // STRETCH)


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    law = {"mean": rng.normal(size=1100), "spread": rng.random(1100)}
    return [
        {**law, "standard": rng.normal(size=(count, 3)), "stretches": stretches_of(1100)}
        for count in (1, 100)
    ]


@kernel(
    header="scale_quantiles.hpp",
    items="stretches",
    inputs={"mean": floats("M"), "spread": floats("M"), "standard": floats("S Q")},
    scalars={"stretches": int},
    outputs={"quantiles": floats("Q M")},
    scratch=lambda sizes: 0,
    team=lambda sizes: STRETCH // 4,
    examples=_examples,
)
def scale_quantiles(mean: Array, spread: Array, standard: Array, stretches: int) -> Array:
    return mean + spread * standard.T.repeat(len(mean) // len(standard), axis=1)

"""The kernels for series of unequal length that lie in one flat array."""

from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import floats, ints, kernel, series

# These are as in the headers.
TILE_ROWS = 32
TILE_COLUMNS = 128
SURVEY_BATCH = 64


def tiles_of(rows: int, columns: int) -> int:
    """Return the ``tiles`` that :func:`gather_rows` needs for a block of this shape."""
    return -(-rows // TILE_ROWS) * -(-columns // TILE_COLUMNS)


def batches_of(rows: int) -> int:
    """Return the ``batches`` that :func:`survey_rows` needs for this many series."""
    return -(-rows // SURVEY_BATCH)


def _gather_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    rows = {"start": rng.integers(0, 50, 35), "length": np.r_[0, 50, rng.integers(0, 51, 33)]}
    values = np.r_[np.nan, np.inf, rng.standard_normal(298)]
    return [
        {**rows, "values": values, "k": k, "T": 50 * k, "tiles": tiles_of(35, 50 * k)}
        for k in (1, 3)
    ]


@kernel(
    header="gather_rows.hpp",
    items="tiles",
    inputs={"values": floats("V"), "start": ints("N"), "length": ints("N")},
    scalars={"k": int, "tiles": int},
    outputs={"block": series("N T")},
    scratch=lambda sizes: TILE_ROWS * (TILE_COLUMNS + 1),
    team=lambda sizes: 4 * TILE_ROWS,
    examples=_gather_examples,
)
def gather_rows(values: Array, start: Array, length: Array, k: int, tiles: int, T: int) -> Array:
    present = inside(k * length, T)
    block = np.zeros(present.shape)
    block[present] = values[(k * start[:, None] + np.arange(T))[present]]
    return block


def _survey_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    span = rng.integers(0, 12, 70)
    rows = {"start": np.cumsum(span) - span, "span": span, "batches": batches_of(70)}
    values = rng.choice([1.5, -2, np.nan, -np.inf], 2 * span.sum(), p=[0.4, 0.3, 0.27, 0.03])
    return [
        {**rows, "values": values, "copy": np.zeros(0), "k": 1},
        {**rows, "values": values, "copy": np.zeros(len(values)), "k": 2},
    ]


@kernel(
    header="survey_rows.hpp",
    items="batches",
    inputs={"values": floats("V"), "start": ints("N"), "span": ints("N")},
    updates={"copy": floats("C")},
    scalars={"k": int, "batches": int},
    outputs={"lead": ints("N"), "length": ints("N"), "observed": ints("N"), "infinite": ints("N")},
    scratch=lambda sizes: 0,
    team=lambda sizes: SURVEY_BATCH,
    examples=_survey_examples,
)
def survey_rows(
    values: Array, start: Array, span: Array, copy: Array, k: int, batches: int
) -> tuple[Array, ...]:
    lead, length, observed, infinite = np.zeros((4, len(start)), np.int64)
    for i in range(len(start)):
        own = slice(k * start[i], k * (start[i] + span[i]))
        if len(copy):
            copy[own] = values[own]
        steps = np.flatnonzero(~np.isnan(values[own])) // k
        if len(steps):
            lead[i] = steps[0]
            length[i] = steps[-1] + 1 - steps[0]
        observed[i] = len(steps)
        infinite[i] = np.isinf(values[own]).sum()
    return lead, length, observed, infinite

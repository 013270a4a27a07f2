"""Standard normals that depend on the seed and a series' position alone."""

from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array

BLOCK_VALUES = 2**14


class Normals:
    """They are drawn on the host, so that back ends agree, in blocks of rows with a stream each."""

    def __init__(self, seed: Any) -> None:
        if isinstance(seed, np.random.Generator):
            seed = seed.integers(2**63)
        self._entropy = np.random.SeedSequence(
            None if seed is None else whole_number(seed, "seed")
        ).entropy

    def of(self, rows: Array, width: int) -> Array:
        """Return the draws (n, width) of these rows, which may be in any order."""
        per_block = max(BLOCK_VALUES // width, 1)
        order = np.argsort(rows, kind="stable")
        blocks, within = np.divmod(rows[order], per_block)
        result = np.empty((len(rows), width))
        firsts = np.flatnonzero(np.diff(blocks, prepend=-1))
        for first, end in zip(firsts, [*firsts[1:], len(rows)], strict=True):
            stream = np.random.SeedSequence(self._entropy, spawn_key=(int(blocks[first]),))
            drawn = np.random.default_rng(stream).standard_normal((within[end - 1] + 1, width))
            result[order[first:end]] = drawn[within[first:end]]
        return result

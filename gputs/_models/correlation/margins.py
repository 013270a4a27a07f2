"""The variables of a chunk of systems, as single series for a volatility model."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gputs._arrays import Array, inside, to_host
from gputs._models.garch.ewma import EwmaSpecification
from gputs._models.garch.specification import GarchSpecification
from gputs._protocol.estimates import Estimates
from gputs._running.passes import Chunk
from gputs._status import Status

MarginSpecification: TypeAlias = GarchSpecification | EwmaSpecification


@dataclasses.dataclass(frozen=True)
class Part:
    """Assets that all have gaps, or all have none. The chunk's ``rows`` count among all n k.

    Attributes:
        lead: (m,) on the back end, the steps of its system before each asset's first value. It is
            None if there are none.
    """

    chunk: Chunk
    lead: Array | None

    def shifted(self, values: Array, direction: int, fill: float) -> Array:
        """Return values (m, T, ...) so many steps later: each one's lead times the direction."""
        if self.lead is None:
            return values
        xp = self.chunk.backend.xp
        steps = values.shape[1]
        source = xp.arange(steps) - direction * self.lead[:, None]
        is_inside = ((source >= 0) & (source < steps)).reshape(
            *source.shape, *[1] * (values.ndim - 2)
        )
        return xp.where(is_inside, values[xp.arange(len(values))[:, None], source % steps], fill)


class Margins:
    """Each asset runs from its first value to its system's end. Arrays by asset are (n k, ...).

    Attributes:
        observed: (n k,) how many values each has. Those with fewer than ``least`` are in no part.
    """

    def __init__(self, chunk: Chunk, least: int) -> None:
        self.backend = backend = chunk.backend
        self.count, steps, self.k = chunk.y.shape
        y = chunk.y.swapaxes(1, 2).reshape(-1, steps)
        length = chunk.length.repeat(self.k)
        lead = np.zeros_like(length)
        self.observed = length
        if chunk.has_gaps:
            present = inside(backend.array(length), steps) & ~backend.xp.isnan(y)
            lead = to_host(present.argmax(axis=1))
            self.observed = to_host(present.sum(axis=1))
        length = length - lead
        self.parts = []
        for has_gaps in (False, True):
            rows = np.flatnonzero(((self.observed < length) == has_gaps) & (self.observed >= least))
            if not len(rows):
                continue
            own = y if len(rows) == len(y) else y[backend.array(rows)]
            x = chunk.x[backend.array(rows // self.k)]
            whole = Chunk(backend, own, x, length[rows], self.observed[rows], rows)
            part = Part(whole, backend.array(lead[rows]) if lead[rows].any() else None)
            own, x = (backend.series(part.shifted(each, -1, 0.0)) for each in (own, x))
            self.parts.append(Part(dataclasses.replace(whole, y=own, x=x), part.lead))

    def estimates(self, make: Callable[[Chunk], Estimates], size: int) -> Estimates:
        """Return, on the host, what is made of each part. The other assets are TOO_SHORT."""
        status = np.full(len(self.observed), Status.TOO_SHORT.value)
        found = Estimates.blank(status, self.observed, size)
        for part in self.parts:
            found.put(part.chunk.rows, make(part.chunk).on(np), np.arange(size))
        return found

    def joined(self, pieces: list[Any]) -> Array:
        """Return (n k, ...) on the back end, from a piece for each part, and NaN for the rest."""
        if len(pieces[0]) == len(self.observed):
            return self.backend.array(pieces[0])
        result = self.backend.xp.full((len(self.observed), *pieces[0].shape[1:]), np.nan)
        for part, piece in zip(self.parts, pieces, strict=True):
            result[self.backend.array(part.chunk.rows)] = self.backend.array(piece)
        return result

    def by_system(self, pieces: list[Array]) -> Array:
        """Return the same as (n, ..., k)."""
        joined = self.joined(pieces)
        xp = self.backend.xp
        return xp.ascontiguousarray(
            xp.moveaxis(joined.reshape(-1, self.k, *joined.shape[1:]), 1, -1)
        )

    def aligned(self, pieces: list[Array]) -> Array:
        """Return (n, T, k) from pieces (m, T) that start at each asset's first value."""
        pairs = zip(self.parts, pieces, strict=True)
        return self.by_system([part.shifted(piece, 1, np.nan) for part, piece in pairs])

    def share(self, part: Part, values: Array) -> Array:
        """Return a part's (m, ...) of values (n, ..., k) on the back end."""
        by_asset = self.backend.xp.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])
        return by_asset[self.backend.array(part.chunk.rows)]

"""Parameters as callers give them, and what follows from parameters alone, with no data."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, float_array, to_host
from gputs._backends.base import Backend
from gputs._numerics.draws import Normals
from gputs._running import plain
from gputs._running.chunks import Footprint

MAX_LENGTH = 10**8
BURN_IN = 500  # The steps that a model throws away if it cannot draw its first values exactly.


def per_series(
    params: Any, names: tuple[str, ...], count: int | None, argument: str = "params"
) -> Array:
    """Return (N, P) on the host, from (P,) or (N, P). With no count, N is what was given, or 1."""
    values = to_host(float_array(params, argument))
    rows = np.atleast_2d(values)
    count_fits = count is None or len(rows) in (1, count)
    if values.ndim > 2 or rows.shape[1] != len(names) or not count_fits:
        wanted = "(P,) or (N, P)" + ("" if count is None else f" with N = {count}")
        raise ValueError(
            f"{argument} must be {wanted} and columns {', '.join(names)}, not {values.shape}"
        )
    return rows if count is None else np.broadcast_to(rows, (count, len(names)))


def parameter_count(params: Any) -> int:
    """Return the P of (P,) or (N, P), from which a model of systems works out its k."""
    return (float_array(params, "params").shape or (0,))[-1]


def checked_lags(nlags: Any) -> int:
    """Return the number of autocovariances from lag 0 to ``nlags``."""
    return whole_number(nlags, "nlags", 0, MAX_LENGTH) + 1


@dataclasses.dataclass(frozen=True)
class Simulation:
    """The arguments of a model's ``simulate``, once checked."""

    length: int
    count: int | None
    normals: Normals

    @classmethod
    def of(cls, length: Any, n: Any, seed: Any) -> "Simulation":
        return cls(
            whole_number(length, "length", 1, MAX_LENGTH),
            None if n is None else whole_number(n, "n"),
            Normals(seed),
        )

    def source(self, backend: Backend, rows: Array) -> Callable[[int], Array]:
        """Return a function that gives these rows' normals (n, width) on the back end."""
        return lambda width: backend.array(self.normals.of(rows, width))


def from_params(
    compute: Callable[[Backend, Array, Array], Array],
    params: Any,
    names: tuple[str, ...],
    shape: tuple[int, ...],
    footprint: Footprint,
    count: int | None = None,
    dtype: type = float,
) -> Array:
    """Return (N, *shape) where ``params`` lives, and warn of the rows that have NaN.

    Args:
        compute: Takes the back end, some rows of the parameters on the host, and their positions.
        params, names, count: As for :func:`per_series`.
    """
    values = per_series(params, names, count)
    return plain.generate(
        lambda backend, rows: compute(backend, values[rows], rows),
        params,
        (len(values), *shape),
        footprint,
        plain.OUTSIDE,
        dtype,
    )

"""How often to difference each series, as in Hyndman and Khandakar (2008)."""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._kernels import differences
from gputs._kernels.orthonormalize import orthonormalize
from gputs._kernels.seasons import bridged
from gputs._running.passes import Chunk


def _tested(chunk: Chunk) -> Array:
    """y less the regressors' part, with gaps bridged, over its largest value."""
    backend = chunk.backend
    xp = chunk.backend.xp
    observed = chunk.present
    peak = abs(xp.where(observed, chunk.y, 0.0)).max(axis=1, keepdims=True)
    y = (chunk.y - chunk.y[:, :1]) / xp.where(peak > 0, peak, 1.0)
    if chunk.x.shape[2]:
        x = (chunk.x - chunk.x[:, :1]).swapaxes(1, 2)
        columns = xp.concatenate([xp.ones(y[:, None].shape), x, y[:, None]], axis=1)
        columns = xp.where(observed[:, None], columns, 0.0)
        floor = 1e-10 * abs(columns).max(axis=2)
        count = backend.array(chunk.observed)
        q, r = backend.run(orthonormalize, columns=columns, count=count, floor=floor)
        y = q[:, -1] * r[:, -1, -1:] + 0 * y
    return backend.array(bridged(to_host(xp.where(observed, y, np.nan)))) if chunk.has_gaps else y


def choose_differencing(
    chunk: Chunk, season: int, d: tuple[int, int], seasonal_d: tuple[int, int]
) -> Array:
    """Return each series' d and D as columns (n, 2), given the least and the most of each."""
    backend = chunk.backend
    is_plain = not (chunk.has_gaps or chunk.x.shape[2])
    length = chunk.backend_length
    return backend.run(
        differences.choose_differences,
        y=chunk.y if is_plain else _tested(chunk),
        scaled=not is_plain,
        length=length,
        observed=backend.array(chunk.observed) if chunk.has_gaps else length,
        period=season,
        least=d[0],
        most=d[1],
        least_seasonal=seasonal_d[0],
        most_seasonal=seasonal_d[1],
        D=2,
    )

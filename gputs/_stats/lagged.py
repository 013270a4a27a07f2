"""Least squares on lagged variables."""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.linear import CONSTANT, TREND, lagged_qr

Column = tuple[int, int]  # A variable and its lag.


def deterministic(count: int) -> list[Column]:
    return [(CONSTANT, 0), (TREND, 0)][:count]


def lagged(variables: range, lags: int) -> list[Column]:
    return [(v, lag + 1) for lag in range(lags) for v in variables]


def lagged_factor(
    backend: Backend,
    data: Array,
    length: Array,
    columns: list[Column],
    first: int,
    shift: Array | None = None,
) -> Array:
    """R (n, C, C) of these columns of (n, T, V), less ``shift`` (n, V), from row ``first`` on."""
    variable, lag = (backend.array(np.array(each, np.int64)) for each in zip(*columns, strict=True))
    shift = backend.xp.zeros((len(data), data.shape[2])) if shift is None else shift
    return backend.run(
        lagged_qr,
        data=data,
        length=backend.array(length),
        shift=shift,
        variable=variable,
        lag=lag,
        first=first,
    )


def padded_factor(
    backend: Backend, data: Array, length: Array, columns: list[Column], after: int = 0
) -> Array:
    """The same on the host, with zeros before the data and for ``after`` steps past them."""
    xp, (count, _, width), reach = backend.xp, data.shape, max(lag for _, lag in columns)
    padded = xp.concatenate(
        [xp.zeros((count, reach, width)), data, xp.zeros((count, after, width))], axis=1
    )
    return to_host(lagged_factor(backend, padded, length + reach + after, columns, reach))

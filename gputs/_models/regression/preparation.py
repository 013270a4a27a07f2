"""Making the ``Design`` of a chunk, with or without regressors and gaps."""

import dataclasses

import numpy as np

from gputs._arrays import Array, all_along, any_along, inside, namespace, to_host
from gputs._kernels.arima_gaps import bridge_gaps
from gputs._kernels.arima_predictions import arima_predict_gaps
from gputs._kernels.arma_filters import Orders
from gputs._kernels.orthonormalize import orthonormalize
from gputs._kernels.regression import back_substitute, plain_design
from gputs._kernels.standardize import standardize
from gputs._models.regression.design import Design, Differencing
from gputs._running.passes import Chunk, Filled
from gputs._status import Status, first_status

# A regressor that others explain to this fraction of its size is collinear with them.
COLLINEAR = 1e-10
SINGLE_OVER_DOUBLE = 2.0**29


def _coarseness(columns: Array, filled: Array | int = 0) -> Array:
    """Return how many times a double's rounding that of each column (n, C, T) is.

    Fractions that all fit in single precision were surely rounded to it. That many values
    (n, 1) have been ``filled``, and do not count.
    """
    xp = namespace(columns)
    columns = xp.where(abs(columns) < 1e38, columns, 0.0)
    is_single = (columns != columns.astype(np.float32)).sum(axis=2) <= filled
    is_single &= (columns != xp.rint(columns)).sum(axis=2) > filled
    return xp.where(is_single, SINGLE_OVER_DOUBLE, 1.0)


def _solve(r: Array, size: Array) -> tuple[Array, Array, Array, Array]:
    """From R of the columns [X y] / size: beta, R of X, the residual size, X's dropped."""
    triangle = r[:, :-1, :-1].copy()
    diagonal = np.arange(r.shape[1] - 1)
    dropped = triangle[:, diagonal, diagonal] == 0
    triangle[:, diagonal, diagonal] += dropped
    triangle *= size[:, None, :-1]
    beta = back_substitute(triangle, r[:, :-1, -1] * size[:, -1:])
    return beta, triangle, r[:, -1, -1] * size[:, -1], dropped


def _status(broken: Array, flat: Array, singular: Array, exact: Array) -> Array:
    cases = (broken, flat, singular, exact)
    codes = (Status.NOT_FINITE, Status.CONSTANT, Status.SINGULAR, Status.CONSTANT)
    return first_status(*zip(cases, codes, strict=True)).astype(np.int64)


def _plain(chunk: Chunk, differencing: Differencing, constant: bool, own: Array | None) -> Design:
    """Return the design of complete series that have no regressors, with no wait for a device."""
    backend = chunk.backend
    count, steps = chunk.y.shape
    y, nobs, *facts = backend.run(
        plain_design,
        y=chunk.y,
        length=chunk.backend_length,
        d=differencing.d,
        seasonal_d=differencing.seasonal_d,
        period=differencing.period,
        centred=constant,
        own=backend.xp.empty((count, 0), np.int64) if own is None else own,
        rounding=Differencing().rounding,
        U=steps - differencing.degree,
        B=constant,
    )
    origin, basis, scale, status, drift, logdet = facts
    x = backend.xp.empty((count, 0, y.shape[1]))
    collinear = np.empty((count, 0), bool)
    return Design(
        y, x, y, nobs, constant, nobs, origin, basis, scale, status, drift, logdet, collinear
    )


def _complete(chunk: Chunk, differencing: Differencing, constant: bool) -> Design:
    backend = chunk.backend
    xp = chunk.backend.xp
    count, steps, regressors = chunk.x.shape
    columns = xp.concatenate([chunk.x.transpose(0, 2, 1), chunk.y[:, None]], axis=1)
    nobs = chunk.length - differencing.degree
    length = backend.array(nobs)
    z, *moments = backend.run(
        standardize,
        y=columns.reshape(-1, steps),
        length=backend.array(np.repeat(chunk.length, regressors + 1)),
        d=differencing.d,
        seasonal_d=differencing.seasonal_d,
        period=differencing.period,
        centred=constant,
        U=steps - differencing.degree,
    )
    moments.append(
        _coarseness(columns, backend.array(chunk.length - chunk.observed)[:, None]).ravel()
    )
    mean, size, spread, peak, coarseness = to_host(xp.stack(moments)).reshape(5, count, -1)
    noise = differencing.rounding * peak
    z = z.reshape(count, regressors + 1, -1)
    floor = np.maximum(coarseness * noise / size, COLLINEAR) * (
        np.arange(regressors + 1) < regressors
    )
    z, r = backend.run(orthonormalize, columns=z, count=length, floor=backend.array(floor))
    beta, triangle, residual, singular = _solve(to_host(r), size)

    flat = spread[:, -1] <= noise[:, -1]
    exact = residual <= 2 * (noise[:, -1] + (abs(beta) * noise[:, :-1]).sum(axis=1))
    scale = np.where(residual > 0, residual, size[:, -1])
    origin = beta
    basis = triangle
    if constant:
        origin = np.column_stack([mean[:, -1] - (mean[:, :-1] * beta).sum(axis=1), beta])
        basis = np.zeros((count, regressors + 1, regressors + 1))
        basis[:, 0, 0] = 1
        basis[:, 0, 1:] = mean[:, :-1]
        basis[:, 1:, 1:] = triangle
    y = backend.series(z[:, -1])
    return Design(
        y,
        backend.series(z[:, :-1]),
        y,
        length,
        constant,
        length,
        origin,
        basis / scale[:, None, None],
        scale,
        status=_status(
            ~all_along(np.isfinite(mean + spread), axis=1), flat, any_along(singular, axis=1), exact
        ),
        drift=np.where(flat, mean[:, -1], np.nan),
        diffuse_logdet=np.zeros(count),
        collinear=singular,
    ).on(backend)


def _whiten(chunk: Chunk, levels: Array, differencing: Differencing) -> tuple[Array, Array, Array]:
    """What differencing becomes with gaps: the scaled innovations of (n, C, T) as random walks.

    Also the diffuse directions that no observation fixes, and the diffuse log-determinant.
    """
    backend = chunk.backend
    xp = chunk.backend.xp
    rows = levels.reshape(-1, levels.shape[2])
    mean, variance, unresolved, logdet = backend.run(
        arima_predict_gaps,
        y=rows,
        params=xp.empty((len(rows), 0)),
        active=xp.arange(len(rows)),
        kinds=xp.empty(0, np.int64),
        differences=backend.array(differencing.polynomial),
        d=differencing.d,
        seasonal_d=differencing.seasonal_d,
        **vars(Orders(period=differencing.period)),
    )
    errors = (rows - mean) / xp.sqrt(variance)
    errors = xp.where(xp.isnan(errors), 0.0, errors).reshape(levels.shape)
    return errors, to_host(unresolved)[:: levels.shape[1]], to_host(logdet)[:: levels.shape[1]]


def _with_gaps(chunk: Chunk, differencing: Differencing, constant: bool) -> Design:
    backend = chunk.backend
    xp = chunk.backend.xp
    count, steps, _ = chunk.x.shape
    length = chunk.backend_length
    observed = (inside(length, steps) & ~xp.isnan(chunk.y))[:, None]
    trend = xp.broadcast_to(backend.array(differencing.trend(steps)), (count, 1, steps))
    levels = xp.concatenate([trend, chunk.x.transpose(0, 2, 1), chunk.y[:, None]], axis=1)
    peak = abs(xp.where(observed, levels, 0.0)).max(axis=2)
    # Differencing ignores a shift, and a constant takes it up; either way it would cost digits.
    shift = levels[:, :, 0] * float(differencing.degree > 0 or constant)
    shift[:, 0] = 0
    peak, shift, coarseness = to_host(
        xp.stack([peak, shift, _coarseness(xp.where(observed, levels, 0.0))])
    )
    coarseness[:, 0] = 1
    broken = ~all_along(np.isfinite(peak), axis=1)
    size = np.where(peak > 1e-300, peak, 1)
    levels = (levels - backend.array(shift)[..., None]) / backend.array(size)[..., None]
    levels = xp.where(observed, levels, np.nan)

    white, unresolved, logdet = _whiten(chunk, levels, differencing)
    nobs = np.maximum(chunk.observed - differencing.degree + unresolved, 1)
    spread = to_host(abs(white).max(axis=2))

    def regress(columns: list[int]) -> tuple[Array, ...]:
        floor = np.maximum(
            COLLINEAR * spread[:, columns], coarseness[:, columns] * differencing.rounding
        )
        floor[:, -1] = 0
        q, r = backend.run(
            orthonormalize,
            columns=white[:, columns],
            count=backend.array(nobs),
            floor=backend.array(floor),
        )
        return q[:, -1], *_solve(to_host(r), size[:, columns])

    _, slope, _, about_trend, _ = regress([0, -1])
    columns = list(range(0 if constant else 1, levels.shape[1]))
    whitened, beta, triangle, residual, singular = regress(columns)
    noise = differencing.rounding * peak[:, columns]
    flat = about_trend <= noise[:, -1]
    exact = residual <= 2 * (noise[:, -1] + (abs(beta) * noise[:, :-1]).sum(axis=1))
    scale = np.where(residual > 0, residual, size[:, -1])

    # Apply to the levels the combinations that made their innovations orthonormal.
    levels = levels[:, columns] * backend.array(size[:, columns])[..., None]
    y = levels[:, -1]
    x = xp.where(observed, levels[:, :-1], 0.0)
    for j in range(beta.shape[1]):
        y = y - backend.array(beta[:, j, None]) * x[:, j]
    for j in range(beta.shape[1]):
        x[:, j] /= backend.array(triangle[:, j, j, None])
        x[:, j + 1 :] -= backend.array(triangle[:, j, j + 1 :, None]) * x[:, j, None]

    origin = beta
    drift = slope[:, 0]
    if not differencing.degree:
        drift = drift + shift[:, -1]
        if constant:
            origin[:, 0] += shift[:, -1] - (shift[:, 1:-1] * beta[:, 1:]).sum(axis=1)
            triangle[:, 0, 1:] += triangle[:, 0, :1] * shift[:, 1:-1]
    return Design(
        backend.series(y / backend.array(scale[:, None])),
        backend.series(x),
        whitened,
        length,
        False,
        chunk.observed - differencing.degree,
        origin,
        triangle / scale[:, None, None],
        scale,
        diffuse_logdet=logdet,
        status=_status(
            broken, flat & (unresolved == 0), any_along(singular, axis=1) | (unresolved > 0), exact
        ),
        collinear=singular[:, constant:],
        drift=np.where(flat, drift, np.nan),
        undetermined=unresolved > 0,
    ).on(backend)


def bridged(chunk: Chunk, differencing: Differencing) -> Chunk:
    """Return a chunk that has few gaps with those filled, and any other as it is."""
    if not chunk.few_gaps or chunk.filled is not None:
        return chunk
    backend = chunk.backend
    columns = chunk.y[:, None]
    if chunk.x.shape[2]:
        columns = backend.xp.concatenate([chunk.x.transpose(0, 2, 1), columns], axis=1)
    filled, *facts = backend.run(
        bridge_gaps,
        columns=columns,
        length=chunk.backend_length,
        differences=backend.array(differencing.polynomial),
        d=differencing.d,
        seasonal_d=differencing.seasonal_d,
        period=differencing.period,
        Z=int((chunk.length - chunk.observed).max()),
    )
    x = filled[:, :-1].transpose(0, 2, 1)
    return dataclasses.replace(chunk, y=backend.series(filled[:, -1]), x=x, filled=Filled(*facts))


def prepare(
    chunk: Chunk, differencing: Differencing, constant: bool, own: Array | None = None
) -> Design:
    """Return the chunk's design.

    Complete series with no regressors may each have their ``own`` d and D (n, 2), on the back end.
    ``differencing`` then gives only the period, and has no differences.
    """
    if chunk.has_gaps:
        return _with_gaps(chunk, differencing, constant)
    if chunk.x.shape[2]:
        design = _complete(chunk, differencing, constant)
    else:
        design = _plain(chunk, differencing, constant, own)
    if chunk.filled is None:
        return design
    undetermined = chunk.filled.undetermined > 0
    is_singular = undetermined & (design.status != Status.NOT_FINITE.value)
    return dataclasses.replace(
        design,
        nobs=chunk.backend.array(chunk.observed - differencing.degree),
        status=chunk.backend.xp.where(is_singular, Status.SINGULAR.value, design.status),
        undetermined=undetermined,
    )

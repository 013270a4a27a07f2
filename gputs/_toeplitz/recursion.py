"""Levinson's recursion on S covariances (S, T, k, k), through the kernel that suits k."""

import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.toeplitz import block_schur, last_predictor, predictors, schur
from gputs._numerics.sums import summed


@dataclasses.dataclass(frozen=True)
class Factored:
    """Arrays on the back end, NaN from the order at which a covariance fails."""

    result: Array  # (S, M, T, k) the right-hand sides, whitened or coloured; then any forecasts.
    spread: Array  # (S, h, k, k) the covariances of the forecasts' errors.
    deviance: Array  # (S, M) -2 log L of each whitened one, less the term in log 2 pi.
    logdet: Array  # (S,)
    failed: Array  # (S,) that order, or -1.
    # (S, 2, T, k, k) if asked for: forward then backward, by order.
    reflections: Array
    covariances: Array
    roots: Array  # The inverses of the covariances' Cholesky factors.


def factor(
    backend: Backend,
    acov: Array,
    rhs: Array | None = None,
    *,
    length: Array | None = None,
    steps: Array | None = None,
    colour: bool = False,
    orders: bool = False,
    horizon: int = 0,
) -> Factored:
    """``length`` (S,) and the right-hand sides' ``steps`` (S, M) are T unless given."""
    xp, (count, total, k, _) = backend.xp, acov.shape
    rhs = xp.empty((count, 0, total, k)) if rhs is None else rhs
    length = xp.full(count, total, np.int64) if length is None else length
    steps = xp.broadcast_to(length[:, None], rhs.shape[:2]) if steps is None else steps
    shared = {"length": length, "steps": steps, "colour": colour, "H": horizon, "R": total * orders}
    if k > 1:
        result, spread, deviance, logdet, failed, parts = backend.run(
            block_schur, acov=acov, rhs=rhs, W=6, **shared
        )
        return Factored(
            result, spread, deviance, logdet, failed, parts[:, :2], parts[:, 2:4], parts[:, 4:]
        )
    result, spread, deviance, logdet, failed, partial, variance = backend.run(
        schur, acov=acov[..., 0, 0], rhs=rhs[..., 0], **shared
    )
    both = [
        xp.broadcast_to(each[:, None, :, None, None], (count, 2, total * orders, 1, 1))
        for each in (partial, variance, 1 / xp.sqrt(variance))
    ]
    return Factored(result[..., None], spread[..., None, None], deviance, logdet, failed, *both)


def forecast(backend: Backend, acov: Array, y: Array, horizon: int) -> Factored:
    """Whiten y (S, M, T, k), and forecast the steps after it. ``acov`` has T + h lags."""
    future = backend.xp.zeros((*y.shape[:2], horizon, y.shape[3]))
    return factor(backend, acov, backend.xp.concatenate([y, future], axis=2), horizon=horizon)


def yule_walker_orders(
    backend: Backend, acov: Array, length: int, given: Array | None = None
) -> tuple[Array, Factored]:
    """Return the orders (n,) that are ``given``, or best by AIC, and no reflections past those."""
    xp = backend.xp
    factored = factor(backend, acov, orders=True)
    k = acov.shape[2]
    orders = xp.arange(acov.shape[1])
    logdet = -2 * summed(xp.log(factored.roots[:, 0][:, :, np.arange(k), np.arange(k)]), axis=2)
    aic = xp.where(xp.isnan(logdet), np.inf, length * logdet + 2 * k * k * orders)
    order = aic.argmin(axis=1) if given is None else backend.array(given)
    kept = xp.where((orders <= order[:, None])[:, None, :, None, None], factored.reflections, 0.0)
    return order, dataclasses.replace(factored, reflections=kept)


def last_filters(backend: Backend, reflections: Array) -> Array:
    """(S, 2, T, k, k) the forward and backward error filters of order T - 1, by lag."""
    if reflections.shape[3] == 1:
        forward = backend.run(last_predictor, partial=reflections[:, 0, :, 0, 0])
        return backend.xp.stack([forward, forward[:, ::-1]], axis=1)[..., None, None]
    return backend.run(predictors, reflections=reflections, R=0)[0].transpose(0, 1, 3, 2, 4)


def whitening_matrix(backend: Backend, factored: Factored) -> Array:
    """(S, T k, T k) the inverse of the Cholesky factor: each order's filter, normalised."""
    count, _, total, k, _ = factored.reflections.shape
    every = backend.run(predictors, reflections=factored.reflections, R=total)[1]
    return (factored.roots[:, 0] @ every.reshape(count, total, k, total * k)).reshape(
        count, total * k, -1
    )

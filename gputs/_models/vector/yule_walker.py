"""A VAR by the Yule-Walker equations."""

import numpy as np

from gputs._arrays import Array, all_along, any_along, inside, to_host
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.units import Units
from gputs._numerics.matrices import by_lag, cholesky, diagonal, host_inverse
from gputs._numerics.sample_moments import sample_autocovariance
from gputs._numerics.sums import total
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Likelihood
from gputs._running.passes import Chunk
from gputs._stats.lagged import deterministic, lagged, lagged_factor, padded_factor
from gputs._status import Status, first_status
from gputs._toeplitz.recursion import factor, last_filters


def _regression_factor(chunk: Chunk, shape: Shape) -> tuple[Array, Array]:
    """Return R of the QR of [terms, lags, y], and the shift of y and x that kept their digits."""
    backend = chunk.backend
    k = shape.k
    data = backend.xp.concatenate([chunk.y, chunk.x], axis=2) if shape.regressors else chunk.y
    columns = deterministic(shape.deterministic) + [(k + j, 0) for j in range(shape.regressors)]
    columns += lagged(range(k), shape.p) + [(v, 0) for v in range(k)]
    shift = data[:, 0] * float(shape.deterministic > 0)
    return lagged_factor(backend, data, chunk.length, columns, shape.p, shift), to_host(shift)


def _from_moments(chunk: Chunk, shape: Shape, units: Units) -> tuple[Array, Array]:
    """Return the AR matrices and the Cholesky factor, from moments about the mean or trend."""
    backend = chunk.backend
    sample = units.sample
    k = shape.k
    data = backend.xp.concatenate([sample.y, sample.z[:, :, shape.deterministic :]], axis=2)
    count = chunk.length[:, None, None]
    if shape.deterministic == 2:
        trend = sample.z[:, :, 1:2] * inside(sample.length, data.shape[1])[..., None]
        data = data - trend * total(trend * data)[:, None] / backend.array(count)
    if shape.regressors or not shape.deterministic:
        # The same equations, which are then not those of the autocovariances alone.
        columns = [(k + j, 0) for j in range(shape.regressors)] + lagged(range(k), shape.p)
        r = padded_factor(
            backend, data, sample.length, columns + [(v, 0) for v in range(k)], shape.p
        )
        found = (host_inverse(r[:, :-k, :-k]) @ r[:, :-k, -k:]).mT[:, :, shape.regressors :]
        ar = by_lag(found, shape.p)
        sigma = r[:, -k:, -k:].mT @ r[:, -k:, -k:] / count
    else:
        acov = sample_autocovariance(backend, data, shape.p, chunk.length)
        factored = factor(backend, acov, orders=True)
        ar = -to_host(last_filters(backend, factored.reflections)[:, 0, 1:])
        sigma = to_host(factored.covariances[:, 0, -1])
    scale = units.scale[:, :, None]
    return ar * (scale / scale.mT)[:, None], scale * cholesky(sigma)


def _fixed_terms(shape: Shape, ar: Array, top: Array, shift: Array) -> Array:
    """Return their least-squares coefficients (n, k, K) given ``ar``, from their rows of R."""
    k = shape.k
    lags = ar.swapaxes(1, 2).reshape(len(ar), k, -1)
    rest = top[:, :, -k:] - top[:, :, shape.fixed : -k] @ lags.mT
    terms = (host_inverse(top[:, :, : shape.fixed]) @ rest).mT
    if shape.deterministic:
        nothing = np.zeros((len(shift), shape.deterministic))
        taken_off = np.hstack([nothing, shift[:, k:], np.tile(shift[:, :k], shape.p)])
        taken = np.concatenate([terms, lags], axis=2) * taken_off[:, None]
        terms[:, :, 0] += shift[:, :k] - np.ascontiguousarray(taken).sum(axis=2)
    return terms


def yule_walker(chunk: Chunk, shape: Shape, units: Units, likelihood: Likelihood) -> Estimates:
    """Return the estimates, with the value that ``likelihood`` has at them."""
    r, shift = _regression_factor(chunk, shape)
    ar, root = _from_moments(chunk, shape, units)
    if shape.deterministic == shape.fixed == 1:
        terms = (np.eye(shape.k) - ar.sum(axis=1)) @ units.centre[..., None]
    else:
        terms = _fixed_terms(shape, ar, to_host(r[:, : shape.fixed]), shift)
    params = shape.join(Parts(terms, ar, ar[:, :0], root[:, 0, :0], root))
    loglike = likelihood.evaluate(params).loglike
    pivots = to_host(diagonal(r))
    status = first_status(
        (~all_along(np.isfinite(pivots), axis=1), Status.NOT_FINITE),
        (any_along(pivots == 0, axis=1) | ~np.isfinite(loglike), Status.SINGULAR),
    )
    return Estimates.of(params, status, chunk.length - shape.p, loglike)

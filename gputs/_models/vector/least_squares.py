"""A VAR by least squares or Yule-Walker, and the choice of its order, all from one QR."""

import dataclasses
from functools import cached_property
from typing import Literal

import numpy as np

from gputs._arrays import Array, all_along, any_along, inside, to_host
from gputs._kernels.orthonormalize import orthonormalize
from gputs._models.vector import starts
from gputs._models.vector.likelihood import VectorLikelihood
from gputs._models.vector.parameters import Parts, Shape
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.matrices import by_lag, cholesky, diagonal, host_inverse, invert, solve
from gputs._numerics.optimize import Stopping
from gputs._numerics.sample_moments import sample_autocovariance
from gputs._numerics.sums import total
from gputs._protocol.estimates import Estimates
from gputs._running.passes import Chunk
from gputs._stats.lagged import deterministic, lagged, lagged_factor, padded_factor
from gputs._status import Status, first_status
from gputs._toeplitz.recursion import factor, last_filters

Criterion = Literal["aic", "bic", "hq"]


def _factor(chunk: Chunk, shape: Shape) -> tuple[Array, Array]:
    """Return R of the QR of [terms, lags, y], and the shift of y and x that kept their digits."""
    backend = chunk.backend
    k = shape.k
    data = backend.xp.concatenate([chunk.y, chunk.x], axis=2) if shape.regressors else chunk.y
    columns = deterministic(shape.deterministic) + [(k + j, 0) for j in range(shape.regressors)]
    columns += lagged(range(k), shape.p) + [(v, 0) for v in range(k)]
    shift = data[:, 0] * float(shape.deterministic > 0)
    return lagged_factor(backend, data, chunk.length, columns, shape.p, shift), to_host(shift)


def _status(pivots: Array) -> Array:
    broken = ~all_along(np.isfinite(pivots), axis=1)
    singular = any_along(pivots == 0, axis=1)
    return first_status((broken, Status.NOT_FINITE), (singular, Status.SINGULAR))


@dataclasses.dataclass(frozen=True)
class ChosenLags:
    lags: Array
    status: Array


def choose_lags(chunk: Chunk, shape: Shape, criterion: Criterion) -> ChosenLags:
    """Choose among the orders up to ``shape.p``, on the sample that the largest leaves."""
    backend = chunk.backend
    k = shape.k
    count = chunk.length - shape.p
    r = _factor(chunk, shape)[0]
    penalty = {"aic": 2, "bic": np.log(count), "hq": 2 * np.log(np.log(count))}[criterion] / count
    ones = backend.xp.full(len(r), 1)
    floor = backend.xp.zeros((len(r), k))
    values = []
    for p in range(shape.p + 1):
        rest = r[:, shape.fixed + p * k :, -k:].swapaxes(1, 2)
        pivots = to_host(
            diagonal(backend.run(orthonormalize, columns=rest, count=ones, floor=floor)[1])
        )
        values.append(2 * np.log(pivots).sum(axis=1) + penalty * p * k * k)
    least = int(not shape.fixed and shape.p > 0)
    lags = least + np.argmin(values[least:], axis=0)
    return ChosenLags(lags, _status(to_host(diagonal(r))))


class LeastSquares(VectorLikelihood):
    @cached_property
    def _factored(self) -> tuple[Array, Array]:
        return _factor(self.chunk, self.shape)

    def _taken_off(self) -> Array:
        """Return the shift (n, C) that was taken off each column of the right-hand side."""
        shift = self._factored[1]
        shape = self.shape
        nothing = np.zeros((len(shift), shape.deterministic))
        return np.hstack([nothing, shift[:, shape.k :], np.tile(shift[:, : shape.k], shape.p)])

    def _yule_walker(self) -> tuple[Array, Array]:
        """Return the AR matrices and the Cholesky factor, from moments about the mean or trend."""
        backend = self.backend
        shape = self.shape
        units = self.units
        xp = backend.xp
        sample = units.sample
        k = shape.k
        data = xp.concatenate([sample.y, sample.z[:, :, shape.deterministic :]], axis=2)
        count = self.chunk.length[:, None, None]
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
            acov = sample_autocovariance(backend, data, shape.p, self.chunk.length)
            factored = factor(backend, acov, orders=True)
            ar = -to_host(last_filters(backend, factored.reflections)[:, 0, 1:])
            sigma = to_host(factored.covariances[:, 0, -1])
        scale = units.scale[:, :, None]
        return ar * (scale / scale.mT)[:, None], scale * cholesky(sigma)

    def estimate(self, start: Array | None, stopping: Stopping) -> Estimates:
        backend = self.backend
        shape = self.shape
        k = self.shape.k
        fixed = self.shape.fixed
        r, shift = self._factored
        count = self.chunk.length - shape.p
        pivots = to_host(diagonal(r))
        parts = shape.split(np.zeros((len(r), shape.size)))
        if self.method.name == "ols":
            found = to_host(solve(backend, r[:, :-k, :-k], r[:, :-k, -k:])).mT
            ar = by_lag(found[:, :, fixed:], shape.p)
            root = to_host(r[:, -k:, -k:]).mT / np.sqrt(count - found.shape[2])[:, None, None]
        else:
            ar, root = self._yule_walker()
            top = to_host(r[:, :fixed])
            lags = ar.swapaxes(1, 2).reshape(len(r), k, -1)
            rest = top[:, :, -k:] - top[:, :, fixed:-k] @ lags.mT
            found = np.concatenate([(host_inverse(top[:, :, :fixed]) @ rest).mT, lags], axis=2)
        if shape.deterministic:
            taken = np.ascontiguousarray(found * self._taken_off()[:, None]).sum(axis=2)
            found[:, :, 0] += shift[:, :k] - taken
            if self.method.name == "yule_walker" and fixed == 1:
                found[:, :, :1] = (np.eye(k) - ar.sum(axis=1)) @ self.units.centre[..., None]
        params = shape.join(Parts(found[:, :, :fixed], ar, parts.ma, parts.d, root))
        logdet = 2 * np.log(pivots[:, -k:]).sum(axis=1) - k * np.log(count)
        loglike = -count / 2 * (k * (1 + np.log(2 * np.pi)) + logdet)
        loglike = loglike if self.method.name == "ols" else self.evaluate(params)[0]
        status = _status(pivots)
        status[(status == Status.OK) & ~np.isfinite(loglike)] = Status.SINGULAR
        return Estimates.of(params, status, self.nobs, loglike)

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        """The default kind is the textbook's: the errors' covariance times the inverse of X'X."""
        if kind != "hessian":
            return super().covariance(params, kind)
        shape = self.shape
        k = self.shape.k
        at = self.shape.places
        parts = self.shape.split(params)
        result = np.zeros((len(params), shape.size, shape.size))
        if len(where := np.hstack([at.fixed, at.ar.swapaxes(0, 1).reshape(k, -1)]).ravel()):
            inverse = to_host(invert(self.backend, self._factored[0][:, :-k, :-k])[0])
            inverse[:, 0] -= (self._taken_off()[:, None] @ inverse)[:, 0]
            both = parts.sigma[:, :, None, :, None] * (inverse @ inverse.mT)[:, None, :, None]
            result[:, where[:, None], where] = both.reshape(len(params), len(where), -1)
        scale = np.sqrt(diagonal(parts.sigma))
        count = self.chunk.length - shape.p
        of_root = host_inverse(starts.root_information(parts.root / scale[..., None]))
        unit = scale[:, np.tril_indices(k)[0], None] / np.sqrt(count)[:, None, None]
        result[:, at.root[:, None], at.root] = of_root * unit * unit.mT
        return result

"""A VAR by least squares, its standard errors and the choice of its order: a launch for each."""

import dataclasses
from typing import Any, Literal, NamedTuple

import numpy as np

from gputs._arrays import Array, namespace
from gputs._kernels.declaration import Kernel
from gputs._kernels.var import CRITERIA, var_covariance, var_fit, var_lags
from gputs._models.vector.parameters import Shape
from gputs._numerics.matrices import product, transposed
from gputs._protocol.estimates import Estimates
from gputs._running.passes import Chunk

Criterion = Literal["aic", "bic", "hq"]


def _regress(kernel: Kernel, chunk: Chunk, shape: Shape, **more: Any) -> Any:
    return chunk.backend.run(
        kernel,
        y=chunk.y,
        x=chunk.x,
        length=chunk.backend_length,
        p=shape.p,
        deterministic=shape.deterministic,
        **more,
    )


def least_squares(chunk: Chunk, shape: Shape) -> Estimates:
    params, loglike, status = _regress(var_fit, chunk, shape, P=shape.size)
    count = len(chunk.length)
    return Estimates(
        params=params,
        loglike=loglike,
        nobs=chunk.length - shape.p,
        status=status,
        iterations=np.zeros(count, np.int64),
        drift=np.zeros(count),
        size=np.full(count, shape.size),
        choice=np.zeros((count, 0), np.int64),
    )


class Uncertainty(NamedTuple):
    variances: Array  # (n, P)
    covariance: Array  # (n, P, P), or empty unless the whole was asked for.


def textbook_uncertainty(chunk: Chunk, shape: Shape, params: Array, whole: bool) -> Uncertainty:
    """Return what follows from the errors' covariance and the inverse of X'X, on the back end."""
    root = chunk.backend.array(params[:, shape.places.root[0] :])
    sizes = {"P": shape.size, "Q": shape.size if whole else 0}
    return Uncertainty(*_regress(var_covariance, chunk, shape, root=root, **sizes))


@dataclasses.dataclass(frozen=True)
class ChosenLags:
    lags: Array
    status: Array


def choose_lags(chunk: Chunk, shape: Shape, criterion: Criterion) -> ChosenLags:
    """Choose among the orders up to ``shape.p``, on the sample that the largest leaves."""
    least = int(not shape.fixed and shape.p > 0)
    number = CRITERIA.index(criterion)
    return ChosenLags(*_regress(var_lags, chunk, shape, least=least, criterion=number))


def covariance_of_root(root: Array, nobs: Array) -> Array:
    """Return that of the entries, by rows, of Cholesky factors (n, k, k) of normal errors' Sigma.

    kernels/var/covariance.hpp has the formula.
    """
    xp = namespace(root)
    k = root.shape[1]
    columns = np.tril_indices(k)[1]
    result = xp.zeros((len(root), len(columns), len(columns)))
    for column in range(k):
        own = np.flatnonzero(columns == column)
        part = root[:, column:, column:] * xp.asarray(np.sqrt([0.5] + [1] * (k - column - 1)))
        result[:, own[:, None], own] = product(part, transposed(part)) / nobs[:, None, None]
    return result

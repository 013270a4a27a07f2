"""Tests of the instruments of a two-stage regression."""

import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._kernels.linear import COLLINEAR
from gputs._kernels.orthonormalize import orthonormalize
from gputs._models.least_squares.equation import Equation
from gputs._numerics.sums import summed
from gputs._running.passes import Chunk
from gputs._stats.lagged import lagged_factor


@dataclasses.dataclass(frozen=True)
class InstrumentTests:
    """Statistics with their degrees of freedom."""

    first_stage: Array  # (n, C) F for each coefficient's column; NaN if that is an instrument.
    excluded: Array  # (n,) the instruments that are no regressors.
    spare: Array  # (n,) the rows beyond the instruments.
    sargan: Array  # (n,)
    surplus: Array  # (n,) the instruments beyond the coefficients.


def tested(equation: Equation, chunk: Chunk, params: Array) -> InstrumentTests:
    """Return the tests at these estimates. They follow from R of [instruments, regressors, y]."""
    backend = chunk.backend
    xp = backend.xp
    plain, rows = equation.written_out(chunk)
    counts = chunk.present[:, equation.lags :]
    counts &= ~xp.isnan(rows[..., rows.shape[2] - equation.lags - 1 :]).any(axis=2)
    data = xp.concatenate([rows, xp.ones((*rows.shape[:2], 1))], axis=2)
    data = xp.where(counts[..., None], data, 0.0)
    ones = [rows.shape[2]] * plain.constant
    listed = [*ones, *plain.instruments, *ones, *plain.regressors, rows.shape[2] - 1]
    length = chunk.length - equation.lags
    r = lagged_factor(backend, data, length, [(each, 0) for each in listed], 0)

    size = len(ones) + len(plain.instruments)
    rank = (r[:, np.arange(size), np.arange(size)] > 0).sum(axis=1)
    nobs = counts.sum(axis=1)
    x = r[:, :, size:-1]
    errors = r[:, :, -1] - summed(x * backend.array(params)[:, None, :-1], axis=2)
    sargan = nobs * summed(errors[:, :size] ** 2, axis=1) / summed(errors**2, axis=1)

    explained = summed(x[:, :size] ** 2, axis=1)
    left = summed(x[:, size:] ** 2, axis=1)
    is_instrument = left <= COLLINEAR**2 * explained
    excluded = rank - is_instrument.sum(axis=1)
    projected = x[:, :size].swapaxes(1, 2)
    basis, _ = backend.run(
        orthonormalize,
        columns=projected * is_instrument[..., None],
        count=xp.ones(len(r), np.int64),
        floor=xp.zeros(left.shape),
    )
    for j in range(plain.size):
        own = basis[:, j, None]
        projected = projected - own * summed(projected * own, axis=2, keepdims=True)
    ratio = summed(projected**2, axis=2) / left * ((nobs - rank) / excluded)[:, None]
    found = xp.where(is_instrument, np.nan, ratio), excluded, nobs - rank, sargan, rank - plain.size
    return InstrumentTests(*map(to_host, found))

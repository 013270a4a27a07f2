"""Regression on a band of frequencies.

The rows are the real and imaginary parts of the Fourier transforms in the band. They are nearly
uncorrelated whatever the errors' spectrum, so White's covariance over them allows for any
autocorrelation. The constant and sigma2 are those of what the slopes leave of the whole series.
"""

import dataclasses

import numpy as np

from gputs._arrays import Array, any_along
from gputs._kernels.least_squares import CLASSICAL
from gputs._models.least_squares.equation import Equation, Solved, with_rows
from gputs._numerics.fourier import band_range
from gputs._numerics.matrices import product, transposed, weighted
from gputs._numerics.sums import averaged, summed
from gputs._running.passes import Chunk
from gputs._status import has_params

Band = tuple[float, float]
MOST_LEAKAGE = 1 / 3
LEAKAGE = "with a trend that leaks into the band; detrend or difference y and the regressors first"


def _ends(steps: Array, band: Band, constant: bool) -> tuple[Array, Array]:
    """Return the first and the last Fourier frequency. A constant takes up the one at zero."""
    first, last = band_range(steps, band)
    return first * (constant or band[0] > 0), last


def rows_in_band(steps: Array, band: Band, constant: bool) -> Array:
    """Return the number of rows that series of these lengths have."""
    first, last = _ends(steps, band, constant)
    return 2 * (last - first + 1) - (first == 0) - (2 * last == steps)


def _transformed(chunk: Chunk, rows: Array, band: Band, constant: bool) -> Array:
    """Return the rows (n, R, C) in the band, from those (n, T, C) in time."""
    backend = chunk.backend
    steps = rows.shape[1]
    first, last = map(int, _ends(np.array(steps), band, constant))
    numbers = np.arange(first, last + 1)
    is_complex = 2 * numbers % steps > 0
    by_column = backend.xp.ascontiguousarray(transposed(rows - rows[:, :1] if first else rows))
    parts = backend.fft.rfft(by_column)[..., first : last + 1]
    parts = parts * backend.array(np.sqrt((1 + is_complex) / steps))
    imaginary = parts.imag[..., np.flatnonzero(is_complex)]
    return transposed(backend.xp.concatenate([parts.real, imaginary], axis=2))


def has_leakage(equation: Equation, chunk: Chunk, band: Band) -> Array:
    """Return a mask (n,) of the series in whose band a trend, of theirs or of x, has much power.

    The transform sees the jump from a series' end to its start, which spreads to every frequency.
    """
    plain, rows = equation.written_out(chunk)
    rows = rows[..., np.array([*plain.regressors, -1])]
    steps = rows.shape[1]
    line = (rows[:, -1:] - rows[:, :1]) * chunk.backend.xp.arange(steps)[:, None] / (steps - 1)
    whole, rest = (
        summed(_transformed(chunk, each, band, constant=True) ** 2, axis=1)
        for each in (rows, rows - line)
    )
    return any_along(rest < (1 - MOST_LEAKAGE) * whole, axis=1)


def solve_in_band(equation: Equation, chunk: Chunk, band: Band, windows: Array | None) -> Solved:
    """Do what ``Equation.solve`` does, for series of one length with no gaps."""
    xp = chunk.backend.xp
    plain, rows = equation.written_out(chunk)
    in_band = _transformed(chunk, rows, band, plain.constant)
    slopes = dataclasses.replace(plain, constant=False).solve(
        with_rows(chunk, in_band[..., -1], in_band[..., :-1]),
        None if windows is None else windows.clip(CLASSICAL, 0),
    )
    beta = slopes.params[:, :-1]
    x = rows[..., np.array(plain.regressors, np.int64)]
    rest = rows[..., -1] - weighted(xp.nan_to_num(beta)[:, None], x)[..., 0]
    level = Equation(plain.constant).solve(with_rows(chunk, rest, x[..., :0]), windows)

    # The estimates are a linear map of the slopes and of the independent estimates for the rest.
    first = int(plain.constant)
    steps = rest.shape[1]
    correction = (steps - first) / (steps - plain.size)
    status = xp.where(has_params(slopes.status), level.status, slopes.status)
    params = xp.hstack([level.params[:, :first], beta, level.params[:, -1:] * correction])
    params = xp.where(has_params(status)[:, None], params, np.nan)
    covariance = level.covariance
    if windows is not None:
        of_slopes = xp.zeros((len(beta), plain.size + 1, beta.shape[1]))
        of_slopes[:, :first] = -averaged(x, axis=1, keepdims=True)
        of_slopes[:, first:-1] = xp.eye(beta.shape[1])
        of_level = chunk.backend.array(np.eye(plain.size + 1)[:, [0] * first + [-1]])
        of_level[-1] *= correction
        covariance = product(product(of_level, covariance), transposed(of_level))
        covariance += product(
            product(of_slopes, slopes.covariance[:, :-1, :-1]), transposed(of_slopes)
        )
    return Solved(params, xp.full(len(beta), np.nan), level.nobs, status, covariance)

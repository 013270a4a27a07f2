"""Estimates of the memory parameter d from the lowest frequencies alone."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np

from gputs._arguments import one_of, true_or_false, whole_number
from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._data.panel import as_record
from gputs._kernels.arma_filters import Orders
from gputs._kernels.whittle import LOG_SINE, Family, frequency_grid, whittle_objective
from gputs._numerics import fourier
from gputs._numerics.optimize import Objective, Stopping, minimize
from gputs._numerics.sums import summed
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy

Centre = Literal["auto", "mean", "first", "none"]
D_RANGE = (-1.0, 2.2)
LEAST_FREQUENCIES = 2


@dataclasses.dataclass(frozen=True)
class Memory:
    """``d``, its ``stderr``, and ``m``, the number of frequencies used: (N,) each."""

    d: Array
    stderr: Array
    m: Array


def _estimate(
    y: Any,
    m: int | None,
    exponent: float,
    compute: Callable[[Backend, Array, Array], tuple[Array, Array]],
    passes: int,
) -> Memory:
    """``compute(backend, series, frequencies)`` gives d and its standard error, on the host."""
    panel = plain.single_series(as_record(y))
    m = None if m is None else whole_number(m, "m", LEAST_FREQUENCIES)

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        omega = fourier.fourier_frequencies(block.shape[1])[: m or int(block.shape[1] ** exponent)]
        series = backend.xp.ascontiguousarray(block[..., 0])
        d, stderr = compute(backend, series, omega)
        failed = ~np.isfinite(d + stderr) | to_host((series == series[:, :1]).all(axis=1))
        stderr = np.where(np.isin(d, D_RANGE), np.nan, stderr)
        results = np.where(failed, np.nan, [d, stderr, np.full(len(d), len(omega))])
        return dict(zip(("d", "stderr", "m"), results, strict=True), failed=failed)

    shapes = dict.fromkeys(("d", "stderr", "m"), ())
    least = 2 * (m or LEAST_FREQUENCIES)
    return Memory(
        **plain.over_series(
            panel,
            task,
            shapes,
            lambda length: Footprint(10 * passes * length, 200 * passes**2 * length),
            least=least,
        )
    )


def _low_periodogram(backend: Backend, y: Array, count: int) -> Array:
    return backend.xp.ascontiguousarray(fourier.periodogram(backend, y)[:, :count])


def _log_regression(periodogram: Array, regressor: Array) -> Array:
    centred = regressor - regressor.mean()
    return (np.log(to_host(periodogram)) * centred).sum(axis=1) / (centred @ centred)


@lazy
def gph(y: Any, m: int | None = None) -> Memory:
    """Geweke and Porter-Hudak's (1983) regression of log I(w) on -2 log(2 sin(w / 2)).

    ``m`` is the number of frequencies. Default, as in R's ``fdGPH``: the square root of T.
    """

    def compute(backend: Backend, y: Array, omega: Array) -> tuple[Array, Array]:
        regressor = -2 * np.log(2 * np.sin(omega / 2))
        d = _log_regression(_low_periodogram(backend, y, len(omega)), regressor)
        return d, np.full(len(d), np.pi / np.sqrt(6 * len(omega) * regressor.var()))

    return _estimate(y, m, 0.5, compute, 1)


def _plain_objective(backend: Backend, periodogram: Array, omega: Array) -> Objective:
    """Whittle's, for the spectrum w^(-2d)."""
    xp, grid = backend.xp, frequency_grid(omega, np.full(len(omega), 2.0), 1)
    grid[LOG_SINE] = np.log(omega)
    data = {
        "periodogram": backend.series(periodogram),
        "grid": backend.array(grid[None]),
        "grid_of": xp.empty(0, np.int64),
        "sigma2": xp.zeros(len(periodogram)),
    }
    data |= {"family": Family.ARFIMA, "unconstrained": False, **vars(Orders())}

    def objective(points: Array, owner: Array, active: Array, fresh: bool) -> Any:
        table = xp.empty((len(active), 0, len(omega)))
        return backend.run(
            whittle_objective,
            params=points,
            owner=owner,
            active=active,
            table=table,
            I=int(fresh),
            **data,
        )

    return objective


def _exact_objective(backend: Backend, y: Array, omega: Array, is_adaptive: bool) -> Objective:
    """m log of the mean periodogram of (1 - L)^d y, less 2 d times the sum of log w.

    If ``is_adaptive``, y first loses a share of its mean that falls from 1 to 0 as d rises.
    """
    xp, length, count, logs = backend.xp, y.shape[1], len(omega), np.log(omega)
    # The derivative of (1 - L)^d by d is log(1 - L) (1 - L)^d.
    on_host = np.concatenate([[0], -1 / np.arange(1, length)])
    log_difference = backend.array(on_host)
    both = xp.stack([y, fourier.causal_filter(backend, log_difference, y)], axis=1)
    of_ones = backend.array(np.stack([np.ones(length), on_host.cumsum()]))
    mean = summed(y, axis=1, keepdims=True) / length

    def objective(points: Array, owner: Array, active: Array, fresh: bool) -> Any:
        d = points[active]
        weights = fourier.fractional_weights(xp, d, length)[:, None]
        own = both[owner[active]]
        if is_adaptive:
            angle = 4 * np.pi * d.clip(0.5, 0.75)
            own -= ((1 + xp.cos(angle)) / 2 * mean[owner[active]])[..., None] * of_ones
            own[:, 1] += 2 * np.pi * xp.sin(angle) * mean[owner[active]]
        dft = fourier.transform(backend, fourier.causal_filter(backend, weights, own))[..., :count]
        level = summed(xp.ascontiguousarray(fourier.power(dft[:, 0])), axis=1)
        slope = (
            2 * summed(xp.ascontiguousarray((dft[:, 0].conj() * dft[:, 1]).real), axis=1) / level
        )
        information = xp.full((len(d), int(fresh), int(fresh)), 4 * count * logs.var())
        return (
            count * xp.log(level) - 2 * d[:, 0] * logs.sum(),
            (count * slope - 2 * logs.sum())[:, None],
            information,
            level,
        )

    return objective


@lazy
def local_whittle(
    y: Any, m: int | None = None, exact: bool = False, centre: Centre = "auto"
) -> Memory:
    """The local Whittle estimate of d (Robinson 1995), between -1 and 2.2.

    An estimate at either end has a standard error of NaN.

    The standard error comes from the curvature of the objective.

    Args:
        m: The number of frequencies. Default: T^0.65.
        exact: Difference the series by each trial d (Shimotsu and Phillips 2005), which keeps the
            estimate valid for any d; the plain one is consistent for d up to 1.
        centre: What the exact estimate first subtracts: the "mean" (for d below 1), the "first"
            value (for d above 0.5) or "none". "auto" suits any d, since it moves from the mean to
            the first value as d goes from 0.5 to 0.75 (Shimotsu 2010). The plain estimate does not
            depend on the level.
    """
    exact, centre = (
        true_or_false(exact, "exact"),
        one_of(centre, "centre", get_args(Centre)),
    )

    def compute(backend: Backend, y: Array, omega: Array) -> tuple[Array, Array]:
        periodogram, every = _low_periodogram(backend, y, len(omega)), np.arange(len(y))
        starts = np.nan_to_num(_log_regression(periodogram, -2 * np.log(omega)))[:, None]
        if exact:  # Its objective can have several minima.
            centred = fourier.demeaned(y) if centre == "mean" else y - y[:, :1] * (centre != "none")
            objective = _exact_objective(backend, centred, omega, centre == "auto")
            starts = np.column_stack([starts, np.tile([-0.3, 0.4, 1.1, 1.8], (len(y), 1))])
        else:
            objective = _plain_objective(backend, periodogram, omega)
        bounds = np.array(D_RANGE[:1]), np.array(D_RANGE[1:])
        minima = minimize(
            backend,
            objective,
            starts[..., None],
            every,
            bounds,
            Stopping(100, 1e-12),
            np.zeros(len(y), bool),
        )
        rows, step = backend.array(every), 1e-5
        below, above = (
            objective(backend.array(minima.point + each), rows, rows, False)[1]
            for each in (-step, step)
        )
        d = np.where(np.isfinite(minima.value), minima.point[:, 0], np.nan)
        return d, np.sqrt(2 * step / to_host(above - below)[:, 0])

    return _estimate(y, m, 0.65, compute, 10 if exact else 1)

"""Linear filters for series (N, T) and, variable by variable, systems (N, T, k).

Results have the shape of ``y`` and are aligned with it. They are NaN where a value that they need
is missing or lies beyond the series' ends.
"""

import numbers
from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np

from gputs._arguments import number_between, one_of, true_or_false, whole_number
from gputs._arrays import Array, float_array, like, to_host
from gputs._backends.base import Backend
from gputs._data.panel import as_record
from gputs._filters.trends import Decomposition, TrendAndCycle, beveridge_nelson, hp, stl
from gputs._filters.wiener import wiener
from gputs._kernels.filtering import convolve
from gputs._kernels.orthonormalize import orthonormalize
from gputs._numerics import fourier
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._toeplitz.operators import Matrix

__all__ = [
    "Decomposition",
    "TrendAndCycle",
    "apply",
    "bandpass",
    "beveridge_nelson",
    "detrend",
    "difference",
    "hp",
    "response",
    "stl",
    "wiener",
]

Bandpass = Literal["baxter_king", "christiano_fitzgerald"]

MAX_DEGREE, MAX_DIFFERENCES = 30, 50


def _filter(
    y: Any,
    compute: Callable[[Backend, Array], Array],
    least: int,
    takes_gaps: bool,
    cost: float = 10,
) -> Array:
    """``compute`` maps rows (n k, T) to the same; ``cost`` is in doubles for each value."""
    panel = as_record(y)

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        count, length, k = block.shape
        series = backend.xp.ascontiguousarray(block.transpose(0, 2, 1)).reshape(count * k, length)
        result = compute(backend, series).reshape(count, k, length).transpose(0, 2, 1)
        return {"result": panel.realign(result if panel.trailing else result[..., 0], rows)}

    shapes = {"result": (panel.width, *panel.trailing)}
    return plain.over_series(
        panel,
        task,
        shapes,
        lambda length: Footprint(cost * length, (10 * cost + least) * length),
        least=least,
        takes_gaps=takes_gaps,
    )["result"]


def _moving(backend: Backend, y: Array, weights: Array, ahead: int = 0) -> Array:
    """The sum of weights[j] y(t + ahead - j)."""
    result, valid = backend.xp.full(y.shape, np.nan), y.shape[1] - len(weights) + 1
    first = len(weights) - 1 - ahead
    result[:, first : first + valid] = backend.run(
        convolve, y=y, weights=backend.array(weights), U=valid
    )
    return result


def _weights_and_lead(weights: Any, sides: int) -> tuple[Array, int]:
    values = to_host(float_array(weights, "weights"))
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError("weights must be one or more finite numbers, (W,)")
    return values, len(values) // 2 if whole_number(sides, "sides", 1, 2) == 2 else 0


@lazy
def apply(y: Any, weights: Any, sides: int = 2) -> Array:
    """A moving weighted sum: the sum over j of weights[j] y(t + lead - j).

    The lead is len(weights) // 2 with ``sides=2``, which centres the weights, and 0 with
    ``sides=1``, which uses the past alone; both as in statsmodels' ``convolution_filter``.
    """
    values, lead = _weights_and_lead(weights, sides)
    return _filter(
        y, lambda backend, rows: _moving(backend, rows, values, lead), len(values), takes_gaps=True
    )


def response(weights: Any, freq: Any, sides: int = 2) -> Array:
    """The complex factor by which :func:`apply` multiplies exp(i w t), in the shape of ``freq``."""
    values, lead = _weights_and_lead(weights, sides)
    omega = to_host(float_array(freq, "freq"))
    return like(freq, np.polyval(values[::-1], np.exp(-1j * omega)) * np.exp(1j * lead * omega))


@lazy
def difference(y: Any, d: float = 1, lag: int = 1) -> Array:
    """(1 - L^lag)^d y.

    A whole d leaves the first d ``lag`` values NaN. Any other d, negative too, takes the values
    before the sample as zero, so it loses none, but cannot take missing values.
    """
    lag, d = whole_number(lag, "lag", 1), number_between(d, "d", -MAX_DIFFERENCES, MAX_DIFFERENCES)

    def whole(backend: Backend, rows: Array) -> Array:
        for _ in range(int(d)):
            rows = backend.xp.concatenate(
                [backend.xp.full((len(rows), lag), np.nan), rows[:, lag:] - rows[:, :-lag]], axis=1
            )
        return rows

    def fractional(backend: Backend, rows: Array) -> Array:
        weights = np.zeros(rows.shape[1])
        weights[::lag] = fourier.fractional_weights(np, np.array(d), len(weights[::lag]))
        return fourier.causal_filter(backend, backend.array(weights), rows)

    if d >= 0 and d.is_integer():
        return _filter(y, whole, int(d) * lag + 1, takes_gaps=True)
    return _filter(y, fractional, 1, takes_gaps=False)


@lazy
def detrend(y: Any, degree: int = 1) -> Array:
    """The residuals from each series' least-squares polynomial in time."""
    degree = whole_number(degree, "degree", 0, MAX_DEGREE)

    def compute(backend: Backend, rows: Array) -> Array:
        xp, (count, length) = backend.xp, rows.shape
        basis = backend.array(
            np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree).T
        )
        observed = ~xp.isnan(rows)
        columns = xp.concatenate(
            [xp.broadcast_to(basis, (count, *basis.shape)), rows[:, None]], axis=1
        )
        floor = xp.broadcast_to(
            backend.array(np.r_[np.full(degree + 1, 1e-13), 0]), columns.shape[:2]
        )
        q, r = backend.run(
            orthonormalize,
            columns=xp.where(observed[:, None], columns, 0.0),
            count=xp.full(count, length),
            floor=floor,
        )
        return xp.where(observed, q[:, -1] * r[:, -1, -1:], np.nan)

    return _filter(y, compute, degree + 1, takes_gaps=True, cost=4 * (degree + 3))


def _ideal_weights(low: float, high: float, count: int) -> Array:
    """Of the filter that passes exactly these periods, at lags 0 to count - 1."""
    lags = np.arange(count)
    return 2 / low * np.sinc(2 * lags / low) - 2 / high * np.sinc(2 * lags / high)


@lazy
def bandpass(
    y: Any,
    low: float,
    high: float,
    method: Bandpass = "baxter_king",
    lags: int = 12,
    drift: bool = True,
) -> Array:
    """The cycles with periods from ``low`` to ``high`` steps, such as 6 to 32 quarters.

    Args:
        method: "baxter_king" (1999), a symmetric moving average that loses ``lags`` values at each
            end; or "christiano_fitzgerald" (2003), which is best for a random walk and uses the
            whole sample at every point, but cannot take missing values.
        drift: For Christiano-Fitzgerald, whether to remove the line through the two end points.
    """
    low = number_between(low, "low", 0, np.inf)
    if not isinstance(high, numbers.Real) or not 2 <= low < high:
        raise ValueError(
            f"low and high are periods in steps, with 2 <= low < high, not {low:g} and {high}"
        )
    lags, drift = whole_number(lags, "lags", 1, 10**6), true_or_false(drift, "drift")
    if one_of(method, "method", get_args(Bandpass)) == "baxter_king":
        half = _ideal_weights(low, high, lags + 1)
        weights = np.concatenate([half[:0:-1], half])
        return apply(y, weights - weights.mean())

    def compute(backend: Backend, rows: Array) -> Array:
        # The ideal filter on the series continued for ever at its end values, the first made zero.
        length = rows.shape[1]
        ideal, rows = _ideal_weights(low, high, length), rows - rows[:, :1]
        if drift:
            rows = rows - rows[:, -1:] * backend.array(np.linspace(0, 1, length))
        beyond = backend.array((ideal[0] / 2 - ideal.cumsum())[::-1].copy())
        inside = Matrix(backend, backend.array(ideal)[None, :, None, None]).times(
            rows[None, :, None]
        )[0, :, 0]
        return inside + beyond * rows[:, -1:]

    return _filter(y, compute, 2, takes_gaps=False, cost=15)

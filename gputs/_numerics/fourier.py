"""Fourier transforms of blocks of equally long series, with time as the last axis."""

import functools
from typing import Any

import numpy as np

from gputs._arrays import Array, float_array, to_host
from gputs._backends.base import Backend
from gputs._kernels.whittle import scaled_power
from gputs._numerics.sums import averaged


def fourier_frequencies(length: int) -> Array:
    """2 pi j / T for j = 1 .. T // 2."""
    return np.pi * (2 * np.arange(1, length // 2 + 1) / length)


def padded_frequencies(length: Array) -> Array:
    """(N, F) those of each length, padded with NaN."""
    twice = 2 * np.arange(1, length.max(initial=0) // 2 + 1)
    return np.where(
        twice <= length[:, None], np.pi * (twice / np.maximum(length, 1)[:, None]), np.nan
    )


def checked_band(band: Any) -> tuple[float, float] | None:
    if band is None:
        return None
    ends = to_host(float_array(band, "band"))
    if ends.shape != (2,) or not 0 <= ends[0] <= min(ends[1], np.pi):
        raise ValueError(
            f"band must be (low, high) in radians a step, with 0 <= low <= high and low at most "
            f"pi, not {band!r}"
        )
    return float(ends[0]), float(ends[1])


def band_range(length: Any, band: tuple[float, float] | None) -> tuple[Array, Array]:
    """The first and last j whose Fourier frequency is in the band, allowing for rounding."""
    low, high = (length * min(end, np.pi) / (2 * np.pi) for end in band or (0, np.pi))
    first, last = np.maximum(np.ceil(low * (1 - 1e-12)), 1), np.floor(high * (1 + 1e-12))
    return first.astype(np.int64), last.astype(np.int64)


@functools.lru_cache(maxsize=256)
def _named_window(name: Any, length: int) -> Array:
    from scipy.signal import get_window

    try:
        return get_window(name, length)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"taper {name!r} is not a window that scipy.signal.get_window makes: {error}"
        ) from None


def checked_taper(taper: Any) -> Any:
    """None, a window's name (with any parameters), or a copy of the weights."""
    if isinstance(taper, str) or (isinstance(taper, tuple) and taper and isinstance(taper[0], str)):
        _named_window(taper, 1024)
        return taper
    if taper is None:
        return None
    weights = to_host(float_array(taper, "taper")).copy()
    if weights.ndim != 1 or not np.isfinite(weights).all() or not weights.any():
        raise ValueError(
            "taper must be a name such as 'hann', a tuple such as ('tukey', 0.2), or weights (T,)"
        )
    return weights


def taper_weights(taper: Any, length: int) -> Array:
    """(T,) on the host, with squares that sum to T."""
    weights = (
        np.ones(length)
        if taper is None
        else taper
        if isinstance(taper, np.ndarray)
        else _named_window(taper, length)
    )
    if len(weights) != length:
        raise ValueError(
            f"taper has {len(weights)} weights, but a series has {length} values to taper"
        )
    return weights / np.sqrt(np.mean(weights**2))


def taper_inflation(taper: Any, length: int) -> float:
    """The factor by which a taper raises the variance of a sum over frequencies (Dahlhaus 1988)."""
    return float(np.mean(taper_weights(taper, length) ** 4))


def demeaned(y: Array) -> Array:
    shifted = y - y[..., :1]  # So that a constant leaves exact zeros.
    return shifted - averaged(shifted, axis=-1, keepdims=True)


def _whole_transform(backend: Backend, y: Array, taper: Any) -> Array:
    y = backend.xp.ascontiguousarray(y)
    if taper is not None:  # Without one, the mean is at j = 0 alone.
        y = demeaned(y) * backend.array(taper_weights(taper, y.shape[-1]))
    return backend.fft.rfft(y)


def transform(backend: Backend, y: Array, taper: Any = None) -> Array:
    """The DFT at j = 1 .. T // 2 of y less its mean, tapered."""
    return _whole_transform(backend, y, taper)[..., 1:]


def periodogram(backend: Backend, y: Array, taper: Any = None, factor: float = 1) -> Array:
    """The squared size of :func:`transform`, times ``factor`` / T."""
    dft, count = backend.xp.ascontiguousarray(_whole_transform(backend, y, taper)), y.shape[-1] // 2
    parts = dft.reshape(-1, count + 1).view(np.float64)
    result = backend.run(scaled_power, dft=parts, factor=factor / y.shape[-1], F=count)
    return result.reshape(*y.shape[:-1], count)


def power(dft: Array) -> Array:
    result = dft.real * dft.real
    result += dft.imag * dft.imag
    return result


def padded_size(length: int) -> int:
    """A fast size at which circular convolution of two series this long is linear."""
    from scipy.fft import next_fast_len

    return int(next_fast_len(2 * length - 1, real=True))


def causal_filter(backend: Backend, weights: Array, y: Array) -> Array:
    """The first T terms of the convolution of weights (..., T) with y (..., T)."""
    length = y.shape[-1]
    size, fft = padded_size(length), backend.fft
    return fft.irfft(fft.rfft(weights, size) * fft.rfft(y, size), size)[..., :length]


def fractional_weights(xp: Any, d: Array, length: int) -> Array:
    """(..., T) the expansion of (1 - L)^d, for d (..., 1)."""
    lags = xp.arange(float(length))
    return xp.where(lags > 0, (lags - 1 - d) / xp.maximum(lags, 1.0), 1.0).cumprod(axis=-1)


def two_sided(backend: Backend, acov: Array, size: int) -> Array:
    """The sum of gamma(h) exp(-i h w) over |h| < L at w = 2 pi j / size, from (..., k, k, L)."""
    one_sided = backend.fft.rfft(acov, size)
    return one_sided + one_sided.swapaxes(-2, -3).conj() - acov[..., :1]


def lag_sum(backend: Backend, acov: Array, size: int) -> Array:
    """The same for single series, from (..., L); it is real."""
    return 2 * backend.fft.rfft(acov, size).real - acov[..., :1]


def responded(backend: Backend, responses: Array, shocks: Array) -> Array:
    """Return (n, D, T, k) the sum over lags of responses (n, T, k, k) times shocks (n, D, T, k)."""
    steps = shocks.shape[2]
    size = padded_size(steps)
    contiguous = backend.xp.ascontiguousarray
    gains = backend.fft.rfft(contiguous(responses.transpose(0, 3, 2, 1)), size)[:, None]
    waves = backend.fft.rfft(contiguous(shocks.swapaxes(2, 3)), size)[:, :, :, None]
    whole = sum(gains[:, :, j] * waves[:, :, j] for j in range(shocks.shape[3]))
    return backend.fft.irfft(whole, size)[..., :steps].swapaxes(2, 3)

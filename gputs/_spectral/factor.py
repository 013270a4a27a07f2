"""The minimum-phase factor of a spectrum, by Kolmogorov's method."""

from typing import Any

import numpy as np

from gputs._arrays import Array, beside, float_array, like, namespace, to_host
from gputs._backends.base import Backend
from gputs._data.panel import as_record
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._spectral.result import Spectrum


def factorize(density: Any) -> Array:
    """(N, F) the weights c of the invertible moving average that has this spectrum.

    That is, f(w) = abs(c(0) + c(1) exp(-i w) + ...)^2 / 2 pi. So c(0)^2 is the variance of the
    one-step errors, and c / c(0) is the impulse response. The grid must be fine enough for that to
    die away.

    Args:
        density: (F,) or (N, F) at ``np.linspace(0, np.pi, F)``, or a ``Spectrum`` of single series.
            That has no value at frequency 0, which is taken from the next two.
    """
    if isinstance(density, Spectrum):
        values = density.density
        first = to_host(density.freq[:, :1]).ravel()
        sizes = np.nan_to_num(np.round(2 * np.pi / first)).astype(np.int64)
    else:
        values = float_array(density, "density")
        values = values[None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] < 2:
        raise ValueError(
            f"density must be (F,) or (N, F) with at least two frequencies, not {values.shape}; "
            "the spectrum of a system cannot be factorized"
        )
    with beside(values):
        xp = namespace(values)
        if isinstance(density, Spectrum):
            with np.errstate(all="ignore"):
                at_zero = values[:, :1] * (values[:, :1] / values[:, 1:2]) ** (1 / 3)
            values = xp.hstack([at_zero, values])
        else:
            sizes = np.full(len(values), 2 * values.shape[1] - 2)
        is_own = xp.arange(values.shape[1]) <= like(values, sizes)[:, None] // 2
        panel = as_record(xp.where(is_own, xp.where(values > 0, values, -1.0), np.nan))

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        size = int(sizes[rows[0]])
        lag = np.arange(size)
        causal = np.select([2 * lag % size == 0, 2 * lag < size], [0.5, 1.0], 0.0)
        logarithms = backend.xp.log(2 * np.pi * block[..., 0])
        cepstrum = backend.fft.irfft(logarithms, size) * backend.array(causal)
        weights = backend.fft.irfft(backend.xp.exp(backend.fft.rfft(cepstrum)), size)
        return {
            "weights": weights[:, : block.shape[1]],
            "failed": ~backend.xp.isfinite(weights[:, 0]),
        }

    return plain.over_series(
        panel,
        task,
        {"weights": (values.shape[1],)},
        lambda length: Footprint(20 * length, 300 * length),
        least=2,
        group=sizes,
        failure="whose density is not positive at every frequency",
    )["weights"]

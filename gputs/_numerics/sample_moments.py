"""Sample autocovariances of a block that is on a back end."""

import numpy as np

from gputs._arrays import Array, inside
from gputs._backends.base import Backend
from gputs._kernels.moments import sample_acov
from gputs._numerics.fourier import padded_size

# Up to this many lags, direct sums beat the FFT.
DIRECT_LAGS = 256


def pair_counts(backend: Backend, y: Array, last: int, length: Array) -> Array:
    """(n, last + 1, k, k) the steps t at which both y_i(t + h) and y_j(t) are observed."""
    xp = backend.xp
    steps = y.shape[1]
    present = ~xp.isnan(y) & inside(backend.array(length), steps)[..., None]
    size = padded_size(steps)
    dft = backend.fft.rfft(xp.ascontiguousarray(present.transpose(0, 2, 1) * 1.0), size)
    found = backend.fft.irfft(dft[:, :, None] * dft[:, None].conj(), size)[
        ..., : min(last + 1, steps)
    ]
    counts = xp.zeros((len(y), last + 1, y.shape[2], y.shape[2]))
    counts[:, : found.shape[3]] = xp.rint(found).transpose(0, 3, 1, 2)
    return counts


def observed_counts(pairs: Array) -> Array:
    """(n, 1, k, k) what :func:`sample_autocovariance` divides by, from :func:`pair_counts`."""
    along = np.arange(pairs.shape[2])
    own = pairs[:, :1, along, along]
    return (own[..., None] * own[:, :, None]) ** 0.5


def sample_autocovariance(
    backend: Backend, y: Array, last: int, length: Array | None = None
) -> Array:
    """(n, last + 1, k, k) from (n, T, k), with a host ``length`` (n,) if lengths differ."""
    xp, (count, steps, k) = backend.xp, y.shape
    lengths = backend.array(np.full(count, steps) if length is None else length)
    if last < DIRECT_LAGS:
        return backend.run(sample_acov, y=y, length=lengths, L=last + 1, U=0)[0]
    size, lags = padded_size(steps), min(last + 1, steps)
    dft = backend.fft.rfft(backend.run(sample_acov, y=y, length=lengths, L=0, U=steps)[1], size)
    acov = xp.zeros((count, last + 1, k, k))
    acov[:, :lags] = backend.fft.irfft(dft[:, :, None] * dft[:, None].conj(), size)[
        ..., :lags
    ].transpose(0, 3, 1, 2)
    return acov

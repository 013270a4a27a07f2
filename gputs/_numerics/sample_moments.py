"""Sample autocovariances of a block that is on a back end."""

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.moments import sample_acov
from gputs._numerics.fourier import padded_size

# Up to this many lags, direct sums beat the FFT.
DIRECT_LAGS = 256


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

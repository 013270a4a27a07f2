"""Products with a block Toeplitz matrix and with its inverse, by FFT.

Covariances are (S, T, k, k); right-hand sides are (S, M, k, T), with time last for the FFT.
"""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._numerics.fourier import padded_size, power, two_sided
from gputs._numerics.sums import averaged, summed
from gputs._toeplitz.recursion import Factored, last_filters

# A bound on the condition number, below which the inverse by FFT loses at most two digits.
BENIGN_CONDITION = 100
# A product by FFT errs by about eps |x| times the symbol's RMS. A residual within twice that is
# its own rounding, and a correction drawn from it would only add noise.
RESIDUAL_NOISE = 2 * np.finfo(np.float64).eps


def _apply(matrices: Array, vectors: Array) -> Array:
    """At each frequency, (S, k, k, F) times (S, M, k, F)."""
    result = matrices[:, None, :, 0] * vectors[:, :, :1]
    for j in range(1, vectors.shape[2]):
        result += matrices[:, None, :, j] * vectors[:, :, j : j + 1]
    return result


def _size(vectors: Array) -> Array:
    """The 1-norm over time, which has no squares to overflow."""
    return summed(abs(vectors), axis=-1, keepdims=True)


class Matrix:
    """The matrix as the corner of a circulant one."""

    def __init__(self, backend: Backend, acov: Array) -> None:
        self.fft, self.length, self.size = backend.fft, acov.shape[1], padded_size(acov.shape[1])
        self.symbol = two_sided(backend, acov.transpose(0, 2, 3, 1), self.size)

    def times(self, x: Array) -> Array:
        return self.fft.irfft(_apply(self.symbol, self.fft.rfft(x, self.size)), self.size)[
            ..., : self.length
        ]


class Inverse:
    """The inverse as L(g) L(g)' - L(h) L(h)' (Gohberg and Semencul; Gohberg and Heinig for blocks).

    L(g) is lower triangular and Toeplitz with first column g. g is the backward error filter of
    the last order and h the forward one, both normalised, transposed and reversed, and h delayed.
    """

    def __init__(self, backend: Backend, acov: Array, factored: Factored) -> None:
        xp = backend.xp
        self.backend, self.acov, self.logdet = backend, acov, factored.logdet
        self.length, self.size = acov.shape[1], padded_size(acov.shape[1])
        filters, roots = last_filters(backend, factored.reflections), factored.roots[:, :, -1:]
        filters = roots * filters if acov.shape[2] == 1 else roots @ filters
        forward, backward = filters[:, :, ::-1].transpose(1, 0, 4, 3, 2)
        self.generators = xp.zeros((2, *forward.shape))  # (2, S, k, k, T)
        self.generators[0], self.generators[1, ..., 1:] = backward, forward[..., :-1]
        self.symbols = backend.fft.rfft(self.generators, self.size)

    def roughly_times(self, b: Array) -> Array:
        """Its error grows faster with the condition number than a Cholesky solution's."""
        fft, parts = self.backend.fft, []
        transformed = fft.rfft(b, self.size)
        for symbol in self.symbols:
            inner = fft.irfft(_apply(symbol.swapaxes(1, 2).conj(), transformed), self.size)
            inner[..., self.length :] = 0
            parts.append(_apply(symbol, fft.rfft(inner)))
        return fft.irfft(parts[0] - parts[1], self.size)[..., : self.length]

    def times(self, b: Array, may_wait: bool = True) -> Array:
        """With a step of iterative refinement, which makes up for that, where it can help.

        To skip the work for the other right-hand sides takes a wait for the device.
        """
        xp, matrix = self.backend.xp, Matrix(self.backend, self.acov)
        gain = abs(matrix.symbol)
        peak = gain.max(axis=(1, 2, 3), keepdims=True)
        condition = peak.ravel() * power(self.symbols[0]).max(axis=(1, 2, 3))
        doubtful = ~(condition < BENIGN_CONDITION)[:, None]
        noise = RESIDUAL_NOISE * peak * xp.sqrt(averaged((gain / peak) ** 2, axis=3, keepdims=True))
        check, x = not may_wait or bool(doubtful.any()), xp.empty(b.shape)
        step = int(np.clip(self.backend.cache_bytes / (100 * b[:, :1].size), 1, b.shape[1]))
        for first in range(0, b.shape[1], step):
            part = b[:, first : first + step]
            rough = self.roughly_times(part)
            if check:
                residual = part - matrix.times(rough)
                # Variable by variable, so that their units do not matter.
                above = _size(residual) > _apply(noise, _size(rough))
                inexact = doubtful & above.any(axis=(2, 3))
                sides: Array | slice = slice(None)
                if may_wait:
                    sides = self.backend.array(np.flatnonzero(to_host(inexact.any(axis=0))))
                if (residual := residual[:, sides]).size:
                    correction = self.roughly_times(residual)
                    rough[:, sides] += xp.where(inexact[:, sides, None, None], correction, 0.0)
            x[:, first : first + step] = rough
        return x

    def dense(self) -> Array:
        """(S, T k, T k): each block is the one above and to its left, plus a term of rank 2k."""
        count, k = self.acov.shape[0], self.acov.shape[2]
        first, second = self.generators.transpose(0, 1, 4, 2, 3).reshape(2, count, -1, k)
        stack = self.backend.xp.concatenate
        result = stack([first, second], axis=2) @ stack([first, -second], axis=2).transpose(0, 2, 1)
        for row in range(k, self.length * k, k):
            result[:, row : row + k, k:] += result[:, row - k : row, :-k]
        return result

    def diagonal_sums_transform(self) -> Array:
        """(S, k, k, F), whose inverse transform starts with the sums of the block diagonals."""
        ramp = self.backend.xp.arange(float(self.length), 0, -1)
        weighted = self.backend.fft.rfft(self.generators * ramp, self.size)
        products = summed(weighted[:, :, :, None] * self.symbols.conj()[:, :, None], axis=4)
        return products[0] - products[1]


def indicators(backend: Backend, gaps: Array, length: int) -> Array:
    """(S, m, T) with a 1 at each of the positions (S, m)."""
    return (backend.xp.arange(length) == gaps[..., None]).astype(np.float64)


class ObservedInverse:
    """For k = 1: the inverse of the covariance of the values observed, with zeros for the gaps.

    That is the full inverse less Z'Z, where the rows of Z come from eliminating the gaps in turn.
    """

    def __init__(self, full: Inverse, gaps: Array) -> None:
        xp, self.full = full.backend.xp, full
        z = xp.ascontiguousarray(
            full.times(indicators(full.backend, gaps, full.length)[:, :, None], may_wait=False)[
                :, :, 0
            ]
        )
        every, self.logdet = xp.arange(len(z)), full.logdet
        for j in range(gaps.shape[1]):
            z[:, j] -= (z[every, :j, gaps[:, j]][:, None] @ z[:, :j])[:, 0]
            pivot = z[every, j, gaps[:, j]]
            z[:, j] /= xp.sqrt(pivot)[:, None]
            self.logdet = self.logdet + xp.log(pivot)
        self.z = z

    def times(self, b: Array) -> Array:
        return (
            self.full.times(b, may_wait=False)
            - ((b[:, :, 0] @ self.z.transpose(0, 2, 1)) @ self.z)[:, :, None]
        )

    def diagonal_sums_transform(self) -> Array:
        removed = summed(power(self.full.backend.fft.rfft(self.z, self.full.size)), axis=1)
        return self.full.diagonal_sums_transform() - removed[:, None, None]

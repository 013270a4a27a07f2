"""The autocovariances of y where Phi(L) diag((1 - L)^d) y = e (Sela and Hurvich 2009).

Entry (i, j) is the convolution of that of the VAR with the cross-covariances of two fractional
noises, of orders d(i) and d(j), that share their errors. The VAR's are cut where they have died
away to rounding, or else the rest are summed by ``FarLags``, so the sum is exact.
"""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._models.vector.far_lags import MARGIN, FarLags
from gputs._models.vector.parameters import Parts
from gputs._models.vector.process import Gradient, ShortMemory
from gputs._numerics.fourier import padded_size
from gputs._numerics.matrices import spectral_radius, transposed
from gputs._numerics.sums import running_sum, summed

# Each system takes the first of these numbers of lags that suffices, whatever its neighbours need.
REACHES = (128, 512)
DECAY = 39.0
# A root beyond this counts as outside the space.
LARGEST_ROOT = 1 - 1e-6


def _at_lag_zero(d: Array) -> Array:
    """On the host: (3, n, k, k) the covariance, and its slopes by d(i) and by d(j)."""
    from scipy.special import digamma, gammaln

    d = np.where(abs(d) < 0.5, d, np.nan)
    first, second = 1 - d[:, :, None], 1 - d[:, None]
    value = np.exp(gammaln(first + second - 1) - gammaln(first) - gammaln(second))
    slopes = [digamma(each) - digamma(first + second - 1) for each in (first, second)]
    return np.stack([value, value * slopes[0], value * slopes[1]])


def _both_sides(ahead: Array, behind: Array, size: int, backend: Backend) -> Array:
    """The transform of a sequence (n, k, k, L) whose negative lags are ``behind`` transposed."""
    rfft = backend.fft.rfft
    return rfft(ahead, size) + rfft(behind, size).swapaxes(1, 2).conj() - ahead[..., :1]


class _OfOneReach:
    """The VAR's autocovariances end at ``reach``, or never if that is None."""

    def __init__(self, backend: Backend, parts: Parts, lags: int, reach: int | None) -> None:
        is_endless = reach is None
        reach = reach or lags + MARGIN
        xp, self.backend, self.reach = backend.xp, backend, reach
        self.size, self.short = padded_size(lags + reach), ShortMemory(backend, parts, reach + 1)
        h = xp.arange(1.0, lags + reach)
        own, other = parts.d[:, :, None, None], parts.d[:, None, :, None]
        start = backend.array(_at_lag_zero(to_host(parts.d)))[..., None]
        # From lag 1 on the covariances have the factor d(i), which is kept apart since it may be 0.
        numerator = xp.where(h > 1, h - 1 + own, 1.0)
        rest = (numerator / (h - other)).cumprod(axis=3)
        by_own = rest * (1 + own * running_sum((h > 1) / numerator, axis=3))
        by_other = rest * own * running_sum(1 / (h - other), axis=3)
        decay = xp.concatenate([xp.ones(start.shape[1:]), rest * own], axis=3)
        self.slopes = [start[1] * decay, start[2] * decay]
        self.slopes[0][..., 1:] += start[0] * by_own
        self.slopes[1][..., 1:] += start[0] * by_other
        noise, short = start[0] * decay, self.short.values[:, :-1].transpose(0, 2, 3, 1)
        self.of_noise = _both_sides(noise, noise, self.size, backend)
        self.of_short = _both_sides(short, short, self.size, backend)
        whole = backend.fft.irfft(self.of_noise * self.of_short, self.size)
        self.values = whole[..., :lags].transpose(0, 3, 1, 2)
        self.far = None
        if is_endless:
            transition = self.short.form.transition
            self.far = FarLags(backend, transition, self.short.moved[:, -1], parts.d, lags)
            self.values = self.values + self.far.values

    def _folded(self, transform: Array, lags: int) -> Array:
        """A gradient by both sides of a sequence, as one by its lags from 0 on."""
        both = self.backend.fft.irfft(transform, self.size)
        folded = both[..., :lags].copy()
        folded[..., 1:] += both[..., :-lags:-1].swapaxes(1, 2)
        return folded

    def back(self, by_acov: Array) -> Gradient:
        transform = self.backend.fft.rfft(by_acov.transpose(0, 2, 3, 1), self.size)
        by_short = self._folded(transform * self.of_noise.conj(), self.reach)
        by_noise = self._folded(transform * self.of_short.conj(), self.slopes[0].shape[3])
        by_transition, by_last, by_d = self.far.back(by_acov) if self.far else (0, 0, 0)
        gradient = self.short.back(by_short.transpose(0, 3, 1, 2), by_transition, by_last)
        contiguous = self.backend.xp.ascontiguousarray
        own, other = (summed(contiguous(by_noise * each), axis=3) for each in self.slopes)
        gradient.d = summed(contiguous(own + transposed(other)), axis=2) + by_d
        return gradient


class LongMemory:
    """``values`` (n, lags, k, k); NaN outside the space."""

    def __init__(self, backend: Backend, parts: Parts, lags: int) -> None:
        radius = spectral_radius(to_host(parts.ar))
        needed = DECAY / -np.log(np.minimum(radius, LARGEST_ROOT))
        tier = np.searchsorted(REACHES, needed + parts.ar.shape[1] * parts.ar.shape[2])
        self.backend, self.parts, self.pieces = backend, parts, []
        self.values = backend.xp.full((len(tier), lags, *parts.root.shape[1:]), np.nan)
        for position, reach in enumerate((*REACHES, None)):
            if len(rows := np.flatnonzero((tier == position) & (radius <= LARGEST_ROOT))):
                own = Parts(*(getattr(parts, name)[rows] for name in Parts.__dataclass_fields__))
                self.pieces.append((rows, _OfOneReach(backend, own, lags, reach)))
                self.values[rows] = self.pieces[-1][1].values

    def back(self, by_acov: Array) -> Gradient:
        parts = self.parts
        whole = Gradient(*(np.nan * each for each in (parts.ar, parts.ma, parts.d, parts.root)))
        for rows, piece in self.pieces:
            for name, values in vars(piece.back(by_acov[rows])).items():
                getattr(whole, name)[rows] = values
        return whole


def autocovariances(backend: Backend, parts: Parts, lags: int) -> LongMemory | ShortMemory:
    return (LongMemory if parts.d.shape[1] else ShortMemory)(backend, parts, lags)

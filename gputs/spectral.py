"""Spectra of series (N, T) and of systems (N, T, k), and estimates of long memory.

Frequencies are in radians a step, and the density f(w) is the sum of gamma(h) exp(-i h w) / 2 pi.
Each series keeps its own Fourier frequencies. One with missing values gets NaN and a warning.
"""

from gputs._spectral.estimators import (
    autoregressive,
    lag_window,
    multitaper,
    periodogram,
    smooth,
    welch,
)
from gputs._spectral.factor import factorize
from gputs._spectral.harmonics import Harmonics, harmonics
from gputs._spectral.memory import Memory, gph, local_whittle
from gputs._spectral.result import Spectrum

__all__ = [
    "Harmonics",
    "Memory",
    "Spectrum",
    "autoregressive",
    "factorize",
    "gph",
    "harmonics",
    "lag_window",
    "local_whittle",
    "multitaper",
    "periodogram",
    "smooth",
    "welch",
]

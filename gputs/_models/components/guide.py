"""What the spectra of a model's components say about where and how to search for its variances."""

import dataclasses
import functools

import numpy as np

from gputs._arrays import Array
from gputs._models.components.structure import Structure

LARGEST = 80.0
AR_LIMIT = 5.0
# Each component's share of the differenced series' variance, in each start. A model without a
# season or an autoregression has few optima, and takes the first two.
SHARES = {
    "irregular": (0.3, 0.2, 0.9, 0.02),
    "level": (0.3, 0.01, 0.01, 0.9),
    "trend": (0.002, 0.2, 1e-4, 1e-4),
    "seasonal": (0.03, 0.3, 0.003, 0.03),
    "ar": (0.3, 0.6, 0.3, 0.3),
}
PARTIALS = ((0.5, 0.0), (0.8, -0.8), (0.9, -0.5), (-0.3, 0.0))
_EDGES = np.pi * np.concatenate(
    [[0], np.geomspace(1 / 4096, 1 / 8, 10), np.arange(2, 17) / 16 + 1 / 32]
)
_EDGES[-1] = np.pi
FREQUENCIES = (_EDGES[1:] + _EDGES[:-1]) / 2
# The middle of each band of frequencies, and its share of the whole.
BANDS = np.array([FREQUENCIES, np.diff(_EDGES) / np.pi])


@dataclasses.dataclass(frozen=True)
class Guide:
    """Host arrays that all series share, for C variances among P parameters.

    kernels/components/parameters.hpp describes the working units and the search's coordinates.

    Attributes:
        detectable: (C, 2) a factor and a power. With n observations, a working variance below
            factor / n^power can hardly be told from zero.
        spectra: (C, F) each component's spectrum in the ``BANDS``, at unit variance.
        starts: (J, P) with working variances, and the search's coordinates for the rest.
        bounds: (2, P) in the search's coordinates.
    """

    detectable: Array
    spectra: Array
    starts: Array
    bounds: Array


def _spectra(structure: Structure, omega: Array) -> Array:
    """Return each component's spectrum (C, F) at unit variance. An AR's is taken as flat."""
    z = np.exp(1j * omega)
    walk = 1 / abs(1 - z) ** 2
    each = {
        "level": walk,
        "trend": walk**2,
        "seasonal": 1 / (walk * abs(1 - z**structure.period) ** 2 + 1e-12),
    }
    return np.array([each.get(name, np.ones(len(omega))) for name in structure.shocks])


def _gains(structure: Structure) -> Array:
    """Return the variance of the differenced series for a unit of each component's."""
    return np.array([(each**2).sum() for each in structure.filters.values()])


def _detectable(structure: Structure) -> Array:
    rates = {"level": (10, 2), "trend": (100, 4), "seasonal": (10 * structure.period, 2)}
    factors, powers = np.array([rates.get(name, (0.2, 0.5)) for name in structure.shocks]).T
    return np.column_stack([factors / _gains(structure), powers])


def _starts(structure: Structure, size: int) -> Array:
    count = structure.variances
    shares = np.array([SHARES[name] for name in structure.shocks]).T
    if not structure.order and structure.period == 1:
        shares = shares[:2]
    starts = np.zeros((len(shares), size))
    starts[:, :count] = shares / shares.sum(axis=1, keepdims=True) / _gains(structure)
    some = min(structure.order, 2)
    starts[:, count : count + some] = np.arctanh(PARTIALS)[: len(shares), :some]
    return starts


@functools.lru_cache(maxsize=64)
def guide_of(structure: Structure, regressors: int) -> Guide:
    counts = [structure.variances, structure.order, regressors]
    return Guide(
        detectable=_detectable(structure),
        spectra=_spectra(structure, FREQUENCIES),
        starts=_starts(structure, sum(counts)),
        bounds=np.repeat([[0, -AR_LIMIT, -np.inf], [LARGEST, AR_LIMIT, np.inf]], counts, axis=1),
    )

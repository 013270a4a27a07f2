"""Where in frequency a fitted model fails."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, beside, float_array, like, namespace, to_host
from gputs._numerics.fourier import padded_frequencies
from gputs._numerics.sums import summed
from gputs._protocol.specification import FrequencyTerms, SpectralSpecification
from gputs._results.fitted import Fitted
from gputs._results.variant import Variant
from gputs._running.plain import data_causes
from gputs._status import Status, warn_series


@dataclasses.dataclass(frozen=True)
class BandRatio:
    """From ``FrequencySplit.bands``.

    Attributes:
        edges: (B + 1,) in radians. Band b is edges[b] < w <= edges[b + 1].
        ratio: (N, B) the mean ratio in each band, which is near 1 where the model fits.
        count: (N, B) the frequencies in that mean. Its standard error is about 1 / sqrt(count).
    """

    edges: Array
    ratio: Array
    count: Array


@dataclasses.dataclass(frozen=True)
class FrequencySplit:
    """From ``Fit.by_frequency``. Arrays are (N, F), padded with NaN.

    Attributes:
        freq: Each series' Fourier frequencies, in radians a step.
        loglike: The terms of Whittle's log-likelihood, for w and -w together. They are NaN outside
            a fit's band, and sum to a spectral fit's ``loglike``.
        ratio: The periodogram over the fitted spectrum.
        density: That spectrum; under "debiased", the expected periodogram.
    """

    freq: Array
    loglike: Array
    ratio: Array
    density: Array

    def bands(self, bands: Any = 8) -> BandRatio:
        """The mean ratio in this many equal bands from 0 to pi, or between these rising edges."""
        if isinstance(bands, numbers.Integral):
            bands = np.linspace(0, np.pi, whole_number(bands, "bands", 1, 10_000) + 1)
        edges = to_host(float_array(bands, "bands"))
        if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
            raise ValueError("bands must be a number of bands, or their edges in rising order")
        xp = namespace(self.ratio)
        totals = []
        counts = []
        with beside(self.ratio):
            for low, high in zip(edges[:-1] * (1 + 1e-12), edges[1:] * (1 + 1e-12), strict=True):
                within = (self.freq > low) & (self.freq <= high) & xp.isfinite(self.ratio)
                totals.append(summed(xp.where(within, self.ratio, 0.0), axis=1))
                counts.append(within.sum(axis=1))
            count = xp.stack(counts, axis=1)
            return BandRatio(
                edges, xp.stack(totals, axis=1) / xp.where(count > 0, count, np.nan), count
            )


def can_be_split(fitted: Fitted) -> bool:
    own = (each.specification for each in fitted.variants())
    return not fitted.members and all(isinstance(each, SpectralSpecification) for each in own)


def _spectral(variant: Variant) -> SpectralSpecification:
    if not isinstance(variant.specification, SpectralSpecification):
        model = variant.specification.model
        raise ValueError(
            f"by_frequency needs a Whittle likelihood of single series, which {model} lacks"
        )
    return variant.specification.for_frequencies()


def _fill(terms: FrequencyTerms, variant: Variant, wanted: Array) -> None:
    specification = _spectral(variant)
    doubles = 2 * len(specification.names) * terms.ratio.shape[1]
    specification.run(
        lambda chunk: specification.by_frequency(chunk, variant.estimates.take(chunk.rows)),
        terms,
        variant.data,
        wanted[variant.rows],
        "splitting",
        lambda cost: cost.of_inference(doubles=doubles),
        variant.rows,
    )


def split_by_frequency(fitted: Fitted) -> FrequencySplit:
    fitted.need_data("by_frequency")
    panel = fitted.data.panel
    variants = list(fitted.variants())
    status = np.zeros(len(fitted), np.int8)
    nobs = np.zeros(len(fitted), np.int64)
    for variant in variants:
        screening = _spectral(variant).screen(variant.data.panel, estimating=False)
        status[variant.rows], nobs[variant.rows] = screening
    freq = padded_frequencies(np.where(panel.gaps == 0, nobs, 0))
    if fitted.is_chosen:  # Its width does not depend on which series have gaps or have failed.
        lacking = int(fitted.estimates.nobs.max(initial=0)) // 2 - freq.shape[1]
        freq = np.pad(freq, [(0, 0), (0, lacking)], constant_values=np.nan)
    is_random = fitted.estimates.has_params & (fitted.estimates.status != Status.CONSTANT)
    terms = FrequencyTerms(*(panel.blank(freq.shape[1]) for _ in range(3)))
    for variant in variants:
        _fill(terms, variant, is_random & (status == Status.OK))
    warn_series(data_causes(np.where(is_random, status, Status.OK)), panel.ids)
    return FrequencySplit(
        like(panel.series.values, freq), terms.loglike, terms.ratio, terms.density
    )

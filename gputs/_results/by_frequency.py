"""Where in frequency a fitted model fails."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, beside, float_array, like, namespace, to_host
from gputs._data.record import PanelRecord
from gputs._numerics.fourier import padded_frequencies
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
                totals.append(xp.where(within, self.ratio, 0.0).sum(axis=1))
                counts.append(within.sum(axis=1))
            count = xp.stack(counts, axis=1)
            return BandRatio(
                edges, xp.stack(totals, axis=1) / xp.where(count > 0, count, np.nan), count
            )


@dataclasses.dataclass(frozen=True)
class _Split(FrequencySplit):
    status: Array  # (N,) why a series that has estimates has no terms, as a float.


def can_be_split(fitted: Fitted) -> bool:
    return all(isinstance(each.specification, SpectralSpecification) for each in fitted.variants())


def _split(variant: Variant) -> _Split:
    if not isinstance(variant.specification, SpectralSpecification):
        model = variant.specification.model
        raise ValueError(
            f"by_frequency needs a Whittle likelihood of single series, which {model} lacks"
        )
    specification = variant.specification.for_frequencies()
    panel = variant.data.panel
    estimates = variant.estimates
    status, nobs = specification.screen(panel, estimating=False)
    freq = padded_frequencies(np.where(panel.gaps == 0, nobs, 0))
    is_random = estimates.has_params & (estimates.status != Status.CONSTANT)
    terms = FrequencyTerms(*(panel.blank(freq.shape[1]) for _ in range(3)))
    doubles = 2 * len(specification.names) * freq.shape[1]
    specification.run(
        lambda chunk: specification.by_frequency(chunk, estimates.take(chunk.rows)),
        terms,
        variant.data,
        is_random & (status == Status.OK),
        "splitting",
        lambda cost: cost.of_pass(doubles=doubles),
    )
    status = np.where(is_random, status, Status.OK).astype(float)
    source = panel.series.values
    return _Split(
        like(source, freq), terms.loglike, terms.ratio, terms.density, like(source, status)
    )


def split_by_frequency(fitted: Fitted) -> FrequencySplit:
    fitted.need_data("by_frequency")
    width = int(fitted.estimates.nobs.max(initial=0)) // 2

    def blank(panel: PanelRecord) -> _Split:
        freq, loglike, ratio, density = (panel.blank(width) for _ in range(4))
        return _Split(freq, loglike, ratio, density, panel.blank())

    found = fitted.gather(_split, blank)
    warn_series(data_causes(to_host(found.status)), fitted.data.panel.ids)
    return FrequencySplit(found.freq, found.loglike, found.ratio, found.density)

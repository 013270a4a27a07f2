"""The outcome of a hypothesis test."""

import dataclasses

import numpy as np

from gputs._arrays import Array


@dataclasses.dataclass(frozen=True)
class HypothesisTest:
    """``statistic``, ``pvalue`` and the ``lags`` that were used: (N,) each, NaN where it failed."""

    statistic: Array
    pvalue: Array
    lags: Array


SHAPES: dict[str, tuple[int, ...]] = dict.fromkeys(("statistic", "pvalue", "lags"), ())


def outcome(statistic: Array, pvalue: Array, lags: Array) -> dict[str, Array]:
    """A chunk's results from host arrays; those without a finite statistic have failed."""
    failed = ~np.isfinite(statistic)
    values = (np.where(failed, np.nan, each) for each in (statistic, pvalue, lags))
    return dict(zip(SHAPES, values, strict=True)) | {"failed": failed}


@dataclasses.dataclass(frozen=True)
class ChiSquareOrF:
    """``statistic``, ``pvalue``, and ``df`` (N,), the number of restrictions that are tested."""

    statistic: Array
    pvalue: Array
    df: Array

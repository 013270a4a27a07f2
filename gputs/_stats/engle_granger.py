"""Engle and Granger's test of cointegration."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._data.paired import paired
from gputs._kernels import engle_granger as kernels
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._stats import mackinnon
from gputs._stats.result import SHAPES, outcome
from gputs._stats.unit_roots import most_lags
from gputs._status import one_warning

MAX_LAGS = 1_000
MAX_REGRESSORS = len(mackinnon.SURFACES["c"]) - 1


@dataclasses.dataclass(frozen=True)
class Lags:
    """The lagged differences in a Dickey-Fuller regression: so many, or else chosen by AIC."""

    given: int | None

    @classmethod
    def checked(cls, lags: Any) -> "Lags":
        return cls(None if lags is None else whole_number(lags, "lags", 0, MAX_LAGS))

    @property
    def chooses(self) -> int:
        return int(self.given is None)

    def most(self, length: Array) -> Array:
        if self.given is not None:
            return np.full(np.shape(length), self.given)
        return np.minimum(most_lags(length, 0), np.maximum(length - 3, 0) // 2)

    def least_length(self, length: Array, regressors: int = 1) -> Array:
        return np.maximum(2 * self.most(length) + 3, regressors + 4)

    def tested(self, backend: Backend, systems: Array, length: Array) -> list[Array]:
        """Return, on the host, the statistics, lags and slopes of systems (n, T, 1 + m)."""
        most = self.most(length)
        found = backend.run(
            kernels.engle_granger,
            y=systems,
            length=backend.array(length),
            most=backend.array(most),
            L=int(most.max()),
            chooses=self.chooses,
            M=systems.shape[2] - 1,
        )
        return [*map(to_host, found)]

    def footprint(self, length: int) -> Footprint:
        most = int(self.most(np.array(length)))
        scratch = 9 * length + kernels.moments_scratch(most)
        return Footprint(2 * length, length * (most + 10) + most**3, scratch)


@dataclasses.dataclass(frozen=True)
class EngleGranger:
    """``statistic``, ``pvalue``, ``lags`` and ``slope``: (N,), or (N, m) for several slopes."""

    statistic: Array
    pvalue: Array
    lags: Array
    slope: Array


@lazy
def engle_granger(y: Any, x: Any, lags: int | None = None) -> EngleGranger:
    """Test that y is not cointegrated with x, as statsmodels' ``coint`` does.

    The statistic is the Dickey-Fuller one, of the residuals from regressing y on a constant and x
    over the steps that both have. A small p-value says that those residuals are stationary.

    Args:
        x: (T,) for all series, or (N, T), or up to five variables in any form of ``exog``.
        lags: The lagged differences. By default AIC chooses among those up to 12 (T / 100)^(1/4).
    """
    rule = Lags.checked(lags)
    with one_warning():
        panel = paired(y, x, MAX_REGRESSORS)
        length = panel.series.length
        regressors = panel.trailing[0] - 1

        def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
            statistic, chosen, slopes = rule.tested(backend, block, length[rows])
            pvalue = mackinnon.pvalues(statistic, "c", regressors + 1)
            slope = slopes if regressors > 1 else slopes[:, 0]
            return outcome(statistic, pvalue, chosen) | {"slope": slope}

        found = plain.over_series(
            panel,
            task,
            SHAPES | {"slope": (regressors,) if regressors > 1 else ()},
            rule.footprint,
            least=rule.least_length(length, regressors),
            equal_lengths=False,
            failure="constant, or an exact linear function of x",
        )
    return EngleGranger(**found)

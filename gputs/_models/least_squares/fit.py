"""What fits by least squares add to ``Fit``."""

import functools
from functools import cached_property
from typing import Literal

import numpy as np

from gputs._arguments import one_of, whole_number
from gputs._arrays import Array
from gputs._models.least_squares.instruments import InstrumentTests, tested
from gputs._models.least_squares.specification import EquationSpecification
from gputs._models.least_squares.system import SurSpecification
from gputs._numerics.inference import CovarianceKind, NeweyWest
from gputs._results.fit import Fit
from gputs._results.variant import Variant
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk
from gputs._stats.result import ChiSquareOrF
from gputs._status import has_noise

Kind = Literal["hac", "white", "classical", "hessian", "sandwich"]
KINDS: dict[Kind, CovarianceKind] = {
    "hac": NeweyWest(),
    "white": "sandwich",
    "classical": "hessian",
    "hessian": "hessian",
    "sandwich": "sandwich",
}


class RegressionFit(Fit):
    def cov_params(  # type: ignore[override]
        self, kind: Kind | None = None, lags: int | None = None
    ) -> Array:
        """(N, P, P) the covariance of the estimates.

        Args:
            kind: "classical" (or "hessian") is for errors that are white noise. "white" (or
                "sandwich") allows for heteroskedasticity, and "hac" for autocorrelation too, by
                Newey and West's weights. Those two have no small-sample factor. Default:
                "classical" for ``SUR``, else "hac".
            lags: For "hac". Default, as in statsmodels: 4 (nobs / 100)^(2/9).
        """
        chosen = self._fitted.estimator.default_covariance
        if kind is not None:
            chosen = KINDS[one_of(kind, "kind", KINDS)]
        if lags is not None:
            if not isinstance(chosen, NeweyWest):
                raise ValueError("lags is for kind='hac'")
            chosen = NeweyWest(whole_number(lags, "lags", 0, 10**6))
        return self._out(self._fitted.covariance(chosen))


def _tests_of(variant: Variant, chunk: Chunk) -> InstrumentTests:
    assert isinstance(variant.specification, EquationSpecification)
    return tested(variant.specification.equation, chunk, variant.estimates.params[chunk.rows])


class OLSFit(RegressionFit):
    """The fit of an ``OLS``."""

    @cached_property
    def _instrument_tests(self) -> InstrumentTests:
        fitted = self._fitted.origin or self._fitted
        if self.method != "2sls" or self.model.band is not None:
            raise ValueError("these tests are for a fit with instruments, and with no band")
        if fitted.states is not None:
            raise ValueError("a saved fit does not hold the instruments, so it cannot test them")
        first_stage = np.full(self._estimates.params.shape, np.nan)
        others = np.full((4, len(self)), np.nan)
        for variant in fitted.variants():
            count = len(variant.rows)
            own = InstrumentTests(
                np.full((count, len(variant.columns) - 1), np.nan), *np.full((4, count), np.nan)
            )
            columns = 2 * len(variant.columns) + len(variant.regressors)
            values = fitted.data.panel.width * columns
            variant.specification.run(
                functools.partial(_tests_of, variant),
                own,
                variant.data,
                has_noise(variant.estimates.status),
                "testing instruments",
                lambda _, size=values, width=columns: Footprint(6 * size, size * width),  # type: ignore[misc]
            )
            first_stage[np.ix_(variant.rows, variant.columns[:-1])] = own.first_stage
            others[:, variant.rows] = own.excluded, own.spare, own.sargan, own.surplus
        return InstrumentTests(first_stage, *others)

    @property
    def first_stage(self) -> ChiSquareOrF:
        """The F test that the excluded instruments do not explain each regressor.

        The statistics and p-values are (N, P), in the order of ``params``, with NaN for all but the
        regressors that are instrumented. It is the classical F, of which less than about 10 is
        the usual sign of weak instruments.
        """
        from scipy.special import fdtrc

        found = self._instrument_tests
        pvalue = fdtrc(found.excluded[:, None], found.spare[:, None], found.first_stage)
        return ChiSquareOrF(*map(self._out, (found.first_stage, pvalue, found.excluded)))

    @property
    def sargan(self) -> ChiSquareOrF:
        """Sargan's test (N,) that the instruments are uncorrelated with the errors.

        It is NaN unless there are more instruments than coefficients.
        """
        from scipy.special import chdtrc

        found = self._instrument_tests
        statistic = np.where(found.surplus > 0, found.sargan, np.nan)
        pvalue = chdtrc(found.surplus, statistic)
        return ChiSquareOrF(*map(self._out, (statistic, pvalue, found.surplus)))


class HARFit(RegressionFit):
    """The fit of a ``HAR``."""


class SURFit(RegressionFit):
    """The fit of a ``SUR`` to N systems of k variables."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The k names."""
        return self._data.panel.variables

    @property
    def sigma(self) -> Array:
        """(N, k, k) the covariance of the errors, from the first step's residuals."""
        specification = self._fitted.estimator
        assert isinstance(specification, SurSpecification)
        return self._out(
            specification.shape.split(specification.as_var(self._estimates.params)).sigma
        )

"""Least squares and two-stage least squares, on regressors and on the series' own lags."""

import dataclasses
from typing import Any, ClassVar

from gputs._arguments import true_or_false, whole_number
from gputs._data.frames import is_dask
from gputs._fitting.model import Model, as_fit, estimate
from gputs._fitting.naming import spell
from gputs._models.least_squares.equation import Equation
from gputs._models.least_squares.fit import OLSFit
from gputs._models.least_squares.specification import EquationSpecification
from gputs._numerics.fourier import checked_band
from gputs._protocol.facts import Dimensions
from gputs._protocol.intake import observed_data
from gputs._protocol.method import Method, MethodName, checked_method
from gputs._results.estimating import USUAL_STOPPING
from gputs._status import one_warning

MAX_LAGS = 1_000


@dataclasses.dataclass(frozen=True)
class OLS(Model[OLSFit]):
    """y(t) = const + beta x(t) + y.L1 y(t - 1) + ... + e(t), by least squares.

    The parameters are ``const``, the regressors, ``y.L1``... and ``sigma2``, which is the sum of
    squared residuals over their degrees of freedom. The likelihood is that at its own maximum. Both
    are as in statsmodels. A step that lacks a value, a regressor or a lag is left out. Standard
    errors allow for heteroskedasticity and autocorrelation.

    Args:
        lags: How many of the series' own past values are regressors.
        constant: Whether there is one.
        band: The lowest and the highest frequency, in radians a step, from which the slopes are
            estimated. Periods of 6 to 32 steps are ``(2 * pi / 32, 2 * pi / 6)``. There is then no
            likelihood, and a series can have no gaps.
    """

    lags: int = 0
    constant: bool = True
    band: tuple[float, float] | None = None

    methods: ClassVar[tuple[MethodName, ...]] = ("ols",)
    _implied_methods = ("2sls",)
    _fit_type = OLSFit

    def __post_init__(self) -> None:
        self._settle(
            lags=whole_number(self.lags, "lags", 0, MAX_LAGS),
            constant=true_or_false(self.constant, "constant"),
            band=checked_band(self.band),
        )

    def __str__(self) -> str:
        return spell(self)

    def _specify(self, dimensions: Dimensions, method: Method) -> EquationSpecification:
        equation = Equation.of(self.constant, dimensions.regressors, self.lags)
        return EquationSpecification(self, dimensions, method, equation, self.band)

    def fit(  # type: ignore[override]
        self, y: Any, exog: Any = None, instruments: Any = None, **options: Any
    ) -> OLSFit:
        """Estimate the regression for every series. The other arguments are those of any model.

        Args:
            instruments: For two-stage least squares, in any form that ``exog`` may have. They are
                the excluded instruments, and also those regressors that are their own. The
                constant, the lags and any ``gputs.fourier`` terms are added. A series for which
                they do not identify every coefficient is ``SINGULAR``.
        """
        if instruments is None:
            return super().fit(y, exog, **options)
        if isinstance(instruments, str) and instruments in self.methods:
            return super().fit(y, exog, "ols", **options)  # As any model's third argument is.
        if any(map(is_dask, (y, exog, instruments))):
            raise TypeError("instruments cannot be used with dask collections; compute them first")
        checked_method(self.methods, options.pop("method", None))
        if options:
            raise TypeError(f"a fit with instruments takes no {', '.join(options)}")
        method = Method("2sls")
        with one_warning():
            data = observed_data(self, method, y, exog, keep=True, instruments=instruments)
            given = len(data.instrument_names)
            needed = len(data.exog_names) - given - len(data.wave_names)
            if given < max(needed, 1):
                raise ValueError(
                    f"instruments has {given} columns for {needed} regressors; list the excluded "
                    "instruments, and also the regressors that are their own"
                )
            fitted = estimate(self, method, USUAL_STOPPING, data)
            fitted.warn()
        return as_fit(self, fitted)

"""What a fit of a dynamic factor model adds to ``Fit``."""

from functools import cached_property

import numpy as np

from gputs._arrays import Array
from gputs._models.factors import em
from gputs._models.factors.parameters import Shape
from gputs._models.factors.predictor import FactorPredictor
from gputs._models.factors.specification import FactorSpecification
from gputs._numerics.matrices import by_lag
from gputs._protocol.predictor import Smoothed
from gputs._results.fit import Fit


class FactorFit(Fit):
    """The fit of a ``DynamicFactor`` with r factors to N systems of k variables."""

    @property
    def _shape(self) -> Shape:
        assert isinstance(self._fitted.estimator, FactorSpecification)
        return self._fitted.estimator.shape

    @property
    def _factors(self) -> em.Factors:
        return self._shape.split(self._estimates.params)[1]

    @property
    def variables(self) -> tuple[str, ...]:
        """The k names."""
        return self._data.panel.variables

    @property
    def loadings(self) -> Array:
        """(N, k, r), in the variables' units."""
        known = self._estimates.has_params[:, None, None]
        return self._out(np.where(known, self._factors.loadings, np.nan))

    @property
    def ar(self) -> Array:
        """(N, order, r, r) the factors' VAR."""
        return self._out(by_lag(self._factors.ar, self._shape.order))

    @cached_property
    def _smoothed(self) -> Smoothed:
        what = "factors and their standard errors"
        return self._fitted.aligned(Smoothed, FactorPredictor.factors, (self._shape.r,), what)

    @property
    def factors(self) -> Array:
        """(N, T, r) smoothed, aligned with y."""
        return self._fitted.as_given(self._smoothed.mean)

    @property
    def factors_stderr(self) -> Array:
        """(N, T, r), taking the parameters as known."""
        return self._fitted.as_given(self._smoothed.stderr)

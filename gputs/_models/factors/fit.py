"""What a fit of a dynamic factor model adds to ``Fit``."""

from collections.abc import Mapping
from functools import cached_property

from gputs._arrays import Array
from gputs._models.factors import em
from gputs._numerics.matrices import by_lag
from gputs._results.fit import Fit


class FactorFit(Fit):
    """The fit of a ``DynamicFactor`` with r factors to N systems of k variables."""

    @property
    def _factors(self) -> em.Factors:
        return self.model._shape_of(self._data).split(self._estimates.params)[1]

    @property
    def variables(self) -> tuple[str, ...]:
        """The k names."""
        return self._data.panel.variables

    @property
    def loadings(self) -> Array:
        """(N, k, r), in the variables' units."""
        return self._out(self._factors.loadings + 0 * self._factors.noise[..., None])

    @property
    def ar(self) -> Array:
        """(N, order, r, r) the factors' VAR."""
        return self._out(by_lag(self._factors.ar, self.model.order))

    @cached_property
    def _smoothed(self) -> Mapping[str, Array]:
        shapes = dict.fromkeys(("factors", "their standard errors"), (self.model.factors,))
        return self._fitted.aligned(lambda predictor: predictor.factors(), shapes)

    @property
    def factors(self) -> Array:
        """(N, T, r) smoothed, aligned with y."""
        return self._out(self._smoothed["factors"])

    @property
    def factors_stderr(self) -> Array:
        """(N, T, r), taking the parameters as known."""
        return self._out(self._smoothed["their standard errors"])

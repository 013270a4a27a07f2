"""What a fit of an error-correction model adds to that of a VAR."""

from functools import cached_property

import numpy as np

from gputs._arrays import Array
from gputs._kernels.cointegration import Layout
from gputs._models.cointegrated.parameters import Split, levels_shape
from gputs._models.cointegrated.specification import RankSelection, VecmSpecification
from gputs._models.vector.fit import VectorFit
from gputs._models.vector.models import TRENDS, VAR
from gputs._models.vector.parameters import Shape
from gputs._models.vector.specification import VectorSpecification
from gputs._protocol.estimator import specify
from gputs._protocol.facts import Dimensions
from gputs._results.estimating import fitted_by
from gputs._results.fitted import Fitted


class VECMFit(VectorFit):
    """The fit of a ``VECM``. What it has in common with a VAR's fit describes the VAR in levels.

    r is the largest rank among the systems. One of lower rank has zeros in the other columns.
    ``irf_bands`` keeps each system's rank, and makes no correction for bias. ``granger`` is Toda
    and Yamamoto's test, in an unrestricted VAR with one more lag, so it needs the data.
    """

    @cached_property
    def _layout(self) -> Layout:
        assert isinstance(self._fitted.estimator, VecmSpecification | RankSelection)
        return self._fitted.estimator.layout

    @cached_property
    def _shape(self) -> Shape:
        return levels_shape(self._layout)

    @cached_property
    def _rank(self) -> Array:
        rank = self._estimates.choice[:, 0] if self._fitted.is_chosen else self.model.rank
        return np.where(self._estimates.has_params, rank, -1)

    @cached_property
    def _split(self) -> Split:
        estimator = self._fitted.estimator
        if isinstance(estimator, VecmSpecification):
            return estimator.split(self._estimates.params)
        return Split.of(self._layout, self._estimates.params, self._rank)

    @cached_property
    def _levels(self) -> Array:
        return np.where(self._estimates.has_params[:, None], self._split.in_levels(), np.nan)

    @property
    def _relations(self) -> slice:
        return slice(self._rank.max(initial=self.model.rank or 0))

    @property
    def rank(self) -> Array:
        """(N,) each system's number of relations, or -1 where the fit failed."""
        return self._out(self._rank)

    @property
    def alpha(self) -> Array:
        """(N, k, r) how each variable responds to each relation's error."""
        return self._out(self._split.alpha[..., self._relations])

    @property
    def beta(self) -> Array:
        """(N, k, r) the relations, with an identity on top."""
        return self._out(self._split.beta[:, : self._layout.k, self._relations])

    @property
    def beta_deterministic(self) -> Array:
        """(N, d, r) the constant and the trend inside the relations, as far as there are any."""
        return self._out(self._split.beta[:, self._layout.k :, self._relations])

    @property
    def gamma(self) -> Array:
        """(N, k, k lags) the matrices of the lagged differences, side by side as in statsmodels."""
        return self._out(self._split.gamma)

    @property
    def mean(self) -> Array:
        """(N, k) the level that the intercept implies. Only a system of full rank has one."""
        return super().mean + self._out(np.where(self._rank == self._layout.k, 0, np.nan)[:, None])

    def _causal_fit(self) -> tuple[Fitted, Shape]:
        self._fitted.need_data("granger")
        layout = self._layout
        names = tuple(f"season{j + 1}" for j in range(layout.dummies))
        data = self._data.only(self._estimates.has_params)
        data = data.with_more(names, lambda _, steps: layout.seasonal_dummies(steps))
        model = VAR(self._shape.p + 1, trend=TRENDS[self._shape.deterministic])
        specification = specify(model, Dimensions.of(data), self._fitted.estimator.method)
        assert isinstance(specification, VectorSpecification)
        fitted = fitted_by(specification, data)
        shape = specification.shape
        # As in statsmodels, the errors' covariance is not corrected for the degrees of freedom.
        nobs = fitted.estimates.nobs[:, None].clip(1)
        share = (1 - (shape.fixed + shape.k * shape.p) / nobs).clip(0)
        fitted.estimates.params[:, shape.places.root] *= np.sqrt(share)
        return fitted, shape

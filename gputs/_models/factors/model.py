"""DynamicFactor, and what its fit adds to ``Fit``."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array
from gputs._chunks import Footprint
from gputs._data.dataset import Dataset
from gputs._data.panel import screen
from gputs._matrices import by_lag
from gputs._models.base import Model, spell
from gputs._models.factors import em
from gputs._models.factors.likelihood import FactorLikelihood
from gputs._models.factors.parameters import Shape
from gputs._models.factors.predictor import FactorPredictor
from gputs._protocol import Chunk, Likelihood, Method, Predictor
from gputs._results.fit import Fit

MAX_FACTORS, MAX_ORDER = 30, 12


class FactorFit(Fit):
    """The fit of a ``DynamicFactor`` with r factors to N systems of k variables."""

    @property
    def _factors(self) -> em.Factors:
        return self.model._shape_of(self._data).split(self._estimates.params)[1]

    @property
    def variables(self) -> tuple[str, ...]:
        """The k names."""
        return self._data.panel._names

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


@dataclasses.dataclass(frozen=True)
class DynamicFactor(Model):
    """y = mean + beta x + loadings f + noise, where f is a VAR and the noises are independent.

    The means and regressors are by least squares, and the rest by EM on the exact likelihood, with
    any missing values, at a cost linear in k. The factors' shocks have covariance I, and variable
    i has no loading on factors past i and a positive one on factor i. A noise below 0.1% of its
    variable's variance is ``BOUNDARY``. Above 2,000 parameters there are no standard errors.

    Args:
        factors: Their number, which must be less than k.
        order: That of their VAR.
    """

    factors: int = 1
    order: int = 1

    _fit_type = FactorFit
    _of_systems = True
    _covariance_limit = 2_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", whole_number(self.factors, "factors", 1, MAX_FACTORS))
        object.__setattr__(self, "order", whole_number(self.order, "order", 0, MAX_ORDER))

    def __str__(self) -> str:
        return spell(self, self.factors, self.order)

    def _shape(self, k: int, regressors: int) -> Shape:
        if k <= self.factors:
            raise ValueError(f"factors must be fewer than the {k} variables, not {self.factors}")
        return Shape(k, self.factors, self.order, regressors)

    def _shape_of(self, data: Dataset) -> Shape:
        return self._shape(self._variable_count(data), len(data.exog_names))

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        return self._shape_of(data).names(data.panel._names, data.exog_names)

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        least = self.factors * (self.order + 1) + len(data.exog_names) + 3 if estimating else 1
        return screen(
            data.panel, data.panel._series.length < least, np.inf
        ), data.panel._series.length

    def _needs_equal_lengths(self, method: Method) -> bool:
        return True

    def _needs_equal_gaps(self) -> bool:
        return False

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        shape, size = self._shape_of(data), self.factors * (self.order + 1)
        doubles = length * (12 * shape.k + 6 * size**2) + shape.k * shape.cuts[-1] * bool(
            shape.regressors
        )
        return Footprint(
            doubles, length * (8 * shape.k * shape.r**2 + 20 * size**3 + 200), 4 * length * size**2
        )

    def _prediction_doubles(self, length: int, k: int) -> float:
        return 4 * length * k * (self._state_width + 2)

    def _evaluations(self, method: Method) -> int:
        return 60

    @property
    def _state_width(self) -> int:
        return self.factors * (self.order + 1)

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        return FactorLikelihood(chunk, self._shape(chunk.y.shape[2], chunk.x.shape[2]))

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        return FactorPredictor(chunk, self._shape(chunk.y.shape[2], chunk.x.shape[2]), params)

    def _state_size(self, data: Dataset) -> int:
        return self._state_width

"""UnobservedComponents."""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arguments import one_of, whole_number
from gputs._arrays import Array
from gputs._boxcox import checked_transform
from gputs._chunks import Footprint
from gputs._data.dataset import Dataset
from gputs._data.panel import screen
from gputs._models.base import Model, spell
from gputs._models.components.fit import ComponentsFit
from gputs._models.components.likelihood import ComponentsLikelihood
from gputs._models.components.predictor import ComponentsPredictor
from gputs._models.components.structure import Structure
from gputs._protocol import Chunk, Likelihood, Method, Predictor
from gputs._state_space.system import filter_footprint

MAX_SEASON, MAX_ORDER = 400, 24


@dataclasses.dataclass(frozen=True)
class UnobservedComponents(Model):
    """y = level + seasonal + autoregression + x'b + irregular, with an exact diffuse start.

    The level is a random walk. The parameters are ``sigma2.irregular``, ``sigma2.level``, then as
    the model has them ``sigma2.trend``, ``sigma2.seasonal``, ``sigma2.ar``, ``ar.L1``... and the
    regressors. A variance may be 0, which is ``BOUNDARY``.

    Args:
        trend: "level", or "linear" for a slope that is a random walk too.
        seasonal: The period. The seasons sum to noise over it.
        ar: The order of a stationary autoregression, which from 2 on can be a cycle.
        transform: As for ``ARIMA``.
    """

    trend: str = "level"
    seasonal: int | None = None
    ar: int = 0
    transform: str | float | None = None

    _fit_type = ComponentsFit

    def __post_init__(self) -> None:
        one_of(self.trend, "trend", ("level", "linear"))
        if self.seasonal is not None:
            object.__setattr__(
                self, "seasonal", whole_number(self.seasonal, "seasonal", 2, MAX_SEASON)
            )
        object.__setattr__(self, "ar", whole_number(self.ar, "ar", 0, MAX_ORDER))
        object.__setattr__(self, "transform", checked_transform(self.transform))

    def __str__(self) -> str:
        return spell(self, season=self.seasonal)

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.trend == "linear", self._season, self.ar)

    @property
    def _season(self) -> int:
        return self.seasonal or 1

    def _fitted_lags(self) -> int:
        return len(self._structure.names) - 1

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        return self._scalar_names(data, self._structure.names + data.exog_names)

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        nobs = np.maximum(data.panel._survey.observed - self._structure.differencing.degree, 0)
        return screen(
            data.panel, nobs < max(len(self._param_names(data)) * estimating, 1), np.inf
        ), nobs

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        each = filter_footprint(length, self._structure.size, 1)
        doubles = 4 * each.doubles + 8 * length * len(data.exog_names)
        return Footprint(doubles, each.operations, 4 * each.scratch)

    def _prediction_doubles(self, length: int, k: int) -> float:
        return 4 * length * (self._structure.size + 2) ** 2

    def _evaluations(self, method: Method) -> int:
        return 15 * len(self._structure.names)

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        return ComponentsLikelihood(chunk, self._structure)

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        return ComponentsPredictor(chunk, self._structure, params)

    def _state_size(self, data: Dataset) -> int:
        return self._structure.size

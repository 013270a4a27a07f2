"""Corsi's heterogeneous autoregression."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import ClassVar

from gputs._arguments import whole_number
from gputs._data.boxcox import Transform, checked_transform, power_of
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._models.least_squares.equation import Equation
from gputs._models.least_squares.fit import HARFit
from gputs._models.least_squares.ols import MAX_LAGS
from gputs._models.least_squares.specification import EquationSpecification
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method, MethodName


@dataclasses.dataclass(frozen=True)
class HAR(Model[HARFit]):
    """y(t) = const + beta x(t) + a coefficient times each mean of the last so many values + e(t).

    It is the usual model of realised variance, and is fitted as ``OLS`` is, with the same standard
    errors. The parameters are ``const``, the regressors, ``y[0:1]``, ``y[0:5]``..., as arch names
    them, and ``sigma2``. A step that lacks its value, or any in its longest mean, is left out.

    Args:
        lags: How many values each mean has. The default is a trading day, a week and a month.
        transform: As for ``ARIMA``. The means are those of the transformed values. "log" keeps the
            forecasts of a variance positive, and makes them medians.
    """

    lags: Sequence[int] = (1, 5, 22)
    transform: Transform = None

    methods: ClassVar[tuple[MethodName, ...]] = ("ols",)
    _fit_type = HARFit

    def __post_init__(self) -> None:
        given = self.lags if isinstance(self.lags, Iterable) else [self.lags]
        lags = tuple(whole_number(each, "each of lags", 1, MAX_LAGS) for each in given)
        if not lags or [*lags] != sorted(set(lags)):
            raise ValueError(f"lags must be lengths that rise, such as (1, 5, 22), not {lags}")
        self._settle(lags=lags, transform=checked_transform(self.transform))

    def __str__(self) -> str:
        return spell(self)

    @property
    def _intake(self) -> Intake:
        return Intake(power=power_of(self.transform))

    def _specify(self, dimensions: Dimensions, method: Method) -> EquationSpecification:
        equation = Equation.of(True, dimensions.regressors, self.lags[-1], tuple(self.lags))
        return EquationSpecification(self, dimensions, method, equation)

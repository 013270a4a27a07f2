"""VAR, VARMA and VARFIMA."""

import dataclasses
import functools
from typing import ClassVar, Literal, get_args

from gputs._arguments import one_of, whole_number
from gputs._fitting.naming import spell
from gputs._models.vector.base import VectorModel
from gputs._models.vector.least_squares import Criterion
from gputs._models.vector.parameters import Shape
from gputs._models.vector.specification import LagSelection, VectorSpecification
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import Method, MethodName

MAX_ORDER = 1_000
USUAL_MAX_LAGS = 8
Trend = Literal["n", "c", "ct"]
TRENDS = get_args(Trend)


@dataclasses.dataclass(frozen=True)
class VAR(VectorModel):
    """y(t) = intercept + drift t + A(1) y(t - 1) + ... + A(p) y(t - p) + beta x(t) + e(t).

    The parameters are ordered and named as in statsmodels' VARMAX, and end with the Cholesky
    factor of the covariance of e. "ols" and "yule_walker" report the likelihood given the first
    p values. "ols" is statsmodels' VAR: it needs no stationarity, and corrects that covariance
    for the degrees of freedom.

    Args:
        p: The order. Without it, each system gets the best up to ``max_lags`` (default 8).
        ic: "aic", "bic" or "hq", of least-squares fits to the sample that ``max_lags`` leaves.
        trend: "c" for the intercept, "ct" for the drift too, "n" for neither. t starts at 1.
    """

    p: int | None = None
    max_lags: int | None = dataclasses.field(default=None, kw_only=True)
    ic: Criterion = dataclasses.field(default="bic", kw_only=True)
    trend: Trend = dataclasses.field(default="c", kw_only=True)

    methods: ClassVar[tuple[MethodName, ...]] = (
        "ols",
        "yule_walker",
        "exact",
        "levinson",
        "whittle",
    )

    def __post_init__(self) -> None:
        if self.p is not None and (self.max_lags is not None or self.ic != "bic"):
            raise ValueError("give either p, or max_lags and ic")
        name = "max_lags" if self.p is None else "p"
        self._settle(**{name: whole_number(self._order, name, 0, MAX_ORDER)})
        one_of(self.ic, "ic", get_args(Criterion))
        one_of(self.trend, "trend", TRENDS)

    def __str__(self) -> str:
        return spell(self) if self.p is None else spell(self, self.p)

    @property
    def _order(self) -> int:
        return next(each for each in (self.p, self.max_lags, USUAL_MAX_LAGS) if each is not None)

    def _shape(self, k: int) -> Shape:
        return Shape(k, self._order, deterministic=TRENDS.index(self.trend))

    def _specify(
        self, dimensions: Dimensions, method: Method
    ) -> VectorSpecification | LagSelection:
        largest = self._specify_likelihood(dimensions, method)
        if self.p is not None:
            return largest
        return LagSelection(largest, self.ic, functools.partial(VAR, trend=self.trend))


@dataclasses.dataclass(frozen=True)
class VARMA(VectorModel):
    """A ``VAR`` whose errors are e(t) + M(1) e(t - 1) + ... + M(q) e(t - q).

    Estimates are stationary and invertible. "exact" takes missing values, also in single
    variables. Where the AR and MA sides share a factor the parameters are not identified, and
    those concerned get NaN for their standard errors; forecasts and responses still are.
    """

    p: int
    q: int
    trend: Trend = dataclasses.field(default="c", kw_only=True)

    methods: ClassVar[tuple[MethodName, ...]] = ("exact", "levinson", "whittle")

    def __post_init__(self) -> None:
        self._settle(
            p=whole_number(self.p, "p", 0, MAX_ORDER), q=whole_number(self.q, "q", 0, MAX_ORDER)
        )
        one_of(self.trend, "trend", TRENDS)

    def __str__(self) -> str:
        return spell(self, self.p, self.q)

    def _shape(self, k: int) -> Shape:
        return Shape(k, self.p, self.q, TRENDS.index(self.trend))


@dataclasses.dataclass(frozen=True)
class VARFIMA(VectorModel):
    """Phi(L) diag((1 - L)^d) (y - mean - drift t - beta x) = e, with each abs(d) < 1/2.

    The parameters are as for ``VAR``, with ``mean`` in place of the intercept, and ``d`` before
    the Cholesky factor. An estimate of abs(d) above 0.49 is ``BOUNDARY``.
    """

    p: int = 0
    trend: Trend = dataclasses.field(default="c", kw_only=True)

    methods: ClassVar[tuple[MethodName, ...]] = ("exact", "levinson", "whittle")

    def __post_init__(self) -> None:
        self._settle(p=whole_number(self.p, "p", 0, MAX_ORDER))
        one_of(self.trend, "trend", TRENDS)

    def __str__(self) -> str:
        return spell(self, self.p)

    def _shape(self, k: int) -> Shape:
        return Shape(k, self.p, 0, TRENDS.index(self.trend), fractional=True)

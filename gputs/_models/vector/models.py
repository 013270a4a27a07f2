"""VAR, VARMA and VARFIMA."""

import dataclasses
from typing import ClassVar, Literal, get_args

import numpy as np

from gputs._arguments import one_of, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._fitting.model import spell
from gputs._models.vector.base import VectorModel
from gputs._models.vector.fit import VectorFit
from gputs._models.vector.least_squares import Criterion, choose_lags
from gputs._models.vector.parameters import Shape
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.specification import Chunk, Method, MethodName
from gputs._status import Status

MAX_ORDER, USUAL_MAX_LAGS = 1_000, 8
Trend = Literal["n", "c", "ct"]
TRENDS = get_args(Trend)


@dataclasses.dataclass(frozen=True)
class VAR(VectorModel[VectorFit]):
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
    _fit_type = VectorFit

    def __post_init__(self) -> None:
        if self.p is not None and (self.max_lags is not None or self.ic != "bic"):
            raise ValueError("give either p, or max_lags and ic")
        name, order = "p" if self.p is not None else "max_lags", self._order
        object.__setattr__(self, name, whole_number(order, name, 0, MAX_ORDER))
        one_of(self.ic, "ic", get_args(Criterion))
        one_of(self.trend, "trend", TRENDS)

    def __str__(self) -> str:
        return spell(self, *[self.p] * (self.p is not None))

    @property
    def _order(self) -> int:
        return next(each for each in (self.p, self.max_lags, USUAL_MAX_LAGS) if each is not None)

    @property
    def _choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("lags",) * (self.p is None)

    def _variant(self, choice: tuple[int, ...]) -> "VAR":
        return VAR(whole_number(choice[0], "lags", 0, self._order), trend=self.trend)

    def _shape_for(self, k: int) -> Shape:
        return Shape(k, self._order, deterministic=TRENDS.index(self.trend))

    def _estimate(
        self, data: Dataset, method: Method, start: Array | None, stopping: Stopping
    ) -> Estimates:
        if self.p is not None:
            return super()._estimate(data, method, start, stopping)
        names, ols = self._param_names(data), Method("ols")
        status, nobs = self._screen(data, ols, estimating=True)
        estimates = Estimates.blank(status, nobs, len(names), choices=1)

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            return choose_lags(Chunk.of(data, backend, rows), self._shape_of(data), self.ic)

        self._run(task, vars(estimates), data, ols, status == Status.OK, "choosing lags")
        usable = np.flatnonzero(estimates.status == Status.OK)
        for choice, rows in groups_of(estimates.choice[usable], usable):
            model = self._variant(choice)
            columns = np.array([names.index(name) for name in model._param_names(data)])
            first = None if start is None else start[np.ix_(rows, columns)]
            estimates.put(rows, model._estimate(data.take(rows), method, first, stopping), columns)
        return estimates


@dataclasses.dataclass(frozen=True)
class VARMA(VectorModel[VectorFit]):
    """A ``VAR`` whose errors are e(t) + M(1) e(t - 1) + ... + M(q) e(t - q).

    Estimates are stationary and invertible. "exact" takes missing values, also in single
    variables. Where the AR and MA sides share a factor the parameters are not identified, and
    those concerned get NaN for their standard errors; forecasts and responses still are.
    """

    p: int
    q: int
    trend: Trend = dataclasses.field(default="c", kw_only=True)

    methods: ClassVar[tuple[MethodName, ...]] = ("exact", "levinson", "whittle")
    _fit_type = VectorFit

    def __post_init__(self) -> None:
        for name in ("p", "q"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, 0, MAX_ORDER))
        one_of(self.trend, "trend", TRENDS)

    def __str__(self) -> str:
        return spell(self, self.p, self.q)

    def _shape_for(self, k: int) -> Shape:
        return Shape(k, self.p, self.q, TRENDS.index(self.trend))


@dataclasses.dataclass(frozen=True)
class VARFIMA(VectorModel[VectorFit]):
    """Phi(L) diag((1 - L)^d) (y - mean - drift t - beta x) = e, with each |d| < 1/2.

    The parameters are as for ``VAR``, with ``mean`` in place of the intercept, and ``d`` before
    the Cholesky factor. An estimate of |d| above 0.49 is ``BOUNDARY``.
    """

    p: int = 0
    trend: Trend = dataclasses.field(default="c", kw_only=True)

    methods: ClassVar[tuple[MethodName, ...]] = ("exact", "levinson", "whittle")
    _fit_type = VectorFit

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", whole_number(self.p, "p", 0, MAX_ORDER))
        one_of(self.trend, "trend", TRENDS)

    def __str__(self) -> str:
        return spell(self, self.p)

    def _shape_for(self, k: int) -> Shape:
        return Shape(k, self.p, 0, TRENDS.index(self.trend), fractional=True)

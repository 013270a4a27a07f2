"""AutoARIMA."""

import dataclasses
from typing import Any, Self, get_args

import numpy as np

from gputs._arguments import one_of, true_or_false, whole_number
from gputs._arrays import Array, inside, to_host
from gputs._backends.base import Backend
from gputs._data.boxcox import Transform, checked_transform
from gputs._data.dataset import Dataset
from gputs._fitting.model import Model, spell
from gputs._kernels.arma_filters import Orders
from gputs._models.arima import arma_space
from gputs._models.arima.model import ARIMA, MAX_LAG_WITH_GAPS
from gputs._models.auto.differencing import choose_differencing
from gputs._models.auto.search import Criterion, Search, Space
from gputs._models.regression.design import Differencing, prepare
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.specification import EXACT, Chunk, Method, Predictor
from gputs._results.fit import Fit
from gputs._running.chunks import Footprint
from gputs._status import Status

LIMITS = {"max_p": 24, "max_q": 24, "max_P": 4, "max_Q": 4, "max_d": 2, "max_D": 1, "max_order": 56}
MAX_SEASON = 5_000
# The regressors that a series does without are bits of one number, whose sign stands for the rest.
BITS, ALL = 63, -1


class AutoFit(Fit):
    """The fit of an ``AutoARIMA``. A parameter that a series' model lacks is 0, with NaN stderr."""

    @property
    def orders(self) -> Array:
        """(N, 6): p, d, q, P, D and Q."""
        return self._out(self._estimates.choice[:, :6])

    @property
    def models(self) -> Array:
        """(N,) the spelling of each series' model, always NumPy; empty where there is none."""
        return self._variant_names()


def _bits(flags: Array) -> Array:
    low = (flags[:, :BITS].astype(np.int64) << np.arange(min(flags.shape[1], BITS))).sum(axis=1)
    return low | np.where(flags[:, BITS:].any(axis=1), np.iinfo(np.int64).min, 0)


def _kept(dropped: int, count: int) -> list[int]:
    return [j for j in range(count) if not dropped >> min(j, BITS) & 1]


@dataclasses.dataclass(frozen=True)
class AutoARIMA(Model[AutoFit]):
    """The best seasonal ARIMA for each series, after Hyndman and Khandakar (2008).

    D follows from the season's strength, d from KPSS tests, and then the orders and the constant
    from a criterion on exact likelihoods. A candidate with a root within 1% of the unit circle is
    passed over. Every series with a finite value, no infinite one and a variance that float64 can
    hold gets a forecast, without differencing or some regressors if need be. The parameters are
    those of the largest candidate.

    Args:
        season: The period; None takes it from the dates.
        ic: "aicc", "aic" or "bic".
        stepwise: Whether to move from neighbour to neighbour, or else to try every candidate with
            p + q + P + Q up to ``max_order``.
        d, D: The orders of differencing, in place of the tests.
        transform: As for ``ARIMA``.
    """

    season: int | None = 1
    ic: Criterion = "aicc"
    _: dataclasses.KW_ONLY
    stepwise: bool = True
    d: int | None = None
    D: int | None = None
    max_p: int = 5
    max_q: int = 5
    max_P: int = 2
    max_Q: int = 2
    max_d: int = 2
    max_D: int = 1
    max_order: int = 5
    transform: Transform = None

    _choices = ("p", "d", "q", "P", "D", "Q", "constant", "dropped")
    _fit_type = AutoFit
    _has_spectrum = True

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: whole_number(getattr(self, name), name, int(name == "season"), most)
            for name, most in (LIMITS | {"season": MAX_SEASON, "d": 2, "D": 1}).items()
            if name in LIMITS or getattr(self, name) is not None
        }
        checked |= {"stepwise": true_or_false(self.stepwise, "stepwise")}
        for name, value in (checked | {"transform": checked_transform(self.transform)}).items():
            object.__setattr__(self, name, value)
        one_of(self.ic, "ic", get_args(Criterion))
        if self.D and self.season == 1:
            raise ValueError("D needs a season above 1")

    def __str__(self) -> str:
        return spell(self, name="auto", season=self.season)

    def _resolved(self, season: int) -> Self:
        return self if self.season else dataclasses.replace(self, season=season)

    @property
    def _season(self) -> int:
        return self.season or 1

    @property
    def _most(self) -> tuple[int, int, int, int]:
        """p, q, P and Q. No lag may be both plain and seasonal."""
        if self._season == 1:
            return self.max_p, self.max_q, 0, 0
        p = min(self.max_p, self._season - 1) if self.max_P else self.max_p
        q = min(self.max_q, self._season - 1) if self.max_Q else self.max_q
        return p, q, self.max_P, self.max_Q

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        arma = arma_space.names(Orders(*self._most, self._season))
        return self._scalar_names(data, ("const", *data.exog_names, *arma, "sigma2"))

    def _variant(self, choice: tuple[int, ...]) -> ARIMA:
        p, d, q, *seasonal, constant, _ = choice
        return ARIMA((p, d, q), (*seasonal, self._season), bool(constant), self.transform)  # type: ignore[arg-type]

    def _variant_regressors(self, choice: tuple[int, ...], count: int) -> list[int]:
        return _kept(choice[-1], count)

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        if not estimating:
            raise ValueError("AutoARIMA has no likelihood of its own; use that of an ARIMA")
        observed = data.panel.survey.observed
        return data.panel.screen(observed < 1, np.inf), observed

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        typical = self._variant((1, 1, 1, 0, 0, int(self._season > 1), 1, 0))
        each = typical._footprint(data, EXACT, length, gaps)
        return Footprint(each.doubles + 400, each.operations, each.scratch)

    def _evaluations(self, method: Method) -> int:
        return 300

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        raise NotImplementedError  # Only its variants are ever bound.

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        raise NotImplementedError

    def _state_size(self, data: Dataset) -> int:
        raise NotImplementedError

    def _pass(
        self,
        task: Any,
        data: Dataset,
        rows: Array,
        keys: Array,
        results: dict[str, Array],
        label: str,
        evaluations: float = 1,
    ) -> None:
        """``task(chunk, *key)`` on the series that share a row of ``keys``: dropped, d and D."""
        for (dropped, *key), some in groups_of(keys[rows], rows):
            kept = _kept(dropped, len(data.exog_names))
            own = data.take(some).with_regressors(kept)
            found = {name: values[some] for name, values in results.items()}

            def on_chunk(
                backend: Backend, at: Array, own: Dataset = own, key: Any = (kept, *key)
            ) -> Any:
                return task(Chunk.of(own, backend, at), *key)

            self._run(on_chunk, found, own, EXACT, np.ones(len(some), bool), label, evaluations)
            for name, values in found.items():
                results[name][some] = values

    def _plan(self, data: Dataset, rows: Array) -> Array:
        """(N, 3): the regressors to do without, d and D."""
        plan, count = np.zeros((len(data.panel), 3), np.int64), len(data.exog_names)
        results = dict(zip(("dropped", "d", "seasonal_d"), plan.T, strict=True))

        def incomplete(chunk: Chunk, kept: list[int]) -> dict[str, Array]:
            xp = chunk.backend.xp
            used = inside(chunk.backend.array(chunk.length), chunk.y.shape[1]) & ~xp.isnan(chunk.y)
            lacking = to_host((used[..., None] & ~xp.isfinite(chunk.x)).any(axis=1))
            return {"dropped": np.where(chunk.observed < count + 4, ALL, _bits(lacking))}

        def differencing(chunk: Chunk, kept: list[int]) -> dict[str, Array]:
            d = (0, self.max_d) if self.d is None else (self.d, self.d)
            seasonal = (0, self.max_D) if self.D is None else (self.D, self.D)
            feasible = 1 < self._season <= (MAX_LAG_WITH_GAPS - 2 if chunk.has_gaps else MAX_SEASON)
            return choose_differencing(chunk, self._season, d, seasonal if feasible else (0, 0))

        def collinear(chunk: Chunk, kept: list[int], d: int, seasonal_d: int) -> dict[str, Array]:
            design = prepare(chunk, Differencing(d, seasonal_d, self._season), d + seasonal_d < 2)
            flags = np.ones((len(chunk.length), count), bool)
            flags[:, kept] = design.collinear
            return {"dropped": _bits(flags)}

        if count:
            self._pass(incomplete, data, rows, plan[:, :1], results, "checking")
        self._pass(differencing, data, rows, plan[:, :1], results, "testing", 3)
        if count:
            self._pass(collinear, data, rows, plan.copy(), results, "checking")
        return plan

    def _estimate(
        self, data: Dataset, method: Method, start: Array | None, stopping: Stopping
    ) -> Estimates:
        if start is not None:
            raise ValueError("AutoARIMA takes no start; to keep a fit's models, use fit.apply")
        status, nobs = self._screen(data, method, estimating=True)
        estimates = Estimates.blank(status, nobs, len(self._param_names(data)), len(self._choices))
        rows, regressors = np.flatnonzero(status == Status.OK), len(data.exog_names)
        plan = self._plan(data, rows)

        def search(chunk: Chunk, kept: list[int], d: int, seasonal_d: int) -> dict[str, Array]:
            by = Differencing(d, seasonal_d, self._season)
            found = Search(
                chunk,
                Space(by, self._most, None if self.stepwise else self.max_order, self.ic),
                stopping,
            )
            found.run()
            coefficients = np.zeros((len(found.nobs), 1 + regressors))
            coefficients[:, [0, *(j + 1 for j in kept)]] = found.coefficients
            params = np.column_stack([coefficients, found.arma, found.sigma2])
            return {
                "params": np.where((found.status <= Status.MAX_ITER)[:, None], params, np.nan),
                "choice": np.insert(found.choice, [1, 3], [d, seasonal_d], axis=1),
                "size": found.choice.sum(axis=1) + len(kept) + 1,
                **{
                    name: getattr(found, name)
                    for name in ("loglike", "nobs", "status", "iterations", "drift")
                },
            }

        self._pass(
            search, data, rows, plan, vars(estimates), "searching", self._evaluations(method)
        )
        for simpler in ([2], [0, 1, 2]):
            failed = rows[estimates.status[rows] > Status.CONSTANT]
            plan[failed[:, None], simpler] = np.array([ALL * (regressors > 0), 0, 0])[simpler]
            self._pass(
                search, data, failed, plan, vars(estimates), "searching", self._evaluations(method)
            )
        estimates.choice[:, -1] = plan[:, 0]
        return estimates

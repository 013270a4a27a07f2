"""The public methods that all models share."""

import dataclasses
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from gputs._arguments import number_between, one_of, whole_number
from gputs._arrays import Array, float_array, like, to_host
from gputs._backends.base import Backend
from gputs._dask.collections import fit_collection
from gputs._data import boxcox
from gputs._data.dataset import Dataset
from gputs._data.frames import is_dask
from gputs._numerics.fourier import checked_band, checked_taper
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.specification import Chunk, Method, MethodName, Specification
from gputs._results.fit import Fit
from gputs._results.fitted import Fitted
from gputs._running.plain import OUTSIDE
from gputs._status import Status, failures, warn_series

MAX_LENGTH = 10**8
USUAL_STOPPING = Stopping(500, 1e-6)

F = TypeVar("F", bound=Fit, covariant=True)


def per_series(
    params: Any, names: tuple[str, ...], count: int | None, argument: str = "params"
) -> Array:
    """(N, P) on the host from (P,) or (N, P). Without a count, N is what was given, or 1."""
    values = to_host(float_array(params, argument))
    rows = np.atleast_2d(values)
    if (
        values.ndim > 2
        or rows.shape[1] != len(names)
        or (count is not None and len(rows) not in (1, count))
    ):
        wanted = "(P,) or (N, P)" + ("" if count is None else f" with N = {count}")
        raise ValueError(
            f"{argument} must be {wanted} and columns {', '.join(names)}, not {values.shape}"
        )
    return rows if count is None else np.broadcast_to(rows, (count, len(names)))


def spell_options(**options: object) -> list[str]:
    """Those that are not None, as the command line spells them."""
    return [f"{name}={str(value).lower()}" for name, value in options.items() if value is not None]


def spell(model: Any, *orders: object, name: str = "", season: int | None = None) -> str:
    """With those of a dataclass's fields after the orders that are not at their defaults."""
    options = {
        field.name: getattr(model, field.name)
        for field in dataclasses.fields(model)[len(orders) :]
        if getattr(model, field.name) != field.default and not field.name.startswith("season")
    }
    inner = ",".join([*map(str, orders), *spell_options(**options)])
    return (
        (name or type(model).__name__.lower())
        + f"({inner})" * bool(inner)
        + f"[{season}]" * bool(season)
    )


class Model(Specification, Generic[F]):
    """An immutable specification. N is the number of series, T of steps and P of parameters."""

    methods: ClassVar[tuple[MethodName, ...]] = ("exact",)
    _fit_type: ClassVar[type[Fit]] = Fit

    @property
    def _power(self) -> float | None:
        return boxcox.power_of(getattr(self, "transform", None))

    def _scalar_names(self, data: Dataset, names: tuple[str, ...]) -> tuple[str, ...]:
        """``names``, once the data have proved to suit a model of single series."""
        if data.panel.trailing:
            raise ValueError(
                f"y must be (T,) or (N, T) for {self}, which takes one variable a series"
            )
        if len(set(names)) < len(names):
            raise ValueError(f"exog has a name that another parameter has too: {', '.join(names)}")
        return names

    def _variable_count(self, data: Dataset) -> int:
        if not data.panel.trailing:
            raise ValueError(
                f"y must be (T, k) or (N, T, k) for {self}; for a table, name the variables' "
                "columns with value="
            )
        return data.panel.trailing[0]

    def _resolved(self, season: int) -> Self:
        """With anything settled that is left to the data's usual season."""
        return self

    def _method(self, name: str | None, band: Any = None, taper: Any = None) -> Method:
        name = self.methods[0] if name is None else name
        method = Method(
            one_of(name, "method", self.methods), checked_band(band), checked_taper(taper)
        )
        if not method.is_spectral and not (band is None and taper is None):
            raise ValueError(
                f"band and taper are for the methods 'whittle' and 'debiased', not {name!r}"
            )
        return method

    def fit(
        self,
        y: Any,
        exog: Any = None,
        method: MethodName | None = None,
        start: Any = None,
        maxiter: int = USUAL_STOPPING.maxiter,
        tol: float = USUAL_STOPPING.tol,
        *,
        band: tuple[float, float] | None = None,
        taper: Any = None,
    ) -> F:
        """Estimate the model for every series by maximum likelihood.

        Args:
            y: An array (T,), (N, T) or (N, T, k), a list of arrays, a frame, a ``Panel``, or a dask
                array or data frame.
            exog: Regressors: (T, m) shared by all series, (N, T, m), a list of arrays like ``y``,
                or the names of columns of the frame ``y``.
            method: One of ``model.methods``; by default the first.
            start: Parameters (P,) or (N, P), or an earlier fit, to search from instead of the
                model's own starting points.
            maxiter: The most steps that a search may take.
            tol: A search ends when a further step promises less log-likelihood than this.
            band: For "whittle" and "debiased": the lowest and highest frequency to use, inclusive,
                in radians a step.
            taper: For the same two: as in ``gputs.spectral.periodogram``.

        A series that cannot be fitted gets a status and NaN, and the call warns once.
        """
        chosen = self._method(method, band, taper)
        stopping = Stopping(whole_number(maxiter, "maxiter"), number_between(tol, "tol", 0, np.inf))
        if is_dask(y):
            return cast(F, fit_collection(self, y, exog, chosen, start, stopping))
        return self._fit(self._dataset(y, exog, keep=True), chosen, start, stopping)

    def _fit(self, data: Dataset, method: Method, start: Any, stopping: Stopping) -> F:
        model = self._resolved(data.panel.calendar.frequency.season)
        names = model._param_names(data)
        if isinstance(start, Fit):
            start = start._params_for(data, names)
        elif start is not None:
            start = per_series(start, names, len(data.panel), "start")
        estimates = model._estimate(data, method, start, stopping)
        warn_series(
            failures(estimates.status) | self._edge_advice(estimates.params), data.panel.ids
        )
        return cast(F, self._fit_type(Fitted(model, method, data, estimates)))

    def _estimate(
        self, data: Dataset, method: Method, start: Array | None, stopping: Stopping
    ) -> Estimates:
        status, nobs = self._screen(data, method, estimating=True)
        estimates = Estimates.blank(status, nobs, len(self._param_names(data)))

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            likelihood = self._bind(Chunk.of(data, backend, rows), method)
            return vars(likelihood.estimate(None if start is None else start[rows], stopping))

        self._run(
            task,
            vars(estimates),
            data,
            method,
            status == Status.OK,
            "fitting",
            self._evaluations(method),
        )
        return estimates

    def loglike(
        self,
        y: Any,
        params: Any,
        method: MethodName | None = None,
        exog: Any = None,
        *,
        band: Any = None,
        taper: Any = None,
    ) -> Array:
        """The log-likelihood (N,) at parameters (P,) or (N, P), ordered as a fit's are."""
        return self._evaluate(y, params, self._method(method, band, taper), exog)["loglike"]

    def score(
        self,
        y: Any,
        params: Any,
        method: MethodName | None = None,
        exog: Any = None,
        *,
        band: Any = None,
        taper: Any = None,
    ) -> Array:
        """The gradient (N, P) of :meth:`loglike`."""
        return self._evaluate(y, params, self._method(method, band, taper), exog)["score"]

    def _evaluate(self, y: Any, params: Any, method: Method, exog: Any) -> dict[str, Array]:
        data = self._dataset(y, exog)
        params = per_series(params, self._param_names(data), len(data.panel))
        status, _ = self._screen(data, method, estimating=False)
        results = {"loglike": np.full(len(params), np.nan), "score": np.full(params.shape, np.nan)}

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            likelihood = self._bind(Chunk.of(data, backend, rows), method)
            loglike, score = likelihood.evaluate(params[rows])
            return {"loglike": loglike, "score": score, "status": likelihood.status}

        self._run(
            task, results | {"status": status}, data, method, status == Status.OK, "evaluating"
        )
        failed = np.isnan(results["loglike"])
        causes = failures(np.where(failed, status, Status.OK))
        causes[OUTSIDE] = failed & (status <= Status.CONSTANT)
        warn_series(causes, data.panel.ids)
        return {name: like(data.panel.series.values, values) for name, values in results.items()}

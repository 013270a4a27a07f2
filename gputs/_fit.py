"""The result of fitting any model to a panel."""

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gputs import _inference, _summary
from gputs._arguments import one_of, suggestion, whole_number
from gputs._arrays import Array, like, on_device, to_host
from gputs._backends.base import Backend
from gputs._by_frequency import FrequencySplit, split_by_frequency
from gputs._data import frames
from gputs._data.dataset import Dataset, as_dataset, future_regressors
from gputs._data.panel import positions_of
from gputs._forecast import MAX_HORIZON, Forecast, checked_levels
from gputs._models.protocol import EXACT, Chunk, Method, Specification
from gputs._status import Status, failures, status_names, warn_series


@dataclasses.dataclass(frozen=True)
class Estimates:
    """Host arrays with a row for each series."""

    params: Array
    loglike: Array
    nobs: Array
    status: Array
    iterations: Array
    drift: Array

    @classmethod
    def blank(cls, status: Array, nobs: Array, size: int) -> "Estimates":
        count = len(status)
        params, loglike = np.full((count, size), np.nan), np.full(count, np.nan)
        return cls(params, loglike, nobs, status.copy(), np.zeros(count, np.int64), np.zeros(count))

    def take(self, rows: Array) -> "Estimates":
        return Estimates(*(field[rows] for field in vars(self).values()))


class Fit:
    """A model's estimates for N series, from ``model.fit``. P is the number of parameters.

    Arrays are CuPy's if the data were, else NumPy's and read-only. Those of a series that is not
    ``ok`` are NaN, except that ``MAX_ITER`` keeps its last estimates. Standard errors and
    residuals are computed when first asked for, from the fit's own copy of the data.
    """

    def __init__(
        self,
        model: Specification,
        method: Method,
        data: Dataset,
        estimates: Estimates,
        origin: "Fit | None" = None,
    ) -> None:
        self._model, self._method, self._data, self._estimates = model, method, data, estimates
        self._origin = origin  # The fit, row for row, whose parameters these are, after apply.
        self._covariances: dict[str, Array] = {}

    def _out(self, values: Array) -> Array:
        values = like(self._data.panel._series.values, values)
        if not on_device(values):
            values = values.view()
            values.flags.writeable = False
        return values

    def __len__(self) -> int:
        return len(self._data.panel)

    def __repr__(self) -> str:
        ok = np.count_nonzero(self._estimates.status <= Status.CONSTANT)
        return f"<Fit: {self._model}, {self.method}, {len(self):,} series, {ok:,} ok>"

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def method(self) -> str:
        """The likelihood that was maximised."""
        return self._method.name

    @property
    def ids(self) -> Array:
        """(N,), always NumPy."""
        return self._data.panel.ids

    @cached_property
    def param_names(self) -> tuple[str, ...]:
        """The names of the columns of ``params``."""
        return self._model._param_names(self._data)

    @property
    def params(self) -> Array:
        """(N, P)"""
        return self._out(self._estimates.params)

    def __getitem__(self, name: str) -> Array:
        """(N,) one parameter."""
        if name not in self.param_names:
            known = ", ".join(self.param_names)
            raise KeyError(
                f"no parameter {name!r} among {known}{suggestion(name, self.param_names)}"
            )
        return self._out(self._estimates.params[:, self.param_names.index(name)])

    @property
    def status(self) -> Array:
        """(N,) values of ``gputs.Status``."""
        return self._out(self._estimates.status)

    @property
    def ok(self) -> Array:
        """(N,) true for OK, BOUNDARY and CONSTANT."""
        return self._out(self._estimates.status <= Status.CONSTANT)

    @property
    def loglike(self) -> Array:
        """(N,); NaN for CONSTANT, whose likelihood is unbounded."""
        return self._out(self._estimates.loglike)

    @property
    def nobs(self) -> Array:
        """(N,) observations in the likelihood: those present, less those lost to differencing."""
        return self._out(self._estimates.nobs)

    @property
    def iterations(self) -> Array:
        """(N,) steps of the search that found the optimum."""
        return self._out(self._estimates.iterations)

    def _criteria(self) -> dict[str, Array]:
        size, nobs, deviance = (
            len(self.param_names),
            self._estimates.nobs,
            -2 * self._estimates.loglike,
        )
        spare = nobs - size - 1
        correction = np.where(spare > 0, 2 * size * (size + 1) / np.maximum(spare, 1), np.inf)
        return {
            "aic": deviance + 2 * size,
            "aicc": deviance + 2 * size + correction,
            "bic": deviance + size * np.log(np.maximum(nobs, 1)),
        }

    @property
    def aic(self) -> Array:
        """(N,) -2 loglike + 2 P, where P counts sigma2."""
        return self._out(self._criteria()["aic"])

    @property
    def aicc(self) -> Array:
        """(N,) aic + 2 P (P + 1) / (nobs - P - 1); infinite where nobs <= P + 1."""
        return self._out(self._criteria()["aicc"])

    @property
    def bic(self) -> Array:
        """(N,) -2 loglike + P log(nobs)."""
        return self._out(self._criteria()["bic"])

    @property
    def _has_params(self) -> Array:
        return self._estimates.status <= Status.MAX_ITER

    def _covariance(self, kind: str | None) -> Array:
        if self._origin is not None:
            return np.where(self._has_params[:, None, None], self._origin._covariance(kind), np.nan)
        kind = one_of("hessian" if kind is None else kind, "kind", _inference.KINDS)
        if kind not in self._covariances:
            model, params, size = self._model, self._estimates.params, len(self.param_names)
            result = np.full((len(self), size, size), np.nan)

            def task(backend: Backend, rows: Array) -> dict[str, Array]:
                likelihood = model._bind(Chunk.of(self._data, backend, rows), self._method)
                held = model._at_edge(params[rows])
                return {"cov": _inference.covariance(likelihood, params[rows], held, kind)}

            rows = self._has_params & (self._estimates.status != Status.CONSTANT)
            scores = 0 if kind == "hessian" else 2 * size * self._data.panel._width
            model._run(
                task,
                {"cov": result},
                self._data,
                self._method,
                rows,
                "standard errors",
                2 * size,
                scores,
            )
            self._covariances[kind] = result
        return self._covariances[kind]

    def cov_params(self, kind: str | None = None) -> Array:
        """(N, P, P) the covariance of the estimates.

        Args:
            kind: "hessian" (the default) inverts the observed information; "opg" inverts the outer
                product of the observations' scores, as statsmodels does; "sandwich" combines the
                two, and holds for errors that are not Gaussian.

        Parameters on the edge of their space are held fixed. They get NaN, as do those that the
        data do not identify.
        """
        return self._out(self._covariance(kind))

    def _stderr(self) -> Array:
        return np.sqrt(np.einsum("nii->ni", self._covariance(None)))

    @property
    def stderr(self) -> Array:
        """(N, P) from the default of :meth:`cov_params`."""
        return self._out(self._stderr())

    def _predict(self, results: dict[str, Array], future: Array) -> None:
        data, estimates, horizon = self._data, self._estimates, future.shape[1]

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            chunk = Chunk.of(data, backend, rows)
            ahead = backend.array(future if len(future) == 1 else future[rows])
            parts = self._model._predict(
                chunk, estimates.params[rows], estimates.drift[rows], ahead
            )
            if not horizon:
                parts["fitted"] = data.panel._realign(chunk.y - parts["residuals"], rows)
                parts["residuals"] = data.panel._realign(parts["residuals"], rows)
            return {name: parts[name] for name in results}

        doubles = 12 * horizon + 6 * data.panel._width * bool(data.panel._survey.lead.any())
        self._model._run(
            task, results, data, EXACT, self._has_params, "predicting", 0.3 + horizon / 100, doubles
        )

    @cached_property
    def _in_sample(self) -> dict[str, Array]:
        panel = self._data.panel
        results = {
            name: panel._blank(panel._width, *panel._variables) for name in ("residuals", "fitted")
        }
        self._predict(results, np.empty((1, 0, len(self._data.exog_names))))
        return results

    @property
    def residuals(self) -> Array:
        """(N, T) one-step-ahead errors, aligned with y.

        NaN for padding, for missing values, and for the first values, which differencing uses up.
        """
        return self._out(self._in_sample["residuals"])

    @property
    def fitted(self) -> Array:
        """(N, T) one-step-ahead predictions: y less the residuals."""
        return self._out(self._in_sample["fitted"])

    def forecast(
        self, h: int, level: float | Iterable[float] | None = (80, 95), exog: Any = None
    ) -> Forecast:
        """Forecast ``h`` steps past each series' last observation.

        Args:
            level: The intervals' coverage in per cent.
            exog: The regressors' values over those steps, (h, m) or (N, h, m).
        """
        h, levels = whole_number(h, "h", 1, MAX_HORIZON), checked_levels(level)
        future, panel = future_regressors(self._data, exog, h), self._data.panel
        results = {name: panel._blank(h, *panel._variables) for name in ("mean", "stderr")}
        self._predict(results, future)
        return Forecast(panel, results["mean"], results["stderr"], levels)

    def by_frequency(self) -> FrequencySplit:
        """Whittle's likelihood at the estimates, split by frequency, to see where the model fails.

        It is that of the differenced series, under the fit's own method if that is a spectral one.
        """
        return split_by_frequency(self._model, self._method, self._data, self._estimates.params)

    def _take(self, rows: Array) -> "Fit":
        origin = None if self._origin is None else self._origin._take(rows)
        taken = Fit(
            self._model, self._method, self._data.take(rows), self._estimates.take(rows), origin
        )
        taken._covariances = {kind: values[rows] for kind, values in self._covariances.items()}
        return taken

    def select(self, ids: Any) -> "Fit":
        """The fit of these series alone, in this order: one id, several, or a mask (N,)."""
        wanted = np.atleast_1d(to_host(ids))
        if wanted.dtype == bool and wanted.shape == (len(self),):
            return self._take(np.flatnonzero(wanted))
        return self._take(positions_of(wanted, self._data.panel._ids, "the fit"))

    def _rows_for(self, data: Dataset, names: tuple[str, ...], missing_ok: bool = False) -> Array:
        """This fit's row for each series: by id where both sides have ids, else by position."""
        if names != self.param_names:
            raise ValueError(
                f"the earlier fit has parameters {self.param_names}, but {names} are needed"
            )
        ours, theirs = self._data.panel, data.panel
        if ours._has_ids and theirs._has_ids:
            return positions_of(theirs._ids, ours._ids, "the fit", missing_ok)
        if len(ours) != len(theirs):
            raise ValueError(
                f"y has {len(theirs)} series and the earlier fit {len(ours)}; no ids to match"
            )
        return np.arange(len(ours))

    def _params_for(self, data: Dataset, names: tuple[str, ...]) -> Array:
        """As starting values, NaN for the series that this fit does not have."""
        rows = self._rows_for(data, names, missing_ok=True)
        usable = np.where(self._estimates.params[:, -1:] == 0, np.nan, self._estimates.params)
        return np.concatenate([usable, np.full((1, len(names)), np.nan)])[rows]

    def apply(self, y: Any, exog: Any = None) -> "Fit":
        """The same parameters on other data, such as the same series grown longer, with no refit.

        ``y`` holds the whole series, not just their new part. They are matched by id where both
        sides have ids, else by position. Standard errors stay those of the estimation.
        """
        named = exog is None and frames.is_frame(y)
        data, model = (
            as_dataset(y, self._data.exog_names if named else exog, keep=True),
            self._model,
        )
        origin = self._take(self._rows_for(data, model._param_names(data)))
        status, nobs = model._screen(data, self._method, estimating=False)
        before = origin._estimates
        status[status == Status.OK] = before.status[status == Status.OK]
        estimates = Estimates.blank(status, nobs, len(self.param_names))

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            likelihood = model._bind(Chunk.of(data, backend, rows), self._method)
            return likelihood.carry_over(before.params[rows], status[rows])

        model._run(task, vars(estimates), data, self._method, status <= Status.MAX_ITER, "applying")
        warn_series(failures(estimates.status), data.panel._ids)
        return Fit(model, self._method, data, estimates, origin._origin or origin)

    def _statistics(self) -> dict[str, Array]:
        return {
            "loglike": self._estimates.loglike,
            **self._criteria(),
            "nobs": self._estimates.nobs,
        }

    def to_frame(self) -> Any:
        """A row a series: its id, status, parameters with their .stderr, likelihood and criteria.

        It is of the input frame's library, else pandas.
        """
        columns = {"unique_id": self.ids, "status": status_names(self._estimates.status)}
        for name, values, errors in zip(
            self.param_names, self._estimates.params.T, self._stderr().T, strict=True
        ):
            columns |= {name: values, f"{name}.stderr": errors}
        return frames.to_frame(columns | self._statistics(), self._data.panel._library)

    def summary(self, id: Any = None) -> str:
        """Statuses and quantiles of the estimates; for one series, its table of coefficients."""
        if id is not None:
            return self.select([id]).summary()
        title, estimates = f"{self._model}, {self.method} likelihood", self._estimates
        if len(self) != 1:
            return _summary.of_panel(title, self.param_names, estimates.params, estimates.status)
        title += f", series {self.ids[0]}: {status_names(estimates.status)[0]}"
        facts = {name: values[0] for name, values in self._statistics().items()}
        return _summary.of_series(
            title, self.param_names, estimates.params[0], self._stderr()[0], facts
        )

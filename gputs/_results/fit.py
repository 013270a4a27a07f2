"""The result of fitting any model to a panel."""

import functools
import html
import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, one_of, suggestion, whole_number
from gputs._arrays import Array, to_host
from gputs._data import boxcox, frames
from gputs._data.dataset import Dataset, future_regressors
from gputs._data.record import positions_of
from gputs._display import plots, summary
from gputs._numerics import inference
from gputs._numerics.inference import CovarianceKind
from gputs._protocol.estimates import criteria
from gputs._protocol.specification import MethodName, Predictor
from gputs._results import residual_tests, storage
from gputs._results.by_frequency import FrequencySplit, split_by_frequency
from gputs._results.fitted import Fitted
from gputs._results.forecast import Forecast
from gputs._results.overview import overviews
from gputs._running.plain import check_size
from gputs._status import Status, failures, quiet, status_names, warn_series


class Fit:
    """A model's estimates for N series, from ``model.fit``. P is the number of parameters.

    Arrays are CuPy's if the data were, else NumPy's and read-only. Those of a series that is not
    ``ok`` are NaN, except that ``MAX_ITER`` keeps its last estimates. Standard errors and
    residuals are computed when first asked for, from the fit's own copy of the data.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._out = fitted, fitted.out
        self._model, self._data, self._estimates = fitted.model, fitted.data, fitted.estimates

    def __len__(self) -> int:
        return len(self._data.panel)

    def __repr__(self) -> str:
        ok = np.count_nonzero(self._estimates.status <= Status.CONSTANT)
        return f"<Fit: {self._model}, {self.method}, {len(self):,} series, {ok:,} ok>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def method(self) -> MethodName:
        """The likelihood that was maximised."""
        return self._fitted.method.name

    @property
    def ids(self) -> Array:
        """(N,), always NumPy."""
        return self._data.panel.ids.copy()

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the columns of ``params``."""
        return self._fitted.names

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
        return criteria(
            self._estimates.loglike, self._estimates.size, self._estimates.nobs
        )._asdict()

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

    def cov_params(self, kind: CovarianceKind | None = None) -> Array:
        """(N, P, P) the covariance of the estimates.

        Args:
            kind: "hessian" inverts the observed information; "opg" inverts the outer product of the
                observations' scores, as statsmodels does; "sandwich" combines the two, and holds
                for errors that are not Gaussian. Default: "sandwich" for GARCH, else "hessian".

        Parameters on the edge of their space are held fixed. They get NaN, as do those that the
        data do not identify.
        """
        kind = None if kind is None else one_of(kind, "kind", inference.KINDS)
        return self._out(self._fitted.covariance(kind))

    @property
    def stderr(self) -> Array:
        """(N, P) from the default of :meth:`cov_params`."""
        return self._out(self._fitted.stderr())

    @cached_property
    def _in_sample(self) -> Mapping[str, Array]:
        def use(predictor: Predictor) -> dict[str, Array]:
            residuals = predictor.residuals()
            fitted = boxcox.inverse(predictor.chunk.y - residuals, self._model._power)
            return {"residuals": residuals, "fitted": fitted}

        variables = self._data.panel.trailing
        return self._fitted.aligned(use, {"residuals": variables, "fitted": variables})

    @property
    def residuals(self) -> Array:
        """(N, T[, k]) one-step-ahead errors, aligned with y.

        NaN for padding, for missing values, and for the first values, which differencing uses up.
        """
        return self._out(self._in_sample["residuals"])

    @property
    def fitted(self) -> Array:
        """(N, T[, k]) one-step-ahead predictions, in the units of y."""
        return self._out(self._in_sample["fitted"])

    def forecast(
        self, h: int, level: float | Iterable[float] | None = (80, 95), exog: Any = None
    ) -> Forecast:
        """Forecast ``h`` steps past each series' last observation.

        Args:
            level: The intervals' coverage in per cent.
            exog: The regressors' values over those steps: (h, m), (N, h, m) or a frame. By default
                those in the rows of the input frame that follow each series' last observation.
        """
        h, levels = whole_number(h, "h", 1, MAX_HORIZON), checked_levels(level)
        check_size(len(self), h, *self._data.panel.trailing)
        future = future_regressors(self._data, exog, h, self._estimates.has_params)
        return self._forecast(future, levels)

    def _forecast(self, future: Array, levels: tuple[float, ...]) -> Forecast:
        found = self._fitted.forecast(future)
        quantile = functools.partial(self._model._quantile, self._estimates.params)
        return Forecast(
            self._data.panel, found["mean"], found["stderr"], levels, quantile, self._model._power
        )

    @property
    def _tested_residuals(self) -> Array:
        return self.residuals

    def _diagnostic_columns(self, lags: int | None) -> dict[str, Any]:
        return residual_tests.diagnostics(self._fitted, self._tested_residuals, lags)

    def diagnostics(self, lags: int | None = None) -> Any:
        """A frame of residual tests with their p-values, a row a series.

        They are Ljung-Box, ARCH-LM and Jarque-Bera, or for systems the adjusted portmanteau test.
        ``lags`` is for the first. Default: 10 or two seasons, but at most a fifth of the series,
        and at least 3 more than the fitted lags, which are taken from the degrees of freedom.
        """
        lags = None if lags is None else whole_number(lags, "lags", 1, MAX_HORIZON)
        return self._data.panel.frame(self._diagnostic_columns(lags))

    def _one(self, id: Any) -> Self:
        if id is None and len(self) != 1:
            raise ValueError(f"id is needed, to say which of the {len(self):,} series")
        return self if id is None else self.select([id])

    def _title(self) -> str:
        """Of a fit of one series."""
        status = status_names(self._estimates.status)[0]
        return f"{self.ids[0]}: {self._variant_names()[0] or self._model}, {status}"

    def plot(self, id: Any = None, h: int | None = None, exog: Any = None) -> Any:
        """A Matplotlib figure of one series, or of the first variables of one system.

        It shows the data with ``h`` steps of forecasts, the residuals' autocorrelations, and the
        periodogram against the fitted spectrum. ``exog`` (h, m) is as for :meth:`forecast`.
        """
        one = self._one(id)
        residuals, data = one._tested_residuals, one._data
        if h is None:
            h = int(np.clip(data.panel.series.length[0] // 5, 1, max(24, 2 * self._model._season)))
            if data.exog_names:
                known = 0 if data.future is None else min(h, int(data.future.length[0]))
                h = known if exog is None else len(exog)
        with quiet():
            split = one.by_frequency() if self._model._has_spectrum else None
        forecast = one.forecast(h, exog=exog) if h else None
        return plots.overview(one._title(), overviews(one._fitted, residuals, forecast, split))

    def by_frequency(self) -> FrequencySplit:
        """Whittle's likelihood at the estimates, split by frequency, to see where the model fails.

        It is that of the differenced series, under the fit's own method if that is a spectral one.
        """
        return split_by_frequency(self._fitted)

    def _take(self, rows: Array) -> Self:
        return type(self)(self._fitted.take(rows))

    def select(self, ids: Any) -> Self:
        """The fit of these series alone, in this order: one id, several, or a mask (N,)."""
        wanted = np.atleast_1d(to_host(ids))
        if wanted.dtype == bool and wanted.shape == (len(self),):
            return self._take(np.flatnonzero(wanted))
        return self._take(positions_of(wanted, self._data.panel.ids, "the fit"))

    def _rows_for(self, data: Dataset, names: tuple[str, ...], missing_ok: bool = False) -> Array:
        """This fit's row for each series: by id where both sides have ids, else by position."""
        if names != self.param_names:
            raise ValueError(
                f"the earlier fit has parameters {self.param_names}, but {names} are needed"
            )
        ours, theirs = self._data.panel, data.panel
        if ours.has_ids and theirs.has_ids:
            return positions_of(theirs.ids, ours.ids, "the fit", missing_ok)
        if len(ours) != len(theirs):
            raise ValueError(
                f"y has {len(theirs)} series and the earlier fit {len(ours)}; no ids to match"
            )
        return np.arange(len(ours))

    def _params_for(self, data: Dataset, names: tuple[str, ...]) -> Array:
        """As starting values, NaN for the series that this fit does not have."""
        rows = self._rows_for(data, names, missing_ok=True)
        constant = (self._estimates.status == Status.CONSTANT)[:, None]
        usable = np.where(constant, np.nan, self._estimates.params)
        return np.concatenate([usable, np.full((1, len(names)), np.nan)])[rows]

    def apply(self, y: Any, exog: Any = None) -> Self:
        """The same parameters on other data, such as the same series grown longer, with no refit.

        ``y`` holds the whole series, not just their new part. They are matched by id where both
        sides have ids, else by position. Standard errors stay those of the estimation.
        """
        if exog is None and self._data.exog_names and frames.is_frame(y):
            exog = self._data.exog_names
        data = self._model._dataset(y, exog, keep=True)
        rows = self._rows_for(data, self._model._param_names(data))
        applied = self._fitted.take(rows).applied(data)
        warn_series(failures(applied.estimates.status), data.panel.ids)
        return type(self)(applied)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one file for ``gputs.load``: the estimates, their covariance, and the state.

        It appears whole or not at all, and replaces an earlier one only with ``overwrite``.
        """
        storage.save(self._fitted, path, overwrite)

    def _statistics(self) -> dict[str, Array]:
        return {
            "loglike": self._estimates.loglike,
            **self._criteria(),
            "nobs": self._estimates.nobs,
        }

    def _columns(self) -> dict[str, Any]:
        columns = {"unique_id": self.ids, "status": status_names(self._estimates.status)}
        if self._model._choices:
            columns["model"] = self._variant_names()
        for name, values, errors in zip(
            self.param_names, self._estimates.params.T, self._fitted.stderr().T, strict=True
        ):
            columns |= {name: values, f"{name}.stderr": errors}
        return columns | self._statistics()

    def _variant_names(self) -> Array:
        names = np.full(len(self), "", object)
        for rows, _, part in self._fitted.variants():
            names[rows] = str(part.model)
        return names

    def to_frame(self) -> Any:
        """A row a series: its id, status, parameters with their .stderr, likelihood and criteria.

        Where the model chooses among variants, ``model`` spells each series' own. The frame is of
        the input frame's library, else pandas.
        """
        return self._data.panel.frame(self._columns())

    def summary(self, id: Any = None) -> str:
        """Statuses and quantiles of the estimates; for one series, its table of coefficients."""
        if id is not None:
            return self.select([id]).summary()
        estimates = self._estimates
        if len(self) != 1:
            title = f"{self._model} by {self.method}"
            if self._model._choices:
                return summary.of_choices(title, self._variant_names(), estimates.status)
            return summary.of_panel(title, self.param_names, estimates.params, estimates.status)
        part = next((part for _, _, part in self._fitted.variants()), self._fitted)
        title = f"{part.model} by {self.method}, series {self.ids[0]}"
        title += f": {status_names(estimates.status)[0]}"
        facts = {name: values[0] for name, values in self._statistics().items()}
        stderr = self._fitted.stderr()[0, [self.param_names.index(name) for name in part.names]]
        return summary.of_series(title, part.names, part.estimates.params[0], stderr, facts)

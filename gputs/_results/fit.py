"""The result of fitting any model to a panel."""

import dataclasses
import os
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from gputs._arguments import (
    MAX_HORIZON,
    checked_floor,
    checked_levels,
    one_of,
    suggestion,
    true_or_false,
    whole_number,
)
from gputs._arrays import Array
from gputs._data.record import id_array, positions_of
from gputs._display import plots
from gputs._files import StorageOptions, locate
from gputs._numerics.inference import KINDS, KindName
from gputs._numerics.streams import MAX_DRAWS, Seed
from gputs._protocol.intake import observed_data
from gputs._protocol.method import MethodName
from gputs._protocol.predictor import Smoothed, Tested
from gputs._results import notes, residual_tests, smoothing, storage, tables
from gputs._results.by_frequency import FrequencySplit, can_be_split, split_by_frequency
from gputs._results.calibration import Calibration
from gputs._results.estimating import applied_to
from gputs._results.fitted import Fitted, InSample
from gputs._results.forecast import Forecast
from gputs._results.overview import overviews, usual_horizon
from gputs._results.paths import Paths
from gputs._results.refitting import bootstrapped, sample_paths
from gputs._results.replay import counts_of_fit
from gputs._running.plain import check_size
from gputs._stats.replicates import Bootstrap
from gputs._status import Status, is_ok, one_warning, quiet

MAX_WINDOWS = 10_000


class Fit:
    """A model's estimates for N series, from ``model.fit``. P is the number of parameters.

    Arrays are CuPy's if the data were, else NumPy's and read-only. Those of a series that is not
    ``ok`` are NaN, except that ``MAX_ITER`` keeps its last estimates. Standard errors and
    residuals are computed when first asked for, from the fit's own copy of the data.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._data = fitted.data
        self._estimates = fitted.estimates
        self._out = fitted.out

    def __len__(self) -> int:
        return len(self._data.panel)

    def __repr__(self) -> str:
        ok = np.count_nonzero(is_ok(self._estimates.status))
        return f"<Fit: {self.model}, {self.method}, {len(self):,} series, {ok:,} ok>"

    def _repr_html_(self) -> str:
        return tables.summary_of(self._fitted).as_html()

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._fitted.estimator.model

    @property
    def method(self) -> MethodName:
        """The method of estimation, which is one of ``model.methods``."""
        return self._fitted.estimator.method.name

    @property
    def ids(self) -> Array:
        """(N,) the series' labels, always in NumPy."""
        return self._data.panel.ids.copy()

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the columns of ``params``."""
        return self._fitted.names

    @property
    def params(self) -> Array:
        """(N, P) the estimates."""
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
        return self._out(is_ok(self._estimates.status))

    @property
    def notes(self) -> Array:
        """(N,) text, mostly empty: what was left out, filled or simplified. Always NumPy."""
        return notes.notes_of(self._data)

    @property
    def powers(self) -> Array | None:
        """(N,) the Box-Cox powers that ``transform="auto"`` chose, of which 1 is no transform."""
        powers = self._data.panel.powers
        return None if powers is None else self._out(powers)

    @property
    def loglike(self) -> Array:
        """(N,) the log-likelihood. It is NaN for a model that has none, and for CONSTANT."""
        return self._out(self._estimates.loglike)

    @property
    def nobs(self) -> Array:
        """(N,) observations in the likelihood: those present, less those lost to differencing."""
        return self._out(self._estimates.nobs)

    @property
    def iterations(self) -> Array:
        """(N,) steps of the search that found the optimum."""
        return self._out(self._estimates.iterations)

    @property
    def aic(self) -> Array:
        """(N,) -2 loglike + 2 P, where P counts sigma2."""
        return self._out(tables.criteria_of(self._fitted).aic)

    @property
    def aicc(self) -> Array:
        """(N,) aic + 2 P (P + 1) / (nobs - P - 1); infinite where nobs <= P + 1."""
        return self._out(tables.criteria_of(self._fitted).aicc)

    @property
    def bic(self) -> Array:
        """(N,) -2 loglike + P log(nobs)."""
        return self._out(tables.criteria_of(self._fitted).bic)

    def cov_params(self, kind: KindName | None = None) -> Array:
        """(N, P, P) the covariance of the estimates.

        Args:
            kind: "hessian" inverts the observed information; "opg" inverts the outer product of the
                observations' scores, as statsmodels does; "sandwich" combines the two, and holds
                for errors that are not Gaussian. Default: "sandwich" for GARCH, else "hessian".

        Parameters on the edge of their space are held fixed. They get NaN, as do those that the
        data do not identify.
        """
        kind = None if kind is None else one_of(kind, "kind", KINDS)
        return self._out(self._fitted.covariance(kind))

    @property
    def stderr(self) -> Array:
        """(N, P) from the default of :meth:`cov_params`."""
        return self._out(self._fitted.stderr)

    @cached_property
    def _in_sample(self) -> InSample:
        return self._fitted.in_sample()

    @cached_property
    def smoothed(self) -> Smoothed:
        """``mean`` and ``stderr`` (N, T[, k]): y, with each missing value estimated from the rest.

        The error is 0 where a value is observed, and takes the parameters as known. Steps before a
        series' first value and after its last are no part of it, and stay NaN.
        """
        found = smoothing.smoothed(self._fitted)
        return Smoothed(self._fitted.as_given(found.mean), self._fitted.as_given(found.stderr))

    @property
    def residuals(self) -> Array:
        """(N, T[, k]) one-step-ahead errors, aligned with y.

        NaN for padding, for missing values, and for the first values, which differencing uses up.
        """
        return self._fitted.as_given(self._in_sample.residuals)

    @property
    def fitted(self) -> Array:
        """(N, T[, k]) one-step-ahead predictions, in the units of y."""
        return self._fitted.as_given(self._in_sample.fitted)

    def forecast(
        self,
        h: int,
        level: float | Iterable[float] | None = (80, 95),
        exog: Any = None,
        *,
        floor: float | None = None,
    ) -> Forecast:
        """Forecast ``h`` steps past each series' last observation.

        Args:
            level: The intervals' coverage in per cent.
            exog: The regressors' values over those steps: (h, m), (N, h, m) or a frame, which is
                matched by its ids and times if it has them. By default those in the rows of the
                input frame that follow each series' last observation. A series gets NaN where its
                own are lacking, and it is an error if every series' are.
            floor: The least that a forecast or the end of an interval may be, such as 0 for counts.
        """
        h = whole_number(h, "h", 1, MAX_HORIZON)
        levels = checked_levels(level)
        check_size(len(self), h, *self._data.panel.trailing)
        with one_warning():
            future = self._fitted.future(exog, h)
        return self._fitted.forecast(future, levels, checked_floor(floor))

    def sample_paths(
        self,
        h: int,
        draws: int,
        errors: Literal["normal", "residuals"] = "normal",
        seed: Any = None,
        *,
        exog: Any = None,
        floor: float | None = None,
    ) -> Array:
        """(N, draws, h[, k]) possible futures, for questions about several steps together.

        They have the mean and the variance of the model's own forecasts, before any transform is
        undone. They take the parameters as known, and no account of ``calibrate``.

        Args:
            errors: "normal" draws from the model's own law, which is normal unless it names
                another. "residuals" resamples the standardised residuals, and so keeps their skew
                and tails.
            seed: A whole number or a NumPy ``Generator``. A series' paths depend on the seed and
                its position in the fit alone.
            exog, floor: As for :meth:`forecast`.
        """
        h = whole_number(h, "h", 1, MAX_HORIZON)
        draws = whole_number(draws, "draws", 1, MAX_DRAWS)
        resamples = one_of(errors, "errors", ("normal", "residuals")) == "residuals"
        least = checked_floor(floor)
        panel = self._data.panel
        check_size(len(self), draws, h, *panel.trailing)
        if resamples:
            self._fitted.need_data("errors='residuals'")
        with one_warning():
            future = self._fitted.future(exog, h)
        every = np.arange(len(self))
        return sample_paths(
            self._fitted, future, Paths(Seed.of(seed), every, 0 * every, draws, resamples), least
        )

    def bootstrap(self, draws: int = 999, seed: Any = None) -> Bootstrap:
        """The sampling law of ``params``, from refits to series made with resampled residuals.

        Each has the series' own length, gaps, regressors and first values. A model that was chosen
        for a series is kept. ``seed`` is as for :meth:`sample_paths`.
        """
        with one_warning():
            return bootstrapped(
                self._fitted, whole_number(draws, "draws", 2, MAX_DRAWS), Seed.of(seed)
            )

    def calibrate(self, h: int, windows: int = 1) -> Self:
        """The same fit, with intervals that are set by the whole panel's backtest errors.

        The model is fitted again at ``windows`` origins, h steps apart, before each series' end.
        Each error is divided by its standard error, and their sizes are pooled over the panel for
        each step ahead. An interval is then the forecast plus and minus the quantile of those sizes
        times its own standard error, with an allowance for its length. Breaks, of over 20 times the
        median size, are left out. Steps past ``h`` take the quantiles of the last. The forecasts
        and ``stderr`` stay as they are, and ``select``, ``apply`` and ``save`` keep the result.
        """
        h = whole_number(h, "h", 1, MAX_HORIZON)
        counts = counts_of_fit(self._fitted, h, whole_number(windows, "windows", 1, MAX_WINDOWS))
        return type(self)(dataclasses.replace(self._fitted, calibration=Calibration.of(counts)))

    @cached_property
    def _tested(self) -> Tested:
        return self._fitted.tested()

    @property
    def _tested_residuals(self) -> Array:
        """The standardised errors, on the model's own steps."""
        return self._tested.standardized

    def diagnostics(self, lags: int | None = None) -> Any:
        """A frame of tests of the standardised one-step errors, with p-values, a row a series.

        They are Ljung-Box, ARCH-LM and Jarque-Bera, or for systems the adjusted portmanteau test.
        ``lags`` is for the first. Default: 10 or two seasons, but at most a fifth of the series,
        and at least 3 more than the fitted lags, which are taken from the degrees of freedom.
        """
        lags = None if lags is None else whole_number(lags, "lags", 1, MAX_HORIZON)
        return self._data.panel.frame(diagnostic_columns(self, lags))

    def _one(self, id: Any) -> Self:
        """Return the fit of the one series that a figure is to show."""
        if id is None and len(self) != 1:
            raise ValueError(f"id is needed, to say which of the {len(self):,} series")
        return self if id is None else self.select([id])

    def plot(self, id: Any = None, h: int | None = None, exog: Any = None) -> Any:
        """A Matplotlib figure of one series, or of the first variables of one system.

        It shows the data with ``h`` steps of forecasts, the residuals' autocorrelations, and the
        periodogram against the fitted spectrum. ``exog`` (h, m) is as for :meth:`forecast`.
        """
        one = self._one(id)
        fitted = fitted_of(one)
        residuals = one._tested_residuals
        h = usual_horizon(fitted, exog) if h is None else h
        with quiet():
            split = one.by_frequency() if can_be_split(fitted) else None
        forecast = one.forecast(h, exog=exog) if h else None
        panels = overviews(fitted, residuals, forecast, split)
        return plots.overview(tables.title_of(fitted), panels)

    def by_frequency(self) -> FrequencySplit:
        """Whittle's likelihood at the estimates, split by frequency, to see where the model fails.

        It is that of the differenced series, under the fit's own method if that is a spectral one.
        """
        return split_by_frequency(self._fitted)

    def _take(self, rows: Array) -> Self:
        return type(self)(self._fitted.take(rows))

    def select(self, ids: Any) -> Self:
        """The fit of these series alone, in this order: one id, several, or a mask (N,)."""
        wanted = id_array(ids)
        if wanted.dtype == bool and wanted.shape == (len(self),):
            return self._take(np.flatnonzero(wanted))
        return self._take(positions_of(wanted, self._data.panel.ids, "the fit"))

    def apply(self, y: Any, exog: Any = None) -> Self:
        """The same parameters on other data, such as the same series grown longer, with no refit.

        ``y`` holds the whole series, not just their new part. They are matched by id where both
        sides have ids, else by position. An id that the fit lacks gets the status ``NEW``. A frame
        is read as the fit's own was. Standard errors stay those of the estimation.
        """
        estimator = self._fitted.estimator
        with one_warning():
            data = observed_data(estimator.model, estimator.method, y, exog, True, self._data)
            applied = applied_to(self._fitted, data)
            if len(applied) and (applied.estimates.status == Status.NEW).all():
                raise ValueError(
                    f"the fit has no series {data.panel.ids.tolist()[0]!r}, nor any other of y"
                )
            applied.warn()
        return type(self)(applied)

    def save(
        self,
        path: str | os.PathLike[str],
        overwrite: bool = False,
        *,
        storage_options: StorageOptions = None,
    ) -> None:
        """Write one file for ``gputs.load``: the estimates, their covariance, and the state.

        It appears whole or not at all, and replaces an earlier one only with ``overwrite``. The
        path may be a URL, with ``storage_options`` as for ``gputs.read``.
        """
        storage.save(self._fitted, locate(path, storage_options), overwrite)

    def to_frame(self, *, like_input: bool = False) -> Any:
        """A row a series: its id, status, parameters with their .stderr, likelihood and criteria.

        Where the model chooses among variants, ``model`` spells each series' own. The frame is of
        the input frame's library, else pandas. With ``like_input``, the series are named by the
        input's own id columns, with their types, so that the two frames join.
        """
        like_input = true_or_false(like_input, "like_input")
        return self._data.panel.frame(tables.parameter_columns(self._fitted), like_input)

    def summary(self, id: Any = None) -> str:
        """Statuses and quantiles of the estimates; for one series, its table of coefficients."""
        if id is not None:
            return self.select([id]).summary()
        return tables.summary_of(self._fitted)


def fitted_of(fit: Fit) -> Fitted:
    """Return the record behind a fit."""
    return fit._fitted


def diagnostic_columns(fit: Fit, lags: int | None = None) -> dict[str, Any]:
    """Return the columns of ``Fit.diagnostics``."""
    return residual_tests.diagnostics(fitted_of(fit), fit._tested, lags)

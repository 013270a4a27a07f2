"""``gputs.Model``: what every model offers to users."""

import functools
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np

from gputs._arguments import number_between, whole_number
from gputs._dask.collections import fit_collection
from gputs._data.dataset import Dataset
from gputs._data.frames import is_dask
from gputs._fitting.parameters import per_series
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Dimensions
from gputs._protocol.grouping import estimator_for
from gputs._protocol.intake import model_data
from gputs._protocol.method import Method, MethodName, checked_method
from gputs._results.estimating import USUAL_STOPPING, fitted_by, require_start
from gputs._results.fit import Fit, fitted_of
from gputs._results.fitted import Fitted
from gputs._status import one_warning

ENDLESS_STEPS = 2**53  # No search takes so many, and kernels count them in a double.

F = TypeVar("F", bound=Fit, covariant=True)


class Model(Specifiable, Generic[F]):
    """The type of every model. In annotations, ``Model[GarchFit]`` is one with that kind of fit.

    A model is immutable, and holds only its options. N is the number of series, T of steps and P
    of parameters.
    """

    _fit_type: ClassVar[type[Fit]] = Fit

    def _settle(self, **options: Any) -> None:
        """Replace options by their checked forms, while a frozen model is being made."""
        for name, value in options.items():
            object.__setattr__(self, name, value)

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
        """Estimate the model for every series, by maximum likelihood if it has a likelihood.

        Args:
            y: An array (T,), (N, T) or (N, T, k), a list of arrays, a frame, a ``Panel``, or a dask
                array or data frame.
            exog: Regressors: (T, m) shared by all series, (N, T, m), a list of arrays like ``y``,
                the names of columns of the frame ``y``, or a frame, which is matched to ``y`` by
                its ids and times if both have them.
            method: One of ``model.methods``; by default the first.
            start: Parameters (P,) or (N, P), or an earlier fit, to search from instead of the
                model's own starting points. From an earlier fit, ``AutoARIMA`` keeps each series'
                model, and searches only for the series that had none.
            maxiter: The most steps that a search may take.
            tol: A search ends when a further step promises less log-likelihood than this.
            band: For "whittle" and "debiased": the lowest and highest frequency to use, inclusive,
                in radians a step.
            taper: For the same two: as in ``gputs.spectral.periodogram``.

        A series that cannot be fitted gets a status and NaN. The call warns once, of those and of
        all that ``fit.notes`` holds.
        """
        chosen = checked_method(self.methods, method, band, taper)
        steps = min(whole_number(maxiter, "maxiter"), ENDLESS_STEPS)
        stopping = Stopping(steps, number_between(tol, "tol", 0, np.inf))
        fit_data = functools.partial(estimate, self, chosen, stopping)
        start = fitted_of(start) if isinstance(start, Fit) else start
        with one_warning():
            if is_dask(y):
                fitted = fit_collection(self, chosen, fit_data, y, exog, start)
            else:
                fitted = fit_data(model_data(self, chosen, y, exog, keep=True), start)
            fitted.warn()
        return as_fit(self, fitted)


def checked_model(model: Any) -> Model[Fit]:
    if not isinstance(model, Model):
        raise TypeError(f"model must be one such as gputs.ARIMA((0, 1, 1)), not {model!r}")
    return model


def as_fit(model: Model[F], fitted: Fitted) -> F:
    """Return the record as the model's own kind of fit."""
    return cast(F, model._fit_type(fitted))


def estimate(
    model: Specifiable, method: Method, stopping: Stopping, data: Dataset, start: Any = None
) -> Fitted:
    """Fit data that are in the model's units, with no warning. ``start`` may be a ``Fitted``."""
    estimator = estimator_for(model, Dimensions.of(data), method)
    if isinstance(start, Fitted):
        require_start(start, estimator, model)
    elif start is not None:
        start = per_series(start, estimator.names, len(data.panel), "start")
    return fitted_by(estimator, data, start, stopping)

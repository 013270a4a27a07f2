"""The public methods that all models share."""

from typing import Any, ClassVar

import numpy as np

from gputs._arguments import number_between, one_of, whole_number
from gputs._arrays import Array, float_array, like, to_host
from gputs._backends.base import Backend
from gputs._data.dataset import as_dataset
from gputs._fit import Estimates, Fit
from gputs._fourier import checked_band, checked_taper
from gputs._models.protocol import Chunk, Method, Specification
from gputs._optimize import Stopping
from gputs._status import Status, failures, warn_series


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


class Model(Specification):
    """An immutable specification. N is the number of series, T of steps and P of parameters."""

    methods: ClassVar[tuple[str, ...]] = ("exact",)

    def _method(self, name: str, band: Any, taper: Any) -> Method:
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
        method: str = "exact",
        start: Any = None,
        maxiter: int = 500,
        tol: float = 1e-6,
        *,
        band: tuple[float, float] | None = None,
        taper: Any = None,
    ) -> Fit:
        """Estimate the model for every series by maximum likelihood.

        Args:
            y: An array (T,) or (N, T), a list of arrays, a long frame or a ``Panel``.
            exog: Regressors: (T, m) shared by all series, (N, T, m), a list of arrays like ``y``,
                or the names of columns of the frame ``y``.
            method: One of ``model.methods``.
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
        data = as_dataset(y, exog, keep=True)
        names = self._param_names(data)
        if isinstance(start, Fit):
            start = start._params_for(data, names)
        elif start is not None:
            start = per_series(start, names, len(data.panel), "start")
        status, nobs = self._screen(data, chosen, estimating=True)
        estimates = Estimates.blank(status, nobs, len(names))

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            likelihood = self._bind(Chunk.of(data, backend, rows), chosen)
            return likelihood.estimate(None if start is None else start[rows], stopping)

        self._run(
            task, vars(estimates), data, chosen, status == Status.OK, "fitting", self._evaluations()
        )
        warn_series(
            failures(estimates.status) | self._edge_advice(estimates.params), data.panel._ids
        )
        return Fit(self, chosen, data, estimates)

    def loglike(
        self,
        y: Any,
        params: Any,
        method: str = "exact",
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
        method: str = "exact",
        exog: Any = None,
        *,
        band: Any = None,
        taper: Any = None,
    ) -> Array:
        """The gradient (N, P) of :meth:`loglike`."""
        return self._evaluate(y, params, self._method(method, band, taper), exog)["score"]

    def _evaluate(self, y: Any, params: Any, method: Method, exog: Any) -> dict[str, Array]:
        data = as_dataset(y, exog)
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
        causes["with parameters outside the model's space"] = failed & (status <= Status.CONSTANT)
        warn_series(causes, data.panel._ids)
        return {name: like(data.panel._series.values, values) for name, values in results.items()}

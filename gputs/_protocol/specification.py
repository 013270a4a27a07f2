"""What a model supplies so that fitting, inference and forecasting can be written once."""

import abc
import dataclasses
import math
import statistics
from typing import Any, Literal

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset, as_dataset
from gputs._numerics.inference import CovarianceKind
from gputs._protocol.likelihood import Likelihood
from gputs._running.chunks import Footprint, Task, run_chunks

MethodName = Literal["exact", "levinson", "whittle", "debiased", "ols", "yule_walker"]


@dataclasses.dataclass(frozen=True)
class Method:
    """A likelihood, with its options."""

    name: MethodName
    band: tuple[float, float] | None = None
    taper: Any = None

    @property
    def is_spectral(self) -> bool:
        return self.name in ("whittle", "debiased")

    @property
    def is_conditional(self) -> bool:
        """Whether the first values are taken as given, in predictions too."""
        return self.name in ("ols", "yule_walker")


EXACT = Method("exact")


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Some series on a back end, from their first observations, with zeros past their ends."""

    backend: Backend
    y: Array  # (n, T[, k])
    x: Array  # (n, T, m)
    length: Array  # (n,), on the host
    observed: Array  # (n,) values that are not missing, on the host

    @classmethod
    def of(cls, data: Dataset, backend: Backend, rows: Array) -> "Chunk":
        series = data.panel.series
        y = backend.series(series.block(rows))
        x = (
            backend.array(data.exog.block(rows))
            if data.exog_names
            else backend.xp.empty((*y.shape[:2], 0))
        )
        return cls(backend, y, x, series.length[rows], data.panel.survey.observed[rows])

    @property
    def has_gaps(self) -> bool:
        """True of all the series in a chunk, or of none."""
        return bool(self.observed[0] < self.length[0] * math.prod(self.y.shape[2:]))


class Predictor(abc.ABC):
    """A model at given parameters, bound to a chunk. Results are on the chunk's back end."""

    chunk: Chunk

    @abc.abstractmethod
    def residuals(self) -> Array:
        """(n, T[, k]) one-step errors; NaN where there is none."""

    @abc.abstractmethod
    def state(self) -> Array:
        """(n, S) all that forecasts need of the values, beyond where the gaps are."""

    @abc.abstractmethod
    def forecast(self, future: Array, state: Array | None) -> tuple[Array, Array]:
        """The mean and stderr (n, h[, k]), given regressors (n or 1, h, m).

        With a ``state``, the chunk holds zeros in place of the observations.
        """


class Specification(abc.ABC):
    """The private side of a model."""

    # For a model that chooses among variants for each series: the numbers that name a variant.
    _choices: tuple[str, ...] = ()
    _default_covariance: CovarianceKind = "hessian"
    _covariance_limit = math.inf  # With more parameters than this, there are no standard errors.
    _has_spectrum = False
    _of_systems = False
    _of_returns = False

    def _variant(self, choice: tuple[int, ...]) -> "Specification":
        """Its parameters are some of this model's."""
        return self

    def _variant_regressors(self, choice: tuple[int, ...], count: int) -> list[int]:
        """Those of the regressors that the variant uses."""
        return list(range(count))

    @property
    def _season(self) -> int:
        return 1

    @property
    def _power(self) -> float | None:
        """That of the Box-Cox transform which the model describes the data under."""
        return None

    def _observed(self, y: Any, exog: Any, keep: bool = False) -> Dataset:
        """In the units of the forecasts."""
        return as_dataset(y, exog, keep, self._of_systems)

    def _transformed(self, data: Dataset) -> Dataset:
        return data if self._power is None else data.transformed(self._power)

    def _dataset(self, y: Any, exog: Any, keep: bool = False) -> Dataset:
        return self._transformed(self._observed(y, exog, keep))

    def _quantile(self, params: Array, probability: float) -> Array | float:
        """Of a standardised forecast error: a number, or (N, 1)."""
        return statistics.NormalDist().inv_cdf(probability)

    def _fitted_lags(self) -> int:
        """The degrees of freedom that the fit takes from a test of its residuals."""
        return 0

    @abc.abstractmethod
    def _param_names(self, data: Dataset) -> tuple[str, ...]: ...

    @abc.abstractmethod
    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        """Each series' status before any arithmetic, and its number of observations."""

    @abc.abstractmethod
    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        """The cost of one evaluation of the likelihood and its gradient."""

    @abc.abstractmethod
    def _bind(self, chunk: Chunk, method: Method) -> Likelihood: ...

    @abc.abstractmethod
    def _predictor(
        self, chunk: Chunk, method: Method, params: Array, drift: Array
    ) -> Predictor: ...

    @abc.abstractmethod
    def _state_size(self, data: Dataset) -> Array | int:
        """The numbers in each series' ``Predictor.state``."""

    def _by_frequency(self, chunk: Chunk, method: Method, params: Array) -> dict[str, Array]:
        """Whittle's ``loglike`` terms, the fitted ``density`` and the periodogram's ``ratio``."""
        raise NotImplementedError

    def _spectral_method(self, method: Method) -> Method:
        """The likelihood by which to split a fit that was made by ``method``."""
        raise ValueError(f"by_frequency is for ARIMA and the long-memory models, not {self}")

    def _edge_advice(self, params: Array) -> dict[str, Array]:
        """Warnings for estimates on the edge that call for another model, with a mask for each."""
        return {}

    def _evaluations(self, method: Method) -> int:
        """About how many evaluations a fit takes."""
        return 10

    def _needs_equal_lengths(self, method: Method) -> bool:
        """Whether the series of a chunk must agree in their length and their number of gaps."""
        return method.name != "exact"

    def _needs_equal_gaps(self) -> bool:
        return True

    def _prediction_doubles(self, length: int, k: int) -> float:
        """What a smoother takes beyond a likelihood."""
        return 0

    def _run(
        self,
        task: Task,
        results: dict[str, Any],
        data: Dataset,
        method: Method,
        rows: Array,
        label: str,
        evaluations: float = 1,
        doubles: float = 0,
    ) -> None:
        """Run a task on the series where ``rows`` is true, taking ``doubles`` more for each."""
        series, gaps = data.panel.series, data.panel.gaps
        radix = int(gaps.max(initial=0)) + 1
        group = (
            series.length * radix + gaps * self._needs_equal_gaps()
            if self._needs_equal_lengths(method)
            else gaps > 0
        )

        def footprint(length: int, group: int) -> Footprint:
            each = self._footprint(data, method, length, group % radix)
            return Footprint(each.doubles + doubles, each.operations * evaluations, each.scratch)

        run_chunks(
            task,
            results,
            series.length,
            footprint,
            rows=np.flatnonzero(rows),
            group=group,
            source=series.values,
            label=label,
        )

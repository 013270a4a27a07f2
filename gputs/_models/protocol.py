"""What a model supplies so that fitting, inference and forecasting can be written once."""

import abc
import dataclasses
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._chunks import Footprint, Task, run_chunks
from gputs._data.dataset import Dataset
from gputs._optimize import Stopping

# A root or a persistence this close to 1 is on the edge of the parameter space.
EDGE = 1e-3


@dataclasses.dataclass(frozen=True)
class Method:
    """A likelihood, with its options."""

    name: str
    band: tuple[float, float] | None = None
    taper: Any = None

    @property
    def is_spectral(self) -> bool:
        return self.name in ("whittle", "debiased")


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
        series = data.panel._series
        y = backend.series(series.block(rows))
        x = (
            backend.array(data.exog.block(rows))
            if data.exog_names
            else backend.xp.empty((*y.shape[:2], 0))
        )
        return cls(backend, y, x, series.length[rows], data.panel._survey.observed[rows])

    @property
    def has_gaps(self) -> bool:
        """True of all the series in a chunk, or of none."""
        return bool(self.observed[0] < self.length[0] * np.prod(self.y.shape[2:]))


class Likelihood(abc.ABC):
    """A model bound to a chunk. Parameters and results are host arrays in the caller's units."""

    status: Array  # (n,) what the data alone decide; OK otherwise.
    # How many of the first parameters are estimated by other means than this likelihood.
    outside = 0

    @abc.abstractmethod
    def estimate(self, start: Array | None, stopping: Stopping) -> dict[str, Array]:
        """params, loglike, status, iterations and drift. A row of ``start`` may be NaN.

        The drift is that of a CONSTANT series whose model has no parameter for it.
        """

    @abc.abstractmethod
    def carry_over(self, params: Array, status: Array) -> dict[str, Array]:
        """params, loglike, status and drift, for estimates that were made on other data."""

    @abc.abstractmethod
    def evaluate(self, params: Array) -> tuple[Array, Array]:
        """The log-likelihood (n,) and its gradient (n, P)."""

    @abc.abstractmethod
    def score_products(self, params: Array) -> Array:
        """(n, P, P) the sum over observations of the outer products of their scores."""

    @abc.abstractmethod
    def steps(self, params: Array) -> Array:
        """(n, P) steps for differencing the gradient."""

    def complete_covariance(self, params: Array, covariance: Array) -> Array:
        """Correct what the likelihood's curvature gave, and fill in the parameters outside it."""
        return covariance


class Specification(abc.ABC):
    """The private side of a model."""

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
    def _predict(
        self, chunk: Chunk, params: Array, drift: Array, future: Array
    ) -> dict[str, Array]:
        """``residuals`` (n, T), and ``mean`` and ``stderr`` (n, h) given regressors (n, h, m)."""

    @abc.abstractmethod
    def _at_edge(self, params: Array) -> Array:
        """(n, P) true for the parameters that lie on the edge of their space."""

    @abc.abstractmethod
    def _by_frequency(self, chunk: Chunk, method: Method, params: Array) -> dict[str, Array]:
        """Whittle's ``loglike`` terms and periodogram-to-spectrum ``ratio``, (n, T // 2) each."""

    def _spectral_method(self, method: Method) -> Method:
        """The likelihood by which to split a fit that was made by ``method``."""
        return method if method.is_spectral else Method("whittle")

    def _edge_advice(self, params: Array) -> dict[str, Array]:
        """Warnings for estimates on the edge that call for another model, with a mask for each."""
        return {}

    def _evaluations(self) -> int:
        """About how many evaluations a fit takes."""
        return 10

    def _needs_equal_lengths(self, method: Method) -> bool:
        """Whether the series of a chunk must agree in their length and their number of gaps."""
        return method.name != "exact"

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
        series, gaps = data.panel._series, data.panel._gaps
        radix = int(gaps.max(initial=0)) + 1
        group = series.length * radix + gaps if self._needs_equal_lengths(method) else gaps > 0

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

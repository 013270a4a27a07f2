"""The series of a fit that share one specification, and the passes over them after the fit."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arrays import Array, inside, to_host
from gputs._data.dataset import Dataset
from gputs._data.ragged import Ragged
from gputs._numerics.inference import CovarianceKind
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost
from gputs._protocol.predictor import Predictor
from gputs._protocol.specification import Family, Specification
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk, Record, arrays_of
from gputs._running.storing import as_index
from gputs._status import Status, has_params

# A result is made from about this many temporaries of its own size.
COPIES_OF_A_RESULT = 6


@dataclasses.dataclass(frozen=True, eq=False)
class Variant:
    """A part of a fit, or the whole of one whose model makes no choice.

    Attributes:
        states: Those of a saved fit, whose data are only a skeleton.
        rows, columns, regressors: The positions of its series, its parameters and its regressors
            among those of the whole fit.
    """

    specification: Specification
    data: Dataset
    estimates: Estimates
    states: Ragged | None
    rows: Array
    columns: Array
    regressors: list[int]

    def take(self, rows: Array) -> "Variant":
        return dataclasses.replace(
            self,
            data=self.data.take(rows),
            estimates=self.estimates.take(rows),
            states=None if self.states is None else self.states.take(rows),
            rows=self.rows[rows],
        )

    def _estimates_of(self, chunk: Chunk) -> Estimates:
        """Return the chunk's estimates, to be read only: they may be views."""
        where = as_index(chunk.rows)
        if isinstance(where, slice):
            return Estimates(*(field[where] for field in vars(self.estimates).values()))
        return self.estimates.take(where)

    def covariance_sizes(self) -> Array:
        """Return the number of entries (n,) in each series' covariance matrix."""
        size: Array | int = len(self.columns)
        if isinstance(self.specification, Family):
            size = self.specification.own_sizes(self.estimates)
        return np.where(self.estimates.has_params, size**2 * self.specification.has_covariance, 0)

    def _covariance_pass(
        self, task: Callable[[Chunk], Record], into: Record, kind: CovarianceKind
    ) -> None:
        """Run it on the series that have a covariance, which a CONSTANT one does not."""
        size = len(self.columns)
        doubles = 8 * size**2
        if kind != "hessian":  # The other kinds hold each observation's score, and two temporaries.
            doubles += 3 * size * self.data.panel.width

        def footprint(cost: Cost) -> Footprint:
            return cost.of_inference(2 * size, doubles)

        wanted = self.estimates.has_params & (self.estimates.status != Status.CONSTANT)
        wanted &= self.specification.has_covariance
        self.specification.run(task, into, self.data, wanted, "standard errors", footprint)

    def _covariance(self, chunk: Chunk, kind: CovarianceKind) -> Array:
        return self.specification.covariance(chunk, self._estimates_of(chunk), kind)

    def flat_covariance(self, kind: CovarianceKind) -> Ragged:
        """Return each series' covariance matrix, row by row, where all are of one size."""
        size = len(self.columns) * self.specification.has_covariance
        matrices = np.full((len(self.rows), size, size), np.nan)
        self._covariance_pass(lambda chunk: self._covariance(chunk, kind), matrices, kind)
        return Ragged(matrices.ravel(), np.arange(len(matrices)) * size**2, self.covariance_sizes())

    def fill_covariance(self, result: Ragged, kind: CovarianceKind) -> None:
        """Write each series' covariance matrix, row by row."""

        def task(chunk: Chunk) -> None:
            matrices = to_host(self._covariance(chunk, kind))
            part = result.take(chunk.rows)
            own = inside(np.sqrt(part.length), matrices.shape[1])
            result.values[part.positions()] = matrices[own[:, :, None] & own[:, None]]

        self._covariance_pass(task, None, kind)

    def variances(self) -> Array:
        """Return the diagonal (n, P) of the default covariance, on the host."""
        result = np.full(self.estimates.params.shape, np.nan)

        def task(chunk: Chunk) -> Array:
            return self.specification.variances(chunk, self._estimates_of(chunk))

        wanted = self.estimates.has_params & (self.estimates.status != Status.CONSTANT)
        self.specification.run(task, result, self.data, wanted, "standard errors")
        return result

    def state_sizes(self) -> Array:
        """Return the number of entries (n,) in each series' state."""
        sizes = self.specification.state_size(self.data.panel.series.length)
        return np.where(self.estimates.has_params, sizes, 0)

    def fill_state(self, result: Ragged) -> None:
        def store(predictor: Predictor) -> None:
            result.put(predictor.chunk.rows, to_host(predictor.state()))

        self.predict(store, None)

    def future_of(self, chunk: Chunk, future: Array) -> Array:
        """Return the chunk's share of the whole fit's future regressors, on its back end."""
        own = future if len(future) == 1 else future[self.rows[chunk.rows]]
        return chunk.backend.array(own.take(self.regressors, axis=2))

    def saved_state(self, chunk: Chunk) -> Array | None:
        """Return the chunk's states on its back end, or None if it has the observations."""
        return None if self.states is None else chunk.backend.array(self.states.block(chunk.rows))

    def predict(
        self, use: Callable[[Any], Record], into: Record, horizon: int = 0, doubles: int = 0
    ) -> None:
        """Put what ``use`` makes of each chunk's predictor in our ``rows`` of ``into``.

        ``doubles`` is what it needs for a series beyond that.
        """
        specification = self.specification.for_prediction()
        values = sum(math.prod(each.shape[1:]) for each in arrays_of(into).values())

        def task(chunk: Chunk) -> Record:
            return use(specification.predictor(chunk, self._estimates_of(chunk)))

        def footprint(cost: Cost) -> Footprint:
            more = COPIES_OF_A_RESULT * values + cost.prediction_doubles + doubles
            return cost.of_pass(0.3 + horizon / 100, more)

        wanted = self.estimates.has_params
        specification.run(task, into, self.data, wanted, "predicting", footprint, self.rows)

    def carried_over(self, data: Dataset) -> Estimates:
        """Return what these estimates become on other data, which match them row for row."""
        status, nobs = self.specification.screen(data.panel, estimating=False)
        status = np.where(status == Status.OK, self.estimates.status, status)
        after = Estimates.blank(status, nobs, len(self.columns))
        offered = Estimates.of(self.estimates.params, status, nobs, drift=self.estimates.drift)

        def task(chunk: Chunk) -> Estimates:
            return self.specification.carry_over(chunk, offered.take(chunk.rows))

        self.specification.run(task, after, data, has_params(status), "applying", Cost.of_inference)
        return after

"""The series of a fit that share one specification, and the passes over them after the fit."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.dataset import Dataset
from gputs._data.ragged import Ragged
from gputs._numerics.inference import CovarianceKind
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost
from gputs._protocol.predictor import Predictor
from gputs._protocol.specification import Specification
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk, Record, arrays_of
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

    def covariance_sizes(self) -> Array:
        """Return the number of entries (n,) in each series' covariance matrix."""
        size = len(self.columns) ** 2 if self.specification.has_covariance else 0
        return np.where(self.estimates.has_params, size, 0)

    def fill_covariance(self, result: Ragged, kind: CovarianceKind) -> None:
        """Write each series' covariance matrix, row by row. A CONSTANT series has none."""
        size = len(self.columns)
        doubles = 8 * size**2
        if kind != "hessian":  # The other kinds hold each observation's score.
            doubles += 2 * size * self.data.panel.width

        def task(chunk: Chunk) -> None:
            matrices = self.specification.covariance(chunk, self.estimates.take(chunk.rows), kind)
            result.put(chunk.rows, to_host(matrices).reshape(len(chunk.rows), -1))

        def footprint(cost: Cost) -> Footprint:
            return cost.of_inference(2 * size, doubles)

        wanted = (result.length > 0) & (self.estimates.status != Status.CONSTANT)
        self.specification.run(task, None, self.data, wanted, "standard errors", footprint)

    def variances(self) -> Array:
        """Return the diagonal (n, P) of the default covariance, on the host."""
        result = np.full(self.estimates.params.shape, np.nan)

        def task(chunk: Chunk) -> Array:
            return self.specification.variances(chunk, self.estimates.take(chunk.rows))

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

    def saved_state(self, chunk: Chunk) -> Array | None:
        """Return the chunk's states on its back end, or None if it has the observations."""
        return None if self.states is None else chunk.backend.array(self.states.block(chunk.rows))

    def predict(self, use: Callable[[Any], Record], into: Record, horizon: int = 0) -> None:
        """Put what ``use`` makes of each chunk's predictor in our ``rows`` of ``into``."""
        specification = self.specification.for_prediction()
        values = sum(math.prod(each.shape[1:]) for each in arrays_of(into).values())

        def task(chunk: Chunk) -> Record:
            return use(specification.predictor(chunk, self.estimates.take(chunk.rows)))

        def footprint(cost: Cost) -> Footprint:
            doubles = COPIES_OF_A_RESULT * values + cost.prediction_doubles
            return cost.of_pass(0.3 + horizon / 100, doubles)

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

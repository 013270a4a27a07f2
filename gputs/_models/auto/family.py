"""Standard errors and forecasts for all the chosen models that share their differencing."""

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.ragged import gathered
from gputs._kernels.arima_models import kind_count, kinds_of
from gputs._kernels.arma_filters import Orders
from gputs._models.arima.predictor import FilteredPredictor
from gputs._models.arima.process import ArmaProcess
from gputs._models.auto.candidates import Candidates, used_columns
from gputs._models.regression.design import Differencing
from gputs._models.regression.predictor import Parameters
from gputs._models.regression.preparation import bridged
from gputs._numerics.inference import CovarianceKind, inverse_information
from gputs._numerics.sorting import sorted_positions
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost, Needs
from gputs._protocol.predictor import Predictor
from gputs._protocol.specification import Family, Specification
from gputs._running.gathering import sent_narrow
from gputs._running.passes import Chunk

# Where p, q, P, Q and the constant lie in a choice.
CANDIDATE_COLUMNS = [0, 2, 3, 5, 6]


def _packed(backend: Backend, values: Array, used: Array) -> Array:
    """Return each row's used values first, and then zeros, on the back end. Only those are sent."""
    count = used.sum(axis=1)
    edges = sent_narrow(backend, np.r_[0, count.cumsum()])
    flat = backend.array(values[used])
    return gathered(backend, flat, edges[:-1], edges[1:] - edges[:-1], int(count.max()))


def _largest(candidates: Array, period: int) -> Orders:
    p, q, seasonal_p, seasonal_q = candidates[:, :4].max(axis=0).tolist()
    return Orders(p, q, seasonal_p, seasonal_q, period)


def _problems(backend: Backend, candidates: Array, largest: Orders) -> dict[str, Array]:
    kinds = sent_narrow(backend, kinds_of(candidates, largest))
    return {"kinds": kinds, "active": sorted_positions(backend, kinds, kind_count(largest))}


class _MixedPredictor(FilteredPredictor):
    candidates: Array

    def problems(self) -> dict[str, Array]:
        return _problems(self.chunk.backend, self.candidates, self.process.orders)


class OrderFamily(Family):
    """Its parameters are a constant, the regressors, those of the orders ``most``, and sigma2."""

    def __init__(
        self, typical: Specification, names: tuple[str, ...], by: Differencing, most: Orders
    ) -> None:
        super().__init__(typical.model, typical.dimensions, typical.method)
        self.names = names
        self.typical = typical
        self.differencing = by
        self.most = most
        self.needs = Needs(few_gaps=typical.needs.few_gaps)

    def cost(self, length: int, gaps: int) -> Cost:
        return self.typical.cost(length, gaps)

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        backend = chunk.backend
        candidates = estimates.choice[:, CANDIDATE_COLUMNS]
        used = np.ones(estimates.params.shape, bool)
        used[:, 0] = candidates[:, -1]
        used[:, -1 - self.most.count : -1] = used_columns(candidates, self.most)
        largest = _largest(candidates, self.most.period)
        problems = _problems(backend, candidates, largest)
        count = len(candidates)
        has_constant = problems["kinds"] // (kind_count(largest) // 2)
        owner = backend.xp.arange(count) + has_constant * count
        chunk = bridged(chunk, self.differencing)
        errors = Candidates.of(chunk, self.differencing, largest).errors.of_kinds(problems["kinds"])
        params = _packed(backend, estimates.params, used)
        information, held = errors.information(params, owner, problems["active"])
        return inverse_information(backend, information, held)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        candidates = estimates.choice[:, CANDIDATE_COLUMNS]
        process = ArmaProcess(_largest(candidates, self.most.period), self.differencing)
        params = estimates.params
        first_shape = params.shape[1] - 1 - self.most.count
        parameters = Parameters(
            slope=np.where(candidates[:, -1], params[:, 0], estimates.drift),
            beta=params[:, 1:first_shape],
            shape=_packed(
                chunk.backend, params[:, first_shape:-1], used_columns(candidates, self.most)
            ),
            sigma2=params[:, -1],
        )
        predictor = _MixedPredictor(process, chunk, parameters)
        predictor.candidates = candidates
        return predictor

"""Theta: simple exponential smoothing with a share of the trend of a running regression."""

import dataclasses

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, to_host
from gputs._data.boxcox import Transform, checked_transform, power_of
from gputs._data.dataset import Dataset
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._kernels import theta as kernels
from gputs._kernels.search import state_width
from gputs._models.smoothing import opening
from gputs._numerics.optimize import Descent, Stopping, descend
from gputs._numerics.streams import Shocks
from gputs._numerics.sums import running_sum
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost, Dimensions, Intake, Needs
from gputs._protocol.method import Method
from gputs._protocol.predictor import Prediction, Predictor
from gputs._protocol.specification import Specification
from gputs._results.estimating import USUAL_STOPPING
from gputs._results.fit import Fit
from gputs._running.passes import Chunk
from gputs._status import Status

MAX_SEASON = 10_000
# A series that fitted exactly still does if its errors are within this share of its values.
STILL_EXACT = 1e-6


@dataclasses.dataclass(frozen=True)
class Theta(Model[Fit]):
    """The dynamic optimised Theta model of Fiorucci and others (2016), by least squares.

    A series whose autocorrelation at the season's lag is significant is first adjusted by the
    classical decomposition, by ratios if it is positive. The parameters are ``initial_level``,
    ``smoothing_level`` and ``theta``; with a season, ``multiplicative`` (0 or 1) and the terms
    ``seasonal.0``... from the first step on; and ``sigma2``. It has no likelihood.

    Args:
        season: The period; None takes it from the dates.
        transform: As for ``ARIMA``.
    """

    season: int | None = None
    transform: Transform = None

    methods = ("ols",)

    def __post_init__(self) -> None:
        season = None if self.season is None else whole_number(self.season, "season", 1, MAX_SEASON)
        self._settle(season=season, transform=checked_transform(self.transform))

    def __str__(self) -> str:
        return spell(self, season=self.season)

    @property
    def _intake(self) -> Intake:
        return Intake(regressors=False, power=power_of(self.transform), season=self.season)

    def _specify(self, dimensions: Dimensions, method: Method) -> "ThetaSpecification":
        return ThetaSpecification(self, dimensions, method)


class ThetaSpecification(Specification):
    needs = Needs(lost=2, least=3, least_to_apply=1)
    fitted_lags = 1

    def __init__(self, model: Theta, dimensions: Dimensions, method: Method) -> None:
        super().__init__(model, dimensions, method)
        self.season = period = model.season or 1
        seasonal = ("multiplicative", *(f"seasonal.{j}" for j in range(period)))
        self.names = (
            "initial_level",
            "smoothing_level",
            "theta",
            *seasonal * (period > 1),
            "sigma2",
        )

    def cost(self, length: int, gaps: int) -> Cost:
        operations = (120 + self.season / 5) * length
        return Cost(4 * length + 4 * self.season, operations, 4 * length, evaluations=12)

    def _search(
        self, chunk: Chunk, start: Array | None, stopping: Stopping, keeps_smoothing: bool = False
    ) -> Estimates:
        backend = chunk.backend
        count = len(chunk.rows)
        given = backend.xp.empty((0, 2))
        if start is not None:
            given = backend.array(np.column_stack([start[:, 1], 1 - 1 / start[:, 2]]))
        z, facts, state, trial = backend.run(
            kernels.theta_open,
            y=chunk.y,
            length=chunk.backend_length,
            given=given,
            keeps_smoothing=keeps_smoothing,
            F=kernels.Fact.SEASONS + self.season,
            W=state_width(1),
            P=1,
        )
        data = {"z": z, "length": chunk.backend_length, "facts": facts}
        descent = Descent(kernels.theta_descent, data, 120 * chunk.y.shape[1])
        descend(backend, descent, state, trial, backend.xp.arange(count), stopping)
        params, status, iterations = backend.run(
            kernels.theta_estimates, state=state, P=5 + self.season, **data
        )
        if self.season == 1:
            params[:, 3] = params[:, -1]
        blank = Estimates.blank(np.zeros(count, np.int8), chunk.observed - 2, 0)
        return dataclasses.replace(
            blank,
            params=params[:, : len(self.names)],
            status=status,
            iterations=iterations,
            size=np.full(count, len(self.names)),
        )

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        return self._search(chunk, start, stopping)

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        found = super().estimate_panel(data, start, stopping)
        return dataclasses.replace(found, drift=opening.marks_of(data))

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        before = estimates.on(np)
        params = before.params.copy()
        status = before.status.copy()
        if (has_moved := opening.have_moved(chunk, before.drift)).any():
            fresh = self._search(chunk, params, USUAL_STOPPING, keeps_smoothing=True).on(np)
            own = np.r_[0, 3 : len(self.names) - 1]
            params[np.ix_(has_moved, own)] = fresh.params[np.ix_(has_moved, own)]
            status = np.where(has_moved & ~fresh.has_params, fresh.status, status)
        if (is_constant := status == Status.CONSTANT).any():
            misses = to_host(ThetaPredictor(chunk, self.season, params).residuals())
            peak = np.fmax.reduce(abs(to_host(chunk.y)), axis=1, keepdims=True)
            status[is_constant & (abs(misses) > STILL_EXACT * peak).any(axis=1)] = Status.SINGULAR
        return Estimates.of(params, status, before.nobs, drift=opening.mark_of(chunk))

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return ThetaPredictor(chunk, self.season, estimates.params)

    def state_size(self, length: Array) -> int:
        return kernels.STATE_NUMBERS + self.season


class ThetaPredictor(Predictor):
    def __init__(self, chunk: Chunk, period: int, params: Array) -> None:
        self.chunk = chunk
        self.period = period
        whole = params if period > 1 else np.insert(params, [3, 3], 0, axis=1)
        self.params = chunk.backend.array(whole)

    def _run(self, steps: int = 0, horizon: int = 0, saved: Array | None = None) -> list[Array]:
        chunk = self.chunk
        nothing = chunk.backend.xp.empty((0, kernels.STATE_NUMBERS + self.period))
        found = chunk.backend.run(
            kernels.theta_predict,
            y=chunk.y,
            length=chunk.backend_length,
            params=self.params,
            saved=nothing if saved is None else saved,
            U=steps,
            H=horizon,
        )
        return list(found)

    def state(self) -> Array:
        return self._run()[0]

    def residuals(self) -> Array:
        return self._run(steps=self.chunk.y.shape[1])[1]

    def standardized(self) -> Array:
        return self._run(steps=self.chunk.y.shape[1])[2]

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        return Prediction(*self._run(horizon=future.shape[1], saved=state)[3:])

    def responses(self, horizon: int) -> Array:
        """They are those of simple smoothing, for the series without its season."""
        xp = self.chunk.backend.xp
        weights = xp.where(xp.arange(horizon) > 0, self.params[:, 1:2], 1.0)
        return (weights * self.params[:, -1:] ** 0.5)[..., None, None]

    def replicate(self, shocks: Shocks) -> Array:
        xp = self.chunk.backend.xp
        own = self.standardized()
        steps = own.shape[1]
        others = shocks.standard(steps)[:, 0, :, 0] * self.params[:, -1:] ** 0.5
        change = xp.where(xp.isnan(own), 0.0, others - own)
        change += self.params[:, 1:2] * (running_sum(change, axis=1) - change)
        seasons = self.params[:, 4 + np.arange(steps) % self.period]
        return self.chunk.y + change * xp.where(self.params[:, 3:4] > 0, seasons, 1.0)

"""The seasonal naive forecast, which is also the smallest example of a model."""

import dataclasses

import numpy as np

from gputs._arguments import true_or_false, whole_number
from gputs._arrays import Array, inside
from gputs._fitting.direct import DirectSpecification
from gputs._fitting.gaps import GapEstimates, dummies_and_series
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._numerics.seasons import latest_in_season
from gputs._numerics.sums import summed, total
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Dimensions, Intake, Needs
from gputs._protocol.method import Method
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._results.fit import Fit
from gputs._running.passes import Chunk


@dataclasses.dataclass(frozen=True)
class SeasonalNaive(Model[Fit]):
    """y(t) = y(t - season) + drift + e, where e has variance ``sigma2``. It has no likelihood.

    Args:
        season: The period, which is 1 for the random walk. None takes it from the dates.
        drift: Whether to estimate ``drift``, the mean change over one season.
    """

    season: int | None = None
    drift: bool = False

    methods = ("moments",)
    _intake = Intake(regressors=False)

    def __post_init__(self) -> None:
        season = None if self.season is None else whole_number(self.season, "season", 1, 10**6)
        self._settle(season=season, drift=true_or_false(self.drift, "drift"))

    def __str__(self) -> str:
        return spell(self, name="naive", season=self.season)

    def _specify(self, dimensions: Dimensions, method: Method) -> "NaiveSpecification":
        return NaiveSpecification(self, dimensions, method)


class NaiveSpecification(DirectSpecification):
    def __init__(self, model: SeasonalNaive, dimensions: Dimensions, method: Method) -> None:
        super().__init__(model, dimensions, method)
        self.names = ("drift", "sigma2") if model.drift else ("sigma2",)
        self.season = model.season or 1
        self.needs = Needs(lost=self.season, least=max(len(self.names), 3 - self.season))

    def solve(self, chunk: Chunk) -> tuple[Array, Array]:
        xp = chunk.backend.xp
        earlier, ago = latest_in_season(chunk.y, self.season, chunk.has_gaps)
        changes = xp.where(chunk.present, chunk.y - earlier[:, : -self.season], np.nan)
        ago = ago[:, : -self.season]
        if "drift" not in self.names:
            return changes[:, :0], changes / xp.sqrt(ago)
        known = ~xp.isnan(changes)
        drift = (total(xp.where(known, changes, 0.0)) / total(xp.where(known, ago, 0.0)))[:, None]
        return drift, (changes - drift * ago) / xp.sqrt(ago)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return NaivePredictor(chunk, self.season, chunk.backend.array(estimates.params))

    def state_size(self, length: Array) -> int:
        return self.season


class NaivePredictor(Predictor):
    def __init__(self, chunk: Chunk, season: int, params: Array) -> None:
        self.chunk = chunk
        self.drift = summed(params[:, :-1], axis=1, keepdims=True)  # Zero if the model has none.
        self.sigma2 = params[:, -1:]
        self.earlier, self.ago = latest_in_season(chunk.y, season, chunk.has_gaps)
        self.ahead = np.arange(len(params))[:, None], chunk.length[:, None] + np.arange(season)

    def residuals(self) -> Array:
        fitted = (self.earlier + self.drift * self.ago)[:, : self.chunk.y.shape[1]]
        return self.chunk.backend.xp.where(self.chunk.present, self.chunk.y - fitted, np.nan)

    def standardized(self) -> Array:
        return self.residuals() / (self.sigma2 * self.ago[:, : self.chunk.y.shape[1]]) ** 0.5

    def smoothed(self) -> Smoothed:
        chunk = self.chunk
        season = self.earlier.shape[1] - chunk.y.shape[1]
        columns = dummies_and_series(chunk, chunk.y)
        changes = columns[:, :, season:] - columns[:, :, :-season]
        changes[:, -1] -= self.drift
        changes *= inside(chunk.backend_length - season, changes.shape[2])[:, None]
        mean, variance = GapEstimates(chunk, changes).at_their_steps()
        return Smoothed(mean, (variance * self.sigma2) ** 0.5)

    def responses(self, horizon: int) -> Array:
        season = self.earlier.shape[1] - self.chunk.y.shape[1]
        repeats = self.chunk.backend.xp.arange(horizon) % season == 0
        return (self.sigma2**0.5 * repeats)[..., None, None]

    def state(self) -> Array:
        return self.earlier[self.ahead]

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        latest = self.state() if state is None else state
        cycles, place = np.divmod(np.arange(future.shape[1]), latest.shape[1])
        ago = self.ago[self.ahead][:, place] + self.chunk.backend.array(cycles)
        return Prediction(latest[:, place] + self.drift * ago, (self.sigma2 * ago) ** 0.5)

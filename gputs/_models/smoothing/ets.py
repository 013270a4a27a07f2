"""ETS: exponential smoothing of one form."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arguments import one_of, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data import boxcox
from gputs._data.boxcox import Transform
from gputs._data.dataset import Dataset
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._fitting.naming import spell_options
from gputs._fitting.parameters import Simulation, from_params
from gputs._kernels.ets_recursion import ets_simulate
from gputs._kernels.ets_search import DAMPING, Form
from gputs._models.smoothing import opening
from gputs._models.smoothing.layout import ERRORS, SEASONALS, TRENDS, Layout, choice_of
from gputs._models.smoothing.likelihood import EtsLikelihood
from gputs._models.smoothing.predictor import EtsPredictor
from gputs._models.smoothing.search import Search, cost_of
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost, Dimensions, Intake, Needs
from gputs._protocol.method import Method
from gputs._protocol.predictor import Predictor
from gputs._protocol.space import VAGUE, Normal, Positive, Shares, Space, Spread, Summed, Uniform
from gputs._protocol.specification import LikelihoodSpecification
from gputs._results.fit import Fit
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk

# Each seasonal term is searched for, and a step costs the cube of their number.
MAX_SEASON = 366


def checked_season(season: Any) -> int | None:
    if season is not None and whole_number(season, "season", 1) > MAX_SEASON:
        raise ValueError(
            f"exponential smoothing takes a season of at most {MAX_SEASON}, not {season}; for a "
            "longer one, use Decomposed"
        )
    return None if season is None else int(season)


def _letters(given: Any, name: str, choices: tuple[str, ...]) -> str:
    return one_of(given.capitalize() if isinstance(given, str) else given, name, choices)


@dataclasses.dataclass(frozen=True)
class ETS(LikelihoodModel[Fit]):
    """Exponential smoothing as an innovations state-space model, as statsmodels' ``ETSModel``.

    The parameters have statsmodels' names and order: ``smoothing_level``, ``smoothing_trend``,
    ``smoothing_seasonal``, ``damping_trend``, ``initial_level``, ``initial_trend`` and
    ``initial_seasonal.0``..., the latest first, and then ``sigma2``. All are estimated by
    likelihood, with the seasonal terms' mean at 0, or at 1 if they multiply. A missing value
    updates no state. A multiplicative error or season needs positive data.

    Args:
        error: "A" for additive, or "M" for errors in proportion to the prediction.
        trend: "N" for none, "A", or "Ad" for one that is damped by 0.8 to 0.98 a step.
        seasonal: "N", "A" or "M".
        season: The period; None takes it from the dates.
        transform: As for ``ARIMA``.
    """

    error: str = "A"
    trend: str = "N"
    seasonal: str = "N"
    season: int | None = None
    transform: Transform = None

    def __post_init__(self) -> None:
        seasonal = _letters(self.seasonal, "seasonal", SEASONALS)
        self._settle(
            error=_letters(self.error, "error", ERRORS),
            trend=_letters(self.trend, "trend", TRENDS),
            seasonal=seasonal,
            season=None if seasonal == "N" else checked_season(self.season),
            transform=boxcox.checked_transform(self.transform),
        )

    def __str__(self) -> str:
        inner = [self.error, self.trend, self.seasonal, *spell_options(transform=self.transform)]
        return f"ets({','.join(inner)})" + (f"[{self.season}]" if self.season else "")

    @property
    def _follows_dates(self) -> bool:
        return self.season is None and self.seasonal != "N"

    @property
    def _intake(self) -> Intake:
        return Intake(regressors=False, power=boxcox.power_of(self.transform), season=self.season)

    @property
    def _form(self) -> Form:
        if self.seasonal != "N" and (self.season or 1) == 1:
            raise ValueError(f"{self} needs a season above 1; pass season=, as the dates give none")
        letters = ERRORS.index(self.error), TRENDS.index(self.trend), SEASONALS.index(self.seasonal)
        return Form(*letters, self.season or 1)

    def _specify(self, dimensions: Dimensions, method: Method) -> "EtsSpecification":
        return EtsSpecification(self, dimensions, method, self._form)

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) draws from the initial states in ``params``. Arguments as for ARIMA."""
        wanted = Simulation.of(length, n, seed)
        layout = Layout(self._form)
        power = boxcox.fixed_power(self._intake.power)

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            choice = np.tile(choice_of(layout.largest), (len(rows), 1))
            y = backend.run(
                ets_simulate,
                params=backend.array(layout.whole(values, choice)),
                choice=backend.array(choice),
                noise=wanted.source(backend, rows)(wanted.length),
            )
            return boxcox.inverse(y, power)

        footprint = Footprint(4 * wanted.length, 20 * wanted.length)
        return from_params(compute, params, layout.names, (wanted.length,), footprint, wanted.count)


class EtsSpecification(LikelihoodSpecification):
    def __init__(self, model: ETS, dimensions: Dimensions, method: Method, form: Form) -> None:
        super().__init__(model, dimensions, method)
        self.form = form
        self.search = Search(Layout(form), {form: 1})
        self.names = self.search.layout.names
        self.season = form.period
        self.needs = Needs(least=form.size + 2)
        self.fitted_lags = len(form.columns) - 1 - bool(form.trend)

    def _choice(self, count: int) -> Array:
        return np.tile(choice_of(self.form), (count, 1))

    def cost(self, length: int, gaps: int) -> Cost:
        return cost_of(length, self.form.period, self.search.count)

    def likelihood(self, chunk: Chunk) -> EtsLikelihood:
        return EtsLikelihood(self.search, chunk, self._choice(len(chunk.rows)))

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        found = super().estimate(chunk, start, stopping)
        return dataclasses.replace(found, choice=np.zeros((len(chunk.rows), 0), np.int64))

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        found = super().estimate_panel(data, start, stopping)
        return dataclasses.replace(found, drift=opening.marks_of(data))

    def space(self, chunk: Chunk, params: Array) -> Space:
        form = self.form
        place = {name: j for j, name in enumerate(self.names)}
        limits = {
            "smoothing_level": (0, 1),
            "smoothing_trend": (1, 0),
            "smoothing_seasonal": (-1, 1),
        }
        limits = {name: each for name, each in limits.items() if name in place}
        spread = Spread.of(chunk)
        scale = VAGUE * spread.scale

        def columns(start: str) -> list[int]:
            return [j for name, j in place.items() if name.startswith(start)]

        seasons = columns("initial_seasonal")
        multiplies = form.season == 2
        centres = np.full((len(params), len(seasons)), float(multiplies))
        relative = spread.scale / abs(spread.centre)
        return Space(
            [
                Shares(columns("smoothing"), *np.transpose([*limits.values()])),
                Uniform(columns("damping"), *DAMPING),
                Normal(columns("initial_level"), spread.centre, scale),
                Normal(columns("initial_trend"), 0 * scale, spread.scale),
                Summed(seasons, centres, (1 if multiplies else scale) + 0 * centres),
                Positive(columns("sigma2"), relative if form.error else spread.scale),
            ]
        )

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        choice = self._choice(len(chunk.rows))
        return EtsPredictor(chunk, self.search.layout, estimates.params, choice)

    def state_size(self, length: Array) -> int:
        return 2 + self.form.period

    def never_negative(self, estimates: Estimates) -> Array | None:
        return estimates.has_params if self.form.error else None

"""AutoETS: the best form of exponential smoothing for each series."""

import dataclasses
import itertools
from typing import get_args

import numpy as np

from gputs._arguments import one_of
from gputs._arrays import Array
from gputs._data.boxcox import Transform, checked_transform, power_of
from gputs._data.dataset import Dataset
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._kernels.ets_search import Form
from gputs._models.smoothing import opening
from gputs._models.smoothing.ets import ETS, checked_season
from gputs._models.smoothing.layout import ERRORS, SEASONALS, TRENDS, Layout
from gputs._models.smoothing.likelihood import EtsLikelihood
from gputs._models.smoothing.predictor import EtsPredictor
from gputs._models.smoothing.search import Criterion, Search, cost_of
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Stopping
from gputs._protocol.earlier import SEARCHED_AGAIN, Earlier
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost, Dimensions, Intake, Needs
from gputs._protocol.method import Method
from gputs._protocol.predictor import Predictor
from gputs._protocol.specification import Family, Selection, Specification, specification_of
from gputs._results.fit import Fit
from gputs._running.gathering import sent_narrow
from gputs._running.passes import Chunk
from gputs._status import Status, is_ok

# A form other than the simplest needs this many observations beyond its parameters.
SPARE_OBSERVATIONS = 4


class AutoETSFit(Fit):
    """The fit of an ``AutoETS``. A parameter that a series' model lacks is 0, with NaN stderr."""

    @property
    def models(self) -> Array:
        """(N,) the spelling of each series' model, always NumPy; empty where there is none."""
        return self._fitted.model_names()


@dataclasses.dataclass(frozen=True)
class AutoETS(Model[AutoETSFit]):
    """The ``ETS`` with the best criterion for each series, after Hyndman and Khandakar (2008).

    It tries every form but those with additive errors and a multiplicative season. Multiplicative
    forms need positive data, and seasonal ones two periods. From an earlier fit as ``start``, each
    series keeps its form.

    Args:
        season: The period; None takes it from the dates.
        ic: "aicc", "aic" or "bic".
        transform: As for ``ARIMA``. Only additive forms are then tried.
    """

    season: int | None = None
    ic: Criterion = "aicc"
    transform: Transform = None

    _fit_type = AutoETSFit

    def __post_init__(self) -> None:
        one_of(self.ic, "ic", get_args(Criterion))
        self._settle(
            season=checked_season(self.season), transform=checked_transform(self.transform)
        )

    def __str__(self) -> str:
        return spell(self, season=self.season)

    @property
    def _intake(self) -> Intake:
        return Intake(regressors=False, power=power_of(self.transform), season=self.season)

    def _specify(self, dimensions: Dimensions, method: Method) -> "FormSelection":
        return FormSelection(self, dimensions, method)


def _forms(period: int, is_additive: bool) -> dict[Form, int]:
    """Return the forms, the simplest first, each with the observations that it needs."""
    forms = {}
    for season, trend, error in itertools.product(range(3), range(3), range(2)):
        form = Form(error, trend, season, period if season else 1)
        if (season and period == 1) or (season == 2 and not error):
            continue
        if form.is_additive or not is_additive:
            least = max(form.size + 1 + SPARE_OBSERVATIONS, 2 * form.period)
            forms[form] = least if season or trend else 1
    return forms


class FormSelection(Selection):
    choices = ("error", "trend", "seasonal")
    needs = Needs(least=3)

    def __init__(self, model: AutoETS, dimensions: Dimensions, method: Method) -> None:
        super().__init__(model, dimensions, method)
        self.transform = model.transform
        self.season = period = model.season or 1
        layout = Layout(Form(0, 2, int(period > 1), period))
        self.search = Search(layout, _forms(period, model.transform is not None), model.ic)
        self.names = layout.names

    def variant(self, choice: tuple[int, ...]) -> Specification:
        error, trend, seasonal = choice
        model = ETS(ERRORS[error], TRENDS[trend], SEASONALS[seasonal], self.season, self.transform)
        return specification_of(model, self.dimensions, self.method)

    def family_keys(self, choice: Array) -> Array:
        return np.zeros_like(choice)

    def family(self, key: tuple[int, ...]) -> Specification:
        return FormFamily(self)

    def used(self, choice: Array) -> Array:
        return self.search.layout.used(choice)[:, self.search.layout.columns]

    def cost(self, length: int, gaps: int) -> Cost:
        return cost_of(length, self.season, self.search.count)

    def never_negative(self, estimates: Estimates) -> Array | None:
        return estimates.choice[:, 0] == 1

    def _search(
        self, data: Dataset, start: Array | None, choice: Array, stopping: Stopping
    ) -> tuple[Estimates, Array]:
        """Return the estimates, and a mask of the series that could not keep their forms."""
        status, nobs = self.screen(data.panel, estimating=True)
        estimates = Estimates.blank(status, nobs, len(self.names), len(self.choices))

        def search(wanted: Array, start: Array | None) -> None:
            def task(chunk: Chunk) -> Estimates:
                likelihood = EtsLikelihood(self.search, chunk, choice[chunk.rows])
                return likelihood.estimate(None if start is None else start[chunk.rows], stopping)

            self.run(task, estimates, data, wanted, "searching", Cost.of_fit)

        is_open = status == Status.OK
        is_lost = np.zeros(len(status), bool)
        if start is not None:
            is_kept = is_open & ~np.isnan(start).any(axis=1)
            search(is_kept, start)
            is_lost = is_kept & ~(is_ok(estimates.status) & (nobs > estimates.size))
            is_open &= ~is_kept | is_lost
        search(is_open, None)
        return dataclasses.replace(estimates, drift=opening.marks_of(data)), is_lost

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        if start is not None:
            raise ValueError("AutoETS takes no start but an earlier fit, whose forms it keeps")
        return self._search(data, None, np.zeros((len(data.panel), 3), np.int64), stopping)[0]

    def estimate_again(
        self, data: Dataset, earlier: Earlier, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        if not set(self.choices) <= set(earlier.choices):
            raise ValueError("AutoETS can start only from an earlier fit of AutoETS")
        choice = np.column_stack([earlier.choices[name] for name in self.choices])
        start = earlier.params_for(self.names, self.season)
        estimates, is_lost = self._search(data, start, choice, stopping)
        return estimates, {SEARCHED_AGAIN: is_lost}


class FormFamily(Family):
    """All the forms at once."""

    def __init__(self, selection: FormSelection) -> None:
        super().__init__(selection.model, selection.dimensions, selection.method)
        self.search = selection.search
        self.names = selection.names

    def cost(self, length: int, gaps: int) -> Cost:
        return cost_of(length, self.search.layout.period, 1)

    def own_sizes(self, estimates: Estimates) -> Array:
        return estimates.size + (estimates.choice[:, 2] > 0)

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        likelihood = EtsLikelihood(self.search, chunk, estimates.choice)
        whole = likelihood.whole_covariance(estimates.params, kind)
        own_first = np.argsort(~self.search.layout.used(estimates.choice), axis=1, kind="stable")
        order = sent_narrow(chunk.backend, own_first)
        rows = chunk.backend.xp.arange(len(order))
        return whole[rows[:, None, None], order[:, :, None], order[:, None]]

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return EtsPredictor(chunk, self.search.layout, estimates.params, estimates.choice)

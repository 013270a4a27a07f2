"""The step from a model, which is only options, to an estimator for some data."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from gputs._arrays import Array
from gputs._data.dataset import Dataset
from gputs._data.record import PanelRecord
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Stopping
from gputs._protocol.earlier import Earlier
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost, Dimensions, Intake, Needs, Scoring
from gputs._protocol.method import Method, MethodName
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk, Record, run_pass


class Specifiable(abc.ABC):
    """The hooks of a model. They are private, since users hold models."""

    methods: ClassVar[tuple[MethodName, ...]] = ("exact",)
    # Those that other arguments of ``fit`` imply, and that a saved fit may have too.
    _implied_methods: ClassVar[tuple[MethodName, ...]] = ()

    @property
    def _intake(self) -> Intake:
        return Intake()

    @property
    def _follows_dates(self) -> bool:
        """Whether it takes a season from the dates."""
        return getattr(self, "season", 1) is None

    def _is_saved_as(self, saved: str) -> bool:
        """Return whether a fit that was saved under this spelling is one of this model."""
        return str(self) == saved

    @abc.abstractmethod
    def _specify(self, dimensions: Dimensions, method: Method) -> "Estimator":
        """Return a ``Specification`` or a ``Selection`` for data of these dimensions."""


class Screening(NamedTuple):
    """Each series' status before any arithmetic, and its number of observations."""

    status: Array
    nobs: Array


class Estimator(abc.ABC):
    """A model that is settled for a method and for data of some dimensions.

    Attributes:
        model: The model, with any option filled in that it left to the data.
        names: Those of the P parameters.
        season: The model's own period, or 1.
        state_names: Those of the unobserved components that its predictors can draw.
        can_drop_regressors: Whether its fits still work if some series do without some regressors.
        shows_errors: Whether its tables have columns for standard errors.
        groups_itself: Whether it takes series whose seasons differ, with no ``Grouping``.
        doubles_a_step: What a forecast takes for each step ahead, beyond its results.
    """

    names: tuple[str, ...]
    season = 1
    state_names: tuple[str, ...] = ()
    can_drop_regressors = False
    groups_itself = False
    shows_errors = True
    doubles_a_step = 0
    needs = Needs()
    default_covariance: CovarianceKind = "hessian"

    def __init__(self, model: Specifiable, dimensions: Dimensions, method: Method) -> None:
        self.model = model
        self.dimensions = dimensions
        self.method = method
        self.intake = intake_of(model)
        if dimensions.variables and not self.intake.systems:
            raise ValueError(
                f"y must be (T,) or (N, T) for {model}, which takes one variable a series"
            )
        if self.intake.systems and not dimensions.variables:
            raise ValueError(
                f"y must be (T, k) or (N, T, k) for {model}; for a table, name the variables' "
                "columns with value="
            )
        if dimensions.regressors and not self.intake.regressors:
            given = ", ".join(dimensions.regressors)
            raise ValueError(f"{type(model).__name__} takes no regressors, but exog has {given}")

    @abc.abstractmethod
    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        """Return the estimates for all the series, on the host. ``start`` is (N, P)."""

    def estimate_with_remarks(
        self, data: Dataset, start: Array | None, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        """Return them with what was simplified to get them, and a mask (N,) for each such thing."""
        return self.estimate_panel(data, start, stopping), {}

    def estimate_again(
        self, data: Dataset, earlier: Earlier, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        """Return the same, where each series starts from what an earlier fit found for it."""
        start = earlier.params_for(self.names, self.season)
        return self.estimate_with_remarks(data, start, stopping)

    def used_regressors(self, choice: Array) -> Array:
        """Return a mask (n, m) of the regressors that series with these choices keep."""
        return np.ones((len(choice), len(self.dimensions.regressors)), bool)

    def cost(self, length: int, gaps: int) -> Cost:
        """Return the cost of a series. The default suits a few array operations on its values."""
        columns = max(len(self.dimensions.variables), 1) + len(self.dimensions.regressors)
        return Cost(doubles=12 * length * columns, operations=50 * length * columns)

    def too_short(self, panel: PanelRecord, nobs: Array, estimating: bool) -> Array:
        """Return a mask of the series that are too short, which by default follows ``needs``."""
        return nobs < (self.needs.least if estimating else self.needs.least_to_apply)

    def edge_advice(self, params: Array) -> dict[str, Array]:
        """Return warnings for estimates that call for another model, with a mask for each."""
        return {}

    def spare_observations(self, estimates: Estimates) -> Array | None:
        """Return the degrees of freedom (n,) of intervals that allow for the estimates' errors.

        They are infinite for a series whose intervals take the parameters as known, as all do by
        default.
        """
        return None

    def never_negative(self, estimates: Estimates) -> Array | None:
        """Return a mask (n,) of the series whose intervals end at 0, if there can be any."""
        return None

    def scoring(self) -> Scoring:
        return Scoring(self.season if self.season > 1 else None)

    def screen(self, panel: PanelRecord, estimating: bool) -> Screening:
        """Count the observations: a single series' values that are present, or a system's steps."""
        counted = panel.series.length if panel.variables else panel.survey.observed
        nobs = np.maximum(counted - self.needs.lost, 0)
        too_short = self.too_short(panel, nobs, estimating)
        return Screening(panel.screen(too_short, self.needs.most_gaps), nobs)

    def run(
        self,
        task: Callable[[Chunk], Record],
        into: Record,
        data: Dataset,
        wanted: Array,
        label: str,
        footprint: Callable[[Cost], Footprint] = Cost.of_pass,
        places: Array | None = None,
        any_lengths: bool = False,
    ) -> None:
        """Make a pass, as ``run_pass`` does, in chunks that suit this model's needs and cost."""
        run_pass(
            task,
            into,
            data,
            wanted,
            lambda length, gaps: footprint(self.cost(length, gaps)),
            label,
            self.needs.equal_lengths and not any_lengths,
            self.needs.equal_gaps,
            places,
            self.needs.few_gaps,
            self.needs.shares_regressors,
        )


def intake_of(model: Specifiable) -> Intake:
    return model._intake


def methods_of_fits(model: Specifiable) -> tuple[MethodName, ...]:
    return (*model.methods, *model._implied_methods)


def follows_dates(model: Specifiable) -> bool:
    """Return whether the model takes its season from the dates."""
    return model._follows_dates


def in_season(model: Specifiable, season: int) -> Specifiable:
    """Return the model, with this season of the dates if its option ``season`` is None."""
    if follows_dates(model) and hasattr(model, "season"):
        return dataclasses.replace(cast(Any, model), season=season)
    return model


def is_saved_as(model: Specifiable, saved: str) -> bool:
    return model._is_saved_as(saved)


def specify(model: Specifiable, dimensions: Dimensions, method: Method) -> Estimator:
    """Return the model's estimator, or raise if such data do not suit the model."""
    estimator = in_season(model, dimensions.season)._specify(dimensions, method)
    if dimensions.regressors and not dimensions.variables:
        names = estimator.names
        if len(set(names)) < len(names):
            raise ValueError(f"exog has a name that another parameter has too: {', '.join(names)}")
    return estimator


def specify_for_all_seasons(
    model: Specifiable, dimensions: Dimensions, method: Method
) -> Estimator:
    """Return an estimator that ``groups_itself``, with no one season filled in."""
    return model._specify(dimensions, method)


def require_independent(estimator: Estimator, use: str) -> None:
    """Refuse a model that pools its series, for a use that would cut or stack the panel."""
    if not estimator.needs.independent:
        raise ValueError(f"{estimator.model} pools its series, so it cannot {use}")

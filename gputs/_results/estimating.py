"""From an estimator and its data to a ``Fitted``, perhaps by way of an earlier one."""

import abc
import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._data.dataset import Dataset
from gputs._data.layout import listed
from gputs._data.ragged import Ragged
from gputs._data.record import PanelRecord, positions_of
from gputs._numerics.optimize import Stopping
from gputs._protocol.earlier import Earlier
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Estimator, Specifiable, follows_dates, in_season
from gputs._protocol.grouping import estimator_for
from gputs._protocol.specification import Selection, Specification
from gputs._results.fitted import Fitted
from gputs._results.notes import left_out
from gputs._status import Status

USUAL_STOPPING = Stopping(500, 1e-6)


class Composition(Estimator):
    """A model that is made of others, its ``members``, each of which has a whole fit of its own."""

    members: tuple[Specifiable, ...]
    groups_itself = True
    fitted_type: type[Fitted]

    @abc.abstractmethod
    def fit(self, data: Dataset, earlier: Fitted | None, stopping: Stopping) -> Fitted:
        """Return the fit. ``earlier`` is one of the same model, to start the members from."""

    def state_size(self) -> int:
        """Return how many numbers of its own a saved fit keeps for a series."""
        return 0

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        return self.fit(data, None, stopping).estimates

    def restored(
        self, data: Dataset, estimates: Estimates, states: Ragged, members: tuple[Fitted, ...]
    ) -> Fitted:
        return self.fitted_type(self, data, estimates, states=states, members=members)


def require_names(earlier: Fitted, names: tuple[str, ...]) -> None:
    if names != earlier.names:
        raise ValueError(
            f"the earlier fit has parameters {listed(earlier.names)}, as a fit of "
            f"{earlier.estimator.model}, but {listed(names)} are needed"
        )


def matching_rows(earlier: Fitted, data: Dataset) -> Array:
    """Return the earlier fit's row for each series: by id if both have ids, else by position.

    An unknown id gets -1.
    """
    known = earlier.data.panel
    if known.has_ids and data.panel.has_ids:
        return positions_of(data.panel.ids, known.ids, "the fit", missing_ok=True)
    if len(known) != len(data.panel):
        raise ValueError(
            f"y has {len(data.panel)} series and the earlier fit {len(known)}; no ids to match"
        )
    return np.arange(len(known))


def require_start(earlier: Fitted, estimator: Estimator, model: Specifiable) -> None:
    """Raise unless a fit of this model can start from the earlier one."""
    before = earlier.estimator
    season = before.dimensions.season
    # The seasons that the dates give, and so the names, may change as series come and go.
    is_same_but_for_season = (
        follows_dates(model)
        and str(in_season(model, season)) == str(in_season(before.model, season))
        and before.dimensions.regressors == estimator.dimensions.regressors
    )
    if not is_same_but_for_season:
        require_names(earlier, estimator.names)


def _as_start(earlier: Fitted, data: Dataset) -> Earlier:
    before = earlier.estimator
    rows = matching_rows(earlier, data)
    estimates = earlier.estimates.take(rows)
    is_usable = (rows >= 0) & (estimates.status != Status.CONSTANT)
    names = before.choices if isinstance(before, Selection) else ()
    choices = dict(zip(names, estimates.choice.T, strict=True))
    if not follows_dates(before.model):
        choices["season"] = np.full(len(rows), before.season)
    return Earlier(earlier.names, np.where(is_usable[:, None], estimates.params, np.nan), choices)


def fitted_by(
    estimator: Estimator,
    data: Dataset,
    start: Fitted | Array | None = None,
    stopping: Stopping = USUAL_STOPPING,
) -> Fitted:
    """Fit data that are in the model's units, with no warning. An array ``start`` is (N, P)."""
    if isinstance(estimator, Composition):
        if not isinstance(start, Fitted | None):
            raise ValueError(f"{estimator.model} takes no start but an earlier fit")
        return estimator.fit(data, start, stopping)
    if isinstance(estimator, Specification) and (both := estimator.estimate_with_covariance(data)):
        estimates, matrices = both
        size = len(estimator.names) ** 2
        flat = Ragged(
            matrices.ravel(), np.arange(len(matrices)) * size, size * estimates.has_params
        )
        return Fitted(estimator, data, estimates, {estimator.default_covariance: flat})
    if isinstance(start, Fitted):
        estimates, remarks = estimator.estimate_again(data, _as_start(start, data), stopping)
    else:
        estimates, remarks = estimator.estimate_with_remarks(data, start, stopping)
    remarks |= left_out(estimator, estimates)
    return Fitted(estimator, data.simplified_by(remarks), estimates)


def _later_by(before: PanelRecord, now: PanelRecord) -> Array:
    """Return how many steps (N,) later each series starts, as far as regular dates can tell."""
    calendars = before.calendar, now.calendar
    frequency = now.calendar.frequency
    is_regular = all(each.listed is None and each.which is None for each in calendars)
    if not (is_regular and frequency.is_dated and frequency == before.calendar.frequency):
        return np.zeros(len(now), np.int64)
    rows = (now.calendar.first - before.calendar.first) // frequency.step
    return rows + now.survey.lead - before.survey.lead


def _moved(earlier: Fitted, steps: Array) -> Fitted:
    """Return the fit with its trends and seasons counted from so many steps later."""
    if not steps.any():
        return earlier
    params = earlier.estimates.params.copy()
    for variant in earlier.variants():
        own = variant.specification.moved(variant.estimates.params, steps[variant.rows])
        params[np.ix_(variant.rows, variant.columns)] = own
    estimates = dataclasses.replace(earlier.estimates, params=params)
    return dataclasses.replace(earlier, estimates=estimates, origin=earlier.origin or earlier)


def carried_to(earlier: Fitted, observed: Dataset, later: Array | None = None) -> Fitted:
    """Return a fit's parameters on data in the forecasts' units, which match it row for row.

    The series start so many steps (N,) ``later`` than the fit's did. By default their dates tell.
    """
    earlier = _moved(
        earlier, _later_by(earlier.data.panel, observed.panel) if later is None else later
    )
    estimator = earlier.estimator
    data = estimator.intake.transformed(observed, earlier.data.panel)
    return earlier.applied(data.simplified_by(left_out(estimator, earlier.estimates)))


def applied_to(fitted: Fitted, observed: Dataset) -> Fitted:
    """Return the same for data whose series are matched by their ids."""
    estimator = fitted.estimator
    dimensions = dataclasses.replace(
        estimator.dimensions,
        variables=observed.panel.variables,
        regressors=observed.exog_names,
        dummies=observed.columns.dummies,
    )
    if lacking := [n for n in estimator.dimensions.variables if n not in dimensions.variables]:
        raise ValueError(f"y lacks the fit's variables {listed(lacking)}")
    now = estimator_for(estimator.model, dimensions, estimator.method)
    require_names(fitted, now.names)
    is_reordered = dimensions.regressors != estimator.dimensions.regressors
    if is_reordered or (fitted.members and dimensions != estimator.dimensions):
        raise ValueError(
            f"y must have the variables and regressors of the fit of {estimator.model}"
        )
    return carried_to(fitted.for_series(matching_rows(fitted, observed)), observed)

"""The fit of a model that is made of others."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from gputs._arrays import Array, like
from gputs._data.dataset import Dataset
from gputs._data.ragged import Ragged
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimator import Estimator, Specifiable, intake_of
from gputs._protocol.facts import Dimensions
from gputs._protocol.grouping import estimator_for
from gputs._protocol.method import checked_method
from gputs._protocol.predictor import Smoothed, Tested
from gputs._results.estimating import carried_to, fitted_by
from gputs._results.fitted import Fitted
from gputs._results.forecast import Predicted
from gputs._results.paths import Paths
from gputs._results.variant import Variant


def member_estimator(model: Specifiable, dimensions: Dimensions) -> Estimator:
    """Return a member's estimator, by its own first method, with the regressors if it takes any."""
    if not intake_of(model).regressors:
        dimensions = dataclasses.replace(dimensions, regressors=(), dummies=())
    return estimator_for(model, dimensions, checked_method(model.methods, None))


def share_of(model: Specifiable, data: Dataset) -> Dataset:
    """Return the data as a member gets them, with no notes, before its own transform."""
    own = data if intake_of(model).regressors else data.with_regressors([])
    panel = dataclasses.replace(own.panel, unit=None, powers=None)
    return dataclasses.replace(own, panel=panel, simplified={})


def fit_member(
    estimator: Estimator, data: Dataset, earlier: Fitted | None, stopping: Stopping
) -> Fitted:
    """Return a member's fit, which starts from the same member of any earlier fit."""
    spelling = str(estimator.model)
    before = () if earlier is None else earlier.members
    start = next((each for each in before if str(each.estimator.model) == spelling), None)
    own = estimator.intake.transformed(share_of(estimator.model, data))
    return fitted_by(estimator, own, start, stopping)


def carry_member(member: Fitted, data: Dataset) -> Fitted:
    return carried_to(member, share_of(member.estimator.model, data))


def _future_of(member: Fitted, future: Array) -> Array:
    return future if member.data.exog_names else future[:1, :, :0]


def forecast_of(member: Fitted, future: Array, probabilities: list[float]) -> Predicted:
    """Return a member's forecasts in the units of the whole."""
    own = _future_of(member, future)
    return member.untransformed(member.predicted(own, probabilities))


def paths_of(member: Fitted, future: Array, wanted: Paths) -> tuple[Array, Predicted]:
    """Return a member's paths and its forecasts, both in its own units."""
    own = _future_of(member, future)
    return member.own_paths(own, wanted), member.own_predicted(own, [])


class Composed(Fitted):
    """It has no variants and no standard errors. A subclass says how its members combine."""

    @property
    def shows_models(self) -> bool:
        return True

    def variants(self, by_family: bool = False) -> Iterator[Variant]:
        return iter(())

    def flat_covariance(self, kind: CovarianceKind | None = None) -> Ragged:
        return Ragged.blank(np.zeros(len(self), np.int64))

    def tested(self) -> Tested:
        residuals = self.in_sample().residuals
        return Tested(residuals, residuals)

    def smoothed_by(self, smoothed: Callable[[Fitted], Smoothed]) -> Smoothed:
        """Return the estimates of missing values, given the way to those of a member."""
        raise NotImplementedError

    def values(self) -> Array:
        """Return the data (N, T[, k]) where they live, in the model's units."""
        return like(self.data.panel.series.values, self.data.panel.to_numpy())

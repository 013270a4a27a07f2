"""The data with their missing values estimated."""

import dataclasses

import numpy as np

from gputs._arrays import Array, beside, like, namespace
from gputs._protocol.predictor import Predictor, Smoothed
from gputs._results.fitted import Fitted
from gputs._results.members import Composed
from gputs._results.variant import Variant

# A single series' estimates take a few arrays of its gaps times its length.
MOST_VALUES = 5 * 10**7
ARRAYS_A_GAP = 8


def _at_gaps(fitted: Fitted, gaps: int) -> Smoothed:
    """Return the estimates for a fit whose series all have some gaps, and at most so many."""
    panel = fitted.data.panel
    shape = (panel.width, *panel.trailing)

    def use(variant: Variant, predictor: Predictor) -> Smoothed:
        found = predictor.smoothed()
        rows = variant.rows[predictor.chunk.rows]
        return Smoothed(panel.realign(found.mean, rows), panel.realign(found.stderr, rows))

    doubles = 0 if panel.trailing else ARRAYS_A_GAP * gaps * int(panel.series.length.max())
    return fitted.predict(use, Smoothed(panel.blank(*shape), panel.blank(*shape)), doubles=doubles)


def smoothed(fitted: Fitted) -> Smoothed:
    """Return the values in the caller's units, on the model's steps."""
    fitted.need_data("smoothed")
    if isinstance(fitted, Composed):
        return fitted.smoothed_by(smoothed)
    panel = fitted.data.panel
    if fitted.estimator.intake.prices:
        raise ValueError(
            "with prices=True a return spans the missing days, so none is left to estimate; for "
            "the missing prices, fit ARIMA((0, 1, 0), transform='log')"
        )
    if not panel.trailing and (panel.gaps * panel.series.length).max(initial=0) > MOST_VALUES:
        raise ValueError(
            f"for smoothed, a series' gaps times its length can be at most {MOST_VALUES:,}"
        )
    y = like(panel.series.values, panel.to_numpy())
    lead = panel.survey.lead[:, None]
    is_inside = (np.arange(panel.width) >= lead) & (
        np.arange(panel.width) < lead + panel.series.length[:, None]
    )
    is_inside = like(y, is_inside.reshape(*is_inside.shape, *[1] * len(panel.trailing)))
    with beside(y):
        xp = namespace(y)
        found = Smoothed(y, 0 * y)
        most = 2 ** np.ceil(np.log2(np.maximum(panel.gaps, 1))).astype(np.int64)
        for gaps in np.unique(most[panel.gaps > 0]).tolist():
            rows = np.flatnonzero((most == gaps) & (panel.gaps > 0))
            is_gap: Array = xp.isnan(y[rows]) & is_inside[rows]
            estimates = _at_gaps(fitted.take(rows), gaps)
            found.stderr[rows] = xp.where(is_gap, estimates.stderr, found.stderr[rows])
            found.mean[rows] = xp.where(is_gap, estimates.mean, y[rows])
    power = fitted.estimator.intake.power
    mean = panel.untransformed(found.mean, power)
    return dataclasses.replace(
        found, mean=mean, stderr=panel.untransformed_stderr(found.stderr, mean, power)
    )

"""Fitting a model again at earlier origins, each of which sees nothing after it."""

import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.dataset import Dataset
from gputs._data.transforming import untransformed
from gputs._data.windows import Origins, Windows
from gputs._protocol.estimator import Estimator
from gputs._results import calibration
from gputs._results.estimating import carried_to, fitted_by
from gputs._results.fitted import Fitted
from gputs._running.plain import check_size


@dataclasses.dataclass(frozen=True)
class Replay:
    """The fits of all the windows of a panel, as N W rows, with their future regressors."""

    cut: Windows
    fitted: Fitted
    future: Array

    @classmethod
    def of(
        cls, estimator: Estimator, observed: Dataset, origins: Origins, refit: bool = True
    ) -> "Replay":
        """Without ``refit``, each series' first window gives the estimates for all of them."""
        panel = observed.panel
        check_size(len(panel), origins.windows, 10 * origins.h, *panel.trailing)
        cut = Windows(observed, origins)
        data = cut.of(observed)
        if refit:
            fitted = fitted_by(estimator, estimator.intake.transformed(data))
        else:
            rows = np.arange(len(data.panel))
            firsts = estimator.intake.transformed(data.take(rows[:: origins.windows]))
            earlier = fitted_by(estimator, firsts).take(rows // origins.windows)
            fitted = carried_to(
                earlier, data, data.panel.survey.lead - earlier.data.panel.survey.lead
            )
        return cls(cut, fitted, cut.future(observed))


def error_counts(
    estimator: Estimator, observed: Dataset, origins: Origins, refit: bool = True
) -> Array:
    """Return the counts (W, h, bins) of the standardised errors from these origins."""
    replay = Replay.of(estimator, observed, origins, refit)
    cut = replay.cut
    predicted = replay.fitted.predicted(replay.future, [])
    actual = replay.fitted.data.panel.transformed_like(cut.actual(), estimator.intake.power)
    with np.errstate(all="ignore"):
        errors = (to_host(actual) - cut.at_origin(predicted.mean)) / cut.at_origin(predicted.stderr)
    errors /= calibration.allowance(replay.fitted.data.panel.series.length, errors.shape)
    errors[cut.delay > 0] = np.nan
    return calibration.counted(errors, origins.windows)


def counts_of_fit(fitted: Fitted, h: int, windows: int) -> Array:
    """Return the counts (h, bins) from the last windows of a fit's own data."""
    fitted.need_data("calibrate")
    observed = untransformed(fitted.data, fitted.estimator.intake.power)
    return error_counts(fitted.estimator, observed, Origins(h, windows, h)).sum(axis=0)

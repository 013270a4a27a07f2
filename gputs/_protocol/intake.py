"""From a caller's data to those that a model sees."""

from typing import Any

import numpy as np

from gputs._data import waves
from gputs._data.dataset import Dataset
from gputs._data.own_steps import Pace, on_own_steps
from gputs._data.regressors import as_dataset, instrumented
from gputs._protocol.estimator import Specifiable, follows_dates, intake_of, specify
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import Method

CLOCKS_CHANGE = (
    "with hours that run on through a change of the clocks, so that a daily pattern moves by an "
    "hour; if it follows the wall clock, read the table with clock='wall' (--clock wall)"
)


def on_steps_for(
    model: Specifiable, method: Method, data: Dataset, earlier: Dataset | None
) -> Dataset:
    """Return a table's data on the steps that each series has under this model."""
    origin = data.panel.origin
    if origin is None:
        return data
    estimator = specify(model, Dimensions.of(data), method)
    season = None if follows_dates(model) else max(estimator.season, 1)
    data = on_own_steps(
        data, Pace(season, estimator.needs.most_gaps > 0, estimator.intake.prices), earlier
    )
    if (
        origin.clocks_change
        and estimator.season > 1
        and data.panel.calendar.frequency.is_within_days
    ):
        return data.remarked({CLOCKS_CHANGE: np.ones(len(data.panel), bool)})
    return data


def observed_data(
    model: Specifiable,
    method: Method,
    y: Any,
    exog: Any,
    keep: bool = False,
    earlier: Dataset | None = None,
    instruments: Any = None,
) -> Dataset:
    """Return the data in the units of the forecasts. The rest is as for ``as_dataset``."""
    intake = intake_of(model)
    exog, own_waves = waves.split(exog)
    unused: tuple[str, ...] = ()
    if earlier is not None:
        own_waves = own_waves or earlier.wave_names
        unused = earlier.instrument_names
        earlier = earlier.without_last(len(unused + earlier.wave_names))
    if instruments is None:
        data = as_dataset(y, exog, keep, intake.systems, earlier).with_zeros(unused)
    else:
        data = instrumented(y, exog, instruments)
    if data.panel.origin is not None:
        own_waves = own_waves or data.panel.origin.options.waves
    data = on_steps_for(model, method, data, earlier).with_waves(own_waves)
    if intake.prices and intake.systems == bool(data.panel.variables):
        data = data.log_returns()
    data = data.without_incomplete_steps()
    return data.with_regressors_carried() if intake.systems and method.name == "exact" else data


def model_data(
    model: Specifiable, method: Method, y: Any, exog: Any, keep: bool = False
) -> Dataset:
    """Return them in the units of the model. Unless they are kept, they may be a view."""
    return intake_of(model).transformed(observed_data(model, method, y, exog, keep))

"""The estimates of a fit as columns and as text."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._display import summary
from gputs._protocol.estimates import Criteria, criteria
from gputs._results.fitted import Fitted
from gputs._status import status_names


def criteria_of(fitted: Fitted) -> Criteria:
    return criteria(fitted.estimates.loglike, fitted.estimates.size, fitted.estimates.nobs)


def _statistics(fitted: Fitted) -> dict[str, Array]:
    estimates = fitted.estimates
    return {"loglike": estimates.loglike, **vars(criteria_of(fitted)), "nobs": estimates.nobs}


def parameter_columns(fitted: Fitted) -> dict[str, Any]:
    """Return the columns of ``Fit.to_frame``."""
    columns = {
        "unique_id": fitted.data.panel.ids.copy(),
        "status": status_names(fitted.estimates.status),
    }
    if fitted.shows_models:
        columns["model"] = fitted.model_names()
    if fitted.data.panel.powers is not None:
        columns["power"] = fitted.data.panel.powers
    stderr = fitted.stderr
    for position, name in enumerate(fitted.names):
        columns[name] = fitted.estimates.params[:, position]
        if fitted.estimator.shows_errors:
            columns[f"{name}.stderr"] = stderr[:, position]
    return columns | _statistics(fitted)


def title_of(one: Fitted) -> str:
    """Return the title for a figure of a fit of one series."""
    status = status_names(one.estimates.status)[0]
    return f"{one.data.panel.ids[0]}: {one.model_names()[0] or one.estimator.model}, {status}"


def _series_summary(one: Fitted) -> summary.Summary:
    variant = next(one.variants(), None)
    estimator = one.estimator if variant is None else variant.specification
    columns = np.arange(len(one.names)) if variant is None else variant.columns
    status = status_names(one.estimates.status)[0]
    title = f"{estimator.model} by {estimator.method.name}, series {one.data.panel.ids[0]}"
    facts = {name: values[0] for name, values in _statistics(one).items()}
    if variant is not None and not variant.specification.has_likelihood:
        facts = {"nobs": facts["nobs"]}
    params = one.estimates.params[0, columns]
    stderr = one.stderr[0, columns]
    return summary.of_series(f"{title}: {status}", estimator.names, params, stderr, facts)


def summary_of(fitted: Fitted) -> summary.Summary:
    """Return the text of ``Fit.summary``."""
    if len(fitted) == 1:
        return _series_summary(fitted)
    estimates = fitted.estimates
    title = f"{fitted.estimator.model} by {fitted.estimator.method.name}"
    if fitted.shows_models:
        return summary.of_choices(title, fitted.model_names(), estimates.status)
    return summary.of_panel(title, fitted.names, estimates.params, estimates.status)

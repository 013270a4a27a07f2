"""A panel and the series that a plain function relates it to, as one panel of systems."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along, beside, float_array, imported, like, namespace, to_host
from gputs._data import frames
from gputs._data.dataset import Dataset
from gputs._data.own_steps import Pace, on_own_steps
from gputs._data.panel import Panel, as_frame, as_record, is_list_of_series, rank
from gputs._data.record import PanelRecord, positions_of
from gputs._data.regressors import as_dataset


def on_steps_of_each(data: Dataset, season: int | None = 1) -> Dataset:
    """Return a table's data on the steps that a model gives them if it takes missing values."""
    if data.panel.origin is None:
        return data
    return on_own_steps(data, Pace(season, takes_gaps=True, spans_gaps=False))


def in_table(panel: PanelRecord, values: Array) -> Array:
    """Return results (N, T, ...) that are on the series' own steps, on those of their table."""
    return values if panel.given is None else like(values, panel.as_given(to_host(values)))


def without_holidays(data: Dataset, season: int = 1) -> Dataset:
    """Return a table's data on the steps that a model gives them if it takes no missing values."""
    if data.panel.origin is None:
        return data
    return on_own_steps(data, Pace(max(season, 1), takes_gaps=False, spans_gaps=False))


def _matched(panel: PanelRecord, other: PanelRecord) -> Array:
    """Return (N, T, 1) the values of another panel, whose series are paired with these."""
    if len(other) != len(panel):
        raise ValueError(f"x has {len(other):,} series and y {len(panel):,}")
    if panel.has_ids and other.has_ids and set(other.ids.tolist()) == set(panel.ids.tolist()):
        other = other.take(positions_of(panel.ids, other.ids, "x"))
    ends = np.column_stack([0 * panel.span, np.maximum(panel.span - 1, 0)])
    is_alike = (other.span == panel.span).all()
    if is_alike and panel.origin is not None and other.origin is not None:
        is_alike = np.array_equal(panel.calendar.times(ends), other.calendar.times(ends))
    if not is_alike:
        raise ValueError("each series of x must have the same steps as its series of y")
    return other.to_numpy().reshape(len(other), other.width, -1)


def _as_exog(y: Any, x: Any) -> Any:
    """Return x in a form of ``exog``, for which (N, T) would be N steps of T regressors."""
    is_named = isinstance(x, str) or (
        isinstance(x, list | tuple) and all(isinstance(each, str) for each in x)
    )
    if is_named:
        return x
    if isinstance(x, Panel):
        other = as_record(x)
        return other.to_numpy()[0] if len(other) == 1 else _matched(as_record(y), other)
    if frames.is_table(x):
        labelled = ("pandas.Series", "pandas.DataFrame")
        if frames.is_one_of(x, labelled) and frames.is_one_of(y, labelled):
            are_dated = x.index.dtype == y.index.dtype and x.index.dtype.kind in "MO"
            if (
                are_dated
                and x.index.is_unique
                and y.index.is_unique
                and x.index.isin(y.index).any()
            ):
                x = x.reindex(y.index)
        are_frames = frames.is_frame(x) and frames.is_frame(y)
        if are_frames and len(panel := as_record(y)) > 1 and len(other := as_record(x)) > 1:
            return _matched(panel, other)
        return x
    x = imported(x)
    if is_list_of_series(x):
        return [float_array(each, "x").reshape(len(each), -1) for each in x]
    if rank(x) == 2 and not frames.is_table(y):
        panel = as_record(y)
        if x.shape == (len(panel), panel.width):
            return float_array(x, "x")[..., None]
    return x


def paired(y: Any, x: Any, most: int = 1) -> PanelRecord:
    """Return systems of y and then at most so many variables of x, NaN wherever any is missing.

    x is (T,), (N, T), a panel with the same steps as y, or anything that ``exog`` may be.
    """
    y = as_frame(y)
    if x is None:
        raise TypeError("x is needed")
    try:
        data = without_holidays(as_dataset(y, _as_exog(y, as_frame(x))))
    except (ValueError, TypeError) as error:
        raise type(error)(str(error).replace("exog", "x")) from None
    panel = data.panel
    if panel.trailing:
        raise ValueError("y must be (T,) or (N, T): this function takes one variable a series")
    if not 1 <= len(data.exog_names) <= most:
        raise ValueError(
            f"x has {len(data.exog_names)} variables, and this function takes at most {most}"
        )
    with beside(panel.series.values):
        xp = namespace(panel.series.values)
        own = panel.series.values[panel.series.positions()]
        values = xp.column_stack([own, like(own, data.exog.values)[data.exog.positions()]])
        values = xp.where(any_along(xp.isnan(values), axis=1)[:, None], np.nan, values)
    edges = np.r_[0, np.cumsum(panel.series.length)]
    both = PanelRecord.packed(values, edges, values.shape[1:], panel.width, copy=False, is_own=True)
    survey = dataclasses.replace(both.survey, lead=both.survey.lead + panel.survey.lead)
    return dataclasses.replace(panel, series=both.series, survey=survey, variables=both.variables)

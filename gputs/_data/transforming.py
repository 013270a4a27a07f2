"""A model's data under its transform, and the way back."""

import dataclasses

import numpy as np

from gputs._arrays import Array, beside, like, to_host
from gputs._data import boxcox
from gputs._data.boxcox import Power
from gputs._data.dataset import Dataset
from gputs._data.record import PanelRecord
from gputs._data.slices import in_slices


def _units(panel: PanelRecord, power: float | Array) -> Array:
    series = panel.series
    unit = np.ones(len(panel))
    if np.any(power) and len(rows := np.flatnonzero(series.length)) and not panel.trailing:
        with beside(series.values):
            firsts = to_host(series.values[series.start[rows]])
        unit[rows] = boxcox.units_for(firsts, np.broadcast_to(power, unit.shape)[rows])
    return unit


def _chosen_powers(panel: PanelRecord, season: int | None) -> Array:
    seasons = panel.calendar.season_of_each() if season is None else np.full(len(panel), season)
    on_host = dataclasses.replace(panel.series, values=to_host(panel.series.values))
    return in_slices(
        lambda rows: (boxcox.chosen_powers(on_host.take(rows), seasons[rows]),), 12 * on_host.length
    )[0]


def _each_value(panel: PanelRecord, of_series: Array) -> Array:
    return like(panel.series.values, of_series.repeat(panel.series.length))


def transformed(
    data: Dataset, power: Power, season: int | None, earlier: PanelRecord | None
) -> Dataset:
    """Return the transform, by each series' own unit and power, or by those that it had earlier."""
    panel = data.panel
    series = panel.series
    powers = None
    if power == "auto":
        powers = _chosen_powers(panel, season) if earlier is None else earlier.powers
    unit = np.ones(len(panel))
    if earlier is not None:
        unit = unit if earlier.unit is None else earlier.unit
    elif powers is not None:
        unit = _units(panel, powers * (powers < 1))
    elif isinstance(power, float):
        unit = _units(panel, power)
    if powers is None and (unit == 1).all():
        return dataclasses.replace(
            data, panel=panel.with_values(boxcox.forward(series.values, power))
        )
    with beside(series.values):
        scaled = series.values[series.positions()] / _each_value(panel, unit)
    data = data.with_series(
        boxcox.forward(scaled, power if powers is None else _each_value(panel, powers))
    )
    panel = dataclasses.replace(data.panel, unit=None if (unit == 1).all() else unit, powers=powers)
    remarks = {
        f"with parameters for y / {each:g}, to keep the transform's digits": unit == each
        for each in np.unique(unit[unit != 1])
    }
    return dataclasses.replace(data, panel=panel).remarked(remarks)


def untransformed(data: Dataset, power: Power) -> Dataset:
    """Return a model's data in the units of its forecasts, up to rounding."""
    if power is None:
        return data
    panel = data.panel
    with beside(panel.series.values):
        own = power if panel.powers is None else _each_value(panel, panel.powers)
        values = boxcox.inverse(panel.series.values[panel.series.positions()], own)
        if panel.unit is not None:
            values = values * _each_value(panel, panel.unit)
    data = data.with_series(values)
    return dataclasses.replace(data, panel=dataclasses.replace(data.panel, unit=None, powers=None))

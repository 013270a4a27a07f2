"""A panel together with its regressors."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, blank, float_array, like, to_host
from gputs._data import frames
from gputs._data.panel import Panel, as_panel, concatenate, is_list_of_series, rank
from gputs._data.ragged import Ragged


@dataclasses.dataclass(frozen=True)
class Dataset:
    panel: Panel
    exog: Ragged  # (total, m), trimmed as the series are.
    exog_names: tuple[str, ...]

    def take(self, rows: Array) -> "Dataset":
        return Dataset(self.panel._take(rows), self.exog.take(rows), self.exog_names)


def _column_names(exog: Any) -> list[str] | None:
    if isinstance(exog, str):
        return [exog]
    if isinstance(exog, list | tuple) and all(isinstance(each, str) for each in exog):
        return list(exog)
    return None


def _from_columns(panel: Panel, names: list[str]) -> Ragged:
    for name in names:
        if name not in panel._regressors:
            raise ValueError(f"exog names the column {name!r}, which y does not have")
    values = panel._series.values
    columns = [panel._regressors[name] for name in names]
    stacked = np.stack(columns, axis=1) if names else blank(values, len(values), 0)
    return dataclasses.replace(panel._series, values=stacked)


def _from_arrays(panel: Panel, exog: Any) -> Ragged:
    count, width = len(panel), panel._width
    if is_list_of_series(exog) and (rank(exog[0]) == 2 or len(exog) != width):
        values, edges = concatenate(exog, "exog")
        if len(exog) != count or (np.diff(edges) != panel._span).any():
            raise ValueError("exog as a list must match the series in number and length")
        start = edges[:-1]
    else:
        values = float_array(exog, "exog")
        if values.ndim == 3 and values.shape[:2] == (count, width):
            values, start = values.reshape(count * width, values.shape[2]), np.arange(count) * width
        elif values.ndim in (1, 2) and len(values) == width:
            start = np.zeros(count, np.int64)
        else:
            raise ValueError(
                f"exog must be ({width}, m) or ({count}, {width}, m), not {values.shape}"
            )
    values = like(panel._series.values, values[:, None] if values.ndim == 1 else values)
    return Ragged(
        values.astype(np.float64, order="C"), start + panel._survey.lead, panel._series.length
    )


def as_dataset(y: Any, exog: Any, keep: bool = False) -> Dataset:
    names = _column_names(exog)
    panel = as_panel(y, keep, names or ())
    if exog is None or names is not None:
        names = list(panel._regressors) if names is None else names
        return Dataset(panel, _from_columns(panel, names), tuple(names))
    with beside(panel._series.values):
        regressors = _from_arrays(panel, exog)
    if frames.is_frame(exog):
        names = [str(name) for name in getattr(exog, "column_names", None) or exog.columns]
    return Dataset(
        panel, regressors, tuple(names or (f"x{j + 1}" for j in range(regressors.values.shape[1])))
    )


def future_regressors(data: Dataset, exog: Any, horizon: int) -> Array:
    """(N, h, m) or, where all series share them, (1, h, m)."""
    count, columns = len(data.panel), len(data.exog_names)
    if exog is None and not columns:
        return np.empty((1, horizon, 0))
    if not columns:
        raise ValueError("exog was given, but the model was fitted without regressors")
    expected = f"(h, m) or (N, h, m) with N = {count}, h = {horizon} and m = {columns}"
    if exog is None:
        raise ValueError(
            f"exog is needed: the future values of {', '.join(data.exog_names)}, {expected}"
        )
    if frames.is_frame(exog):
        exog = frames.named_columns(exog, data.exog_names)
    values = to_host(float_array(exog, "exog"))
    shape = values.shape
    values = values[:, None] if values.ndim == 1 else values
    values = values[None] if values.ndim == 2 else values
    if values.shape not in ((1, horizon, columns), (count, horizon, columns)):
        raise ValueError(f"exog must be {expected}, not {shape}")
    if not np.isfinite(values).all():
        raise ValueError("exog must be finite over the whole horizon")
    return values

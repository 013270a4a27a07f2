"""The table that compares models, with the test of Diebold and Mariano (1995)."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array

LEAST_SERIES = 8  # For a test across series.


@dataclasses.dataclass(frozen=True)
class ByWindow:
    """The losses (models, series, W), and how many windows one forecast's steps reach over."""

    losses: Array
    overlap: int


def diebold_mariano(differences: Array, overlap: int = 1) -> tuple[float, float]:
    """Return the statistic and its p-value, for differences in loss that reach over so many.

    It has the small-sample correction of Harvey, Leybourne and Newbold (1997), and with no overlap
    it is Student's t. If the autocovariances add up to nothing, Bartlett's weights are used.
    """
    from scipy.special import stdtr

    count = len(differences)
    if count <= overlap:
        return np.nan, np.nan
    centred = differences - differences.mean()
    acov = np.array([centred[lag:] @ centred[: count - lag] for lag in range(overlap)]) / count
    variance = 2 * acov.sum() - acov[0]
    if variance <= 0:
        variance = 2 * acov @ (1 - np.arange(overlap) / overlap) - acov[0]
    correction = (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count
    with np.errstate(all="ignore"):
        statistic = differences.mean() * np.sqrt(correction * count / variance)
    return float(statistic), float(2 * stdtr(count - 1, -abs(statistic)))


def _mean(values: Array) -> Array:
    """Return each model's mean, over the rows (n, models) that all of them have."""
    complete = values[np.isfinite(values).all(axis=1)]
    return complete.mean(axis=0) if len(complete) else np.full(values.shape[1], np.nan)


def compared(
    names: Sequence[str], scores: Mapping[str, Array], by_window: ByWindow | None = None
) -> dict[str, Any]:
    """Return the table's columns, from scores that have a row for each series and model in turn."""
    by_model = {name: each.reshape(-1, len(names)) for name, each in scores.items()}
    count = by_model.pop("count")
    is_common = (count == count[:, :1]).all(axis=1) & (count[:, 0] > 0)
    columns: dict[str, Any] = {"model": np.array(names, object)}
    columns["series"] = np.full(len(names), is_common.sum())
    for name, values in by_model.items():
        if not name.startswith("naive") and not name.endswith(".pvalue"):
            columns[name] = _mean(values[is_common])
    is_tested = is_common & np.isfinite(by_model["mase"]).all(axis=1)
    losses = by_model["mase"][is_tested]
    overlap = 1
    if by_window is not None and 0 < len(losses) < LEAST_SERIES:
        losses = by_window.losses[:, is_tested].mean(axis=1).T
        losses = losses[np.isfinite(losses).all(axis=1)]
        overlap = by_window.overlap
    best = int(np.nan_to_num(columns["mase"], nan=np.inf).argmin())
    tests = [diebold_mariano(each - losses[:, best], overlap) for each in losses.T]
    columns["dm"], columns["dm.pvalue"] = np.array(tests).T
    return columns

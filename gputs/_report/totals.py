"""The sum over a panel's series, of their latest values and of their forecasts."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._report.charts import Chart, Layer, tick_positions, time_labels
from gputs._report.views import MOST_POINTS, Outline, View

MOST_ENDS = 200  # Sums are kept for this many of the commonest last times.


@dataclasses.dataclass(frozen=True)
class Total:
    """That of the series that end at the commonest time, ``end``, and have forecasts.

    Attributes:
        ahead, before: For each chart, the sum over the horizon, and over as many steps before it.
            The second is NaN unless every series has a value at each of those steps.
        has_gaps: Whether some series lacks a value at a step that is charted.
    """

    count: int
    end: str
    charts: list[Chart]
    ahead: list[float]
    before: list[float]
    has_gaps: bool


def sums_of(view: View) -> Any:
    """Return a frame by last time and time, of each variable's sum and of the values' count."""
    import pandas as pd

    past, future = view.pooled()
    times = view.times(np.arange(view.past + view.horizon)).view(np.int64)
    ends = times[:, view.past - 1]
    has_forecasts = np.isfinite(future).all(axis=(1, 2))
    distinct, counts = np.unique(ends[has_forecasts], return_counts=True)
    commonest = distinct[np.lexsort([distinct, counts])[-MOST_ENDS:]]
    kept = has_forecasts & np.isin(ends, commonest)
    values = np.hstack([past[kept], future[kept]]).reshape(-1, past.shape[2])
    table = pd.DataFrame(values).assign(count=np.isfinite(values).any(axis=1))
    return table.groupby([ends[kept].repeat(times.shape[1]), times[kept].ravel()]).sum()


def added(sums: Sequence[Any]) -> Any:
    import pandas as pd

    return pd.concat(sums).groupby(level=[0, 1]).sum()


def total_of(sums: Any, outline: Outline) -> Total | None:
    """Return the total, or for volatilities the mean."""
    if not len(sums):
        return None
    ends, times = (sums.index.get_level_values(level).to_numpy() for level in (0, 1))
    counts = sums["count"].to_numpy()
    count, end = max(zip(counts[times == ends].tolist(), ends[times == ends], strict=True))
    earlier = np.flatnonzero((ends == end) & (times <= end))[-outline.past :]
    rows = np.r_[earlier, np.flatnonzero((ends == end) & (times > end))[: outline.horizon]]
    values = sums.drop(columns="count").to_numpy()[rows]
    divisors = counts[rows, None] if outline.is_of_risk else 1
    values = np.where(counts[rows, None] > 0, values / divisors, np.nan)

    past = len(earlier)
    frequency = outline.frequency
    ticks = tick_positions(past, outline.horizon, outline.season)
    labels = time_labels(times[rows][np.r_[ticks, past - 1]].astype(frequency.dtype), frequency)
    at = np.linspace(past, len(rows) - 1, min(outline.horizon, MOST_POINTS)).astype(int)
    titles = ["Mean volatility"] if outline.is_of_risk else outline.variables or ["Total"]
    charts = []
    for title, own in zip(titles, values.T, strict=False):
        layers = [
            Layer(
                "data",
                "volatility" if outline.is_of_risk else "data",
                np.arange(past),
                own[None, :past],
            ),
            Layer("forecast", "forecast", at, own[None, at]),
        ]
        charts.append(Chart(title[:80], layers, ticks, labels[None, :-1]))
    is_whole = counts[earlier] == count
    is_comparable = past >= outline.horizon and is_whole[-outline.horizon :].all()
    before = np.where(is_comparable, values[:past][-outline.horizon :].sum(axis=0), np.nan)
    has_gaps = bool((~is_whole & (counts[earlier] > 0)).any())
    ahead = values[past:].sum(axis=0)
    return Total(count, labels[-1], charts, ahead.tolist(), before.tolist(), has_gaps)

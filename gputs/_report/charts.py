"""The numbers behind the report's charts, which the page's script draws."""

import base64
import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from gputs._arrays import Array
from gputs._data import clocks
from gputs._data.calendar import MONTHLY, Frequency

LARGEST_CODE = 2**16 - 1


@dataclasses.dataclass(frozen=True)
class Layer:
    """One thing that a chart draws for each of R rows.

    Attributes:
        at: (n,) the positions along the horizontal axis.
        values: (R, n); for a band, (R, 2 n) with the lower ends first.
    """

    kind: Literal["data", "forecast", "check", "band", "line", "bars"]
    label: str
    at: Array
    values: Array


@dataclasses.dataclass(frozen=True)
class Chart:
    """The same chart for each of R rows. ``labels`` (R, t) stand at the positions ``ticks``."""

    title: str
    layers: Sequence[Layer]
    ticks: Array
    labels: Array

    @property
    def value_count(self) -> int:
        return sum(layer.values.shape[1] for layer in self.layers)

    def layout(self) -> dict[str, Any]:
        """Return what all the rows share, for JSON."""
        layers = [[each.kind, each.label, each.at.tolist()] for each in self.layers]
        return {"title": self.title, "ticks": self.ticks.tolist(), "layers": layers}

    def encoded(self) -> list[list[Any]]:
        """Return each row's least and greatest value, its labels, and all its values as text.

        A value takes two bytes, in base 64: 0 if it is missing, else its place between those ends.
        """
        values = np.hstack([layer.values for layer in self.layers])
        is_known = np.isfinite(values)
        has_any = is_known.any(axis=1, keepdims=True)
        low = np.where(has_any, values.min(1, keepdims=True, where=is_known, initial=np.inf), 0)
        high = np.where(has_any, values.max(1, keepdims=True, where=is_known, initial=-np.inf), 0)
        with np.errstate(all="ignore"):
            shares = np.nan_to_num((values / 2 - low / 2) / (high / 2 - low / 2))
            codes = np.where(is_known, 1 + np.rint(shares * (LARGEST_CODE - 1)), 0).astype("<u2")
        texts = [base64.b64encode(row.tobytes()).decode() for row in codes]
        columns = low[:, 0].tolist(), high[:, 0].tolist(), self.labels.tolist(), texts
        return [*map(list, zip(*columns, strict=True))]


def time_labels(times: Array, frequency: Frequency) -> Array:
    """Return times as text, on the local clock and no finer than their steps."""
    if not frequency.is_dated:
        return times.astype(str)
    if frequency.zone is not None and not frequency.wall_clock:
        times = clocks.local_times(times.ravel(), frequency.zone).reshape(times.shape)
    if frequency.kind in MONTHLY:
        return np.datetime_as_string(times, "M")
    if not frequency.is_within_days:
        return np.datetime_as_string(times, "D")
    is_by_minutes = (frequency.spacing or 0) * 24 * 60 % frequency.day == 0
    texts = np.datetime_as_string(times, "m" if is_by_minutes else "s")
    return np.char.replace(texts, "T", " ") if texts.size else texts


def tick_positions(past: int, ahead: int, season: int) -> Array:
    """Return a few positions, whole seasons apart if those fit, of which one is the last value."""
    apart = -(-(past + ahead) // 10)
    if season < 2 * apart:
        apart += -apart % season
    return np.arange((past - 1) % apart, past + ahead, apart)

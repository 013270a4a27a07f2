"""Prices at any times, from a table or an array, in runs of one asset within one period."""

import dataclasses
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array
from gputs._data import clocks, dates, detection, frames
from gputs._data.layout import Layout, known_name
from gputs._data.listing import list_files
from gputs._data.observations import Observations, Sheet, observe
from gputs._data.options import Notes, Options
from gputs._data.panel import as_frame, as_panel, as_record
from gputs._data.reading import column_names, observations_of

PRICE_NAMES = ("price", "close")
NANOSECONDS = {"D": 86_400 * 10**9, "h": 3_600 * 10**9, "min": 60 * 10**9, "s": 10**9, "ms": 10**6}


@dataclasses.dataclass(frozen=True)
class Ticks:
    """Prices in the order of their period, their asset and their time, with none missing.

    Attributes:
        periods: (D,) each one's first moment, or its number.
        edges: (D k + 1,) where each run begins, and the last ends. A run may be empty.
        times: Whole numbers that rise within each run.
    """

    assets: Array
    periods: Array
    edges: Array
    times: Array
    logs: Array
    library: str


def _with_prices(options: Options, columns: Iterable[str]) -> Options:
    """Return the options, with the column of prices if they name none and its own name tells."""
    name = known_name(columns, PRICE_NAMES)
    return options if options.value or not name else dataclasses.replace(options, value=(name,))


def _observed(prices: Any, options: Options, notes: Notes) -> tuple[Observations, Layout, str]:
    if isinstance(prices, str | os.PathLike):
        files = list_files(prices, None)
        options = _with_prices(options, column_names(files[0], options))
        return *observations_of(files, options, notes), "pandas"
    table = as_frame(prices)
    if not frames.is_table(table):
        record = as_record(table)
        if record.trailing:
            raise ValueError("prices must be (T,) or (N, T), with one asset a row")
        table = as_panel(record).to_frame()
    frame = frames.Frame(table)
    if not frame.rows:
        raise ValueError("prices has no rows")
    options = _with_prices(options, frame.columns)
    sample = frame.sample()
    layout = detection.detect(sample, options, notes, sample.num_rows == frame.rows)
    sheet = Sheet(frame.table((*layout.keys, *layout.numbers)))
    return observe(sheet, layout, options, notes), layout, frame.library


def _moments(
    seen: Observations, layout: Layout, options: Options, notes: Notes
) -> tuple[Array, Array]:
    """Return each label's time on the local clock, and a whole number that rises with true time."""
    import pyarrow as pa

    labels = seen.labels
    if pa.types.is_integer(labels.type):
        numbers = labels.to_numpy().astype(np.int64)
        return numbers, numbers
    try:
        found = dates.parse(labels, layout.time_name, options, notes)
    except dates.UnreadableTimeError as error:
        text = labels[error.position].as_py()
        raise ValueError(f"column {layout.time_name!r} has {text!r}, which is no time") from None
    if found.values.dtype.kind != "M":
        return found.values, found.values
    true = local = found.values.astype("M8[ns]")
    if pa.types.is_timestamp(labels.type) and labels.type.tz:
        true = labels.to_numpy().astype("M8[ns]")
        local = clocks.local_times(true, labels.type.tz).astype("M8[ns]")
    elif found.base.zone and not found.base.wall_clock:
        local = clocks.local_times(true, found.base.zone).astype("M8[ns]")
    return local, true.view(np.int64)


def _span(text: Any, name: str, is_dated: bool) -> int:
    """Return a fixed length of time, in nanoseconds or in steps."""
    if not is_dated:
        if isinstance(text, str):
            raise ValueError(
                f"the prices' times are whole numbers, so {name} must be a number of those, not "
                f"{text!r}; for a calendar, give dates and times"
            )
        return whole_number(text, name, 1, 2**62)
    match = re.fullmatch(r"([1-9][0-9]{0,4})?(D|h|min|s|ms)", str(text))
    if not match:
        raise ValueError(
            f"{name} must be a length of time such as 'D', 'h' or '5min', not {text!r}"
        )
    return int(match[1] or 1) * NANOSECONDS[match[2]]


def _periods_of(local: Array, per: Any) -> Array:
    if local.dtype.kind != "M":
        return local // _span(per, "per", False)
    if per in ("W", "M", "Q", "Y"):
        import pandas as pd

        return np.asarray(pd.DatetimeIndex(local).to_period(per).start_time)
    span = _span(per, "per", True)
    return (local.view(np.int64) // span * span).view("M8[ns]")


def _last_of_each(*keys: Array) -> Array:
    """Return a mask of the last entry in each stretch of equal keys."""
    is_last = np.ones(len(keys[0]), bool)
    is_last[:-1] = np.any([each[1:] != each[:-1] for each in keys], axis=0)
    return is_last


def ticks_of(prices: Any, per: Any, every: Any, options: Options) -> Ticks:
    """Return them as ``gputs.realized`` describes."""
    notes = Notes()
    seen, layout, library = _observed(prices, options, notes)
    if seen.variables > 1:
        raise ValueError("value must name one column of prices, or a wide table's assets")
    local, true = _moments(seen, layout, options, notes)
    is_known = ~np.isnan(seen.numbers[:, 0])
    if not is_known.any():
        raise ValueError("prices has no values")
    stamps = seen.stamps[is_known]
    of_labels = _periods_of(local, per)
    periods = np.unique(of_labels[np.bincount(stamps, minlength=len(local)) > 0])
    assets = seen.ids.to_numpy(zero_copy_only=False)
    k = len(assets)
    ranked = np.arange(k) if seen.keeps_order else assets.argsort()
    runs = periods.searchsorted(of_labels)[stamps] * k + ranked.argsort()[seen.series[is_known]]
    order = np.lexsort((true[stamps], runs))
    order = order[_last_of_each(runs[order], true[stamps[order]])]
    runs = runs[order]
    stamps = stamps[order]
    times = true[stamps]
    with np.errstate(all="ignore"):
        logs = np.log(seen.numbers[is_known, 0][order])
    if every is not None:
        clock = local[stamps].view(np.int64)
        times = times + -clock % _span(every, "every", local.dtype.kind == "M")
        is_first = np.roll(_last_of_each(runs), 1)
        is_last = _last_of_each(runs, times)
        times[is_first & ~is_last] -= 1  # A period's first price is kept too.
        runs, times, logs = (each[is_first | is_last] for each in (runs, times, logs))
    edges = runs.searchsorted(np.arange(len(periods) * k + 1))
    return Ticks(assets[ranked], periods, edges, times, logs, library)

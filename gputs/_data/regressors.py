"""From a call's ``y`` and ``exog``, in any of their forms, to a ``Dataset``."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, float_array, imported, like, on_device
from gputs._data import detection, frames, layout, matching, tables
from gputs._data.categories import Coding, Levels
from gputs._data.dataset import Dataset
from gputs._data.frames import Frame
from gputs._data.options import Notes, Options, without_options
from gputs._data.panel import Panel, as_frame, as_record, concatenate, is_list_of_series, rank
from gputs._data.ragged import Ragged, carried_forward, steps_of
from gputs._data.record import PanelRecord
from gputs._status import InputNotice, quiet, warn

NAMED_AS_SERIES = (
    "exog has a column for each series of y, and every series gets all of them as regressors; to "
    "give each only its own, use a long table or an array (N, T, 1)"
)
# A regressor of single precision that varies by no more than this share of itself is a constant.
SINGLE_ROUNDING = 4 * float(np.finfo(np.float32).eps)


def _column_names(exog: Any) -> list[str] | None:
    if isinstance(exog, str):
        return [exog]
    if isinstance(exog, list | tuple) and all(isinstance(each, str) for each in exog):
        return list(exog)
    return None


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"x{j + 1}" for j in range(count))


def _steady(x: Ragged) -> None:
    """Make each series' regressors constant, where only single precision's rounding moves them."""
    if on_device(x.values) or not x.values.size:
        return
    some = x.take(np.flatnonzero(x.length))
    for column in x.values.T:
        with np.errstate(over="ignore"):
            firsts = column[some.start]
            is_single = (firsts == firsts.astype(np.float32)) & (firsts != np.round(firsts))
        if not is_single.any():
            continue
        bounds = np.column_stack([some.start, some.start + some.length])[is_single].ravel()
        low, high = (each.reduceat(np.r_[column, 0], bounds)[::2] for each in (np.fmin, np.fmax))
        is_steady = (low < high) & (high - low <= SINGLE_ROUNDING * abs(high))
        steady = some.take(np.flatnonzero(is_single)[is_steady])
        positions = steady.positions()
        column[positions] = np.repeat(high[is_steady], steady.length) + 0 * column[positions]


@dataclasses.dataclass(frozen=True)
class _Columns:
    """Regressors as they were given: numbers (total, m), and where each series' first step is."""

    numbers: Array
    start: Array
    names: Sequence[str]
    levels: Levels = dataclasses.field(default_factory=dict)
    has_future: bool = False

    def dataset(self, panel: PanelRecord, earlier: Dataset | None) -> Dataset:
        coding = None
        numbers = self.numbers
        names = tuple(self.names)
        if earlier is not None and earlier.coding is not None and earlier.coding.columns == names:
            coding = earlier.coding
        elif self.levels:
            coding = Coding.of(names, numbers, self.levels)
        if coding is not None:
            numbers = coding.regressors(numbers, self.levels)
            names = coding.names
        lead = panel.survey.lead
        numbers = like(panel.series.values, numbers)
        past = Ragged(numbers, self.start + lead, panel.series.length, is_fixed=True)
        _steady(past)
        future = None
        if self.has_future:
            future = Ragged(numbers, past.start + past.length, panel.span - lead - past.length)
        unvaried = [name for name in self.levels if coding and not coding.names_of(name)]
        every = np.ones(len(panel), bool)
        simplified = {
            f"without the regressor {name}, which has only one level": every for name in unvaried
        }
        return Dataset(panel, past, names, future, coding, simplified)


def _from_columns(panel: PanelRecord, names: list[str]) -> _Columns:
    if not panel.regressors:
        raise ValueError(f"exog names the column {names[0]!r}, which y does not have")
    own = [layout.find(name, [*panel.regressors]) for name in names]
    numbers = np.stack([panel.regressors[name] for name in own], axis=1)
    levels = {
        name: panel.levels[at] for name, at in zip(names, own, strict=True) if at in panel.levels
    }
    return _Columns(numbers, panel.series.start - panel.survey.lead, names, levels, has_future=True)


def _from_arrays(panel: PanelRecord, exog: Any) -> _Columns:
    count = len(panel)
    width = panel.width
    if is_list_of_series(exog) and (rank(exog[0]) == 2 or len(exog) != width):
        values, edges = concatenate(exog, "exog")
        if len(exog) != count or (np.diff(edges) != panel.span).any():
            raise ValueError("exog as a list must match the series in number and length")
        start = edges[:-1]
    else:
        values = float_array(exog, "exog")
        if values.ndim == 3 and values.shape[:2] == (count, width):
            values = values.reshape(count * width, values.shape[2])
            start = np.arange(count) * width
        elif values.ndim in (1, 2) and len(values) == width:
            start = np.zeros(count, np.int64)
        else:
            raise ValueError(
                f"exog must be ({width}, m) or ({count}, {width}, m), not {values.shape}"
            )
    values = like(panel.series.values, values[:, None] if values.ndim == 1 else values)
    return _Columns(values.astype(np.float64, order="C"), start, _numbered(values.shape[1]))


def _own_columns(frame: Frame, keys: Sequence[str] = ()) -> list[str]:
    return [name for name in frame.columns if name not in (*frame.index, *keys)]


def _by_keys(panel: PanelRecord, frame: Frame, keys: matching.Keys) -> _Columns:
    """Look every step up. That every series lacks some step is a mismatch, and not missing data."""
    names = _own_columns(frame, (*keys.id, *keys.time))
    series, steps = steps_of(panel.span)
    found = matching.looked_up(panel, frame, keys, names, series, steps)
    positions = (panel.series.start - panel.survey.lead)[series] + steps
    has_value = panel.has_values(positions)
    is_filled = has_value & (False if panel.absent is None else panel.absent[positions])
    is_unmatched = has_value & ~is_filled & ~found.has_row
    lacks_some = np.bincount(series[is_unmatched], minlength=len(panel)) > 0
    if lacks_some.any() and lacks_some[panel.series.length > 0].all():
        at = int(is_unmatched.argmax())
        raise ValueError(
            f"exog has no row for {matching.time_of(panel, series[at], steps[at])} in series "
            f"{panel.ids[series[at]]}, nor for {is_unmatched.sum() - 1:,} more of the steps of y"
        )
    edges = np.r_[0, np.cumsum(panel.span)]
    numbers = found.numbers
    if is_filled.any():
        numbers[is_filled] = carried_forward(numbers, edges)[is_filled]
    return _Columns(numbers, edges[:-1], names, found.levels, has_future=True)


def _from_frame(panel: PanelRecord, frame: Frame) -> _Columns:
    keys = matching.keys_of(frame, panel)
    if keys is None and panel.origin is not None and panel.origin.time == ("",):
        is_labelled = "" in frame.index and not _is_counted(frame)
        keys = matching.Keys((), ("",)) if is_labelled else None
    if keys is not None:
        return _by_keys(panel, frame, keys)
    names = _own_columns(frame)
    numbers, levels = matching.plain_numbers(frame, names, Options())
    return dataclasses.replace(_from_arrays(panel, numbers), names=names, levels=levels)


def _is_counted(frame: Frame) -> bool:
    """Return whether the rows have no labels but their positions."""
    if not frame.index:
        return True
    index = frame.native.index
    return (
        frame.index == ("",)
        and index.dtype.kind == "i"
        and bool((index == np.arange(len(index))).all())
    )


def _row_for_row(y: Frame, exog: Any) -> dict[str, Any] | None:
    """Return Arrow columns of regressors for the rows of y, unless exog has keys of its own."""
    import pyarrow as pa

    if not isinstance(exog, Frame):
        if (is_list_of_series(exog) and rank(exog[0]) == 2) or rank(exog) not in (1, 2):
            return None
        if len(exog) != y.rows or on_device(exog):
            return None
        values = float_array(exog, "exog").reshape(y.rows, -1)
        return dict(zip(_numbered(values.shape[1]), map(pa.array, values.T), strict=True))
    names = _own_columns(exog)
    if detection.column_of_dates(exog.sample().select(names)) or "ds" in names:
        return None
    if y.index and exog.index and not y.native.index.equals(exog.native.index):
        if exog.index != ("",) or exog.native.index.dtype.kind not in "iu":
            return None
        if exog.native.index.is_unique and y.index == ("",) and y.native.index.dtype.kind in "iu":
            rows = exog.native.index.get_indexer(y.native.index)
            if (rows >= 0).all():
                return {name: exog.column(name).take(rows) for name in names}
            if exog.rows == y.rows and ((rows >= 0).any() or not _is_counted(exog)):
                raise ValueError(
                    f"exog has no row labelled {y.native.index[rows.argmin()]}, as y has"
                )
    return {name: exog.column(name) for name in names} if exog.rows == y.rows else None


def _read_frame(y: Frame, exog: Any, options: Options) -> tuple[PanelRecord, Any]:
    """Return the record, and ``exog`` unless that has become some of its columns."""
    if exog is None or options.exog:
        return tables.from_frame(y, options), exog
    attached = _row_for_row(y, exog)
    if attached:
        sample = y.sample()
        own = [name for name in sample.column_names if name not in attached]
        has_keys = set(attached) & set(layout.CALENDAR_NAMES + layout.ID_NAMES) & set(y.columns)
        is_by_row = (
            len(own) > 3
            and detection.detect(sample.select(own), options, Notes(quiet=True)).kind == "rows"
        )
        if not has_keys and not is_by_row:
            return tables.from_frame(y, options, attached), None
    return tables.from_frame(y, options), exog


def _keys_of(y: Any) -> Iterable[Any] | None:
    """Return the names that the ids of y may go by, or None if it is a plain array."""
    if isinstance(y, Panel | PanelRecord):
        origin = as_record(y).origin
        return None if origin is None else origin.id
    if frames.is_table(y):
        return Frame(y).columns
    return None if tables.time_dimension(y) is None else y.dims


def as_dataset(
    y: Any, exog: Any, keep: bool = False, systems: bool = False, earlier: Dataset | None = None
) -> Dataset:
    """Return the data of a call. A frame is read as the table of any ``earlier`` data was."""
    y = as_frame(y)
    names = _column_names(exog)
    if exog is not None and names is None:
        exog = matching.as_table(exog, _keys_of(y) if tables.time_dimension(exog) else None)
        exog = Frame(exog, unnamed="x1") if frames.is_table(exog) else imported(exog)
    if type(y) is not np.ndarray and frames.is_table(y):
        frame = Frame(y)
        origin = None if earlier is None else earlier.panel.origin
        known = {} if origin is None else origin.options_for([*frame.columns])
        if exog is None and earlier is not None and earlier.exog_names:
            exog = names = list(earlier.columns.columns)
        with without_options():
            panel, exog = _read_frame(frame, exog, Options.of(**known, exog=names, systems=systems))
    else:
        panel = as_record(y, keep, systems)
    if exog is None:
        names = list(panel.regressors)
    if names == []:
        series = panel.series
        nothing = Ragged(np.empty((len(series.values), 0)), series.start, series.length, True)
        return Dataset(panel, nothing, ())
    with beside(panel.series.values):
        if names is not None:
            columns = _from_columns(panel, names)
        elif isinstance(exog, Frame):
            columns = _from_frame(panel, exog)
        else:
            columns = _from_arrays(panel, exog)
        data = columns.dataset(panel, earlier)
    if 1 < len(panel) == len(data.exog_names) and panel.has_ids:
        own = {name.removesuffix(".exog") for name in data.exog_names}
        if own == {*map(str, panel.ids.tolist())}:
            warn(NAMED_AS_SERIES, InputNotice)
    return data


def instrumented(y: Any, exog: Any, instruments: Any) -> Dataset:
    """Return data of their own, with instruments that are given in any of the forms of ``exog``."""
    y = as_frame(y)
    named = [*(_column_names(exog) or ()), *(_column_names(instruments) or ())]
    if named and frames.is_table(y):
        y = as_dataset(y, [*dict.fromkeys(named)], keep=True).panel
        exog = [] if exog is None else exog
    data = as_dataset(y, exog, keep=True)
    try:
        with quiet():
            return data.with_instruments(as_dataset(y, instruments))
    except (ValueError, TypeError) as error:
        raise type(error)(str(error).replace("exog", "instruments")) from None

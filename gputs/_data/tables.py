"""From the observations of a table, a frame or a labelled array to a panel's record."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array, real_array
from gputs._data import detection, frames, grid
from gputs._data.frames import Frame
from gputs._data.keys import encode, joined_ids
from gputs._data.layout import CALENDAR_NAMES, Layout, plain_name
from gputs._data.likeness import EXAMPLES, InputColumns
from gputs._data.observations import Observations, Sheet, observe
from gputs._data.options import Notes, Options
from gputs._data.origin import Origin
from gputs._data.record import PanelRecord


def record_of(
    seen: Observations,
    layout: Layout,
    options: Options,
    notes: Notes,
    id_rows: Callable[[Array], Any] | None = None,
    types: Mapping[str, Any] | None = None,
) -> PanelRecord:
    """Return the record. ``id_rows`` gives a frame of the id columns, for some entries."""
    notes.insert(0, str(layout))
    found, times = grid.to_grid(seen, layout, options, notes)
    rows = None
    if id_rows is not None:
        rows = id_rows(found.entries)
    elif seen.id_parts is not None:
        rows = seen.id_parts.take(seen.series[found.entries]).to_pandas()
    elif layout.id:
        rows = frames.to_frame({layout.id[0] or "unique_id": found.ids}, "pandas")
    entries = seen.time_entries or dict.fromkeys(layout.time_columns, seen.labels[:EXAMPLES])
    examples = dataclasses.replace(times, values=times.values[:EXAMPLES])
    columns = InputColumns(found.ids, rows, {} if layout.across else entries, examples, types or {})
    return PanelRecord.from_grid(found, layout, Origin.of(layout, options, times, columns), notes)


def from_frame(
    frame: Frame, options: Options, attached: Mapping[str, Any] | None = None
) -> PanelRecord:
    """Return a frame's record. ``attached`` has Arrow columns of regressors, row for row."""
    if not frame.rows:
        raise ValueError("the table has no rows")
    notes = Notes()
    attached = attached or {}
    sample = frame.sample()
    own = [name for name in sample.column_names if name not in attached]
    if attached and set(own).difference(frame.index):
        sample = sample.select(own)
    layout = detection.detect(sample, options, notes, sample.num_rows == frame.rows)
    table = frame.table((*layout.keys, *layout.numbers))
    for name, column in attached.items():
        name += ".exog" * (name in table.column_names)
        table = table.append_column(name, column)
        layout = dataclasses.replace(layout, exog=(*layout.exog, name))
    seen = observe(Sheet(table), layout, options, notes)

    def id_rows(entries: Array) -> Any:
        found = frame.some_rows(layout.id, seen.row_of(entries))
        return found.rename(columns={"": "unique_id"}) if "" in layout.id else found

    types = {} if layout.across else frame.types(layout.time_columns)
    record = record_of(seen, layout, options, notes, id_rows if layout.id else None, types)
    return dataclasses.replace(record, library=frame.library)


def time_dimension(array: Any) -> str | None:
    """Return the dimension that is the time, if this is an xarray's array that shows one."""
    if not frames.is_one_of(array, ("xarray.DataArray",)):
        return None
    dated = [name for name in array.dims if array[name].dtype.kind == "M"]
    named = [name for name in array.dims if plain_name(str(name)) in CALENDAR_NAMES]
    return next(iter(dated or named), None)


def from_labelled(array: Any, time: str, options: Options) -> PanelRecord:
    """Return the record of an xarray's array. A system's variables are its last other dimension."""
    import pandas as pd

    others = [name for name in array.dims if name != time]
    variables = others[-1:] if options.systems else []
    others = others[: len(others) - len(variables)]
    values = real_array(array.transpose(*others, time, *variables).to_numpy(), "y")
    keys = pd.DataFrame({"unique_id": [0]})
    if others:
        keys = pd.MultiIndex.from_product([array[name].to_numpy() for name in others]).to_frame(
            False
        )
        keys.columns = list(map(str, others))
    ids, series, _ = joined_ids(Frame(keys).table(keys.columns), keys.columns)
    index = Frame(pd.DataFrame({"time": array[time].to_index()}))
    labels, stamps = encode(index.column("time"))
    if min(series.min(initial=0), stamps.min(initial=0)) < 0:
        raise ValueError("y has a coordinate with a missing label")
    names = (
        tuple(map(str, array[variables[0]].to_numpy())) if variables else (str(array.name or "y"),)
    )
    seen = Observations(
        ids,
        np.repeat(series, len(stamps)),
        labels,
        np.tile(stamps, len(series)),
        values.astype(np.float64, order="C").reshape(-1, len(names)),
        lambda entry: f"step {entry % len(stamps)}",
        variables=len(names),
        keeps_order=True,
    )

    def id_rows(entries: Array) -> Any:
        return keys.take(entries // len(stamps))

    layout = Layout("long", tuple(map(str, others)), str(time), names, systems=bool(variables))
    return record_of(seen, layout, options, Notes(), id_rows if others else None)

"""The saved form of a fit: a Parquet table with a row a series. docs/output.md has the format."""

import dataclasses
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data import output
from gputs._data.calendar import MONTHLY, Calendar, Frequency
from gputs._data.dataset import Dataset
from gputs._data.ragged import Ragged, Survey
from gputs._data.record import PanelRecord
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable, specify
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import Method
from gputs._protocol.specification import Selection
from gputs._results.fitted import Fitted
from gputs._status import Status
from gputs._version import __version__

FORMAT_VERSION = 1
KEY = b"gputs"
MAX_LENGTH = 10**8
_NUMBERS = ("loglike", "nobs", "status", "iterations", "drift", "size")


def _list_column(ragged: Ragged) -> Any:
    import pyarrow as pa

    values = ragged.values[ragged.positions()]
    each = int(np.prod(ragged.values.shape[1:]))
    return pa.LargeListArray.from_arrays(np.r_[0, np.cumsum(ragged.length)] * each, values.ravel())


def _matrix_column(values: Array) -> Any:
    count, width = values.shape
    return _list_column(Ragged(values.ravel(), np.arange(count) * width, np.full(count, width)))


def _gap_positions(panel: PanelRecord) -> Ragged:
    """Return the positions of each series' missing values among its values, flattened."""
    gaps = panel.gaps
    each = int(np.prod(panel.trailing))
    gapped = panel.series.take(np.flatnonzero(gaps))
    missing = np.zeros(0, np.int64)
    if gaps.any():
        missing = np.flatnonzero(np.isnan(to_host(panel.series.values)[gapped.positions()]))
    before = (np.cumsum(gapped.length) - gapped.length) * each
    return Ragged(missing - np.repeat(before, gaps[gaps > 0]), np.cumsum(gaps) - gaps, gaps)


def to_table(fitted: Fitted) -> Any:
    import pyarrow as pa

    data = fitted.data
    estimates = fitted.estimates
    method = fitted.estimator.method
    panel = data.panel
    nothing = Ragged.blank(np.zeros(len(fitted), np.int64))
    header = {
        "format": FORMAT_VERSION,
        "written_by": __version__,
        "model": str(fitted.estimator.model),
        "method": method.name,
        "band": method.band,
        "taper": method.taper.tolist() if isinstance(method.taper, np.ndarray) else method.taper,
        "parameters": fitted.names,
        "regressors": data.exog_names,
        "variables": panel.variables,
        "has_ids": panel.has_ids,
        "frequency": dataclasses.asdict(panel.calendar.frequency),
    }
    try:
        ids = pa.array(panel.ids)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError):
        raise TypeError("to be saved, the ids must all be text, or all numbers or dates") from None
    columns = {
        "unique_id": ids,
        "params": _matrix_column(estimates.params),
        "choice": _matrix_column(estimates.choice),
        **{name: getattr(estimates, name) for name in _NUMBERS},
        "covariance": _list_column(fitted.flat_covariance()),
        "state": _list_column(fitted.state()),
        "lead": panel.survey.lead,
        "length": panel.series.length,
        "gaps": _list_column(_gap_positions(panel)),
        "first": panel.calendar.first,
        "offset": panel.calendar.offset,
        "future": _list_column(data.future or nothing),
    }
    return pa.table(columns, metadata={KEY: json.dumps(header)})


def write(table: Any, file: Any) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(table, file, write_page_checksum=True, use_dictionary=False)


def save(fitted: Fitted, path: str | os.PathLike[str], overwrite: bool) -> None:
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; name a file, such as {output.FIT_FILE}")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists; pass overwrite=True to replace it")
    table = to_table(fitted)
    target.parent.mkdir(parents=True, exist_ok=True)
    with output.replacing(target) as partial:
        write(table, partial)


def joined(tables: Sequence[Any]) -> Any:
    """Return the parts of one fit as one table, in the order of their ids."""
    import pyarrow as pa

    if len(tables) == 1:
        return tables[0]
    return pa.concat_tables(tables, promote_options="permissive").sort_by("unique_id")


def header_of(table: Any) -> dict[str, Any]:
    if KEY not in (table.schema.metadata or {}):
        raise ValueError("it is a Parquet file, but not a saved fit")
    header = json.loads(table.schema.metadata[KEY])
    if header["format"] != FORMAT_VERSION:
        raise ValueError(
            f"it has format {header['format']}, from gputs {header.get('written_by')}, but gputs "
            f"{__version__} reads format {FORMAT_VERSION}; upgrade gputs"
        )
    return header


def frequency_of(header: dict[str, Any]) -> Frequency:
    return Frequency(**header["frequency"] | {"holidays": tuple(header["frequency"]["holidays"])})


def method_of(header: dict[str, Any]) -> dict[str, Any]:
    taper = header["taper"]
    named = isinstance(taper, list) and taper and isinstance(taper[0], str)
    return {
        "name": header["method"],
        "band": header["band"],
        "taper": tuple(taper) if named else taper,
    }


def _require(condition: Any, what: str) -> None:
    if not np.all(condition):
        raise ValueError(f"its {what} are damaged")


def _numbers(column: Any, dtype: type) -> Array:
    _require(column.null_count == 0, "numbers")
    return column.to_numpy(zero_copy_only=False).astype(dtype, casting="same_kind")


def _ragged(column: Any, dtype: type = np.float64, *trailing: int) -> Ragged:
    column = column.combine_chunks()
    each = int(np.prod(trailing))
    length = _numbers(column.value_lengths(), np.int64) // each
    values = _numbers(column.flatten(), dtype).reshape(length.sum(), *trailing)
    return Ragged(values, np.cumsum(length) - length, length)


def _matrix(column: Any, dtype: type, width: int) -> Array:
    ragged = _ragged(column, dtype)
    _require(ragged.length == width, "parameters")
    return ragged.values.reshape(len(column), width)


def _skeleton(table: Any, header: dict[str, Any]) -> Dataset:
    """Return zeros, with the gaps where they were. Complete series share one stretch of them."""
    lead, length, first, offset = (
        _numbers(table[name], np.int64) for name in ("lead", "length", "first", "offset")
    )
    names = tuple(header["variables"])
    regressors = tuple(header["regressors"])
    gaps = _ragged(table["gaps"], np.int64)
    trailing = (len(names),) if names else ()
    each = len(names) or 1
    _require((lead >= 0) & (length >= 0) & (length <= MAX_LENGTH), "lengths")
    _require((gaps.values >= 0) & (gaps.values < np.repeat(length, gaps.length) * each), "gaps")
    own = length * (gaps.length > 0)
    longest = int(length.max(initial=0))
    start = (longest + np.cumsum(own) - own) * (gaps.length > 0)
    values = np.zeros((longest + own.sum(), *trailing))
    values.reshape(-1)[np.repeat(start, gaps.length) * each + gaps.values] = np.nan

    frequency = frequency_of(header)
    _require(frequency.kind in ("plain", "business day", *MONTHLY) and frequency.step > 0, "times")
    _require(np.dtype(frequency.dtype).kind in "iM", "times")
    panel = PanelRecord(
        series=Ragged(values, start, length),
        survey=Survey(lead, length, length * each - gaps.length, np.zeros(len(lead), bool)),
        span=lead + length,
        width=int((lead + length).max(initial=0)),
        ids=table["unique_id"].to_numpy(),
        has_ids=bool(header["has_ids"]),
        calendar=Calendar(frequency, first, offset),
        variables=names,
    )
    exog = Ragged(np.zeros((longest, len(regressors))), start * 0, length)
    future = _ragged(table["future"], np.float64, len(regressors)) if regressors else None
    return Dataset(panel, exog, regressors, future)


def from_table(table: Any, model: Specifiable, method: Method) -> Fitted:
    header = header_of(table)
    data = _skeleton(table, header)
    estimator = specify(model, Dimensions.of(data), method)
    names = estimator.names
    choices = estimator.choices if isinstance(estimator, Selection) else ()
    if list(names) != header["parameters"]:
        raise ValueError(f"it has the parameters {header['parameters']}, but {model} has {names}")
    kinds = {"loglike": np.float64, "drift": np.float64, "status": np.int8}
    estimates = Estimates(
        params=_matrix(table["params"], np.float64, len(names)),
        choice=_matrix(table["choice"], np.int64, len(choices)),
        **{name: _numbers(table[name], kinds.get(name, np.int64)) for name in _NUMBERS},
    )
    _require((estimates.status >= 0) & (estimates.status < len(Status)), "statuses")
    covariance = _ragged(table["covariance"])
    states = _ragged(table["state"])
    fitted = Fitted(estimator, data, estimates, {estimator.default_covariance: covariance}, states)
    for variant in fitted.variants():
        _require(covariance.length[variant.rows] == variant.covariance_sizes(), "covariances")
        _require(states.length[variant.rows] == variant.state_sizes(), "states")
        _require(variant.data.panel.series.length >= variant.estimates.has_params, "lengths")
    return fitted

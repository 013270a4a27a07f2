"""The saved form of a fit: a Parquet table with a row a series. docs/output.md has the format."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._arrays import to_host
from gputs._data import output
from gputs._data.categories import Coding
from gputs._data.dataset import Dataset
from gputs._data.origin import Origin
from gputs._data.ragged import Ragged, Survey
from gputs._data.record import PanelRecord
from gputs._files.location import Location
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Estimator, Specifiable, in_season
from gputs._protocol.facts import Dimensions
from gputs._protocol.grouping import estimator_for
from gputs._protocol.method import Method
from gputs._protocol.specification import Selection
from gputs._results import saved_calendar
from gputs._results.calibration import SCORES, Calibration
from gputs._results.estimating import Composition
from gputs._results.fitted import Fitted
from gputs._results.members import member_estimator, share_of
from gputs._results.saved_columns import (
    list_column,
    matrix_column,
    matrix_of,
    numbers_of,
    ragged_of,
    remarks_column,
    remarks_of,
    require,
)
from gputs._results.sealing import KEY, sealed
from gputs._status import Status
from gputs._version import __version__

# The newest. A fit is written in the oldest format that holds it, so more releases can read it.
FORMAT_VERSION = 2
MAX_LENGTH = 10**8
_NUMBERS = ("loglike", "nobs", "status", "iterations", "drift", "size")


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


def _model_columns(fitted: Fitted, prefix: str = "") -> dict[str, Any]:
    """Return the columns that a fit does not share with its members, and then theirs."""
    estimates = fitted.estimates
    panel = fitted.data.panel
    nothing = Ragged.blank(np.zeros(len(fitted), np.int64))
    columns = {
        "params": matrix_column(estimates.params),
        "choice": matrix_column(estimates.choice),
        **{name: getattr(estimates, name) for name in _NUMBERS},
        "covariance": list_column(nothing if fitted.members else fitted.flat_covariance()),
        "state": list_column(fitted.state()),
    }
    if panel.unit is not None:
        columns["unit"] = panel.unit
    if panel.powers is not None:
        columns["power"] = panel.powers
    for number, member in enumerate(fitted.members):
        columns |= _model_columns(member, f"member{number}.")
    return {prefix + name: values for name, values in columns.items()}


def _member_names(fitted: Fitted) -> list[Any]:
    """Return each member's spelling, its parameters and its own members."""
    return [
        [str(each.estimator.model), list(each.names), _member_names(each)]
        for each in fitted.members
    ]


def _header(fitted: Fitted) -> dict[str, Any]:
    data = fitted.data
    panel = data.panel
    method = fitted.estimator.method
    header = {
        "format": 1,
        "written_by": __version__,
        "model": str(fitted.estimator.model),
        "method": method.name,
        "band": method.band,
        "taper": method.taper.tolist() if isinstance(method.taper, np.ndarray) else method.taper,
        "parameters": fitted.names,
        "regressors": data.exog_names,
        "variables": panel.variables,
        "has_ids": panel.has_ids,
        **saved_calendar.header_for(panel.calendar, fitted.estimator.dimensions),
    }
    if panel.origin is not None:
        header["reading"] = panel.origin.saved()
    if data.coding is not None:
        header["coding"] = dataclasses.asdict(data.coding)
    if fitted.members:
        header["members"] = _member_names(fitted)
    if fitted.calibration is not None:
        header["calibration"] = fitted.calibration.sizes.tolist()
    return header


def to_table(fitted: Fitted) -> Any:
    import pyarrow as pa

    data = fitted.data
    panel = data.panel
    header = _header(fitted)
    try:
        ids = pa.array(panel.ids)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError):
        raise TypeError("to be saved, the ids must all be text, or all numbers or dates") from None
    columns = {
        "unique_id": ids,
        **_model_columns(fitted),
        "lead": panel.survey.lead,
        "length": panel.series.length,
        "gaps": list_column(_gap_positions(panel)),
        **saved_calendar.columns_for(panel),
        "future": list_column(data.future or Ragged.blank(np.zeros(len(fitted), np.int64))),
    }
    for name, remarks in ("remarks", panel.remarks), ("simplified", data.simplified):
        if remarks:
            columns[name] = remarks_column(remarks)
    if (
        (fitted.estimates.status >= Status.NEW).any()
        or fitted.estimator.method.name == "reml"
        or {"unit", "power", "coding", "members", "calibration"} & {*columns, *header}
        or data.wave_names
        or saved_calendar.needs_format_2(header, [*columns])
    ):
        header["format"] = 2
    return pa.table(columns, metadata={KEY: json.dumps(header)})


def save(fitted: Fitted, target: Location, overwrite: bool) -> None:
    found = target.entry()
    if found is not None and found.is_folder:
        raise IsADirectoryError(f"{target} is a folder; name a file, such as {output.FIT_FILE}")
    if found is not None and not overwrite:
        raise FileExistsError(f"{target} exists; pass overwrite=True to replace it")
    target.write(sealed(to_table(fitted)))


def joined(tables: Sequence[Any]) -> Any:
    """Return the parts of one fit as one table, in the order of their ids."""
    import pyarrow as pa

    if len(tables) == 1:
        return tables[0]
    headers = [*map(header_of, tables)]
    tables, calendars = saved_calendar.shared(tables, headers)
    whole = pa.concat_tables(tables, promote_options="permissive").sort_by("unique_id")
    return whole.replace_schema_metadata({KEY: json.dumps(headers[0] | calendars)})


def header_of(table: Any) -> dict[str, Any]:
    if KEY not in (table.schema.metadata or {}):
        raise ValueError("it is a Parquet file, but not a saved fit")
    header = json.loads(table.schema.metadata[KEY])
    if header["format"] not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"it has format {header['format']}, from gputs {header.get('written_by')}, but gputs "
            f"{__version__} reads up to format {FORMAT_VERSION}; upgrade gputs"
        )
    return header


def model_as_saved(model: Specifiable, header: dict[str, Any]) -> Specifiable:
    """Return the model with the season that the saved fit's dates gave it, if they gave one."""
    seasons = header.get("seasons") or [saved_calendar.frequency_of(header["frequency"]).season]
    return in_season(model, seasons[0]) if len(seasons) == 1 else model


def method_of(header: dict[str, Any]) -> dict[str, Any]:
    taper = header["taper"]
    named = isinstance(taper, list) and taper and isinstance(taper[0], str)
    return {
        "name": header["method"],
        "band": header["band"],
        "taper": tuple(taper) if named else taper,
    }


def _skeleton(table: Any, header: dict[str, Any]) -> Dataset:
    """Return zeros, with the gaps where they were. Complete series share one stretch of them."""
    lead, length = (numbers_of(table[name], np.int64) for name in ("lead", "length"))
    names = tuple(header["variables"])
    regressors = tuple(header["regressors"])
    gaps = ragged_of(table["gaps"], np.int64)
    trailing = (len(names),) if names else ()
    each = len(names) or 1
    require((lead >= 0) & (length >= 0) & (length <= MAX_LENGTH), "lengths")
    require((gaps.values >= 0) & (gaps.values < np.repeat(length, gaps.length) * each), "gaps")
    own = length * (gaps.length > 0)
    longest = int(length.max(initial=0))
    start = (longest + np.cumsum(own) - own) * (gaps.length > 0)
    values = np.zeros((longest + own.sum(), *trailing))
    values.reshape(-1)[np.repeat(start, gaps.length) * each + gaps.values] = np.nan

    panel = PanelRecord(
        series=Ragged(values, start, length),
        survey=Survey(lead, length, length * each - gaps.length, np.zeros(len(lead), bool)),
        span=lead + length,
        width=int((lead + length).max(initial=0)),
        ids=table["unique_id"].to_numpy(),
        has_ids=bool(header["has_ids"]),
        calendar=saved_calendar.calendar_of(table, header),
        variables=names,
        remarks=remarks_of(table, "remarks"),
        origin=Origin.from_saved(header["reading"]) if "reading" in header else None,
    )
    exog = Ragged(np.zeros((longest, len(regressors))), start * 0, length)
    future = ragged_of(table["future"], np.float64, len(regressors)) if regressors else None
    coding = Coding.from_saved(header["coding"]) if "coding" in header else None
    return Dataset(panel, exog, regressors, future, coding, remarks_of(table, "simplified"))


def _with_transform(data: Dataset, table: Any, prefix: str) -> Dataset:
    unit, powers = (
        numbers_of(table[name].fill_null(1.0), np.float64) if name in table.column_names else None
        for name in (f"{prefix}unit", f"{prefix}power")
    )
    return dataclasses.replace(
        data, panel=dataclasses.replace(data.panel, unit=unit, powers=powers)
    )


def _restored(table: Any, prefix: str, estimator: Estimator, skeleton: Dataset) -> Fitted:
    """Return the fit in the columns whose names start so."""
    data = _with_transform(skeleton, table, prefix)
    choices = estimator.choices if isinstance(estimator, Selection) else ()
    kinds = {"loglike": np.float64, "drift": np.float64, "status": np.int8}
    estimates = Estimates(
        params=matrix_of(table[f"{prefix}params"], np.float64, len(estimator.names)),
        choice=matrix_of(table[f"{prefix}choice"], np.int64, len(choices)),
        **{name: numbers_of(table[prefix + name], kinds.get(name, np.int64)) for name in _NUMBERS},
    )
    require((estimates.status >= 0) & (estimates.status < len(Status)), "statuses")
    states = ragged_of(table[f"{prefix}state"])
    if isinstance(estimator, Composition):
        require(states.length == estimator.state_size() * estimates.has_params, "states")
        members = tuple(
            _restored(
                table,
                f"{prefix}member{number}.",
                member_estimator(model, estimator.dimensions),
                share_of(model, skeleton),
            )
            for number, model in enumerate(estimator.members)
        )
        return estimator.restored(data, estimates, states, members)
    covariance = ragged_of(table[f"{prefix}covariance"])
    fitted = Fitted(estimator, data, estimates, {estimator.default_covariance: covariance}, states)
    for variant in fitted.variants():
        require(covariance.length[variant.rows] == variant.covariance_sizes(), "covariances")
        require(states.length[variant.rows] == variant.state_sizes(), "states")
        require(variant.data.panel.series.length >= variant.estimates.has_params, "lengths")
    return fitted


def from_table(table: Any, model: Specifiable, method: Method) -> Fitted:
    header = header_of(table)
    data = _skeleton(table, header)
    estimator = estimator_for(model, Dimensions.of(data), method)
    if list(names := estimator.names) != header["parameters"]:
        raise ValueError(f"it has the parameters {header['parameters']}, but {model} has {names}")
    fitted = _restored(table, "", estimator, data)
    require(_member_names(fitted) == header.get("members", []), "members")
    if "calibration" not in header:
        return fitted
    sizes = np.array(header["calibration"], np.float64)
    require(sizes.ndim == 2 and sizes.shape[1] == len(SCORES), "intervals")
    return dataclasses.replace(fitted, calibration=Calibration(sizes))

"""The part of a saved fit that says when each series' steps fall."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._data.calendar import KINDS, LATER_FIELDS, Calendar, Frequency
from gputs._data.ragged import Ragged
from gputs._data.record import PanelRecord
from gputs._protocol.facts import Dimensions
from gputs._results.saved_columns import list_column, numbers_of, ragged_of, require


def header_for(calendar: Calendar, dimensions: Dimensions) -> dict[str, Any]:
    header: dict[str, Any] = {"frequency": calendar.frequency.saved()}
    if calendar.which is not None:
        header["calendars"] = [each.saved() for each in calendar.own]
    if dimensions.seasons or dimensions.season != calendar.frequency.season:
        header["seasons"] = dimensions.seasons or [dimensions.season]
    return header


def columns_for(panel: PanelRecord) -> dict[str, Any]:
    calendar = panel.calendar
    columns = {"first": calendar.first, "offset": calendar.offset}
    if calendar.which is not None:
        columns["calendar"] = calendar.which
    if (listed := calendar.listed) is not None:
        past = panel.survey.lead + panel.series.length
        past = past if calendar.unlisted is None else past - calendar.unlisted
        later = Ragged(listed.values, listed.start + past, np.maximum(listed.length - past, 0))
        if later.steps:
            columns["later"] = list_column(later)
    return columns


def needs_format_2(header: Mapping[str, Any], columns: Sequence[str]) -> bool:
    """Return whether a reader of format 1 would get the times wrong."""
    has_later_fields = any(name in header["frequency"] for name in LATER_FIELDS)
    return has_later_fields or "calendars" in header or "seasons" in header or "later" in columns


def frequency_of(saved: Mapping[str, Any]) -> Frequency:
    frequency = Frequency.from_saved(saved)
    require(frequency.kind in KINDS and frequency.step > 0, "times")
    require(np.dtype(frequency.dtype).kind in "iM", "times")
    require(
        frequency.kind != "opening hours" or (frequency.slot > 0 and len(frequency.slots) > 0),
        "times",
    )
    return frequency


def calendar_of(table: Any, header: Mapping[str, Any]) -> Calendar:
    first, offset, lead, length = (
        numbers_of(table[name], np.int64) for name in ("first", "offset", "lead", "length")
    )
    seasons = tuple(header.get("seasons", ()))
    calendar = Calendar(frequency_of(header["frequency"]), first, offset, seasons=seasons)
    if "calendars" in header:
        own = tuple(map(frequency_of, header["calendars"]))
        which = numbers_of(table["calendar"], np.int64)
        require((which >= 0) & (which < len(own)), "times")
        calendar = dataclasses.replace(calendar, own=own, which=which)
    if "later" in table.column_names:
        later = ragged_of(table["later"].fill_null([]), np.int64)
        calendar = dataclasses.replace(calendar, listed=later, unlisted=lead + length)
    return calendar


def shared(
    tables: Sequence[Any], headers: Sequence[dict[str, Any]]
) -> tuple[list[Any], dict[str, Any]]:
    """Return the parts of a job with one list of calendars, and the header's entries for it."""
    lists = [each.get("calendars", [each["frequency"]]) for each in headers]
    distinct = list(dict.fromkeys(frequency_of(each) for own in lists for each in own))
    if len(distinct) == 1:
        return list(tables), {}
    renumbered = []
    for table, own in zip(tables, lists, strict=True):
        numbers = np.array([distinct.index(frequency_of(each)) for each in own])
        which = np.zeros(table.num_rows, np.int64)
        if "calendar" in table.column_names:
            which = numbers_of(table["calendar"], np.int64)
            table = table.drop_columns("calendar")
        renumbered.append(table.append_column("calendar", [numbers[which]]))
    season = frequency_of(headers[0]["frequency"]).season
    seasons = headers[0].get("seasons", [season])
    return renumbered, {"calendars": [each.saved() for each in distinct], "seasons": seasons}

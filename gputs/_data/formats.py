"""Reading the formats that are taken whole: JSON, JSON Lines, Feather, Stata and Monash's tsf."""

import io
import json
import re
import struct
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from gputs._arrays import Array
from gputs._data.frames import Frame
from gputs._data.ragged import steps_of

HEAD_BYTES = 2**16
_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*\")")
_TSF = re.compile(rb"(\xef\xbb\xbf)?(#[^\n]*\n|\s)*@(relation|attribute) ")
_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01[\x00\x01]")
TSF_MONTHS = {"yearly": 12, "quarterly": 3, "monthly": 1}
TSF_SECONDS = {
    "weekly": 604800,
    "daily": 86400,
    "hourly": 3600,
    "half_hourly": 1800,
    "minutely": 60,
}
TSF_UNITS = {"seconds": 1, "minutes": 60, "hours": 3600}


def _from_pandas(frame: Any) -> Any:
    own = Frame(frame)
    return own.table(own.columns)


def _feather(file: IO[bytes]) -> Any:
    import pyarrow.feather

    table = pyarrow.feather.read_table(io.BytesIO(file.read()))
    return table.rename_columns(
        [name.replace("__index_level_0__", "") for name in table.column_names]
    )


def _stata(file: IO[bytes]) -> Any:
    import pandas as pd

    try:
        frame = pd.read_stata(io.BytesIO(file.read()))
    except (
        struct.error,
        IndexError,
        TypeError,
        AttributeError,
        StopIteration,
        OverflowError,
    ) as error:
        raise ValueError(f"it is a damaged Stata file ({error})") from None
    return _from_pandas(frame)


def _json_frame(found: Any) -> Any:
    """Return records, columns, or the forms that pandas calls split and table, as a frame."""
    import pandas as pd

    if isinstance(found, dict) and {"columns", "data"} <= found.keys():
        return pd.DataFrame(found["data"], found.get("index"), found["columns"])
    members = [*found.values()] if isinstance(found, dict) else [found, *found]
    lists = [each for each in members if isinstance(each, list) and each]
    if records := [each for each in lists if all(isinstance(one, dict) for one in each)]:
        if len(records) > 1:
            raise ValueError(f"it holds {len(records)} lists of records, not one")
        return pd.json_normalize(records[0])
    if (
        isinstance(found, dict)
        and len({type(each) for each in members}) == 1
        and isinstance(members[0], list | dict)
    ):
        return pd.DataFrame(found)
    raise ValueError("it is JSON, but neither a list of records nor an object of columns")


def _json_lines(data: bytes, first: dict[str, Any]) -> Any:
    import pandas as pd
    import pyarrow as pa
    import pyarrow.json

    # Left to itself, Arrow would turn text into times, and lose their offsets.
    texts = pa.schema(
        [(name, pa.string()) for name, each in first.items() if isinstance(each, str)]
    )
    try:
        options = pyarrow.json.ParseOptions(explicit_schema=texts)
        table = pyarrow.json.read_json(io.BytesIO(data), parse_options=options)
        return table.select([*dict.fromkeys([*first, *table.column_names])]).flatten()
    except pa.ArrowInvalid:  # A column has several types, or a line is faulty.
        records = []
    for number, line in enumerate(data.splitlines(), 1):
        try:
            records += [json.loads(line)] if line.strip() else []
        except json.JSONDecodeError as error:
            raise ValueError(f"line {number} is not JSON: {error.msg}") from None
    return _from_pandas(_json_frame(records)) if records else _from_pandas(pd.DataFrame())


def _json(file: IO[bytes]) -> Any:
    data = file.read().removeprefix(b"\xef\xbb\xbf").strip()
    try:
        text = data.decode()
        first, end = json.JSONDecoder().raw_decode(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON: {error}") from None
    if end == len(text):
        return _from_pandas(_json_frame(first))
    if not isinstance(first, dict):
        raise ValueError("it has several JSON documents, which are not records")
    del text
    return _json_lines(data, first)


def _tsf_times(starts: list[str], frequency: str, series: Array, steps: Array) -> Array:
    first = np.array([re.sub(r" (\d\d)-(\d\d)-", r"T\1:\2:", each) for each in starts], "M8[s]")
    if frequency in TSF_MONTHS:
        months = first.astype("M8[M]")
        past = np.minimum(first - months, np.timedelta64(27, "D"))  # Every month has a 28th.
        return (months[series] + steps * TSF_MONTHS[frequency]).astype("M8[s]") + past[series]
    count, _, unit = frequency.partition("_")
    if frequency not in TSF_SECONDS and not (count.isdecimal() and unit in TSF_UNITS):
        raise ValueError(f"its frequency, {frequency!r}, is not known")
    return first[series] + steps * (TSF_SECONDS.get(frequency) or int(count) * TSF_UNITS[unit])


def _tsf(file: IO[bytes]) -> Any:
    """Each line after ``@data`` has a series' attributes and then its values, split by colons."""
    import pyarrow as pa
    import pyarrow.compute as pc

    data = file.read()
    try:
        text = data.decode("utf-8-sig")
    except UnicodeError:
        text = data.decode("cp1252", "replace")
    head, _, body = text.partition("@data")
    attributes = re.findall(r"^@attribute +(\S+) +(\w+)", head, re.M)
    frequency = re.search(r"^@frequency +(\S+)", head, re.M)
    rows = [
        line.strip().split(":") for line in body.splitlines() if line.strip() and line[0] != "#"
    ]
    if not rows or not attributes or {*map(len, rows)} != {len(attributes) + 1}:
        raise ValueError("each line after @data must have every attribute, and then the values")
    *columns, values = zip(*rows, strict=True)
    lists = pc.split_pattern(pa.array(values, pa.large_string()), ",")
    series, steps = steps_of(lists.value_lengths().to_numpy())
    starts = [each for each, (_, kind) in zip(columns, attributes, strict=True) if kind == "date"]
    times = _tsf_times([*starts[0]], frequency[1], series, steps) if starts and frequency else steps
    names = [each for each, (_, kind) in zip(columns, attributes, strict=True) if kind != "date"]
    ids = pa.array(names[0] if names else range(len(rows))).dictionary_encode().take(series)
    return pa.table({"unique_id": ids, "ds": times, "y": lists.flatten()})


def reader_for(head: bytes) -> Callable[[IO[bytes]], Any] | None:
    """Return the function that makes an Arrow table of a file that starts so, if any does."""
    if head.startswith((b"ARROW1", b"FEA1")):
        return _feather
    if head.startswith(b"<stata_dta>") or _OLD_STATA.match(head):
        return _stata
    return _json if _JSON.match(head) else _tsf if _TSF.match(head) else None

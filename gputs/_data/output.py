"""The names of results, and their tables."""

from collections.abc import Collection
from typing import Any, Literal, get_args

import numpy as np

from gputs._arrays import Array
from gputs._data.cells import is_text
from gputs._files.location import Location

Format = Literal["csv", "parquet"]
FORMATS: tuple[Format, ...] = get_args(Format)
FIT_FILE = "fit.gputs"
REPORT_FILE = "report.html"
# Where a cluster keeps the state of each kind of job.
JOB_FOLDERS = {"fit": "_job", "forecast": "_job-forecast", "backtest": "_job-backtest"}
DONE_FILE = "done.json"  # In a job's folder, while all its results are in place.


def spellings(*tables: str) -> frozenset[str]:
    """Return the names that these tables have in any format."""
    return frozenset(f"{name}.{each}" for name in tables for each in FORMATS)


# What each command replaces. A new fit outdates everything.
RESULTS = {
    "fit": spellings("params", "forecast", "backtest", "notes") | {FIT_FILE, REPORT_FILE},
    "forecast": spellings("forecast"),
    "backtest": spellings("backtest"),
}


def _as_plain_text(table: Any) -> Any:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def guarded(column: Any) -> Any:
        if not is_text(column.type):
            return column
        return pc.replace_substring_regex(column.cast(pa.string()), r"^([=+\-@\t\r])", r"'\1")

    names = guarded(pa.array(table.column_names)).to_pylist()
    return pa.table([guarded(column) for column in table.columns], names=names)


def write_table(table: Any, file: Any, format: str) -> None:
    import pyarrow.csv
    import pyarrow.parquet

    if format == "parquet":
        # Floats seldom repeat, and looking for those that do takes longer than writing them.
        repeating = [each.name for each in table.schema if not pyarrow.types.is_floating(each.type)]
        pyarrow.parquet.write_table(table, file, use_dictionary=repeating)
    else:
        pyarrow.csv.write_csv(_as_plain_text(table), file)


def read_numbers(table: Location, others: Collection[str]) -> dict[str, Array]:
    """Return the columns of a table that a job wrote, but for ``others``, which are no numbers."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    if table.name.endswith(".csv"):
        parsing = pyarrow.csv.ParseOptions(newlines_in_values=True)
        texts = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(others, pa.string()))
        parts = [pyarrow.csv.read_csv(pa.BufferReader(table.read()), None, parsing, texts)]
    else:
        found = table.for_each(lambda name: (table / name).read(), sorted(table.files()))
        parts = [pyarrow.parquet.read_table(pa.BufferReader(each)) for each in found]
    return {
        name: np.concatenate([each[name].cast(pa.float64()).to_numpy() for each in parts])
        for name in parts[0].column_names
        if name not in others
    }

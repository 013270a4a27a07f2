"""Writing files and folders of results whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from gputs._arrays import Array
from gputs._data.cells import is_text
from gputs._files import lock
from gputs._files.location import Location
from gputs._files.remote import Remote

Format = Literal["csv", "parquet"]
FORMATS: tuple[Format, ...] = get_args(Format)
FIT_FILE = "fit.gputs"
REPORT_FILE = "report.html"
# Where a cluster keeps the state of each kind of job.
JOB_FOLDERS = {"fit": "_job", "forecast": "_job-forecast", "backtest": "_job-backtest"}
DONE_FILE = "done.json"  # In a job's folder, while all its results are in place.

Writers = Mapping[str, Callable[[Path], object]]


def spellings(*tables: str) -> frozenset[str]:
    """Return the names that these tables have in any format."""
    return frozenset(f"{name}.{each}" for name in tables for each in FORMATS)


# What each command replaces. A new fit outdates everything.
RESULTS = {
    "fit": spellings("params", "forecast", "backtest", "notes") | {FIT_FILE, REPORT_FILE},
    "forecast": spellings("forecast"),
    "backtest": spellings("backtest"),
}


def outdated_jobs(command: str) -> list[str]:
    """Return the folders of the jobs whose results this command replaces."""
    return [*JOB_FOLDERS.values()] if command == "fit" else [JOB_FOLDERS[command]]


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


def check_destination(folder: Location, command: str, overwrite: bool) -> None:
    """Refuse before the work is done, not after it."""
    folder.require_writable()
    lock.require_free(folder)
    if not overwrite and folder.names() & {*RESULTS[command], JOB_FOLDERS[command]}:
        raise ValueError(f"{folder} holds earlier results; pass --overwrite to replace them")


def fit_last(names: Collection[str]) -> list[str]:
    """Return the names in an order for putting files in place. A saved fit says that all are."""
    return sorted(names, key=lambda name: (name == FIT_FILE, name))


def _write_locally(folder: Path, writers: Writers, stale: Collection[str]) -> None:
    fresh = not folder.exists()
    home = folder.absolute().parent if fresh else folder
    home.mkdir(parents=True, exist_ok=True)
    temporary = Path(tempfile.mkdtemp(prefix=".gputs-", dir=home))
    staged = temporary / "results"
    earlier = temporary / "earlier"
    try:
        staged.mkdir()
        earlier.mkdir()
        for name, write in writers.items():
            write(staged / name)
            with (staged / name).open("rb+") as file:
                os.fsync(file.fileno())
        if fresh:
            staged.rename(folder)
        else:
            for name in reversed(fit_last(stale)):
                if os.path.lexists(folder / name):
                    (folder / name).rename(earlier / name)
            for name in fit_last(writers):
                (staged / name).rename(folder / name)
    except BaseException:
        for path in earlier.glob("*"):
            path.replace(folder / path.name)
        raise
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _write_remotely(folder: Remote, writers: Writers, stale: Collection[str]) -> None:
    staged = folder / f".gputs-{uuid.uuid4().hex}"
    try:
        with tempfile.TemporaryDirectory(prefix="gputs-") as temporary:
            for name, write in writers.items():
                write(Path(temporary, name))
                (staged / name).upload(os.path.join(temporary, name))
    except BaseException:
        staged.remove()
        raise
    for name in reversed(fit_last(folder.names().intersection(stale))):
        (folder / name).remove()
    for name in fit_last(writers):
        (staged / name).move_to(folder / name)
    staged.remove()


def write_results(folder: Location, command: str, writers: Writers) -> list[Location]:
    """Write every file in full before any appears. The command's earlier results go."""
    lock.require_free(folder)
    stale = {*RESULTS[command], *outdated_jobs(command), *writers}
    if isinstance(folder, Remote):
        _write_remotely(folder, writers, stale)
    else:
        _write_locally(Path(folder.url), writers, stale)
    return [folder / name for name in writers]

"""Writing files and folders of results whole or not at all."""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args

from gputs._data.cells import is_text

Format = Literal["csv", "parquet"]
FORMATS: tuple[Format, ...] = get_args(Format)
FIT_FILE, REPORT_FILE, JOB_FOLDER = "fit.gputs", "report.html", "_job"
DONE_FILE = "done.json"  # In the job's folder, once all its parts are written.
TABLES = ("params", "forecast", "backtest", "notes")
RESULT_FILES = frozenset(
    [FIT_FILE, REPORT_FILE, JOB_FOLDER, *(f"{name}.{each}" for name in TABLES for each in FORMATS)]
)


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


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside ``path``, which takes its place if all goes well."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_destination(folder: Path, overwrite: bool, names: Any = RESULT_FILES) -> None:
    """Refuse before the work is done, not after it."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir():
        raise ValueError(f"cannot write to {folder}: {existing} is a file")
    if not os.access(existing, os.W_OK):
        raise ValueError(f"cannot write to {folder}: no permission")
    if not overwrite and any((folder / name).exists() for name in names):
        raise ValueError(f"{folder} holds earlier results; pass --overwrite to replace them")


def write_results(
    folder: Path, writers: Mapping[str, Callable[[Path], object]], stale: Any = RESULT_FILES
) -> list[Path]:
    """Write every file in full before any appears. The ``stale`` ones go; others stay."""
    fresh = not folder.exists()
    home = folder.absolute().parent if fresh else folder
    home.mkdir(parents=True, exist_ok=True)
    temporary = Path(tempfile.mkdtemp(prefix=".gputs-", dir=home))
    staged, earlier = temporary / "results", temporary / "earlier"
    try:
        staged.mkdir()
        earlier.mkdir()
        for name, write in writers.items():
            write(staged / name)
        if fresh:
            staged.rename(folder)
        else:
            for name in {*stale, *writers}:
                if os.path.lexists(folder / name):
                    (folder / name).rename(earlier / name)
            for name in writers:
                (staged / name).rename(folder / name)
    except BaseException:
        for path in earlier.glob("*"):
            path.replace(folder / path.name)
        raise
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
    return [folder / name for name in writers]

"""Reading a long table, and writing a folder of results whole or not at all."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FORMATS = ("csv", "parquet")
RESULT_FILES = frozenset(
    f"{name}.{format}" for name in ("params", "forecast") for format in FORMATS
)


def read_table(path: Path, id_name: str) -> Any:
    """An Arrow table from a CSV or Parquet file, with a CSV's ids kept as text."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    if not path.is_file():
        raise ValueError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
        if is_parquet:
            return pyarrow.parquet.ParquetFile(path).read()
        options = pyarrow.csv.ConvertOptions(column_types={id_name: pa.string()})
        table = pyarrow.csv.read_csv(path, convert_options=options)
        table.column_names  # noqa: B018  Arrow decodes the header only when asked.
    except (OSError, UnicodeDecodeError, pa.ArrowException) as error:
        detail = "".join(each for each in str(error).splitlines()[0][:200] if each.isprintable())
        raise ValueError(f"{path} is not a readable UTF-8 CSV or Parquet file: {detail}") from None
    return table


def _as_plain_text(table: Any) -> Any:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def guarded(column: Any) -> Any:
        if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
            return column
        return pc.replace_substring_regex(column, r"^([=+\-@\t\r])", r"'\1")

    names = guarded(pa.array(table.column_names)).to_pylist()
    return pa.table([guarded(column) for column in table.columns], names=names)


def _write_table(table: Any, path: Path) -> None:
    import pyarrow.csv
    import pyarrow.parquet

    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(table, path)
    else:
        pyarrow.csv.write_csv(_as_plain_text(table), path)


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuse before the work is done, not after it."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir():
        raise ValueError(f"cannot write to {folder}: {existing} is a file")
    if not os.access(existing, os.W_OK):
        raise ValueError(f"cannot write to {folder}: no permission")
    if not overwrite and any((folder / name).exists() for name in RESULT_FILES):
        raise ValueError(f"{folder} holds earlier results; pass --overwrite to replace them")


def write_results(folder: Path, tables: Mapping[str, Any], format: str) -> list[Path]:
    """Write every table in full before any appears. Earlier results go; other files stay."""
    fresh = not folder.exists()
    home = folder.absolute().parent if fresh else folder
    home.mkdir(parents=True, exist_ok=True)
    names = [f"{name}.{format}" for name in tables]
    with tempfile.TemporaryDirectory(prefix=".gputs-", dir=home) as temporary:
        staged = Path(temporary) / "results"
        staged.mkdir()
        for name, table in zip(names, tables.values(), strict=True):
            _write_table(table, staged / name)
        if fresh:
            staged.rename(folder)
        else:
            for name in names:
                (staged / name).replace(folder / name)
            for name in RESULT_FILES.difference(names):
                (folder / name).unlink(missing_ok=True)
    return [folder / name for name in names]

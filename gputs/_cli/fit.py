"""``gputs fit``."""

import sys
import time
import warnings
from pathlib import Path
from typing import Annotated

import typer

from gputs._arguments import one_of, whole_number
from gputs._cli.options import BackendOption, DeviceOption, ThreadsOption
from gputs._config import config
from gputs._data import files
from gputs._data.panel import Panel
from gputs._forecast import MAX_HORIZON, checked_levels
from gputs._models.spelling import parse_model


def _levels(texts: list[str] | None) -> tuple[float, ...]:
    try:
        levels = [float(part) for text in texts or ["80,95"] for part in text.split(",")]
    except ValueError:
        raise ValueError(
            f"--level takes numbers such as 80,95, not {','.join(texts or ())}"
        ) from None
    return checked_levels(levels)


def fit(
    file: Annotated[Path, typer.Argument(help="A long CSV or Parquet file: id, time, value.")],
    model: Annotated[str, typer.Option(help="Such as 'arima(0,1,1)(0,1,1)[12]'.")],
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    horizon: Annotated[int, typer.Option(help="Steps to forecast; 0 for none.")] = 0,
    level: Annotated[
        list[str] | None, typer.Option(help="Intervals, in per cent. Default: 80,95.")
    ] = None,
    method: Annotated[str, typer.Option(help="The likelihood.")] = "exact",
    format: Annotated[str, typer.Option(help="csv or parquet.")] = "csv",
    id: Annotated[str, typer.Option(help="The column of series ids.")] = "unique_id",
    time_column: Annotated[str, typer.Option("--time", help="The column of times.")] = "ds",
    value: Annotated[str, typer.Option(help="The column of values.")] = "y",
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace earlier results.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if a series fails.")
    ] = False,
    backend: BackendOption = None,
    device: DeviceOption = None,
    threads: ThreadsOption = None,
) -> None:
    """Fit a model to every series of a file, and forecast.

    \b
    gputs fit sales.csv --model 'arima(0,1,1)(0,1,1)[12]' --horizon 18 --out results/
    """
    began = time.perf_counter()
    specification, levels = parse_model(model), _levels(level)
    one_of(method, "--method", specification.methods)
    one_of(format, "--format", files.FORMATS)
    whole_number(horizon, "--horizon", 0, MAX_HORIZON)
    files.check_destination(out, overwrite)
    with (
        config(backend=backend, device=device, threads=threads),
        warnings.catch_warnings(record=True) as notices,
    ):
        warnings.simplefilter("always")
        panel = Panel.from_frame(files.read_table(file, id), id, time_column, value)
        result = specification.fit(panel, method=method)
        tables = {"params": result.to_frame()}
        if horizon:
            tables["forecast"] = result.forecast(horizon, levels).to_frame()
        written, summary = files.write_results(out, tables, format), result.summary()
    for notice in notices:
        print(f"gputs: {notice.message}", file=sys.stderr)
    seconds = time.perf_counter() - began
    print(f"{summary}\n\nWrote {' and '.join(map(str, written))} in {seconds:.1f} s.")
    if strict and not result.ok.all():
        raise typer.Exit(1)

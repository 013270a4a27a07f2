"""``gputs backtest``."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from gputs._arguments import MAX_HORIZON, whole_number
from gputs._cli import options as cli
from gputs._cli.running import Command, model_of, options_for
from gputs._cluster.operations import Backtesting
from gputs._data import output
from gputs._data.options import Options
from gputs._fitting.backtest import Design, backtest_columns, summary_of
from gputs._fitting.backtest import backtest as run_backtest
from gputs._protocol.method import checked_method


def _on_cluster(
    command: Command, work: Backtesting, files: Sequence[str], options: Options
) -> None:
    with command.job_folder() as folder:
        job = command.submit(work, files, options, folder)
        table = folder / f"backtest.{command.format}"
        scores = output.read_numbers(table, ("unique_id", "variable", "count"))
    series = sum(job.statuses.values())
    summary = summary_of(scores, series, work.design.windows, work.design.h)
    command.finish(job.notes, summary, [] if command.folder is None else [table])


@cli.reading_options
def backtest(
    files: cli.InputArgument,
    model: cli.ModelOption,
    horizon: Annotated[int, typer.Option(help="Steps to forecast from each origin.")],
    windows: Annotated[int, typer.Option(help="The number of origins.")] = 1,
    step: Annotated[int | None, typer.Option(help="Between origins. Default: the horizon.")] = None,
    refit: Annotated[
        bool, typer.Option(help="Estimate at every origin, or the first only.")
    ] = True,
    season: Annotated[int | None, typer.Option(help="Of the naive forecast and MASE.")] = None,
    out: Annotated[str | None, typer.Option(help="A folder for each series' scores.")] = None,
    level: cli.LevelOption = None,
    method: cli.MethodOption = None,
    format: cli.FormatOption = "csv",
    log_returns: cli.ReturnsOption = False,
    overwrite: cli.OverwriteOption = False,
    workers: cli.WorkersOption = None,
    scheduler: cli.SchedulerOption = None,
    storage_option: cli.StorageOption = None,
    backend: cli.BackendOption = None,
    device: cli.DeviceOption = None,
    threads: cli.ThreadsOption = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Score a model's forecasts from rolling origins, beside the seasonal naive forecast.

    \b
    gputs backtest sales.csv --model auto --horizon 6 --windows 4 --out scores/
    """
    chosen = model_of(model, method, log_returns)
    levels = cli.levels_of(level)
    whole_number(horizon, "--horizon", 1, MAX_HORIZON)
    design = Design.checked(horizon, windows, step, refit, levels, season)
    work = Backtesting(chosen, checked_method(chosen.methods, method), 0, levels, design)
    options = options_for(chosen, reading)
    command = Command(
        name="backtest",
        out=out,
        format=format,
        overwrite=overwrite,
        storage_options=cli.storage_options_of(storage_option),
        workers=workers,
        scheduler=scheduler,
        backend=backend,
        device=device,
        threads=threads,
    )
    with command.running():
        if command.is_on_cluster:
            _on_cluster(command, work, files, options)
            return
        panel = command.read(files, options)
        result = run_backtest(
            chosen,
            panel,
            horizon,
            windows,
            step,
            refit=refit,
            method=work.method.name,
            level=levels,
            season=season,
        )
        written = command.write({"backtest": backtest_columns(result)})
        command.finish(panel.notes, result.summary(), written)

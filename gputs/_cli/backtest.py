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
from gputs._fitting.backtest import Design, backtest_of, named_models
from gputs._fitting.comparison import compared
from gputs._fitting.scores import KEYS, comparison_text, score_columns, summary_of
from gputs._protocol.estimator import follows_dates
from gputs._protocol.method import checked_method


def _on_cluster(
    command: Command, work: Backtesting, files: Sequence[str], options: Options
) -> None:
    with command.job_folder() as folder:
        job = command.submit(work, files, options, folder)
        table = folder / f"backtest.{command.format}"
        scores = output.read_numbers(table, KEYS)
    origins = work.design.origins
    sizes = sum(job.statuses.values()), origins.windows, origins.h
    if len(work.models) > 1:
        summary = comparison_text(compared([*work.models], scores), *sizes)
    else:
        summary = summary_of(scores, *sizes)
    command.finish(job.notes, summary, [] if command.folder is None else [table])


@cli.reading_options
@cli.place_options
def backtest(
    files: cli.InputArgument,
    horizon: Annotated[int, typer.Option(help="Steps to forecast from each origin.")],
    model: Annotated[
        list[str] | None,
        typer.Option(help=f"{cli.MODEL_HELP} Repeat it to compare. Default: {cli.USUAL_MODEL}."),
    ] = None,
    windows: Annotated[int, typer.Option(help="The number of origins.")] = 1,
    step: Annotated[int | None, typer.Option(help="Between origins. Default: the horizon.")] = None,
    window: Annotated[
        int | None, typer.Option(help="The most steps that a fit sees. Default: all.")
    ] = None,
    calibrate: cli.CalibrateOption = False,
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
    *,
    place: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Score a model's forecasts from rolling origins, beside the seasonal naive forecast.

    \b
    gputs backtest sales.csv --model auto --horizon 6 --windows 4 --out scores/
    gputs backtest sales.csv --model autoforecast --model naive --horizon 6 --calibrate
    """
    models = named_models(
        [model_of(each, method, log_returns) for each in model or [cli.USUAL_MODEL]]
    )
    levels = cli.levels_of(level)
    whole_number(horizon, "--horizon", 1, MAX_HORIZON)
    design = Design.checked(horizon, windows, step, window, refit, levels, season, calibrate)
    first = max(models.values(), key=follows_dates)
    chosen = checked_method(first.methods, method)
    work = Backtesting(first, chosen, 0, levels, models, method, design, calibrates=calibrate)
    options = options_for(first, reading)
    command = Command("backtest", out, format, overwrite, **place)
    with command.running():
        if command.is_on_cluster:
            _on_cluster(command, work, files, options)
            return
        panel = command.read(files, options)
        results = backtest_of(models, method, design, panel, None)
        table = score_columns([*results.values()], shows_models=len(results) > 1)
        summary = (results if len(results) > 1 else results[0]).summary()
        command.finish(panel.notes, summary, command.write({"backtest": table}))

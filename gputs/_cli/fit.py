"""``gputs fit``."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from gputs._arguments import MAX_HORIZON, checked_floor, whole_number
from gputs._cli import options as cli
from gputs._cli.running import Command, model_of, options_for
from gputs._cluster.operations import Fitting
from gputs._data import output
from gputs._data.options import Options
from gputs._loading import as_start, load
from gputs._protocol.method import checked_method
from gputs._report.page import render
from gputs._results.fit import Fit, fitted_of
from gputs._results.forecast import forecast_columns
from gputs._results.notes import note_columns
from gputs._results.tables import parameter_columns
from gputs._status import Status


def _fit_here(
    command: Command,
    work: Fitting,
    files: Sequence[str],
    options: Options,
    start: str | None,
    report: bool,
) -> Fit:
    earlier = None
    if start is not None:
        with as_start():
            earlier = load(start, storage_options=command.storage_options)
    panel = command.read(files, options)
    result = work.model.fit(panel, method=work.method.name, start=earlier)
    if work.calibrates:
        result = result.calibrate(work.horizon)
    fitted = fitted_of(result)
    fitted.flat_covariance()  # It is saved, and the standard errors then come from it.
    tables = {"params": parameter_columns(fitted)}
    if columns := note_columns(fitted.data):
        tables["notes"] = columns
    if work.horizon:
        tables["forecast"] = forecast_columns(
            result.forecast(work.horizon, work.levels, floor=work.floor)
        )
    others: dict[str, Any] = {output.FIT_FILE: result.save}
    if report:
        page = render(result, work.brief(len(result)), panel.notes)
        others[output.REPORT_FILE] = lambda path: path.write_text(page, "utf-8")
    command.finish(panel.notes, result.summary(), command.write(tables, others))
    return result


@cli.reading_options
@cli.place_options
def fit(
    files: cli.InputArgument,
    model: cli.ModelOption = cli.USUAL_MODEL,
    out: Annotated[str, typer.Option(help="The folder for the results.")] = "results",
    horizon: Annotated[int, typer.Option(help="Steps to forecast; 0 for none.")] = 0,
    level: cli.LevelOption = None,
    calibrate: cli.CalibrateOption = False,
    floor: cli.FloorOption = None,
    method: cli.MethodOption = None,
    format: cli.FormatOption = "csv",
    report: Annotated[bool, typer.Option("--report", help="Write report.html too.")] = False,
    log_returns: cli.ReturnsOption = False,
    overwrite: cli.OverwriteOption = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if a series fails.")
    ] = False,
    start: Annotated[
        str | None, typer.Option(help="Earlier results, from whose estimates each series starts.")
    ] = None,
    *,
    place: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Fit a model to every series of a file, and forecast.

    The layout and the columns are detected where that is unambiguous. Examples:

    \b
    gputs fit sales.csv --horizon 12 --calibrate
    gputs fit sales.csv --model 'arima(0,1,1)(0,1,1)[12]' --horizon 18 --out results/
    gputs fit sales.xlsx --id shop,item --value units --model auto --report --out results/
    gputs fit macro.csv --value gdp,prices,rate --model 'var(2)' --horizon 8 --out results/
    gputs fit prices.csv --model 'garch(1,1,dist=t)' --log-returns --out results/
    gputs fit parts/ --model auto --workers 4 --format parquet --out results/
    gputs fit s3://shop/sales --model auto --start results/ --out results/ --overwrite
    """
    chosen = model_of(model, method, log_returns)
    whole_number(horizon, "--horizon", 0, MAX_HORIZON)
    work = Fitting(
        chosen,
        checked_method(chosen.methods, method),
        horizon,
        cli.levels_of(level),
        floor=checked_floor(floor),
        calibrates=calibrate,
    )
    options = options_for(chosen, reading)
    command = Command("fit", out, format, overwrite, **place)
    with command.running():
        if command.is_on_cluster:
            earlier = None if start is None else command.locate(start)
            job = command.submit(
                work, files, options, command.locate(out), earlier=earlier, report=report
            )
            command.finish(job.notes, job, [out])
            has_failures = max(job.statuses) > Status.CONSTANT
        else:
            has_failures = not _fit_here(command, work, files, options, start, report).ok.all()
    if strict and has_failures:
        raise typer.Exit(1)

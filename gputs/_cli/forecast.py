"""``gputs forecast``."""

import shutil
import sys
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from gputs._arguments import MAX_HORIZON, checked_floor, one_of, whole_number
from gputs._cli import options as cli
from gputs._cli.running import Command, options_for
from gputs._cluster.earlier import EarlierFit
from gputs._cluster.operations import Forecasting
from gputs._data import frames, output
from gputs._data.listing import File
from gputs._data.options import Options
from gputs._data.reading import column_names, read_files
from gputs._files.location import Location
from gputs._loading import load
from gputs._results.fit import Fit, fitted_of
from gputs._results.forecast import forecast_columns


def _options_as_fitted(fit: Fit, first: File, reading: Mapping[str, Any]) -> Options:
    """Return the options that read newer data as the fit's own were read."""
    earlier = fitted_of(fit).data
    saved: dict[str, Any] = {"exog": earlier.columns.columns, "value": earlier.panel.variables}
    if earlier.panel.origin is not None:
        present = column_names(first, options_for(fit.model, reading))
        saved |= earlier.panel.origin.options_for(present)
    return options_for(fit.model, {**saved, **reading})


def _on_cluster(
    command: Command,
    results: Location,
    files: Sequence[str],
    reading: Mapping[str, Any],
    horizon: int,
    levels: tuple[float, ...],
    floor: float | None,
) -> None:
    example = EarlierFit.at(results).example(None)
    work = Forecasting(
        example.model, fitted_of(example).estimator.method, horizon, levels, floor=floor
    )
    options = _options_as_fitted(example, command.input_files(files)[0], reading)
    with command.job_folder() as folder:
        job = command.submit(work, files, options, folder, earlier=results)
        table = folder / f"forecast.{command.format}"
        if command.folder is not None:
            command.finish(job.notes, job, [table])
            return
        sys.stdout.flush()
        with table.open() as file:
            shutil.copyfileobj(file, sys.stdout.buffer)


@cli.reading_options
@cli.place_options
def forecast(
    results: Annotated[str, typer.Argument(help="A folder from gputs fit, or a saved fit.")],
    horizon: Annotated[int, typer.Option(help="Steps to forecast.")],
    data: Annotated[
        list[str] | None, typer.Option(help="The whole series again, with newer values.")
    ] = None,
    out: Annotated[
        str | None, typer.Option(help="A folder. Default: CSV on standard output.")
    ] = None,
    level: cli.LevelOption = None,
    floor: cli.FloorOption = None,
    format: cli.FormatOption = "csv",
    overwrite: cli.OverwriteOption = False,
    *,
    place: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Forecast from a saved fit, with no refit.

    \b
    gputs forecast results/ --horizon 6 > forecast.csv
    gputs forecast results/ --horizon 6 --data newer.csv --out later/
    """
    levels = cli.levels_of(level)
    one_of(format, "--format", output.FORMATS if out else ("csv",))
    whole_number(horizon, "--horizon", 1, MAX_HORIZON)
    if not data:  # There is nothing to deal out.
        place |= {"workers": None, "scheduler": None}
    command = Command("forecast", out, format, overwrite, **place)
    with command.running():
        if data and command.is_on_cluster:
            _on_cluster(
                command,
                command.locate(results),
                data,
                reading,
                horizon,
                levels,
                checked_floor(floor),
            )
            return
        result = load(results, storage_options=command.storage_options)
        notes: Sequence[str] = ()
        if data:
            files = command.input_files(data)
            panel = read_files(files, _options_as_fitted(result, files[0], reading))
            result = result.apply(panel)
            notes = panel.notes
        columns = forecast_columns(result.forecast(horizon, levels, floor=floor))
        if out is not None:
            command.finish(notes, repr(result)[1:-1], command.write({"forecast": columns}))
    if out is None:
        sys.stdout.flush()
        output.write_table(frames.to_table(columns), sys.stdout.buffer, "csv")

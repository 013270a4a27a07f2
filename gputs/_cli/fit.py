"""``gputs fit``, ``forecast`` and ``backtest``."""

import contextlib
import dataclasses
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from gputs._arguments import MAX_HORIZON, one_of, whole_number
from gputs._cli import options as cli
from gputs._config import config
from gputs._data import frames, output
from gputs._data.options import Options
from gputs._data.panel import Panel
from gputs._data.reading import read_with
from gputs._display import plots
from gputs._fitting.backtest import backtest as run_backtest
from gputs._fitting.backtest import backtest_columns
from gputs._fitting.model import Model
from gputs._loading import load
from gputs._models.spelling import models_with, parse_model
from gputs._protocol.estimator import intake_of
from gputs._protocol.method import MethodName
from gputs._results.fit import Fit, fitted_of
from gputs._results.forecast import forecast_columns
from gputs._results.report import render
from gputs._results.tables import parameter_columns
from gputs._status import Status

Writers = dict[str, Callable[[Path], object]]


def _model(text: str, method: str | None, log_returns: bool) -> Model[Fit]:
    model: Any = parse_model(text)
    one_of(method or model.methods[0], "--method", model.methods)
    if not log_returns:
        return model
    if not hasattr(model, "prices"):
        raise ValueError(f"--log-returns is for {' and '.join(models_with('prices'))}")
    return dataclasses.replace(model, prices=True)


def _read(files: Sequence[str], model: Model[Fit], reading: Mapping[str, Any]) -> Panel:
    """For a model of single series, several value columns are so many series."""
    return read_with(list(files), Options.of(**reading, systems=intake_of(model).systems))


def _table_writers(tables: Mapping[str, Mapping[str, Any]], format: str) -> Writers:
    def writer(table: Any) -> Callable[[Path], object]:
        return lambda path: output.write_table(table, path, format)

    return {
        f"{name}.{format}": writer(frames.to_table(columns)) for name, columns in tables.items()
    }


def _finish(notes: Sequence[str], summary: object, written: Sequence[object], began: float) -> None:
    wrote = f"\n\nWrote {', '.join(map(str, written))} in {time.perf_counter() - began:.1f} s."
    print("\n".join([*notes, "", str(summary)]).lstrip() + wrote * bool(written))


@cli.reading_options
def fit(
    files: cli.InputArgument,
    model: cli.ModelOption,
    out: Annotated[str, typer.Option(help="The folder for the results.")],
    horizon: Annotated[int, typer.Option(help="Steps to forecast; 0 for none.")] = 0,
    level: cli.LevelOption = None,
    method: cli.MethodOption = None,
    format: cli.FormatOption = "csv",
    report: Annotated[bool, typer.Option("--report", help="Write report.html too.")] = False,
    log_returns: cli.ReturnsOption = False,
    overwrite: cli.OverwriteOption = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if a series fails.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(help="Run on this many local dask workers.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the dask cluster at this address.")
    ] = None,
    backend: cli.BackendOption = None,
    device: cli.DeviceOption = None,
    threads: cli.ThreadsOption = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to every series of a file, and forecast.

    The layout and the columns are detected where that is unambiguous. Examples:

    \b
    gputs fit sales.csv --model 'arima(0,1,1)(0,1,1)[12]' --horizon 18 --out results/
    gputs fit sales.xlsx --id shop,item --value units --model auto --report --out results/
    gputs fit macro.csv --value gdp,prices,rate --model 'var(2)' --horizon 8 --out results/
    gputs fit prices.csv --model 'garch(1,1,dist=t)' --log-returns --out results/
    gputs fit parts/ --model auto --workers 4 --format parquet --out results/
    """
    began = time.perf_counter()
    specification = _model(model, method, log_returns)
    levels = cli.levels_of(level)
    one_of(format, "--format", output.FORMATS)
    whole_number(horizon, "--horizon", 0, MAX_HORIZON)
    if workers is not None and scheduler is not None:
        raise ValueError("pass --workers or --scheduler, not both")
    if "://" not in out:
        output.check_destination(
            Path(out), overwrite or workers is not None or scheduler is not None
        )
    elif workers is None and scheduler is None:
        raise ValueError("an --out that is not on this machine needs --workers or --scheduler")
    if report:
        plots.require()
    with (
        config(
            backend=cli.backend_of(backend), device=device, threads=None if workers else threads
        ),
        cli.notices(),
    ):
        if workers is not None or scheduler is not None:
            from gputs import cluster

            started = (
                contextlib.nullcontext(scheduler)
                if workers is None
                else cluster.local(workers, threads or 1)
            )
            with started as client:
                chosen: dict[str, Any] = {
                    "method": method,
                    "level": levels,
                    "format": format,
                    "overwrite": overwrite,
                    "report": report,
                }
                job = cluster.fit(
                    specification,
                    files,
                    out,
                    client,
                    horizon,
                    systems=intake_of(specification).systems,
                    **chosen,
                    **reading,
                )
            _finish(job.notes, job, [out], began)
            failed = max(job.statuses) > Status.CONSTANT
        else:
            result = specification.fit(
                panel := _read(files, specification, reading), method=cast(MethodName, method)
            )
            tables = {"params": parameter_columns(fitted_of(result))}
            if (is_noted := result.notes != "").any():
                tables["notes"] = {
                    "unique_id": result.ids[is_noted],
                    "notes": result.notes[is_noted],
                }
            if horizon:
                tables["forecast"] = forecast_columns(result.forecast(horizon, levels))
            writers = _table_writers(tables, format) | {output.FIT_FILE: result.save}
            if report:
                page = render(result, notes=panel.notes)
                writers[output.REPORT_FILE] = lambda path: path.write_text(page, "utf-8")
            _finish(panel.notes, result.summary(), output.write_results(Path(out), writers), began)
            failed = not result.ok.all()
    if strict and failed:
        raise typer.Exit(1)


def _write_one(name: str, columns: Mapping[str, Any], out: Path, format: str) -> list[Path]:
    return output.write_results(out, _table_writers({name: columns}, format), _spellings(name))


def _spellings(name: str) -> list[str]:
    return [f"{name}.{each}" for each in output.FORMATS]


@cli.reading_options
def forecast(
    results: Annotated[str, typer.Argument(help="A folder from gputs fit, or a saved fit.")],
    horizon: Annotated[int, typer.Option(help="Steps to forecast.")],
    data: Annotated[
        list[str] | None, typer.Option(help="The whole series again, with newer values.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder. Default: CSV on standard output.")
    ] = None,
    level: cli.LevelOption = None,
    format: cli.FormatOption = "csv",
    overwrite: cli.OverwriteOption = False,
    backend: cli.BackendOption = None,
    device: cli.DeviceOption = None,
    threads: cli.ThreadsOption = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Forecast from a saved fit, with no refit.

    \b
    gputs forecast results/ --horizon 6 > forecast.csv
    gputs forecast results/ --horizon 6 --data newer.csv --out later/
    """
    began = time.perf_counter()
    levels = cli.levels_of(level)
    one_of(format, "--format", output.FORMATS if out else ("csv",))
    whole_number(horizon, "--horizon", 1, MAX_HORIZON)
    if out is not None:
        output.check_destination(out, overwrite, _spellings("forecast"))
    with config(backend=cli.backend_of(backend), device=device, threads=threads), cli.notices():
        result = load(results)
        notes: Sequence[str] = ()
        if data:
            earlier = fitted_of(result).data
            saved: dict[str, Any] = {
                "exog": earlier.columns.columns,
                "value": earlier.panel.variables,
            }
            if earlier.panel.origin is not None:
                saved |= earlier.panel.origin.lasting_options()
            panel = _read(data, result.model, saved | reading)
            result = result.apply(panel)
            notes = panel.notes
        columns = forecast_columns(result.forecast(horizon, levels))
    if out is None:
        sys.stdout.flush()
        output.write_table(frames.to_table(columns), sys.stdout.buffer, "csv")
    else:
        _finish(notes, repr(result)[1:-1], _write_one("forecast", columns, out, format), began)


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
    out: Annotated[Path | None, typer.Option(help="A folder for each series' scores.")] = None,
    level: cli.LevelOption = None,
    method: cli.MethodOption = None,
    format: cli.FormatOption = "csv",
    log_returns: cli.ReturnsOption = False,
    overwrite: cli.OverwriteOption = False,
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
    began = time.perf_counter()
    specification = _model(model, method, log_returns)
    levels = cli.levels_of(level)
    one_of(format, "--format", output.FORMATS)
    whole_number(horizon, "--horizon", 1, MAX_HORIZON)
    if out is not None:
        output.check_destination(out, overwrite, _spellings("backtest"))
    with config(backend=cli.backend_of(backend), device=device, threads=threads), cli.notices():
        panel = _read(files, specification, reading)
        chosen: dict[str, Any] = {
            "refit": refit,
            "method": method,
            "level": levels,
            "season": season,
        }
        result = run_backtest(specification, panel, horizon, windows, step, **chosen)
        written = (
            [] if out is None else _write_one("backtest", backtest_columns(result), out, format)
        )
        _finish(panel.notes, result.summary(), written, began)

"""The ``gputs`` command. Exit status: 0 when the job ran, 2 for a wrong call or input, else 1."""

import io
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from gputs._cli import backtest, fit, forecast, machine
from gputs._version import __version__

app = typer.Typer(
    help="Time-series estimation for whole panels at once.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"gputs {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


for command in (
    fit.fit,
    forecast.forecast,
    backtest.backtest,
    machine.info,
    machine.check,
    machine.bench,
):
    app.command()(command)


def main(arguments: Sequence[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # An id may be beyond the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:  # A scheduler that stops the command gets the same tidy end as Ctrl-C.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(arguments, prog_name="gputs")
    except Exception as error:
        notes = getattr(error, "__notes__", ())
        print(f"gputs: {str(error) or type(error).__name__}", *notes, sep="\n", file=sys.stderr)
        sys.exit(2 if isinstance(error, ValueError | TypeError | FileNotFoundError) else 1)

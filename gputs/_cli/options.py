"""Options that several commands share."""

from typing import Annotated

import typer

BackendOption = Annotated[str | None, typer.Option(help="auto, cuda, cpu or numpy.")]
DeviceOption = Annotated[int | None, typer.Option(help="The GPU's number.")]
ThreadsOption = Annotated[int | None, typer.Option(help="Default: every core.")]

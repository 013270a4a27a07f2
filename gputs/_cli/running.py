"""What the commands that read data share: where they run, and how their results are written."""

import contextlib
import dataclasses
import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gputs._arguments import one_of
from gputs._cli import options as cli
from gputs._config import config
from gputs._dask.workers import local
from gputs._data import frames, output, publishing
from gputs._data.listing import File, list_files
from gputs._data.options import Options
from gputs._data.panel import Panel
from gputs._data.reading import read_files
from gputs._files import locate
from gputs._files.location import Location
from gputs._fitting.model import Model
from gputs._models.spelling import models_with, parse_model
from gputs._protocol.estimator import intake_of
from gputs._results.fit import Fit


def model_of(text: str, method: str | None, log_returns: bool) -> Model[Fit]:
    model: Any = parse_model(text)
    one_of(method or model.methods[0], "--method", model.methods)
    if not log_returns:
        return model
    if not hasattr(model, "prices"):
        raise ValueError(f"--log-returns is for {', '.join(models_with('prices'))}")
    return dataclasses.replace(model, prices=True)


def options_for(model: Model[Fit], reading: Mapping[str, Any]) -> Options:
    """For a model of single series, several value columns are so many series."""
    return Options.of(**reading, systems=intake_of(model).systems)


@dataclasses.dataclass
class Command:
    """One call of a command, with the options that say where it runs and writes."""

    name: str
    out: str | None
    format: str
    overwrite: bool
    storage_options: Mapping[str, Any]
    workers: int | None
    scheduler: str | None
    backend: str | None
    device: int | None
    threads: int | None

    def __post_init__(self) -> None:
        self.began = time.perf_counter()
        self.caught: list[Any] = []
        one_of(self.format, "--format", output.FORMATS)
        if self.workers is not None and self.scheduler is not None:
            raise ValueError("pass --workers or --scheduler, not both")
        self.folder = None if self.out is None else self.locate(self.out)

    @property
    def is_on_cluster(self) -> bool:
        return self.workers is not None or self.scheduler is not None

    def locate(self, path: str) -> Location:
        return locate(path, self.storage_options)

    def input_files(self, paths: Sequence[str]) -> list[File]:
        files = list_files(list(paths), self.storage_options)
        if self.folder is None:
            return files
        return publishing.without_results(files, list(paths), self.folder, self.name)

    def read(self, paths: Sequence[str], options: Options) -> Panel:
        return read_files(self.input_files(paths), options)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Apply the settings, hold the folder, and print the warnings once the work succeeds."""
        threads = None if self.workers else self.threads
        backend = cli.backend_of(self.backend)
        with contextlib.ExitStack() as stack:
            stack.enter_context(config(backend=backend, device=self.device, threads=threads))
            self.caught = stack.enter_context(cli.notices())
            if self.folder is not None and not self.is_on_cluster:
                job = f"{self.name} in one process"
                stack.enter_context(publishing.claimed(self.folder, self.name, job))
                if not self.overwrite:
                    publishing.require_none(self.folder, self.name)
            yield

    @contextlib.contextmanager
    def job_folder(self) -> Iterator[Location]:
        """Give the folder for a cluster's results, which is a temporary one without ``--out``."""
        if self.folder is not None:
            yield self.folder
            return
        with tempfile.TemporaryDirectory(prefix="gputs-", ignore_cleanup_errors=True) as folder:
            yield locate(folder)

    def submit(
        self, operation: Any, files: Sequence[str], options: Options, out: Location, **more: Any
    ) -> Any:
        """Run an operation on the cluster, and return its ``Job``."""
        from gputs._cluster.job import Request, submit

        request = Request(
            operation,
            list(files),
            options,
            out,
            self.format,
            self.overwrite,
            self.storage_options,
            **more,
        )
        # dask would log tracebacks for the faults that the job reports in its own words.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            if self.workers is None:
                return submit(request, self.scheduler)
            with local(self.workers, self.threads or 1) as client:
                return submit(request, client)
        except KeyboardInterrupt:
            kept = (
                ""
                if self.folder is None
                else "; what is done is kept, and the same command resumes"
            )
            print(f"gputs: interrupted{kept}", file=sys.stderr)
            raise

    def write(
        self, tables: Mapping[str, Mapping[str, Any]], others: publishing.Writers | None = None
    ) -> list[Location]:
        """Write tables and other files into the folder, if there is one."""

        def writer(table: Any) -> Callable[[Path], object]:
            return lambda path: output.write_table(table, path, self.format)

        if self.folder is None:
            return []
        writers = {
            f"{name}.{self.format}": writer(frames.to_table(columns))
            for name, columns in tables.items()
        }
        return publishing.write_results(self.folder, self.name, {**writers, **(others or {})})

    def finish(self, notes: Sequence[str], summary: object, written: Sequence[object]) -> None:
        """Print the results, with the notes that are not about to be printed as warnings."""
        warned = cli.lines_of(self.caught)
        text = "\n".join(
            [*(each for each in notes if each not in warned), "", str(summary)]
        ).lstrip()
        if written:
            seconds = time.perf_counter() - self.began
            text += f"\n\nWrote {', '.join(map(str, written))} in {seconds:.1f} s."
        print(text)

"""A progress bar on standard error, which appears only once work has proved long."""

import sys
import time
from typing import Any

from gputs._config import settings

DELAY_SECONDS = 1.0


class Progress:
    def __init__(self, label: str, total: int) -> None:
        wanted = settings().progress
        self._wanted = sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted
        self._label, self._total, self._done = label, total, 0
        self._began = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def advance(self, series: int) -> None:
        self._done += series
        if self._bar is None and self._wanted and time.monotonic() - self._began >= DELAY_SECONDS:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn(self._label),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
            )
            self._task = self._bar.add_task("", total=self._total)
            self._bar.start()
        if self._bar is not None:
            self._bar.update(self._task, completed=self._done)

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

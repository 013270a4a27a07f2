"""A progress bar on standard error, which appears only once work has proved long."""

import sys
import threading
import time
from typing import Any

from gputs._config import settings

DELAY_SECONDS = 1.0


def _is_wanted() -> bool:
    wanted = settings().progress
    return sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted


class Progress:
    def __init__(self, label: str, total: int) -> None:
        self._label = label
        self._total = total
        self._done = 0
        self._began = time.monotonic()
        self._bar: Any = None
        self._is_over = False
        self._lock = threading.Lock()

    def __enter__(self) -> "Progress":
        return self

    def advance(self, series: int) -> None:
        """Count these series as done. Any thread may call it, even after the end."""
        with self._lock:
            self._done += series
            if not self._is_over:
                self._show()

    def _show(self) -> None:
        if self._bar is None and time.monotonic() - self._began >= DELAY_SECONDS and _is_wanted():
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
        with self._lock:
            self._is_over = True
        if self._bar is not None:
            self._bar.stop()

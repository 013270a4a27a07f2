"""Running a task on a dask worker: within its share of threads and memory, on our version."""

import dataclasses
import os
import sys
from collections.abc import Callable
from typing import Any

from gputs import _version
from gputs._backends.base import HOST_MEMORY
from gputs._backends.choice import is_amortised
from gputs._config import LEAST_MEMORY, BackendName, config, overrides

# The rest of a worker's memory holds its tasks' input and results.
WORKING_SHARE = 0.2


def this_worker() -> Any:
    """None outside dask.distributed."""
    try:
        return sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return None


def version_message(worker: object, theirs: str | None, ours: str) -> str:
    has = f"has gputs {theirs}" if theirs else "does not have gputs"
    return f"worker {worker} {has}, but the client has {ours}; install the same version on all"


@dataclasses.dataclass(frozen=True)
class _Task:
    function: Callable[..., Any]
    version: str
    backend: BackendName | None

    @property
    def __name__(self) -> str:
        return "gputs-" + getattr(getattr(self.function, "func", self.function), "__name__", "task")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        worker, memory = this_worker(), None
        if _version.__version__ != self.version:
            raise RuntimeError(
                version_message(worker and worker.name, _version.__version__, self.version)
            )
        if worker and worker.memory_manager.memory_limit and not os.environ.get("GPUTS_MEMORY"):
            share = WORKING_SHARE * worker.memory_manager.memory_limit / worker.state.nthreads
            memory = (
                int(min(max(share, LEAST_MEMORY), HOST_MEMORY)) if share < HOST_MEMORY else None
            )
        amortised = is_amortised.set(worker is not None)
        try:
            # dask runs a task on each of a worker's threads, so each task keeps to one.
            with config(backend=self.backend, threads=1, memory=memory, progress=False):
                return self.function(*args, **kwargs)
        finally:
            is_amortised.reset(amortised)


def on_worker(function: Callable[..., Any]) -> Callable[..., Any]:
    """Each worker picks its own back end, unless the caller has asked for one by ``config``."""
    return _Task(function, _version.__version__, overrides().get("backend"))

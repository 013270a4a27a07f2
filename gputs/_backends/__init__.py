"""Finding the back ends, and choosing one for a piece of work."""

import functools
import os

from gputs._backends.base import Backend, UnavailableError
from gputs._backends.cpu import CpuBackend
from gputs._backends.numpy import NumpyBackend
from gputs._config import settings
from gputs._status import warn

NAMES = ("cuda", "cpu", "numpy")


@functools.cache
def _open(name: str, variant: str | int | None) -> Backend | str:
    """The back end, or the reason why it cannot run; either is found out once."""
    try:
        if name == "cuda":
            raise UnavailableError("not built")
        return CpuBackend(str(variant) if variant else None) if name == "cpu" else NumpyBackend()
    except UnavailableError as error:
        return str(error)


def find(name: str) -> Backend | str:
    return _open(name, os.environ.get("GPUTS_INSTRUCTION_SET") if name == "cpu" else None)


@functools.cache
def _say_once_that_numpy_runs(reason: str) -> None:
    warn(f"gputs runs on the slower numpy back end. cpu is unavailable: {reason}", RuntimeWarning)


def select() -> Backend:
    """The back end that the settings ask for."""
    name = settings().backend
    found = find("cpu" if name == "auto" else name)
    if isinstance(found, Backend):
        return found
    if name != "auto":
        raise UnavailableError(f"the {name} back end is unavailable: {found}")
    _say_once_that_numpy_runs(found)
    return NumpyBackend()

"""Finding the back ends, and choosing one for a piece of work."""

import functools
import math
import os
from collections.abc import Callable
from typing import Any

from gputs._arrays import Array, device_number, on_device
from gputs._backends.base import Backend, FullError, UnavailableError
from gputs._backends.choice import repays_gpu
from gputs._backends.cpu import CpuBackend
from gputs._backends.cuda import CudaBackend, current_device
from gputs._backends.numpy import NumpyBackend
from gputs._config import backend_name, settings
from gputs._status import warn

NAMES = ("cuda", "cpu", "numpy")
NUMPY_CORES = 0.02  # The speed of the numpy back end, roughly.

_found: dict[tuple[Any, ...], Any] = {}


def _attempt(make: Callable[..., Any], *arguments: Any) -> Any:
    """Return the result, or the reason why there is none. Only a full device is tried again."""
    key = (make, *arguments)
    if key not in _found:
        try:
            _found[key] = make(*arguments)
        except FullError as error:
            return str(error)
        except UnavailableError as error:
            _found[key] = str(error)
    return _found[key]


def forget() -> None:
    """Look for the back ends afresh when they are next needed."""
    _found.clear()


if hasattr(os, "register_at_fork"):  # CUDA does not survive a fork.
    os.register_at_fork(after_in_child=forget)


def has_gpu() -> bool:
    """Return whether CuPy and a driver find a GPU, which may still fail its probe."""
    return not isinstance(_attempt(current_device), str)


def find(name: str, device: int | None = None) -> Backend | str:
    """The back end, or the reason why it cannot run."""
    if name == "numpy":
        return _attempt(NumpyBackend)
    if name == "cpu":
        return _attempt(CpuBackend, os.environ.get("GPUTS_INSTRUCTION_SET") or None)
    if not has_gpu():
        return _attempt(current_device)
    device = settings().device if device is None else device
    return _attempt(CudaBackend, current_device() if device is None else device)


def compiled_beside(array: Array) -> Backend | None:
    """Return the back end whose compiled kernels can read this array in place, if one may run."""
    name = backend_name()
    if not on_device(array):
        found = None if name == "numpy" else find("cpu")
    else:
        found = find("cuda", device_number(array)) if name in ("auto", "cuda") else None
    return found if isinstance(found, Backend) else None


@functools.cache
def _say_once_that_numpy_runs(reason: str) -> None:
    warn(
        f"gputs runs on the slower numpy back end, because cpu is unavailable: {reason}",
        RuntimeWarning,
    )


@functools.cache
def _say_once_that_the_gpu_is_idle(reason: str) -> None:
    warn(f"the data are on a GPU, but gputs runs on the CPU, because {reason}", RuntimeWarning)


def _device_of(source: object, wanted: int | None) -> int | None:
    if not on_device(source):
        return None
    device = device_number(source)
    if wanted not in (None, device):
        raise ValueError(f"the data are on GPU {device}, but gputs.config has device={wanted}")
    return device


def _repays_gpu(operations: float, values: int, width: float, cores: float) -> bool:
    is_started = CudaBackend in [key[0] for key in tuple(_found)]
    return operations == math.inf or repays_gpu(
        operations, values, max(width, 1), cores, is_started
    )


def select(
    operations: float = math.inf,
    values: int = 0,
    source: object = None,
    width: float = math.inf,
) -> Backend:
    """Return the back end for this much work on this many values, which are where ``source`` is.

    ``width`` is the number of a GPU's threads that the work could keep busy.
    """
    chosen = settings()
    device = _device_of(source, chosen.device)
    if chosen.backend != "auto":
        found = find(chosen.backend, device)
        if isinstance(found, str):
            raise UnavailableError(f"the {chosen.backend} back end is unavailable: {found}")
        return found

    cpu = find("cpu")
    cores = chosen.threads if isinstance(cpu, Backend) else NUMPY_CORES
    if device is not None or _repays_gpu(operations, values, width, cores):
        gpu = find("cuda", device)
        if isinstance(gpu, Backend):
            return gpu
        if device is not None:
            _say_once_that_the_gpu_is_idle(gpu)
    if isinstance(cpu, Backend):
        return cpu
    _say_once_that_numpy_runs(cpu)
    return _attempt(NumpyBackend)

"""Finding the back ends, and choosing one for a piece of work."""

import functools
import math
import os
from collections.abc import Callable
from typing import Any

from gputs._arrays import device_number, on_device
from gputs._backends.base import Backend, UnavailableError
from gputs._backends.cpu import CpuBackend
from gputs._backends.cuda import CudaBackend, current_device
from gputs._backends.numpy import NumpyBackend
from gputs._config import settings
from gputs._status import warn

NAMES = ("cuda", "cpu", "numpy")
# "auto" keeps host data on the CPU unless each core would have this many operations to do (about
# 0.1 s), and this many for each value that would have to be copied to the GPU.
GPU_OPERATIONS, GPU_OPERATIONS_PER_VALUE = 2e9, 20


@functools.cache
def _attempt(make: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or the reason why there is none; either is found out once."""
    try:
        return make(*arguments)
    except UnavailableError as error:
        return str(error)


if hasattr(os, "register_at_fork"):  # CUDA does not survive a fork, so a child looks again.
    os.register_at_fork(after_in_child=_attempt.cache_clear)


def find(name: str, device: int | None = None) -> Backend | str:
    """The back end, or the reason why it cannot run."""
    if name == "numpy":
        return _attempt(NumpyBackend)
    if name == "cpu":
        return _attempt(CpuBackend, os.environ.get("GPUTS_INSTRUCTION_SET") or None)
    if isinstance(reason := _attempt(current_device), str):
        return reason
    device = settings().device if device is None else device
    return _attempt(CudaBackend, current_device() if device is None else device)


@functools.cache
def _say_once_that_numpy_runs(reason: str) -> None:
    warn(
        f"gputs runs on the slower numpy back end, because cpu is unavailable: {reason}",
        RuntimeWarning,
    )


def _device_of(source: object) -> int | None:
    if not on_device(source):
        return None
    wanted, device = settings().device, device_number(source)
    if wanted not in (None, device):
        raise ValueError(f"the data are on GPU {device}, but gputs.config has device={wanted}")
    return device


def select(operations: float = math.inf, values: int = 0, source: object = None) -> Backend:
    """The back end for this much work on this many values, which live where ``source`` does."""
    chosen, device = settings(), _device_of(source)
    if chosen.backend != "auto":
        found = find(chosen.backend, device)
        if isinstance(found, str):
            raise UnavailableError(f"the {chosen.backend} back end is unavailable: {found}")
        return found

    cpu = find("cpu")
    cores = chosen.threads if isinstance(cpu, Backend) else 0.02  # NumPy's speed, roughly.
    repays = operations / cores >= max(GPU_OPERATIONS, GPU_OPERATIONS_PER_VALUE * values)
    if (repays or device is not None) and isinstance(gpu := find("cuda", device), Backend):
        return gpu
    if isinstance(cpu, Backend):
        return cpu
    _say_once_that_numpy_runs(cpu)
    return _attempt(NumpyBackend)

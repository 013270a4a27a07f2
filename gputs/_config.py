"""Settings: the environment's defaults, overridden within ``with gputs.config(...)``."""

import contextlib
import os
import re
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple, get_args

from gputs._arguments import one_of, whole_number

BackendName = Literal["auto", "cuda", "cpu", "numpy"]
BACKENDS: tuple[BackendName, ...] = get_args(BackendName)
LEAST_MEMORY = 10**6
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


class Settings(NamedTuple):
    backend: str
    threads: int
    memory: int | None  # None leaves the budget to the back end.
    device: int | None = None  # None is CUDA's current device.
    progress: bool | None = None  # None shows a bar on a terminal only.


_overrides: ContextVar[dict[str, Any] | None] = ContextVar("gputs_config", default=None)


def parse_memory(value: int | str, name: str) -> int:
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]?)(i?)b?\s*", value.lower())
        if not match:
            raise ValueError(f"{name} must be a size such as '2GB' or '512MiB', not {value!r}")
        value = int(float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]])
    return whole_number(value, f"{name} (in bytes)", LEAST_MEMORY)


def _default_threads() -> int:
    if text := os.environ.get("GPUTS_THREADS"):
        if not text.strip().isdecimal():
            raise ValueError(f"GPUTS_THREADS must be a whole number, not {text!r}")
        return whole_number(int(text), "GPUTS_THREADS", 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def overrides() -> dict[str, Any]:
    """What ``config`` has set in this thread."""
    return dict(_overrides.get() or {})


def backend_name() -> str:
    """Return ``settings().backend``, without the cost of finding the other settings."""
    if name := (_overrides.get() or {}).get("backend"):
        return str(name)
    name = os.environ.get("GPUTS_BACKEND")
    return one_of(name, "GPUTS_BACKEND", BACKENDS) if name else "auto"


def settings() -> Settings:
    chosen = overrides()
    chosen["backend"] = backend_name()
    if "threads" not in chosen:
        chosen["threads"] = _default_threads()
    if "memory" not in chosen:
        text = os.environ.get("GPUTS_MEMORY")
        chosen["memory"] = parse_memory(text, "GPUTS_MEMORY") if text else None
    return Settings(**chosen)


@contextlib.contextmanager
def config(
    *,
    backend: BackendName | None = None,
    device: int | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: bool | None = None,
) -> Iterator[None]:
    """Change settings within a ``with`` block, for this thread only. None keeps a setting.

    Args:
        backend: "auto" (cuda, else cpu, else numpy), "cuda", "cpu" or "numpy". One asked for by
            name runs or raises. Default: ``GPUTS_BACKEND``, else "auto".
        device: The GPU's number. Default: that of CuPy input, else CUDA's current device.
        threads: Default: ``GPUTS_THREADS``, else every core that the process may use.
        memory: Working memory beyond input and results, in bytes or as "2GB". Default:
            ``GPUTS_MEMORY``, else 1 GB on the host and most of what is free on a GPU.
        progress: Whether long work shows a bar. Default: on a terminal only. False also silences
            the notice that kernels are being compiled.
    """
    chosen = overrides()
    if backend is not None:
        chosen["backend"] = one_of(backend, "backend", BACKENDS)
    if device is not None:
        chosen["device"] = whole_number(device, "device")
    if threads is not None:
        chosen["threads"] = whole_number(threads, "threads", 1)
    if memory is not None:
        chosen["memory"] = parse_memory(memory, "memory")
    if progress is not None:
        chosen["progress"] = bool(progress)
    token = _overrides.set(chosen)
    try:
        yield
    finally:
        _overrides.reset(token)

"""A strict stand-in for the ``cupy`` module. :func:`installed` puts it in that one's place."""

import contextlib
import functools
import sys
import types

import numpy as np

from gputs import _backends
from tests.emulator import arrays, machine
from tests.emulator.arrays import Device, hardware, ndarray, real_cupy, unwrap, wrap

__version__ = "14.2.0"
STATIC_SHARED_LIMIT = 48 * 1024
# Functions that make no hidden wait. Any other is refused until someone has checked it.
FUNCTIONS = (
    *("angle", "arange", "ascontiguousarray", "broadcast_to", "clip", "concatenate", "cos"),
    *("cumsum", "exp", "expm1", "eye", "full", "isfinite", "isinf", "isnan", "log", "log1p"),
    *("maximum", "minimum", "moveaxis", "ones", "searchsorted", "sqrt", "stack", "where", "zeros"),
)


def _function(real_owner, owner, name):
    def function(*arguments, **keywords):
        arrays.check_call(real_owner, name, arguments, keywords)
        if name == "where" and not isinstance(arguments[0], ndarray):
            raise AttributeError("the condition of where must be a device array")
        return arrays.call(getattr(owner, name), arguments, keywords)

    return function


globals().update({name: _function(real_cupy, np, name) for name in FUNCTIONS})


def empty(shape, dtype=float):
    return wrap(arrays.poisoned(shape, dtype))


def asarray(values, dtype=None):
    if isinstance(values, ndarray):
        return wrap(np.asarray(unwrap(values), dtype))
    result = wrap(np.array(values, dtype))
    hardware.counts["uploads"] += 1
    hardware.counts["bytes up"] += result.nbytes
    return result


def _as_parameter(value):
    """CuPy's conversions. Nothing checks them against the kernel's parameters."""
    if isinstance(value, ndarray):
        return unwrap(value)
    if value is None:
        return bytes(8)
    if isinstance(value, np.ndarray) and value.size != 1:
        raise TypeError("You are trying to pass a numpy.ndarray of size > 1 as a kernel parameter")
    if isinstance(value, np.ndarray | np.generic | bool | int | float | complex):
        return np.asarray(value).tobytes()
    raise TypeError(f"Unsupported type {type(value)}")


_program = functools.cache(machine.Program)


class RawKernel:
    def __init__(self, code, name):
        self._program, self._name = _program(code, name), name
        self.max_threads_per_block = hardware.max_threads_per_block
        self.max_dynamic_shared_size_bytes = STATIC_SHARED_LIMIT

    def __call__(self, grid, block, args, *, shared_mem=0):
        if not (isinstance(grid, tuple) and isinstance(block, tuple) and isinstance(args, tuple)):
            raise TypeError("grid, block and args must be tuples")
        (blocks,), (threads,) = grid, block
        limit = min(self.max_dynamic_shared_size_bytes, hardware.shared_bytes)
        if (
            threads > self.max_threads_per_block
            or blocks > Device().attributes["MaxGridDimX"]
            or shared_mem > limit
        ):
            raise RuntimeError("CUDA_ERROR_INVALID_VALUE: invalid argument")
        hardware.launches.append(
            types.SimpleNamespace(
                name=self._name,
                blocks=blocks,
                threads=threads,
                shared=shared_mem,
                device=Device().id,
            )
        )
        self._program.launch(
            max(blocks, 1), max(threads, 1), [_as_parameter(each) for each in args], shared_mem
        )


class RawModule:
    def __init__(self, *, code, options=(), name_expressions=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code, self._names = code, name_expressions

    def get_function(self, name):
        if name not in self._names:
            raise RuntimeError("CUDA_ERROR_NOT_FOUND: named symbol not found")
        hardware.counts["compiles"] += 1
        return RawKernel(self._code, name)


def _count(event):
    return lambda: hardware.counts.update([event])


def get_default_memory_pool():
    return types.SimpleNamespace(
        free_bytes=lambda: 0, used_bytes=lambda: 0, get_limit=lambda: hardware.pool_limit
    )


cuda = types.SimpleNamespace(
    Device=Device,
    get_current_stream=lambda: types.SimpleNamespace(synchronize=_count("waits")),
    runtime=types.SimpleNamespace(
        getDeviceCount=lambda: hardware.devices,
        getDeviceProperties=lambda device: {"name": b"Emulated GPU", "totalGlobalMem": 4 * 10**9},
    ),
)
linalg = types.SimpleNamespace(inv=_function(real_cupy and real_cupy.linalg, np.linalg, "inv"))
fft = types.SimpleNamespace(
    config=types.SimpleNamespace(
        get_plan_cache=lambda: types.SimpleNamespace(clear=_count("plans cleared"))
    ),
    **{
        name: _function(real_cupy and real_cupy.fft, np.fft, name)
        for name in ("fft", "ifft", "rfft", "irfft")
    },
)


@contextlib.contextmanager
def installed():
    """Make this module ``cupy``, on fresh hardware, which it yields."""
    hardware.__init__()
    before = sys.modules.get("cupy")
    sys.modules["cupy"] = sys.modules[__name__]
    _backends._attempt.cache_clear()
    try:
        yield hardware
    finally:
        del sys.modules["cupy"]
        if before is not None:
            sys.modules["cupy"] = before
        _backends._attempt.cache_clear()

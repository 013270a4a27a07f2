"""Device arrays for the stand-in: NumPy underneath, with CuPy's refusals and its hidden waits."""

import collections
import dataclasses
import functools
import inspect
import threading
import warnings

import numpy as np

from tests.emulator.machine import POISON

try:
    import cupy as real_cupy
except ImportError:  # No wheel for this platform: names and keywords go unchecked.
    real_cupy = None


class OutOfMemoryError(MemoryError):
    pass


@dataclasses.dataclass
class Hardware:
    """What tests can set and read."""

    devices: int = 2
    free_bytes: int = 2 * 10**9
    largest_allocation: float = np.inf  # Beyond this, out of memory.
    pool_limit: int = 0
    shared_bytes: int = 64 * 1024
    max_threads_per_block: int = 64
    counts: collections.Counter = dataclasses.field(default_factory=collections.Counter)
    launches: list = dataclasses.field(default_factory=list)


hardware = Hardware()


class _Current(threading.local):
    def __init__(self):
        self.stack = [0]


current = _Current()


class Device:
    compute_capability = "80"

    def __init__(self, device=None):
        if not hardware.devices:
            raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")
        self.id = current.stack[-1] if device is None else device

    def __enter__(self):
        if self.id >= hardware.devices:
            raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        current.stack.append(self.id)
        return self

    def __exit__(self, *exception):
        current.stack.pop()

    @property
    def attributes(self):
        """A small device, so that grids wrap round and working sets outgrow shared memory."""
        return {
            "MultiProcessorCount": 2,
            "MaxThreadsPerMultiProcessor": 128,
            "MaxGridDimX": 3,
            "MaxSharedMemoryPerBlockOptin": hardware.shared_bytes,
        }

    @property
    def mem_info(self):
        return hardware.free_bytes, 4 * 10**9


def wrap(result, device=None):
    if isinstance(result, tuple | list):
        return type(result)(wrap(each, device) for each in result)
    if not isinstance(result, np.ndarray | np.generic):
        return result
    result = np.asarray(result)  # Reductions stay on the device.
    if result.dtype.kind not in "biufc":
        raise ValueError(f"Unsupported dtype {result.dtype}")
    if result.flags.owndata and result.nbytes > hardware.largest_allocation:
        hardware.counts["out of memory"] += 1
        raise OutOfMemoryError(f"Out of memory allocating {result.nbytes:,} bytes")
    return ndarray(result, current.stack[-1] if device is None else device)


def unwrap(value, host_ok=False):
    if isinstance(value, ndarray):
        if value._device != current.stack[-1]:
            raise ValueError(
                "The device where the array resides is different from the current device"
            )
        return value._host
    if isinstance(value, np.ndarray) and not host_ok:
        raise TypeError(f"Unsupported type {type(value)}")
    if isinstance(value, tuple | list):
        return type(value)(unwrap(each, host_ok) for each in value)
    return value


def check_call(owner, name, arguments, keywords):
    """Refuse a name or a keyword that the real package lacks."""
    if "where" in keywords or "initial" in keywords:
        raise TypeError(f"{name}() got an unexpected keyword argument")
    if owner is not None and (signature := _signature(getattr(owner, name))):
        signature.bind(*arguments, **keywords)


@functools.cache
def _signature(function):
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def call(function, arguments, keywords):
    if isinstance(function, np.ufunc) and any(isinstance(each, list | tuple) for each in arguments):
        raise TypeError("Unsupported type <class 'list'>")
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return wrap(
            function(*unwrap(arguments), **{name: unwrap(each) for name, each in keywords.items()})
        )


def poisoned(shape, dtype=float, order="C"):
    array = np.empty(shape, dtype, order)
    array.reshape(-1, order="A").view(np.uint8)[:] = POISON
    return array


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    _METHODS = (
        "all",
        "any",
        "argmax",
        "argmin",
        "astype",
        "conj",
        "copy",
        "cumprod",
        "cumsum",
        "max",
        "mean",
        "min",
        "ravel",
        "reshape",
        "sum",
    )
    _VIEWS = ("swapaxes", "transpose", "view")

    def __init__(self, host, device):
        self._host, self._device = host, device

    @property
    def device(self):
        return Device(self._device)

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype", "nbytes", "flags", "strides"):
            return getattr(self._host, name)
        if name in ("T", "real", "imag"):
            return wrap(getattr(self._host, name), self._device)
        if name in self._VIEWS:
            return lambda *axes: wrap(getattr(self._host, name)(*axes), self._device)
        if name not in self._METHODS:
            raise AttributeError(f"the stand-in's ndarray has no {name}; add it if CuPy's has")

        def method(*arguments, **keywords):
            check_call(real_cupy and real_cupy.ndarray, name, (self, *arguments), keywords)
            return call(getattr(np.ndarray, name), (self, *arguments), keywords)

        return method

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        if method != "__call__":
            return NotImplemented
        return call(ufunc, inputs, keywords)

    def _wait(self):
        hardware.counts["waits"] += 1
        return self._host

    def get(self):
        hardware.counts["downloads"] += 1
        hardware.counts["bytes down"] += self.nbytes
        return np.array(self._wait(), order="C")

    def __bool__(self):
        return bool(self._wait())

    def __int__(self):
        return int(self._wait())

    def __float__(self):
        return float(self._wait())

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[position] for position in range(len(self)))

    @staticmethod
    def _index(key):
        """Host arrays may index; a mask waits, to learn how many it selects."""
        key = unwrap(key, host_ok=True)
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(each, np.ndarray) and each.dtype == bool for each in parts):
            hardware.counts["waits"] += 1
        return key

    def __getitem__(self, key):
        result = self._host[self._index(key)]
        if not np.may_share_memory(result, self._host) and result.size:
            unwrap(self)  # A copy is a kernel, on the current device.
        return wrap(result, self._device)

    def __setitem__(self, key, value):
        if isinstance(value, np.ndarray | list):
            raise ValueError("non-scalar numpy.ndarray cannot be used for fill")
        unwrap(self)[self._index(key)] = unwrap(value)

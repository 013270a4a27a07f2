"""The ``cuda`` back end: the same kernels, compiled by CuPy on first use."""

import contextlib
import functools
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array, Namespace
from gputs._backends import cuda_source, cuda_transfer, probe
from gputs._backends.base import Backend, Context, FullError, UnavailableError, stop_if_abandoned
from gputs._backends.cuda_fft import Transforms
from gputs._backends.cuda_kept import KeptCopies
from gputs._backends.cuda_launch import WARP, in_short_launches, launch_shape
from gputs._config import settings
from gputs._kernels.declaration import ArraySpec, Instance, Kernel, Sizes

LEAST_CUPY = (14, 2)
# The share of free memory that chunks take; the rest is for fragmentation and cuFFT's plans.
MEMORY_SHARE = 0.7
# What the copies of panels may take, against what chunks may.
KEPT_SHARE = 0.3
# A call leaves this much idle memory in CuPy's pool, and as much in its FFT plans, which saves a
# run of small calls from asking the driver for it again and again.
KEPT_BYTES = 32 * 10**6
# The libraries and the driver raise RuntimeErrors for want of memory, and some are vague about it.
OUT_OF_MEMORY = (
    "ALLOC_FAILED",
    "CUBLAS_STATUS_NOT_INITIALIZED",
    "CUFFT_INTERNAL_ERROR",
    "CUDA_ERROR_OUT_OF_MEMORY",
    "cudaErrorMemoryAllocation",
)
WATCHED_OPERATIONS = 5e7  # What one thread does in a quarter of a second, by our estimate.
NOTICE_SECONDS = 1.0  # Loading a kernel from CuPy's cache takes far less.


def cache_folder() -> Path:
    """Return where CuPy keeps what it has compiled."""
    return Path(os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache"))


@functools.cache
def _say_once_that_it_compiles() -> None:
    print(
        "gputs: compiling for the GPU, which can take a minute for a new kind of model; "
        f"the results are kept in {cache_folder()}",
        file=sys.stderr,
    )


def _cache_stamp() -> int:
    try:
        return cache_folder().stat().st_mtime_ns
    except OSError:
        return 0


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Give notice during a long compilation, or after a short one, since more will follow."""
    if settings().progress is False:
        yield
        return
    before = _cache_stamp()
    timer = threading.Timer(NOTICE_SECONDS, _say_once_that_it_compiles)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
    if _cache_stamp() != before:
        _say_once_that_it_compiles()


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {next(iter(str(error).strip().splitlines()), '')}"


def _import_cupy() -> Any:
    try:
        import cupy
    except ModuleNotFoundError:
        raise UnavailableError(
            "CuPy is not installed; install gputs with the extra cuda12 or cuda13"
        ) from None
    except Exception as error:  # Such as OSError, for a kernel cache that cannot be created.
        raise UnavailableError(f"CuPy does not load ({_first_line(error)})") from None
    if tuple(int(part) for part in cupy.__version__.split(".")[:2]) < LEAST_CUPY:
        raise UnavailableError(f"CuPy {cupy.__version__} is too old; 14.2 or later is needed")
    return cupy


def current_device() -> int:
    """The number of CUDA's current device; raises if there is none."""
    cupy = _import_cupy()
    try:
        return int(cupy.cuda.Device().id)
    except Exception as error:
        raise UnavailableError(f"no usable GPU or driver ({_first_line(error)})") from None


class _Plan(NamedTuple):
    """What follows from a call's sizes alone."""

    instance: Instance
    outputs: list[tuple[tuple[int, ...], ArraySpec]]
    numbers: list[Any]
    scratch: int
    members: int | None


class CudaBackend(Backend):
    name = "cuda"
    chunk_operations = 2e12
    serial_operations = 5e8
    cache_bytes = math.inf
    memory_factor = 2  # Changes of layout are copies.
    retries_with_less = True
    # While one thread waits for its kernels, the other prepares a chunk or stores one.
    most_threads = 2
    only_overlaps = True

    def __init__(self, device: int) -> None:
        self.xp = cupy = _import_cupy()
        self._functions: dict[tuple[Kernel, Instance], Any] = {}
        self._compilation = threading.Lock()
        self._transforms = Transforms(cupy)
        self._kept = KeptCopies(cupy, self._room_for_copies, self._trim_pool)
        try:
            self._device = cupy.cuda.Device(device)
            with self.activated():
                self._limits = self._device.attributes
                self._other_stream = cupy.cuda.Stream(non_blocking=True)
                properties = cupy.cuda.runtime.getDeviceProperties(device)
        except MemoryError as error:
            raise FullError(f"GPU {device} is full ({_first_line(error)})") from None
        except Exception as error:
            raise UnavailableError(f"GPU {device} does not open ({_first_line(error)})") from None
        if self._limits["KernelExecTimeout"]:
            self.serial_operations = WATCHED_OPERATIONS
        self.chunk_rows = (
            self._limits["MultiProcessorCount"] * self._limits["MaxThreadsPerMultiProcessor"]
        )
        for name in probe.PROBES:
            self._probe(name)
        self.description = (
            f"{properties['name'].decode()} (GPU {device}, sm_{self._device.compute_capability}, "
            f"{properties['totalGlobalMem'] / 1e9:.0f} GB), CuPy {cupy.__version__}"
        )

    def _probe(self, name: str) -> None:
        test = f"a test {name}"
        where = f"on GPU {self._device.id}"
        try:
            error = probe.probe_error(self, name)
        except MemoryError as full:
            raise FullError(f"GPU {self._device.id} is full ({_first_line(full)})") from None
        except ImportError as lacking:
            raise UnavailableError(
                f"{test} lacks a library {where} ({_first_line(lacking)}); install gputs with the "
                "extra cuda12 or cuda13"
            ) from None
        except Exception as failure:
            raise UnavailableError(f"{test} failed {where} ({_first_line(failure)})") from None
        if error > probe.TOLERANCE:
            raise UnavailableError(f"{test} gave a wrong answer {where}")

    @contextlib.contextmanager
    def activated(self) -> Iterator[None]:
        try:
            with super().activated(), self.xp.cuda.Device(self._device.id):
                yield
        except RuntimeError as error:
            if any(sign in str(error) for sign in OUT_OF_MEMORY):
                raise MemoryError(f"GPU {self._device.id} is out of memory: {error}") from None
            raise

    @property
    def fft(self) -> Namespace:
        return self._transforms

    def array(self, values: Array) -> Array:
        return self.xp.asarray(values)

    def kept(self, values: Array, end: int, may_start: bool) -> Array | None:
        return self._kept.get(values, end, may_start)

    def sent(self, values: Array) -> Array:
        copy = self.xp.empty(values.shape, values.dtype)
        cuda_transfer.upload(copy, values)
        return copy

    def fetch(self, arrays: Sequence[Array], targets: Sequence[Array | None]) -> list[Array]:
        return cuda_transfer.download(self.xp, arrays, targets)

    def other_thread(self) -> Callable[[], Context]:
        """The other thread has a stream of its own, and waits for it before it ends."""
        with self.activated():
            queued = self.xp.cuda.get_current_stream().record()

        @contextlib.contextmanager
        def context() -> Iterator[None]:
            with self.activated(), self._other_stream:
                self._other_stream.wait_event(queued)
                try:
                    yield
                finally:
                    self.synchronize()

        return context

    def _free_bytes(self) -> int:
        with self.activated():
            pool = self.xp.get_default_memory_pool()
            free = self._device.mem_info[0] + pool.free_bytes()
            if limit := pool.get_limit():
                free = min(free, limit - pool.used_bytes())
        return int(free)

    def memory_budget(self, wanted: int | None) -> int:
        return int(min(MEMORY_SHARE * self._free_bytes(), wanted or math.inf))

    def _room_for_copies(self, held: int) -> float:
        budget = min(MEMORY_SHARE * (self._free_bytes() + held), settings().memory or math.inf)
        return KEPT_SHARE * budget

    def _trim_pool(self) -> None:
        """The garbage collector calls this, in any thread."""
        with self.activated():
            pool = self.xp.get_default_memory_pool()
            if pool.free_bytes() > KEPT_BYTES:
                pool.free_all_blocks()

    def _empty_pools(self) -> None:
        self.synchronize()
        self.xp.get_default_memory_pool().free_all_blocks()
        # CuPy takes back the buffers of finished uploads only when it is asked for another.
        self.xp.cuda.alloc_pinned_memory(0)
        self.xp.get_default_pinned_memory_pool().free_all_blocks()

    def _empty_caches(self) -> None:
        self.synchronize()
        self._transforms.forget_plans()
        self._empty_pools()

    def release_memory(self) -> None:
        with self.activated():
            self._kept.give_up()
            self._empty_caches()

    def finish(self) -> None:
        with self.activated():
            self._kept.end_pass()
            if self._transforms.held_bytes() > KEPT_BYTES:
                self._empty_caches()
            elif self.xp.get_default_memory_pool().free_bytes() > KEPT_BYTES:
                self._empty_pools()

    def synchronize(self) -> None:
        with self.activated():
            stream = self.xp.cuda.get_current_stream()
            if not stream.done:
                stream.synchronize()

    def series(self, values: Array) -> Array:
        values = self.array(values)
        if values.ndim < 3 and values.flags.f_contiguous:
            return values
        time_major = self.xp.ascontiguousarray(values.transpose(*range(1, values.ndim), 0))
        return time_major.transpose(-1, *range(values.ndim - 1))

    def _compiled(self, kernel: Kernel, instance: Instance) -> Any:
        """Each instance is a module of its own, so that only those in use are compiled."""
        began = time.perf_counter()
        name = cuda_source.entry_name(kernel, instance)
        module = self.xp.RawModule(
            code=cuda_source.source(kernel), options=cuda_source.OPTIONS, name_expressions=(name,)
        )
        with _compiling():
            function = module.get_function(name)
        if kernel.team:
            function.max_dynamic_shared_size_bytes = self._limits["MaxSharedMemoryPerBlockOptin"]
        self.compile_seconds += time.perf_counter() - began
        return function

    def _function(self, kernel: Kernel, instance: Instance) -> Any:
        with self._compilation:
            if (kernel, instance) not in self._functions:
                self._functions[kernel, instance] = self._compiled(kernel, instance)
            return self._functions[kernel, instance]

    def _laid_out(self, array: Array, spec: ArraySpec) -> Array:
        """A kernel reads raw memory, whatever the array's strides say."""
        return self.series(array) if spec.by_time else self.xp.ascontiguousarray(array)

    @functools.lru_cache(maxsize=4096)  # noqa: B019  Back ends are never freed anyway.
    def _plan(self, kernel: Kernel, sizes: Sizes) -> _Plan:
        instance = kernel.choose(sizes)
        scalars = [
            (np.float64 if kind is float else np.int64)(getattr(sizes, name))
            for name, kind in kernel.scalars.items()
        ]
        return _Plan(
            instance,
            [(kernel.output_shape(name, sizes), spec) for name, spec in kernel.outputs.items()],
            [*scalars, *(np.int64(getattr(sizes, dim)) for dim in kernel.dims)],
            kernel.scratch(sizes, *instance),
            kernel.team(sizes) if kernel.team else None,
        )

    def _allocate(self, shape: tuple[int, ...], spec: ArraySpec) -> Array:
        if not spec.by_time:
            return self.xp.empty(shape, spec.dtype)
        time_major = self.xp.empty((*shape[1:], shape[0]), spec.dtype)
        return time_major.transpose(-1, *range(len(shape) - 1))

    def _run(self, kernel: Kernel, arguments: dict[str, Any], sizes: Sizes) -> list[Array]:
        stop_if_abandoned()
        instance, shapes, numbers, scratch, members = self._plan(kernel, sizes)
        outputs = [self._allocate(*each) for each in shapes]
        items = getattr(sizes, kernel.items)
        if not items:  # CuPy would launch one block anyway.
            return outputs
        function = self._function(kernel, instance)
        values = [
            *(self._laid_out(arguments[name], spec) for name, spec in kernel.inputs.items()),
            *(arguments[name] for name in kernel.updates),
            *outputs,
            *numbers,
        ]

        def launch(first: int, end: int) -> None:
            shape = launch_shape(self._limits, function, end - first, scratch, members)
            memory = self.xp.empty(shape.scratch_doubles) if shape.scratch_doubles else None
            given = (*values, np.int64(first), np.int64(end), memory, np.int64(scratch))
            function((shape.blocks,), (shape.threads,), given, shared_mem=shape.shared_bytes)

        if self._limits["KernelExecTimeout"]:
            least = self._limits["MultiProcessorCount"] * (1 if kernel.team else WARP)
            in_short_launches(launch, self.synchronize, items, least)
        else:
            launch(0, items)
        return outputs

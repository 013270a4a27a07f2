"""The ``cuda`` back end: the same kernels, compiled by CuPy on first use."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from gputs._arrays import Array, Namespace
from gputs._backends import cuda_source
from gputs._backends.base import Backend, UnavailableError
from gputs._kernels.declaration import ArraySpec, Instance, Kernel, Sizes
from gputs._kernels.standardize import standardize

LEAST_CUPY = (14, 2)
WARP, LARGEST_BLOCK, LARGEST_TEAM = 32, 128, 256
# The share of free memory that chunks take; the rest is for fragmentation and cuFFT's plans.
MEMORY_SHARE = 0.7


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


@dataclasses.dataclass(frozen=True)
class Launch:
    blocks: int
    threads: int
    shared_bytes: int
    scratch_doubles: int


class CudaBackend(Backend):
    name = "cuda"
    chunk_operations = 2e12
    cache_bytes = math.inf
    memory_factor = 2  # Changes of layout are copies.
    retries_with_less = True

    def __init__(self, device: int) -> None:
        self.xp = cupy = _import_cupy()
        self._functions: dict[tuple[Kernel, Instance], Any] = {}
        try:
            self._device = cupy.cuda.Device(device)
            with self.activated():
                self._limits = self._device.attributes
                properties = cupy.cuda.runtime.getDeviceProperties(device)
                passed = self._knows_the_answer()
        except Exception as error:
            raise UnavailableError(
                f"a test kernel failed on GPU {device} ({_first_line(error)})"
            ) from None
        if not passed:
            raise UnavailableError(f"a test kernel gave a wrong answer on GPU {device}")
        self.description = (
            f"{properties['name'].decode()} (GPU {device}, sm_{self._device.compute_capability}, "
            f"{properties['totalGlobalMem'] / 1e9:.0f} GB), CuPy {cupy.__version__}"
        )

    def _knows_the_answer(self) -> bool:
        """Series i is (i + 1) (0, 1, 4, 5, 8): its differences are (i + 1) (2 -+ 1)."""
        size = np.arange(1.0, 2 * WARP + 2)
        y, length = self.array(np.outer(size, [0, 1, 4, 5, 8])), self.array(np.full(len(size), 5))
        z, mean, *_ = self.run(
            standardize, y=y, length=length, d=1, seasonal_d=0, period=1, centred=1, U=4
        )
        return np.allclose(z.get(), [-1, 1, -1, 1], 1e-12, 0) and np.allclose(
            mean.get(), 2 * size, 1e-12, 0
        )

    @contextlib.contextmanager
    def activated(self) -> Iterator[None]:
        with super().activated(), self.xp.cuda.Device(self._device.id):
            yield

    @property
    def fft(self) -> Namespace:
        return self.xp.fft

    def memory_budget(self, wanted: int | None) -> int:
        with self.activated():
            pool = self.xp.get_default_memory_pool()
            free = self._device.mem_info[0] + pool.free_bytes()
            if limit := pool.get_limit():
                free = min(free, limit - pool.used_bytes())
        return int(min(MEMORY_SHARE * free, wanted or math.inf))

    def release_memory(self) -> None:
        with self.activated():
            self.xp.fft.config.get_plan_cache().clear()

    def synchronize(self) -> None:
        with self.activated():
            self.xp.cuda.get_current_stream().synchronize()

    def series(self, values: Array) -> Array:
        time_major = self.xp.ascontiguousarray(self.xp.moveaxis(self.array(values), 0, -1))
        return self.xp.moveaxis(time_major, -1, 0)

    def _function(self, kernel: Kernel, instance: Instance) -> Any:
        """Each instance is a module of its own, so that only those in use are compiled."""
        if (kernel, instance) not in self._functions:
            began, name = time.perf_counter(), cuda_source.entry_name(kernel, instance)
            module = self.xp.RawModule(
                code=cuda_source.source(kernel),
                options=cuda_source.OPTIONS,
                name_expressions=(name,),
            )
            function = module.get_function(name)
            if kernel.team:
                function.max_dynamic_shared_size_bytes = self._limits[
                    "MaxSharedMemoryPerBlockOptin"
                ]
            self._functions[kernel, instance] = function
            self.compile_seconds += time.perf_counter() - began
        return self._functions[kernel, instance]

    def _launch_shape(self, function: Any, items: int, scratch: int, members: int | None) -> Launch:
        limits = self._limits
        processors = limits["MultiProcessorCount"]
        if members is None:
            # Small blocks spread a small batch over all the processors.
            threads = WARP * math.ceil(min(items / processors, LARGEST_BLOCK) / WARP)
            threads = min(threads, function.max_threads_per_block, items)
            blocks = math.ceil(items / threads)
        else:
            threads = WARP * math.ceil(min(max(members, 1), LARGEST_TEAM) / WARP)
            threads, blocks = min(threads, function.max_threads_per_block), items
        resident = processors * min(limits["MaxThreadsPerMultiProcessor"] // threads, WARP)
        blocks = min(blocks, resident, limits["MaxGridDimX"])
        if members is None:
            return Launch(blocks, threads, 0, WARP * math.ceil(blocks * threads / WARP) * scratch)
        if 8 * scratch <= limits["MaxSharedMemoryPerBlockOptin"]:
            return Launch(blocks, threads, 8 * scratch, 0)
        return Launch(blocks, threads, 0, blocks * scratch)

    def _laid_out(self, array: Array, spec: ArraySpec) -> Array:
        """A kernel reads raw memory, whatever the array's strides say."""
        return self.series(array) if spec.by_time else self.xp.ascontiguousarray(array)

    def _allocate(self, shape: tuple[int, ...], spec: ArraySpec) -> Array:
        if not spec.by_time:
            return self.xp.empty(shape, spec.dtype)
        return self.xp.moveaxis(self.xp.empty((*shape[1:], shape[0]), spec.dtype), -1, 0)

    def _run(self, kernel: Kernel, arguments: dict[str, Any], sizes: Sizes) -> list[Array]:
        outputs = [
            self._allocate(kernel.output_shape(name, sizes), spec)
            for name, spec in kernel.outputs.items()
        ]
        items = getattr(sizes, kernel.items)
        if not items:  # CuPy would launch one block anyway.
            return outputs
        instance = kernel.choose(sizes)
        function, scratch = self._function(kernel, instance), kernel.scratch(sizes, *instance)
        launch = self._launch_shape(
            function, items, scratch, kernel.team(sizes) if kernel.team else None
        )
        values = [
            *(self._laid_out(arguments[name], spec) for name, spec in kernel.inputs.items()),
            *(arguments[name] for name in kernel.updates),
            *outputs,
            *(
                (np.float64 if kind is float else np.int64)(getattr(sizes, name))
                for name, kind in kernel.scalars.items()
            ),
            *(np.int64(getattr(sizes, dim)) for dim in kernel.dims),
            self.xp.empty(launch.scratch_doubles) if launch.scratch_doubles else None,
            np.int64(scratch),
        ]
        function((launch.blocks,), (launch.threads,), tuple(values), shared_mem=launch.shared_bytes)
        return outputs

"""Putting the simulator in the way of CuPy's calls, within this process's memory alone.

The driver, cuBLAS and cuFFT are shared libraries, so ones of the same names are loaded first. The
runtime is linked into CuPy, so each of its functions is made to begin with a jump to ours.
"""

import atexit
import ctypes
import mmap
import os
import re
import subprocess
import time

from tests.simulator import CACHE
from tests.simulator.calls import Library
from tests.simulator.device import hardware, machine
from tests.simulator.driver import driver
from tests.simulator.libraries import blas, fft
from tests.simulator.runtime import runtime
from tests.simulator.translation import shared_library

# After each array lies at least this much that no kernel may touch. It is the pool's own unit.
GUARD_BYTES = 512

_callbacks = []
_tables = []


def _symbols(path, *options):
    return subprocess.check_output(["nm", *options, path], text=True)


def _stand_in(soname, names, library, version=False):
    """Load a library whose functions jump, through a table, to those of ``library``."""
    jumps = [
        f".globl {name}\n.type {name}, @function\n{name}: jmp *slots + {8 * j}(%rip)"
        for j, name in enumerate(names)
    ]
    table = f".data\n.globl table\ntable:\nslots: .zero {8 * len(names)}"
    source = "\n".join([".text", *jumps, table, '.section .note.GNU-stack, "", @progbits\n'])
    options = ["-xassembler", f"-Wl,-soname,{soname}"]
    if version:
        options.append("-Wl,--default-symver")
    loaded = shared_library("stand-in", lambda: source, source, *options)
    slots = (ctypes.c_void_p * len(names)).in_dll(loaded, "table")
    for j, name in enumerate(names):
        _callbacks.append(library.callback(name))
        slots[j] = ctypes.cast(_callbacks[-1], ctypes.c_void_p)
    _tables.append(slots)
    return loaded


def _address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def _redirect_runtime(extension):
    listed = re.findall(r"^(\w+) [tT] (cuda\w+|PyInit_runtime)$", _symbols(extension), re.M)
    offsets = {name: int(offset, 16) for offset, name in listed}
    origin = _address(ctypes.CDLL(str(extension)).PyInit_runtime) - offsets["PyInit_runtime"]
    names = sorted(name for name in offsets if name.removesuffix("_v2") in runtime.functions)
    if "cudaMalloc" not in names:
        raise ImportError("the simulator needs a CuPy wheel whose symbols were not stripped")
    ours = _stand_in("libsimulated_runtime.so", names, runtime)
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    anything = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
    for name in names:
        start = origin + offsets[name]
        # movabs rax, address; jmp rax
        jump = b"\x48\xb8" + _address(getattr(ours, name)).to_bytes(8, "little") + b"\xff\xe0"
        within_page = start % mmap.PAGESIZE
        assert not protect(start - within_page, within_page + len(jump), anything)
        ctypes.memmove(start, jump, len(jump))


def _let_go():
    """CuPy frees its memory after Python can no longer run a callback."""
    for slots in _tables:
        slots[:] = [_address(machine.do_nothing)] * len(slots)


def replace_libraries(site_packages):
    """It must run before CuPy is imported. GPUTS_SIMULATE_WITHOUT may name cublas or cufft."""
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB comes in the wheel as machine code.
    os.environ["CUPY_CACHE_DIR"] = os.environ.get("GPUTS_SIMULATE_CACHE", str(CACHE / "cupy"))

    def extension(pattern):
        return next(site_packages.glob(f"{pattern}.*.so"))

    def imported(pattern, prefix):
        return re.findall(rf"\b({prefix}\w+)@", _symbols(extension(pattern), "-Du"))

    _stand_in("libcuda.so.1", sorted(driver.functions), driver)
    without = os.environ.get("GPUTS_SIMULATE_WITHOUT", "")
    if "cublas" not in without:
        names = imported("cupy_backends/cuda/libs/cublas", "cublas")
        _stand_in("libcublas.so.13", names, blas, version=True)
        _stand_in("libcublasLt.so.13", ["cublasLtGetVersion"], Library())
    if "cufft" not in without:
        _stand_in("libcufft.so.12", imported("cupy/cuda/cufft", "cufft"), fft, version=True)
    _redirect_runtime(extension("cupy_backends/cuda/api/runtime"))
    atexit.register(_let_go)


def guard_allocations(cupy):
    """Have the machine know each array's own bounds, which CuPy's pool would hide from it."""
    pool = cupy.get_default_memory_pool()

    def allocate(size):
        memory = pool.malloc(size + GUARD_BYTES if size else 0)
        if size:
            began = time.thread_time()
            machine.open_memory(memory.ptr, size, memory.mem.size)
            hardware.seconds += time.thread_time() - began
        return memory

    cupy.cuda.set_allocator(allocate)

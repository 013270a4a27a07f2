"""Compiles CUDA source for the host and launches it with guarded, poisoned memory."""

import ctypes
import functools
import hashlib
import mmap
import os
import subprocess
import threading
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "emulator"
POISON = 0xFF  # NaN as a double, -1 as an integer.
GUARD_BYTES = 1 << 24
_libc = ctypes.CDLL(None)
_one_at_a_time = threading.Lock()


class KernelFaultError(Exception):
    """What would be silent garbage, or a ruined context, on a GPU."""


def _library(source):
    text = (HERE / "prelude.hpp").read_text() + source
    path = CACHE / f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.so"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        command = [os.environ.get("CXX", "c++"), "-std=c++17", "-O1", "-shared", "-fPIC", "-w"]
        command += [
            "-fno-math-errno",
            "-fcf-protection=none",
            f"-I{HERE}",
            "-xc++",
            "-",
            "-o",
            partial,
        ]
        done = subprocess.run(command, input=source, text=True, capture_output=True)
        if done.returncode:
            raise KernelFaultError(done.stderr)
        partial.replace(path)
    return ctypes.CDLL(str(path))


@functools.cache
def _runtime():
    return _library((HERE / "runtime.cpp").read_text())


class _Guarded:
    """Bytes that end, or begin, exactly at memory that cannot be touched."""

    def __init__(self, size, at_end):
        room = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        self.map = mmap.mmap(-1, room + 2 * GUARD_BYTES, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        whole = np.frombuffer(self.map, np.uint8)
        for guard in (0, GUARD_BYTES + room):
            assert not _libc.mprotect(
                ctypes.c_void_p(whole.ctypes.data + guard), ctypes.c_size_t(GUARD_BYTES), 0
            )
        inner = whole[GUARD_BYTES : GUARD_BYTES + room]
        inner[:] = POISON
        first = room - size if at_end else 0
        self.bytes = inner[first : first + size]
        self.slack = inner[:first] if at_end else inner[size:]
        self.address = whole.ctypes.data + GUARD_BYTES + first


def _raw_memory(array):
    """The bytes from an array's first element to its last, whatever its strides skip."""
    if not array.size:
        return np.empty(0, np.uint8)
    size = np.lib.array_utils.byte_bounds(array)[1] - array.ctypes.data
    return np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(array.ctypes.data))


class Program:
    def __init__(self, source, name):
        self._library = _library(f'#include "prelude.hpp"\n{source}\nEMULATED_ENTRY({name})\n')
        sizes = (ctypes.c_int * 128)()
        self._sizes = sizes[: self._library.parameter_sizes(sizes)]

    def _run(self, blocks, threads, arguments, shared_bytes, reverse):
        buffers, values = [], []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                memory = _raw_memory(argument)
                buffers.append(_Guarded(len(memory), at_end=not reverse))
                buffers[-1].bytes[:] = memory
                argument = np.uint64(buffers[-1].address).tobytes()
            values.append(ctypes.create_string_buffer(argument, len(argument)))
        if (given := [len(value) for value in values]) != self._sizes:
            raise KernelFaultError(f"arguments of {given} bytes, for parameters of {self._sizes}")
        shared = _Guarded(shared_bytes, at_end=not reverse)
        result = _runtime().launch(
            self._library.entry,
            self._library.emulated,
            (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values)),
            blocks,
            threads,
            ctypes.c_void_p(shared.address),
            ctypes.c_long(shared_bytes),
            reverse,
        )
        if result == 2:
            raise KernelFaultError("some threads of a block skipped a barrier")
        if result or any((each.slack != POISON).any() for each in [*buffers, shared]):
            raise KernelFaultError("access out of bounds")
        return [each.bytes for each in buffers]

    def launch(self, blocks, threads, arguments, shared_bytes):
        """Arguments are bytes, passed by value, or arrays, passed by address.

        The grid runs twice from the same memory, in opposite orders and against opposite guards.
        """
        with _one_at_a_time:
            runs = [
                self._run(blocks, threads, arguments, shared_bytes, reverse) for reverse in (0, 1)
            ]
        arrays = [each for each in arguments if isinstance(each, np.ndarray)]
        changed = []
        for array, forward, backward in zip(arrays, *runs, strict=True):
            if not np.array_equal(forward, backward):
                raise KernelFaultError("the result depends on the order of the threads")
            if not np.array_equal(forward, _raw_memory(array)):
                changed.append((array, forward))
        for array, result in changed:
            _raw_memory(array)[:] = result

"""The simulated devices: what tests can set, what they can read, and their memory."""

import collections
import ctypes
import dataclasses
import os
import threading

from tests.simulator import HERE
from tests.simulator.translation import shared_library

DEVICES = 2
PAGE = 4096
# Those of an A100, by their numbers in CUDA's cudaDeviceAttr.
ATTRIBUTES = {
    "MaxThreadsPerBlock": (1, 1024),
    "MaxBlockDimX": (2, 1024),
    "MaxBlockDimY": (3, 1024),
    "MaxBlockDimZ": (4, 64),
    "MaxGridDimX": (5, 2**31 - 1),
    "MaxGridDimY": (6, 65_535),
    "MaxGridDimZ": (7, 65_535),
    "MaxSharedMemoryPerBlock": (8, 48 * 1024),
    "WarpSize": (10, 32),
    "MaxRegistersPerBlock": (12, 65_536),
    "MultiProcessorCount": (16, 108),
    "KernelExecTimeout": (17, 0),
    "MaxThreadsPerMultiProcessor": (39, 2048),
    "ComputeCapabilityMajor": (75, 8),
    "ComputeCapabilityMinor": (76, 0),
    "MaxSharedMemoryPerMultiprocessor": (81, 164 * 1024),
    "MaxRegistersPerMultiprocessor": (82, 65_536),
    "MaxSharedMemoryPerBlockOptin": (97, 163 * 1024),
}
LIMITS = {name: value for name, (_, value) in ATTRIBUTES.items()}
COUNTED = (
    *("instructions", "float64", "local_bytes", "issues", "float64_issues", "longest_warp"),
    *("loaded", "stored", "sectors", "used_bytes"),
)


class Counts(ctypes.Structure):
    _fields_ = [(name, ctypes.c_uint64) for name in COUNTED]


class Launch(ctypes.Structure):
    """As in machine.cpp. The driver adds the kernel's ``name``, and the ``stream``."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("program", "kernel", "arguments")),
        *((name, ctypes.c_uint32 * 3) for name in ("grid", "block")),
        *((name, ctypes.c_uint32) for name in ("dynamic_bytes", "device")),
        *((name, ctypes.c_uint32) for name in ("is_strict", "is_counted")),
        ("counts", Counts),
    )


def _machine():
    sources = [(HERE / name).read_text() for name in ("machine.cpp", "machine.hpp")]
    library = shared_library("machine", lambda: sources[0], sources, "-xc++", "-std=c++17", "-O2")
    library.run.restype = ctypes.c_char_p
    library.memory_of.restype = ctypes.c_void_p
    library.memory_of.argtypes = [ctypes.c_uint64]
    library.open_memory.argtypes = [ctypes.c_void_p, ctypes.c_uint64, ctypes.c_uint64]
    return library


machine = _machine()


@dataclasses.dataclass
class Hardware:
    """What tests can set and read. ``reset`` brings back these defaults.

    Attributes:
        memory: The bytes of each device. Past them an allocation fails.
        largest_transform, largest_product: The values past which cuFFT cannot make a plan, and the
            batch past which cuBLAS cannot multiply, each for want of memory.
        allows_float_sums: Whether CuPy's sums of floats are no fault. gputs must use its own.
        is_counted: Whether launches get their ``counts``, which is several times slower.
        skips_own_kernels: Whether gputs' kernels are launched but not run, as ``stand_in`` needs.
        events: How often each thing has happened, and the bytes that were moved.
        faults: What went wrong in a kernel or in the simulator. A test must leave none.
        seconds: The processor's time spent in playing the device, which is not the host's.
    """

    memory: int = 8 * 10**9
    largest_transform: float = float("inf")
    largest_product: float = float("inf")
    allows_float_sums: bool = False
    is_counted: bool = False
    skips_own_kernels: bool = False
    events: collections.Counter = dataclasses.field(default_factory=collections.Counter)
    launches: list = dataclasses.field(default_factory=list)
    faults: list = dataclasses.field(default_factory=list)
    seconds: float = 0.0

    def reset(self):
        self.__init__()


class Heap:
    """A device's memory. A stretch that is freed serves a later allocation of its size."""

    def __init__(self, device):
        self.addresses = range(machine.memory_of(device), machine.memory_of(device + 1))
        self.sizes = {}
        self._spare = collections.defaultdict(list)
        self._top = self.addresses.start + PAGE

    @property
    def used(self):
        return sum(self.sizes.values())

    @staticmethod
    def _room(size):
        """A power of two, with at least a page that nothing may touch."""
        return 1 << (size + PAGE).bit_length()

    def allocate(self, size):
        """Return the address, or None if the device is full."""
        room = self._room(size)
        if self.used + size > hardware.memory:
            return None
        if self._spare[room]:
            address = self._spare[room].pop()
        elif self._top + room in self.addresses:
            address = self._top
            self._top += room
        else:
            return None
        self.sizes[address] = size
        machine.open_memory(address, size, size + PAGE)
        return address

    def free(self, address):
        size = self.sizes.pop(address)
        machine.open_memory(address, 0, size + PAGE)
        self._spare[self._room(size)].append(address)


class _Current(threading.local):
    device = 0


hardware = Hardware()
heaps = [Heap(device) for device in range(DEVICES)]
pinned = {}  # The host's page-locked buffers, by address.
busy_streams = set()  # Those that have been given work since the host last waited for them.
current = _Current()


def visible_devices():
    names = os.environ.get("CUDA_VISIBLE_DEVICES")
    return DEVICES if names is None else min(len([*filter(None, names.split(","))]), DEVICES)


def is_pinned(address):
    return any(0 <= address - start < len(buffer) for start, buffer in list(pinned.items()))


def device_of(address):
    """The device whose memory has this address, or None for the host's."""
    return next((number for number, heap in enumerate(heaps) if address in heap.addresses), None)

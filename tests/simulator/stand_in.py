"""The cuda path at the speed of the cpu back end, so that its host can be timed on large panels.

All of its Python runs, up to each launch. Then, off the clock, the same kernel runs on the CPU, in
the simulated device's memory.
"""

import contextlib
import time
import types
from unittest import mock

import numpy as np

from gputs._backends.cpu import CpuBackend
from gputs._backends.cuda import CudaBackend


def _in_place(array):
    """Return a NumPy view of a simulated device's array."""
    if not array.size:
        return np.empty(array.shape, array.dtype)
    interface = {
        "version": 3,
        "shape": array.shape,
        "strides": array.strides,
        "typestr": array.dtype.str,
        "data": (array.data.ptr, False),
    }
    return np.asarray(types.SimpleNamespace(__array_interface__=interface))


@contextlib.contextmanager
def kernels_on_the_cpu():
    from tests.simulator.device import hardware

    cpu = CpuBackend()
    launch = CudaBackend._run

    def run(backend, kernel, arguments, sizes):
        outputs = launch(backend, kernel, arguments, sizes)
        began = time.thread_time()
        given = {name: _in_place(arguments[name]) for name in kernel.given}
        for output, found in zip(outputs, cpu._run(kernel, given, sizes), strict=True):
            _in_place(output)[...] = found
        found = None  # It is freed off the clock too.
        hardware.seconds += time.thread_time() - began
        return outputs

    with (
        mock.patch.object(CudaBackend, "_run", run),
        mock.patch.object(hardware, "skips_own_kernels", True),
    ):
        yield


def host_seconds(work):
    """Return the processor's time that this thread takes for the work, less that of the device."""
    from tests.simulator.device import hardware

    began = time.thread_time() - hardware.seconds
    result = work()
    seconds = time.thread_time() - hardware.seconds - began
    del result
    return seconds

"""Two simulated GPUs, on which the real CuPy wheel runs the PTX that NVRTC really emits.

With ``tests/simulator/startup`` on PYTHONPATH, any process that imports CuPy gets them. They stand
in for the driver, the runtime, cuBLAS and cuFFT. They check every access to memory, and they can
count. They know nothing of machine code, caches, timing or asynchrony, and need x86-64 Linux.

    ptx, instructions, translation   PTX to a library of C functions
    machine.hpp, machine.cpp         running a grid: barriers, bounds, races and counts
    device                           the state that tests set and read
    driver, runtime, libraries       the calls that CuPy makes, written with the help of calls
    linking                          putting those in CuPy's way
    stand_in, first_use              timing the host, and the compiler
    profile                          python -m tests.simulator.profile
"""

import os
import platform
import sys
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
CACHE = ROOT / "build" / "simulator"
IS_SUPPORTED = sys.platform == "linux" and platform.machine() == "x86_64"


def is_on():
    """Whether this process has the simulated devices, or will when it imports CuPy."""
    return getattr(sys.modules.get("sitecustomize"), "SIMULATES_GPUS", False)


def environment(**more):
    """That of a new process which has them."""
    paths = [str(HERE / "startup"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)} | more

"""Whether work on host data repays a GPU. The rates are estimates, not measurements."""

import itertools
import os
from contextvars import ContextVar

from gputs._backends.cuda import cache_folder

# Operations a second, as footprints count them. A GPU's thread is slow, so it takes many to gain.
CORE_RATE = 2e10
THREAD_RATE = 2e8
GPU_RATE = 2e12
VALUES_COPIED_A_SECOND = 1e9
# What any pass costs on a GPU; and what a process pays once, to start it and to compile for it.
PASS_SECONDS = 0.02
START_SECONDS = 2.0
COMPILE_SECONDS = 15.0
# The probe leaves fewer files than this in CuPy's cache, and any fit leaves more.
FILES_OF_A_USED_CACHE = 25

# Set for a dask task, whose worker spreads what it pays once over all its tasks.
is_amortised: ContextVar[bool] = ContextVar("gputs_amortised", default=False)


def _has_compiled_before() -> bool:
    try:
        with os.scandir(cache_folder()) as files:
            return any(itertools.islice(files, FILES_OF_A_USED_CACHE, None))
    except OSError:
        return False


def repays_gpu(
    operations: float, values: int, width: float, cores: float, is_started: bool
) -> bool:
    """Return whether a GPU would finish first.

    Args:
        values: Those that would have to be copied to it.
        width: The threads that the work could keep busy there.
        cores: Those of the CPU.
    """
    on_cpu = operations / (CORE_RATE * min(cores, width))
    on_gpu = operations / min(THREAD_RATE * width, GPU_RATE)
    saved = on_cpu - on_gpu - values / VALUES_COPIED_A_SECOND - PASS_SECONDS
    if is_amortised.get():
        return saved > 0
    saved -= 0 if is_started else START_SECONDS
    return saved > COMPILE_SECONDS or (saved > 0 and _has_compiled_before())

"""The shape of a kernel's launch, and cutting its work to suit a watchdog."""

import dataclasses
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

WARP = 32
LARGEST_BLOCK = 128
LARGEST_TEAM = 256
MOST_RESIDENT_BLOCKS = 32
REGISTER_UNIT = 8  # A thread's registers are given out in eights.
# A GPU that drives a display ends a launch after some seconds, and on Windows after two.
WATCHED_SECONDS = 0.25
FASTEST_GROWTH = 4


@dataclasses.dataclass(frozen=True)
class Launch:
    blocks: int
    threads: int
    shared_bytes: int
    scratch_doubles: int


def _resident_blocks(limits: Mapping[str, int], function: Any, threads: int) -> int:
    """Return how many blocks the whole GPU can hold at once. More would only need more scratch."""
    room = WARP * math.ceil(threads / WARP)
    registers = room * REGISTER_UNIT * math.ceil(function.num_regs / REGISTER_UNIT)
    each_processor = min(
        limits["MaxThreadsPerMultiProcessor"] // room,
        limits["MaxRegistersPerMultiprocessor"] // registers,
        MOST_RESIDENT_BLOCKS,
    )
    return min(limits["MultiProcessorCount"] * max(each_processor, 1), limits["MaxGridDimX"])


def launch_shape(
    limits: Mapping[str, int], function: Any, items: int, scratch: int, members: int | None
) -> Launch:
    """Return the launch for items that take ``scratch`` doubles each, and a thread or a team."""
    if members is None:
        # Small blocks spread a small batch over all the processors.
        share = min(items / limits["MultiProcessorCount"], LARGEST_BLOCK)
        threads = min(WARP * math.ceil(share / WARP), function.max_threads_per_block, items)
        blocks = min(math.ceil(items / threads), _resident_blocks(limits, function, threads))
        return Launch(blocks, threads, 0, WARP * math.ceil(blocks * threads / WARP) * scratch)
    threads = WARP * math.ceil(min(max(members, 1), LARGEST_TEAM) / WARP)
    threads = min(threads, function.max_threads_per_block)
    blocks = min(items, _resident_blocks(limits, function, threads))
    if 8 * scratch <= limits["MaxSharedMemoryPerBlockOptin"]:
        return Launch(blocks, threads, 8 * scratch, 0)
    return Launch(blocks, threads, 0, blocks * scratch)


def in_short_launches(
    launch: Callable[[int, int], None], wait: Callable[[], None], items: int, least: int
) -> None:
    """Call ``launch(first, end)`` over all the items, in slices that each take a moment.

    The first has the ``least`` that keeps every processor busy, so no slice could be much quicker.
    Each later one is sized by the time that the one before it took.
    """
    first = 0
    size = least
    while items - first > size:
        began = time.perf_counter()
        launch(first, first + size)
        wait()
        growth = min(WATCHED_SECONDS / (time.perf_counter() - began), FASTEST_GROWTH)
        first += size
        size = least * max(int(size * growth / least), 1)
    launch(first, items)

"""Copies between the host and a GPU, in the order of the current stream.

Small copies pass through page-locked buffers, so that the host need not wait for each. Large ones
are left to the driver, which stages them piece by piece: to lock as much memory and fill it would
cost the host a second copy.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from gputs._arrays import Array, Namespace, on_device

DIRECT_BYTES = 2**17
ALIGNMENT = 64


def upload(target: Any, values: Array) -> None:
    """Queue a copy of contiguous host values, which must last until the stream's next wait."""
    if values.nbytes:
        target.data.copy_from_host_async(values.ctypes.data, values.nbytes)


def _direct_pieces(array: Array, target: Array | None) -> list[tuple[Array, Array]]:
    """Return the pieces of an array and of its target that are large and contiguous, or none."""
    if target is None or (target.shape, target.dtype) != (array.shape, array.dtype):
        return []
    pieces = [(array, target)]
    if target.ndim > 2 and target.strides[1] > target.strides[0]:
        pieces = [(array[:, j], target[:, j]) for j in range(target.shape[1])]
    first = pieces[0][1]
    return pieces if first.nbytes >= DIRECT_BYTES and first.flags.c_contiguous else []


def _lies_by_second_axis(array: Array) -> bool:
    return (
        array.ndim > 2 and not array.flags.c_contiguous and array.swapaxes(0, 1).flags.c_contiguous
    )


def _staged(xp: Namespace, arrays: Sequence[Array]) -> list[Array]:
    """Return empty host arrays like these, in one page-locked buffer."""
    edges = np.cumsum([0, *(each.nbytes + -each.nbytes % ALIGNMENT for each in arrays)]).tolist()
    buffer = xp.cuda.alloc_pinned_memory(edges[-1] or ALIGNMENT)
    return [
        np.frombuffer(buffer, each.dtype, each.size, offset).reshape(each.shape)
        for each, offset in zip(arrays, edges, strict=False)
    ]


def download(
    xp: Namespace, arrays: Sequence[Array], targets: Sequence[Array | None]
) -> list[Array]:
    """Do what ``Backend.fetch`` says."""
    results = list(arrays)
    direct = []
    small = []
    for position, (array, target) in enumerate(zip(arrays, targets, strict=True)):
        if not on_device(array):
            continue
        if not array.size:
            results[position] = np.empty(array.shape, array.dtype)
        elif pieces := _direct_pieces(array, target):
            direct += pieces
            results[position] = cast(Array, target)
        else:
            small.append((position, _lies_by_second_axis(array)))
    if not direct and not small:
        return results

    sources = [arrays[at].swapaxes(0, 1) if swapped else arrays[at] for at, swapped in small]
    buffers = _staged(xp, sources)
    for (position, swapped), buffer in zip(small, buffers, strict=True):
        results[position] = buffer.swapaxes(0, 1) if swapped else buffer
    copies = [
        (xp.ascontiguousarray(source), target)
        for source, target in [*zip(sources, buffers, strict=True), *direct]
    ]
    try:
        for source, target in copies:
            source.data.copy_to_host_async(target.ctypes.data, target.nbytes)
    finally:  # Even after Ctrl-C, no copy may outlast its target.
        xp.cuda.get_current_stream().synchronize()
    return results

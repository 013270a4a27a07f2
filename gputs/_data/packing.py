"""Taking in values: one pass that copies them and finds out what each series holds."""

import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from gputs import _backends
from gputs._arrays import Array, namespace, on_device, to_host
from gputs._backends.base import Backend
from gputs._config import settings
from gputs._data.ragged import Survey
from gputs._kernels.rows import batches_of, survey_rows

# Values that array operations scan at a time: within cache on the host, few waits on a device.
HOST_SLAB = 2**17
DEVICE_SLAB = 2**25
# Up to this many values, NumPy sees that all are finite in less time than a kernel takes to call.
FEW_VALUES = 2**13
# Fewer values than this do not repay the start of another thread.
THREAD_VALUES = 2**18
# Series with fewer values take longer under the interpreter's lock than they do to copy.
LONG_VALUES = 2**12

Result = TypeVar("Result")
# Puts the series from a first up to a last into the flat values, unless they are there.
Fill = Callable[[int, int], None]


def _slabs(edges: Array, steps: int) -> list[tuple[int, int]]:
    """Return ranges of series that have about this many steps each."""
    cuts = {0, *edges.searchsorted(np.arange(0, edges[-1], steps)).tolist(), len(edges) - 1}
    return list(itertools.pairwise(sorted(cuts)))


def _in_shares(work: Callable[[int, int], Result], edges: Array, size: int) -> list[Result]:
    """Call ``work(first, last)`` on ranges of the series, in as many threads as ``size`` repays."""
    most_threads = size // THREAD_VALUES
    threads = min(settings().threads, most_threads) if most_threads > 1 else 1
    if threads == 1:
        return [work(0, len(edges) - 1)]
    own, *others = _slabs(edges, math.ceil(edges[-1] / threads))
    with ThreadPoolExecutor(threads - 1, thread_name_prefix="gputs") as pool:
        futures = [pool.submit(work, *each) for each in others]
        return [work(*own), *(each.result() for each in futures)]


def joined(arrays: Sequence[Array], edges: Array) -> Array:
    """Return ``np.concatenate`` of plain host arrays, whose bounds in the result are ``edges``."""
    shape = (int(edges[-1]), *arrays[0].shape[1:])
    is_long = math.prod(shape) >= LONG_VALUES * len(arrays)
    if not is_long or {each.dtype for each in arrays} != {np.dtype(np.float64)}:
        return np.concatenate(arrays)
    values = np.empty(shape)

    def join(first: int, last: int) -> None:
        np.concatenate(arrays[first:last], out=values[edges[first] : edges[last]])

    _in_shares(join, edges, values.size)
    return values


def _running_count(flags: Array, edges: Array) -> tuple[Array, Array]:
    """The count of flagged values before each step, and at the series' edges."""
    xp = namespace(flags)
    running = xp.concatenate([xp.zeros(1, np.int64), xp.cumsum(flags.sum(axis=1))])
    return running, running[edges]


def _survey_slab(values: Array, edges: Array, survey: Survey, rows: slice) -> None:
    xp = namespace(values)
    if bool(xp.isfinite(values).all()):
        return
    edges = xp.asarray(edges)
    values = values.reshape(len(values), -1)
    running, counts = _running_count(~xp.isnan(values), edges)
    observed = counts[1:] - counts[:-1]
    first = xp.searchsorted(running, counts[:-1] + 1) - 1
    end = xp.searchsorted(running, counts[1:])
    survey.lead[rows] = to_host(xp.where(observed > 0, first - edges[:-1], 0))
    survey.length[rows] = to_host(xp.where(observed > 0, end - first, 0))
    survey.observed[rows] = to_host(observed)
    survey.infinite[rows] = np.diff(to_host(_running_count(xp.isinf(values), edges)[1])) > 0


def _survey_if_finite(edges: Array, k: int) -> Survey:
    span = edges[1:] - edges[:-1]
    return Survey(np.zeros(len(span), np.int64), span, span * k, np.zeros(len(span), bool))


def _survey_by_arrays(values: Array, edges: Array, fill: Fill) -> Survey:
    k = math.prod(values.shape[1:])
    survey = _survey_if_finite(edges, k)
    for first, last in _slabs(
        edges, max((DEVICE_SLAB if on_device(values) else HOST_SLAB) // max(k, 1), 1)
    ):
        fill(first, last)
        slab = values[int(edges[first]) : int(edges[last])]
        _survey_slab(slab, edges[first : last + 1] - edges[first], survey, slice(first, last))
    return survey


def _survey_by_kernel(
    backend: Backend, values: Array, edges: Array, fill: Fill, copy: Array
) -> Survey:
    """The values also go to ``copy``, unless that is empty."""

    def scan(first: int, last: int) -> tuple[Array, ...]:
        fill(first, last)
        return backend.run(
            survey_rows,
            values=values.reshape(-1),
            start=edges[first:last],
            span=edges[first + 1 : last + 1] - edges[first:last],
            copy=copy.reshape(-1),
            k=math.prod(values.shape[1:]),
            batches=batches_of(last - first),
        )

    shares = _in_shares(scan, edges, values.size)
    lead, length, observed, infinite = map(np.concatenate, zip(*shares, strict=True))
    return Survey(lead, length, observed, infinite > 0)


def pack(
    source: Array, edges: Array, trailing: tuple[int, ...], copy: bool
) -> tuple[Array, Survey]:
    """Return flat float64 values, and what each series holds.

    Args:
        source: (total, *trailing), or (N, T, *trailing) in any memory order.
        edges: (N + 1,) the series' bounds in the flat values.
        copy: Whether the values must not share memory with ``source``.
    """
    shape = (int(edges[-1]), *trailing)
    if source.size <= FEW_VALUES and not on_device(source):
        values = source.astype(np.float64, order="C", copy=copy).reshape(shape)
        if np.count_nonzero(np.isfinite(values)) == values.size:
            return values, _survey_if_finite(edges, math.prod(trailing))
    is_ready = source.dtype == np.float64 and source.flags.c_contiguous
    is_shared = is_ready and not copy
    values = source.reshape(shape) if is_shared else namespace(source).empty(shape)

    def leave(first: int, last: int) -> None:
        pass

    def convert(first: int, last: int) -> None:
        steps = slice(int(edges[first]), int(edges[last]))
        part = source[steps] if source.ndim == len(shape) else source[first:last]
        values[steps].reshape(part.shape)[...] = part

    fill = leave if is_shared else convert
    backend = None if on_device(source) else _backends.compiled_beside(source)
    if backend is None:
        return values, _survey_by_arrays(values, edges, fill)
    edges = edges.astype(np.int64, copy=False)
    if is_ready and copy:
        return values, _survey_by_kernel(backend, source.reshape(shape), edges, leave, values)
    return values, _survey_by_kernel(backend, values, edges, fill, values[:0])

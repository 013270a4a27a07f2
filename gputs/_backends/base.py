"""What every back end offers to the code above it."""

import abc
import contextlib
import threading
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from gputs._arrays import Array, Namespace, to_host
from gputs._kernels.declaration import Kernel, Sizes

HOST_MEMORY = 10**9

Context: TypeAlias = contextlib.AbstractContextManager[object]

# Set in a worker thread; raised when nobody waits for its result any more.
abandoned: ContextVar[threading.Event | None] = ContextVar("gputs_abandoned", default=None)


class UnavailableError(RuntimeError):
    """A back end cannot run here; the message says why."""


class FullError(UnavailableError):
    """A device has no memory to start in, which may not last."""


def stop_if_abandoned() -> None:
    if (event := abandoned.get()) is not None and event.is_set():
        raise InterruptedError


class Backend(abc.ABC):
    name: str
    description: str
    xp: Namespace = np
    # How many series a kernel works on at once; None for all of a chunk.
    lanes: int | None = None
    # The most threads that chunks gain from running in.
    most_threads: float = 1
    # Whether threads only overlap chunks, so that work gains nothing by being cut up for them.
    only_overlaps = False
    # Series past which a larger chunk is no faster.
    chunk_rows = float("inf")
    # Operations in a chunk: enough to hide the Python around it, few enough to report progress.
    chunk_operations: float
    # Operations that one lane may do before the host has control again: a second's worth or less.
    serial_operations = 1e9
    # Bytes past which a larger chunk is no faster.
    chunk_bytes = float("inf")
    # Bytes on which a chain of array operations runs fastest.
    cache_bytes = 2e6
    # Bytes that a chunk takes here, for each byte that the compiled kernels need.
    memory_factor = 1
    # Whether a chunk that runs out of memory is halved and tried again.
    retries_with_less = False
    # Time that this process has spent compiling or loading kernels.
    compile_seconds = 0.0

    def run(self, kernel: Kernel, **arguments: Any) -> Any:
        """Check the arguments and run the kernel; return its one output, or all as a tuple."""
        sizes = kernel.check(arguments, self.xp.ndarray)
        outputs = self._run(kernel, arguments, sizes)
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    @abc.abstractmethod
    def _run(self, kernel: Kernel, arguments: dict[str, Any], sizes: Sizes) -> list[Array]: ...

    def array(self, values: Array) -> Array:
        """A host or device array where this back end computes."""
        return to_host(values)

    def series(self, values: Array) -> Array:
        """The same, laid out as kernels read series, to spare them a copy on every call."""
        return np.ascontiguousarray(to_host(values))

    def kept(self, values: Array, end: int, may_start: bool) -> Array | None:
        """Return the device's lasting copy of host values that never change, or None.

        Only its first ``end`` rows are sure to be filled. A copy is made if ``may_start``, and if
        memory allows.
        """
        return None

    def sent(self, values: Array) -> Array:
        """Return :meth:`array` of contiguous host values that outlast the chunk, unchanged."""
        return self.array(values)

    def fetch(self, arrays: Sequence[Array], targets: Sequence[Array | None]) -> list[Array]:
        """Return the arrays on the host, after one wait for the device, or none if all are there.

        Each may come back in its target, if it has one. The others are only for copying from.
        """
        return [to_host(each) for each in arrays]

    def other_thread(self) -> Callable[[], Context]:
        """Return what gives a thread the context in which to go on from this one's work so far."""
        return contextlib.nullcontext

    @property
    def fft(self) -> Namespace:
        import scipy.fft

        return scipy.fft

    def memory_budget(self, wanted: int | None) -> int:
        """The bytes that chunks may take between them."""
        return wanted or HOST_MEMORY

    def release_memory(self) -> None:  # noqa: B027
        """Give back what caches hold."""

    def finish(self) -> None:  # noqa: B027
        """End a pass over a panel, leaving no more than a little memory in caches."""

    def synchronize(self) -> None:  # noqa: B027
        """Wait for the work that has been queued."""

    def activated(self) -> Context:
        """The context that all work on this back end runs in. Bad series become NaN silently."""
        return np.errstate(all="ignore")

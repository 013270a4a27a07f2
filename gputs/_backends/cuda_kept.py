"""The copies of panels that stay on a GPU from one pass to the next.

A copy is known by the identity of its host array, so nothing that is pickled holds one, and each
device has its own. It goes when that array does, when newer ones need its place, or when the
device runs out of memory.
"""

import dataclasses
import functools
import os
import threading
import weakref
from collections.abc import Callable
from typing import Any

from gputs._arrays import Array, Namespace
from gputs._backends.cuda_transfer import upload

MOST_COPIES = 2  # One panel's values, and its regressors.


@dataclasses.dataclass
class _Copy:
    values: Array
    stream: int  # The one from whose part of CuPy's pool it came.
    is_shared: bool = False  # Whether another stream has read it.
    is_in_use: bool = True  # Whether a pass that has not ended has read it.
    filled: int = 0  # The rows that have been sent.
    arrival: Any = None  # The event that follows the last of them.


class KeptCopies:
    """Its methods are called with the device current.

    Args:
        room: Returns the bytes that the copies may take, given those that they take now.
        after_release: Is called when a copy has gone with its host array.
    """

    def __init__(
        self, xp: Namespace, room: Callable[[int], float], after_release: Callable[[], None]
    ) -> None:
        self._xp = xp
        self._room = room
        self._after_release = after_release
        self._lock = threading.Lock()
        # Both are keyed by id. The garbage collector may remove an entry at any moment.
        self._copies: dict[int, _Copy] = {}  # The one that was used last comes last.
        self._is_refused: dict[int, bool] = {}

    def get(self, values: Array, end: int, may_start: bool) -> Array | None:
        """Do what ``Backend.kept`` says.

        Rows are sent when a chunk first needs them, so that kernels can start on the earlier ones.
        """
        with self._lock:
            copy = self._copies.pop(id(values), None)
            if copy is None and may_start:
                copy = self._start(values)
            if copy is None:
                return None
            self._copies[id(values)] = copy
            copy.is_in_use = True
            stream = self._xp.cuda.get_current_stream()
            if stream.ptr != copy.stream and not copy.is_shared:
                # The pool would hand its memory out again with no regard for this stream's work.
                self._when_gone(copy.values, self._xp.cuda.Device().synchronize)
                copy.is_shared = True
            if copy.arrival is not None:
                stream.wait_event(copy.arrival)
            if end > copy.filled:
                upload(copy.values[copy.filled : end], values[copy.filled : end])
                copy.arrival = stream.record()
                copy.filled = end
            return copy.values

    def _when_gone(self, array: Array, action: Callable[[], object]) -> None:
        process = os.getpid()

        def in_this_process() -> None:
            if os.getpid() == process:  # CUDA does not survive a fork.
                action()

        weakref.finalize(array, in_this_process).atexit = False

    def _make_room(self, size: int) -> bool:
        """Drop the oldest idle copies until one of this size fits, and return whether it does."""
        held = {
            key: (each.values.nbytes, each.is_in_use) for key, each in self._copies.copy().items()
        }
        taken = sum(nbytes for nbytes, _ in held.values())
        excess = taken + size - self._room(taken)
        idle = {key: nbytes for key, (nbytes, is_in_use) in held.items() if not is_in_use}
        if excess > sum(idle.values()):
            return False
        for key, nbytes in idle.items():
            if excess > 0:
                self._copies.pop(key, None)
                excess -= nbytes
        return True

    def _start(self, values: Array) -> _Copy | None:
        key = id(values)
        if self._is_refused.get(key) or not self._make_room(values.nbytes):
            return None
        if key not in self._is_refused:
            self._when_gone(values, functools.partial(self._release, key))
        self._is_refused[key] = True  # It stays so if there is no memory after all.
        room = self._xp.empty(values.shape, values.dtype)
        self._is_refused[key] = False
        return _Copy(room, self._xp.cuda.get_current_stream().ptr)

    def _release(self, key: int) -> None:
        del self._is_refused[key]
        had_copy = self._copies.pop(key, None) is not None
        if had_copy:
            self._after_release()

    def end_pass(self) -> None:
        """Drop all but the last few that were used."""
        with self._lock:
            for key in list(self._copies)[:-MOST_COPIES]:
                self._copies.pop(key, None)
            for copy in list(self._copies.values()):
                copy.is_in_use = False

    def give_up(self) -> None:
        """Drop them all for want of memory. Their panels are sent a chunk at a time from now on."""
        with self._lock:
            for key in list(self._copies):
                self._copies.pop(key, None)
                if key in self._is_refused:
                    self._is_refused[key] = True

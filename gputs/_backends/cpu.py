"""The ``cpu`` back end: the compiled kernels, one series to a SIMD lane."""

import functools
import importlib
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._backends import probe
from gputs._backends.base import Backend, UnavailableError, stop_if_abandoned
from gputs._kernels import KERNELS, codegen
from gputs._kernels.declaration import Kernel, Sizes
from gputs._status import warn

LARGEST_POOLED_BYTES = 2**25 - 2**16


def _load_extension() -> Any:
    try:
        native = importlib.import_module("gputs._native")
    except ModuleNotFoundError:
        raise UnavailableError(
            "its extension was not built when gputs was installed; install a C++17 compiler "
            "(GCC or Clang) and the Python headers, then reinstall with `pip install -v`"
        ) from None
    except ImportError as error:
        raise UnavailableError(f"its extension does not load: {error}") from None
    if native.declarations_digest != codegen.declarations_digest(KERNELS):
        raise UnavailableError("its extension was built from other sources; reinstall gputs")
    return native


class _Plan(NamedTuple):
    """What follows from a call's sizes alone."""

    entry: tuple[int, int, int]
    outputs: list[tuple[tuple[int, ...], Any]]
    numbers: list[Any]
    items: int
    scratch_bytes: int


class CpuBackend(Backend):
    name = "cpu"
    most_threads = float("inf")
    instruction_set: str
    lanes: int
    _position: int
    chunk_operations = 2e10
    # Smaller chunks spend longer under the interpreter's lock, and larger ones leave the cache.
    chunk_bytes = 1.5e8

    def __init__(self, instruction_set: str | None = None) -> None:
        """Takes the named instruction set, or else the widest that gives a known answer."""
        self._native = _load_extension()
        usable = {
            name: (position, lanes)
            for position, (name, lanes, supported) in enumerate(self._native.instruction_sets())
            if supported
        }
        self.instruction_sets = tuple(usable)
        if not usable or instruction_set not in (None, *usable):
            raise UnavailableError(
                f"the instruction set {instruction_set or 'baseline'!r} is not among those usable "
                f"here: {', '.join(usable)}"
            )
        self._numbers = {kernel: number for number, kernel in enumerate(KERNELS)}
        self._settle_on({instruction_set: usable[instruction_set]} if instruction_set else usable)
        self.description = f"{self.instruction_set}, {self.lanes} lanes"
        # glibc keeps freed memory up to twice the largest block that it has freed (mallopt(3)).
        # Without this untouched one, every chunk would fault its temporaries in afresh.
        np.empty(LARGEST_POOLED_BYTES, np.uint8)

    def _settle_on(self, candidates: Mapping[str, tuple[int, int]]) -> None:
        """Use the first that passes the probe. Each has its position and its lanes."""
        wrong = []
        for name, (position, lanes) in candidates.items():
            self.instruction_set = name
            self._position = position
            self.lanes = lanes
            if probe.probe_error(self, "kernel") <= probe.TOLERANCE:
                break
            wrong.append(name)
            self._plan.cache_clear()
        failure = f"a test kernel gave a wrong answer with {', '.join(wrong)}"
        if len(wrong) == len(candidates):
            raise UnavailableError(failure)
        if wrong:
            warn(f"gputs uses {self.instruction_set}, because {failure}", RuntimeWarning)

    @functools.lru_cache(maxsize=4096)  # noqa: B019  Back ends are never freed anyway.
    def _plan(self, kernel: Kernel, sizes: Sizes) -> _Plan:
        instance = kernel.choose(sizes)
        return _Plan(
            (self._position, self._numbers[kernel], kernel.instances.index(instance)),
            [
                (kernel.output_shape(name, sizes), spec.dtype)
                for name, spec in kernel.outputs.items()
            ],
            [getattr(sizes, name) for name in (*kernel.scalars, *kernel.dims)],
            getattr(sizes, kernel.items),
            8 * (1 if kernel.team else self.lanes) * kernel.scratch(sizes, *instance),
        )

    def _run(self, kernel: Kernel, arguments: dict[str, Any], sizes: Sizes) -> list[Array]:
        entry, shapes, numbers, items, scratch_bytes = self._plan(kernel, sizes)
        outputs = [*itertools.starmap(np.empty, shapes)]
        given = map(arguments.__getitem__, kernel.given)
        words = [*map(np.ascontiguousarray, given), *outputs, *numbers]
        done = 0
        while done < items:
            stop_if_abandoned()
            done = self._native.run(*entry, words, done, items, scratch_bytes)
        return outputs

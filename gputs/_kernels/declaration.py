"""How a kernel is declared: its arguments, its instances and its NumPy twin.

The C++ argument struct and both entry layers are generated from the declaration, and every call
is checked against it, so the three back ends cannot drift apart.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

Instance: TypeAlias = tuple[int, ...]
_DTYPE, _SHAPE = operator.attrgetter("dtype"), operator.attrgetter("shape")


class Sizes(SimpleNamespace):
    """The scalar arguments and the dimensions of one call, as attributes. Hashed by identity."""

    __hash__ = object.__hash__  # type: ignore[assignment]


@dataclasses.dataclass(frozen=True)
class ArraySpec:
    dtype: np.dtype[Any]
    dims: tuple[str, ...]
    # A back end may lay such an array out with its first axis last, if that suits its loads.
    by_time: bool = False


def floats(dims: str) -> ArraySpec:
    return ArraySpec(np.dtype(np.float64), tuple(dims.split()))


def ints(dims: str) -> ArraySpec:
    return ArraySpec(np.dtype(np.int64), tuple(dims.split()))


def series(dims: str) -> ArraySpec:
    """Floats that a kernel walks through in time, one series to a lane."""
    return ArraySpec(np.dtype(np.float64), tuple(dims.split()), by_time=True)


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """One recursion.

    Attributes:
        twin: The NumPy statement of it. Takes the inputs, updates, scalars and any dimension that
            only outputs have, by name; returns the outputs in order. Its name is the kernel's.
        header: Under ``kernels/``. Defines a function of that name.
        items: The dimension whose entries are independent pieces of work.
        updates: Arrays changed in place.
        scratch: Working memory for one item, in doubles, given the sizes and the instance.
        examples: Small sets of arguments that reach every instance, for ``gputs check``.
        instances: The values of the function's template parameters that are compiled.
        choose: The instance for given sizes.
        team: None for a kernel with an item in each lane or thread. For one that puts a team on
            each item, how many members it can keep busy, given the sizes.
        queued: Whether its lanes take their items from a ``Queue``, as those of a search do.
        tolerance: How far it may differ from its twin, relative to an array's largest entry. One
            that takes finite differences magnifies rounding, and needs more than the default.
    """

    twin: Callable[..., Any]
    header: str
    items: str
    inputs: Mapping[str, ArraySpec]
    outputs: Mapping[str, ArraySpec]
    scratch: Callable[..., int]
    examples: Callable[[np.random.Generator], list[dict[str, Any]]]
    updates: Mapping[str, ArraySpec] = dataclasses.field(default_factory=dict)
    scalars: Mapping[str, type] = dataclasses.field(default_factory=dict)
    instances: tuple[Instance, ...] = ((),)
    choose: Callable[[Sizes], Instance] = lambda sizes: ()
    team: Callable[[Sizes], int] | None = None
    queued: bool = False
    tolerance: float = 1e-9

    @property
    def name(self) -> str:
        return self.twin.__name__

    @cached_property
    def given(self) -> dict[str, ArraySpec]:
        return {**self.inputs, **self.updates}

    @cached_property
    def arrays(self) -> dict[str, ArraySpec]:
        return {**self.given, **self.outputs}

    @cached_property
    def dims(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(dim for spec in self.arrays.values() for dim in spec.dims))

    @cached_property
    def numbers(self) -> dict[str, type]:
        """The scalars and dimensions that the caller gives."""
        implied = {dim for spec in self.given.values() for dim in spec.dims}
        return {**self.scalars, **{dim: int for dim in self.dims if dim not in implied}}

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset([*self.given, *self.numbers])

    @cached_property
    def _values_of(self) -> Callable[[Mapping[str, Any]], tuple[Any, ...]]:
        """It picks the given arrays and then the numbers out of a call's arguments."""
        names = [*self.given, *self.numbers]
        if len(names) == 1:
            return lambda arguments: (arguments[names[0]],)
        return operator.itemgetter(*names)

    @cached_property
    def _dtypes(self) -> list[np.dtype[Any]]:
        return [spec.dtype for spec in self.given.values()]

    def check(self, arguments: Mapping[str, Any], array_type: type) -> Sizes:
        """Raise unless the arguments are as declared; return the sizes they imply.

        A search makes much the same call thousands of times, so equal shapes share one result.
        """
        if arguments.keys() != self._names:
            raise TypeError(
                f"{self.name}: wrong arguments {sorted(arguments.keys() ^ self._names)}"
            )
        values = self._values_of(arguments)
        arrays = values[: len(self.given)]
        if {*map(type, arrays)} != {array_type} or [*map(_DTYPE, arrays)] != self._dtypes:
            for array, (name, spec) in zip(arrays, self.given.items(), strict=True):
                if not isinstance(array, array_type) or _DTYPE(array) != spec.dtype:
                    kind = f"a {array_type.__module__} array of {spec.dtype}"
                    raise TypeError(f"{self.name}: {name} must be {kind}")
        for name in self.updates:
            if not arguments[name].flags.c_contiguous:
                raise ValueError(f"{self.name}: {name} is updated in place, so must be contiguous")
        return self._sizes(tuple(map(_SHAPE, arrays)), *values[len(arrays) :])

    @functools.lru_cache(maxsize=4096, typed=True)  # noqa: B019  Kernels are never freed anyway.
    def _sizes(self, shapes: tuple[tuple[int, ...], ...], *numbers: Any) -> Sizes:
        sizes: dict[str, Any] = {
            name: float(value) if kind is float else int(operator.index(value))
            for (name, kind), value in zip(self.numbers.items(), numbers, strict=True)
        }
        for (name, spec), shape in zip(self.given.items(), shapes, strict=True):
            implied = tuple(map(sizes.setdefault, spec.dims, shape))
            if len(shape) != len(spec.dims) or shape != implied:
                raise ValueError(f"{self.name}: {name} is {shape}, not {spec.dims} of {sizes}")
        return Sizes(**sizes)

    def output_shape(self, name: str, sizes: Sizes) -> tuple[int, ...]:
        return tuple(getattr(sizes, dim) for dim in self.outputs[name].dims)


KERNELS: list[Kernel] = []


def kernel(**declaration: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare the kernel whose NumPy twin this decorates. See :class:`Kernel`."""

    def declare(twin: Callable[..., Any]) -> Kernel:
        KERNELS.append(Kernel(twin, **declaration))
        return KERNELS[-1]

    return declare

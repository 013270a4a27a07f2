"""Plain functions over the series of a dask array, one block at a time, without computing it."""

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeVar, cast, overload

import numpy as np

from gputs._arrays import to_host
from gputs._data.frames import is_dask
from gputs._running.worker import on_worker
from gputs._status import quiet

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", covariant=True)
# The arguments that may have a row for each series, with the fewest axes that they then have.
BY_SERIES = {"y": 2, "x": 2, "at": 2, "bandwidth": 1, "z": 2, "b": 2, "acov": 2, "B": 3, "Q": 3}


def _padded(values: Any, shape: tuple[int, ...]) -> Any:
    """A block whose series are all shorter than the array gives a narrower result."""
    values = to_host(values)
    if values.shape == shape:
        return values
    return np.pad(
        values,
        [(0, whole - own) for whole, own in zip(shape, values.shape, strict=True)],
        constant_values=np.nan,
    )


class Lazy:
    """A result whose arrays are dask arrays. ``sample`` is the result for one made-up series."""

    def __init__(self, sample: Any, blocks: list[Any], counts: tuple[int, ...]) -> None:
        self._sample, self._blocks, self._counts = sample, blocks, counts

    def __repr__(self) -> str:
        return f"<lazy {type(self._sample).__name__}: {sum(self._counts):,} series>"

    def _then(self, step: Callable[[Any], Any]) -> Any:
        import dask

        return _lazily(
            step(self._sample), [dask.delayed(step)(each) for each in self._blocks], self._counts
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name.startswith("plot"):
            raise AttributeError(f"{name} is not available on the result for a dask array")
        if name == "ids":
            return np.arange(sum(self._counts))
        if callable(getattr(self._sample, name)):
            return lambda *args, **kwargs: self._then(operator.methodcaller(name, *args, **kwargs))
        return self._then(operator.attrgetter(name))


def _lazily(sample: Any, blocks: list[Any], counts: tuple[int, ...]) -> Any:
    import dask.array

    if isinstance(sample, tuple):
        return tuple(
            Lazy(sample, blocks, counts)._then(operator.itemgetter(n)) for n in range(len(sample))
        )
    if not isinstance(sample, np.ndarray):
        return Lazy(sample, blocks, counts)
    shapes = [(count, *sample.shape[1:]) for count in counts]
    parts = [
        dask.array.from_delayed(dask.delayed(_padded)(block, shape), shape, sample.dtype)
        for block, shape in zip(blocks, shapes, strict=True)
    ]
    return dask.array.concatenate(parts)


def whole_series(array: Any, rows: Any = "auto") -> Any:
    """A dask array chunked along its first axis alone."""
    array = array.compute_chunk_sizes() if np.isnan(array.shape).any() else array
    if rows == "auto" and all(count == 1 for count in array.numblocks[1:]):
        return array
    return array.rechunk((rows, *[-1] * (array.ndim - 1)))


def _mapped(function: Callable[..., Any], given: dict[str, Any], leader: str) -> Any:
    import dask.array

    count, rng = len(first := whole_series(given[leader])), np.random.default_rng(0)
    batched = {
        name: whole_series(each if is_dask(each) else dask.array.from_array(each), first.chunks[0])
        for name, each in given.items()
        if name in BY_SERIES and getattr(each, "ndim", 0) >= BY_SERIES[name] and len(each) == count
    }
    shared = {name: each for name, each in given.items() if name not in batched}
    (shared,) = dask.compute(shared) if any(map(is_dask, shared.values())) else (shared,)
    with quiet():
        sample = function(
            **shared,
            **{name: rng.normal(size=(1, *each.shape[1:])) for name, each in batched.items()},
        )
    run = dask.delayed(on_worker(functools.partial(function, **shared)))
    columns = zip(*(each.to_delayed().ravel() for each in batched.values()), strict=True)
    return _lazily(
        sample, [run(**dict(zip(batched, row, strict=True))) for row in columns], first.chunks[0]
    )


class _DaskArray(Protocol):
    def __dask_graph__(self) -> Any: ...

    @property
    def chunks(self) -> Any: ...


class LazyFunction(Protocol[Arguments, Result]):
    @overload
    def __call__(self, first: _DaskArray, /, *args: Any, **kwargs: Any) -> Any: ...
    @overload
    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result: ...


def lazy(function: Callable[Arguments, Result]) -> LazyFunction[Arguments, Result]:
    """Given a dask array of series, the function returns dask arrays."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if any(map(is_dask, (*args, *kwargs.values()))):
            given = dict(inspect.signature(function).bind(*args, **kwargs).arguments)
            arrays = [
                name
                for name in BY_SERIES
                if is_dask(given.get(name)) and hasattr(given[name], "chunks")
            ]
            if arrays and given[arrays[0]].ndim == 1 and arrays[0] == "y":
                given["y"] = given["y"][None]
            if arrays and given[arrays[0]].ndim >= 2 + arrays[0].isupper():
                return _mapped(wrapper, given, arrays[0])
        return function(*args, **kwargs)

    return cast("LazyFunction[Arguments, Result]", wrapper)

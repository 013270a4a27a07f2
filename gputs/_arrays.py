"""Telling host arrays from device arrays, and moving between them, without importing CuPy."""

import contextlib
import importlib
import sys
from typing import Any, TypeAlias, cast

import numpy as np

# A NumPy or a CuPy array. CuPy's follows NumPy's interface, so it is checked as one of NumPy's.
Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
# The module that an array belongs to.
Namespace: TypeAlias = Any

DLPACK_ON_CUDA = (2, 13)  # DLPack's numbers for a GPU's own memory, and for managed memory.
_NO_CONTEXT = contextlib.nullcontext()


def on_device(array: object) -> bool:
    if type(array) is np.ndarray:
        return False
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def namespace(array: object) -> Namespace:
    return sys.modules["cupy"] if on_device(array) else np


def device_number(array: object) -> int:
    """Return the number of the GPU that holds a device array."""
    return int(cast(Any, array).device.id)


def to_host(array: Array) -> Array:
    return cast(Any, array).get() if on_device(array) else np.asarray(array)


def move(array: Array, xp: Namespace) -> Array:
    return to_host(array) if xp is np else xp.asarray(array)


def beside(array: object) -> contextlib.AbstractContextManager[object]:
    """A context in which new device arrays go to this array's GPU."""
    return cast(Any, array).device if on_device(array) else _NO_CONTEXT


def like(reference: object, array: Array) -> Array:
    """Return ``array``, moved to where ``reference`` lives."""
    if not on_device(reference):
        return to_host(array)
    with beside(reference):
        return move(array, namespace(reference))


def blank(reference: object, *shape: int, dtype: type = float) -> Array:
    """Return NaN of this shape, where ``reference`` lives."""
    with beside(reference):
        return namespace(reference).full(shape, np.nan, dtype)


def imported(value: Any) -> Any:
    """Return another library's array as NumPy's or CuPy's, through DLPack; all else as it is."""
    if isinstance(value, list | tuple) and value and hasattr(value[0], "__dlpack__"):
        return value if isinstance(value[0], np.ndarray) else [*map(imported, value)]
    if isinstance(value, np.ndarray) or on_device(value) or not hasattr(value, "__dlpack__"):
        return value
    if hasattr(value, "detach"):  # A tensor that records its gradient will not export itself.
        value = value.detach()
    if not hasattr(value, "null_count") and value.__dlpack_device__()[0] in DLPACK_ON_CUDA:
        return importlib.import_module("cupy").from_dlpack(value)
    return np.asarray(value) if hasattr(value, "__array__") else np.from_dlpack(value)


def real_array(value: object, name: str) -> Array:
    """``value`` as an array of real numbers where it lives, with masked entries as NaN."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, real_array(value.data, name))
    value = imported(value)
    try:
        array = cast(Array, value) if on_device(value) else np.asarray(value)
        if array.dtype == object and not any(isinstance(each, str) for each in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def float_array(value: object, name: str) -> Array:
    with beside(value):
        return real_array(value, name).astype(np.float64, copy=False)


def any_along(flags: Array, axis: int | tuple[int, ...]) -> Array:
    """Return ``flags.any(axis)``, which NumPy's own types cannot tell from a single truth value."""
    return cast(Array, flags.any(axis=axis))


def all_along(flags: Array, axis: int | tuple[int, ...]) -> Array:
    """Return ``flags.all(axis)``, typed as :func:`any_along` is."""
    return cast(Array, flags.all(axis=axis))


def inside(length: Array, width: int) -> Array:
    """(N, width): true at the positions before each length."""
    return namespace(length).arange(width) < length[:, None]

"""Telling host arrays from device arrays, and moving between them, without importing CuPy."""

import contextlib
import sys
from typing import Any, TypeAlias

import numpy as np

# A NumPy or a CuPy array, and the module it belongs to. They share no static type.
Array: TypeAlias = Any
Namespace: TypeAlias = Any


def on_device(array: object) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def namespace(array: object) -> Namespace:
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> Array:
    return array.get() if on_device(array) else np.asarray(array)


def move(array: Array, xp: Namespace) -> Array:
    return to_host(array) if xp is np else xp.asarray(array)


def beside(array: Array) -> Any:
    """A context in which new device arrays go to this array's GPU."""
    return array.device if on_device(array) else contextlib.nullcontext()


def like(reference: Array, array: Array) -> Array:
    """``array``, moved to where ``reference`` lives."""
    with beside(reference):
        return move(array, namespace(reference))


def blank(reference: Array, *shape: int, dtype: type = float) -> Array:
    """NaN, where ``reference`` lives."""
    with beside(reference):
        return namespace(reference).full(shape, np.nan, dtype)


def real_array(value: object, name: str) -> Array:
    """``value`` as an array of real numbers where it lives, with masked entries as NaN."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, real_array(value.data, name))
    try:
        array: Array = value if on_device(value) else np.asarray(value)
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


def total(values: Array) -> Array:
    """The sum over axis 1, in an order that zeros at the end do not change."""
    return values.cumsum(axis=1)[:, -1] if values.shape[1] else values.sum(axis=1)


def inside(length: Array, width: int) -> Array:
    """(N, width): true at the positions before each length."""
    return namespace(length).arange(width) < length[:, None]

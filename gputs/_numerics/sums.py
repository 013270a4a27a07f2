"""Sums of floats whose rounding does not depend on the other series, or on padding.

CuPy adds by a tree whose shape follows that of the whole array, even in ``cumsum``. So on a device
these run a kernel that adds from the front.
"""

import math

from gputs import _backends
from gputs._arrays import Array, beside, device_number, namespace, on_device
from gputs._backends.base import Backend
from gputs._kernels.sums import sum_in_order


def _on_device(values: Array, axis: int, kept: int) -> Array:
    """Return the last ``kept`` running sums along an axis that is not empty."""
    backend = _backends.find("cuda", device_number(values))
    if not isinstance(backend, Backend):
        raise RuntimeError(f"the data are on a GPU, but gputs cannot use it: {backend}")
    xp = namespace(values)
    with beside(values):
        axis_first = xp.ascontiguousarray(xp.moveaxis(values, axis, 0))
        steps, *rest = axis_first.shape
        # A complex number is two real ones here.
        columns = axis_first.reshape(steps, math.prod(rest)).view(float)
        sums = backend.run(sum_in_order, y=columns.T, U=kept).T
        return xp.moveaxis(sums.view(values.dtype).reshape(kept, *rest), 0, axis)


def running_sum(values: Array, axis: int) -> Array:
    if not on_device(values):
        return values.cumsum(axis=axis)
    return _on_device(values, axis, values.shape[axis]) if values.size else values


def summed(values: Array, axis: int, keepdims: bool = False) -> Array:
    """Return the sum over an axis that has no padding, and so may take NumPy's quicker order."""
    if not on_device(values):
        return values.sum(axis=axis, keepdims=keepdims)
    xp = namespace(values)
    if values.size:
        sums = _on_device(values, axis, 1)
    else:
        shape = list(values.shape)
        shape[axis] = 1
        with beside(values):
            sums = xp.zeros(shape, values.dtype)
    return sums if keepdims else xp.moveaxis(sums, axis, 0)[0]


def averaged(values: Array, axis: int, keepdims: bool = False) -> Array:
    return summed(values, axis, keepdims) / values.shape[axis]


def total(values: Array) -> Array:
    """Return the sum over axis 1, in an order that zeros at the end do not change."""
    if on_device(values) or not values.shape[1]:
        return summed(values, axis=1)
    return values.cumsum(axis=1)[:, -1]

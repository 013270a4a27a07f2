"""The first curvature of an ARIMA's search; kernels/arima/curvature.hpp has the method."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import arima_examples as examples
from gputs._kernels import search
from gputs._kernels.arima_models import candidate_of
from gputs._kernels.arma_filters import ORDER_SCALARS, Orders, autocovariance, expand
from gputs._kernels.declaration import Sizes, ints, kernel
from gputs._kernels.recursions import (
    divide_series,
    dot,
    from_partials,
    padded,
    tangent,
    to_partials,
    with_complex_steps,
)
from gputs._kernels.search import FIELDS, Field

RESPONSE_STEPS = 48
FLOOR = 1e-6


def _impulses(point: Array, is_ar: bool) -> tuple[Array, Array]:
    """Return a factor's coefficients (count, n), and their slopes (count, count, n)."""
    if is_ar:
        stepped = from_partials(np.tanh(with_complex_steps(point.T)))
        return stepped[:, 0].real, tangent(stepped)
    identity = np.eye(len(point))[..., None] * np.ones(point.shape[1])
    return from_partials(to_partials(-point, 0.97)), identity


def _information(orders: Orders, point: Array, length: Array, size: int) -> Array:
    """Return the curvature (size, size, n) at points (shapes, n)."""
    curvature = np.zeros((size, size, len(length)))
    responses = np.zeros((RESPONSE_STEPS, *point.shape))
    floors = np.full((size, len(length)), FLOOR)
    gain = np.ones(len(length))
    for part, is_ar in zip(orders.factors, (True, False, True, False), strict=True):
        if part.stop == part.start:
            continue
        phi, slopes = _impulses(point[part], is_ar)
        responses[:, part] = divide_series(padded(slopes, RESPONSE_STEPS), phi[:, None])
        at_one = 1 - dot(phi, 1.0)
        gain = gain * at_one if is_ar else gain / at_one
        if is_ar:
            floors[part] += 2 * point[part] ** 2 / (1 + point[part] ** 2)
    plain = orders.p + orders.q
    for block, lag in (slice(0, plain), 1), (slice(plain, orders.count), orders.period):
        terms = np.maximum(length - lag * np.arange(1, RESPONSE_STEPS + 1)[:, None], 0)
        own = responses[:, block]
        for i in range(block.start, block.stop):
            curvature[i, block] = dot(own, (terms * responses[:, i])[:, None])
    if size > orders.count:
        variance = autocovariance(*expand(point, orders, True), 0)[0]
        curvature[-1, -1] = (length * gain + 2) * gain * variance
    return curvature + np.eye(size)[..., None] * floors


def _scratch(sizes: Sizes) -> int:
    orders = Orders.of(sizes)
    return (RESPONSE_STEPS + 4) * (orders.count + 1) + 8 * (orders.degree + 2)


@kernel(
    header="arima/curvature.hpp",
    items="K",
    inputs={"length": ints("N"), **search.DESCENT_INPUTS},
    updates=search.DESCENT_UPDATES,
    scalars={**ORDER_SCALARS, "mixed": int},
    outputs={},
    scratch=_scratch,
    queued=True,
    examples=examples.curvature,
)
def arima_curvature(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)
    kinds = a.state[:, Field.KIND].astype(int)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        orders = candidate_of(kind, Orders.of(a))[0] if a.mixed else Orders.of(a)
        size = int(a.state[rows[0], Field.SIZE])
        point = a.trial[rows, : orders.count].T
        curvature = _information(orders, point, a.length[a.owner[rows]], size)
        first = FIELDS + 4 * size
        a.state[rows, first : first + size**2] = curvature.reshape(size**2, len(rows)).T
    return ()

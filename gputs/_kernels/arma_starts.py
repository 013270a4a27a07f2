"""Starting values for ARMA models; kernels/arima/hannan_rissanen.hpp has the method."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import arima_examples as examples
from gputs._kernels.arma_filters import ORDER_SCALARS, Orders
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import (
    divide_series,
    dot,
    from_partials,
    padded,
    solve_floored,
    step_up,
    to_partials,
)


def start_scratch(orders: Orders, steps: int) -> int:
    return steps + 3 * (orders.degree + max(orders.period, 8)) + orders.count**2 + 16


def hannan_rissanen(orders: Orders, values: Array, length: Array) -> Array:
    """Return the starts (n, count) for series (n, T) that have zeros past their ends."""
    y = np.ascontiguousarray(values.T)
    lags = orders.degree + max(orders.period, 8) if orders.ma_degree else orders.degree
    acov = np.array([dot(y[h:], y[: max(len(y) - h, 0)]) for h in range(lags + 1)])
    phi, variance = np.zeros_like(acov[1:]), acov[0]
    for n in range(lags):
        residual = acov[n + 1] - dot(phi[:n], acov[n:0:-1])
        phi[n] = np.where(length > 2 * n, residual / variance, 0)
        variance = variance - phi[n] * residual
        step_up(phi, n)
    psi = divide_series(padded(variance[None], lags + 1), phi)

    # The first term is y(t) itself; the others explain it.
    counts = (orders.p, orders.q, orders.seasonal_p, orders.seasonal_q)
    steps = [
        np.arange(1, n + 1) * step
        for n, step in zip(counts, (1, 1, orders.period, orders.period), strict=True)
    ]
    lag = np.concatenate([[0], *steps])
    shock = np.repeat([False, False, True, False, True], (1, *counts))[:, None]
    gap = lag - lag[:, None]
    ahead = np.where(shock.T, gap, -gap)
    moments = np.select(
        [(shock & shock.T)[..., None], (shock | shock.T)[..., None]],
        [(gap == 0)[..., None] * variance, (ahead >= 0)[..., None] * psi[abs(gap)]],
        acov[abs(gap)],
    )
    normal = moments[1:, 1:] * (1 + np.eye(orders.count)[..., None] / length)
    start = solve_floored(normal, moments[0, 1:], 1e-8)
    for part in orders.factors[::2]:
        start[part] = np.arctanh(to_partials(start[part], 0.97))
    for part in orders.factors[1::2]:
        start[part] = -from_partials(to_partials(-start[part], 0.97))
    if orders.p + orders.q:
        start[0] = np.where((acov[1] == 0) & (acov[0] > 0), 0.5, start[0])
    return np.where(np.isfinite(start), start, 0).T


@kernel(
    header="arima/start.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N"), "status": ints("N")},
    scalars={**ORDER_SCALARS, "fractional": int},
    outputs={"start": floats("N P")},
    scratch=lambda sizes: start_scratch(Orders.of(sizes), sizes.T) + sizes.P,
    examples=examples.start,
)
def arma_start(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    if a.fractional:
        rho = np.tanh(hannan_rissanen(Orders(p=1), a.y, a.length))
        shape = np.clip(rho / (1 + rho), -0.4, 0.4)
    else:
        shape = hannan_rissanen(Orders.of(a), a.y, a.length)
    return np.where(a.status == 0, padded(shape.T, a.P), np.nan).T

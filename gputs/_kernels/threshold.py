"""The kernels of a threshold autoregression; kernels/threshold/ has the formulas."""

from typing import Any

import numpy as np

from gputs._arrays import Array, all_along
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import dot
from gputs._kernels.samples import Sample, padded
from gputs._status import Status, first_status, has_noise, has_params

LEAST_PIVOT, TIED_SQUARES = 1e-11, 1e-12
ORDERS = {"order": int, "delay": int}


def _eliminated(products: Array, whole: Array) -> Array:
    """Return cross products (C, C, ...) as unit triangular rows, with the squares left last."""
    products = products.copy()
    for i in range(len(products) - 1):
        pivot = products[i, i]
        multiples = products[i, i + 1 :] * np.where(pivot > LEAST_PIVOT * whole[i, i], 1 / pivot, 0)
        products[i + 1 :, i + 1 :] -= multiples[:, None] * products[i, i + 1 :]
        products[i, i + 1 :] = multiples
    return products


def _coefficients(products: Array, whole: Array) -> Array:
    factor = _eliminated(products, whole)
    found = factor[:-1, -1].copy()
    for j in reversed(range(len(found))):
        found[j] -= dot(factor[j, j + 1 : -1], found[j + 1 :])
    return found


def _best_threshold(key: Array, outer: Array, fewest: Array) -> Array:
    """Return that (N,) of sorted rows with these products (rows, C, C, N), or NaN if none fits."""
    low = np.moveaxis(outer.cumsum(axis=0), 0, 2)
    whole = low[:, :, -1:]
    squares = _eliminated(low, whole)[-1, -1] + _eliminated(whole - low, whole)[-1, -1]
    least = np.full(key.shape[1], np.inf)
    threshold = np.full(key.shape[1], np.nan)
    for i in range(len(key) - 1):
        has_room = (fewest <= i + 1) & (fewest <= whole[0, 0, 0] - (i + 1))
        is_lower = squares[i] < least - TIED_SQUARES * whole[-1, -1, 0]
        wins = has_room & (key[i] < key[i + 1]) & is_lower
        least = np.where(wins, squares[i], least)
        threshold = np.where(wins, key[i], threshold)
    return threshold


def _fit_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y = rng.normal(3, 1, (9, 40)).round(1)
    y[::2, 9] = np.nan
    y[1] = 4.5
    y[3] = np.arange(40) == 20
    length = rng.integers(30, 41, 9)
    length[5] = 5
    case = {"y": y, "length": length, "trim": 0.15}
    return [case | {"order": p, "delay": d, "P": 2 * p + 4} for p, d in ((2, 1), (0, 2))]


@kernel(
    header="threshold/fit.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N")},
    scalars={**ORDERS, "trim": float},
    outputs={
        "params": floats("N P"),
        "loglike": floats("N"),
        "nobs": ints("N"),
        "status": ints("N"),
    },
    scratch=lambda sizes: 3 * sizes.T + 2 * (sizes.order + 4) ** 2,
    examples=_fit_examples,
)
def setar_fit(
    y: Array, length: Array, order: int, delay: int, trim: float, P: int
) -> tuple[Array, ...]:
    sample = Sample(padded(y, length))
    steps = np.arange(max(order, delay), y.shape[1])
    key = sample.y.T[steps - delay]
    values = sample.standardize(True).y.T
    rows = np.stack(
        [np.ones_like(key), *(values[steps - lag] for lag in (*range(1, order + 1), 0))], 1
    )
    is_used = all_along(~np.isnan(rows), axis=1) & ~np.isnan(key)
    key = np.where(is_used, key, np.inf)
    places = key.argsort(axis=0, kind="stable")
    key = np.take_along_axis(key, places, axis=0)
    rows = np.take_along_axis(np.where(is_used[:, None], rows, 0), places[:, None], axis=0)
    count = is_used.sum(axis=0)
    outer = rows[:, None] * rows[:, :, None]

    threshold = _best_threshold(key, outer, np.maximum(trim * count, order + 2))
    is_split = ~np.isnan(threshold)
    threshold = np.where(is_split, threshold, np.where(key < np.inf, key, -np.inf).max(axis=0))
    is_low = key <= threshold
    regimes = np.array(
        [
            _coefficients(dot(outer, each[:, None, None]), dot(outer, 1))
            for each in (is_low, ~is_low | ~is_split)
        ]
    )
    own = np.where(is_low[:, None], regimes[0], regimes[1])
    errors = rows[:, -1] - dot(own.swapaxes(0, 1), rows[:, :-1].swapaxes(0, 1))
    squares = dot(errors, errors)

    freedom = count - 2 * (order + 1)
    sigma2 = sample.scale**2 * (squares / freedom)
    is_exact = squares <= count * sample.rounding
    status = first_status(
        (freedom < 2, Status.TOO_SHORT),
        (is_exact, Status.CONSTANT),
        (~((sigma2 > 0) & np.isfinite(sigma2)), Status.NOT_FINITE),
        (~is_split, Status.BOUNDARY),
    )
    rest = 1 - dot(regimes[:, 1:].swapaxes(0, 1), 1)
    regimes[:, 0] = regimes[:, 0] * sample.scale + rest * sample.origin
    following = np.where(is_low, np.inf, key).min(axis=0)
    threshold = np.where(is_exact & is_split, (threshold + following) / 2, threshold)
    params = np.vstack([*regimes, threshold, np.where(is_exact, 0, sigma2)])
    deviance = count * (1 + np.log(2 * np.pi * sample.scale**2 * (squares / count)))
    loglike = np.where(has_noise(status), -deviance / 2, np.nan)
    return np.where(has_params(status), params, np.nan).T, loglike, count, status


def _run_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    given = rng.standard_normal((3, 12))
    given[1:, 1] = given[:, 5] = given[:, 8:] = np.nan
    case = {"params": rng.uniform(0, 0.6, (3, 8)), "given": given, "order": 2, "delay": 3}
    return [
        case | {"shocks": rng.standard_normal(shape), "K": runs}
        for shape, runs in (((1, 12), 3), ((4, 5), 12))
    ]


@kernel(
    header="threshold/run.hpp",
    items="K",
    inputs={"params": floats("N P"), "given": series("N T"), "shocks": series("S H")},
    scalars=ORDERS,
    outputs={"expected": series("K H"), "values": series("K H")},
    scratch=lambda sizes: sizes.P + sizes.T,
    examples=_run_examples,
)
def setar_run(
    params: Array, given: Array, shocks: Array, order: int, delay: int, K: int
) -> tuple[Array, Array]:
    params = params.repeat(K // len(params), axis=0).T
    y = given.repeat(K // len(given), axis=0).T.copy()
    first = len(y) - shocks.shape[1]
    errors = np.zeros_like(y)
    errors[first:] = np.sqrt(params[-1]) * shocks[np.arange(K) % len(shocks)].T
    expected = np.full(y.shape, np.nan)
    low, high = np.split(params[:-2], 2)
    for t in range(1, len(y)):
        made = y[t - 1]
        if t >= max(order, delay):
            own = np.where(y[t - delay] <= params[-2], low, high)
            expected[t] = own[0] + dot(own[1:], y[t - order : t][::-1])
            made = expected[t] + errors[t]
        y[t] = np.where(np.isnan(y[t]), made, y[t])
    return expected[first:].T, y[first:].T

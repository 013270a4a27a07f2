"""Engle and Granger's test, of systems and of the pairs in a panel."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.basis import Basis
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.matrices import cholesky
from gputs._kernels.recursions import dot

LEAST_UNEXPLAINED = 1e-10


def moments_scratch(lags: int) -> int:
    return (lags + 6) ** 2


def _factor(squares: Array, products: Array, head: Array, tail: Array, p: int) -> Array:
    """Return R' (N, C, C) for p lags; kernels/cointegration/dickey_fuller.hpp names the moments."""
    early = np.diff(head, axis=0, prepend=0)
    late = -np.diff(tail, axis=0)
    changes = np.empty((p + 1, p + 1, len(squares)))
    for lag in range(p + 1):
        first = products[lag] - dot(early[lag + 1 : p + 1], early[1 : p + 1 - lag])
        back = np.arange(p - lag)
        moves = early[p - back] * early[p - back - lag] - late[back] * late[back + lag]
        along = np.arange(p + 1 - lag)
        changes[along, along + lag] = np.cumsum([first, *moves], axis=0)
        changes[along + lag, along] = changes[along, along + lag]
    levels = [
        (tail[lag] ** 2 - head[p - lag] ** 2 - changes[lag, lag]) / 2
        + dot(changes[1 : lag + 1, lag], 1.0)
        for lag in range(p + 1)
    ]
    order = np.roll(np.arange(p + 1), -1)
    matrix = np.empty((p + 2, p + 2, len(squares)))
    matrix[0, 0] = squares - dot(head[:p], head[:p]) - tail[0] ** 2
    matrix[0, 1:] = matrix[1:, 0] = np.array(levels)[order]
    matrix[1:, 1:] = changes[np.ix_(order, order)]
    return cholesky(matrix.transpose(2, 0, 1))


def _dickey_fuller(
    steps: int, chooses: int, squares: Array, products: Array, head: Array, tail: Array
) -> tuple[Array, Array]:
    """Return the statistics and the lags. The last three arguments have the series last."""
    most = len(products) - 1
    lags = np.full(len(squares), most)
    if chooses:
        last = _factor(squares, products, head, tail, most)[:, -1, 1:]
        nested = (last[:, ::-1] ** 2).cumsum(axis=1)[:, ::-1]
        lags = (np.log(nested) + 2 * np.arange(most + 1) / (steps - most - 1)).argmin(axis=1)
    statistic = np.empty(len(squares))
    for p in np.unique(lags).tolist():
        rows = lags == p
        lower = _factor(squares[rows], products[:, rows], head[:, rows], tail[:, rows], p).T
        first_row = np.zeros((p + 1, rows.sum()))
        for j in range(p + 1):
            first_row[j] = ((j == 0) - dot(first_row[:j], lower[:j, j])) / lower[j, j]
        spread = np.sqrt(dot(first_row, first_row) / (steps - 2 * p - 2)) * lower[-1, -1]
        statistic[rows] = dot(first_row, lower[:-1, -1]) / spread
    return statistic, lags


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y = rng.standard_normal((9, 50, 3)).cumsum(axis=1)
    y[::2, 1:, 0] += y[::2, :-1, 0]
    y[4, :, 2] = 1
    case = {"y": y, "length": np.repeat([50, 41, 30], 3), "most": np.repeat([4, 4, 0], 3)}
    return [case | {"chooses": chooses, "L": 4, "M": 2} for chooses in (0, 1)]


@kernel(
    header="cointegration/engle_granger.hpp",
    items="N",
    inputs={"y": series("N T V"), "length": ints("N"), "most": ints("N")},
    scalars={"L": int, "chooses": int},
    outputs={"statistic": floats("N"), "lags": ints("N"), "slopes": floats("N M")},
    scratch=lambda sizes: (sizes.V + 2) * (sizes.T + sizes.V + 6) + moments_scratch(sizes.L),
    queued=True,
    examples=_examples,
)
def engle_granger(
    y: Array, length: Array, most: Array, L: int, chooses: int, M: int
) -> tuple[Array, Array, Array]:
    statistic = np.empty(len(y))
    lags = np.empty(len(y), np.int64)
    slopes = np.empty((len(y), M))
    for steps, reach in np.unique([length, most], axis=1).T.tolist():
        rows = (length == steps) & (most == reach)
        values = (y[rows, :steps] - y[rows, :1]).T
        basis = Basis()
        for column in [np.ones_like(values[0]), *values[1:]]:
            basis.admit(column)
        found = basis.reduce(values[0])
        is_sound = np.all(np.array(basis.inverse_squares) > 0, axis=0)
        is_sound &= found.left > LEAST_UNEXPLAINED * found.explained
        slopes[rows] = np.where(is_sound, basis.solve(found.along)[1:], np.nan).T
        u = found.column
        d = np.diff(u, axis=0)
        products = np.array([dot(d[lag:], d[: len(d) - lag]) for lag in range(reach + 1)])
        ends = u[: reach + 2], u[::-1][: reach + 2]
        own, lags[rows] = _dickey_fuller(steps, chooses, found.left, products, *ends)
        statistic[rows] = np.where(is_sound, own, np.nan)
    return statistic, lags * np.isfinite(statistic), slopes


def _pair_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y = rng.standard_normal((5, 40)).cumsum(axis=1)
    y -= y.mean(axis=1, keepdims=True)
    d = np.pad(np.diff(y), ((0, 0), (0, 3)))
    parts = [y, d, *(d + np.roll(d, lag, axis=1) for lag in (1, 2, 3))]
    grams = np.array([each @ each.T for each in parts])
    first, second = np.triu_indices(5, 1)
    own = np.stack([np.einsum("kii->ik", grams), y[:, :5], y[:, :-6:-1]], axis=1)
    case = {"grams": grams.ravel(), "own": own, "first": first, "second": second, "steps": 40}
    return [case | {"place": 5 * first + second, "chooses": each, "W": 2} for each in (0, 1)]


@kernel(
    header="cointegration/pairs.hpp",
    items="P",
    inputs={
        "grams": floats("Q"),
        "own": floats("S R K"),
        **dict.fromkeys(("place", "first", "second"), ints("P")),
    },
    scalars={"steps": int, "chooses": int},
    outputs={"statistic": floats("P W"), "slope": floats("P W"), "lags": ints("P W")},
    scratch=lambda sizes: moments_scratch(sizes.K),
    examples=_pair_examples,
)
def pair_tests(
    grams: Array,
    own: Array,
    place: Array,
    first: Array,
    second: Array,
    steps: int,
    chooses: int,
    W: int,
) -> tuple[Array, Array, Array]:
    between = grams.reshape(own.shape[2], -1)[:, place.repeat(W)]
    y = own[np.column_stack([first, second]).ravel()].transpose(1, 2, 0)
    x = own[np.column_stack([second, first]).ravel()].transpose(1, 2, 0)
    slope = between[0] / x[0, 0]
    products = y[0] + slope * (slope * x[0] - 2 * between)
    products[2:] = products[2:] / 2 - products[1]
    ends = y[1:] - slope * x[1:]
    statistic, lags = _dickey_fuller(steps, chooses, products[0], products[1:], *ends)
    is_sound = (products[0] > LEAST_UNEXPLAINED * y[0, 0]) & np.isfinite(statistic)
    found = np.where(is_sound, statistic, np.nan), slope, lags * is_sound
    return found[0].reshape(-1, W), found[1].reshape(-1, W), found[2].reshape(-1, W)

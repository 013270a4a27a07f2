"""The kernels for linear recursions, small linear systems, lagged regressions and smoothers."""

from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import dot

# Columns of lagged_qr that are not data.
CONSTANT, TREND = -1, -2
COLLINEAR = 1e-11


def _autoregress_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = {"ar": rng.normal(0, 0.3, (9, 3, 2, 2)), "u": rng.standard_normal((9, 12, 2, 3))}
    return [case | {"given": 0}, case | {"given": 4}]


@kernel(
    header="linear/autoregress.hpp",
    items="N",
    inputs={"ar": floats("N P V V"), "u": series("N S V C")},
    scalars={"given": int},
    outputs={"x": series("N S V C")},
    scratch=lambda sizes: sizes.V * (sizes.P * sizes.V + sizes.S),
    examples=_autoregress_examples,
)
def autoregress(ar: Array, u: Array, given: int) -> Array:
    x, (count, order, k, _) = u.copy(), ar.shape
    wide = np.ascontiguousarray(ar[:, ::-1].transpose(0, 2, 1, 3)).reshape(count, k, order * k)
    for t in range(max(given, 1), u.shape[1] if order else 0):
        reach = min(t, order)
        x[:, t] += wide[:, :, -reach * k :] @ x[:, t - reach : t].reshape(count, reach * k, -1)
    return x


def _solve_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    a = rng.standard_normal((9, 5, 5))
    a[::2, 0, 0] = 0
    return [{"a": a, "b": rng.standard_normal((9, 5, 2))}]


@kernel(
    header="linear/solve.hpp",
    items="N",
    inputs={"a": floats("N V V"), "b": floats("N V C")},
    outputs={"x": floats("N V C"), "logdet": floats("N")},
    scratch=lambda sizes: sizes.V * (sizes.V + sizes.C),
    examples=_solve_examples,
)
def linear_solve(a: Array, b: Array) -> tuple[Array, Array]:
    logdet = np.linalg.slogdet(a)[1]
    regular = np.isfinite(logdet)[:, None, None]
    x = np.linalg.solve(np.where(regular, a, np.eye(a.shape[1])), b)
    return np.where(regular, x, np.nan), logdet


def _qr_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    data = rng.normal(5, 1, (9, 30, 2))
    data[3, :, 1] = 2 * data[3, :, 0]
    columns = {"variable": np.array([-1, -2, 0, 1, 0, 1]), "lag": np.array([0, 0, 2, 2, 0, 0])}
    lengths = {"length": rng.integers(15, 31, 9), "first": 2}
    return [{"data": data, "shift": data[:, 0].copy(), **columns, **lengths}]


@kernel(
    header="linear/lagged_qr.hpp",
    items="N",
    inputs={
        "data": series("N T V"),
        "length": ints("N"),
        "shift": floats("N V"),
        "variable": ints("C"),
        "lag": ints("C"),
    },
    scalars={"first": int},
    outputs={"r": floats("N C C")},
    scratch=lambda sizes: (sizes.V + sizes.C) * (sizes.T + 4),
    examples=_qr_examples,
)
def lagged_qr(
    data: Array, length: Array, shift: Array, variable: Array, lag: Array, first: int
) -> Array:
    steps = np.arange(first, data.shape[1])
    present, r = inside(length, data.shape[1]).T[steps], np.zeros((len(lag), len(lag), len(data)))
    basis: list[Array] = []
    for j, (v, back) in enumerate(zip(variable, lag, strict=True)):
        given: dict[int, Array | float] = {CONSTANT: 1.0, TREND: steps[:, None] + 1.0}
        values = given[v] if v < 0 else data[:, steps - back, v].T - shift[:, v]
        column = np.where(present, values, 0.0)
        for i, earlier in enumerate(basis):
            r[i, j] = dot(earlier, column)
            column -= r[i, j] * earlier
        squares = dot(column, column)
        dropped = squares <= COLLINEAR**2 * dot(r[:j, j], r[:j, j])
        r[j, j] = np.where(dropped, 0, np.sqrt(squares))
        basis.append(column * np.where(dropped, 0, 1 / r[j, j]))
    return r.transpose(2, 0, 1)

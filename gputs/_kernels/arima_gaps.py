"""Missing values as dummy regressors, and the kernel that fills them."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along, inside
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.orthonormalize import orthonormalize
from gputs._kernels.regression import back_substitute
from gputs._kernels.standardize import differencing_polynomial

LEAST_PIVOT = 1e-10


def gap_columns(missing: Array, differences: Array, length: Array, steps: int) -> Array:
    """Return the differenced dummies (n, Z, steps) of gaps (n, Z), and zeros from ``length`` on."""
    degree = len(differences) - 1
    since = np.arange(steps) + degree - missing[..., None]
    is_near = (since >= 0) & (since <= degree) & (missing[..., None] >= 0)
    return np.where(
        is_near & inside(length, steps)[:, None], differences[since.clip(0, degree)], 0.0
    )


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for d, seasonal_d in (0, 0), (1, 1), (2, 0):
        length = rng.integers(12, 22, 11)
        columns = rng.standard_normal((11, 2, 21)) * inside(length, 21)[:, None]
        columns[np.arange(11).repeat(3), -1, rng.integers(1, 12, 33)] = np.nan
        length[0] = 12
        columns[0, -1] = np.where(np.isin(np.arange(21), [2, 6, 10]), np.nan, np.arange(21) < 12)
        model = {"d": d, "seasonal_d": seasonal_d, "period": 4, "Z": 3}
        differences = differencing_polynomial(d, seasonal_d, 4)
        cases.append(model | {"columns": columns, "length": length, "differences": differences})
    return cases


@kernel(
    header="arima/bridge.hpp",
    items="N",
    inputs={"columns": series("N C T"), "length": ints("N"), "differences": floats("G")},
    scalars={"d": int, "seasonal_d": int, "period": int},
    outputs={"filled": series("N C T"), "missing": ints("N Z"), "undetermined": ints("N")},
    scratch=lambda sizes: (sizes.Z + 4) * (sizes.T + sizes.Z + 4),
    examples=_examples,
)
def bridge_gaps(**arguments: Any) -> tuple[Array, Array, Array]:
    a = SimpleNamespace(**arguments)
    count, _, steps = a.columns.shape
    degree = len(a.differences) - 1
    is_gap = np.isnan(a.columns[:, -1]) & inside(a.length, steps)
    rows, places = np.nonzero(is_gap)
    ranks = is_gap.cumsum(axis=1)[rows, places] - 1
    missing = np.full((count, a.Z), -1)
    missing[rows, ranks] = places
    is_inside = inside(a.length - degree, steps - degree)[:, None]
    dummies = gap_columns(missing, a.differences, a.length - degree, steps - degree)
    latest = np.maximum.accumulate(np.where(is_gap, 0, np.arange(steps)), axis=1)
    filled = np.take_along_axis(a.columns, latest[:, None], axis=2)
    floor = np.tile([LEAST_PIVOT**0.5] * (a.Z + 1) + [0], (count, 1))
    for levels in [*filled.swapaxes(0, 1)] * 2:
        changes = -levels[:, :1] * (degree == 0)
        for lag in np.flatnonzero(a.differences):
            changes = changes + a.differences[lag] * levels[:, degree - lag : steps - lag]
        stacked = np.concatenate([dummies, is_inside, np.where(is_inside, changes[:, None], 0)], 1)
        r = orthonormalize.twin(stacked, np.ones(count), floor)[1]
        is_dropped = r.diagonal(0, 1, 2)[:, :-1] == 0
        undetermined = any_along(is_dropped[:, :-1] & (missing >= 0), axis=1)
        found = back_substitute(
            r[:, :-1, :-1] + is_dropped[:, None] * np.eye(a.Z + 1), r[:, :-1, -1]
        )
        levels[rows, places] -= np.where(undetermined[rows], 0, found[rows, ranks])
    return filled, missing, undetermined

"""The kernel behind every least-squares problem."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import dot


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    columns = rng.standard_normal((9, 4, 21))
    columns[2, 1] = 3 * columns[2, 0]
    return [{"columns": columns, "count": np.full(9, 21), "floor": np.full((9, 4), 1e-9)}]


@kernel(
    header="orthonormalize.hpp",
    items="N",
    inputs={"columns": series("N C T"), "count": ints("N"), "floor": floats("N C")},
    outputs={"q": series("N C T"), "r": floats("N C C")},
    scratch=lambda sizes: sizes.C * (sizes.T + 3),
    examples=_examples,
)
def orthonormalize(columns: Array, count: Array, floor: Array) -> tuple[Array, Array]:
    q = columns.transpose(1, 2, 0).copy()
    r = np.zeros((len(q), len(q), len(count)))
    for j, column in enumerate(q):
        for i in range(j):
            r[i, j] = dot(q[i], column) / count
            column -= r[i, j] * q[i]
        size = np.sqrt(dot(column, column) / count)
        r[j, j] = np.where(size > floor[:, j], size, 0)
        column *= np.where(r[j, j] > 0, 1 / size, 0)
    return q.transpose(2, 0, 1), r.transpose(2, 0, 1)

"""Variances and covariances from prices within a period; kernels/realized/ has the formulas."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.samples import total


def _measures_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    logs = rng.standard_normal((9, 20))
    logs[4, 3] = -np.inf
    return [{"logs": logs, "length": np.r_[1:4, rng.integers(10, 21, 6)], "M": 3}]


@kernel(
    header="realized/measures.hpp",
    items="N",
    inputs={"logs": series("N T"), "length": ints("N")},
    outputs={"measures": floats("N M")},
    scratch=lambda sizes: 0,
    examples=_measures_examples,
)
def realized_measures(logs: Array, length: Array, M: int) -> Array:
    returns = length[:, None] - 1
    sizes = abs(np.diff(logs, prepend=logs[:, :1]))
    sizes[np.arange(logs.shape[1]) > returns] = 0
    before = np.pad(sizes[:, :-1], ((0, 0), (1, 0)))
    sums = total(np.stack([sizes**2, sizes * before, np.minimum(sizes, before) ** 2], axis=1))
    sums[:, 1] *= np.pi / 2
    sums[:, 2:] *= np.pi / (np.pi - 2) * returns / (returns - 1)
    return np.where((returns >= [1, 2, 2]) & np.isfinite(sums[:, :1]), sums, np.nan)


def _covariance_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    counts = [8, 0, 1, 12, 5, 2]
    times = np.concatenate([np.sort(rng.choice(20, each, replace=False)) for each in counts])
    first, second = np.triu_indices(len(counts))
    runs = {
        "times": times,
        "logs": rng.standard_normal(len(times)),
        "edges": np.cumsum([0, *counts]),
    }
    return [runs | {"first": first, "second": second}]


@kernel(
    header="realized/covariance.hpp",
    items="K",
    inputs={
        "times": ints("Q"),
        "logs": floats("Q"),
        "edges": ints("S"),
        "first": ints("K"),
        "second": ints("K"),
    },
    outputs={"covariance": floats("K")},
    scratch=lambda sizes: 0,
    examples=_covariance_examples,
)
def realized_covariance(
    times: Array, logs: Array, edges: Array, first: Array, second: Array
) -> Array:
    counts = np.diff(edges)
    ranks = np.unique(times, return_inverse=True)[1]
    keys = np.arange(len(counts)).repeat(counts) * len(times) + ranks
    found = np.zeros(len(first))
    for step in range(1, counts.max()):
        pairs = np.flatnonzero((step < counts[first]) & (counts[second] > 1))
        own = edges[first[pairs]] + step
        other = second[pairs]
        limits = edges[other], edges[other + 1] - 1
        low = (keys.searchsorted(other * len(times) + ranks[own - 1], "right") - 1).clip(*limits)
        high = keys.searchsorted(other * len(times) + ranks[own]).clip(*limits)
        found[pairs] += (logs[own] - logs[own - 1]) * (logs[high] - logs[low])
    return np.where((counts[first] > 1) & (counts[second] > 1) & np.isfinite(found), found, np.nan)

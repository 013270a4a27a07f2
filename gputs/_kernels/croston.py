"""Forecasts of intermittent demand; kernels/croston.hpp has the method."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.samples import example_series, padded, total


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case: dict[str, Any] = example_series(rng, 9, 20, 2)
    case["y"] *= rng.random((9, 20)) < np.linspace(0, 1, 9)[:, None]
    case["y"][4, 7] = -1
    case["y"][8] = 3
    return [case | {"alpha": 0.1, "factor": 0.95, "every_step": each, "S": 3} for each in (0, 1)]


@kernel(
    header="croston.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N")},
    scalars={"alpha": float, "factor": float, "every_step": int},
    outputs={"misses": series("N T"), "state": floats("N S")},
    scratch=lambda sizes: 0,
    examples=_examples,
)
def croston_filter(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    y = padded(a.y, a.length)
    has_varied = np.logical_or.accumulate(abs(y - y[:, :1]) > 0, axis=1)
    size, chance, waited = np.zeros((3, len(y)))
    interval = np.ones(len(y))
    forecast = np.full(len(y), np.nan)
    misses = np.empty(y.shape)
    for t, value in enumerate(y.T):
        misses[:, t] = value - forecast
        is_seen = ~np.isnan(value)
        is_demand = value > 0
        share = np.where(size > 0, a.alpha, 1) * is_demand
        waited += is_seen
        size += share * np.nan_to_num(value - size)
        interval += share * (waited - interval)
        waited[is_demand] = 0
        chance += is_seen * (a.alpha if t else 1) * (is_demand - chance)
        chance = chance if a.every_step else 1 / interval
        forecast = np.where(has_varied[:, t], a.factor, 1) * size * chance
    misses[np.logical_or.accumulate(y < 0, axis=1) & ~np.isnan(y)] = np.inf
    demands = (y > 0).sum(axis=1)
    mean = total(np.where(y > 0, y, 0)) / demands
    squares = total(np.where(y > 0, y / mean[:, None] - 1, 0) ** 2)
    spread = np.where(demands > 1, squares / (demands - 1), 0)
    return misses, np.column_stack([forecast, chance, spread])

"""The models of the ARIMA kernels' problems; kernels/arima/model.hpp describes their kinds."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arma_filters import Orders
from gputs._kernels.declaration import ints

# The problems that a kernel works on, and with C > 0 the kind of every problem.
PROBLEM_INPUTS = {"active": ints("A"), "kinds": ints("C")}


def kind_count(largest: Orders) -> int:
    return math.prod(_radices(largest))


def _radices(largest: Orders) -> tuple[int, ...]:
    return 2, largest.seasonal_q + 1, largest.seasonal_p + 1, largest.q + 1, largest.p + 1


def kinds_of(candidates: Array, largest: Orders) -> Array:
    """Return the kinds of rows (n, 5) of p, q, P, Q and whether there is a constant."""
    return np.asarray(np.ravel_multi_index(tuple(candidates.T[::-1]), _radices(largest), "clip"))


def candidate_of(kind: int, largest: Orders) -> tuple[Orders, int]:
    """Return the orders of a kind, and whether it has a constant."""
    p, q, seasonal_p, seasonal_q, constant = map(
        int, np.unravel_index(kind, _radices(largest))[::-1]
    )
    return Orders(p, q, seasonal_p, seasonal_q, largest.period), constant


def slots_of(orders: Orders, largest: Orders) -> Array:
    """Return where a model's ARMA coefficients lie among those of the largest."""
    pairs = zip(orders.factors, largest.factors, strict=True)
    return np.concatenate([room.start + np.arange(own.stop - own.start) for own, room in pairs])


@dataclasses.dataclass(frozen=True)
class Model:
    orders: Orders
    level: int
    columns: int

    @property
    def size(self) -> int:
        return self.orders.count + self.level + self.columns


def by_kind(a: Any) -> Iterator[tuple[Orders, int, Array]]:
    """Yield the orders, the constant and the positions in ``a.active`` of each kind of problem."""
    if not len(a.kinds):
        yield Orders.of(a), getattr(a, "constant", 0), np.arange(len(a.active))
        return
    kinds = a.kinds[a.active]
    for kind in np.unique(kinds):
        yield *candidate_of(kind, Orders.of(a)), np.flatnonzero(kinds == kind)


def by_model(a: Any) -> Iterator[tuple[Model, Array]]:
    """Yield the same for a kernel that has regressors."""
    columns = a.x.shape[1]
    for orders, constant, items in by_kind(a):
        if len(a.kinds) and a.gaps:
            yield Model(orders, 0, columns - a.constant + constant), items
        else:
            yield Model(orders, constant, columns), items

"""ARMA errors, which ARIMA and ARFIMA share."""

import itertools

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.arma_filters import Orders
from gputs._kernels.arma_moments import acov_arguments, arma_acov, arma_simulate
from gputs._kernels.arma_roots import arma_public, at_edge, to_public
from gputs._kernels.arma_starts import arma_start
from gputs._kernels.whittle import Family
from gputs._models.arima import arma_space
from gputs._models.regression.design import Design, Differencing
from gputs._models.regression.process import D_EDGE, D_LIMIT, Process
from gputs._numerics.optimize import Searches
from gputs._protocol.space import Block, Polynomial, Uniform
from gputs._toeplitz.sampling import Normals


class ArmaProcess(Process):
    """Its shape is the ARMA coefficients, after d if it is ``fractional``."""

    fractional = False

    def __init__(
        self, orders: Orders, differencing: Differencing, has_constant: bool = False
    ) -> None:
        self.orders = orders
        self.differencing = differencing
        self.has_constant = has_constant
        self.shape_names = (("d",) if self.fractional else ()) + arma_space.names(orders)
        self.reach = 2 * orders.degree
        self.longest_lag = max(orders.ar_degree + differencing.degree, orders.ma_degree)
        self.family = {"family": Family.ARFIMA if self.fractional else Family.ARMA, **vars(orders)}

    def _parts(self, shape: Array) -> tuple[Array, Array]:
        """Return d, which is (n, 1) or (n, 0), and the ARMA coefficients."""
        return shape[:, : self.fractional], shape[:, self.fractional :]

    def acov(
        self,
        backend: Backend,
        shape: Array,
        lags: int,
        slopes: bool = False,
        searching: bool = False,
    ) -> Array:
        arguments = acov_arguments(self.orders, self.fractional, lags)
        arguments["nodes"] = backend.array(arguments["nodes"])
        size = 1 + shape.shape[1] if slopes else 1
        return backend.run(arma_acov, params=shape, unconstrained=searching, Q=size, **arguments)

    def draw(self, backend: Backend, shape: Array, length: int, normals: Normals) -> Array:
        if self.fractional:
            return super().draw(backend, shape, length, normals)
        return backend.run(arma_simulate, z=normals(length), params=shape, **vars(self.orders))

    def starts(self, backend: Backend, design: Design, size: int, refine: bool) -> Array:
        data = {"y": design.whitened, "length": design.length, "status": design.status}
        sizes = {"P": size, "fractional": self.fractional, **vars(self.orders)}
        return backend.run(arma_start, **data, **sizes)

    def public_ends(self, searches: Searches) -> tuple[Array, Array, Array]:
        sizes = {"skipped": self.fractional, "S": len(self.shape_names), **vars(self.orders)}
        backend = searches.problem.backend
        return backend.run(arma_public, state=searches.state, skipped_edge=D_EDGE, **sizes)

    def blocks(self, columns: range) -> list[Block]:
        orders = self.orders
        counts = [self.fractional, orders.p, orders.q, orders.seasonal_p, orders.seasonal_q]
        d, *factors = (
            columns[first:end] for first, end in itertools.pairwise(np.cumsum([0, *counts]))
        )
        return [Uniform(d, -D_LIMIT, D_LIMIT), *map(Polynomial, factors, (1, -1, 1, -1))]

    def further_starts(self) -> Array:
        return arma_space.further_starts(self.orders)

    def bounds(self) -> tuple[Array, Array]:
        upper = np.concatenate(
            [[D_LIMIT] if self.fractional else [], arma_space.limits(self.orders)]
        )
        return -upper, upper

    def to_public(self, shape: Array) -> tuple[Array, Array]:
        d, points = self._parts(shape)
        coefficients, factor = to_public(points, self.orders)
        return np.column_stack([d, coefficients]), factor

    def to_search(self, shape: Array) -> Array:
        d, coefficients = self._parts(shape)
        return np.column_stack([d, arma_space.to_search(coefficients, self.orders)])

    def shape_at_edge(self, shape: Array) -> Array:
        d, coefficients = self._parts(shape)
        return np.column_stack([abs(d) > D_EDGE, at_edge(coefficients, self.orders)])

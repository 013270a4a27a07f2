"""ARMA errors, which ARIMA and ARFIMA share. With ``_fractional``, d comes before the rest."""

import abc
from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.arima import arma_start
from gputs._kernels.arma_filters import Orders
from gputs._kernels.arma_moments import acov_arguments, arma_acov
from gputs._kernels.whittle import Family
from gputs._models.arima import arma_space
from gputs._models.regression.design import Design
from gputs._models.regression.process import Process

D_LIMIT, D_EDGE = 0.4999, 0.49


def hannan_rissanen(backend: Backend, design: Design, orders: Orders) -> Array:
    """(n, S) starting values in the search's coordinates, on the host."""
    lags = orders.degree + max(orders.period, 8) if orders.ma_degree else orders.degree
    arguments = {"y": design.whitened, "length": design.length, **vars(orders)}
    return to_host(backend.run(arma_start, lags=lags, P=orders.count, **arguments))


class ArmaProcess(Process):
    _fractional = 0

    @property
    @abc.abstractmethod
    def _orders(self) -> Orders: ...

    @property
    def _shape_names(self) -> tuple[str, ...]:
        return ("d",) * self._fractional + arma_space.names(self._orders)

    @property
    def _reach(self) -> int:
        return 2 * self._orders.degree

    @property
    def _longest_lag(self) -> int:
        return max(self._orders.ar_degree + self._differencing.degree, self._orders.ma_degree)

    def _acov(
        self,
        backend: Backend,
        shape: Array,
        lags: int,
        slopes: bool = False,
        searching: bool = False,
    ) -> Array:
        arguments = acov_arguments(self._orders, bool(self._fractional), lags)
        arguments["nodes"] = backend.array(arguments["nodes"])
        size = 1 + shape.shape[1] * slopes
        return backend.run(arma_acov, params=shape, unconstrained=searching, Q=size, **arguments)

    def _family(self) -> dict[str, Any]:
        return {"family": Family.ARFIMA if self._fractional else Family.ARMA, **vars(self._orders)}

    def _memory(self, shape: Array) -> Array | float:
        return shape[:, :1] if self._fractional else 0.0

    def _further_starts(self) -> Array:
        return arma_space.further_starts(self._orders)

    def _bounds(self) -> tuple[Array, Array]:
        upper = np.concatenate([[D_LIMIT] * self._fractional, arma_space.limits(self._orders)])
        return -upper, upper

    def _to_public(self, shape: Array) -> tuple[Array, Array]:
        coefficients, factor = arma_space.to_public(shape[:, self._fractional :], self._orders)
        return np.column_stack([shape[:, : self._fractional], coefficients]), factor

    def _to_search(self, shape: Array) -> Array:
        points = arma_space.to_search(shape[:, self._fractional :], self._orders)
        return np.column_stack([shape[:, : self._fractional], points])

    def _shape_at_edge(self, shape: Array) -> Array:
        edge = arma_space.at_edge(shape[:, self._fractional :], self._orders)
        return np.column_stack([abs(shape[:, : self._fractional]) > D_EDGE, edge])

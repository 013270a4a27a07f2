"""ARIMA's likelihood in O(T): Chandrasekhar's recursions or, with many gaps, Kalman's."""

import copy
from typing import Any

import numpy as np

from gputs._arrays import Array, on_device
from gputs._backends.base import Backend
from gputs._kernels import arima as kernels
from gputs._kernels.arima_curvature import arima_curvature
from gputs._kernels.arima_values import arima_values
from gputs._models.arima.process import ArmaProcess
from gputs._models.regression.design import Design
from gputs._models.regression.likelihood import Errors, RegressionLikelihood
from gputs._numerics.inference import CovarianceKind, covariance_from
from gputs._numerics.optimize import Descent, Searches
from gputs._running.passes import Chunk


def model_arguments(process: ArmaProcess, backend: Backend) -> dict[str, Any]:
    differencing = process.differencing
    sizes = {"d": differencing.d, "seasonal_d": differencing.seasonal_d}
    return {**vars(process.orders), **sizes, "differences": backend.array(differencing.polynomial)}


def filter_operations(process: ArmaProcess, length: int, regressors: int, gaps: bool) -> int:
    """Return roughly the operations in one evaluation of the likelihood and its gradient."""
    per_step = (
        (process.longest_lag + 2) ** 2 if gaps else 3 * process.orders.degree + 4 + regressors
    )
    size = process.has_constant + regressors + process.orders.count + 1
    return 2 * size * length * per_step


class FilteredErrors(Errors):
    """Its problems all have the process's orders, unless :meth:`of_kinds` gives them their own."""

    def __init__(self, process: ArmaProcess, chunk: Chunk, design: Design) -> None:
        self.backend = chunk.backend
        self.design = design
        self.orders = process.orders
        self.is_plain = not (chunk.has_gaps or chunk.x.shape[2])
        self.kinds = self.backend.xp.empty(0, np.int64)
        self.arguments = model_arguments(process, self.backend) | {
            "y": design.y,
            "x": design.x,
            "length": design.length,
            "constant": design.constant,
            "gaps": chunk.has_gaps,
        }
        xp = self.backend.xp
        self.missing = xp.empty((len(design.y), 0), np.int64)
        if chunk.filled is not None:  # A design may have each series twice.
            self.missing = xp.tile(chunk.filled.missing, (len(design.y) // len(chunk.y), 1))
        _, steps, regressors = chunk.x.shape
        self.operations = filter_operations(process, steps, regressors, chunk.has_gaps)
        self.operations *= 1 + chunk.few_gaps // 2

    def of_kinds(self, kinds: Array) -> "FilteredErrors":
        """Return the same for problems of these kinds, as kernels/arima/model.hpp has them."""
        mixed = copy.copy(self)
        mixed.kinds = kinds
        return mixed

    @property
    def descent(self) -> Descent:  # type: ignore[override]
        more = {"kinds": self.kinds, "missing": self.missing, "spare_memory": on_device(self.kinds)}
        set_curvature = self._set_curvature if self.is_plain else None
        return Descent(kernels.arima_descend, self.arguments | more, self.operations, set_curvature)

    def _set_curvature(self, searches: Searches) -> None:
        self.backend.run(
            arima_curvature,
            length=self.design.length,
            owner=searches.owner,
            state=searches.state,
            trial=searches.trial,
            mixed=len(self.kinds) > 0,
            **vars(self.orders),
        )

    def objective(
        self, points: Array, owner: Array, active: Array, fresh: bool, sigma2: Array | None = None
    ) -> Any:
        return self.backend.run(
            kernels.arima_objective,
            params=points,
            owner=owner,
            active=active,
            kinds=self.kinds,
            missing=self.missing,
            sigma2=self.backend.xp.empty(0) if sigma2 is None else sigma2,
            unconstrained=sigma2 is None,
            I=points.shape[1] * fresh,
            **self.arguments,
        )

    def values(self, points: Array, owner: Array, count: int) -> tuple[Array, Array]:
        if self.arguments["gaps"] or self.missing.shape[1]:
            return super().values(points, owner, count)
        value, variance = self.backend.run(
            arima_values, params=points, owner=owner, **self.arguments
        )
        return value, variance

    def scores(self, points: Array, sigma2: Array) -> Array:
        size = points.shape[1] + 1
        return self.backend.run(
            kernels.arima_scores, params=points, sigma2=sigma2, Q=size, **self.arguments
        )

    def information(self, params: Array, owner: Array, active: Array) -> tuple[Array, Array]:
        """Return the observed information at public parameters, and 1 for those that it holds."""
        return self.backend.run(
            kernels.arima_information,
            params=params,
            owner=owner,
            active=active,
            kinds=self.kinds,
            missing=self.missing,
            nobs=self.design.nobs,
            **self.design.units,
            **self.arguments,
        )


class FilteredLikelihood(RegressionLikelihood):
    errors: FilteredErrors

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        if kind == "opg":
            return super().covariance(params, kind)
        backend = self.backend
        every = backend.xp.arange(len(params))
        information, held = self.errors.information(backend.array(params), every, every)
        return covariance_from(
            backend,
            lambda: information,
            lambda: backend.array(self.score_products(params)),
            held,
            kind,
        )

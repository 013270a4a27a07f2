"""The exact diffuse likelihood of a components model, and its search.

A variance is searched as x in least (exp(x) - 1), x >= 0, where ``least`` is about the smallest
that the sample can detect: logarithmic where that helps, and yet able to reach zero.
"""

from typing import Any

import numpy as np

from gputs._arrays import Array, any_along, inside, to_host
from gputs._fitting.rescaled import (
    STEP,
    Rescaling,
    TermwiseLikelihood,
    standardized,
)
from gputs._fitting.search import Solution, merged_starts
from gputs._kernels.arma_filters import Orders
from gputs._kernels.recursions import to_partials
from gputs._models.arima import arma_space
from gputs._models.components.structure import Form, Structure
from gputs._models.regression.design import prepare
from gputs._numerics.optimize import Minima, Stopping, minimize
from gputs._numerics.sums import total
from gputs._running.passes import Chunk
from gputs._state_space.system import through_stationary_cov
from gputs._status import Status

LARGEST = 80.0
AR_LIMIT = 5.0
# Each component's share of the differenced series' variance, in each start. A model without a
# season or an autoregression has few optima, and takes the first two.
SHARES = {
    "irregular": (0.3, 0.2, 0.9, 0.02),
    "level": (0.3, 0.01, 0.01, 0.9),
    "trend": (0.002, 0.2, 1e-4, 1e-4),
    "seasonal": (0.03, 0.3, 0.003, 0.03),
    "ar": (0.3, 0.6, 0.3, 0.3),
}
PARTIALS = ((0.5, 0.0), (0.8, -0.8), (0.9, -0.5), (-0.3, 0.0))
_EDGES = np.pi * np.concatenate(
    [[0], np.geomspace(1 / 4096, 1 / 8, 10), np.arange(2, 17) / 16 + 1 / 32]
)
_EDGES[-1] = np.pi
FREQUENCIES = (_EDGES[1:] + _EDGES[:-1]) / 2
WIDTHS = np.diff(_EDGES) / np.pi


class ComponentsLikelihood(TermwiseLikelihood):
    def __init__(self, chunk: Chunk, structure: Structure) -> None:
        backend = chunk.backend
        xp = chunk.backend.xp
        self.structure = structure
        self.backend = backend
        self.form = Form(backend, structure)
        self.own = len(structure.names)
        design = prepare(chunk, structure.differencing, False)
        self.length = backend.array(chunk.length)
        self.count = chunk.observed
        within = inside(self.length, chunk.y.shape[1])
        observed = within & ~xp.isnan(chunk.y)
        y = chunk.y - chunk.y[:, :1]
        x = xp.where(observed[..., None], chunk.x - chunk.x[:, :1], 0.0)
        for j in range(x.shape[2]):
            y = y - backend.array(design.origin[:, j, None]) * x[:, :, j]
        self.y = backend.series((y / backend.array(design.scale[:, None]))[..., None])
        self.x, _, x_scale = standardized(backend, x, within, False)

        # A steady drift that the model has no state for is not a perfect fit.
        peak = to_host(abs(xp.where(observed, chunk.y, 0.0)).max(axis=1))
        drifts = (design.status == Status.CONSTANT) & (abs(design.drift) > 1e-13 * peak)
        self.status = np.where(drifts, Status.OK, design.status)
        self.nobs = self.count - structure.differencing.degree
        self.offset = -self.nobs * np.log(design.scale)
        scale = design.scale[:, None]
        regressors = self.own + np.arange(x.shape[2])
        unit = np.ones((len(y), self.own + x.shape[2]))
        unit[:, : structure.variances] = scale**2
        unit[:, self.own :] = scale / x_scale
        self.rescaling = Rescaling(unit, regressors, design.origin, None)
        self.of_regressors = design.basis * unit[:, None, self.own :]

        n = np.maximum(self.count, 10.0)
        least = {"level": 10 / n**2, "trend": 100 / n**4, "seasonal": 10 * structure.period / n**2}
        names = ("irregular", *structure.states)
        self.least = np.column_stack([least.get(name, 0.2 / n**0.5) for name in names])
        self.least /= self._gains()

    def _spectra(self, omega: Array) -> Array:
        """Return each component's spectrum (variances, F) at unit variance. An AR's is flat."""
        z = np.exp(1j * omega)
        walk = 1 / abs(1 - z) ** 2
        each = {
            "level": walk,
            "trend": walk**2,
            "seasonal": 1 / (walk * abs(1 - z**self.structure.period) ** 2 + 1e-12),
        }
        return np.array(
            [each.get(name, np.ones(len(omega))) for name in ("irregular", *self.structure.states)]
        )

    def _gains(self) -> Array:
        """Return the variance of the differenced series for a unit of each component's."""
        omega = np.pi * (np.arange(size := 4 * self.structure.size + 4) + 0.5) / size
        polynomial = np.polyval(self.structure.differencing.polynomial, np.exp(1j * omega))
        return (self._spectra(omega) * abs(polynomial) ** 2).mean(axis=1)

    def _deviations(self, params: Array, rows: Array) -> Array:
        u = self.y[rows]
        for j in range(self.x.shape[2]):
            u = u - params[:, self.own + j, None, None] * self.x[rows, :, j : j + 1]
        return u

    def _slopes(self, params: Array, rows: Array) -> tuple[Array, Array]:
        """Return the log-likelihood and its gradient, on the back end."""
        xp = self.backend.xp
        order = self.structure.order
        count = self.structure.variances
        system = self.form.system(params)
        gradient = xp.empty(params.shape)
        by = system.slopes(
            self._deviations(params, rows), self.length[rows], min(order, 1), bool(self.x.shape[2])
        )
        gradient[:, :1] = by.noise
        gradient[:, 1:count] = by.shock[:, self.form.shocked, self.form.shocked]
        if order:
            own = (each[:, :order, :order] for each in (system.transition, system.cov, by.cov))
            by_transition, by_shock = through_stationary_cov(self.backend, *own)
            gradient[:, count - 1] += by_shock[:, 0, 0]
            gradient[:, count : self.own] = by.transition[:, :order, 0] + by_transition[:, :, 0]
        if self.x.shape[2]:
            gradient[:, self.own :] = -total(by.y * self.x[rows])
        return by.loglike, gradient

    def loglike(self, working: Array) -> tuple[Array, Array]:
        value, gradient = self._slopes(
            self.backend.array(working), self.backend.xp.arange(len(working))
        )
        valid = (working[:, : self.structure.variances] >= 0).all(axis=1) & (
            self.status != Status.NOT_FINITE
        )
        return np.where(valid, to_host(value) + self.offset, np.nan), to_host(gradient)

    def terms(self, working: Array) -> Array:
        params = self.backend.array(working)
        u = self._deviations(params, self.backend.xp.arange(len(working)))
        return self.form.system(params).filter(u, self.length, steps=True).terms

    def held(self, working: Array) -> Array:
        count = self.structure.variances
        edge = np.zeros(working.shape, bool)
        edge[:, :count] = working[:, :count] == 0
        on_circle = arma_space.at_edge(working[:, count : self.own], Orders(self.structure.order))
        edge[:, count : self.own] = on_circle | edge[:, count - 1 : count]
        return edge

    def steps(self, working: Array) -> Array:
        steps = np.full(working.shape, STEP)
        variances = working[:, : self.structure.variances]
        steps[:, : variances.shape[1]] = np.minimum(STEP * (variances + self.least), variances / 2)
        return steps

    def _to_working(self, points: Array, least: Array) -> tuple[Array, Array]:
        """Return the working parameters, and the AR's derivatives by the search's coordinates."""
        xp = self.backend.xp
        count = self.structure.variances
        order = self.structure.order
        params = points.copy()
        slopes = xp.zeros((len(points), order, order))
        params[:, :count] = least * xp.expm1(points[:, :count])
        ar = params[:, count : self.own]
        ar[...] = 1 - 2 / (1 + xp.exp(2 * ar))
        for n in range(order):
            partial = ar[:, n : n + 1]
            earlier = ar[:, :n][:, ::-1].copy()
            slopes[:, :n] -= partial[..., None] * slopes[:, :n][:, ::-1]
            slopes[:, :n, n] = -earlier * (1 - partial**2)
            slopes[:, n, n : n + 1] = 1 - partial**2
            ar[:, :n] -= partial * earlier
        return params, slopes

    def _information(self, params: Array, rows: Array) -> Array:
        """Return a rough information matrix (n, P, P) from the spectrum, on the host."""
        count = self.structure.variances
        own = self.own
        n = self.count[rows, None]
        spectra = self._spectra(FREQUENCIES)
        whole = total(params[:, :count, None] * spectra)
        slopes = (params[:, :count] + self.least[rows])[..., None] * spectra / whole[:, None]
        weighted = slopes * (n * WIDTHS / 2 * (n * FREQUENCIES > 2))[:, None]
        information = np.zeros((*params.shape, params.shape[1])) + 0.3 * np.eye(params.shape[1])
        information[:, :count, :count] += weighted @ slopes.mT
        information[:, count:own, count:own] *= n[..., None]
        information[:, own:, own:] = (
            n[..., None] * self.of_regressors[rows].mT @ self.of_regressors[rows]
        )
        return information

    def _own_starts(self) -> Array:
        """Return the model's starts (n, J, P), in the search's coordinates."""
        structure = self.structure
        count = structure.variances
        shares = np.array([SHARES[name] for name in ("irregular", *structure.states)]).T
        shares = shares if structure.order or structure.period > 1 else shares[:2]
        points = np.zeros((len(self.least), len(shares), self.rescaling.unit.shape[1]))
        variances = shares / shares.sum(axis=1, keepdims=True) / self._gains()
        points[:, :, :count] = np.log1p(variances / self.least[:, None])
        some = min(structure.order, 2)
        points[:, :, count : count + some] = np.arctanh(PARTIALS)[: len(shares), :some]
        return points

    def _to_search(self, params: Array) -> Array:
        count = self.structure.variances
        points = self.rescaling.to_working(params)
        points[:, :count] = np.log1p(points[:, :count] / self.least)
        partials = to_partials(points[:, count : self.own].T, 0.9999)
        points[:, count : self.own] = np.arctanh(partials).T
        return points

    def search(self, rows: Array, start: Array | None, stopping: Stopping) -> Minima:
        backend = self.backend
        count = self.structure.variances
        own = self.own
        least = backend.array(self.least)

        def objective(points: Array, owner: Array, active: Array, fresh: bool) -> Any:
            rows = owner[active]
            params, slopes = self._to_working(points[active], least[rows])
            loglike, gradient = self._slopes(params, rows)
            gradient[:, :count] *= params[:, :count] + least[rows]
            if self.structure.order:
                gradient[:, count:own] = total(gradient[:, count:own, None] * slopes)
            information = backend.xp.empty((len(rows), 0, 0))
            if fresh:
                information = backend.array(self._information(to_host(params), to_host(rows)))
            return -loglike, -gradient, information, loglike

        points = self._own_starts()
        proposed = None if start is None else self._to_search(start)
        points[:, 0], given = merged_starts(points[:, 0], proposed)
        upper = np.repeat([LARGEST, AR_LIMIT, np.inf], [count, own - count, points.shape[2] - own])
        lower = np.where(np.arange(len(upper)) < count, 0, -upper)
        return minimize(
            backend, objective, points[rows], rows, (lower, upper), stopping, given[rows]
        )

    def solution(self, rows: Array, minima: Minima) -> Solution:
        points = self.backend.array(minima.point)
        working = np.zeros(self.rescaling.unit.shape)
        working[rows] = to_host(self._to_working(points, self.backend.array(self.least[rows]))[0])
        params = self.rescaling.to_public(working)
        loglike = self.offset[rows] - minima.value
        finite = np.isfinite(loglike + params[rows].sum(axis=1))
        has_variance = any_along(params[rows, : self.structure.variances], axis=1)
        return Solution(
            params,
            loglike,
            failed=~(finite & has_variance),
            at_edge=any_along(self.held(working[rows]), axis=1),
        )

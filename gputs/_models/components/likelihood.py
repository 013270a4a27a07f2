"""The exact diffuse likelihood of a components model, and its search.

A variance is searched as x in least (exp(x) - 1), x >= 0, where ``least`` is about the smallest
that the sample can detect: logarithmic where that helps, and yet able to reach zero.
"""

from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, any_along, inside, to_host, total
from gputs._fitting.rescaled import STEP, RescaledLikelihood, Rescaling, standardized
from gputs._kernels.arma_filters import Orders
from gputs._kernels.quasi_newton import Outcome
from gputs._kernels.recursions import to_partials
from gputs._models.arima import arma_space
from gputs._models.components.structure import Form, Structure
from gputs._models.regression.design import prepare
from gputs._numerics.optimize import Stopping, minimize
from gputs._protocol.specification import Chunk
from gputs._state_space.system import through_stationary_cov
from gputs._status import Status, first_status

LARGEST, AR_LIMIT = 80.0, 5.0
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
FREQUENCIES, WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / np.pi


class ComponentsLikelihood(RescaledLikelihood):
    def __init__(self, chunk: Chunk, structure: Structure) -> None:
        backend, xp, self.structure = chunk.backend, chunk.backend.xp, structure
        self.backend, self.form = backend, Form(backend, structure)
        self.own, design = len(structure.names), prepare(chunk, structure.differencing, False)
        self.length, self.count = backend.array(chunk.length), chunk.observed
        within = inside(self.length, chunk.y.shape[1])
        observed, y = within & ~xp.isnan(chunk.y), chunk.y - chunk.y[:, :1]
        x = xp.where(observed[..., None], chunk.x - chunk.x[:, :1], 0.0)
        for j in range(x.shape[2]):
            y = y - backend.array(design.origin[:, j, None]) * x[:, :, j]
        self.y = backend.series((y / backend.array(design.scale[:, None]))[..., None])
        self.x, _, x_scale = standardized(backend, x, within, False)

        # A steady drift that the model has no state for is not a perfect fit.
        peak = to_host(abs(xp.where(observed, chunk.y, 0.0)).max(axis=1))
        drifts = (design.status == Status.CONSTANT) & (abs(design.drift) > 1e-13 * peak)
        self.status = np.where(drifts, Status.OK, design.status)
        self.offset = -(self.count - structure.differencing.degree) * np.log(design.scale)
        scale, regressors = design.scale[:, None], self.own + np.arange(x.shape[2])
        unit = np.ones((len(y), self.own + x.shape[2]))
        unit[:, : structure.variances], unit[:, self.own :] = scale**2, scale / x_scale
        self.rescaling = Rescaling(unit, regressors, design.origin, None)
        self.of_regressors = design.basis * unit[:, None, self.own :]

        n = np.maximum(self.count, 10.0)
        least = {"level": 10 / n**2, "trend": 100 / n**4, "seasonal": 10 * structure.period / n**2}
        names = ("irregular", *structure.states)
        self.least = np.column_stack([least.get(name, 0.2 / n**0.5) for name in names])
        self.least /= self._gains()

    def _spectra(self, omega: Array) -> Array:
        """(variances, F) each component's, per unit of variance; the autoregression's as white."""
        z = np.exp(1j * omega)
        walk = 1 / abs(1 - z) ** 2
        each = {
            "level": walk,
            "trend": walk**2,
            "seasonal": 1 / (walk * abs(1 - z**self.structure.period) ** 2 + 1e-12),
        }
        return np.array(
            [each.get(name, 1 + 0 * omega) for name in ("irregular", *self.structure.states)]
        )

    def _gains(self) -> Array:
        """(variances,) the variance of the differenced series per unit of each."""
        omega = np.pi * (np.arange(size := 4 * self.structure.size + 4) + 0.5) / size
        polynomial = np.polyval(self.structure.differencing.polynomial, np.exp(1j * omega))
        return (self._spectra(omega) * abs(polynomial) ** 2).mean(axis=1)

    def _deviations(self, params: Array, rows: Array) -> Array:
        u = self.y[rows]
        for j in range(self.x.shape[2]):
            u = u - params[:, self.own + j, None, None] * self.x[rows, :, j : j + 1]
        return u

    def _slopes(self, params: Array, rows: Array) -> tuple[Array, Array]:
        """The log-likelihood and its gradient, on the back end."""
        xp, order, count = self.backend.xp, self.structure.order, self.structure.variances
        system, gradient = self.form.system(params), xp.empty(params.shape)
        by = system.slopes(
            self._deviations(params, rows), self.length[rows], min(order, 1), bool(self.x.shape[2])
        )
        gradient[:, :1], gradient[:, 1:count] = (
            by.noise,
            by.shock[:, self.form.shocked, self.form.shocked],
        )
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
        count, edge = self.structure.variances, np.zeros(working.shape, bool)
        edge[:, :count] = working[:, :count] == 0
        on_circle = arma_space.at_edge(working[:, count : self.own], Orders(self.structure.order))
        edge[:, count : self.own] = on_circle | edge[:, count - 1 : count]
        return edge

    def steps(self, working: Array) -> Array:
        steps, variances = np.full(working.shape, STEP), working[:, : self.structure.variances]
        steps[:, : variances.shape[1]] = np.minimum(STEP * (variances + self.least), variances / 2)
        return steps

    def _to_working(self, points: Array, least: Array) -> tuple[Array, Array]:
        """Also the AR coefficients' derivatives (n, order, order) by their coordinates."""
        xp, count, order = self.backend.xp, self.structure.variances, self.structure.order
        params, slopes = points.copy(), xp.zeros((len(points), order, order))
        params[:, :count] = least * xp.expm1(points[:, :count])
        ar = params[:, count : self.own]
        ar[...] = 1 - 2 / (1 + xp.exp(2 * ar))
        for n in range(order):
            partial, earlier = ar[:, n : n + 1], ar[:, :n][:, ::-1].copy()
            slopes[:, :n] -= partial[..., None] * slopes[:, :n][:, ::-1]
            slopes[:, :n, n], slopes[:, n, n : n + 1] = -earlier * (1 - partial**2), 1 - partial**2
            ar[:, :n] -= partial * earlier
        return params, slopes

    def _information(self, params: Array, rows: Array) -> Array:
        """Roughly, on the host, from the spectrum."""
        count, own, n = self.structure.variances, self.own, self.count[rows, None]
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

    def _starts(self, start: Array | None) -> tuple[Array, Array]:
        structure, count = self.structure, self.structure.variances
        shares = np.array([SHARES[name] for name in ("irregular", *structure.states)]).T
        shares = shares if structure.order or structure.period > 1 else shares[:2]
        points = np.zeros((len(self.least), len(shares), self.rescaling.unit.shape[1]))
        variances = shares / shares.sum(axis=1, keepdims=True) / self._gains()
        points[:, :, :count] = np.log1p(variances / self.least[:, None])
        some = min(structure.order, 2)
        points[:, :, count : count + some] = np.arctanh(PARTIALS)[: len(shares), :some]
        given = np.zeros(len(points), bool)
        if start is not None:
            proposed = self.rescaling.to_working(start)
            proposed[:, :count] = np.log1p(proposed[:, :count] / self.least)
            proposed[:, count : self.own] = np.arctanh(
                to_partials(proposed[:, count : self.own].T, 0.9999)
            ).T
            given = all_along(np.isfinite(proposed), axis=1)
            points[given, 0] = proposed[given]
        return points, given

    def estimate(self, start: Array | None, stopping: Stopping) -> dict[str, Array]:
        backend, count, own = self.backend, self.structure.variances, self.own
        least, status = backend.array(self.least), self.status.copy()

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

        (points, given), rows = self._starts(start), np.flatnonzero(status == Status.OK)
        upper = np.repeat([LARGEST, AR_LIMIT, np.inf], [count, own - count, points.shape[2] - own])
        bounds = np.where(np.arange(len(upper)) < count, 0, -upper), upper
        minima = minimize(backend, objective, points[rows], rows, bounds, stopping, given[rows])

        working, loglike = np.zeros(self.rescaling.unit.shape), np.full(len(status), np.nan)
        working[rows] = to_host(self._to_working(backend.array(minima.point), least[rows])[0])
        params, iterations = self.rescaling.to_public(working), np.zeros(len(status), np.int64)
        loglike[rows], iterations[rows] = self.offset[rows] - minima.value, minima.iterations
        status[rows] = first_status(
            (
                ~(np.isfinite(loglike + params.sum(axis=1)) & params[:, :count].any(axis=1))[rows],
                Status.NOT_FINITE,
            ),
            (minima.outcome == Outcome.EXHAUSTED, Status.MAX_ITER),
            (any_along(self.held(working[rows]), axis=1), Status.BOUNDARY),
        )
        params[status > Status.MAX_ITER] = loglike[status > Status.MAX_ITER] = np.nan
        return {"params": params, "loglike": loglike, "status": status, "iterations": iterations}

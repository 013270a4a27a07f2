"""The exact diffuse likelihood of a components model, its search and its standard errors.

All of the work is in kernels/components/, where parameters.hpp describes the units.
"""

from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._fitting.rescaled import STEP
from gputs._kernels.components_inference import components_derivatives, components_products
from gputs._kernels.components_search import (
    components_descent,
    components_finish,
    components_objective,
    components_starts,
    components_units,
)
from gputs._models.components.guide import BANDS, guide_of
from gputs._models.components.structure import Structure
from gputs._models.regression.preparation import prepare
from gputs._numerics.inference import CovarianceKind, covariance_from
from gputs._numerics.optimize import Descent, Problem, Stopping, search
from gputs._protocol.estimates import Estimates
from gputs._protocol.likelihood import Evaluation, Likelihood
from gputs._running.passes import Chunk


class ComponentsLikelihood(Likelihood):
    def __init__(self, chunk: Chunk, structure: Structure) -> None:
        backend = chunk.backend
        regressors = chunk.x.shape[2]
        self.chunk = chunk
        self.backend = backend
        self.structure = structure
        self.size = len(structure.names) + regressors
        self.guide = guide_of(structure, regressors)
        self.design = prepare(chunk, structure.differencing, False)
        data = {
            "y": chunk.y,
            "x": backend.series(chunk.x),
            "length": chunk.backend_length,
            "scale": self.design.scale,
        }
        self.unit, least, self.observed, self.offset, self.status_before = backend.run(
            components_units,
            **data,
            nobs=self.design.nobs,
            status_of_data=self.design.status,
            drift=self.design.drift,
            detectable=backend.array(self.guide.detectable),
            lost=structure.differencing.degree,
            P=self.size,
        )
        origin = self.design.origin
        # The arguments of the kernels that only change units, and of those that also filter.
        self.units = {"unit": self.unit, "origin": origin, "least": least, "order": structure.order}
        self.arguments = self.units | data | structure.scalars

    @cached_property
    def status(self) -> Array:  # type: ignore[override]
        return to_host(self.status_before)

    def _problem(self) -> Problem:
        backend = self.backend
        for_information = {
            "observed": self.observed,
            "spectra": backend.array(self.guide.spectra),
            "bands": backend.array(BANDS),
            "basis": self.design.basis,
        }

        def objective(points: Array, owner: Array, active: Array, fresh: bool) -> Any:
            """Evaluate fresh searches. The descent does the rest."""
            at = {"points": points, "owner": owner, "active": active}
            return backend.run(components_objective, **at, **self.arguments, **for_information)

        operations = self.structure.operations(self.chunk.y.shape[1])
        descent = Descent(components_descent, self.arguments, operations)
        return Problem(backend, objective, backend.array(self.guide.bounds), descent)

    def estimate(self, start: Array | None, stopping: Stopping) -> Estimates:
        backend = self.backend
        count = len(self.chunk.rows)
        first, rivals, trusted = backend.run(
            components_starts,
            **self.units,
            status=self.status_before,
            own=backend.array(self.guide.starts),
            start=backend.xp.empty((0, self.size)) if start is None else backend.array(start),
            J=len(self.guide.starts) - 1,
        )
        series = backend.xp.arange(count)
        searches = search(self._problem(), first, rivals, series, stopping, trusted)
        params, loglike, status, iterations = backend.run(
            components_finish,
            **self.units,
            state=searches.state,
            offset=self.offset,
            status_before=self.status_before,
        )
        return Estimates(
            params=params,
            loglike=loglike,
            nobs=self.chunk.observed - self.structure.differencing.degree,
            status=status,
            iterations=iterations,
            drift=np.zeros(count),
            size=np.full(count, self.size),
            choice=np.zeros((count, 0), np.int64),
        )

    def _derivatives(self, params: Array, twice: bool) -> tuple[Array, Array, Array, Array]:
        """Return the log-likelihood and the score, and if ``twice`` the information and edges."""
        found: tuple[Array, Array, Array, Array] = self.backend.run(
            components_derivatives,
            **self.arguments,
            params=self.backend.array(params),
            offset=self.offset,
            status=self.status_before,
            step=STEP,
            I=self.size if twice else 0,
        )
        return found

    def evaluate(self, params: Array) -> Evaluation:
        loglike, score, _, _ = self._derivatives(params, twice=False)
        return Evaluation(to_host(loglike), to_host(score))

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        backend = self.backend
        params = backend.array(params)
        if kind != "opg":
            _, _, information, held = self._derivatives(params, twice=True)
        if kind != "hessian":
            products, held = backend.run(
                components_products, **self.arguments, params=params, step=STEP
            )
        working = covariance_from(backend, lambda: information, lambda: products, held, kind)
        return working * self.unit[:, :, None] * self.unit[:, None]

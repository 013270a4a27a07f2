"""Correlations, covariances, forecasts and paths of a system of returns."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.correlation import dcc_simulate, symmetric_from
from gputs._models.correlation.likelihood import CorrelationLikelihood, Form
from gputs._models.correlation.margins import Margins, MarginSpecification, Part
from gputs._models.garch.predictor import Conditional, GarchPredictor, StudentPrediction
from gputs._numerics.matrices import cholesky, diagonal, product, transposed
from gputs._numerics.streams import GAMMA_NORMALS, Draws, Purpose, Shocks, student_scales
from gputs._numerics.sums import summed
from gputs._protocol.estimates import Estimates
from gputs._protocol.predictor import Prediction, Predictor, Smoothed
from gputs._running.passes import Chunk


@dataclasses.dataclass(frozen=True)
class MarginalLaws(Prediction):
    """Each variable's own law, from those of the margins' parts."""

    margins: Margins
    laws: list[Prediction]

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        if not len(probabilities):
            return super().quantiles(())
        return self.margins.by_system([each.quantiles(probabilities) for each in self.laws])

    def tail_mean(self, probability: float) -> Array:
        return self.margins.by_system([each.tail_mean(probability) for each in self.laws])


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """On the back end: the target (n, k, k), the upper triangle of D, and a and b (n, 2)."""

    backend: Backend
    equi: bool
    target: Array
    deviation: Array
    weights: Array

    def correlations(self, horizon: int) -> Array:
        """Return those (n, horizon, k, k) of the expected Q, whose news is taken to average Q."""
        xp = self.backend.xp
        k = self.target.shape[1]
        a, b = to_host(self.weights).T[..., None]
        decay = self.backend.array(a * (a + b) ** np.arange(horizon))[..., None, None]
        q = self.target[:, None] + decay * symmetric_from(self.deviation, k)[:, None]
        roots = diagonal(q) ** 0.5
        found = q / (roots[..., None] * roots[..., None, :])
        if self.equi:
            found = (summed(summed(found, 3, True), 2, True) - k) / (k * (k - 1))
        return xp.where(xp.eye(k) > 0, 1.0, found)

    def errors(self, shocks: Array, scales: Array | None) -> Array:
        """Return standardised errors (n, D, h, k) from uncorrelated shocks, times any scales."""
        count, draws, steps, k = shocks.shape
        if steps == 1:  # All the draws share one factor.
            z = product(shocks[:, :, 0], transposed(cholesky(self.correlations(1)[:, 0])))
            return z[:, :, None] if scales is None else z[:, :, None] * scales
        flat = shocks.reshape(-1, steps, k)
        z = self.backend.run(
            dcc_simulate,
            target=self.target,
            state=self.deviation,
            weights=self.weights,
            owner=self.backend.array(np.arange(count).repeat(draws)),
            shocks=flat,
            scales=flat[..., :0] if scales is None else scales.reshape(flat.shape),
            equi=int(self.equi),
        )
        return z.reshape(shocks.shape)


@dataclasses.dataclass(frozen=True)
class Matrices:
    values: Array  # (n, T, k, k)


class CorrelationPredictor(Predictor):
    """The state is the upper triangles of the target and of D, and then each margin's own."""

    def __init__(
        self,
        chunk: Chunk,
        margins: Margins,
        specification: MarginSpecification,
        estimates: Estimates,
        weights: Array,
        form: Form,
    ) -> None:
        self.chunk = chunk
        self.backend = chunk.backend
        self.margins = margins
        self.shape = specification.shape
        self.estimates = estimates
        self.weights = weights
        self.form = form
        self.predictors = [
            specification.predictor(part.chunk, estimates.take(part.chunk.rows))
            for part in margins.parts
        ]

    def _each(self, use: Callable[[Part, GarchPredictor], Array]) -> list[Array]:
        return [*map(use, self.margins.parts, self.predictors)]

    @cached_property
    def _conditionals(self) -> list[Conditional]:
        return [each.conditional() for each in self.predictors]

    @cached_property
    def _z(self) -> Array:
        return self.margins.aligned([each.standardized for each in self._conditionals])

    @cached_property
    def likelihood(self) -> CorrelationLikelihood:
        has_gaps = self.chunk.has_gaps or self.shape.lags > 0
        return CorrelationLikelihood(self.backend, self._z, self.chunk.length, has_gaps, self.form)

    def conditional(self) -> Conditional:
        return Conditional(
            self.margins.aligned([each.volatility for each in self._conditionals]), self._z
        )

    def correlations(self) -> Matrices:
        return Matrices(self.likelihood.filtered(self.weights, "C").correlation)

    def residuals(self) -> Array:
        return self.margins.aligned([each.residuals() for each in self.predictors])

    def standardized(self) -> Array:
        return self.likelihood.filtered(self.weights, "H").whitened

    def smoothed(self) -> Smoothed:
        """What the other assets say of a missing return is weighed by the target's correlations."""
        xp = self.backend.xp
        own = [
            each.smoothed() if each.chunk.has_gaps else Smoothed(*[np.nan * each.chunk.y] * 2)
            for each in self.predictors
        ]
        mean = self.margins.aligned([each.mean for each in own])
        stderr = self.margins.aligned([each.stderr for each in own])
        found = self.likelihood.filtered(self.weights, "U")
        return Smoothed(mean + stderr * found.imputed, stderr * xp.sqrt(found.unexplained))

    def dynamics(self, state: Array | None) -> Dynamics:
        k = self.margins.k
        entries = k * (k + 1) // 2
        if state is None:
            target = self.likelihood.systems["target"]
            deviation = self.likelihood.filtered(self.weights).state
        else:
            target = symmetric_from(state[:, :entries], k)
            deviation = state[:, entries : 2 * entries]
        return Dynamics(
            self.backend, self.form.equi, target, deviation, self.backend.array(self.weights)
        )

    def state(self) -> Array:
        dynamics = self.dynamics(None)
        upper = dynamics.target[:, *np.triu_indices(self.margins.k)]
        own = self.margins.joined([each.state() for each in self.predictors])
        return self.backend.xp.hstack([upper, dynamics.deviation, own.reshape(len(upper), -1)])

    def _own(self, part: Part, future: Array, state: Array | None) -> tuple[Array, Array | None]:
        """Return a part's share of the future regressors and of a state."""
        rows = self.backend.array(part.chunk.rows)
        k = self.margins.k
        own = None if state is None else state[:, k * (k + 1) :].reshape(len(state) * k, -1)[rows]
        return future if len(future) == 1 else future[rows // k], own

    def future_variance(self, horizon: int, state: Array | None) -> Array:
        nothing = self.chunk.x[:1]
        return self.margins.by_system(
            self._each(
                lambda part, each: each.future_variance(horizon, self._own(part, nothing, state)[1])
            )
        )

    def forecast(self, future: Array, state: Array | None) -> MarginalLaws:
        pairs = zip(self.margins.parts, self.predictors, strict=True)
        laws = [each.forecast(*self._own(part, future, state)) for part, each in pairs]
        mean = self.margins.by_system([each.mean for each in laws])
        stderr = self.margins.by_system([each.stderr for each in laws])
        return MarginalLaws(mean, stderr, self.margins, laws)

    @property
    def _nu(self) -> Array:
        return self.estimates.params[:, -1].reshape(-1, self.margins.k)

    def portfolio(self, future: Array, state: Array | None, weights: Array) -> Prediction:
        """Return the law (n, h) of the returns times these weights (n, k).

        Under t margins it is a t, whose 1 / nu is the mean of theirs, weighted by their exposures.
        """
        laws = self.forecast(future, state)
        exposures = laws.stderr * weights[:, None]
        correlations = self.dynamics(state).correlations(future.shape[1])
        variance = summed(summed(correlations * exposures[:, :, None], axis=3) * exposures, axis=2)
        mean = summed(laws.mean * weights[:, None], axis=2)
        if not self.shape.student:
            return Prediction(mean, variance**0.5)
        sizes = abs(to_host(exposures[:, 0]))
        sizes[sizes.sum(axis=1) == 0] = 1
        return StudentPrediction(
            mean, variance**0.5, sizes.sum(axis=1) / (sizes / self._nu).sum(axis=1)
        )

    def _errors(self, dynamics: Dynamics, shocks: Shocks, steps: int) -> Array:
        scales = None
        if self.shape.student and shocks.pool is None:
            normals = shocks.draws.normals(Purpose.VARIANCES, steps * GAMMA_NORMALS)
            by_step = normals.reshape(*normals.shape[:2], steps, 1, GAMMA_NORMALS)
            scales = student_scales(by_step, self.backend.array(self._nu[:, None, None]))
        return dynamics.errors(shocks.standard(steps, self.margins.k), scales)

    def paths(self, future: Array, state: Array | None, shocks: Shocks) -> Array:
        z = self._errors(self.dynamics(state), shocks, future.shape[1])

        def use(part: Part, predictor: GarchPredictor) -> Array:
            return predictor.paths_from(
                *self._own(part, future, state), self.margins.share(part, z)
            )

        return self.margins.by_system(self._each(use))

    def resampled_shocks(self, draws: Draws) -> Shocks:
        """The errors are uncorrelated, so a normal draw can stand in for one that is missing."""
        xp = self.backend.xp
        errors = self.standardized()
        is_missing = xp.isnan(errors)
        if self.chunk.has_gaps:
            once = dataclasses.replace(draws, first=0, count=1)
            others = once.normals(Purpose.SUBSTITUTES, errors[0].size).reshape(errors.shape)
            errors = xp.where(is_missing & ~is_missing.all(axis=2, keepdims=True), others, errors)
        return Shocks.resampling(draws, errors)

    def replicate(self, shocks: Shocks) -> Array:
        y = self.chunk.y
        now = self.dynamics(None)
        z = self._errors(dataclasses.replace(now, deviation=0 * now.deviation), shocks, y.shape[1])

        def use(part: Part, predictor: GarchPredictor) -> Array:
            own = part.shifted(self.margins.share(part, z)[:, 0], -1, 0.0)
            return predictor.replicate_from(own[:, None])

        return self.margins.aligned(self._each(use))

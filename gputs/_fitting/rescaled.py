"""Likelihoods that are searched, and differentiated twice, in standardised units."""

import abc
import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._fitting.search import SearchedLikelihood
from gputs._numerics import inference
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.sums import total
from gputs._protocol.likelihood import Evaluation

STEP = 1e-5


def standardized(
    backend: Backend, values: Array, within: Array, centred: bool
) -> tuple[Array, ...]:
    """Return values (n, T, k) of unit size, with zeros past the ends.

    Their centre and their scale follow, each (n, k) on the host.
    """
    xp = backend.xp
    present = within[..., None] & ~xp.isnan(values)
    count = present.sum(axis=1)
    centre = xp.zeros((len(values), values.shape[2]))
    if centred:
        peak = xp.where(present, values, -np.inf).max(axis=1)  # So that a constant leaves zeros.
        centre = peak + total(xp.where(present, values - peak[:, None], 0.0)) / count
    deviation = xp.where(within[..., None], values - centre[:, None], 0.0)
    scale = xp.sqrt(total(xp.where(present, deviation**2, 0.0)) / count)
    scale = xp.where(scale == 0, 1.0, scale)
    return deviation / scale[:, None], to_host(centre), to_host(scale)


@dataclasses.dataclass(frozen=True)
class Rescaling:
    """The map from working parameters to public ones.

    First public = unit * working. Then those at ``shifted`` (S,) gain base - mix @ public.
    """

    unit: Array  # (n, P)
    shifted: Array
    base: Array  # (n, S)
    mix: Array | None  # (n, S, P), zero in the columns that are shifted.

    def _shift(self, params: Array) -> Array:
        return (
            self.base if self.mix is None else self.base - (self.mix * params[:, None]).sum(axis=2)
        )

    def to_public(self, working: Array) -> Array:
        params = working * self.unit
        params[:, self.shifted] += self._shift(params)
        return params

    def to_working(self, params: Array) -> Array:
        unshifted = params.copy()
        unshifted[:, self.shifted] -= self._shift(params)
        return unshifted / self.unit

    def public_gradient(self, gradient: Array) -> Array:
        scaled = gradient / self.unit
        if self.mix is None:
            return scaled
        return scaled + (scaled[:, self.shifted, None] * self.mix).sum(axis=1)

    def public_covariance(self, covariance: Array) -> Array:
        """Return the covariance of the public parameters. NaN does not spread to other rows."""
        unknown = np.isnan(covariance)
        scaled = np.where(unknown, 0, covariance) * self.unit[:, :, None] * self.unit[:, None]
        if self.mix is not None:
            scaled[:, self.shifted] -= self.mix @ scaled
            scaled[:, :, self.shifted] -= scaled @ self.mix.mT
        return np.where(unknown, np.nan, scaled)


class RescaledLikelihood(SearchedLikelihood):
    """Its ``working`` parameters (n, P) are host arrays in the standardised units."""

    backend: Backend
    rescaling: Rescaling

    @abc.abstractmethod
    def loglike(self, working: Array) -> tuple[Array, Array]:
        """Return the caller's log-likelihood and its gradient by ``working``, on the host."""

    @abc.abstractmethod
    def held(self, working: Array) -> Array:
        """Return a mask (n, P) of the parameters that are on the edge of their space."""

    @abc.abstractmethod
    def score_products(self, working: Array) -> Array:
        """Return the sum (n, P, P) of the outer products of the observations' scores."""

    def steps(self, working: Array) -> Array:
        """Return the step (n, P) by which to difference each parameter."""
        return np.full(working.shape, STEP)

    def score_for_inference(self, working: Array, estimate: Array) -> Array:
        """Return the gradient whose differences around ``estimate`` give the information."""
        return self.loglike(working)[1]

    def evaluate(self, params: Array) -> Evaluation:
        loglike, gradient = self.loglike(self.rescaling.to_working(params))
        score = self.rescaling.public_gradient(gradient)
        valid = np.isfinite(loglike)
        return Evaluation(np.where(valid, loglike, np.nan), np.where(valid[:, None], score, np.nan))

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        working = self.rescaling.to_working(params)
        found = inference.covariance(
            self.backend,
            lambda at: self.score_for_inference(at, working),
            lambda: self.score_products(working),
            working,
            self.steps(working),
            self.held(working),
            kind,
        )
        return self.rescaling.public_covariance(found)


class TermwiseLikelihood(RescaledLikelihood):
    """One whose observations' scores come from central differences of its terms."""

    @abc.abstractmethod
    def terms(self, working: Array) -> Array:
        """Return each step's term (n, T) of the log-likelihood, on the back end."""

    def score_products(self, working: Array) -> Array:
        steps = np.where(self.held(working), 0, self.steps(working))
        scores = []
        for step in (steps * direction for direction in np.eye(working.shape[1])):
            rise = to_host(self.terms(working + step) - self.terms(working - step))
            scores.append(rise / (2 * step.sum(axis=1, keepdims=True)))
        stacked = np.stack(scores, axis=1)
        return stacked @ stacked.mT

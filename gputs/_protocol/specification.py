"""The contract of a model. docs/architecture.md has a worked example.

A model's ``_specify`` returns a ``Specification``, which treats every series alike and sees them a
chunk at a time, or a ``Selection``, which chooses a specification for each series.
"""

import abc
import dataclasses
from collections.abc import Callable

import numpy as np

from gputs._arrays import Array, to_host
from gputs._config import settings
from gputs._data.dataset import Dataset
from gputs._data.slices import room_in_doubles
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.estimator import Estimator, Specifiable, specify
from gputs._protocol.facts import Cost, Dimensions
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.method import EXACT, Method
from gputs._protocol.predictor import Predictor
from gputs._protocol.space import Space
from gputs._running.passes import Chunk
from gputs._status import Status


class Specification(Estimator):
    """One model for all the series. It sets ``names``, and supplies the three abstract methods.

    Attributes:
        has_covariance: Whether to ask for :meth:`covariance`. If not, standard errors are NaN.
        has_likelihood: Whether its estimates come with one.
        has_quick_variances: Whether standard errors come from :meth:`variances`, and not from the
            whole covariance.
        fitted_lags: The degrees of freedom that the fit takes from a test of its residuals.
    """

    has_covariance = False
    has_likelihood = False
    has_quick_variances = False
    fitted_lags = 0

    @abc.abstractmethod
    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        """Return the estimates for a chunk. ``start`` is (n, P), and its rows may be NaN."""

    @abc.abstractmethod
    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        """Return the model at these estimates, bound to the chunk."""

    @abc.abstractmethod
    def state_size(self, length: Array) -> Array | int:
        """Return how many numbers ``Predictor.state`` has for series of these lengths."""

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        """Return what estimates from other data become on this chunk. By default they are kept."""
        return estimates

    def moved(self, params: Array, steps: Array) -> Array:
        """Return host parameters for series that start ``steps`` (n,) later than they did."""
        return params

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        """Return the estimates' covariance (n, P, P), with NaN where it is not known."""
        return np.full((len(chunk.rows), len(self.names), len(self.names)), np.nan)

    def variances(self, chunk: Chunk, estimates: Estimates) -> Array:
        """Return the diagonal (n, P) of the default kind of covariance, to the bit."""
        return self.covariance(chunk, estimates, self.default_covariance).diagonal(0, 1, 2)

    def estimate_with_covariance(self, data: Dataset) -> tuple[Estimates, Array] | None:
        """Return a panel's estimates and their default covariance, if one cheap pass gives both."""
        return None

    def for_prediction(self) -> "Specification":
        """Return the specification that predicts from this one's estimates."""
        return self

    def estimate_panel(self, data: Dataset, start: Array | None, stopping: Stopping) -> Estimates:
        status, nobs = self.screen(data.panel, estimating=True)
        estimates = Estimates.blank(status, nobs, len(self.names))

        def task(chunk: Chunk) -> Estimates:
            return self.estimate(chunk, None if start is None else start[chunk.rows], stopping)

        wanted = status == Status.OK.value
        any_lengths = self.needs.fits_any_lengths
        self.run(task, estimates, data, wanted, "fitting", Cost.of_fit, any_lengths=any_lengths)
        return estimates


class LikelihoodSpecification(Specification):
    """One whose estimates and their covariance come from a likelihood."""

    has_covariance = True
    has_likelihood = True

    @abc.abstractmethod
    def likelihood(self, chunk: Chunk) -> Likelihood:
        """Return the likelihood of the chunk, by this specification's method."""

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        return self.likelihood(chunk).estimate(start, stopping)

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        return self.likelihood(chunk).carry_over(estimates.on(np))

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        return self.likelihood(chunk).covariance(to_host(estimates.params), kind)

    def space(self, chunk: Chunk, params: Array) -> Space:
        """Return the parameter space with its default prior, given the chunk's estimates (n, P)."""
        raise TypeError(f"{self.model} has no posterior")

    def in_batches(
        self, chunk: Chunk, evaluate: Callable[[Array, Array], Array]
    ) -> Callable[[Array, Array], Array]:
        """Return a function as below, from one that takes rows (a,) and parameters (a, P)."""
        cost = self.cost(
            chunk.y.shape[1], int((chunk.length * chunk.y[0, 0].size - chunk.observed).max())
        )
        each = cost.of_inference().doubles * chunk.backend.memory_factor
        step = max(int(room_in_doubles() / settings().threads / each), 1)

        def loglike(rows: Array, params: Array) -> Array:
            owner = rows.repeat(params.shape[1])
            flat = params.reshape(len(owner), -1)
            parts = [slice(first, first + step) for first in range(0, len(flat), step)]
            return np.concatenate([evaluate(owner[at], flat[at]) for at in parts]).reshape(
                params.shape[:2]
            )

        return loglike

    def loglike_of_draws(
        self, chunk: Chunk, params: Array, covariance: Array
    ) -> Callable[[Array, Array], Array]:
        """Return the function from some rows (a,) and draws (a, D, P) to the log-likelihood (a, D).

        All are on the host, as the chunk's estimates and their covariance are.
        """
        return self.in_batches(
            chunk, lambda rows, flat: self.likelihood(chunk.take(rows)).evaluate(flat).loglike
        )

    def for_prediction(self) -> Specification:
        """Predictions are exact, whichever approximation to the likelihood gave the estimates."""
        if self.method.name == "exact" or self.method.is_conditional:
            return self
        return specification_of(self.model, self.dimensions, EXACT)


@dataclasses.dataclass(frozen=True)
class FrequencyTerms:
    """Whittle's terms (n, F), the periodogram's ratio to the fitted spectrum, and that spectrum."""

    loglike: Array
    ratio: Array
    density: Array


class SpectralSpecification(LikelihoodSpecification):
    """One whose likelihood can be split by frequency."""

    @abc.abstractmethod
    def for_frequencies(self) -> "SpectralSpecification":
        """Return the specification, with a spectral method, that splits this one's fits."""

    @abc.abstractmethod
    def by_frequency(self, chunk: Chunk, estimates: Estimates) -> FrequencyTerms:
        """Return the terms at these estimates. The method is a spectral one."""


class Family(Specification):
    """Variants of a ``Selection`` that share chunks, in which ``Estimates.choice`` tells which.

    It gives only forecasts from the data, and the default covariance. A series' matrix has that
    series' own parameters first.
    """

    has_covariance = True

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        raise TypeError("the variants of a family are estimated by their selection")

    def own_sizes(self, estimates: Estimates) -> Array:
        """Return how many of the parameters (n,) each series' own variant has."""
        return estimates.size

    def state_size(self, length: Array) -> Array | int:
        raise TypeError("each variant of a family has a state of its own")


class Selection(Estimator):
    """A choice of a variant for each series, which ``estimate_panel`` makes.

    Attributes:
        choices: The names of the columns of ``Estimates.choice``.
        shows_models: Whether tables and summaries spell each series' own model.
    """

    choices: tuple[str, ...]
    shows_models = True

    @abc.abstractmethod
    def variant(self, choice: tuple[int, ...]) -> Specification:
        """Return the variant with these numbers. Its parameters and regressors are some of ours."""

    def family_keys(self, choice: Array) -> Array:
        """Return choices (n, K) with zeros for all in which the variants of a family may differ."""
        return choice

    def family(self, key: tuple[int, ...]) -> Specification:
        """Return the ``Family`` with this key. By default each variant stands alone."""
        return self.variant(key)

    def used(self, choice: Array) -> Array:
        """Return a mask (n, P) of the parameters that the variants with these choices have."""
        used = np.zeros((len(choice), len(self.names)), bool)
        for each, rows in groups_of(choice, np.arange(len(choice))):
            used[rows[:, None], self.columns_of(self.variant(each))] = True
        return used

    def columns_of(self, variant: Specification) -> Array:
        """Return the positions of a variant's parameters among ours."""
        return np.array([self.names.index(name) for name in variant.names])


def specification_of(model: Specifiable, dimensions: Dimensions, method: Method) -> Specification:
    """Return the estimator of a model that is known to make no choice."""
    specification = specify(model, dimensions, method)
    assert isinstance(specification, Specification)
    return specification

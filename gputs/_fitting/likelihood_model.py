"""What a model with a likelihood adds to ``Model``."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gputs._arrays import Array, like
from gputs._bayes.posterior import Posterior, warned
from gputs._bayes.sampling import Wanted, sampled
from gputs._data.dataset import Dataset
from gputs._fitting.model import F, Model
from gputs._fitting.parameters import per_series
from gputs._protocol.estimator import specify
from gputs._protocol.facts import Cost, Dimensions
from gputs._protocol.intake import model_data
from gputs._protocol.likelihood import Evaluation, Likelihood
from gputs._protocol.method import Method, MethodName, checked_method
from gputs._protocol.specification import LikelihoodSpecification
from gputs._results.fit import fitted_of
from gputs._results.notes import warn_of_input
from gputs._running.passes import Chunk
from gputs._running.plain import OUTSIDE
from gputs._status import Status, failures, is_ok, one_warning, quiet, warn_series


@dataclasses.dataclass(frozen=True)
class _Evaluated:
    loglike: Array
    score: Array
    status: Array


Evaluator: TypeAlias = Callable[[Likelihood, Array], Evaluation]


def _exactly(likelihood: Likelihood, params: Array) -> Evaluation:
    return likelihood.evaluate(params)


class LikelihoodModel(Model[F]):
    def _specify_likelihood(
        self, dimensions: Dimensions, method: Method
    ) -> LikelihoodSpecification:
        """Return the specification to evaluate. A model that makes a choice must say which."""
        specification = specify(self, dimensions, method)
        assert isinstance(specification, LikelihoodSpecification)
        return specification

    def loglike(
        self,
        y: Any,
        params: Any,
        method: MethodName | None = None,
        exog: Any = None,
        *,
        band: Any = None,
        taper: Any = None,
    ) -> Array:
        """The log-likelihood (N,) at parameters (P,) or (N, P), ordered as a fit's are."""
        return self._evaluate(
            y, params, checked_method(self.methods, method, band, taper), exog
        ).loglike

    def score(
        self,
        y: Any,
        params: Any,
        method: MethodName | None = None,
        exog: Any = None,
        *,
        band: Any = None,
        taper: Any = None,
    ) -> Array:
        """The gradient (N, P) of :meth:`loglike`."""
        return self._evaluate(
            y, params, checked_method(self.methods, method, band, taper), exog
        ).score

    def sample(
        self,
        y: Any,
        draws: int = 1000,
        chains: int = 4,
        prior: Any = None,
        seed: Any = None,
        *,
        exog: Any = None,
        method: MethodName | None = None,
    ) -> Posterior:
        """Draw the parameters of every series from their posterior.

        A model that is chosen for each series is chosen first, and then kept.

        Args:
            draws, chains: The draws that each chain keeps, and the number of chains.
            prior: A mapping from some parameters' names to SciPy distributions, in place of their
                default priors; or a function from parameters (n, P) to log densities (n,), in place
                of them all. Either way the draws stay in the model's space. By default, bounded
                parameters are uniform, deviations are half-Cauchy with the scale of the differenced
                series, and regression coefficients are normal with ten times their natural scale.
            seed: A whole number or a NumPy ``Generator``. A series' draws depend on the seed and
                its position alone.
            exog, method: As for :meth:`fit`. The method gives the likelihood.
        """
        wanted = Wanted.of(draws, chains, seed)
        if method == "reml":
            raise ValueError("a posterior integrates the coefficients out by itself; use 'exact'")
        with one_warning():
            with quiet():
                fitted = fitted_of(self.fit(y, exog, method))
            warn_of_input(fitted.data)
            return warned(Posterior(fitted, sampled(fitted, wanted, prior)))

    def _evaluate(
        self, y: Any, params: Any, method: Method, exog: Any, evaluate: Evaluator = _exactly
    ) -> Evaluation:
        with one_warning():
            return self._evaluated(model_data(self, method, y, exog), params, method, evaluate)

    def _evaluated(
        self, data: Dataset, params: Any, method: Method, evaluate: Evaluator = _exactly
    ) -> Evaluation:
        specification = self._specify_likelihood(Dimensions.of(data), method)
        params = per_series(params, specification.names, len(data.panel))
        status = specification.screen(data.panel, estimating=False).status
        found = _Evaluated(np.full(len(params), np.nan), np.full(params.shape, np.nan), status)

        def task(chunk: Chunk) -> _Evaluated:
            likelihood = specification.likelihood(chunk)
            loglike, score = evaluate(likelihood, params[chunk.rows])
            return _Evaluated(loglike, score, likelihood.status)

        specification.run(task, found, data, status == Status.OK, "evaluating", Cost.of_inference)
        failed = np.isnan(found.loglike)
        causes = failures(np.where(failed, found.status, Status.OK))
        causes[OUTSIDE] = failed & is_ok(found.status)
        warn_of_input(data)
        warn_series(causes | dict(data.simplified), data.panel.ids)
        source = data.panel.series.values
        return Evaluation(like(source, found.loglike), like(source, found.score))

"""A regression with stationary errors, as the contract sees it."""

from collections.abc import Callable

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.record import PanelRecord
from gputs._models.regression.design import Design
from gputs._models.regression.likelihood import RegressionLikelihood
from gputs._models.regression.predictor import Parameters
from gputs._models.regression.preparation import prepare
from gputs._models.regression.process import Process
from gputs._models.regression.toeplitz_errors import (
    ToeplitzErrors,
    ToeplitzPredictor,
    toeplitz_footprint,
)
from gputs._models.regression.whittle import WhittleErrors, WhittleLikelihood
from gputs._numerics.fourier import band_range
from gputs._numerics.matrices import cholesky, host_inverse
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.method import Method
from gputs._protocol.predictor import Predictor
from gputs._protocol.space import Positive, Space, Spread
from gputs._protocol.specification import FrequencyTerms, SpectralSpecification
from gputs._running.chunks import TEAM, Footprint
from gputs._running.passes import Chunk

# Conditioning a Toeplitz covariance on m gaps takes m^2 T operations at each evaluation.
MAX_TOEPLITZ_GAPS = 1_000


class RegressionSpecification(SpectralSpecification):
    """Its exact likelihood is the Toeplitz one, which needs only the process's autocovariances."""

    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, process: Process
    ) -> None:
        super().__init__(model, dimensions, method)
        self.process = process
        self.names = process.names(dimensions.regressors)
        self.season = process.differencing.period
        self.can_drop_regressors = True
        self.fitted_lags = len(process.shape_names)
        lost = process.differencing.degree
        self.needs = Needs(
            lost=lost,
            least=max(len(self.names), 3 - lost),
            most_gaps=self.most_gaps(),
            few_gaps=self.few_gaps(),
            equal_lengths=self.needs_equal_lengths(),
            fits_any_lengths=method.name == "whittle" and method.taper is None,
        )

    def most_gaps(self) -> float:
        return 0 if self.method.is_spectral else MAX_TOEPLITZ_GAPS

    def few_gaps(self) -> int:
        return 0

    def needs_equal_lengths(self) -> bool:
        return True

    def too_short(self, panel: PanelRecord, nobs: Array, estimating: bool) -> Array:
        too_short = super().too_short(panel, nobs, estimating)
        if self.method.is_spectral:
            first, last = band_range(nobs, self.method.band)
            too_short |= last - first < (len(self.process.shape_names) if estimating else 0)
        return too_short

    def evaluation_footprint(self, length: int, gaps: int, searches: int) -> Footprint:
        """Return the cost of one evaluation, with room for that many searches at once."""
        size = len(self.process.shape_names) + 1
        columns = len(self.dimensions.regressors) + 1
        if self.method.name == "whittle":
            return Footprint(8 * length * columns + 4 * searches * size**2, 20 * size * length)
        if self.method.name == "debiased":
            each = Footprint(6 * size * (length + self.process.reach), 100 * size * length)
        else:
            each = toeplitz_footprint(length + self.process.reach, size + columns, gaps)
        doubles = each.doubles * searches + 8 * length * columns
        return Footprint(doubles, each.operations, threads=min(length, TEAM))

    def cost(self, length: int, gaps: int) -> Cost:
        rivals = len(self.process.further_starts())
        each = self.evaluation_footprint(length, gaps, 1 + rivals)
        evaluations = 5 + 3 * len(self.process.shape_names) * rivals
        # Whittle's search needs only the periodogram, but inference transforms every column.
        columns = len(self.dimensions.regressors) + 1
        of_inference = 10 * length * columns if self.method.name == "whittle" else 0
        return Cost(
            each.doubles,
            each.operations,
            each.scratch,
            evaluations,
            inference_doubles=of_inference,
            threads=each.threads,
        )

    def edge_advice(self, params: Array) -> dict[str, Array]:
        return self.process.edge_advice(self.process.split(params)[1])

    def _design(self, chunk: Chunk) -> Design:
        return prepare(chunk, self.process.differencing, self.process.has_constant)

    def _whittle(self, chunk: Chunk) -> WhittleLikelihood:
        design = self._design(chunk)
        lengths = chunk.length - self.process.differencing.degree
        unequal = lengths if lengths.min() < lengths.max() else None
        errors = WhittleErrors(self.process, chunk.backend, design, self.method, unequal)
        return WhittleLikelihood(self.process, chunk, design, errors)

    def likelihood(self, chunk: Chunk) -> Likelihood:
        if self.method.is_spectral:
            return self._whittle(chunk)
        design = self._design(chunk)
        errors = ToeplitzErrors(self.process, chunk, design, self.method.name == "reml")
        return RegressionLikelihood(self.process, chunk, design, errors)

    def space(self, chunk: Chunk, params: Array) -> Space:
        process = self.process
        spread = Spread.of(chunk, process.differencing.polynomial)
        every = range(len(self.names))
        first = len(every) - len(process.shape_names) - 1
        return Space(
            [
                spread.level(every[: process.has_constant]),
                spread.slopes(every[process.has_constant : first]),
                *process.blocks(every[first:-1]),
                Positive(every[-1:], spread.scale),
            ]
        )

    def loglike_of_draws(
        self, chunk: Chunk, params: Array, covariance: Array
    ) -> Callable[[Array, Array], Array]:
        """Coefficients that the likelihood does not estimate take their estimates' normal law."""
        likelihood = self.likelihood(chunk)
        assert isinstance(likelihood, RegressionLikelihood)
        count = likelihood.outside
        whitening = host_inverse(cholesky(covariance[:, :count, :count]))

        def evaluate(rows: Array, flat: Array) -> Array:
            if not count:
                return likelihood.loglike_at(rows, flat)
            apart = (flat - params[rows])[:, None, :count]
            squares = ((whitening[rows] * apart).sum(axis=2) ** 2).sum(axis=1)
            return (
                likelihood.loglike_at(rows, np.hstack([params[rows, :count], flat[:, count:]]))
                - squares / 2
            )

        return self.in_batches(chunk, evaluate)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> Predictor:
        return ToeplitzPredictor(self.process, chunk, Parameters.of(self.process, estimates))

    def state_size(self, length: Array) -> Array | int:
        return length

    def for_frequencies(self) -> SpectralSpecification:
        if self.method.is_spectral:
            return self
        method = Method("debiased" if self.process.family is None else "whittle")
        return type(self)(self.model, self.dimensions, method, self.process)

    def by_frequency(self, chunk: Chunk, estimates: Estimates) -> FrequencyTerms:
        return self._whittle(chunk).by_frequency(to_host(estimates.params))

"""A conditional-correlation model as the contract sees it: the margins first, and then a and b."""

import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.dataset import Dataset
from gputs._kernels.correlation import MEMBERS, recursion_scratch
from gputs._models.correlation.likelihood import Form
from gputs._models.correlation.margins import Margins, MarginSpecification
from gputs._models.correlation.predictor import CorrelationPredictor
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import RISK_SCORING, Cost, Dimensions, Needs, Scoring
from gputs._protocol.method import Method
from gputs._protocol.specification import Specification
from gputs._running.passes import Chunk
from gputs._status import Status, has_params

MAX_ASSETS = 2_000
MOST_NAMED = 10  # Of the assets that have failed.
GUESSED = "with assets that share under 10 steps, whose correlation is taken as the mean one"
REPAIRED = "whose correlations over unequal stretches were adjusted to be positive definite"
FAILED = "in which the volatility of {} cannot be fitted"
TWIN = "in which {} is perfectly correlated with another asset"
TOO_FEW_STEPS = "with no more steps than assets"


@dataclasses.dataclass(frozen=True)
class _Findings:
    is_guessed: Array  # (n,)
    is_repaired: Array
    is_twin: Array  # (n, k)
    status: Array  # (n, k) the margins' own.

    @classmethod
    def of(cls, status: Array) -> "_Findings":
        is_guessed, is_repaired = np.zeros((2, len(status)), bool)
        return cls(is_guessed, is_repaired, np.zeros(status.shape, bool), status)


def names_of(own: tuple[str, ...], variables: tuple[str, ...], dynamic: bool) -> tuple[str, ...]:
    return (*(f"{name}.{each}" for each in variables for name in own), *["a", "b"] * dynamic)


class CorrelationSpecification(Specification):
    has_covariance = True
    has_likelihood = True
    has_quick_variances = True
    default_covariance = "sandwich"

    def __init__(
        self,
        model: Specifiable,
        dimensions: Dimensions,
        method: Method,
        margin: MarginSpecification,
        form: Form,
    ) -> None:
        super().__init__(model, dimensions, method)
        self.k = k = len(dimensions.variables)
        if not 2 <= k <= MAX_ASSETS:
            hint = "; a long table must first be pivoted to a column an asset" if k < 2 else ""
            raise ValueError(f"DCC takes from 2 to {MAX_ASSETS:,} assets, but y has {k:,}{hint}")
        self.margin = margin
        self.form = form
        self.own = len(margin.names)
        self.names = names_of(margin.names, dimensions.variables, form.dynamic)
        self.fitted_lags = margin.fitted_lags
        least = max(margin.needs.least, k + 1)
        self.needs = Needs(lost=margin.needs.lost, least=least, least_to_apply=least)
        self.doubles_a_step = 5 * k * k

    def cost(self, length: int, gaps: int) -> Cost:
        k = self.k
        own = self.margin.cost(length, gaps)
        return Cost(
            doubles=k * (own.doubles + (14 if gaps else 7) * length + 12 * k),
            operations=self.form.operations(length, k) + k * own.operations + length * k * k / 5,
            scratch=max(recursion_scratch(k), own.scratch),
            evaluations=15,
            prediction_doubles=8 * length * k,
            inference_doubles=k * own.inference_doubles + 12 * length,
            threads=MEMBERS,
        )

    def scoring(self) -> Scoring:
        return RISK_SCORING

    def _margins(self, chunk: Chunk, least: int) -> Margins:
        return Margins(chunk, self.margin.needs.lost + least)

    def margin_estimates(self, params: Array) -> Estimates:
        """Return estimates by asset, with these parameters (n, P) on the host."""
        own = params[:, : self.k * self.own].reshape(-1, self.own)
        zeros = np.zeros(len(own), np.int64)
        return Estimates.of(own, zeros, zeros)

    def weights(self, params: Array) -> Array:
        return params[:, -2:] if self.form.dynamic else np.zeros((len(params), 2))

    def _bound(
        self, chunk: Chunk, margins: Margins, own: Estimates, weights: Array
    ) -> CorrelationPredictor:
        return CorrelationPredictor(chunk, margins, self.margin, own, weights, self.form)

    def predictor(self, chunk: Chunk, estimates: Estimates) -> CorrelationPredictor:
        params = to_host(estimates.params)
        own = self.margin_estimates(params)
        return self._bound(chunk, self._margins(chunk, 1), own, self.weights(params))

    def _first_stage(
        self, chunk: Chunk, start: Array | None, stopping: Stopping
    ) -> tuple[Margins, Estimates]:
        margins = self._margins(chunk, self.margin.needs.least)
        starts = None if start is None else self.margin_estimates(start).params

        def estimate(part: Chunk) -> Estimates:
            return self.margin.estimate(
                part, None if starts is None else starts[part.rows], stopping
            )

        return margins, margins.estimates(estimate, self.own)

    def _status_of(self, own: Estimates) -> Array:
        """Return the gravest status (n,) of each system's margins. A constant one is singular."""
        status = np.where(own.status == Status.CONSTANT, Status.SINGULAR, own.status)
        return status.reshape(-1, self.k).max(axis=1)

    def _second_stage(
        self,
        chunk: Chunk,
        margins: Margins,
        own: Estimates,
        weights: Array | None,
        stopping: Stopping | None,
    ) -> tuple[Estimates, _Findings]:
        """Search from the weights (n, 2), or with no ``stopping`` take them as they are."""
        count = len(chunk.rows)
        status = self._status_of(own)
        nobs = chunk.length - self.needs.lost
        findings = _Findings.of(own.status.reshape(count, self.k))
        if not has_params(status).any():
            return Estimates.blank(status, nobs, len(self.names)), findings
        likelihood = self._bound(chunk, margins, own, np.zeros((count, 2))).likelihood
        likelihood.status = np.where(has_params(status), likelihood.status, status)
        findings.is_guessed[:] = likelihood.target.is_guessed
        findings.is_repaired[:] = likelihood.target.is_repaired
        findings.is_twin[:] = likelihood.target.is_twin
        if self.form.dynamic and stopping is not None:
            second = likelihood.estimate(weights, stopping)
        else:
            given = weights if self.form.dynamic and weights is not None else np.zeros((count, 2))
            loglike = likelihood.loglike_at(likelihood.every, given)
            is_lost = np.isnan(loglike) & (likelihood.status == Status.OK)
            verdict = np.where(is_lost, Status.NOT_FINITE, likelihood.status)
            second = Estimates.of(given, verdict, nobs, loglike)

        def total(values: Array) -> Array:
            return values.reshape(count, self.k).sum(axis=1)

        params = np.hstack([own.params.reshape(count, -1), second.params])[:, : len(self.names)]
        found = Estimates.of(
            params,
            np.maximum(status, second.status),
            nobs,
            total(own.loglike) + second.loglike,
            total(own.iterations) + second.iterations,
        )
        size = total(own.size) + 2 * self.form.dynamic + self.k * (self.k - 1) // 2
        return dataclasses.replace(found, size=size), findings

    def _estimated(
        self, chunk: Chunk, start: Array | None, stopping: Stopping
    ) -> tuple[Estimates, _Findings]:
        margins, own = self._first_stage(chunk, start, stopping)
        weights = None if start is None else self.weights(start)
        return self._second_stage(chunk, margins, own, weights, stopping)

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        return self._estimated(chunk, start, stopping)[0]

    def estimate_with_remarks(
        self, data: Dataset, start: Array | None, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        """The remarks also name the first assets whose margins have failed."""
        status, nobs = self.screen(data.panel, estimating=True)
        estimates = Estimates.blank(status, nobs, len(self.names))
        findings = _Findings.of(np.zeros((len(status), self.k), np.int64))

        def task(chunk: Chunk) -> Estimates:
            found, own = self._estimated(
                chunk, None if start is None else start[chunk.rows], stopping
            )
            for whole, part in zip(vars(findings).values(), vars(own).values(), strict=True):
                whole[chunk.rows] = part
            return found

        self.run(task, estimates, data, status == Status.OK, "fitting", Cost.of_fit)
        remarks = {
            GUESSED: findings.is_guessed & estimates.has_params,
            REPAIRED: findings.is_repaired & estimates.has_params,
            TOO_FEW_STEPS: (status == Status.TOO_SHORT) & (nobs <= self.k) & (nobs > 0),
        }
        has_failed = (findings.status == Status.CONSTANT) | ~has_params(findings.status)
        for remark, struck in ((FAILED, has_failed), (TWIN, findings.is_twin)):
            for asset in np.flatnonzero(struck.any(axis=0))[:MOST_NAMED]:
                remarks[remark.format(self.dimensions.variables[asset])] = struck[:, asset]
        return estimates, remarks

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        before = estimates.on(np)
        given = self.margin_estimates(before.params)
        margins = self._margins(chunk, self.margin.needs.least_to_apply)
        own = margins.estimates(
            lambda part: self.margin.carry_over(part, given.take(part.rows)), self.own
        )
        after = self._second_stage(chunk, margins, own, self.weights(before.params), None)[0]
        return dataclasses.replace(
            after, status=np.where(after.has_params, before.status, after.status)
        )

    def _blocks(
        self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind
    ) -> tuple[Array, Array]:
        """Return the covariances of the margins (n, k, own, own), and of a and b if it has them."""
        predictor = self.predictor(chunk, estimates)
        own = predictor.estimates
        pieces = [
            self.margin.covariance(part.chunk, own.take(part.chunk.rows), kind)
            for part in predictor.margins.parts
        ]
        blocks = to_host(predictor.margins.joined(pieces)).reshape(-1, self.k, self.own, self.own)
        if not self.form.dynamic:
            return blocks, np.empty((len(blocks), 0, 0))
        return blocks, predictor.likelihood.covariance(predictor.weights, kind)

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        """Each stage's own is known, and that between two is NaN."""
        blocks, of_weights = self._blocks(chunk, estimates, kind)
        result = np.full((len(blocks), len(self.names), len(self.names)), np.nan)
        places = np.arange(self.k * self.own).reshape(self.k, self.own)
        result[:, places[..., None], places[:, None]] = blocks
        result[:, places.size :, places.size :] = of_weights
        return result

    def variances(self, chunk: Chunk, estimates: Estimates) -> Array:
        found = self._blocks(chunk, estimates, self.default_covariance)
        return np.hstack([each.diagonal(0, -2, -1).reshape(len(each), -1) for each in found])

    def state_size(self, length: Array) -> int:
        return self.k * (self.k + 1 + self.margin.state_size(length))

"""A VAR with a Minnesota prior as the contract sees it, and exact draws from its posterior."""

import dataclasses
import math

import numpy as np

from gputs._arrays import Array, to_host
from gputs._bayes.sampler import Sampled
from gputs._bayes.sampling import Wanted, varying
from gputs._data.slices import room_in_doubles
from gputs._kernels.minnesota import minnesota, minnesota_scratch
from gputs._models.vector.least_squares import covariance_of_root
from gputs._models.vector.parameters import Shape
from gputs._models.vector.predictors import ConditionalPredictor
from gputs._models.vector.specification import MAX_PARAMETERS, SystemSpecification
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.matrices import diagonal, product, solve, transposed
from gputs._numerics.optimize import Stopping
from gputs._numerics.streams import Draws, Purpose
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.method import Method
from gputs._results.fitted import Fitted
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk

# With more parameters than this there are standard errors, but no whole covariance to save.
MOST_COVARIED = 2_000
ARRAYS_OF_DRAWS = 8


@dataclasses.dataclass(frozen=True)
class Prior:
    tightness: float  # 0 is for the one with the greatest evidence.
    own_lag: float


class MinnesotaSpecification(SystemSpecification):
    has_quick_variances = True

    def __init__(
        self, model: Specifiable, dimensions: Dimensions, method: Method, shape: Shape, prior: Prior
    ) -> None:
        super().__init__(model, dimensions, method)
        if shape.size > MAX_PARAMETERS:
            raise ValueError(
                f"{model} has {shape.size:,} parameters; the limit is {MAX_PARAMETERS:,}"
            )
        self.shape = shape
        self.prior = prior
        own = shape.names(dimensions.variables, dimensions.regressors)
        self.names = (*own, "tightness", "log_evidence")
        self.has_covariance = shape.size <= MOST_COVARIED
        self.fitted_lags = shape.p
        self.needs = Needs(lost=shape.p, least=shape.fixed + shape.p + 2, most_gaps=0)
        at = shape.places
        # Where the coefficients (k, E) lie, in the order of the regression's columns.
        self.coefficients = np.hstack([at.fixed, *at.ar])

    def cost(self, length: int, gaps: int) -> Cost:
        shape = self.shape
        columns = shape.fixed + shape.k * (shape.p + 1)
        return Cost(
            doubles=3 * length * (shape.k + shape.regressors) + 6 * shape.size + 2 * columns**2,
            operations=columns**2 * (length + 10 * columns),
            scratch=minnesota_scratch(length, shape.k, shape.p, shape.fixed),
            prediction_doubles=length * (shape.fixed + 2 * shape.k),
        )

    def in_levels(self, params: Array) -> Array:
        return params[:, :-2]

    def solved(self, chunk: Chunk, with_spread: bool) -> tuple[Array, Array, Array]:
        """Return the results of kernels/var/minnesota.hpp."""
        params, status, spread = chunk.backend.run(
            minnesota,
            y=chunk.y,
            x=chunk.x,
            length=chunk.backend_length,
            p=self.shape.p,
            deterministic=self.shape.deterministic,
            **vars(self.prior),
            P=len(self.names),
            E=self.coefficients.shape[1] * with_spread,
        )
        return params, status, spread

    def freedom(self, chunk: Chunk) -> Array:
        """Return the posterior's degrees of freedom (n,), on the host."""
        return chunk.length - self.shape.p + self.shape.k + 2

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        from scipy.special import multigammaln

        k = self.shape.k
        params, status, _ = self.solved(chunk, with_spread=False)
        nobs = chunk.length - self.shape.p
        of_sizes = multigammaln(self.freedom(chunk) / 2, k) - multigammaln(k / 2 + 1, k)
        params[:, -1] += chunk.backend.array(of_sizes - nobs * k / 2 * math.log(math.pi))
        return Estimates.of(params, status, nobs)

    def _factors(self, chunk: Chunk) -> tuple[Array, Array, Array]:
        """Return the roots of Sigma and of the columns' covariance, and the degrees of freedom."""
        params, _, spread = self.solved(chunk, with_spread=True)
        return self.shape.split(params).root, spread, chunk.backend.array(self.freedom(chunk))

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        root, spread, freedom = self._factors(chunk)
        sigma, columns = (product(each, transposed(each)) for each in (root, spread))
        size = self.shape.size
        result = chunk.backend.xp.full((len(root), size + 2, size + 2), np.nan)
        result[:, :size, :size] = 0
        at = self.coefficients
        result[:, at[:, :, None, None], at] = sigma[:, :, None, :, None] * columns[:, None, :, None]
        own = self.shape.places.root
        result[:, own[:, None], own] = covariance_of_root(root, freedom)
        return result

    def variances(self, chunk: Chunk, estimates: Estimates) -> Array:
        if self.has_covariance:
            return diagonal(self.covariance(chunk, estimates, "hessian"))
        root, spread, freedom = (to_host(each) for each in self._factors(chunk))
        result = np.full((len(root), len(self.names)), np.nan)
        squares = root**2
        result[:, self.coefficients] = (
            squares.sum(axis=2)[..., None] * (spread**2).sum(axis=2)[:, None]
        )
        later = squares[..., ::-1].cumsum(axis=2)[..., ::-1] - squares / 2
        result[:, self.shape.places.root] = (
            later[:, *np.tril_indices(self.shape.k)] / freedom[:, None]
        )
        return result

    def conditional_predictor(self, chunk: Chunk, params: Array) -> ConditionalPredictor:
        return ConditionalPredictor(chunk, self.shape, params[:, :-2])

    def predictor(self, chunk: Chunk, estimates: Estimates) -> ConditionalPredictor:
        return self.conditional_predictor(chunk, estimates.params)

    def state_size(self, length: Array) -> int:
        return self.shape.k * self.shape.blocks

    def draw(self, params: Array, spread: Array, freedom: Array, draws: Draws) -> Array:
        """Return draws (n, D, P) of the VAR's parameters, on the back end.

        By Bartlett's decomposition, the factor of Sigma is that of its scale over a random
        triangle.
        """
        from scipy.special import gammaincinv

        backend = draws.backend
        xp = backend.xp
        k, columns = self.coefficients.shape
        normals = draws.normals(Purpose.PARAMETERS, k * (k + columns)).reshape(-1, k, k + columns)
        shapes = (freedom[:, None, None] - np.arange(k)[::-1]) / 2
        chi = np.sqrt(2 * gammaincinv(shapes, to_host(draws.uniforms(Purpose.VARIANCES, k))))
        triangle = normals[..., :k] * backend.array(np.tri(k, k, -1).T)
        triangle[:, np.arange(k), np.arange(k)] = backend.array(chi.reshape(-1, k))
        scale = self.shape.split(params).root * backend.array(
            np.sqrt(freedom - k - 1)[:, None, None]
        )
        root = transposed(solve(backend, triangle, transposed(scale).repeat(draws.count, axis=0)))
        mixed = product(root, normals[..., k:]).reshape(len(params), -1, columns)
        errors = product(mixed, transposed(spread)).reshape(len(params), draws.count, k, columns)
        result = xp.empty((len(params), draws.count, self.shape.size))
        result[:, :, self.coefficients] = params[:, None, self.coefficients] + errors
        lower = root[:, *np.tril_indices(k)]
        result[:, :, self.shape.places.root] = lower.reshape(len(params), draws.count, -1)
        return result


def drawn(fitted: Fitted, wanted: Wanted, series: Array) -> Sampled:
    """Return draws for a fit whose series have these positions (N,)."""
    found = wanted.blank(fitted)
    found.log_evidence[:] = fitted.estimates.params[:, -1]
    (variant,) = fitted.variants()
    specification = variant.specification
    assert isinstance(specification, MinnesotaSpecification)
    size = specification.shape.size
    count = wanted.chains * wanted.draws
    pooled = found.draws.reshape(len(fitted), count, size + 2)
    at_once = min(max(int(room_in_doubles() / (4 * ARRAYS_OF_DRAWS * size)), 1), count)

    def task(chunk: Chunk) -> None:
        params, _, spread = specification.solved(chunk, with_spread=True)
        for first in range(0, count, at_once):
            own = Draws(
                chunk.backend, wanted.seed, series[chunk.rows], first, min(at_once, count - first)
            )
            values = specification.draw(params, spread, specification.freedom(chunk), own)
            pooled[chunk.rows, first : first + own.count, :size] = to_host(values)

    def footprint(cost: Cost) -> Footprint:
        each = cost.of_pass(doubles=ARRAYS_OF_DRAWS * size * at_once)
        return dataclasses.replace(each, operations=each.operations + 100 * count * size)

    specification.run(task, None, variant.data, varying(variant), "sampling", footprint)
    return dataclasses.replace(found, is_exact=True)

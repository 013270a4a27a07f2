"""Draws from a posterior, by Metropolis-Hastings chains with independent proposals.

A proposal that does not depend on the chain's state can be evaluated before the chain gets there.
So all the proposals of all the chains are one batch for the model's likelihood, and a kernel then
accepts or rejects them in turn. The proposal starts from the optimum and its curvature, and a few
rounds of importance sampling fit it to the posterior. Its weights also give the evidence.
"""

import dataclasses
import math

import numpy as np

from gputs._arrays import Array, to_host
from gputs._bayes.priors import Prior
from gputs._kernels import posterior as kernels
from gputs._kernels.matrices import cholesky, host_inverse
from gputs._numerics.streams import Draws, Purpose, Seed
from gputs._protocol.specification import LikelihoodSpecification
from gputs._running.passes import Chunk

MAX_COORDINATES = 100
CENTRES = 24
MOST_ROUNDS = 16
# Rounds end once the effective share of a proposal's points is this, or has thrice been too high to
# need tempering.
GOOD_SHARE = 0.6
UNTEMPERED_ROUNDS = 3
MOST_THINNING = 16
ATTEMPTS = 3
WARM_UP = 25  # The kept steps that each chain first throws away.
STEPS_AT_ONCE = 2048  # The proposals of one series that a batch holds.
# Coordinates whose errors are not known start no further out than this, with this variance.
INNER = 3.5
LOOSE_VARIANCE = 2.0


def points_a_round(size: int) -> int:
    return 256 + 4 * size * (size + 8)


@dataclasses.dataclass(frozen=True)
class Sampled:
    draws: Array  # (n, C, D, P)
    log_evidence: Array  # (n,)
    is_exact: bool = False  # Whether the draws are independent, and not from chains.


@dataclasses.dataclass(frozen=True)
class _Proposal:
    """Host arrays; kernels/posterior/propose.hpp describes them."""

    mean: Array
    root: Array
    centres: Array


@dataclasses.dataclass(frozen=True)
class _Offered:
    points: Array  # (n, D, Q)
    params: Array  # (n, D, P)
    log_weight: Array  # (n, D)
    threshold: Array


class Sampler:
    """For a chunk, given its estimates (n, P) and their covariance on the host."""

    def __init__(
        self,
        specification: LikelihoodSpecification,
        chunk: Chunk,
        params: Array,
        covariance: Array,
        prior: Prior,
        columns: Array,
        seed: Seed,
        series: Array,
    ) -> None:
        self.backend = chunk.backend
        self.space = specification.space(chunk, params)
        self.loglike = specification.loglike_of_draws(chunk, params, covariance)
        self.prior = prior
        self.columns = columns
        self.seed = seed
        self.series = series
        # In many dimensions a few centres cannot follow the shape, so they merge into one normal.
        self.shrink = math.sqrt(0.6 * min(4 / self.space.size, 1) ** 2)
        self.proposal = self._from_curvature(params, covariance)

    def _from_curvature(self, params: Array, covariance: Array) -> _Proposal:
        space = self.space
        owners = space.owners()
        covariance = covariance[:, owners[:, None], owners]
        is_known = np.einsum("nii->ni", covariance) > 0
        mean = space.coordinates(params)
        mean = np.where(is_known, mean, mean.clip(-INNER, INNER))
        deviation = np.sqrt(np.where(is_known, np.einsum("nii->ni", covariance), np.inf))
        correlation = np.nan_to_num(covariance / deviation[..., None] / deviation[:, None])
        correlation += np.eye(space.size) * np.where(is_known, 1e-10, 1.0)[:, None]
        step = 1e-4 * np.eye(space.size)
        every = np.arange(len(params))
        ends = [space.at(mean[:, None] + each, every).values[..., owners] for each in (step, -step)]
        slopes = (ends[0] - ends[1]) / 2e-4 / deviation[:, None]
        loose = np.eye(space.size) / LOOSE_VARIANCE
        root = cholesky(host_inverse(slopes @ host_inverse(correlation) @ slopes.mT + loose))
        root = np.where(
            np.isfinite(root).all(axis=(1, 2), keepdims=True), root, 0.1 * np.eye(space.size)
        )
        return _Proposal(mean, root, np.zeros((len(mean), CENTRES, space.size)))

    def _offered(self, rows: Array, purpose: int, first: int, count: int, width: float) -> _Offered:
        backend = self.backend
        draws = Draws(backend, self.seed, self.series[rows], first, count)
        found = backend.run(
            kernels.propose,
            mean=backend.array(self.proposal.mean[rows]),
            root=backend.array(self.proposal.root[rows]),
            centres=backend.array(self.proposal.centres[rows].reshape(-1, self.space.size)),
            width=width,
            **draws.arguments(purpose),
        )
        points, log_density, threshold = (
            to_host(each).reshape(len(rows), count, *each.shape[1:]) for each in found
        )
        mapped = self.space.at(points, rows)
        log_weight = (
            mapped.log_jacobian - log_density + self.prior.log_density(mapped, self.columns)
        )
        log_weight += self.loglike(rows, mapped.values)
        log_weight[~np.isfinite(log_weight)] = -np.inf
        return _Offered(points, mapped.values, log_weight, threshold)

    @property
    def _width(self) -> float:
        return math.sqrt(1.05 - self.shrink**2)

    def _adapt(self, wanted: Array, attempt: int) -> Array:
        """Fit these series' proposals, and return the effective share (a,) of their points."""
        backend = self.backend
        share = np.zeros(len(self.series))
        untempered = np.zeros(len(share), np.int64)
        rows = wanted
        count = max(points_a_round(self.space.size), STEPS_AT_ONCE if attempt else 0)
        for number in range(attempt * MOST_ROUNDS, (attempt + 1) * MOST_ROUNDS):
            width = self._width if number else 1.0
            offered = self._offered(rows, Purpose.ADAPTATION + number, 0, count, width)
            found = backend.run(
                kernels.adapt_proposal,
                points=backend.array(offered.points),
                log_weight=backend.array(offered.log_weight),
                shrink=self.shrink,
                J=CENTRES,
            )
            *parts, share[rows] = map(to_host, found)
            # With too few points inside the prior's and the model's space, it looks further afield.
            is_sound = np.isfinite(offered.log_weight).sum(axis=1) > 2 * self.space.size
            is_sound &= np.isfinite(parts[1]).all(axis=(1, 2))
            for whole, part in zip(vars(self.proposal).values(), parts, strict=True):
                whole[rows[is_sound]] = part[is_sound]
            self.proposal.root[rows[~is_sound]] *= 2
            untempered[rows] += share[rows] > kernels.LEAST_SHARE
            rows = rows[~(share[rows] > GOOD_SHARE) & (untempered[rows] < UNTEMPERED_ROUNDS)]
            if not len(rows):
                break
        return np.nan_to_num(share[wanted])

    def _run(self, rows: Array, chains: int, draws: int, thinning: int, into: Sampled) -> Array:
        """Run these series' chains, and return the effective share (a,) of all their proposals."""
        backend = self.backend
        size = len(self.columns)
        kept_at_once = max(STEPS_AT_ONCE // (chains * thinning), 1)
        current = backend.xp.full(len(rows) * chains, -np.inf)
        held = np.full((len(rows) * chains, 1, size), np.nan)
        log_sums = np.full((2, len(rows)), -np.inf)  # Those of the weights, and of their squares.

        def by_chain(values: Array) -> Array:
            shape = len(rows), -1, chains, *values.shape[2:]
            return values.reshape(shape).swapaxes(1, 2).reshape(len(held), -1, *values.shape[2:])

        for first in range(-WARM_UP, draws, kept_at_once):
            kept = min(kept_at_once, draws - first)
            each = chains * thinning
            offered = self._offered(
                rows, Purpose.PARAMETERS, (first + WARM_UP) * each, kept * each, self._width
            )
            picks, current = backend.run(
                kernels.run_chains,
                log_weight=backend.array(by_chain(offered.log_weight)),
                threshold=backend.array(by_chain(offered.threshold)),
                current=current,
            )
            picks = to_host(picks)[:, thinning - 1 :: thinning]
            choices = np.hstack([held, by_chain(offered.params)])
            states = choices[np.arange(len(picks))[:, None], picks + 1]
            held = states[:, -1:]
            warm = states.reshape(len(rows), chains, kept, size)[:, :, max(-first, 0) :]
            into.draws[rows, :, max(first, 0) : max(first + kept, 0)] = warm
            peak = offered.log_weight.max(axis=1).clip(-1e300)
            weights = np.exp(offered.log_weight - peak[:, None])
            sums = np.log([weights.sum(axis=1), (weights * weights).sum(axis=1)])
            log_sums = np.logaddexp(log_sums, sums + np.outer([1, 2], peak))
        count = (draws + WARM_UP) * chains * thinning
        log_mass = self.prior.log_mass(self.space, self.columns)
        into.log_evidence[rows] = log_sums[0] - math.log(count) - log_mass
        return np.nan_to_num(np.exp(2 * log_sums[0] - log_sums[1]) / count)

    def sample(self, chains: int, draws: int) -> Sampled:
        """A series whose proposal is poor takes several steps for each draw that is kept.

        If the chains find it worse than the rounds did, it is fitted anew and they run again.
        """
        count = len(self.series)
        found = Sampled(np.empty((count, chains, draws, len(self.columns))), np.empty(count))
        rows = np.arange(count)
        for attempt in range(ATTEMPTS):
            share = self._adapt(rows, attempt).clip(1e-9)
            doublings = np.ceil(np.log2(GOOD_SHARE / share)).clip(0) + attempt
            thinning = (2**doublings).clip(1, MOST_THINNING).astype(np.int64)
            for steps in np.unique(thinning).tolist():
                alike = thinning == steps
                share[alike] = self._run(rows[alike], chains, draws, steps, found)
            rows = rows[share * thinning < GOOD_SHARE / 2]
            if not len(rows):
                break
        return found

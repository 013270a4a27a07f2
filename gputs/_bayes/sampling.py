"""From a fit to the posterior of all its series."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, to_host
from gputs._bayes.priors import Prior
from gputs._bayes.sampler import MAX_COORDINATES, STEPS_AT_ONCE, Sampled, Sampler, points_a_round
from gputs._numerics.streams import MAX_DRAWS, Seed
from gputs._protocol.specification import LikelihoodSpecification
from gputs._results.fitted import Fitted
from gputs._results.variant import Variant
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk, run_pass
from gputs._running.plain import check_size
from gputs._status import Status

MAX_CHAINS = 1_000
ARRAYS_OF_PROPOSALS = 12


@dataclasses.dataclass(frozen=True)
class Wanted:
    """The arguments of a model's ``sample``, once checked."""

    draws: int
    chains: int
    seed: Seed

    @classmethod
    def of(cls, draws: Any, chains: Any, seed: Any) -> "Wanted":
        checked = (
            whole_number(draws, "draws", 4, MAX_DRAWS),
            whole_number(chains, "chains", 1, MAX_CHAINS),
        )
        return cls(*checked, Seed.of(seed))

    def blank(self, fitted: Fitted) -> Sampled:
        """Return room for the results, in which each draw is the series' estimate."""
        shape = len(fitted), self.chains, self.draws, len(fitted.names)
        check_size(*shape)
        draws = np.broadcast_to(fitted.estimates.params[:, None, None], shape).copy()
        return Sampled(draws, np.full(len(fitted), np.nan))


def varying(variant: Variant) -> Array:
    """Return a mask of the series that have estimates, and something random about them."""
    return variant.estimates.has_params & (variant.estimates.status != Status.CONSTANT)


def _sample_variant(variant: Variant, wanted: Wanted, prior: Prior, into: Sampled) -> None:
    specification = variant.specification
    assert isinstance(specification, LikelihoodSpecification)
    size = len(variant.columns)
    if size > MAX_COORDINATES:
        raise ValueError(
            f"{specification.model} has {size:,} parameters, and sample is limited to "
            f"{MAX_COORDINATES}; for a large system, use BayesianVAR"
        )

    def task(chunk: Chunk) -> None:
        estimates = variant.estimates.take(chunk.rows)
        covariance = to_host(specification.covariance(chunk, estimates, "hessian"))
        rows = variant.rows[chunk.rows]
        sampler = Sampler(
            specification,
            chunk,
            estimates.params,
            covariance,
            prior,
            variant.columns,
            wanted.seed,
            rows,
        )
        found = sampler.sample(wanted.chains, wanted.draws)
        into.log_evidence[rows] = found.log_evidence
        for place, column in enumerate(variant.columns):
            into.draws[rows, :, :, column] = found.draws[..., place]

    def footprint(length: int, gaps: int) -> Footprint:
        kept = wanted.chains * wanted.draws
        batch = max(STEPS_AT_ONCE, 16 * wanted.chains, points_a_round(size))
        # As much again is left for the likelihood's own batches.
        doubles = 2 * size * (kept + ARRAYS_OF_PROPOSALS * batch)
        return specification.cost(length, gaps).of_inference(kept + 2 * batch, doubles)

    run_pass(task, None, variant.data, varying(variant), footprint, "sampling", equal_lengths=True)


def sampled(fitted: Fitted, wanted: Wanted, prior: Any) -> Sampled:
    """Return the draws for each series' own variant, on the host."""
    checked = Prior.of(prior, fitted.names)
    found = wanted.blank(fitted)
    for variant in fitted.variants():
        _sample_variant(variant, wanted, checked, found)
    return found

"""Simulations from a fit: its sample paths, and the bootstrap of its parameters."""

import dataclasses
import functools
import math

import numpy as np

from gputs._arrays import Array, beside, to_host
from gputs._data.slices import room_in_doubles
from gputs._numerics.optimize import Stopping
from gputs._numerics.streams import Draws, Seed
from gputs._protocol.estimates import Estimates
from gputs._results.fitted import Fitted
from gputs._results.paths import COPIES_OF_A_PATH, Paths
from gputs._results.variant import Variant
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk, run_pass
from gputs._running.plain import check_size
from gputs._stats.replicates import Bootstrap, warn_of_failures
from gputs._status import Status, has_noise

# A replicate need not be found more exactly than this, against its sampling error.
STOPPING = Stopping(500, 1e-4)
DOUBLES_A_RECORD = 100  # What a copy of a series takes outside the chunks, beside its parameters.


def sample_paths(fitted: Fitted, future: Array, wanted: Paths, floor: float | None) -> Array:
    """Return the paths (N, D, h[, k]), which are made for a few series and draws at a time."""
    panel = fitted.data.panel
    shape = (future.shape[1], *panel.trailing)
    result = panel.blank(wanted.count, *shape)
    done = 0
    for part in wanted.in_parts(math.prod(shape)):
        step = max(int(room_in_doubles() / (8 * part.count * math.prod(shape))), 1)
        for first in range(0, len(fitted), step):
            rows = np.arange(first, min(first + step, len(fitted)))
            own = fitted if len(rows) == len(fitted) else fitted.take(rows)
            found = own.paths(future if len(future) == 1 else future[rows], part.take(rows))
            with beside(result):
                found = found if floor is None else found.clip(floor, None)
                result[first : first + step, done : done + part.count] = found
        done += part.count
    return result


def _refits(copies: Variant, numbers: Array, seed: Seed, studentized: bool) -> Array:
    """Return the estimates, or their errors over their standard errors, for these draws (n,)."""
    specification = copies.specification

    def refit(chunk: Chunk) -> Array:
        truth = copies.estimates.take(chunk.rows)
        predictor = specification.for_prediction().predictor(chunk, truth)
        draws = Draws(chunk.backend, seed, copies.rows[chunk.rows], numbers[chunk.rows], 1)
        y = predictor.replicate(predictor.own_shocks(draws))
        replicate = dataclasses.replace(chunk, y=chunk.backend.series(y))
        found: Estimates = specification.estimate(replicate, truth.params, STOPPING).on(np)
        if not studentized:
            return found.params
        usable = found.where(
            has_noise(found.status), dataclasses.replace(truth, choice=found.choice)
        )
        variances = to_host(specification.variances(replicate, usable))
        return (found.params - truth.params) / np.sqrt(variances)

    def footprint(length: int, gaps: int) -> Footprint:
        cost = specification.cost(length, gaps)
        k = len(copies.data.panel.variables) or 1
        more = (
            COPIES_OF_A_PATH * length * k * k
            + cost.prediction_doubles
            + 8 * len(copies.columns) ** 2
        )
        return cost.of_inference(cost.evaluations, more)

    found = np.full(copies.estimates.params.shape, np.nan)
    wanted = has_noise(copies.estimates.status) | (copies.estimates.status == Status.MAX_ITER)
    run_pass(refit, found, copies.data, wanted, footprint, "bootstrap", equal_lengths=True)
    return found


def _replicated(fitted: Fitted, draws: int, seed: Seed, studentized: bool) -> Array:
    """Return (N, draws, P) on the host."""
    params = fitted.estimates.params
    result = np.repeat(params[:, None] * (np.nan if studentized else 1), draws, axis=1)
    for variant in fitted.variants():
        varying = np.flatnonzero(variant.estimates.status != Status.CONSTANT)
        step = max(int(room_in_doubles() / 4 / (DOUBLES_A_RECORD + 4 * len(variant.columns))), 1)
        for first in range(0, len(varying) * draws, step):
            rows, numbers = np.divmod(
                np.arange(first, min(first + step, len(varying) * draws)), draws
            )
            copies = variant.take(varying[rows])
            places = copies.rows[:, None], numbers[:, None], variant.columns
            result[places] = _refits(copies, numbers, seed, studentized)
    return result


def bootstrapped(fitted: Fitted, draws: int, seed: Seed) -> Bootstrap:
    fitted.need_data("bootstrap")
    if fitted.members:
        raise TypeError(
            f"{fitted.estimator.model} has no bootstrap; use that of one of fit.members"
        )
    if fitted.origin is not None:
        raise ValueError(
            "bootstrap is for the fit that estimated the parameters, not for fit.apply"
        )
    check_size(len(fitted), draws, len(fitted.names))
    found = _replicated(fitted, draws, seed, studentized=False)
    warn_of_failures(found, fitted.estimates.has_params, fitted.data.panel.ids)

    @functools.cache
    def ratios() -> tuple[Array, Array]:
        if np.isnan(fitted.stderr).all():
            raise ValueError(
                "kind='t' needs standard errors, which this fit lacks; use 'percentile'"
            )
        return _replicated(fitted, draws, seed, studentized=True), fitted.stderr

    return Bootstrap(fitted.estimates.params, found, ratios, fitted.data.panel.series.values)

"""Impulse responses, and their bands from refitting simulated systems as one more batch."""

import dataclasses

import numpy as np

from gputs._arrays import Array, all_along
from gputs._backends.base import Backend
from gputs._models.regression.process import D_EDGE
from gputs._models.vector import process
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.predictors import ConditionalPredictor
from gputs._models.vector.specification import SystemSpecification, VectorSpecification
from gputs._models.vector.units import sample_of
from gputs._numerics import draws
from gputs._numerics.matrices import recur, spectral_radius, weighted
from gputs._numerics.optimize import Stopping
from gputs._numerics.sums import total
from gputs._results.variant import Variant
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.passes import Chunk, run_pass
from gputs._running.plain import check_size
from gputs._toeplitz import sampling

# A replicate need not be found more exactly than this, against its sampling error.
STOPPING = Stopping(500, 1e-3)
CORRECTION_SHARES = np.arange(10, 0, -1) / 10


def impulse_responses(shape: Shape, params: Array, horizon: int, orthogonal: bool) -> Array:
    size = (horizon + 1, shape.k, shape.k)
    check_size(len(params), *size)
    result = np.empty((len(params), *size))
    each = int(np.prod(size))

    def task(backend: Backend, rows: Array) -> dict[str, Array]:
        parts = shape.split(backend.array(params[rows]))
        return {"irf": process.responses(backend, parts, horizon, orthogonal)}

    footprint = Footprint(12 * each, 10 * each * shape.k * shape.blocks)
    run_chunks(task, {"irf": result}, np.full(len(params), horizon), lambda *_: footprint)
    return result


def draw_deviations(
    backend: Backend, parts: Parts, length: int, normals: sampling.Normals
) -> Array:
    """Return draws (n, length, k) from the stationary law, about the mean."""
    k = parts.root.shape[1]
    blocks = max(parts.ar.shape[1], parts.ma.shape[1] + 1)
    if parts.d.shape[1]:
        return sampling.draw(
            backend, autocovariances(backend, parts, length).values, length, normals
        )
    return process.draw_short_memory(backend, parts, length, normals((blocks + length) * k))


def _resampled(predictor: ConditionalPredictor, normals: Array) -> Array:
    """Return systems that keep their first p values, and draw their centred residuals again."""
    from scipy.special import ndtr

    backend = predictor.backend
    p = predictor.shape.p
    sample = predictor.sample
    errors = predictor.residuals()[:, p:]
    level = total(errors)[:, None] / errors.shape[1]
    errors = errors - level
    picks = np.minimum(ndtr(normals[:, p:]) * errors.shape[1], errors.shape[1] - 1).astype(int)
    forcing = weighted(predictor.parts.fixed, sample.z)
    if predictor.shape.deterministic:  # The intercept must suit dynamics that have been corrected.
        forcing += level
    forcing[:, :p] = sample.y[:, :p]
    forcing[:, p:] += errors[np.arange(len(picks))[:, None], picks]
    return recur(backend, predictor.parts.ar, forcing, given=p)


def _simulated(chunk: Chunk, shape: Shape, params: Array, normals: sampling.Normals) -> Array:
    """Return draws of the fitted model, with the chunk's own regressors and gaps."""
    backend = chunk.backend
    parts = shape.split(backend.array(params))
    deviations = draw_deviations(backend, parts, chunk.y.shape[1], normals)
    mean = process.MeanPath(backend, shape, parts, sample_of(chunk, shape).z).values
    return backend.xp.where(backend.xp.isnan(chunk.y), np.nan, deviations + mean)


def _is_admissible(shape: Shape, params: Array) -> Array:
    parts = shape.split(params)
    radius = np.maximum(spectral_radius(parts.ar), spectral_radius(-parts.ma))
    return (radius < 1) & all_along(abs(parts.d) < D_EDGE, axis=1)


def _corrected(shape: Shape, params: Array, bias: Array) -> Array:
    """Return the parameters less as much of the bias as leaves them stationary and invertible."""
    corrected = params.copy()
    rows = np.flatnonzero(np.isfinite(params + bias).all(axis=1))
    rows = rows[_is_admissible(shape, params[rows])]
    for share in CORRECTION_SHARES:
        trial = params[rows] - share * bias[rows]
        is_taken = _is_admissible(shape, trial)
        corrected[rows[is_taken]] = trial[is_taken]
        rows = rows[~is_taken]
    return corrected


def _refitted(variant: Variant, truth: Array, streams: Array, normals: draws.Normals) -> Array:
    """Return the estimates (n, R, P) for systems drawn at ``truth`` (n, P), from streams (n, R)."""
    specification = variant.specification
    assert isinstance(specification, SystemSpecification)
    shape = specification.shape
    count, replications = streams.shape
    copies = variant.take(np.repeat(np.arange(count), replications))

    def refit(chunk: Chunk) -> Array:
        params = truth[chunk.rows // replications]

        def draw(width: int) -> Array:
            return normals.of(streams.ravel()[chunk.rows], width)

        if specification.method.is_conditional:
            y = _resampled(
                specification.conditional_predictor(chunk, params), draw(chunk.y.shape[1])
            )
        else:
            y = _simulated(chunk, shape, params, lambda width: chunk.backend.array(draw(width)))
        replicate = dataclasses.replace(chunk, y=chunk.backend.series(y))
        return specification.estimate(replicate, params, STOPPING).params

    def footprint(length: int, gaps: int) -> Footprint:
        cost = specification.cost(length, gaps)
        return cost.of_pass(cost.evaluations, doubles=10 * length * shape.k)

    refitted = np.full(copies.estimates.params.shape, np.nan)
    wanted = copies.estimates.has_params
    run_pass(
        refit,
        refitted,
        copies.data,
        wanted,
        footprint,
        "bootstrap",
        equal_lengths=True,
        equal_gaps=False,
    )
    return refitted.reshape(count, replications, -1)


def replicated_responses(
    variant: Variant,
    horizon: int,
    orthogonal: bool,
    replications: int,
    normals: draws.Normals,
    corrects_bias: bool,
) -> Array:
    """Return (n, replications, h + 1, k, k), with NaN where a refit failed.

    A first round of refits gives the bias of the dynamics. The second is drawn from the corrected
    estimates, and is corrected too. A system's draws depend on its row in the whole fit.
    """
    specification = variant.specification
    assert isinstance(specification, SystemSpecification)
    shape = specification.shape
    params = variant.estimates.params
    streams = variant.rows[:, None] * replications + np.arange(replications)
    refitted = _refitted(variant, params, streams, normals)
    if corrects_bias and isinstance(specification, VectorSpecification):
        at = shape.places
        is_dynamic = np.isin(np.arange(shape.size), [*at.ar.flat, *at.ma.flat, *at.d])
        is_known = np.isfinite(refitted).all(axis=2, keepdims=True)
        errors = np.where(is_known, refitted - params[:, None], 0.0)
        bias = is_dynamic * errors.sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
        refitted = _refitted(variant, _corrected(shape, params, bias), streams, normals)
        refitted = _corrected(
            shape, refitted.reshape(-1, shape.size), bias.repeat(replications, axis=0)
        )
    levels = specification.in_levels(refitted.reshape(-1, params.shape[1]))
    found = impulse_responses(shape, levels, horizon, orthogonal)
    return found.reshape(*streams.shape, *found.shape[1:])

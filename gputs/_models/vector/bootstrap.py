"""Impulse responses, and their bands from refitting simulated systems as one more batch."""

import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._models.vector import process
from gputs._models.vector.fractional import autocovariances
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.predictors import ConditionalPredictor
from gputs._models.vector.specification import VectorSpecification
from gputs._models.vector.units import sample_of
from gputs._numerics import draws
from gputs._numerics.matrices import recur, weighted
from gputs._numerics.optimize import Stopping
from gputs._numerics.sums import total
from gputs._results.variant import Variant
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.passes import Chunk, run_pass
from gputs._running.plain import check_size
from gputs._toeplitz import sampling

# A replicate need not be found more exactly than this, against its sampling error.
STOPPING = Stopping(500, 1e-3)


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
    errors = errors - total(errors)[:, None] / errors.shape[1]
    picks = np.minimum(ndtr(normals[:, p:]) * errors.shape[1], errors.shape[1] - 1).astype(int)
    forcing = weighted(predictor.parts.fixed, sample.z)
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


def replicated_responses(
    variant: Variant, horizon: int, orthogonal: bool, replications: int, normals: draws.Normals
) -> Array:
    """Return (n, replications, h + 1, k, k), with NaN where a refit failed.

    A system's draws depend on its row in the whole fit.
    """
    specification = variant.specification
    assert isinstance(specification, VectorSpecification)
    shape = specification.shape
    count = len(variant.rows)
    copies = variant.take(np.repeat(np.arange(count), replications))
    streams = (variant.rows[:, None] * replications + np.arange(replications)).ravel()

    def refit(chunk: Chunk) -> Array:
        params = copies.estimates.params[chunk.rows]

        def draw(width: int) -> Array:
            return normals.of(streams[chunk.rows], width)

        if specification.method.is_conditional:
            y = _resampled(ConditionalPredictor(chunk, shape, params), draw(chunk.y.shape[1]))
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
    found = impulse_responses(shape, refitted, horizon, orthogonal)
    return found.reshape(count, replications, *found.shape[1:])

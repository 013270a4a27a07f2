"""Impulse responses, and their bands from refitting simulated systems as one more batch."""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._models.vector import process
from gputs._models.vector.base import VectorModel, draw_deviations
from gputs._models.vector.parameters import Shape
from gputs._models.vector.predictors import StatePredictor
from gputs._models.vector.units import sample_of
from gputs._numerics import draws
from gputs._numerics.matrices import recur, weighted
from gputs._numerics.optimize import Stopping
from gputs._protocol.specification import Chunk
from gputs._results.fitted import Fitted
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.plain import check_size

# A replicate need not be found more exactly than this, against its sampling error.
STOPPING = Stopping(500, 1e-3)


def impulse_responses(shape: Shape, params: Array, horizon: int, orthogonal: bool) -> Array:
    size = (horizon + 1, shape.k, shape.k)
    check_size(len(params), *size)
    result, each = np.empty((len(params), *size)), int(np.prod(size))

    def task(backend: Backend, rows: Array) -> dict[str, Array]:
        parts = shape.split(backend.array(params[rows]))
        return {"irf": process.responses(backend, parts, horizon, orthogonal)}

    footprint = Footprint(12 * each, 10 * each * shape.k * shape.blocks)
    run_chunks(task, {"irf": result}, np.full(len(params), horizon), lambda *_: footprint)
    return result


def _resampled(predictor: StatePredictor, normals: Array) -> Array:
    """From the first p values on, with the centred residuals drawn again."""
    from scipy.special import ndtr

    backend, p, sample = predictor.backend, predictor.shape.p, predictor.sample
    errors = predictor.residuals()[:, p:]
    errors = errors - errors.cumsum(axis=1)[:, -1:] / errors.shape[1]
    picks = np.minimum(ndtr(normals[:, p:]) * errors.shape[1], errors.shape[1] - 1).astype(int)
    forcing = weighted(predictor.parts.fixed, sample.z)
    forcing[:, :p] = sample.y[:, :p]
    forcing[:, p:] += errors[np.arange(len(picks))[:, None], picks]
    return recur(backend, predictor.parts.ar, forcing, given=p)


def replicated_responses(
    fitted: Fitted,
    position: Array,
    horizon: int,
    orthogonal: bool,
    replications: int,
    normals: draws.Normals,
) -> Array:
    """(n, replications, h + 1, k, k), NaN where a refit failed. ``position`` decides the draws."""
    model, method = fitted.model, fitted.method
    assert isinstance(model, VectorModel)
    copies = fitted.take(np.repeat(np.arange(len(fitted)), replications))
    streams = (position[:, None] * replications + np.arange(replications)).ravel()
    data, shape, params = copies.data, model._shape_of(fitted.data), copies.estimates.params
    refitted, length = np.full(params.shape, np.nan), data.panel.series.length

    def task(backend: Backend, rows: Array) -> dict[str, Array]:
        chunk = Chunk.of(data, backend, rows)
        steps = chunk.y.shape[1]
        if method.is_conditional:
            y = _resampled(
                StatePredictor(chunk, shape, params[rows], True), normals.of(streams[rows], steps)
            )
        else:
            parts = shape.split(backend.array(params[rows]))
            y = draw_deviations(
                backend, parts, steps, lambda width: backend.array(normals.of(streams[rows], width))
            )
            y = (
                y
                + process.MeanPath(backend, shape, parts, sample_of(chunk, shape).z).values
                + 0 * chunk.y
            )
        again = Chunk(backend, backend.series(y), chunk.x, chunk.length, chunk.observed)
        return {"params": model._bind(again, method).estimate(params[rows], STOPPING).params}

    def footprint(length: int, _: int) -> Footprint:
        each = model._footprint(data, method, length, 0)
        return Footprint(
            each.doubles + 10 * length * shape.k,
            each.operations * model._evaluations(method),
            each.scratch,
        )

    rows = np.flatnonzero(copies.estimates.has_params)
    source = data.panel.series.values
    run_chunks(
        task,
        {"params": refitted},
        length,
        footprint,
        rows=rows,
        group=length,
        source=source,
        label="bootstrap",
    )
    found = to_host(impulse_responses(shape, refitted, horizon, orthogonal))
    return found.reshape(len(fitted), replications, *found.shape[1:])

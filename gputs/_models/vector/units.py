"""The data in units where a search is well conditioned, and the parameters' way there and back."""

import numpy as np

from gputs._arrays import Array, inside, to_host
from gputs._backends.base import Backend
from gputs._fitting.rescaled import Rescaling, standardized
from gputs._models.vector.objectives import Sample
from gputs._models.vector.parameters import Parts, Shape
from gputs._running.passes import Chunk


def terms_at(backend: Backend, shape: Shape, steps: Array, x: Array) -> Array:
    """(n, T, K) the constant, the trend and the regressors x, at steps (n or 1, T) from 0."""
    xp = backend.xp
    z = xp.ones((max(len(steps), len(x)), steps.shape[1], shape.fixed))
    z[:, :, 1 : shape.deterministic] = steps[..., None] + 1.0
    z[:, :, shape.deterministic :] = x
    return z


def sample_of(chunk: Chunk, shape: Shape) -> Sample:
    steps = chunk.backend.xp.arange(chunk.y.shape[1])[None]
    z = terms_at(chunk.backend, shape, steps, chunk.x)
    return Sample(chunk.y, z, chunk.backend.array(chunk.length))


class Units:
    def __init__(self, chunk: Chunk, shape: Shape) -> None:
        backend = chunk.backend
        raw = sample_of(chunk, shape)
        k = shape.k
        within = inside(raw.length, raw.y.shape[1])
        centred = shape.deterministic > 0
        y, self.centre, self.scale = standardized(backend, raw.y, within, centred)
        z, z_centre, z_scale = standardized(backend, raw.z, within, centred)
        z[:, :, :centred] = 1.0
        z_centre[:, :centred] = 0
        self.sample = Sample(y, z, raw.length)
        self.counts = to_host((within[..., None] & ~backend.xp.isnan(raw.y)).sum(axis=1))
        self.broken = to_host((within[..., None] & ~backend.xp.isfinite(raw.z)).any(axis=(1, 2)))

        own = self.scale[:, :, None]
        ones = np.ones((len(y), k, k))
        ratio = (own / self.scale[:, None])[:, None]
        ar, ma = (ratio.repeat(order, axis=1) for order in (shape.p, shape.q))
        fixed = own / z_scale[:, None]
        d = ones[:, 0, : k * shape.fractional]
        unit = shape.join(Parts(fixed, ar, ma, d, own * ones))
        equation = np.arange(k)[:, None]
        self.constants = shape.places.fixed[:, :centred].ravel()
        mix = np.zeros((len(y), len(self.constants), shape.size))
        if centred:
            mix[:, equation, shape.places.fixed] = z_centre[:, None]
            mix[:, equation, shape.places.ar] = self.centre[:, None, None] * (not shape.fractional)
        self.rescaling = Rescaling(unit, self.constants, self.centre[:, : len(self.constants)], mix)

"""The data in units where a search is well conditioned, and the parameters' way there and back."""

from functools import cached_property
from typing import Any, NamedTuple

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels import vector_units as kernels
from gputs._models.arima.process import D_EDGE
from gputs._models.vector.objectives import Sample
from gputs._models.vector.parameters import Shape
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
    return Sample(chunk.y, z, chunk.backend_length)


class Working(NamedTuple):
    """Parameters in standardised units; kernels/varma/working.hpp describes the arrays (n, P)."""

    points: Array
    held: Array
    rows: Array
    directions: Array


class Units:
    """A chunk in standardised units. Its arrays are on the back end.

    Attributes:
        systems: (n,) the numbers from 0.
        counts: (n, k) the values that each variable has.
        status: (n,) what the data alone say of a search.
        arguments: Those by which a kernel knows the map between the two kinds of parameters.
    """

    def __init__(self, chunk: Chunk, shape: Shape) -> None:
        self.backend = backend = chunk.backend
        self.shape = shape
        y, z, centre, scale, self.counts, self.status = backend.run(
            kernels.standardize_system,
            y=chunk.y,
            x=chunk.x,
            length=chunk.backend_length,
            F=shape.fixed,
            C=shape.k + shape.fixed,
        )
        self.sample = Sample(y, z, chunk.backend_length)
        self.systems = backend.xp.arange(len(y))
        self.arguments: dict[str, Any] = {"centre": centre, "scale": scale, **shape.arguments}

    @cached_property
    def centre(self) -> Array:
        """(n, k) the variables' centres, on the host."""
        return to_host(self.arguments["centre"])[:, : self.shape.k].copy()

    @cached_property
    def scale(self) -> Array:
        """(n, k) the variables' scales, on the host."""
        return to_host(self.arguments["scale"])[:, : self.shape.k].copy()

    def to_working(self, params: Array, find_edge: bool = False) -> Working:
        found = self.backend.run(
            kernels.vector_working,
            params=self.backend.array(params),
            systems=self.systems,
            bounded=int(find_edge),
            d_edge=D_EDGE,
            **self.arguments,
        )
        return Working(*found)

    def public_gradient(self, gradient: Array) -> Array:
        """Return, on the host, the gradient by the public parameters."""
        centre, scale = (to_host(self.arguments[name]) for name in kernels.UNITS)
        return kernels.UnitMap.of(self.shape, centre, scale).public_gradient(to_host(gradient))

    def public_uncertainty(self, covariance: Array, whole: bool) -> tuple[Array, Array]:
        """Return the public covariance, which is empty unless ``whole``, and its diagonal."""
        size = self.shape.size if whole else 0
        return self.backend.run(
            kernels.vector_covariance, working=covariance, Q=size, **self.arguments
        )

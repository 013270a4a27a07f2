"""What a model of single series says about its errors, whichever likelihood is used."""

import abc
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along
from gputs._backends.base import Backend
from gputs._kernels.whittle import frequency_grid, spectral_density
from gputs._models.regression.design import Design, Differencing
from gputs._numerics.optimize import Descent, Objective, Problem, Searches, Stopping, search
from gputs._protocol.space import Block, Uniform
from gputs._status import Status
from gputs._toeplitz import sampling

# The search keeps |d| within the first of these, and past the second it is on the edge.
D_LIMIT = 0.4999
D_EDGE = 0.49


def as_starts(backend: Backend, design: Design, shape: Array, size: int) -> Array:
    """Return host shapes (n, S) in the form that ``Process.starts`` gives."""
    first = np.pad(shape, [(0, 0), (0, size - shape.shape[1])])
    return backend.array(np.where(design.host.status[:, None] == Status.OK, first, np.nan))


class Process(abc.ABC):
    """A stationary process with S shape parameters and sigma2 = 1, once differenced.

    The shape has public coordinates, and those in which the search runs. Arrays that come with a
    back end are on it; the others are on the host.

    Attributes:
        reach: How many lags beyond those asked for the autocovariances take to compute.
        family: The arguments that name it to the spectral kernels, if they know it.
    """

    has_constant: bool
    shape_names: tuple[str, ...]
    differencing = Differencing()
    reach = 0
    family: dict[str, Any] | None = None

    @abc.abstractmethod
    def acov(
        self,
        backend: Backend,
        shape: Array,
        lags: int,
        slopes: bool = False,
        searching: bool = False,
    ) -> Array:
        """Return the autocovariances (n, 1, lags), or with their slopes (n, 1 + S, lags).

        They are NaN outside the space. If ``searching``, the shape is in the search's coordinates.
        """

    @abc.abstractmethod
    def starts(self, backend: Backend, design: Design, size: int, refine: bool) -> Array:
        """Return the first starts (n, size) for the search. With ``refine`` they may cost more.

        They have zeros for the coefficients, and NaN for series that the design's status rules out.
        """

    @abc.abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and the upper bounds (S,), in the search's coordinates."""

    @abc.abstractmethod
    def shape_at_edge(self, shape: Array) -> Array:
        """Return a mask (n, S) of the public coordinates that are on the edge of the space."""

    def blocks(self, columns: range) -> list[Block]:
        """Return the space of the shape in these columns, which by default is the search's."""
        return [Uniform(columns, *self.bounds())]

    def further_starts(self) -> Array:
        """Return starts (J, S) to try where the first may have led to a local optimum only."""
        return np.empty((0, len(self.shape_names)))

    def to_public(self, shape: Array) -> tuple[Array, Array]:
        """Return the public shape of a search's, and the factor (n,) that this puts on sigma2."""
        return shape, np.ones(len(shape))

    def to_search(self, shape: Array) -> Array:
        return shape

    def shape_steps(self, shape: Array) -> Array:
        """Return the steps (n, S) by which to difference the public coordinates."""
        return np.full(shape.shape, 1e-6)

    def edge_advice(self, shape: Array) -> dict[str, Array]:
        """Return warnings for shapes that call for another model, with a mask for each."""
        return {}

    def memory(self, shape: Array) -> Array | float:
        """Return the d (n, 1) for which the spectrum near 0 is proportional to w^(-2d)."""
        return 0.0

    def spectral_family(self) -> dict[str, Any]:
        if self.family is None:
            raise TypeError("the model is given by its autocovariances, and has no spectrum")
        return self.family

    def spectrum(self, backend: Backend, shape: Array, omega: Array, slopes: bool = False) -> Array:
        """Return 2 pi f at host frequencies (F,), shaped as the autocovariances are."""
        family = self.spectral_family()
        wrapped = abs((omega + np.pi) % (2 * np.pi) - np.pi)
        folded = np.where(abs(omega) <= np.pi, abs(omega), wrapped)
        grid = backend.array(frequency_grid(folded, np.ones(len(omega)), family["period"]))
        size = 1 + shape.shape[1] if slopes else 1
        return backend.run(
            spectral_density, grid=grid, params=shape, unconstrained=False, Q=size, **family
        )

    def draw(self, backend: Backend, shape: Array, length: int, normals: sampling.Normals) -> Array:
        """Return exact draws (n, length) from the stationary law."""
        acov = self.acov(backend, shape, sampling.convenient_lags(length))[:, 0]
        return sampling.draw(backend, acov[..., None, None], length, normals)[..., 0]

    def names(self, regressors: tuple[str, ...] = ()) -> tuple[str, ...]:
        """Return the names of all the parameters of a regression with these errors."""
        constant = ("const",) if self.has_constant else ()
        return (*constant, *regressors, *self.shape_names, "sigma2")

    def split(self, params: Array) -> tuple[Array, Array, Array]:
        """Return the regression coefficients, the shape and sigma2."""
        first = params.shape[1] - len(self.shape_names) - 1
        return params[:, :first], params[:, first:-1], params[:, -1]

    def public_ends(self, searches: Searches) -> tuple[Array, Array, Array]:
        """Return :meth:`to_public` of where searches ended, and 1 for those on the edge."""
        backend = searches.problem.backend
        shape, factor = self.to_public(searches.minima().point[:, : len(self.shape_names)])
        at_edge = any_along(self.shape_at_edge(shape), axis=1).astype(np.int64)
        return backend.array(shape), backend.array(factor), backend.array(at_edge)

    @cached_property
    def middle(self) -> Array:
        """The public shape (S,) in the middle of the space, which a CONSTANT series is given."""
        with np.errstate(invalid="ignore"):
            return self.to_public(np.nan_to_num(np.mean(self.bounds(), axis=0))[None])[0][0]

    @cached_property
    def _bounds_and_rivals(self) -> Array:
        return np.vstack([*self.bounds(), self.further_starts()])

    def search(
        self,
        backend: Backend,
        objective: Objective,
        descent: Descent | None,
        first: Array,
        stopping: Stopping,
        trusted: Array | None = None,
    ) -> Searches:
        """Search from ``first`` (n, S + K), whose last K are unbounded, and from further starts."""
        own = self._bounds_and_rivals
        table = np.zeros((len(own), first.shape[1]))
        table[0] = -np.inf
        table[1] = np.inf
        table[:, : own.shape[1]] = own
        table = backend.array(table)
        problem = Problem(backend, objective, table[:2], descent)
        every = backend.xp.arange(len(first))
        return search(problem, first, table[None, 2:], every, stopping, trusted)

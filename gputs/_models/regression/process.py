"""What a model of single series says about its errors, whichever likelihood is used."""

import abc
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.whittle import frequency_grid, spectral_density
from gputs._models.regression.design import Design, Differencing
from gputs._numerics.optimize import Minima, Objective, Stopping, minimize


class Process(abc.ABC):
    """A stationary process with S shape parameters and sigma2 = 1.

    The shape has public coordinates, and those in which the search runs. Arrays that come with a
    back end are on it; the others are on the host.
    """

    @property
    @abc.abstractmethod
    def _has_constant(self) -> bool: ...

    @property
    @abc.abstractmethod
    def _shape_names(self) -> tuple[str, ...]: ...

    @property
    def _differencing(self) -> Differencing:
        return Differencing()

    @property
    def _reach(self) -> int:
        """How many lags beyond those asked for the autocovariances take to compute."""
        return 0

    @abc.abstractmethod
    def _acov(
        self,
        backend: Backend,
        shape: Array,
        lags: int,
        slopes: bool = False,
        searching: bool = False,
    ) -> Array:
        """(n, 1, lags) or, with the slopes after it, (n, 1 + S, lags); NaN outside the space."""

    @abc.abstractmethod
    def _family(self) -> dict[str, Any]:
        """The arguments that name this process to the spectral kernels."""

    def _memory(self, shape: Array) -> Array | float:
        """(n, 1) the d for which the spectrum near 0 is proportional to w^(-2d)."""
        return 0.0

    def _spectrum(
        self, backend: Backend, shape: Array, omega: Array, slopes: bool = False
    ) -> Array:
        """2 pi f at host frequencies (F,), shaped as the autocovariances are."""
        family, folded = (
            self._family(),
            np.where(abs(omega) <= np.pi, abs(omega), abs((omega + np.pi) % (2 * np.pi) - np.pi)),
        )
        grid = backend.array(frequency_grid(folded, np.ones(len(omega)), family["period"]))
        size = 1 + shape.shape[1] * slopes
        return backend.run(
            spectral_density, grid=grid, params=shape, unconstrained=False, Q=size, **family
        )

    @abc.abstractmethod
    def _first_start(self, backend: Backend, design: Design, refine: bool) -> Array:
        """(n, S) on the host, in the search's coordinates; with ``refine``, worth more effort."""

    def _further_starts(self) -> Array:
        """(J, S) to try where the first start may have led to a local optimum only."""
        return np.empty((0, len(self._shape_names)))

    @abc.abstractmethod
    def _bounds(self) -> tuple[Array, Array]:
        """(S,) each, in the search's coordinates."""

    def _to_public(self, shape: Array) -> tuple[Array, Array]:
        """From the search's coordinates; and the factor that this puts on sigma2."""
        return shape, np.ones(len(shape))

    def _to_search(self, shape: Array) -> Array:
        return shape

    @abc.abstractmethod
    def _shape_at_edge(self, shape: Array) -> Array:
        """(n, S) of public coordinates."""

    def _shape_steps(self, shape: Array) -> Array:
        """For differencing by public coordinates."""
        return np.full(shape.shape, 1e-6)

    def _split(self, params: Array) -> tuple[Array, Array, Array]:
        """The regression coefficients, the shape and sigma2."""
        first = params.shape[1] - len(self._shape_names) - 1
        return params[:, :first], params[:, first:-1], params[:, -1]

    def _search(
        self,
        backend: Backend,
        objective: Objective,
        first: Array,
        rows: Array,
        stopping: Stopping,
        trusted: Array,
    ) -> Minima:
        """From ``first`` (n, S + K), whose last K coordinates are unbounded, and further starts."""
        further, (lower, upper) = self._further_starts(), self._bounds()
        free = np.full(first.shape[1] - len(lower), np.inf)
        starts = np.zeros((len(first), 1 + len(further), first.shape[1]))
        starts[:, 0], starts[:, 1:, : len(lower)] = first, further
        bounds = np.concatenate([lower, -free]), np.concatenate([upper, free])
        return minimize(backend, objective, starts, rows, bounds, stopping, trusted)

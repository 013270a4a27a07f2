"""The state-space form of a components model."""

import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.components_layout import Layout
from gputs._models.regression.design import Differencing
from gputs._state_space.system import Pattern, System, stationary_cov

# Those of each step of kernels/components/trend.hpp, forwards and back.
TREND_OPERATIONS = 75


@dataclasses.dataclass(frozen=True)
class Structure(Layout):
    """A layout with its names, and what it implies for the differenced series."""

    @property
    def shocks(self) -> tuple[str, ...]:
        """The names of the components, in the order of their variances."""
        return ("irregular", *self.states)

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the components, in the order in which they are given to users."""
        return (*self.states, "irregular")

    @property
    def names(self) -> tuple[str, ...]:
        variances = (f"sigma2.{name}" for name in self.shocks)
        return (*variances, *(f"ar.L{lag + 1}" for lag in range(self.order)))

    @property
    def differencing(self) -> Differencing:
        """What makes the series stationary. Its degree is the number of diffuse states."""
        seasonal = self.period > 1
        return Differencing(1 + self.linear - seasonal, int(seasonal), self.period)

    @property
    def filters(self) -> dict[str, Array]:
        """The polynomial through which each variance's shock reaches the differenced series."""
        walks = 1 + self.linear
        season = np.ones(self.period)
        left = {"level": walks - 1, "trend": 0}
        return {
            name: np.convolve(
                Differencing(left.get(name, walks)).polynomial,
                [1] if name == "seasonal" else season,
            )
            for name in self.shocks
        }

    def operations(self, length: int) -> float:
        """Return roughly those of one evaluation of the likelihood and its gradient."""
        if self.order or self.period > 1:
            return length * (100 + self.size * (40 + 3 * self.size + 10 * self.order))
        return TREND_OPERATIONS * length


class Form:
    """A structure on a back end, for the smoother and for simulation."""

    def __init__(self, backend: Backend, structure: Structure) -> None:
        transition, design = structure.fixed
        diffuse = np.arange(structure.size) >= structure.order
        self.backend = backend
        self.structure = structure
        self.pattern = Pattern(backend, structure.moves, design != 0, diffuse)
        self.transition = backend.array(transition[None])
        self.design = backend.array(design[None, None])
        self.shocked = backend.array(structure.shocked)

    def system(self, params: Array) -> System:
        """From (n, variances + order)."""
        xp = self.backend.xp
        count = self.structure.variances
        size = self.structure.size
        transition = self.transition
        order = self.structure.order
        shock = xp.zeros((len(params), size, size))
        cov = xp.zeros((1, size, size))
        shock[:, self.shocked, self.shocked] = params[:, 1:count]
        if order:
            transition = transition + 0 * shock
            cov = 0 * shock
            transition[:, :order, 0] = params[:, count : count + order]
            own = (each[:, :order, :order] for each in (transition, shock))
            cov[:, :order, :order] = stationary_cov(self.backend, *own)
        return System(
            self.pattern, transition, self.design, params[:, :1], shock, xp.zeros((1, size)), cov
        )

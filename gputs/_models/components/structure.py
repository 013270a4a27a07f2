"""The state-space form of a components model."""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._models.regression.design import Differencing
from gputs._state_space.system import Pattern, System, stationary_cov


@dataclasses.dataclass(frozen=True)
class Structure:
    """The state holds the autoregression, the level, the slope and the last seasons, in that order.

    The parameters are the irregular's variance, one for each of ``states``, then the AR's.
    """

    linear: bool
    period: int  # 1 for no season.
    order: int

    @cached_property
    def states(self) -> dict[str, int]:
        """The entry of the state that is each component."""
        at = self.order
        states = {"level": at, "trend": at + 1, "seasonal": at + 1 + self.linear, "ar": 0}
        present = (True, self.linear, self.period > 1, self.order > 0)
        return {name: j for (name, j), has in zip(states.items(), present, strict=True) if has}

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the components, in the order in which they are given to users."""
        return (*self.states, "irregular")

    @property
    def variances(self) -> int:
        return 1 + len(self.states)

    @property
    def names(self) -> tuple[str, ...]:
        variances = (f"sigma2.{name}" for name in ("irregular", *self.states))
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
            for name in ("irregular", *self.states)
        }

    @property
    def size(self) -> int:
        return self.order + self.differencing.degree

    @cached_property
    def fixed(self) -> tuple[Array, Array]:
        """The transition without the AR coefficients, and the design."""
        transition = np.zeros((self.size, self.size))
        design = np.zeros((1, self.size))
        at = self.order
        transition[:at, :at] = np.eye(at, k=1)
        transition[at, at] = 1
        if self.linear:
            transition[at : at + 2, at + 1] = 1
        if (first := self.states.get("seasonal")) is not None:
            transition[first:, first:] = np.eye(self.period - 1, k=-1)
            transition[first, first:] = -1
        design[0, [j for name, j in self.states.items() if name != "trend"]] = 1
        return transition, design


class Form:
    """A structure on a back end."""

    def __init__(self, backend: Backend, structure: Structure) -> None:
        transition, design = structure.fixed
        moves = transition != 0
        moves[: structure.order, 0] = True
        self.backend = backend
        self.structure = structure
        self.pattern = Pattern(
            backend, moves, design != 0, np.arange(len(moves)) >= structure.order
        )
        self.transition = backend.array(transition[None])
        self.design = backend.array(design[None, None])
        self.shocked = backend.array(np.array([*structure.states.values()]))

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

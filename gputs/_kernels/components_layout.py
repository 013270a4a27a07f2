"""Where each component lies in the state of a components model."""

import dataclasses
from functools import cached_property

import numpy as np

from gputs._arrays import Array

LAYOUT_SCALARS = {"linear": int, "period": int, "order": int}


@dataclasses.dataclass(frozen=True)
class Layout:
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
    def variances(self) -> int:
        return 1 + len(self.states)

    @property
    def size(self) -> int:
        return self.order + self.linear + self.period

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

    @cached_property
    def moves(self) -> Array:
        """A mask of the transition's entries that may be non-zero."""
        moves = self.fixed[0] != 0
        moves[: self.order, 0] = True
        return moves

    @property
    def shocked(self) -> Array:
        """The state that has each variance after the irregular's."""
        return np.array([*self.states.values()])

    @property
    def scalars(self) -> dict[str, int]:
        """The kernels' LAYOUT_SCALARS."""
        return {"linear": int(self.linear), "period": self.period, "order": self.order}

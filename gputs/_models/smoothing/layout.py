"""The parameters of exponential smoothing: those of a form, and the kernels' whole row."""

import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._kernels.ets_recursion import Column
from gputs._kernels.ets_search import Form

ERRORS = ("A", "M")
TRENDS = ("N", "A", "Ad")
SEASONALS = ("N", "A", "M")
PLAIN_NAMES = (
    "smoothing_level",
    "smoothing_trend",
    "smoothing_seasonal",
    "damping_trend",
    "initial_level",
    "initial_trend",
)


def choice_of(form: Form) -> Array:
    return np.array([form.error, form.trend, form.season])


def numbers_of(choice: Array) -> Array:
    """Return the number (n,) of each form, from its error, trend and season (n, 3)."""
    return choice @ [1, 2, 6]


@dataclasses.dataclass(frozen=True)
class Layout:
    """The parameters of a model that has all those of the form ``largest``."""

    largest: Form

    @property
    def period(self) -> int:
        return self.largest.period

    @property
    def width(self) -> int:
        """The size of a whole row."""
        return Column.SEASONS + self.period + 1

    @property
    def columns(self) -> list[int]:
        """Where our parameters lie in a whole row."""
        seasons = range(Column.SEASONS, self.width - 1) if self.largest.season else ()
        return [*self.largest.columns, *seasons, self.width - 1]

    @property
    def names(self) -> tuple[str, ...]:
        whole = (*PLAIN_NAMES, *(f"initial_seasonal.{j}" for j in range(self.period)), "sigma2")
        return tuple(whole[column] for column in self.columns)

    def whole(self, params: Array, choice: Array) -> Array:
        """Return whole rows for our parameters (n, P), on the host."""
        rows = np.zeros((len(params), self.width))
        rows[:, self.columns] = to_host(params)
        rows[choice[:, 1] < 2, Column.PHI] = 1
        return rows

    def used(self, choice: Array) -> Array:
        """Return a mask of the entries of whole rows that these forms have."""
        _, trend, season = choice.T
        used = np.ones((len(choice), self.width), bool)
        used[:, Column.BETA] = used[:, Column.SLOPE] = trend > 0
        used[:, Column.PHI] = trend == 2
        used[:, Column.GAMMA] = season > 0
        used[:, Column.SEASONS : -1] = (season > 0)[:, None]
        return used

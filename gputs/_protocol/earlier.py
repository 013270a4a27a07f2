"""An earlier fit, as the start of a new one."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from gputs._arrays import Array

SEARCHED_AGAIN = "with a new model, since the earlier one could not be fitted to these data"


@dataclasses.dataclass(frozen=True)
class Earlier:
    """What was estimated and chosen before, with a row for each series of the new data.

    Attributes:
        params: (N, P), under these ``names``. A series that has none to offer has NaN.
        choices: The columns (N,) of ``Estimates.choice`` by name, and always the season.
    """

    names: tuple[str, ...]
    params: Array
    choices: Mapping[str, Array]

    def take(self, rows: Array) -> "Earlier":
        choices = {name: each[rows] for name, each in self.choices.items()}
        return Earlier(self.names, self.params[rows], choices)

    def params_for(self, names: Sequence[str], season: int) -> Array:
        """Return those (N, P) under other names, with NaN for a series that had another season."""
        if not set(names) <= set(self.names):
            return np.full((len(self.params), len(names)), np.nan)
        params = self.params[:, [*map(self.names.index, names)]]
        return np.where((self.choices["season"] == season)[:, None], params, np.nan)

"""Regressors that are categories, and the columns of zeros and ones that stand for them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array

Levels = Mapping[str, tuple[str, ...]]


def _ranked(codes: Array, levels: tuple[str, ...]) -> tuple[str, ...]:
    """Return the commonest level, and then the others that occur, in order."""
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=len(levels))
    commonest = min(zip(-counts, levels, strict=True))[1]
    others = {level for level, count in zip(levels, counts, strict=True) if count} - {commonest}
    return (commonest, *sorted(others))


@dataclasses.dataclass(frozen=True)
class Coding:
    """How a table's columns become regressors.

    Attributes:
        levels: Those of each column of categories. Every one but the first has a regressor.
    """

    columns: tuple[str, ...] = ()
    levels: Levels = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, columns: Sequence[str], numbers: Array, own: Levels) -> "Coding":
        """Return that for numbers (R, m), of which those of categories are positions in ``own``."""
        coded = [(j, name) for j, name in enumerate(columns) if name in own]
        return cls(tuple(columns), {name: _ranked(numbers[:, j], own[name]) for j, name in coded})

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Coding":
        levels = {name: tuple(each) for name, each in saved["levels"].items()}
        return cls(tuple(saved["columns"]), levels)

    def names_of(self, column: str) -> tuple[str, ...]:
        if column not in self.levels:
            return (column,)
        return tuple(f"{column}={level}" for level in self.levels[column][1:])

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for column in self.columns for name in self.names_of(column))

    @property
    def dummies(self) -> tuple[tuple[str, ...], ...]:
        """The names of the regressors for each column of categories."""
        return tuple(map(self.names_of, self.levels))

    def column_of(self, name: str) -> str:
        return next((each for each in self.levels if name in self.names_of(each)), name)

    def regressors(self, numbers: Array, own: Levels) -> Array:
        """Return the regressors for numbers (R, m). A level that is not known gives NaN."""
        if not self.levels and not own:
            return numbers
        parts = []
        for name, values in zip(self.columns, numbers.T, strict=True):
            if name not in self.levels:
                if name in own:
                    raise ValueError(f"column {name!r} must hold numbers, as it did for the fit")
                parts.append(values[:, None])
                continue
            if name not in own and not np.isnan(values).all():
                raise ValueError(f"column {name!r} must hold categories, as it did for the fit")
            known = self.levels[name]
            rows = np.vstack([np.eye(len(known))[:, 1:], np.full(len(known) - 1, np.nan)])
            places = [known.index(each) if each in known else -1 for each in own.get(name, ("",))]
            codes = np.nan_to_num(values, nan=-1 if name in own else 0).astype(np.int64)
            parts.append(rows[np.array([*places, -1])[codes]])
        return np.hstack(parts)

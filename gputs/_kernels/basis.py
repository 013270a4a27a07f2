"""Gram-Schmidt as twins use it; kernels/linear/gram_schmidt.hpp is the same. Columns are (T, N)."""

from typing import NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._kernels.linear import COLLINEAR
from gputs._kernels.recursions import dot


class Reduced(NamedTuple):
    """What a basis leaves of a column, with the sums of squares (N,) of the two parts."""

    column: Array
    along: list[Array]  # Its coefficients on the basis.
    left: Array
    explained: Array

    @property
    def is_explained(self) -> Array:
        return self.left <= COLLINEAR**2 * self.explained


class Basis:
    """Orthogonal columns Q of X = Q U, where U is unit triangular."""

    def __init__(self) -> None:
        self.members: list[Reduced] = []
        self.inverse_squares: list[Array] = []

    def reduce(self, column: Array) -> Reduced:
        along = []
        explained = np.zeros(column.shape[1])
        for member, inverse in zip(self.members, self.inverse_squares, strict=True):
            product = dot(column, member.column)
            along.append(product * inverse)
            explained = explained + along[-1] * product
            column = column - along[-1] * member.column
        return Reduced(column, along, dot(column, column), explained)

    def admit(self, column: Array, also_explained: Array | float = 0.0) -> Reduced:
        """Add what is left of a column. If that is rounding alone, it counts for nothing."""
        member = self.reduce(column)
        member = member._replace(explained=member.explained + also_explained)
        self.members.append(member)
        self.inverse_squares.append(np.where(member.is_explained, 0, 1 / member.left))
        return member

    def solve(self, sides: list[Array]) -> list[Array]:
        """Return the inverse of U times these rows, each of which is (..., N)."""
        found = list(sides)
        for j in reversed(range(len(self.members))):
            for i in range(j):
                found[i] = found[i] - self.members[j].along[i] * found[j]
        return found

    def triangle(self) -> Array:
        """Return R (N, C, C) of X = Q R, where Q is orthonormal."""
        sizes = [np.where(each.is_explained, 0, np.sqrt(each.left)) for each in self.members]
        r = np.zeros((len(sizes[0]), len(sizes), len(sizes)))
        for j, member in enumerate(self.members):
            for i, along in enumerate([*member.along, 1.0]):
                r[:, i, j] = along * sizes[i]
        return r

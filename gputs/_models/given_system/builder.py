"""A user's function from parameters to a ``StateSpace``, and the space that their bounds leave."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._protocol.space import Beyond, Block, Flat, Space, Uniform
from gputs._state_space.matrices import Matrices, forgiving
from gputs._state_space.model import StateSpace, matrices_of


def _stacked(each: list[Matrices]) -> Matrices:
    if len(each) == 1:
        return each[0]
    arrays = {
        name: np.concatenate([getattr(one, name) for one in each])
        for name, value in vars(each[0]).items()
        if name not in ("diffuse", "count") and value is not None
    }
    return dataclasses.replace(each[0], **arrays, count=len(each))


def _are_alike(first: Matrices, second: Matrices) -> bool:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return all(
        a is b or (np.shape(a)[1:] == np.shape(b)[1:] and np.allclose(a, b, 1e-9, 0))
        for a, b in pairs
    )


class Builder:
    """It calls the function once for all the rows of a batch, or else once for each of them."""

    def __init__(self, build: Callable[[Array], Any], low: Array, high: Array) -> None:
        self.build = build
        self.low = low
        self.high = high
        self.is_free = np.isinf(low) & np.isinf(high)
        size = len(low)
        shares = np.linspace(0.2, 0.6, (size + 1) * size).reshape(1, size + 1, size)
        probe = self.space(np.ones((1, size))).at(shares, np.zeros(1, np.int64)).values[0]
        found: dict[bool, Matrices] = {}
        errors = []
        for is_batched in True, False:
            self.is_batched = is_batched
            try:
                found[is_batched] = self(probe)
            except Exception as error:  # A function need only work in one of the two ways.
                errors.append(error)
        if not found:
            errors[1].add_note(
                f"That is from build(params) for (P,); for (n, P) it gave {errors[0]!r}."
            )
            raise errors[1]
        self.is_batched = True in found and (False not in found or _are_alike(*found.values()))
        self.example = found[self.is_batched]
        if self.example.design.shape[1] > 1:
            raise ValueError(
                "the design of a StateSpaceModel cannot vary over time; use exog and beta"
            )

    def _built(self, params: Array, count: int) -> Matrices:
        system = self.build(params.copy())
        if not isinstance(system, StateSpace):
            raise TypeError(f"build must return a gputs.StateSpace, not {system!r}")
        matrices = matrices_of(system)
        if matrices.count != count:
            raise ValueError(f"for {count} rows of parameters, build gave {matrices.count} systems")
        return matrices

    def __call__(self, params: Array) -> Matrices:
        """Return the systems of host parameters (n, P), which are within the bounds."""
        if self.is_batched:
            return self._built(params, len(params))
        return _stacked([self._built(row, 1) for row in params])

    def tried(self, params: Array) -> tuple[Matrices, Array]:
        """Return the same, and a mask (n,) of the rows whose matrices are no valid system."""
        is_faulty = np.zeros(len(params), bool)
        systems = []
        for rows in [slice(None)] if self.is_batched else np.arange(len(params))[:, None]:
            with forgiving() as masks, np.errstate(all="ignore"):
                systems.append(self(params[rows]))
            for mask in masks:
                is_faulty[rows] |= mask
        return _stacked(systems), is_faulty

    def space(self, scale: Array) -> Space:
        """Return the space in which a parameter that lacks a bound has this scale (n, P)."""
        blocks: list[Block] = []
        for j, (low, high) in enumerate(zip(self.low.tolist(), self.high.tolist(), strict=True)):
            own = scale[:, j, None]
            if np.isfinite(high - low):
                blocks.append(Uniform([j], low, high))
            elif np.isfinite(low) or np.isfinite(high):
                blocks.append(
                    Beyond([j], low, own) if np.isfinite(low) else Beyond([j], high, -own)
                )
            else:
                blocks.append(Flat([j], 0 * own, own))
        return Space(blocks)

    def sizes(self, params: Array) -> Array:
        """Return the parameters' distances (n, P) from the nearer bound, or from 0 with none."""
        room = np.minimum(params - self.low, self.high - params)
        return np.where(np.isfinite(room), room, abs(params))

"""A model's parameter space, as blocks that each map free coordinates into it and have a prior.

Arrays are on the host, with the series first and the block's own entries last: (n, D, c).
"""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gputs._arrays import Array, inside, to_host
from gputs._kernels.arma_filters import SEARCH_VARIANCE_LIMIT
from gputs._kernels.recursions import from_partials, to_partials
from gputs._running.passes import Chunk

# A coefficient's prior deviation is this many times the size that the data's own spread suggests.
VAGUE = 10.0
NEAREST = 1e-12  # To an end of a coordinate's range.


class Mapped(NamedTuple):
    values: Array
    log_jacobian: Array  # (n, D) of the map from the coordinates to the values.
    log_prior: Array  # The default density of the values, as a term for each of them.


def _logistic(u: Array) -> tuple[Array, Array]:
    """Return shares between 0 and 1, and the logarithms of their slopes."""
    small = np.exp(-abs(u))
    return np.where(u > 0, 1, small) / (1 + small), -abs(u) - 2 * np.log1p(small)


def _logit(share: Array) -> Array:
    share = share.clip(NEAREST, 1 - NEAREST)
    return np.log(share / (1 - share))


@dataclasses.dataclass(frozen=True)
class Block(abc.ABC):
    """Some ``columns`` of the parameters. ``rows`` picks among its series' own settings."""

    columns: Sequence[int]

    is_proper = True

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self.columns)

    @abc.abstractmethod
    def at(self, u: Array, rows: Array) -> Mapped: ...

    @abc.abstractmethod
    def coordinates(self, values: Array) -> Array:
        """Return those of values for all the series, which may be on the edge."""


@dataclasses.dataclass(frozen=True)
class Normal(Block):
    centre: Array  # (n, c)
    scale: Array

    def at(self, u: Array, rows: Array) -> Mapped:
        logs = np.log(self.scale[rows, None])
        values = self.centre[rows, None] + self.scale[rows, None] * u
        return Mapped(values, logs.sum(axis=2), -(u * u + math.log(2 * math.pi)) / 2 - logs)

    def coordinates(self, values: Array) -> Array:
        return (values - self.centre[:, None]) / self.scale[:, None]


@dataclasses.dataclass(frozen=True)
class Flat(Normal):
    is_proper = False

    def at(self, u: Array, rows: Array) -> Mapped:
        return super().at(u, rows)._replace(log_prior=0 * u)


@dataclasses.dataclass(frozen=True)
class Summed(Normal):
    """Values whose last is whatever keeps their sum at that of the centres."""

    @property
    def size(self) -> int:
        return len(self.columns) - 1

    def at(self, u: Array, rows: Array) -> Mapped:
        free = Normal(self.columns[:-1], self.centre[:, :-1], self.scale[:, :-1]).at(u, rows)
        last = self.centre[rows, None].sum(axis=2) - free.values.sum(axis=2)
        log_prior = np.dstack([free.log_prior, 0 * last])
        return Mapped(np.dstack([free.values, last]), free.log_jacobian, log_prior)

    def coordinates(self, values: Array) -> Array:
        return super().coordinates(values)[..., :-1]


@dataclasses.dataclass(frozen=True)
class Positive(Block):
    """A deviation, or with a ``power`` of 2 a variance. The deviation's prior is half-Cauchy."""

    scale: Array  # (n, c)
    power: int = 2

    def at(self, u: Array, rows: Array) -> Mapped:
        logs = self.power * (u + np.log(self.scale[rows, None]))
        slopes = logs + math.log(self.power)
        of_u = math.log(2 / math.pi) - abs(u) - np.log1p(np.exp(-2 * abs(u)))
        return Mapped(np.exp(logs), slopes.sum(axis=2), of_u - slopes)

    def coordinates(self, values: Array) -> Array:
        return np.log((abs(values) ** (1 / self.power) / self.scale[:, None]).clip(NEAREST))


@dataclasses.dataclass(frozen=True)
class Beyond(Block):
    """Values on one side of an ``end``, with a flat prior. A negative scale puts them below it."""

    end: float
    scale: Array  # (n, c)

    is_proper = False

    def at(self, u: Array, rows: Array) -> Mapped:
        scale = self.scale[rows, None]
        return Mapped(self.end + scale * np.exp(u), (u + np.log(abs(scale))).sum(axis=2), 0 * u)

    def coordinates(self, values: Array) -> Array:
        return np.log(((values - self.end) / self.scale[:, None]).clip(NEAREST))


@dataclasses.dataclass(frozen=True)
class Uniform(Block):
    """Values that are uniform between two ends, or if ``reciprocal`` whose reciprocals are."""

    low: Array | float
    high: Array | float
    reciprocal: bool = False

    def at(self, u: Array, rows: Array) -> Mapped:
        share, slopes = _logistic(u)
        values = self.low + (self.high - self.low) * share
        stretch = np.log(self.high - self.low) - (2 * np.log(values) if self.reciprocal else 0 * u)
        return Mapped(
            1 / values if self.reciprocal else values, (slopes + stretch).sum(axis=2), -stretch
        )

    def coordinates(self, values: Array) -> Array:
        return _logit(
            ((1 / values if self.reciprocal else values) - self.low) / (self.high - self.low)
        )


@dataclasses.dataclass(frozen=True)
class Polynomial(Block):
    """Coefficients that are uniform over the stationary region, or with a ``sign`` of -1 over the
    invertible one. The coordinates are atanh of the partial autocorrelations.

    The very edge is left out, since a likelihood there is all rounding error.
    """

    sign: int = 1

    def at(self, u: Array, rows: Array) -> Mapped:
        orders = np.arange(1, self.size + 1)
        falling, rising = orders // 2 + 1, (orders + 1) // 2
        partials = np.tanh(u)
        slopes = falling * np.log1p(-partials) + rising * np.log1p(partials)
        log_volume = sum(
            (a + b - 1) * math.log(2) + math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
            for a, b in zip(falling, rising, strict=True)
        )
        values = self.sign * from_partials(partials.T).T
        is_sound = (1 - partials**2).prod(axis=2) * SEARCH_VARIANCE_LIMIT > 1
        log_jacobian = np.where(is_sound, slopes.sum(axis=2), -np.inf)
        return Mapped(values, log_jacobian, 0 * u - log_volume / self.size)

    def coordinates(self, values: Array) -> Array:
        return np.arctanh(to_partials(self.sign * values.T, 1 - NEAREST).T)


@dataclasses.dataclass(frozen=True)
class Simplex(Block):
    """Values that are uniform where their ``terms`` (c, c) are positive and sum to below 1."""

    terms: Array

    def at(self, u: Array, rows: Array) -> Mapped:
        share, slopes = _logistic(u)
        left = np.dstack([np.ones(u.shape[:2]), (1 - share[..., :-1]).cumprod(axis=2)])
        values = ((share * left)[..., None, :] * np.linalg.inv(self.terms)).sum(axis=3)
        logdet = np.linalg.slogdet(self.terms)[1]
        log_prior = (math.lgamma(self.size + 1) + logdet) / self.size
        return Mapped(values, (slopes + np.log(left)).sum(axis=2) - logdet, 0 * u + log_prior)

    def coordinates(self, values: Array) -> Array:
        terms = (values[..., None, :] * self.terms).sum(axis=3)
        return _logit(terms / (1 - terms.cumsum(axis=2) + terms).clip(NEAREST))


@dataclasses.dataclass(frozen=True)
class Shares(Block):
    """Values that are each uniform from 0 up to ``room`` (c,) times the first, plus ``least`` (c,).

    The first one's own range is from 0 to 1.
    """

    room: Array
    least: Array

    def at(self, u: Array, rows: Array) -> Mapped:
        share, slopes = _logistic(u)
        ranges = self.least + self.room * share[..., :1]
        return Mapped(share * ranges, (slopes + np.log(ranges)).sum(axis=2), -np.log(ranges))

    def coordinates(self, values: Array) -> Array:
        return _logit(values / (self.least + self.room * values[..., :1]).clip(NEAREST))


@dataclasses.dataclass(frozen=True)
class Space:
    """Blocks that cover all the parameters.

    Attributes:
        log_mass: That of the default prior within the model's space, if the blocks reach beyond it.
    """

    blocks: Sequence[Block]
    log_mass: float = 0.0

    @property
    def _used(self) -> list[Block]:
        return [each for each in self.blocks if len(each.columns)]

    @property
    def size(self) -> int:
        return sum(each.size for each in self._used)

    @property
    def improper(self) -> list[int]:
        """The columns whose default prior does not integrate to 1."""
        return [j for each in self._used if not each.is_proper for j in each.columns]

    def at(self, u: Array, rows: Array) -> Mapped:
        width = sum(len(each.columns) for each in self._used)
        values, log_prior = np.empty((2, *u.shape[:2], width))
        log_jacobian = np.zeros(u.shape[:2])
        first = 0
        for block in self._used:
            own = block.at(u[..., first : (first := first + block.size)], rows)
            values[..., block.columns] = own.values
            log_prior[..., block.columns] = own.log_prior
            log_jacobian += own.log_jacobian
        return Mapped(values, log_jacobian, log_prior)

    def coordinates(self, params: Array) -> Array:
        """Return those (n, Q) of parameters (n, P)."""
        parts = [each.coordinates(params[:, None, each.columns]) for each in self._used]
        return np.dstack(parts)[:, 0]

    def owners(self) -> Array:
        """Return the column (Q,) that each coordinate mainly moves."""
        return np.array([j for each in self._used for j in each.columns[: each.size]])


@dataclasses.dataclass(frozen=True)
class Spread:
    """The means and deviations of a chunk's variables (n, k) and regressors (n, m), for priors."""

    centre: Array
    scale: Array
    x_centre: Array
    x_scale: Array

    @classmethod
    def of(cls, chunk: Chunk, differences: Sequence[float] | Array = (1.0,)) -> "Spread":
        """Return those after a polynomial in the lag. A constant's scale is its size."""
        y = to_host(chunk.y).reshape(*chunk.y.shape[:2], -1)
        k = y.shape[2]
        x = np.broadcast_to(to_host(chunk.x), (*y.shape[:2], chunk.x.shape[2]))
        values = np.where(inside(chunk.length, y.shape[1])[..., None], np.dstack([y, x]), np.nan)
        reach = len(differences) - 1
        steps = max(values.shape[1] - reach, 0)
        terms = [(each, reach - lag) for lag, each in enumerate(differences) if each]
        changes = np.ma.masked_invalid(sum(w * values[:, at : at + steps] for w, at in terms))
        centre = changes.mean(axis=1).filled(0)
        fallback = np.ma.masked_invalid(abs(values)).mean(axis=1).filled(0)
        scale = changes.std(axis=1).filled(0)
        scale = np.where(scale > 0, scale, np.where(fallback > 0, fallback, 1.0))
        return cls(centre[:, :k], scale[:, :k], centre[:, k:], scale[:, k:])

    def slopes(self, columns: Sequence[int], variable: int = 0) -> Normal:
        """Return the block of a variable's coefficients on the regressors."""
        scale = VAGUE * self.scale[:, variable, None] / self.x_scale
        return Normal(columns, 0 * scale, scale)

    def level(self, columns: Sequence[int], variable: int = 0, has_lags: bool = False) -> Normal:
        """Return the block of its constant, which offsets the regressors' means and any lags'."""
        means, scales = self.x_centre, self.x_scale
        if has_lags:
            means = np.hstack([means, self.centre / VAGUE])
            scales = np.hstack([scales, self.scale])
        reach = np.sqrt(1 + ((means / scales) ** 2).sum(axis=1, keepdims=True))
        own = slice(variable, variable + 1)
        return Normal(columns, self.centre[:, own], VAGUE * self.scale[:, own] * reach)

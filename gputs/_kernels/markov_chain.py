"""The parameters of a Markov-switching model and its filter; kernels/markov/ has the formulas.

The batch axes come last, and values may be complex.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.recursions import dot, from_partials, to_partials

LEAST_PROBABILITY = 1e-100
CHAIN_SCALARS = dict.fromkeys(("regimes", "order", "switching_variance"), int)


class Regimes(NamedTuple):
    transition: Array  # (R, R, ...), from the row to the column.
    mean: Array  # (R, ...)
    slope: Array
    variance: Array  # (R, ...)
    ar: Array


@dataclasses.dataclass(frozen=True)
class Chain:
    """The sizes of a model."""

    regimes: int
    order: int
    switching_variance: bool
    regressors: int = 0

    @classmethod
    def of(cls, a: Any, regressors: int) -> "Chain":
        """Return those that a kernel's arguments or sizes describe."""
        return cls(a.regimes, a.order, bool(a.switching_variance), regressors)

    @property
    def scalars(self) -> dict[str, Any]:
        return {name: int(getattr(self, name)) for name in CHAIN_SCALARS}

    @property
    def histories(self) -> int:
        return int(self.regimes ** max(self.order, 1))

    @property
    def states(self) -> int:
        return self.regimes * self.histories

    @property
    def moves(self) -> slice:
        return slice(0, self.regimes * (self.regimes - 1))

    @property
    def means(self) -> slice:
        return slice(self.moves.stop, self.moves.stop + self.regimes)

    @property
    def slopes(self) -> slice:
        return slice(self.means.stop, self.means.stop + self.regressors)

    @property
    def variances(self) -> slice:
        count = self.regimes if self.switching_variance else 1
        return slice(self.slopes.stop, self.slopes.stop + count)

    @property
    def ar(self) -> slice:
        return slice(self.variances.stop, self.variances.stop + self.order)

    @property
    def size(self) -> int:
        return int(self.ar.stop)

    @property
    def destinations(self) -> tuple[Array, Array]:
        """The regimes that each of the transitions' coordinates moves from, and to."""
        column, row = np.divmod(np.arange(self.moves.stop), self.regimes)
        return row, np.where(column == row, self.regimes - 1, column)

    def digits(self, count: int, lags: int) -> Array:
        """Return the regimes (lags, count) of the first histories or states, newest first."""
        return np.arange(count) // self.regimes ** np.arange(lags)[:, None] % self.regimes

    def split(self, params: Array) -> Regimes:
        """Return the parts of parameters (P, ...)."""
        count = self.regimes
        columns = params[self.moves].reshape(count - 1, count, *params.shape[1:])
        transition = np.concatenate([columns, 1 - dot(columns, 1)[None]]).swapaxes(0, 1)
        variance = np.broadcast_to(params[self.variances], params[self.means].shape)
        return Regimes(
            transition, params[self.means], params[self.slopes], variance, params[self.ar]
        )

    def joined(self, model: Regimes) -> Array:
        """The inverse of :meth:`split`."""
        columns = model.transition.swapaxes(0, 1)[:-1]
        variance = model.variance if self.switching_variance else model.variance[:1]
        return np.concatenate([*columns, model.mean, model.slope, variance, model.ar])

    def loaded(self, params: Array) -> Regimes:
        """Return the parts as a kernel loads them, with no move quite impossible."""
        model = self.split(params)
        lack = (LEAST_PROBABILITY - model.transition.real).clip(0)
        return model._replace(transition=model.transition + lack)

    def from_search(self, points: Array) -> Regimes:
        odds = np.ones((self.regimes, self.regimes, *points.shape[1:]), points.dtype)
        odds[self.destinations] = np.exp(points[self.moves])
        logs = points[self.variances].copy()
        logs[1:] += logs[0]
        return Regimes(
            transition=odds / dot(odds.swapaxes(0, 1), 1)[:, None],
            mean=points[self.means],
            slope=points[self.slopes],
            variance=np.broadcast_to(np.exp(2 * logs), points[self.means].shape),
            ar=from_partials(points[self.ar]),
        )

    def to_search(self, model: Regimes) -> Array:
        row, column = self.destinations
        odds = model.transition[row, column] / model.transition[row, row]
        logs = np.log(model.variance if self.switching_variance else model.variance[:1]) / 2
        logs[1:] -= logs[0]
        return np.concatenate([np.log(odds), model.mean, model.slope, logs, to_partials(model.ar)])


def stationary(transition: Array) -> Array:
    """Return the chain's stationary law (R, ...)."""
    reduced = transition.copy()
    for n in range(len(reduced) - 1, 0, -1):
        reduced[:n, n] /= dot(reduced[n, :n], 1)
        reduced[:n, :n] += reduced[:n, n, None] * reduced[n, :n]
    law = np.ones_like(reduced[0])
    for n in range(1, len(law)):
        law[n] = dot(law[:n], reduced[:n, n])
        law[: n + 1] /= 1 + law[n]
    return law


class ChainPass:
    """Hamilton's filter for the series that are these ``rows`` of a kernel's arguments.

    Attributes:
        adjusted: (T, ...) the values less their regressors' part.
        errors, joint: (T, states, ...) the states' errors, and their probabilities before the step.
        terms: (T, ...) the log densities, with 0 where there is none.
        last: (histories, ...) the probabilities after each series' last step.
    """

    def __init__(self, a: Any, rows: Array | slice, chain: Chain, model: Regimes) -> None:
        self.chain = chain
        self.model = model
        self.length = a.length[rows]
        steps = a.y.shape[1]
        y = np.where(inside(self.length, steps), a.y[rows], np.nan)
        values = (np.dstack([y, a.x[rows]]) - a.centre[rows, None]) / a.scale[rows, None]
        values = values.T.reshape(-1, steps, *[1] * (model.mean.ndim - 2), len(y))
        self.adjusted = values[0] - dot(model.slope[:, None], values[1:])
        whitened = self.adjusted.copy()
        whitened[: chain.order] = np.nan
        for lag, coefficient in enumerate(model.ar, 1):
            whitened[lag:] -= coefficient * self.adjusted[:-lag]
        self.observed = ~np.isnan(whitened)

        self.digits = digits = chain.digits(chain.states, max(chain.order, 1) + 1)
        self.move = model.transition[digits[1], digits[0]]
        lagged = model.mean[digits[1 : chain.order + 1]]
        self.errors = whitened[:, None] - (model.mean[digits[0]] - dot(model.ar[:, None], lagged))
        variance = model.variance[digits[0]]
        self.precision = np.where(variance == 0, 0, 1 / variance)
        logs = np.log(2 * np.pi * np.where(variance == 0, 1, variance))
        logs = np.where(self.observed[:, None], -(logs + self.errors**2 * self.precision) / 2, 0)
        peaks = logs.real.max(axis=1)
        self.densities = np.exp(logs - peaks[:, None])
        self._filter()
        self.terms = np.where(self.observed, np.log(self.factors) + peaks, 0)

    def _filter(self) -> None:
        chain = self.chain
        digits = self.digits[:-1, : chain.histories]
        held = stationary(self.model.transition)[digits[-1]]
        for newer, older in itertools.pairwise(digits):
            held = held * self.model.transition[older, newer]
        self.joint = np.empty_like(self.densities)
        self.factors = np.empty_like(self.densities[:, 0])
        self.last = held
        for t, density in enumerate(self.densities):
            self.joint[t] = held.repeat(chain.regimes, axis=0) * self.move
            held = dot((self.joint[t] * density).reshape(chain.regimes, *held.shape), 1)
            self.factors[t] = dot(held, 1)
            held = held / self.factors[t]
            self.last = np.where(self.length == t + 1, held, self.last)

    def by_regime(self, probabilities: Array) -> Array:
        """Return (T, R, ...) from those (T, states, ...) of the states."""
        shape = len(probabilities), self.chain.histories, self.chain.regimes
        return dot(probabilities.reshape(*shape, *probabilities.shape[2:]).swapaxes(0, 1), 1)

    def filtered(self) -> Array:
        return self.joint * self.densities / self.factors[:, None]

    def smoothed(self) -> Array:
        """Return the states' probabilities (T, states, ...), with zeros past the end."""
        chain = self.chain
        result = self.filtered()
        held = np.zeros_like(self.last)
        for t in reversed(range(len(result))):
            later = np.concatenate([np.where(self.length == t + 1, 1, held)] * chain.regimes)
            result[t] *= later
            onward = self.move * self.densities[t] / self.factors[t] * later
            held = self.by_history(onward)
        return result

    def by_history(self, values: Array) -> Array:
        shape = self.chain.histories, self.chain.regimes, *values.shape[1:]
        return dot(values.reshape(shape).swapaxes(0, 1), 1)

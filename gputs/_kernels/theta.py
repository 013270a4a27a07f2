"""The dynamic optimised Theta model; kernels/theta/recursion.hpp has the equations."""

import dataclasses
import enum
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import search
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.samples import Sample, example_series, from_end, padded, total
from gputs._kernels.search import FIELDS, Field, Outcome, StateParts, state_width
from gputs._status import Status

LEAST_ALPHA = 0.1
MOST_ALPHA = 0.99
MOST_WEIGHT = 1 - 2.0**-50
SEASONAL_CRITICAL = 1.6448536269514722
LEAST_FACTOR = 0.01
STATE_NUMBERS = 9  # Before the seasonal terms.
TINY_STEP = 1e-30j


class Fact(enum.IntEnum):
    """The first columns of ``facts``."""

    ORIGIN = 0
    SCALE = 1
    ROUNDING = 2
    LEAST_WEIGHT = 3
    LARGEST_WEIGHT = 4
    MULTIPLIES = 5
    SEASONS = 6


@dataclasses.dataclass
class _State:
    """The smoothed values and times, and the sums of the running line."""

    level: Any = 0.0
    decay: Any = 1.0
    time: Any = 0.0
    count: Any = 0.0
    centre: Any = 0.0
    mean: Any = 0.0
    spread: Any = 0.0
    cross: Any = 0.0

    def trend(self, x: Any) -> Array:
        """Return what the weight w multiplies."""
        slope = np.where(self.spread > 0, np.divide(self.cross, self.spread), 0)
        return self.decay * (self.mean - slope * self.centre) + (x - self.time) * slope

    def add(self, x: Any, y: Array, alpha: Array) -> None:
        is_seen = ~np.isnan(y)
        self.level = np.where(is_seen, self.level + alpha * (y - self.level), self.level)
        self.time = self.time + is_seen * alpha * (x - self.time)
        self.decay = self.decay * (1 - is_seen * alpha) * ((np.real(self.decay) > 1e-30) | ~is_seen)
        apart = is_seen * (x - self.centre)
        value = np.where(is_seen, y, self.mean)
        self.count = self.count + is_seen
        self.centre = self.centre + apart / self.count
        self.mean = self.mean + (value - self.mean) / self.count
        self.spread = self.spread + apart * (x - self.centre)
        self.cross = self.cross + apart * (value - self.mean)


class _Profile:
    """The least sum of squares at each series' alpha, and the l0 and w that give it."""

    def __init__(self, z: Array, facts: Array, alpha: Array) -> None:
        state = _State()
        columns = np.zeros((3, *z.shape), complex)
        for t, value in enumerate(z.T):
            counts = (state.count >= 2) & ~np.isnan(value)
            for column, each in zip(
                columns, (state.decay, state.trend(t + 1), value - state.level), strict=True
            ):
                column[:, t] = np.where(counts, each, 0)
            state.add(t + 1, value, alpha + TINY_STEP)
        u, v, r = columns.real
        part = total(u * v) / total(u * u)
        spread = total(v * v) - part * total(u * v)
        best = np.where(
            spread > 1e-12 * total(v * v), (total(v * r) - part * total(u * r)) / spread, 0
        )
        self.weight = best.clip(facts[:, Fact.LEAST_WEIGHT], facts[:, Fact.LARGEST_WEIGHT])
        self.level = (total(u * r) - self.weight * total(u * v)) / total(u * u)
        errors = columns[2] - self.level[:, None] * columns[0] - self.weight[:, None] * columns[1]
        squares = total(errors**2)
        self.squares = squares.real
        self.count = state.count - 2
        least = 1e-13 * total(r * r) + self.count * facts[:, Fact.ROUNDING]
        self.is_exact = self.squares <= least
        self.value = self.count / 2 * np.log(np.where(self.is_exact, least, self.squares))
        slope = self.count / 2 * squares.imag / TINY_STEP.imag / self.squares
        self.slope = np.where(self.is_exact, 0, slope)


def _shows_season(sample: Sample, length: Array, period: int) -> Array:
    e = (sample.y - sample.y[:, :1]) / np.maximum(sample.peak, 1e-300)[:, None]
    e = np.nan_to_num(e - (total(np.nan_to_num(e)) / sample.count)[:, None])
    sums = np.array([total(e[:, lag:] * e[:, : e.shape[1] - lag]) for lag in range(period + 1)])
    correlations = sums[1:] / sums[0] * (length / sample.count)
    bound = SEASONAL_CRITICAL * np.sqrt(
        (1 + 2 * (correlations[:-1] ** 2).sum(axis=0)) / sample.count
    )
    return (length >= 2 * period) & (abs(correlations[-1]) > bound)


def _classical_terms(sample: Sample, length: Array, period: int) -> tuple[Array, Array]:
    steps = np.arange(period // 2, sample.y.shape[1] - period // 2)
    first = steps - period // 2
    end = steps + period // 2 + 1

    def window(values: Array) -> Array:
        running = np.pad(values, ((0, 0), (1, 0))).cumsum(axis=1)
        return (running[:, first + period] - running[:, first]) + (
            running[:, end] - running[:, end - period]
        )

    origin = sample.y[:, :1]
    trend = origin + window(np.nan_to_num(sample.y - origin)) / window(sample.is_seen)
    counts = sample.is_seen[:, steps] & (length[:, None] >= end)
    added, factors = (
        np.column_stack(
            [
                total(np.where(counts, each, 0)[:, own]) / counts[:, own].sum(axis=1)
                for own in steps % period == np.arange(period)[:, None]
            ]
        )
        for each in (sample.y[:, steps] - trend, sample.y[:, steps] / trend)
    )
    return added - added.mean(axis=1, keepdims=True), factors / factors.mean(axis=1, keepdims=True)


def _season(sample: Sample, length: Array, period: int) -> tuple[Array, Array]:
    """Return whether each series' season multiplies, and its terms."""
    if period == 1 or sample.y.shape[1] < 2 * period:
        return np.zeros(len(length), bool), np.zeros((len(length), period))
    added, factors = _classical_terms(sample, length, period)
    is_seasonal = _shows_season(sample, length, period) & np.isfinite(added[:, 0])
    multiplies = is_seasonal & (sample.least > 0) & (factors >= LEAST_FACTOR).all(axis=1)
    return multiplies, np.where(
        multiplies[:, None], factors, np.where(is_seasonal[:, None], added, 0)
    )


def _adjusted(y: Array, multiplies: Array, terms: Array) -> tuple[Array, Array]:
    """Return the series without their seasons, and the factor of each step."""
    own = terms[:, np.arange(y.shape[1]) % terms.shape[1]]
    return np.where(multiplies[:, None], y / own, y - own), np.where(multiplies[:, None], own, 1)


def _open_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    def case(period: int, count: int, keeps: int) -> dict[str, Any]:
        data = example_series(rng, 9, 30, max(period, 2))
        data["y"][::2] -= 30 * (data["y"][::2] != 0)
        given = rng.uniform(0.2, 0.8, (count, 2))
        given[::4] = np.nan
        sizes = {"F": Fact.SEASONS + period, "W": state_width(1), "P": 1}
        return data | sizes | {"given": given, "keeps_smoothing": keeps}

    return [case(4, 0, 0), case(3, 9, 0), case(1, 9, 1)]


@kernel(
    header="theta/open.hpp",
    items="N",
    inputs={"y": series("N T"), "length": ints("N"), "given": floats("G Q")},
    scalars={"keeps_smoothing": int},
    outputs={
        "z": series("N T"),
        "facts": floats("N F"),
        "state": floats("N W"),
        "trial": floats("N P"),
    },
    scratch=lambda sizes: 4 * sizes.T + 3 * sizes.F,
    examples=_open_examples,
)
def theta_open(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    count = len(a.y)
    sample = Sample(padded(a.y, a.length))
    multiplies, terms = _season(sample, a.length, a.F - Fact.SEASONS)
    sample.y = _adjusted(sample.y, multiplies, terms)[0]
    sample.standardize(True)
    given, weight = a.given.T if len(a.given) else np.full((2, count), np.nan)
    is_kept = ~np.isnan(given) & bool(a.keeps_smoothing)
    weights = (np.where(is_kept, weight, each) for each in (0, MOST_WEIGHT))
    facts = np.column_stack(
        [sample.origin, sample.scale, sample.rounding, *weights, multiplies, terms]
    )
    start = np.full(count, MOST_ALPHA)
    least = np.full(count, np.inf)
    for j in range(5):
        alpha = LEAST_ALPHA + (MOST_ALPHA - LEAST_ALPHA) * j * (j + 4) / 32
        value = _Profile(sample.y, facts, np.full(count, alpha)).value
        is_better = value < least - 1e-6
        start[is_better] = alpha
        least[is_better] = value[is_better]
    start = np.where(np.isnan(given), start, given)[:, None]
    state, trial = search.opened(start, np.array([[LEAST_ALPHA], [MOST_ALPHA]]), a.W)
    parts = StateParts.of(state, 1)
    parts.lower[0, is_kept] = parts.upper[0, is_kept] = trial[is_kept, 0]
    parts.curvature[0, 0] = (sample.count - 2) / (trial[:, 0] * (2 - trial[:, 0]))
    return sample.y, facts, state, trial


def _opened_example(rng: np.random.Generator) -> dict[str, Any]:
    case = _open_examples(rng)[0]
    with np.errstate(all="ignore"):
        z, facts, state, trial = theta_open.twin(**case)
    return {"z": z, "length": case["length"], "facts": facts, "state": state, "trial": trial}


_PREPARED = {"z": series("N T"), "length": ints("N"), "facts": floats("N F")}


@kernel(
    header="theta/descent.hpp",
    items="K",
    inputs=_PREPARED | search.DESCENT_INPUTS,
    updates=search.DESCENT_UPDATES,
    scalars=search.DESCENT_SCALARS,
    outputs={},
    scratch=lambda sizes: 3 * sizes.T + search.search_scratch(1),
    queued=True,
    examples=lambda rng: [
        _opened_example(rng) | {"owner": np.arange(9), "maxiter": 5, "tol": 1e-6, "until": 2}
    ],
)
def theta_descent(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)

    def evaluate(active: Array) -> tuple[Array, Array, Array]:
        rows = a.owner[active]
        found = _Profile(a.z[rows], a.facts[rows], a.trial[active, 0])
        return found.value, found.slope[:, None], np.zeros(len(rows))

    return search.descend(a, evaluate)


def _estimates_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = _opened_example(rng)
    del case["trial"]
    return [case | {"P": 9}]


@kernel(
    header="theta/estimates.hpp",
    items="N",
    inputs=_PREPARED | {"state": floats("N W")},
    outputs={"params": floats("N P"), "status": ints("N"), "iterations": ints("N")},
    scratch=lambda sizes: 3 * sizes.T,
    examples=_estimates_examples,
)
def theta_estimates(z: Array, length: Array, facts: Array, state: Array, P: int) -> Any:
    alpha = state[:, FIELDS]
    found = _Profile(z, facts, alpha)
    origin, scale = facts.T[: Fact.ROUNDING]
    sigma2 = np.where(found.is_exact, 0, found.squares / found.count * scale * scale)
    is_on_edge = (alpha <= LEAST_ALPHA) | (alpha >= MOST_ALPHA)
    is_on_edge |= (found.weight <= 0) | (found.weight >= MOST_WEIGHT)
    is_exhausted = state[:, Field.OUTCOME] == Outcome.EXHAUSTED
    status = np.select(
        [found.is_exact, ~((sigma2 > 0) & np.isfinite(sigma2)), is_exhausted, is_on_edge],
        [Status.CONSTANT, Status.NOT_FINITE, Status.MAX_ITER, Status.BOUNDARY],
    )
    level = found.level * scale + origin * (1 - found.weight)
    theta = 1 / (1 - found.weight)
    params = np.column_stack([level, alpha, theta, facts[:, Fact.MULTIPLIES :], sigma2])
    params[status > Status.MAX_ITER] = np.nan
    return params, status, np.maximum(state[:, Field.EVALUATIONS] - 1, 0).astype(np.int64)


def _predict_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    multiplies = np.arange(9)[:, None] % 2
    terms = multiplies + rng.normal(0, 0.05, (9, 3))
    plain = rng.uniform([10, 0.1, 1], [20, 0.9, 4], (9, 3))
    case: dict[str, Any] = example_series(rng, 9, 20, 3)
    case |= {"params": np.hstack([plain, multiplies, terms, np.ones((9, 1))]), "H": 5}
    saved = rng.uniform(1, 5, (9, STATE_NUMBERS + 3))
    return [case | {"saved": saved[:0], "U": 20}, case | {"saved": saved, "U": 0}]


@kernel(
    header="theta/predict.hpp",
    items="N",
    inputs={
        "y": series("N T"),
        "length": ints("N"),
        "params": floats("N P"),
        "saved": floats("G S"),
    },
    outputs={"state": floats("N S"), "misses": series("N U"), "errors": series("N U")}
    | {"mean": floats("N H"), "spread": floats("N H")},
    scratch=lambda sizes: sizes.S,
    examples=_predict_examples,
)
def theta_predict(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    level, alpha, theta, flags = a.params.T[:4]
    multiplies = flags > 0
    weight = 1 - 1 / theta
    adjusted, factors = _adjusted(padded(a.y, a.length), multiplies, a.params[:, 4:-1])
    errors = np.empty(adjusted.shape)
    if len(a.saved):
        origin, *numbers = a.saved.T[:STATE_NUMBERS]
        state = _State(*numbers)
    else:
        origin = adjusted[:, 0]
        state = _State(level - origin * (1 - weight))
        for t, value in enumerate(adjusted.T - origin):
            error = value - state.level - weight * state.trend(t + 1)
            errors[:, t] = np.where(state.count >= 2, error, np.nan)
            state.add(t + 1, value, alpha)
    seasons = from_end(a.params[:, 4:-1], a.length)
    last = np.column_stack([origin, *vars(state).values(), seasons])
    mean = np.empty((len(origin), a.H))
    for h in range(a.H):
        value = state.level + weight * state.trend(a.length + h + 1)
        mean[:, h] = origin + value
        state.add(a.length + h + 1, value, alpha)
    ahead = seasons[:, np.arange(a.H) % seasons.shape[1]]
    spread = np.sqrt(a.params[:, -1:] * (1 + np.arange(a.H) * alpha[:, None] ** 2))
    return (
        last,
        (errors * factors)[:, : a.U],
        errors[:, : a.U],
        np.where(multiplies[:, None], mean * ahead, mean + ahead),
        np.where(multiplies[:, None], spread * ahead, spread),
    )

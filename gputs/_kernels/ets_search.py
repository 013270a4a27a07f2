"""The search for exponential smoothing's estimates; kernels/ets/space.hpp has its coordinates."""

import dataclasses
import enum
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along
from gputs._kernels import search
from gputs._kernels.declaration import Sizes, floats, ints, kernel
from gputs._kernels.ets_recursion import (
    SERIES_INPUTS,
    TINY_STEP,
    Column,
    errors_of,
    example_models,
    least_variance,
    predictions,
)
from gputs._kernels.samples import Sample, example_series, padded, total
from gputs._kernels.search import FIELDS, Field, Outcome, StateParts, state_width
from gputs._status import Status

LEAST_SMOOTHING = 1e-4
DAMPING = (0.8, 0.98)
SMOOTHING_RIDGE = 1.0
STATE_RIDGE = 1e-6


class Recipe(enum.IntEnum):
    """The columns of a recipe. After the form come the four smoothing coordinates."""

    FORM = 0
    REACH = 5
    IS_FIRST = 6
    LEAST_COUNT = 7


@dataclasses.dataclass(frozen=True)
class Form:
    """A model's error (0 or 1), trend and season (0 to 2), and the period if it has a season."""

    error: int
    trend: int
    season: int
    period: int

    @classmethod
    def numbered(cls, number: int, period: int) -> "Form":
        return cls(number % 2, number % 6 // 2, number // 6, period if number >= 6 else 1)

    @property
    def number(self) -> int:
        return self.error + 2 * self.trend + 6 * self.season

    @property
    def columns(self) -> list[int]:
        """The columns of the parameters that it has, before any seasonal terms."""
        has = (True, self.trend, self.season, self.trend == 2, True, self.trend)
        return [column for column, flag in enumerate(has) if flag]

    @property
    def size(self) -> int:
        """The number of its coordinates."""
        return len(self.columns) + self.period - 1

    @property
    def is_additive(self) -> bool:
        return not self.error and self.season != 2

    def bounds(self) -> Array:
        lower = [*[LEAST_SMOOTHING] * 3, DAMPING[0], -np.inf, -np.inf]
        upper = [1 - LEAST_SMOOTHING, 1, 1, DAMPING[1], np.inf, np.inf]
        free = np.tile([[-np.inf], [np.inf]], self.period - 1)
        return np.hstack([np.array([lower, upper])[:, self.columns], free])


class _Space:
    """Series that are searched in one form."""

    def __init__(self, form: Form, y: Array, length: Array) -> None:
        self.form = form
        self.sample = sample = Sample(padded(y, length)).standardize(form.is_additive)
        self.multiplies = form.season == 2
        self.is_relative = np.full(len(y), bool(form.error))
        of_factors = np.minimum(sample.scale / sample.peak, 1)
        self.season_unit = (of_factors if self.multiplies else np.ones(len(y)))[:, None]

    def theta(self, point: Array) -> Array:
        columns = self.form.columns
        plain = np.zeros((*point.shape[:-1], Column.SEASONS), point.dtype)
        plain[..., Column.PHI] = 1
        plain[..., columns] = point[..., : len(columns)]
        plain[..., Column.BETA] *= plain[..., Column.ALPHA]
        plain[..., Column.GAMMA] *= 1 - plain[..., Column.ALPHA]
        plain[..., Column.LEVEL] += self.sample.y[:, 0]
        terms = self.season_unit * point[..., len(columns) :]
        seasons = np.concatenate([terms, -terms.sum(axis=-1, keepdims=True)], axis=-1)
        return np.concatenate([plain, self.multiplies + seasons], axis=-1)

    def evaluate(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """Return the objective, its gradient, the variance, and each step's relative slopes."""
        sample = self.sample
        moved = point + TINY_STEP * np.eye(point.shape[1])[:, None]
        means = predictions(sample.y, self.theta(moved), np.array(self.multiplies))[0]
        errors, logs = errors_of(sample, means, self.is_relative)
        least = least_variance(sample, self.is_relative)
        sigma2 = total(errors**2) / sample.count
        sigma2 = np.where(sigma2.real < least, least, sigma2)
        value = sample.count / 2 * (np.log(2 * np.pi * sigma2) + 1) + total(logs)
        gradient = np.where(sigma2[0].real < 2 * least, 0, value.imag / TINY_STEP.imag)
        slopes = means.imag / TINY_STEP.imag / (means.real if self.form.error else 1)
        return value[0].real, gradient.T, sigma2[0].real, np.where(sample.is_seen, slopes, 0)

    def guessed_seasons(self) -> Array:
        """Return the seasonal terms (n, m) in the order of their use, or NaN if one is unseen."""
        period = self.form.period
        y = self.sample.y
        y = np.pad(y, ((0, 0), (0, -y.shape[1] % period)), constant_values=np.nan)
        times = np.where(np.isnan(y), np.nan, np.arange(y.shape[1]))
        y, times = (each.reshape(len(y), -1, period).mT for each in (y, times))
        count = (~np.isnan(y)).sum(axis=2)
        means, centres = (total(np.nan_to_num(each)) / count for each in (y, times))
        apart = np.nan_to_num(times - centres[..., None])
        cross = total(total(apart * np.nan_to_num(y - means[..., None])))
        slope = np.nan_to_num(cross / total(total(apart**2)))[:, None]
        line = (means - slope * centres).mean(axis=1, keepdims=True) + slope * centres
        if self.multiplies:
            ratios = np.where(line <= 0, 1, means / line)
            return ratios / ratios.mean(axis=1, keepdims=True)
        return (means - line) - (means - line).mean(axis=1, keepdims=True)

    def guessed_trend(self, seasons: Array, reach: Array) -> tuple[Array, Array]:
        sample = self.sample
        steps = np.arange(sample.y.shape[1])
        own = seasons[:, steps % self.form.period]
        is_used = sample.is_seen & (sample.is_seen.cumsum(axis=1) <= reach[:, None])
        adjusted = sample.y / own if self.multiplies else sample.y - own
        values = np.where(is_used, adjusted - sample.y[:, :1], 0)
        times = is_used * (steps + 1.0)
        count = is_used.sum(axis=1)
        mean = sample.y[:, 0] + total(values) / count
        centre = total(times) / count
        slope = total(times * values) - centre * total(values)
        slope /= total(times**2) - centre * total(times)
        may_start = self.form.is_additive | (mean > slope * (centre - 1))
        slope = np.where(bool(self.form.trend) & (count > 1) & may_start, slope, 0)
        return mean - slope * centre, slope

    def given_states(self, given: Array) -> Array:
        sample = self.sample
        level, slope = given.T[Column.LEVEL : Column.SEASONS]
        seasons = given[:, Column.SEASONS :][:, : self.form.period]
        mean = seasons.mean(axis=1)
        if self.multiplies:
            trend = np.array([level, slope]) * mean / sample.scale
            return np.column_stack([*trend, seasons / mean[:, None]])
        shifted = np.column_stack([level + mean - sample.origin, slope, seasons - mean[:, None]])
        return shifted / sample.scale[:, None]

    def point(self, ratios: Array, states: Array) -> Array:
        plain = np.column_stack([ratios, states[:, 0] - self.sample.y[:, 0], states[:, 1]])
        terms = (states[:, 2:-1] - self.multiplies) / self.season_unit
        return np.hstack([plain[:, self.form.columns], terms]).clip(*self.form.bounds())


def _by_form(a: Any, numbers: Array, owner: Array) -> Iterator[tuple[Array, _Space]]:
    for number in np.unique(numbers).astype(int).tolist():
        items = np.flatnonzero(numbers == number)
        rows = owner[items]
        yield items, _Space(Form.numbered(number, a.period), a.y[rows], a.length[rows])


def _scratch(sizes: Sizes) -> int:
    return 5 * sizes.T + 4 * (Column.SEASONS + sizes.period)


def _open_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    forms = [0, 3, 5, 7, 10, 14, 17]
    recipes = np.array([[form, 0.4, 0.2, 0.3, 0.9, 5 + 3 * form, 1, form] for form in forms])
    recipes[3, Recipe.REACH] = 1
    case: dict[str, Any] = example_series(rng, 5, 20, 3)
    case["y"][1] -= 30 * (case["y"][1] != 0)
    case["y"][2, 1:13:3] = np.nan
    case["length"][2] = 13
    recipe, owner = np.divmod(np.arange(5 * len(forms)), 5)
    case |= {
        "recipes": recipes,
        "recipe": recipe,
        "owner": owner,
        "period": 3,
        "P": 8,
        "W": state_width(8),
    }
    given = example_models(rng, 5, 3)["params"]
    given[:, -1] = [10, 7, 0, 17, 3]
    given[2] = np.nan
    return [
        case
        | {"given": given[: 5 * is_given], "keeps_smoothing": keeps}
        | {"corrected": 1 - keeps, "bayesian": keeps}
        for is_given, keeps in ((0, 0), (1, 0), (1, 1))
    ]


def _start(a: Any, space: _Space, items: Array) -> tuple[Array, Array, Array, Array]:
    """Return the points, and masks of the wanted, the given, and those with all their seasons."""
    recipes = a.recipes[a.recipe[items]]
    seasons = space.guessed_seasons()
    has_all_seasons = all_along(~np.isnan(seasons), axis=1)
    seasons = np.where(recipes[:, Recipe.REACH, None] > 1, seasons, float(space.form.season == 2))
    trend = space.guessed_trend(seasons, recipes[:, Recipe.REACH])
    states = np.column_stack([*trend, seasons[:, ::-1]])
    ratios = recipes[:, 1 : Recipe.REACH]
    is_wanted = space.sample.count >= recipes[:, Recipe.LEAST_COUNT]
    is_given = np.zeros(len(items), bool)
    if len(a.given):
        given = a.given[a.owner[items]]
        alpha, beta, gamma, phi = given.T[: Column.LEVEL]
        is_given = ~np.isnan(alpha)
        is_kept = (given[:, -1] == space.form.number) & (recipes[:, Recipe.IS_FIRST] > 0)
        is_wanted = np.where(is_given, is_kept, is_wanted)
        own = np.column_stack([alpha, beta / alpha, gamma / (1 - alpha), phi])
        ratios = np.where(is_given[:, None], own, ratios)
        if not a.keeps_smoothing:
            states = np.where(is_given[:, None], space.given_states(given), states)
    is_wanted &= has_all_seasons & (space.form.is_additive | (space.sample.least > 0))
    point = np.where(is_wanted[:, None], space.point(ratios, states), 0.9)
    return point, is_wanted, is_given, has_all_seasons


@kernel(
    header="ets/open.hpp",
    items="K",
    inputs=SERIES_INPUTS
    | {"recipes": floats("R E"), "given": floats("G Q"), "recipe": ints("K"), "owner": ints("K")},
    scalars=dict.fromkeys(("period", "keeps_smoothing", "corrected", "bayesian"), int),
    outputs={"state": floats("K W"), "trial": floats("K P"), "penalty": floats("K")},
    scratch=lambda sizes: _scratch(sizes) + sizes.P * (sizes.P + sizes.period + 9),
    queued=True,
    examples=_open_examples,
)
def ets_open(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    state = np.zeros((len(a.owner), a.W))
    trial = np.zeros((len(a.owner), a.P))
    penalty = np.zeros(len(a.owner))
    for items, space in _by_form(a, a.recipes[a.recipe, Recipe.FORM], a.owner):
        form = space.form
        point, is_wanted, is_given, has_all_seasons = _start(a, space, items)
        own, trial[items, : form.size] = search.opened(point, form.bounds(), a.W)
        parts = StateParts.of(own, form.size)
        is_smoothing = np.isfinite(form.bounds()[0])
        is_pinned = is_smoothing[:, None] & is_given & bool(a.keeps_smoothing)
        parts.lower[is_pinned] = parts.upper[is_pinned] = point.T[is_pinned]
        _, _, sigma2, slopes = space.evaluate(point)
        products = np.array([total(each * slopes) for each in slopes])
        ridge = np.diag(np.where(is_smoothing, SMOOTHING_RIDGE, STATE_RIDGE))[..., None]
        parts.curvature[:] = np.where(
            is_wanted, products * (1 / sigma2 + 2 * form.error) + ridge, 0
        )
        own[:, Field.KIND] = form.number
        own[:, Field.OUTCOME] = np.where(is_wanted, Outcome.RUNNING, Outcome.INFEASIBLE)
        own[:, Field.EXTRA] = np.where(has_all_seasons, Status.NOT_FINITE, Status.SINGULAR)
        state[items] = own
        size = form.size + 1
        count = space.sample.count
        correction = a.corrected * 2 * size * (size + 1) / np.maximum(count - size - 1, 0.5)
        penalty[items] = size * np.log(count) if a.bayesian else 2 * size + correction
    return state, trial, penalty


def _descent_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = _open_examples(rng)[0]
    with np.errstate(all="ignore"):
        state, trial, _ = ets_open.twin(**case)
    kept = {name: case[name] for name in ("y", "length", "owner", "period")}
    return [kept | {"state": state, "trial": trial, "maxiter": 5, "tol": 1e-6, "until": 3}]


@kernel(
    header="ets/descent.hpp",
    items="K",
    inputs=SERIES_INPUTS | search.DESCENT_INPUTS,
    updates=search.DESCENT_UPDATES,
    scalars={"period": int, **search.DESCENT_SCALARS},
    outputs={},
    scratch=lambda sizes: _scratch(sizes) + search.search_scratch(sizes.P),
    queued=True,
    examples=_descent_examples,
)
def ets_descent(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)

    def evaluate(active: Array) -> tuple[Array, Array, Array]:
        value, extra = np.empty((2, len(active)))
        gradient = np.zeros((len(active), a.trial.shape[1]))
        for items, space in _by_form(a, a.state[active, Field.KIND], a.owner[active]):
            size = space.form.size
            found = space.evaluate(a.trial[active[items], :size])
            value[items], gradient[items, :size], sigma2, _ = found
            is_exact = sigma2 < 2 * least_variance(space.sample, space.is_relative)
            extra[items] = np.where(is_exact, 0, sigma2)
        return value, gradient, extra

    return search.descend(a, evaluate)


def _estimates_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    (case,) = _descent_examples(rng)
    with np.errstate(all="ignore"):
        ets_descent.twin(**case)
    series = {name: case[name][case["owner"]] for name in ("y", "length")}
    return [series | {"state": case["state"], "period": 3, "P": 10, "C": 3}]


@kernel(
    header="ets/estimates.hpp",
    items="N",
    inputs=SERIES_INPUTS | {"state": floats("N W")},
    scalars={"period": int},
    outputs={"params": floats("N P"), "loglike": floats("N"), "choice": ints("N C")}
    | dict.fromkeys(("status", "iterations", "size"), ints("N")),
    scratch=_scratch,
    queued=True,
    examples=_estimates_examples,
)
def ets_estimates(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    count = len(a.state)
    params = np.zeros((count, a.P))
    loglike = np.empty(count)
    choice = np.empty((count, a.C), np.int64)
    status, size = np.empty((2, count), np.int64)
    for rows, space in _by_form(a, a.state[:, Field.KIND], np.arange(count)):
        form = space.form
        sample = space.sample
        point = a.state[rows, FIELDS : FIELDS + form.size]
        theta = space.theta(point)
        theta[:, Column.PHI] *= form.trend == 2
        theta[:, Column.LEVEL : Column.SEASONS if space.multiplies else None] *= sample.scale[
            :, None
        ]
        theta[:, Column.LEVEL] += sample.origin
        extra, outcome = a.state[rows].T[[Field.EXTRA, Field.OUTCOME]]
        sigma2 = extra if form.error else extra * sample.scale * sample.scale
        lower, upper = form.bounds()
        status[rows] = np.select(
            [
                outcome == Outcome.INFEASIBLE,
                extra == 0,
                ~((sigma2 > 0) & np.isfinite(sigma2)),
                outcome == Outcome.EXHAUSTED,
                ((point <= lower) | (point >= upper)).any(axis=1),
            ],
            [extra, Status.CONSTANT, Status.NOT_FINITE, Status.MAX_ITER, Status.BOUNDARY],
        )
        params[rows, : theta.shape[1]] = theta
        params[rows, -1] = sigma2
        found = -a.state[rows, Field.VALUE] - sample.count * np.log(sample.scale)
        loglike[rows] = np.where(extra == 0, np.nan, found)
        choice[rows] = form.error, form.trend, form.season
        size[rows] = form.size + 1
    params[status > Status.MAX_ITER] = loglike[status > Status.MAX_ITER] = np.nan
    iterations = np.maximum(a.state[:, Field.EVALUATIONS] - 1, 0).astype(np.int64)
    return params, loglike, choice, status, iterations, size

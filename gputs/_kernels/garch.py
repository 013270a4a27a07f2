"""The volatility kernels; kernels/garch/ has the formulas."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import Instance, floats, ints, kernel, series
from gputs._kernels.recursions import dot, padded, tangent, with_complex_steps

MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)
ORDERS = {"p": int, "o": int, "q": int, "exponential": int}
# (exponential, the longest lag or 0 for any, directions of differentiation), cheapest first.
INSTANCES = ((0, 1, 4), (0, 1, 6), (0, 0, 8), (1, 0, 8))


class _Volatility:
    """The batch axes come last, and values may be complex."""

    def __init__(self, params: Array, start: Array, a: Any) -> None:
        reach, self.exponential, self.omega = max(a.p, a.o, a.q, 1), a.exponential, params[0]
        parts = np.split(params[1:], np.cumsum([a.p, a.o, a.q]))[:3]
        self.weights = np.stack([padded(each, reach) for each in parts], axis=1)
        self.history = np.broadcast_to(self._expected(start), self.weights.shape)

    def _expected(self, level: Array) -> Array:
        size = level * (not self.exponential)
        return np.stack([size, size / 2, level])

    def next(self) -> Array:
        return self.omega + dot(
            *(each.reshape(-1, *self.omega.shape) for each in (self.weights, self.history))
        )

    def push(self, level: Array, shock: Array, observed: Array | bool) -> None:
        falls = shock.real < 0
        if self.exponential:
            news = [np.where(falls, -shock, shock) - MEAN_ABSOLUTE_NORMAL, shock, level]
        else:
            news = [shock * shock, shock * shock * falls, level]
        latest = np.where(observed, np.stack(news), self._expected(level))
        self.history = np.concatenate([latest[None], self.history[:-1]])


def _choose(sizes: Any) -> Instance:
    kinds = (max(sizes.p, sizes.o, sizes.q), 0)
    usable = [each for each in INSTANCES if each[0] == sizes.exponential and each[1] in kinds]
    return next((each for each in usable if each[2] >= sizes.P), usable[-1])


def _objective_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    def case(p: int, o: int, q: int, regressors: int, student: int, **more: int) -> dict[str, Any]:
        y, size = rng.standard_normal((6, 40)), 2 + regressors + p + o + q + student
        y[rng.random(y.shape) < 0.1 * more["gaps"]] = np.nan
        params = rng.uniform(0.05, 0.25, (9, size))
        params[:, -1] += 6 * student
        data: dict[str, Any] = {
            "y": y,
            "x": rng.standard_normal((6, regressors, 40)),
            "params": params,
        }
        data |= {"length": rng.integers(30, 41, 6), "rows": rng.integers(0, 6, 9)}
        sizes = {"I": size * more.pop("fresh"), "R": 40 * more["gaps"], "S": size * more["gaps"]}
        return data | sizes | more | {"p": p, "o": o, "q": q, "student": student, "constant": 1}

    return [
        case(1, 0, 1, 0, 0, exponential=0, gaps=0, fresh=0),
        case(1, 0, 1, 0, 0, exponential=0, gaps=1, fresh=1),
        case(1, 1, 1, 0, 1, exponential=0, gaps=1, fresh=1),
        case(1, 1, 1, 0, 0, exponential=0, gaps=0, fresh=0),
        case(2, 1, 2, 2, 1, exponential=0, gaps=1, fresh=1),
        case(2, 1, 1, 1, 1, exponential=1, gaps=1, fresh=1),
    ]


@kernel(
    header="garch/objective.hpp",
    items="A",
    inputs={
        "y": series("N T"),
        "x": series("N M T"),
        "length": ints("N"),
        "rows": ints("A"),
        "params": floats("A P"),
    },
    scalars={**ORDERS, "constant": int, "student": int, "gaps": int},
    outputs={
        "value": floats("A"),
        "gradient": floats("A P"),
        "information": floats("A I I"),
        "variance": series("A R"),
        "scores": series("A S R"),
    },
    instances=INSTANCES,
    choose=_choose,
    scratch=lambda sizes, *instance: (
        sizes.T + 6 * (instance[2] + 1) * (sizes.p + sizes.o + sizes.q + 1)
    ),
    examples=_objective_examples,
)
def garch_objective(**arguments: Any) -> tuple[Array, ...]:
    from scipy.special import loggamma

    a = SimpleNamespace(**arguments)
    params, (count, a.P), steps = with_complex_steps(a.params), a.params.shape, a.y.shape[1]
    errors = a.y[a.rows].T[:, None] - params[0] * a.constant
    for j, x in enumerate(a.x[a.rows].transpose(1, 2, 0)):
        errors = errors - params[a.constant + j] * x[:, None]
    observed = (inside(a.length[a.rows], steps).T & ~np.isnan(errors[:, 0]))[:, None]
    errors = np.where(observed, errors, 0)
    start = dot(errors, errors) / observed.sum(axis=0)
    first = a.constant + a.x.shape[1]
    volatility = _Volatility(params[first:], np.log(start) if a.exponential else start, a)
    variance = np.empty_like(errors)
    for t, error in enumerate(errors):
        level = volatility.next()
        variance[t] = np.exp(level) if a.exponential else np.where(level.real > 0, level, np.nan)
        volatility.push(
            level, error / np.sqrt(variance[t]) if a.exponential else error, observed[t]
        )
    ratio, nu = errors**2 / variance, params[-1]
    if a.student:
        scale = loggamma(nu / 2) - loggamma(nu / 2 + 0.5) + np.log(np.pi * (nu - 2)) / 2
        terms = scale + (np.log(variance) + (nu + 1) * np.log(1 + ratio / (nu - 2))) / 2
    else:
        terms = (np.log(2 * np.pi * variance) + ratio) / 2
    total = dot(terms := np.where(observed, terms, 0), 1)

    information = np.zeros((a.I, a.I, count))
    for t in range(steps if a.I else 0):
        h = np.where(observed[t], variance[t, 0].real, np.inf)
        by_variance, by_error = tangent(variance[t]) / h, tangent(errors[t])
        information += by_variance[:, None] * by_variance / 2 + by_error[:, None] * by_error / h
    if a.I and a.student:
        information[-1, -1] = 1.5 * observed.sum(axis=0)[0] / (nu * (nu - 2))[0].real ** 2
    group = np.arange(a.I) // _choose(a)[2]
    information = np.where(group[:, None] == group, information.T, 0)
    scores = -tangent(terms[: a.R, : a.S]).T
    return total[0].real, tangent(total).T, information, variance[: a.R, 0].real.T, scores


def _simulate_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case: dict[str, Any] = {
        "z": rng.standard_normal((9, 30)),
        "params": rng.uniform(0.05, 0.2, (9, 6)),
    }
    case |= {"start": rng.random(9), "p": 2, "o": 1, "q": 2}
    return [case | {"exponential": 0}, case | {"exponential": 1}]


@kernel(
    header="garch/simulate.hpp",
    items="N",
    inputs={"z": series("N T"), "params": floats("N P"), "start": floats("N")},
    scalars=ORDERS,
    outputs={"errors": series("N T")},
    instances=((0,), (1,)),
    choose=lambda sizes: (sizes.exponential,),
    scratch=lambda sizes, _: 6 * (sizes.p + sizes.o + sizes.q + 1),
    examples=_simulate_examples,
)
def garch_simulate(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    volatility, errors = _Volatility(a.params.T, a.start, a), np.empty_like(a.z)
    for t, z in enumerate(a.z.T):
        level = volatility.next()
        errors[:, t] = z * (np.exp(level / 2) if a.exponential else np.sqrt(level))
        volatility.push(level, z if a.exponential else errors[:, t], True)
    return errors

"""The kernels of a round of the order search; kernels/orders/ describes each, and their records."""

import dataclasses
import enum
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, any_along
from gputs._kernels import arima_examples
from gputs._kernels.arima_examples import CANDIDATES, LARGEST
from gputs._kernels.arima_models import PROBLEM_INPUTS, by_kind, kinds_of, slots_of
from gputs._kernels.arma_filters import ORDER_SCALARS, Orders
from gputs._kernels.arma_roots import roots_scratch, roots_within, to_public
from gputs._kernels.arma_starts import hannan_rissanen, start_scratch
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.regression import back_substitute, example_units
from gputs._kernels.search import FIELDS, Field, Outcome, opened, state_width


class Record(enum.IntEnum):
    """The first columns of a candidate's record."""

    CRITERION = 0
    LOGLIKE = 1
    ITERATIONS = 2
    SIGMA2 = 3
    ORDERS = 4  # p, q, P, Q, and whether there is a constant.
    COEFFICIENTS = 9


def record_width(largest: Orders, regressors: int) -> int:
    return Record.COEFFICIENTS + 1 + regressors + 2 * largest.count


def _example_records(rng: np.random.Generator, *shape: int) -> Array:
    records = rng.uniform(-0.5, 0.5, (*shape, record_width(LARGEST, 1)))
    records[..., Record.ORDERS : Record.COEFFICIENTS] = rng.choice(CANDIDATES, shape)
    return records


def _proposal_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    length = rng.integers(4, 30, 21)
    case = {
        **vars(LARGEST),
        "best": _example_records(rng, 21),
        "status": np.arange(21) // 19,
        "nobs": length - 1,
        "length": length,
        "rows": np.arange(21),
        "phase": rng.integers(0, 3, 21),
        "needs_constant": rng.integers(0, 2, 21),
        "tried": kinds_of(rng.choice(CANDIDATES, 21 * 6), LARGEST).reshape(21, 6),
    }
    case |= {"differences": rng.integers(0, 2, (21, 2)), "regressors": 1, "longest_lag": 9}
    return [
        case | {"moves": rng.integers(-1, 2, (2, 6, 5)), "relative": 1, "clip": 0},
        case | {"moves": np.tile(CANDIDATES, (2, 1, 1)), "relative": 0, "clip": 1},
    ]


def _wanted(a: Any, moves: Array) -> tuple[Array, Array]:
    """Return the kinds (N, J) that these moves lead to, or -1, and whether each has a constant."""
    length = a.length[:, None]
    limit = np.tile([a.p, a.q, a.seasonal_p, a.seasonal_q, 1], (len(length), 1))
    limit[:, 4] = a.differences.sum(axis=1) < 2
    lost = (a.differences @ [1, a.period])[:, None, None] * [1, 0]
    limit[:, :4] = np.minimum(limit[:, :4], length // (3 * np.array([1, 1, a.period, a.period])))
    own = a.best[:, Record.ORDERS : Record.COEFFICIENTS].astype(int) * a.relative
    wanted = own[:, None] + moves
    if a.clip:
        wanted = np.minimum(wanted, limit[:, None])
    plain = wanted[..., :2]
    seasonal = wanted[..., 2:4]
    allowed = all_along((wanted >= 0) & (wanted <= limit[:, None]), axis=2)
    allowed &= wanted[..., 4] >= a.needs_constant[:, None]
    allowed &= wanted.sum(axis=2) + a.regressors + 2 < a.nobs[:, None]
    allowed &= ~any_along((seasonal > 0) & (plain >= a.period), axis=2)
    allowed &= all_along(plain + seasonal * a.period + lost <= a.longest_lag, axis=2)
    kinds = kinds_of(wanted.reshape(-1, 5), Orders.of(a)).reshape(allowed.shape)
    return np.where(allowed, kinds, -1), wanted[..., 4]


@kernel(
    header="orders/propose.hpp",
    items="N",
    inputs={
        "moves": ints("G J D"),
        "best": floats("N R"),
        "differences": ints("N O"),
        "tried": ints("N H"),
        **dict.fromkeys(("status", "nobs", "length", "rows", "phase", "needs_constant"), ints("N")),
    },
    scalars=dict.fromkeys((*ORDER_SCALARS, "regressors", "longest_lag"), int)
    | {"relative": int, "clip": int},
    outputs={"keys": ints("N J"), "owner": ints("N J"), "next_phase": ints("N")},
    scratch=lambda sizes: 2 * sizes.J + sizes.H,
    examples=_proposal_examples,
)
def propose_orders(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    phase = np.where(a.status == 0, a.phase, len(a.moves))
    keys = np.full((len(phase), a.moves.shape[1]), -1)
    constants = np.zeros_like(keys)
    for number, moves in enumerate(a.moves):
        here = phase == number
        kinds, constant = _wanted(a, moves)
        is_repeat = any_along(np.tril(kinds[:, :, None] == kinds[:, None], -1), axis=2)
        was_tried = any_along(kinds[:, :, None] == a.tried[:, None], axis=2)
        is_new = here[:, None] & (kinds >= 0) & ~is_repeat & ~was_tried
        keys[is_new] = kinds[is_new]
        constants[is_new] = constant[is_new]
        phase = phase + (here & ~is_new.any(axis=1))
    return keys, a.rows[:, None] + constants * len(phase), phase


# The candidates of a round, and the series of each row of the designs.
_CANDIDATE_INPUTS = {
    **PROBLEM_INPUTS,
    "owner": ints("C"),
    "series": ints("D"),
    "best": floats("N R"),
}


def _example_candidates(rng: np.random.Generator) -> dict[str, Any]:
    count = len(CANDIDATES)
    return {
        **vars(LARGEST),
        "active": rng.permutation(2 * count)[2:],
        "kinds": np.tile(kinds_of(CANDIDATES, LARGEST), 2),
        "owner": rng.integers(0, count, 2 * count),
        "series": np.arange(count) % 6,
        "best": _example_records(rng, 6),
        "regressors": 1,
    }


def _open_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    data = arima_examples.start(rng)[0]
    case = _example_candidates(rng) | {"y": data["y"], "length": data["length"]}
    case |= {"ar_limit": 0.4, "P": 9, "W": state_width(9)}
    return [case | {"warm": 0}, case | {"warm": 1}]


@kernel(
    header="orders/open.hpp",
    items="A",
    inputs={**_CANDIDATE_INPUTS, "y": series("D T"), "length": ints("D")},
    scalars={**ORDER_SCALARS, "regressors": int, "warm": int, "ar_limit": float},
    outputs={
        "state": floats("A W"),
        "trial": floats("A P"),
        "own_kind": ints("A"),
        "own_design": ints("A"),
    },
    scratch=lambda sizes: start_scratch(Orders.of(sizes), sizes.T) + sizes.P,
    queued=True,
    examples=_open_examples,
)
def open_candidates(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    largest = Orders.of(a)
    designs = a.owner[a.active]
    state = np.zeros((len(designs), a.W))
    trial = np.zeros((len(designs), a.P))
    for orders, constant, items in by_kind(a):
        rows = designs[items]
        start = np.zeros((len(rows), orders.count + constant + a.regressors))
        if a.warm:
            points = a.best[a.series[rows], a.best.shape[1] - largest.count :]
            start[:, : orders.count] = points[:, slots_of(orders, largest)]
        else:
            is_seasonal = orders.seasonal_p or orders.seasonal_q
            own = orders if is_seasonal else dataclasses.replace(orders, period=1)
            start[:, : orders.count] = hannan_rissanen(own, a.y[rows], a.length[rows])
        upper = np.full(start.shape[1], np.inf)
        for part in orders.factors[::2]:
            upper[part] = a.ar_limit
        state[items], trial[items, : len(upper)] = opened(start, np.array([-upper, upper]), a.W)
    state[:, Field.KIND] = a.kinds[a.active]
    return state, trial, a.kinds[a.active], designs


def _score_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = _example_candidates(rng)
    count = len(case["series"])
    state = rng.uniform(-0.7, 0.7, (len(case["active"]), FIELDS + 9))
    state[::3, FIELDS + 1] = 1.6
    state[:, Field.OUTCOME] = Outcome.CONVERGED
    state[4, Field.OUTCOME] = Outcome.EXHAUSTED
    case["best"][1:, Record.CRITERION] = np.inf
    case |= example_units(rng, count, 2) | {"state": state, "radius": 0.9, "seasonal_radius": 0.6}
    case |= {"nobs": rng.integers(20, 30, count), "diffuse_logdet": rng.random(count)}
    case["records"] = _example_records(rng, len(case["kinds"]))
    return [case | {"corrected": 1 - each, "bayesian": each} for each in (0, 1)]


def _penalty(a: Any, size: int, nobs: Array) -> Array:
    if a.bayesian:
        return size * np.log(nobs)
    return 2 * size + a.corrected * 2 * size * (size + 1) / (nobs - size - 1)


@kernel(
    header="orders/score.hpp",
    items="A",
    inputs={
        **_CANDIDATE_INPUTS,
        "state": floats("A W"),
        "origin": floats("D B"),
        "basis": floats("D B B"),
        "scale": floats("D"),
        "nobs": ints("D"),
        "diffuse_logdet": floats("D"),
    },
    updates={"records": floats("C R")},
    scalars={**ORDER_SCALARS, "regressors": int, "corrected": int, "bayesian": int}
    | {"radius": float, "seasonal_radius": float},
    outputs={},
    scratch=lambda sizes: roots_scratch(Orders.of(sizes)) + sizes.R,
    queued=True,
    examples=_score_examples,
)
def score_candidates(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)
    largest = Orders.of(a)
    radii = (a.radius, a.radius, a.seasonal_radius, a.seasonal_radius)
    for orders, constant, items in by_kind(a):
        candidates = a.active[items]
        rows = a.owner[candidates]
        state = a.state[items]
        count = constant + a.regressors
        points, working, _ = np.split(
            state[:, FIELDS:], [orders.count, orders.count + count], axis=1
        )
        offset = -a.nobs[rows] * np.log(a.scale[rows]) - a.diffuse_logdet[rows] / 2
        loglike = offset - state[:, Field.VALUE]
        criterion = _penalty(a, orders.count + count + 1, a.nobs[rows]) - 2 * loglike
        better = np.isfinite(criterion) & (criterion < a.best[a.series[rows], Record.CRITERION])
        better &= state[:, Field.OUTCOME] == Outcome.CONVERGED
        shape, factor = to_public(points, orders)
        for part, sign, radius in zip(orders.factors, (1, -1, 1, -1), radii, strict=True):
            better &= roots_within(sign * shape[:, part], radius)
            if sign < 0:
                points[:, part] = shape[:, part]

        natural = np.zeros((len(rows), 1 + a.regressors))
        basis = a.basis[rows, :count, :count]
        natural[:, 1 - constant :] = a.origin[rows, :count] + back_substitute(basis, working)
        spread = np.zeros((2, len(rows), largest.count))
        spread[:, :, slots_of(orders, largest)] = shape, points
        iterations = state[:, Field.EVALUATIONS] - 1
        sigma2 = state[:, Field.EXTRA] * factor * a.scale[rows] ** 2
        own = np.tile([*dataclasses.astuple(orders)[:4], constant], (len(rows), 1))
        records = np.column_stack([criterion, loglike, iterations, sigma2, own, natural, *spread])
        a.records[candidates, Record.CRITERION] = np.inf
        a.records[candidates[better]] = records[better]
    return ()


@kernel(
    header="orders/keep.hpp",
    items="N",
    inputs={"keys": ints("N J"), "records": floats("N J R")},
    updates={"best": floats("N R"), "phase": ints("N")},
    outputs={},
    scratch=lambda sizes: 0,
    examples=lambda rng: [
        {"keys": rng.integers(-1, 2, (13, 3)), "records": _example_records(rng, 13, 3)}
        | {"best": _example_records(rng, 13), "phase": rng.integers(0, 2, 13)}
    ],
)
def keep_best_orders(keys: Array, records: Array, best: Array, phase: Array) -> tuple[()]:
    criteria = np.where(keys >= 0, records[:, :, Record.CRITERION], np.inf)
    wins = criteria.min(axis=1) < best[:, Record.CRITERION]
    best[wins] = records[wins, criteria[wins].argmin(axis=1)]
    phase[:] = np.where(wins, 0, phase + 1)
    return ()

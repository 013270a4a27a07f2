"""Small arguments for the ARIMA kernels that between them reach every instance."""

from typing import Any

import numpy as np

from gputs._arrays import inside
from gputs._kernels.arima_models import candidate_of, kinds_of
from gputs._kernels.arma_filters import Orders
from gputs._kernels.regression import example_units
from gputs._kernels.search import Field, example_searches
from gputs._kernels.standardize import differencing_polynomial

SERIES, STEPS = 11, 45
FILLED = 2
SEASONAL = Orders(2, 1, 1, 1, 4)
LARGEST = Orders(3, 2, 1, 1, 4)
# p, q, P, Q and the constant, for each choice that a kernel makes among filters.
CANDIDATES = np.array(
    [
        *([1, 1, 0, 0, 0], [2, 0, 0, 0, 0], [2, 1, 0, 0, 1], [2, 1, 0, 0, 1], [3, 0, 0, 0, 0]),
        *([0, 0, 0, 1, 0], [0, 1, 0, 1, 0], [1, 0, 1, 0, 1], [0, 0, 0, 0, 0], [3, 2, 1, 1, 1]),
        [1, 2, 1, 0, 0],
    ]
)


def _model(
    rng: np.random.Generator, orders: Orders, extra: int, gaps: bool, d: int
) -> dict[str, Any]:
    length = rng.integers(STEPS - 15, STEPS + 1, SERIES)
    y = rng.standard_normal((SERIES, STEPS)) * inside(length, STEPS)
    if gaps:
        y[rng.random(y.shape) < 0.1] = np.nan
    seasonal_d = d if orders.period > 1 else 0
    return {
        **vars(orders),
        "y": y,
        "length": length,
        "active": rng.permutation(SERIES),
        "kinds": kinds_of(CANDIDATES, LARGEST) if orders is LARGEST else np.zeros(0, np.int64),
        "params": rng.uniform(-0.3, 0.3, (SERIES, orders.count + extra)),
        "d": d,
        "seasonal_d": seasonal_d,
        "differences": differencing_polynomial(d, seasonal_d, orders.period),
    }


def _regression(rng: np.random.Generator, orders: Orders, extra: int, kind: int) -> dict[str, Any]:
    """``kind`` says whether the series have gaps, or is FILLED."""
    gaps = kind == 1
    level = int(extra > 0 and not gaps)
    missing = np.sort(rng.random((SERIES, 25)).argsort()[:, : 3 * (kind == FILLED)] + 1)
    missing[np.arange(missing.shape[1]) > np.arange(SERIES)[:, None] % 3] = -1
    return _model(rng, orders, extra, gaps, d=int(kind > 0)) | {
        "missing": missing,
        "x": rng.standard_normal((SERIES, extra - level, STEPS)),
        "owner": rng.permutation(SERIES),
        "constant": level or orders is LARGEST,
        "gaps": gaps,
    }


def _without(case: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in case.items() if name not in names}


def objective(rng: np.random.Generator) -> list[dict[str, Any]]:
    shapes = [
        *((Orders(0, 1), extra, False) for extra in (0, 2)),
        *((Orders(2, 1), extra, False) for extra in range(4)),
        *((Orders(0, 0, 0, 1, 4), extra, False) for extra in (0, 2, 3)),
        (SEASONAL, 1, False),
        (SEASONAL, 5, False),
        (LARGEST, 2, False),
        (Orders(1, 1), 0, True),
        (SEASONAL, 1, True),
        (LARGEST, 2, True),
        (SEASONAL, 2, FILLED),
        (LARGEST, 2, FILLED),
    ]
    cases = [_regression(rng, *shape) for shape in shapes]
    for number, case in enumerate(cases):
        case["sigma2"] = rng.uniform(0.5, 2, SERIES * (number % 3 > 0))
        case["sigma2"][::2] = 0
        case["active"] = case["active"][1:]
        case["unconstrained"] = number % 2
        case["I"] = case["params"].shape[1] * (number != 2)
    return cases


_GRADIENTS = [
    (Orders(0, 1), 1, False),
    (Orders(2, 1), 2, False),
    (Orders(3, 2), 0, False),
    (Orders(0, 1, 0, 1, 4), 0, False),
    (Orders(1, 0, 0, 1, 4), 2, False),
    (SEASONAL, 1, False),
    (LARGEST, 2, False),
    (Orders(1, 1), 0, True),
    (Orders(1, 0, 0, 1, 4), 1, True),
    (Orders(1, 1), 1, FILLED),
    (Orders(1, 0, 0, 1, 4), 2, FILLED),
    (LARGEST, 2, FILLED),
]


def _searches(rng: np.random.Generator, case: dict[str, Any]) -> dict[str, Any]:
    searches = example_searches(rng, case["params"])
    for row, kind in enumerate(case["kinds"]):
        orders, constant = candidate_of(kind, LARGEST)
        size = orders.count + constant + case["x"].shape[1]
        own = example_searches(rng, case["params"][[row] * 2, :size])
        for name in ("state", "trial"):
            searches[name][row, : own[name].shape[1]] = own[name][1]
        searches["state"][row, Field.KIND] = kind
    return searches


def curvature(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for orders, level in (Orders(2, 1), 1), (SEASONAL, 0), (LARGEST, 1):
        case = _regression(rng, orders, level, False)
        case["params"] *= 4
        searches = _searches(rng, case)
        cases.append(
            vars(orders)
            | {name: (case | searches)[name] for name in ("length", "owner", "state", "trial")}
            | {"mixed": orders is LARGEST}
        )
    return cases


def descent(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for shape in [*_GRADIENTS, (Orders(2, 0), 1, False)]:
        case = _regression(rng, *shape)
        searches = _searches(rng, case)
        spare_memory = shape not in _GRADIENTS
        cases.append(_without(case, "params", "active") | searches | {"spare_memory": spare_memory})
    return cases


def information(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for orders, extra, gaps in _GRADIENTS:
        case = _regression(rng, orders, extra, gaps)
        params = np.column_stack([abs(case["params"]) / 2, np.ones(SERIES)]) + 0.02
        params[2, -2] = 0.9995
        lost = len(case["differences"]) - 1
        lost = (case["missing"] >= 0).sum(axis=1) if gaps == FILLED else lost
        nobs = (inside(case["length"], STEPS) & ~np.isnan(case["y"])).sum(axis=1) - lost
        cases.append(case | example_units(rng, SERIES, extra) | {"params": params, "nobs": nobs})
    return cases


def scores(rng: np.random.Generator) -> list[dict[str, Any]]:
    more = {"Q": SEASONAL.count + 3, "sigma2": rng.uniform(0.5, 2, SERIES)}
    cases = [_regression(rng, SEASONAL, 2, gaps) | more for gaps in (False, True)]
    return [_without(case, "active", "kinds", "owner", "missing") for case in cases]


def predict(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        _model(rng, SEASONAL, 0, False, 0) | {"H": 3, "R": STEPS},
        _model(rng, Orders(1, 1), 0, False, 1) | {"H": 1, "R": STEPS},
        _model(rng, LARGEST, 0, False, 1) | {"H": 12, "R": 0},
    ]


def predict_gaps(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = [_model(rng, SEASONAL, 0, True, 0), _model(rng, LARGEST, 0, True, 1)]
    return [_without(case, "length") for case in cases]


def start(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = _model(rng, SEASONAL, 0, False, 0)
    data = {"y": case["y"], "length": case["length"], "status": np.arange(SERIES) // 9}
    sizes = {**vars(SEASONAL), "P": SEASONAL.count + 2}
    return [data | sizes | {"fractional": fractional} for fractional in (0, 1)]

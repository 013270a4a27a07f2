"""Small arguments for the ARIMA kernels that between them reach every instance."""

from typing import Any

import numpy as np

from gputs._arrays import inside
from gputs._kernels.arma_filters import Orders
from gputs._kernels.standardize import differencing_polynomial

SERIES, STEPS = 11, 45
SEASONAL = Orders(2, 1, 1, 1, 4)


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
        "params": rng.uniform(-0.3, 0.3, (SERIES, orders.count + extra)),
        "d": d,
        "seasonal_d": seasonal_d,
        "differences": differencing_polynomial(d, seasonal_d, orders.period),
    }


def _regression(rng: np.random.Generator, orders: Orders, extra: int, gaps: bool) -> dict[str, Any]:
    constant = int(extra > 0 and not gaps)
    return _model(rng, orders, extra, gaps, d=int(gaps)) | {
        "x": rng.standard_normal((SERIES, extra - constant, STEPS)),
        "sigma2": rng.uniform(0.5, 2, SERIES),
        "constant": constant,
        "gaps": gaps,
    }


def objective(rng: np.random.Generator) -> list[dict[str, Any]]:
    shapes = [
        *((Orders(0, 1), extra, False) for extra in range(3)),
        *((Orders(2, 0), extra, False) for extra in range(2)),
        *((Orders(2, 1), extra, False) for extra in range(1, 4)),
        *((Orders(0, 0, 0, 1, 4), extra, False) for extra in range(4)),
        (SEASONAL, 1, False),
        (SEASONAL, 5, False),
        (Orders(1, 1), 0, True),
        (SEASONAL, 1, True),
    ]
    cases = [_regression(rng, *shape) for shape in shapes]
    for number, case in enumerate(cases):
        case["sigma2"][::2] = 0
        case["owner"], case["active"] = rng.permutation(SERIES), np.arange(1, SERIES)
        case["unconstrained"], case["I"] = number % 2, case["params"].shape[1] * (number != 2)
    return cases


def gradient(rng: np.random.Generator) -> list[dict[str, Any]]:
    names = [*vars(SEASONAL), "y", "x", "length", "constant", "params", "owner", "active"]
    cases = [case for case in objective(rng) if not case["gaps"]]
    for orders in (Orders(3, 2), Orders(3, 2, 1, 1, 4)):
        cases.append(cases[0] | _regression(rng, orders, 0, False))
    return [{name: case[name] for name in names} for case in cases]


def scores(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        _regression(rng, SEASONAL, 2, gaps) | {"Q": SEASONAL.count + 3} for gaps in (False, True)
    ]


def predict(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [_model(rng, SEASONAL, 0, False, d) | {"H": horizon} for d, horizon in ((0, 3), (1, 12))]


def predict_gaps(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = [_model(rng, SEASONAL, 0, True, d) for d in (0, 1)]
    return [{name: value for name, value in case.items() if name != "length"} for case in cases]


def start(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = _model(rng, SEASONAL, 0, False, 0)
    return [
        {
            **vars(SEASONAL),
            "y": case["y"],
            "length": case["length"],
            "lags": 18,
            "P": SEASONAL.count,
        }
    ]

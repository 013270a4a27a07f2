"""The kernels for models' spectra and Whittle's likelihood."""

import enum
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.arima_examples import SEASONAL
from gputs._kernels.arma_filters import ORDER_SCALARS, SEARCH_VARIANCE_LIMIT, Orders, factors
from gputs._kernels.declaration import Instance, Sizes, floats, ints, kernel, series
from gputs._kernels.recursions import dot, tangent, with_complex_steps
from gputs._kernels.search import OBJECTIVE_OUTPUTS


class Family(enum.IntEnum):
    ARMA = 0
    ARFIMA = 1
    FGN = 2
    TABULATED = 3


LOG_SINE, WEIGHT = 5, 6  # Rows of a grid.
# (family, directions of differentiation)
INSTANCES = ((0, 2), (0, 4), (1, 1), (1, 3), (2, 1), (3, 2), (3, 4))
_SCALARS = {**ORDER_SCALARS, "family": int, "unconstrained": int}


def frequency_grid(omega: Array, weight: Array, period: int) -> Array:
    """(7, ...), as kernels/spectral/families.hpp reads it, for frequencies in [0, pi]."""
    # Frequency 0 is taken as a limit, at a point where powers of it do not yet overflow.
    omega = np.maximum(omega, 1e-100)
    turn = np.cos(omega), np.sin(omega)
    seasonal_turn = turn if period == 1 else (np.cos(period * omega), np.sin(period * omega))
    return np.array([omega, *turn, *seasonal_turn, np.log(2 * np.sin(omega / 2)), weight])


def _squared_gain(coefficients: Array, angle: Array) -> Array | float:
    real = 1 + sum(c * np.cos(j * angle) for j, c in enumerate(coefficients, start=1))
    return real**2 + sum(c * np.sin(j * angle) for j, c in enumerate(coefficients, start=1)) ** 2


def _fgn(hurst: Array, omega: Array) -> Array:
    from scipy.special import gamma

    s = 2 * hurst + 1
    total = sum(abs(omega + 2 * np.pi * k) ** -s for k in range(-40, 41))
    for n in (41 + omega / (2 * np.pi), 41 - omega / (2 * np.pi)):
        tail = n / (s - 1) + 1 / 2 + s / (12 * n) - s * (s + 1) * (s + 2) / (720 * n**3)
        total = total + (2 * np.pi * n) ** -s * (tail + gamma(s + 5) / gamma(s) / (30240 * n**5))
    return np.sin(np.pi * hurst) * gamma(s) * 4 * np.sin(omega / 2) ** 2 * total


def _density(params: Array, grid: Array, a: Any) -> Array:
    """(F, P + 1, N): the spectrum, then its derivatives, on a grid (7, F, N or 1)."""
    stepped, omega = with_complex_steps(params), grid[0][:, None]
    if a.family == Family.FGN:
        density = _fgn(stepped[0], omega)
    else:
        fractional = a.family == Family.ARFIMA
        ar, ma, seasonal_ar, seasonal_ma = factors(
            stepped[int(fractional) :], Orders.of(a), a.unconstrained
        )
        density = np.exp(
            -2
            * (stepped[0] if fractional else np.zeros(stepped.shape[1:]))
            * grid[LOG_SINE][:, None]
        )
        density = density * _squared_gain(ma, omega) * _squared_gain(seasonal_ma, a.period * omega)
        density = (
            density / _squared_gain(-ar, omega) / _squared_gain(-seasonal_ar, a.period * omega)
        )
    return np.concatenate([density[:, :1].real, tangent(density)[:, : params.shape[1]]], axis=1)


def _within_limit(params: Array, a: Any) -> Array:
    """Whether the AR and fractional parts' variance, roughly, is within the search's limit."""
    orders, fractional = Orders.of(a), int(a.family == Family.ARFIMA)
    d, points = params[:, :fractional].sum(axis=1), params.T[fractional:]
    growth = np.prod(
        [np.cosh(points[part]).prod(axis=0) ** 2 for part in orders.factors[::2]], axis=0
    )
    at_zero = 1 - factors(points, orders, True)[0].sum(axis=0)
    return (
        np.maximum(growth, np.where(d > 0, 1 / (at_zero**2 * (1 - 2 * d)), 0))
        < SEARCH_VARIANCE_LIMIT
    )


def _example(rng: np.random.Generator, family: Family, orders: Orders) -> dict[str, Any]:
    size = orders.count + (family in (Family.ARFIMA, Family.FGN))
    grid = frequency_grid(np.linspace(0.1, np.pi, 21), np.r_[[2.0] * 20, 1], orders.period)
    params = rng.uniform(0.05, 0.45, (9, size))
    return {
        **vars(orders),
        "family": family,
        "unconstrained": size % 2,
        "params": params,
        "grid": grid,
    }


def objective_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    small, none = Orders(1, 1), Orders()
    cases: list[dict[str, Any]] = []
    for family, orders in zip(
        (0, 0, 1, 1, 2, 3, 3), (small, SEASONAL, none, small, none, small, SEASONAL), strict=True
    ):
        case = _example(rng, Family(family), orders)
        size = case["params"].shape[1]
        data = {"periodogram": rng.exponential(size=(9, 21)), "sigma2": np.arange(9.0) % 3}
        data |= {"grid": case["grid"][None], "grid_of": np.empty(0, np.int64)}
        if len(cases) % 2 == 0:
            weights = np.r_[[2.0] * 14, 1, [0] * 6]
            shorter = frequency_grid(np.linspace(0.2, 3, 21), weights, orders.period)
            data |= {"grid": np.array([case["grid"], shorter]), "grid_of": np.arange(9) % 2}
        table = rng.uniform(0.5, 2, (8, (size + 1) * (family == Family.TABULATED), 21))
        cases.append(
            case
            | data
            | {"table": table, "owner": rng.permutation(9), "active": np.arange(1, 9), "I": size}
        )
    return cases


def whittle_instance(sizes: Any) -> Instance:
    usable = [each for each in INSTANCES if each[0] == sizes.family]
    return next((each for each in usable if each[1] >= sizes.P), usable[-1])


def spectrum_scratch(sizes: Sizes, family: int, directions: int = 1) -> int:
    return (sizes.P + 8) * (directions + 1) + sizes.P * (sizes.P + 3)


@kernel(
    header="spectral/whittle.hpp",
    items="A",
    inputs={
        "periodogram": series("N F"),
        "grid": floats("U W F"),
        "grid_of": ints("Z"),
        "sigma2": floats("V"),
        "params": floats("K P"),
        "owner": ints("K"),
        "active": ints("A"),
        "table": series("A Q F"),
    },
    scalars=_SCALARS,
    outputs=OBJECTIVE_OUTPUTS,
    instances=INSTANCES,
    choose=whittle_instance,
    scratch=spectrum_scratch,
    examples=objective_examples,
)
def whittle_objective(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    rows, a.P = a.owner[a.active], a.params.shape[1]
    grid = (a.grid[a.grid_of[rows]] if len(a.grid_of) else a.grid).transpose(1, 2, 0)
    table = a.table.T if a.family == Family.TABULATED else _density(a.params[a.active], grid, a)
    density, slope = table[:, 0], table[:, 1:] / table[:, :1]
    weight, ratio = grid[WEIGHT], a.periodogram[rows].T / density
    if a.unconstrained and a.family in (Family.ARMA, Family.ARFIMA):
        ratio = np.where(_within_limit(a.params[a.active], a), ratio, np.nan)
    count = weight.sum(axis=0)
    estimate = dot(weight, ratio) / count
    sigma2 = np.where(a.sigma2[rows] == 0, estimate, a.sigma2[rows]) if len(a.sigma2) else estimate
    value = dot(weight, np.log(2 * np.pi * sigma2 * density) + ratio / sigma2) / 2
    gradient = dot((weight * (1 - ratio / sigma2))[:, None], slope) / 2
    centred = slope[:, : a.I] - dot(weight[:, None], slope[:, : a.I]) / count
    information = dot((weight[:, None] * centred)[:, None], centred[:, :, None]) / 2
    group = np.arange(a.I) // whittle_instance(a)[1]
    return value, gradient.T, np.where(group[:, None] == group, information.T, 0), estimate


@kernel(
    header="spectral/density.hpp",
    items="N",
    inputs={"grid": floats("W F"), "params": floats("N P")},
    scalars=_SCALARS,
    outputs={"density": floats("N Q F")},
    instances=((0,), (1,), (2,)),
    choose=lambda sizes: (sizes.family,),
    scratch=spectrum_scratch,
    examples=lambda rng: [
        _example(rng, family, orders) | {"Q": outputs}
        for family, orders, outputs in (
            (Family.ARMA, SEASONAL, 6),
            (Family.ARFIMA, Orders(2), 1),
            (Family.FGN, Orders(), 2),
        )
    ],
)
def spectral_density(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    return _density(a.params, a.grid[..., None], a)[:, : a.Q].T


@kernel(
    header="spectral/periodogram.hpp",
    items="N",
    inputs={"dft": floats("N G")},
    scalars={"factor": float},
    outputs={"power": floats("N F")},
    team=lambda sizes: sizes.F,
    scratch=lambda sizes: 0,
    examples=lambda rng: [{"dft": rng.standard_normal((5, 142)), "factor": 0.3, "F": 70}],
)
def scaled_power(dft: Array, factor: float, F: int) -> Array:
    return (dft[:, 2::2] ** 2 + dft[:, 3::2] ** 2) * factor

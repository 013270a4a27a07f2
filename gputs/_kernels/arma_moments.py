"""The kernels for the autocovariances of ARMA and ARFIMA models, and for exact ARMA draws."""

import functools
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import arma_filters
from gputs._kernels.arima import filter_scratch
from gputs._kernels.arima_examples import SEASONAL
from gputs._kernels.arma_filters import ORDER_SCALARS, Chandrasekhar, Orders, expand
from gputs._kernels.declaration import floats, kernel, series
from gputs._kernels.recursions import divide_series, dot, tangent, with_complex_steps

QUADRATURE_STEP = 0.25


@functools.lru_cache(maxsize=64)
def _nodes(reach: int) -> Array:
    """From where exp(-reach t) vanishes, down to where even a root at 1 - 1e-7 looks flat."""
    t = np.exp(np.arange(-52, np.log(80 / (reach + 0.5)), QUADRATURE_STEP))
    return np.array([t, np.exp(-t), np.log(-np.expm1(-t))])


def acov_arguments(orders: Orders, fractional: bool, lags: int) -> dict[str, Any]:
    """The arguments of ``arma_acov`` that follow from the model; ``nodes`` is on the host."""
    reach = max(lags - 1 + orders.ma_degree, orders.ar_degree)
    sizes = {"fractional": fractional, "L": lags, "reach": reach}
    return {**vars(orders), **sizes, "nodes": _nodes(reach), "step": QUADRATURE_STEP}


def _acov_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        acov_arguments(orders, fractional, 20)
        | {
            "params": rng.uniform(-0.4, 0.4, (9, size)),
            "Q": size * slopes + 1,
            "unconstrained": slopes,
        }
        for orders, fractional, slopes in (
            (SEASONAL, False, 1),
            (Orders(2, 1), True, 1),
            (Orders(), True, 0),
        )
        for size in [orders.count + fractional]
    ]


def _fractional_forcing(d: Array, ar: Array, nodes: Array, step: float, reach: int) -> Array:
    from scipy.special import gamma

    lags = np.arange(reach + 1)[:, None, None]
    variance = np.where(abs(d.real) < 0.5, gamma(1 - 2 * d) / gamma(1 - d) ** 2, np.nan)
    g = np.cumprod(np.concatenate([variance[None], (lags + d) / (lags + 1 - d)]), axis=0)
    if not len(ar):
        return g[:-1]
    t, x, log_rest = nodes[..., None, None]
    weight = t * np.exp(-(reach + 1 + d) * t - 2 * d * log_rest)
    weight[0] /= 1 - np.exp((2 * d - 1) * step)
    phi = 1 - sum(coefficient * x ** (j + 1) for j, coefficient in enumerate(ar))
    beyond = [g[-1] * dot(weight, x**j / phi) / dot(weight, 1) for j in range(len(ar))]
    return divide_series(np.concatenate([g[:-1], beyond])[::-1], ar, len(ar))[::-1][: reach + 1]


@kernel(
    header="arima/autocovariance.hpp",
    items="N",
    inputs={"params": floats("N P"), "nodes": floats("W J")},
    scalars={**ORDER_SCALARS, "fractional": int, "unconstrained": int, "reach": int, "step": float},
    outputs={"acov": floats("N Q L")},
    scratch=lambda sizes: filter_scratch(Orders.of(sizes), 0, False, 1, sizes.L + sizes.reach),
    examples=_acov_examples,
)
def arma_acov(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    params = with_complex_steps(a.params)[:, : max(a.Q - 1, 1)]
    ar, ma = expand(params[a.fractional :], Orders.of(a), a.unconstrained)
    forcing = _fractional_forcing(params[0], ar, a.nodes, a.step, a.reach) if a.fractional else None
    limit = arma_filters.SEARCH_VARIANCE_LIMIT if a.unconstrained else np.inf
    acov = arma_filters.autocovariance(ar, ma, a.L - 1, limit, forcing)
    return np.concatenate([acov[:, :1].real, tangent(acov)[:, : a.Q - 1]], axis=1).T


@kernel(
    header="arima/simulate.hpp",
    items="N",
    inputs={"z": series("N T"), "params": floats("N P")},
    scalars=ORDER_SCALARS,
    outputs={"y": series("N T")},
    scratch=lambda sizes: filter_scratch(Orders.of(sizes), 0, False, 0),
    examples=lambda rng: [
        {
            **vars(SEASONAL),
            "z": rng.standard_normal((9, 150)),
            "params": rng.uniform(-0.3, 0.3, (9, 5)),
        }
    ],
)
def arma_simulate(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    recursion, y = Chandrasekhar(*expand(a.params.T, Orders.of(a))), np.empty_like(a.z.T)
    for t, z in enumerate(a.z.T):
        y[t] = recursion.state[0] + np.sqrt(recursion.variance) * z
        recursion.step(y[t])
    return y.T

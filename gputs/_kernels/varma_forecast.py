"""The kernels that forecast a VAR or a VARMA, from a state in Harvey's form."""

from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import Sizes, floats, ints, kernel, series
from gputs._kernels.recursions import dot
from gputs._kernels.var_places import Places

ORDERS = {"p": int, "q": int, "deterministic": int}


class _Companion(NamedTuple):
    """kernels/var/companion.hpp describes the form."""

    terms: Array  # (N, k, fixed)
    transition: Array  # (N, M, M)
    shock: Array  # (N, M, M)
    deterministic: int

    @classmethod
    def of(
        cls, params: Array, k: int, p: int, q: int, deterministic: int, regressors: int
    ) -> "_Companion":
        at = Places.of(k, p, q, deterministic, regressors)
        size = max(p, q + 1) * k
        transition = np.tile(np.eye(size, k=k), (len(params), 1, 1))
        transition[:, : p * k, :k] = params[:, _stacked(at.ar)]
        loading = np.tile(np.eye(size, k), (len(params), 1, 1))
        loading[:, k : (q + 1) * k] = params[:, _stacked(at.ma)]
        impact = loading @ at.lower(params[:, at.root])
        return cls(params[:, at.terms], transition, impact @ impact.mT, deterministic)

    def forcing(self, time: Array, x: Array) -> Array:
        """Return what the fixed terms add (N, k), at times (N,) and regressors (N or 1, X)."""
        trend = time[:, None] ** np.arange(self.deterministic)
        z = np.hstack([trend, np.broadcast_to(x, (len(time), x.shape[1]))])
        return dot(self.terms.T, z.T[:, None]).T

    def advanced(self, state: Array) -> Array:
        return (self.transition @ np.ascontiguousarray(state)[..., None])[..., 0]


def _stacked(by_equation: Array) -> Array:
    """Return the lags' matrices (lags k, k) one below the other, from (k, lags k)."""
    k = len(by_equation)
    return by_equation.reshape(k, -1, k).swapaxes(0, 1).reshape(-1, k)


def _form_scratch(sizes: Sizes) -> int:
    return int(sizes.V * (sizes.deterministic + sizes.X + (sizes.p + sizes.q + 1) * sizes.V))


def _state_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    sample = {"y": rng.standard_normal((9, 12, 2)), "length": rng.integers(2, 13, 9)}
    case = sample | {"params": rng.standard_normal((9, 17)), "deterministic": 1}
    return [case | {"p": 3, "M": 6}, case | {"p": 0, "M": 2}]


@kernel(
    header="var/state.hpp",
    items="N",
    inputs={"y": series("N T V"), "length": ints("N"), "params": floats("N P")},
    scalars={"p": int, "deterministic": int},
    outputs={"state": floats("N M")},
    scratch=lambda sizes: sizes.p * sizes.V,
    examples=_state_examples,
)
def var_state(y: Array, length: Array, params: Array, p: int, deterministic: int, M: int) -> Array:
    k = y.shape[2]
    ar = params[:, _stacked(Places.of(k, p, 0, deterministic, 0).ar)]
    state = np.zeros((len(y), M))
    for back in range(p):
        earlier = y[np.arange(len(y)), np.maximum(length - 1 - back, 0)]
        state[:, : (p - back) * k] += dot(ar[:, back * k :].T, earlier.T[:, None]).T
    return state


def _forecast_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for p, q, deterministic, futures, regressors in [
        (3, 0, 1, 1, 1),
        (1, 2, 2, 9, 2),
        (0, 0, 0, 1, 0),
    ]:
        size = 2 * max(p, q + 1)
        root = rng.standard_normal((9, size * (q > 0), size))
        cases.append(
            {
                "params": rng.normal(
                    0, 0.4, (9, Places.of(2, p, q, deterministic, regressors).size)
                ),
                "state": rng.standard_normal((9, size)),
                "cov": root @ root.mT,
                "future": rng.standard_normal((futures, 5, regressors)),
                "length": rng.integers(1, 30, 9),
            }
            | {"p": p, "q": q, "deterministic": deterministic, "V": 2}
        )
    return cases


@kernel(
    header="var/forecast.hpp",
    items="N",
    inputs={
        "params": floats("N P"),
        "state": floats("N M"),
        "cov": floats("N Q Q"),
        "future": floats("U H X"),
        "length": ints("N"),
    },
    scalars=ORDERS,
    outputs={"mean": floats("N H V"), "spread": floats("N H V")},
    scratch=lambda sizes: _form_scratch(sizes) + sizes.Q**2 + (sizes.H + 1) * sizes.V + sizes.M,
    examples=_forecast_examples,
)
def varma_forecast(
    params: Array,
    state: Array,
    cov: Array,
    future: Array,
    length: Array,
    p: int,
    q: int,
    deterministic: int,
    V: int,
) -> tuple[Array, Array]:
    form = _Companion.of(params, V, p, q, deterministic, future.shape[2])
    state = state.copy()
    cov = np.ascontiguousarray(cov) if cov.size else form.shock
    mean, variance = np.empty((2, len(params), future.shape[1], V))
    for h in range(future.shape[1]):
        state[:, :V] += form.forcing(length + h + 1.0, future[:, h])
        mean[:, h] = state[:, :V]
        variance[:, h] = np.einsum("nii->ni", cov)[:, :V]
        state = form.advanced(state)
        cov = form.transition @ cov @ form.transition.mT + form.shock
    return mean, np.sqrt(np.maximum(variance, 0))

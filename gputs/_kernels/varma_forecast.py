"""The kernels that forecast a VAR or a VARMA, from a state in Harvey's form."""

from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import Sizes, floats, ints, kernel, series
from gputs._kernels.linear import linear_solve
from gputs._kernels.recursions import dot
from gputs._kernels.var_places import Places

ORDERS = {"p": int, "q": int, "deterministic": int}


class _Companion(NamedTuple):
    """kernels/var/companion.hpp describes the form."""

    terms: Array  # (N, k, fixed)
    transition: Array  # (N, M, M)
    impact: Array  # (N, M, k)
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
        return cls(params[:, at.terms], transition, impact, deterministic)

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


def transition_pattern(k: int, p: int, size: int) -> Array:
    """Return a mask (M, M) of the entries of T that may not be 0."""
    pattern = np.eye(size, k=k, dtype=bool)
    pattern[: p * k, :k] = True
    return pattern


def _system_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for p, q, deterministic, regressors in [(3, 0, 1, 0), (2, 2, 2, 2), (0, 1, 0, 1)]:
        size = 2 * max(p, q + 1)
        count = Places.of(2, p, q, deterministic, regressors).size
        sample = {
            "y": rng.standard_normal((9, 12, 2)),
            "x": rng.standard_normal((9, 12, regressors)),
            "length": rng.integers(1, 13, 9),
        }
        sample["y"][1, 3, 0] = np.nan
        orders = {"p": p, "q": q, "deterministic": deterministic}
        sizes = {"M": size, "E": int(transition_pattern(2, p, size).sum()), "U": 1}
        cases.append({"params": rng.normal(0, 0.2, (9, count))} | sample | orders | sizes)
    return cases


@kernel(
    header="var/system.hpp",
    items="N",
    inputs={
        "params": floats("N P"),
        "y": series("N T V"),
        "x": series("N T X"),
        "length": ints("N"),
    },
    scalars=ORDERS,
    outputs={
        "deviations": series("N T V"),
        "transition": floats("N M M"),
        "entries": floats("N E"),
        "shock": floats("N M M"),
        "design": series("N U V"),
        "noise": floats("N V"),
        "start": floats("N M"),
        "carried": floats("N M"),
    },
    scratch=lambda sizes: _form_scratch(sizes) + sizes.V * (sizes.V + 3) + 2 * sizes.M,
    examples=_system_examples,
)
def varma_system(
    params: Array,
    y: Array,
    x: Array,
    length: Array,
    p: int,
    q: int,
    deterministic: int,
    M: int,
    E: int,
    U: int,
) -> tuple[Array, ...]:
    count, steps, k = y.shape
    form = _Companion.of(params, k, p, q, deterministic, x.shape[2])
    ar = form.transition[:, :, :k].reshape(count, -1, k, k)
    first = form.forcing(np.ones(count), x[:, 0])
    level = linear_solve.twin(np.eye(k) - dot(ar.swapaxes(0, 1), 1), first[..., None])[0][..., 0]
    of_level = np.zeros((count, M))
    for _ in range(p):
        of_level[:, :k] = level
        of_level = form.advanced(of_level)

    deviations = y - level[:, None]
    state = np.zeros((count, M))
    last = np.zeros((count, M))
    for t in range(steps if deterministic > 1 or x.shape[2] else 0):
        state[:, :k] += form.forcing(np.full(count, t + 1.0), x[:, t]) - first
        deviations[:, t] -= state[:, :k]
        state = form.advanced(state)
        last[t < length] = state[t < length]
    return (
        deviations,
        form.transition,
        form.transition[:, transition_pattern(k, p, M)],
        form.impact @ form.impact.mT,
        np.ones((count, U, k)),
        np.zeros((count, k)),
        np.zeros((count, M)),
        of_level + last,
    )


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
    rows = np.tile(np.eye(V, state.shape[1]), (len(params), 1, 1))
    of_shocks = np.zeros((len(params), V))
    mean, variance = np.empty((2, len(params), future.shape[1], V))
    for h in range(future.shape[1]):
        state[:, :V] += form.forcing(length + h + 1.0, future[:, h])
        mean[:, h] = state[:, :V]
        of_latest = dot((rows @ form.impact).T ** 2, 1).T
        of_state = dot((rows @ cov * rows).T, 1).T.clip(0) if cov.size else of_latest
        variance[:, h] = of_shocks + of_state
        of_shocks += of_latest
        state = form.advanced(state)
        rows = rows @ form.transition
    return mean, np.sqrt(variance)

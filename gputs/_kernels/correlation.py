"""The kernels of dynamic conditional correlations; kernels/correlation/ has the formulas.

Here the matrices are the last two axes, and values may be complex.
"""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.matrices import cholesky, host_inverse
from gputs._kernels.recursions import dot, tangent, with_complex_steps
from gputs._kernels.search import (
    DESCENT_INPUTS,
    DESCENT_SCALARS,
    DESCENT_UPDATES,
    POINT_INPUTS,
    POINT_OUTPUTS,
    descend,
    example_searches,
    search_scratch,
)

MEMBERS = 32
SYSTEMS = {
    "z": floats("N T V"),
    "length": ints("N"),
    "target": floats("N V V"),
    "precision": floats("N G G"),
}
FORM = {"equi": int, "composite": int}
COUNT, STEPS, ASSETS = 3, 37, 4


def recursion_scratch(k: int) -> int:
    """Return the doubles that a team takes for the whole matrices of k assets."""
    return MEMBERS * (5 * k * (k + 1) // 2 + 10 * k + search_scratch(2) + 4)


def _search_scratch(sizes: Any) -> int:
    return recursion_scratch(0 if sizes.composite else sizes.V)


def rescaled(q: Array, equi: bool) -> Array:
    """Return the correlations of matrices (..., k, k), on the host."""
    k = q.shape[-1]
    roots = np.sqrt(np.einsum("...ii->...i", q))
    correlation = q / (roots[..., None] * roots[..., None, :])
    if equi:
        correlation = (correlation.sum(axis=(-2, -1), keepdims=True) - k) / (k * (k - 1))
    return np.where(np.eye(k) > 0, 1, correlation)


def _observed_part(matrices: Array, is_kept: Array) -> Array:
    """Return them with the identity's rows and columns for the assets that are not kept."""
    is_both = is_kept[..., None] & is_kept[..., None, :]
    return np.where(is_both, matrices, np.eye(is_kept.shape[-1]))


def _imputed(z: Array, precision: Array) -> tuple[Array, Array]:
    """Return the mean (..., k) of z given what it has, and its covariance (..., k, k)."""
    is_missing = np.isnan(z)
    known = np.nan_to_num(z)
    if not is_missing.any():
        return known, np.zeros((*z.shape, z.shape[-1]))
    covariance = host_inverse(_observed_part(precision, is_missing)) * is_missing[..., None]
    return known - (covariance @ (precision @ known[..., None]))[..., 0], covariance


def _steps(z: Array, length: Array, target: Array, b: Array) -> Iterator[tuple[Array, Array]]:
    """Yield z (..., k) and D at each step, and then once more. D stays as it is past an end."""
    precision = host_inverse(target)
    deviation = 0 * b * target
    for t, now in enumerate(z):
        is_within = (t < length).reshape(-1, *[1] * (target.ndim - 1))
        yield np.where(is_within[..., 0], now, np.nan), deviation
        mean, covariance = _imputed(np.where(is_within[..., 0], now, 0), precision)
        news = mean[..., None] * mean[..., None, :] + covariance
        deviation = np.where(is_within, b * deviation + news - target, deviation)
    yield np.nan * z[0], deviation


def _term(z: Array, correlation: Array) -> Array:
    """Gaussian elimination, unlike LAPACK's determinant, carries a complex step."""
    rest = _observed_part(correlation, ~np.isnan(z))
    left = np.nan_to_num(z) + 0 * rest[..., 0]
    total = -(left**2).sum(axis=-1)
    for _ in range(z.shape[-1]):
        pivot = rest[..., 0, 0]
        total = total + np.log(np.where(pivot.real > 0, pivot, np.nan)) + left[..., 0] ** 2 / pivot
        multiples = rest[..., 1:, 0] / pivot[..., None]
        left = left[..., 1:] - multiples * left[..., :1]
        rest = rest[..., 1:, 1:] - multiples[..., None] * rest[..., :1, 1:]
    return total / 2


def _terms(a: Any, rows: Array, news: Array, memory: Array) -> Array:
    """Return the terms (T, ..., n) at weights (..., n). The whole is one group, or each pair is."""
    k = a.z.shape[2]
    groups = np.arange(k - 1)[:, None] + [0, 1] if a.composite else np.arange(k)[None]
    z = a.z[rows][:, :, groups].swapaxes(0, 1)
    target = a.target[rows][:, groups[..., None], groups[:, None]]
    news, memory = (each[..., None, None, None] for each in (news, memory))
    terms = [
        _term(now, rescaled(target + news * deviation, a.equi and not a.composite)).sum(axis=-1)
        for now, deviation in _steps(z, a.length[rows], target, memory)
    ]
    return np.array(terms[:-1])


def _objective(a: Any, points: Array, rows: Array) -> tuple[Array, Array, Array]:
    news, share = with_complex_steps(points)
    total = dot(_terms(a, rows, news, share * (1 - news)), 1)
    return total[0].real, tangent(total).T, np.zeros(len(points))


def _example_systems(rng: np.random.Generator, gaps: bool) -> dict[str, Array]:
    roots = rng.normal(0.5, 1, (COUNT, ASSETS, 3 * ASSETS))
    target = rescaled(roots @ roots.mT, False)
    z = rng.standard_normal((COUNT, STEPS, ASSETS)) @ cholesky(target).mT
    if gaps:
        z[rng.random(z.shape) < 0.1] = z[0, :9, 1:3] = z[1, 4] = np.nan
    size = ASSETS * gaps
    precision = host_inverse(target)[:, :size, :size]
    return {"z": z, "length": np.array([STEPS, 30, 5]), "target": target, "precision": precision}


def _examples(
    own: Callable[[np.random.Generator, Array], dict[str, Any]],
) -> Callable[[np.random.Generator], list[dict[str, Any]]]:
    def make(rng: np.random.Generator) -> list[dict[str, Any]]:
        return [
            _example_systems(rng, gaps)
            | {"equi": equi, "composite": composite}
            | own(rng, rng.uniform([0.05, 0.6], [0.1, 0.8], (COUNT, 2)))
            for gaps, equi, composite in ((False, 0, 0), (True, 0, 0), (True, 1, 0), (True, 0, 1))
        ]

    return make


@kernel(
    header="correlation/objective.hpp",
    items="K",
    inputs={**SYSTEMS, **POINT_INPUTS},
    scalars=FORM,
    outputs=POINT_OUTPUTS,
    scratch=_search_scratch,
    team=lambda sizes: MEMBERS,
    examples=_examples(lambda rng, points: {"points": points, "owner": rng.permutation(COUNT)}),
)
def dcc_objective(**arguments: Any) -> tuple[Array, Array, Array]:
    a = SimpleNamespace(**arguments)
    return _objective(a, a.points, a.owner)


def _descent_example(rng: np.random.Generator, points: Array) -> dict[str, Any]:
    return example_searches(rng, points, curvature=3e4) | {"owner": rng.permutation(COUNT)}


@kernel(
    header="correlation/descent.hpp",
    items="K",
    inputs={**SYSTEMS, **DESCENT_INPUTS},
    updates=DESCENT_UPDATES,
    scalars={**FORM, **DESCENT_SCALARS},
    outputs={},
    scratch=_search_scratch,
    team=lambda sizes: MEMBERS,
    examples=_examples(_descent_example),
)
def dcc_descent(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)
    return descend(a, lambda active: _objective(a, a.trial[active], a.owner[active]))


def _filter_example(rng: np.random.Generator, weights: Array) -> dict[str, Any]:
    return {"weights": weights, "E": ASSETS * (ASSETS + 1) // 2} | dict.fromkeys("WCHU", STEPS)


def _forward_solved(lower: Array, values: Array) -> Array:
    values = values.copy()
    for i in range(values.shape[-1]):
        values[..., i] /= lower[..., i, i]
        values[..., i + 1 :] -= lower[..., i + 1 :, i] * values[..., i, None]
    return values


@kernel(
    header="correlation/filter.hpp",
    items="N",
    inputs={**SYSTEMS, "weights": floats("N P")},
    scalars=FORM,
    outputs={
        "term": floats("N W"),
        "correlation": floats("N C V V"),
        "whitened": floats("N H V"),
        **dict.fromkeys(("imputed", "unexplained"), floats("N U V")),
        "state": floats("N E"),
    },
    scratch=lambda sizes: recursion_scratch(sizes.V),
    team=lambda sizes: MEMBERS,
    examples=_examples(_filter_example),
)
def dcc_filter(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    count, steps, k = a.z.shape
    news, memory = a.weights.T
    term = _terms(a, np.arange(count), news, memory).T if a.W else np.empty((count, 0))
    correlation = np.empty((count, a.C, k, k))
    whitened = np.empty((count, a.H, k))
    imputed, unexplained = np.empty((2, count, a.U, k))
    run = _steps(a.z.swapaxes(0, 1), a.length, a.target, memory[:, None, None])
    for t, (z, deviation) in zip(range(steps), run, strict=False):
        now = rescaled(a.target + news[:, None, None] * deviation, a.equi)
        correlation[:, t : t + 1] = now[:, None]
        if a.H:
            lower = cholesky(_observed_part(now, ~np.isnan(z)))
            whitened[:, t] = _forward_solved(lower, np.nan_to_num(z)) + 0 * z
        if a.U:
            imputed[:, t], covariance = _imputed(z, host_inverse(a.target))
            unexplained[:, t] = np.einsum("nii->ni", covariance)
    results = term, correlation, whitened, imputed, unexplained
    for each in results:
        each[~inside(a.length, each.shape[1])] = np.nan
    return *results, next(run)[1][:, *np.triu_indices(k)]


def _sums_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    z = rng.standard_normal((COUNT, 14, 19))
    z[rng.random(z.shape) < 0.2] = np.nan
    return [{"z": z, "length": np.array([14, 9, 3]), "G": each} for each in (0, 19)]


@kernel(
    header="correlation/products.hpp",
    items="N",
    inputs={"z": floats("N T V"), "length": ints("N")},
    outputs={"products": floats("N V V"), "squares": floats("N G G"), "counts": floats("N G G")},
    scratch=lambda sizes: 8 * sizes.V + 16,
    team=lambda sizes: sizes.V,
    examples=_sums_examples,
)
def overlap_sums(z: Array, length: Array, G: int) -> tuple[Array, ...]:
    seen = inside(length, z.shape[1])[..., None] & ~np.isnan(z)
    z = np.where(seen, z, 0)

    def sums(left: Array, right: Array) -> Array:
        result = np.zeros((len(z), left.shape[2], left.shape[2]))
        for t in range(z.shape[1]):
            result += left[:, t, :, None] * right[:, t, None]
        return result

    return sums(z, z), sums(z[..., :G] ** 2, seen[..., :G]), sums(seen[..., :G], seen[..., :G])


def symmetric_from(upper: Array, k: int) -> Array:
    """Return matrices (n, k, k) from their upper triangles (n, E), wherever those are."""
    places = np.zeros((k, k), np.int64)
    places[np.triu_indices(k)] = np.arange(upper.shape[1])
    return upper[:, np.maximum(places, places.T)]


def _simulate_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    case = {
        "target": _example_systems(rng, False)["target"],
        "state": rng.uniform(0, 0.3, (COUNT, ASSETS * (ASSETS + 1) // 2)),
        "weights": rng.uniform([0.05, 0.6], [0.1, 0.8], (COUNT, 2)),
        "owner": rng.integers(0, COUNT, 9),
        "shocks": rng.standard_normal((9, 5, ASSETS)),
    }
    return [case | {"equi": each, "scales": rng.random((9, 5, ASSETS * each))} for each in (0, 1)]


@kernel(
    header="correlation/simulate.hpp",
    items="K",
    inputs={
        "target": floats("N V V"),
        "state": floats("N E"),
        "weights": floats("N P"),
        "owner": ints("K"),
        "shocks": series("K H V"),
        "scales": series("K H X"),
    },
    scalars={"equi": int},
    outputs={"z": series("K H V")},
    scratch=lambda sizes: 3 * sizes.E + 2 * sizes.V,
    examples=_simulate_examples,
)
def dcc_simulate(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    target = a.target[a.owner]
    deviation = symmetric_from(a.state, target.shape[1])[a.owner]
    news, memory = a.weights[a.owner].T[..., None, None]
    z = np.empty(a.shocks.shape)
    for t in range(z.shape[1]):
        lower = cholesky(rescaled(target + news * deviation, a.equi))
        z[:, t] = (lower * a.shocks[:, t, None]).sum(axis=2)
        if a.scales.size:
            z[:, t] *= a.scales[:, t]
        deviation = memory * deviation + z[:, t, :, None] * z[:, t, None] - target
    return z

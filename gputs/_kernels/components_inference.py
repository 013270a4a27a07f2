"""The kernels for a components model at given parameters; kernels/components/ has the formulas."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels import components_likelihood as likelihood
from gputs._kernels.components_layout import LAYOUT_INPUTS
from gputs._kernels.components_likelihood import (
    DATA_INPUTS,
    LIKELIHOOD_INPUTS,
    likelihood_scratch,
    system_of,
    system_scratch,
)
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.kalman import kalman_filter
from gputs._kernels.recursions import dot
from gputs._status import Status

ALL = slice(None)


def _steps(a: SimpleNamespace, working: Array) -> Array:
    """Return the step by which to difference each parameter, which is 0 for those that are held."""
    variances = working[:, : a.least.shape[1]]
    steps = np.full(working.shape, a.step)
    steps[:, : variances.shape[1]] = np.minimum(a.step * (variances + a.least), variances / 2)
    return np.where(likelihood.held_of(a, working), 0, steps)


def _differenced_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        case | {"params": likelihood.example_params(rng, case), "step": 1e-3}
        for case in likelihood.examples(rng)
    ]


def _derivatives_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    own = {"offset": rng.random(9), "status": np.arange(9) % 6}
    cases = [case | own | {"I": case["unit"].shape[1]} for case in _differenced_examples(rng)]
    outside = cases[0]["params"].copy()
    outside[2, 0] = -0.01
    outside[3, 7] = 1.5
    return [*cases, cases[0] | {"params": outside, "I": 0}]


@kernel(
    header="components/derivatives.hpp",
    items="N",
    inputs=LIKELIHOOD_INPUTS
    | {"params": floats("N P"), "offset": floats("N"), "status": ints("N")},
    scalars={"order": int, "step": float},
    outputs={
        "loglike": floats("N"),
        "score": floats("N P"),
        "information": floats("N I I"),
        "held": ints("N I"),
    },
    instances=likelihood.INSTANCES,
    choose=likelihood.instance_of,
    scratch=likelihood_scratch,
    examples=_derivatives_examples,
)
def components_derivatives(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    working = likelihood.public_to_working(a, a.params)
    steps = _steps(a, working)
    held = steps[:, : a.I] == 0
    information = np.zeros((len(working), a.I, a.I))
    for i, direction in enumerate(np.eye(a.I)):
        below = working - steps * direction
        above = working + steps * direction
        fall = likelihood.slopes(a, below, ALL)[1] - likelihood.slopes(a, above, ALL)[1]
        information[:, i] = np.where(held[:, i, None], 0, fall / (above - below)[:, i, None])
    loglike, gradient = likelihood.slopes(a, working, ALL)
    loglike += a.offset
    valid = np.isfinite(loglike) & (a.status != Status.NOT_FINITE)
    valid &= (working[:, : a.least.shape[1]] >= 0).all(axis=1)
    score = np.where(valid[:, None], gradient / a.unit, np.nan)
    return np.where(valid, loglike, np.nan), score, information, held.astype(np.int64)


@kernel(
    header="components/products.hpp",
    items="N",
    inputs=LIKELIHOOD_INPUTS | {"params": floats("N P")},
    scalars={"order": int, "step": float},
    outputs={"products": floats("N P P"), "held": ints("N P")},
    scratch=lambda sizes: system_scratch(sizes) + (sizes.T + 5) * (sizes.P + sizes.X + 2),
    examples=_differenced_examples,
)
def components_products(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)

    def terms(at: Array) -> Array:
        system = system_of(a, at, likelihood.working_data(a, at, ALL)[0], a.length)
        return kalman_filter.twin(**system, R=a.y.shape[1], S=0)[4]

    working = likelihood.public_to_working(a, a.params)
    steps = _steps(a, working)
    moves = steps * np.eye(working.shape[1])[:, None]
    rises = np.array([terms(working + move) - terms(working - move) for move in moves]).T
    scores = np.where(steps == 0, 0, rises / (2 * steps))
    return dot(scores[..., None], scores[:, :, None]), (steps == 0).astype(np.int64)


def _predict_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    sizes = zip(likelihood.examples(rng), (9, 1, 1), (0, 9, 0), (16, 0, 16), strict=True)
    for case, futures, saved, residuals in sizes:
        params = likelihood.example_params(rng, case)
        params[2, : case["least"].shape[1]] = 0
        own = {
            "params": params,
            "future": rng.standard_normal((futures, 4, case["x"].shape[2])),
            "state": rng.standard_normal((saved, len(case["flat"]))),
            "C": case["least"].shape[1],
            "R": residuals,
        }
        cases.append({name: case[name] for name in (*DATA_INPUTS, *LAYOUT_INPUTS, "order")} | own)
    return cases


@kernel(
    header="components/predict.hpp",
    items="N",
    inputs=DATA_INPUTS
    | LAYOUT_INPUTS
    | {"params": floats("N P"), "future": floats("U H X"), "state": floats("S M")},
    scalars={"order": int, "C": int},
    outputs={
        "residuals": series("N R"),
        "last": floats("N M"),
        "mean": floats("N H"),
        "spread": floats("N H"),
    },
    instances=((0,), (2,)),
    choose=lambda sizes: (2 if sizes.M == 2 else 0,),
    scratch=lambda sizes, _: system_scratch(sizes) + sizes.P,
    examples=_predict_examples,
)
def components_predict(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    count, steps = a.y.shape
    horizon = a.future.shape[1]
    largest = a.params[:, : a.C].max(axis=1, keepdims=True)
    params = a.params.copy()
    params[:, : a.C] = np.where(largest > 0, params[:, : a.C] / largest, np.eye(1, a.C))
    beta = params[:, a.C + a.order :].T[:, None]
    unexplained = a.y - dot(a.x.T, beta).T
    y = unexplained - unexplained[:, :1]
    system = system_of(a, params, y, a.length)
    found = kalman_filter.twin(**system, R=steps, S=0)
    _, unresolved, last, last_cov, _, predicted, variance, _, _ = found
    counted = inside(a.length, steps) & np.isfinite(y) & ~np.isinf(variance[..., 0])
    residuals = np.where(counted, y - predicted[..., 0], np.nan)
    last[:, a.order] += unexplained[:, 0]

    system |= {
        "y": np.full((count, horizon, 1), np.nan),
        "length": np.full(count, horizon),
        "mean": a.state if len(a.state) else last,
        "cov": np.where(unresolved[:, None, None] > 0, 0, last_cov),
        "flat": a.flat[:, :0],
    }
    predicted, variance = kalman_filter.twin(**system, R=horizon, S=0)[5:7]
    spread = np.where(unresolved[:, None] > 0, np.inf, np.sqrt(variance[..., 0]) * np.sqrt(largest))
    return residuals[:, : a.R], last, predicted[..., 0] + dot(a.future.T, beta).T, spread

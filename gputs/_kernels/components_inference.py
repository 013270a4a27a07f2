"""The kernels for a components model at given parameters; kernels/components/ has the formulas."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels import components_likelihood as likelihood
from gputs._kernels.components_layout import LAYOUT_SCALARS
from gputs._kernels.components_likelihood import (
    DATA_INPUTS,
    LIKELIHOOD_INPUTS,
    filter_scratch,
    layout_of,
    likelihood_scratch,
    system_of,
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
    scalars=LAYOUT_SCALARS | {"step": float},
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
    scalars=LAYOUT_SCALARS | {"step": float},
    outputs={"products": floats("N P P"), "held": ints("N P")},
    scratch=lambda sizes: filter_scratch(sizes) + (sizes.T + 5) * (sizes.P + sizes.X + 2),
    examples=_differenced_examples,
)
def components_products(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)

    def terms(at: Array) -> Array:
        system = system_of(layout_of(a), at, likelihood.working_data(a, at, ALL)[0], a.length)
        return kalman_filter.twin(**system, R=a.y.shape[1], S=0)[4]

    working = likelihood.public_to_working(a, a.params)
    steps = _steps(a, working)
    moves = steps * np.eye(working.shape[1])[:, None]
    rises = np.array([terms(working + move) - terms(working - move) for move in moves]).T
    scores = np.where(steps == 0, 0, rises / (2 * steps))
    return dot(scores[..., None], scores[:, :, None]), (steps == 0).astype(np.int64)


def _predict_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    sizes = zip(likelihood.examples(rng), (9, 1, 1, 1), (0, 9, 0, 9), (16, 0, 16, 0), strict=True)
    for case, futures, saved, residuals in sizes:
        params = likelihood.example_params(rng, case)
        params[2, : case["least"].shape[1]] = 0
        own = {
            "params": params,
            "future": rng.standard_normal((futures, 4, case["x"].shape[2])),
            "state": rng.standard_normal((saved, layout_of(SimpleNamespace(**case)).size)),
            "R": residuals,
        }
        cases.append({name: case[name] for name in (*DATA_INPUTS, *LAYOUT_SCALARS)} | own)
    return cases


@kernel(
    header="components/predict.hpp",
    items="N",
    inputs=DATA_INPUTS
    | {"params": floats("N P"), "future": floats("U H X"), "state": floats("S M")},
    scalars=LAYOUT_SCALARS,
    outputs={
        "residuals": series("N R"),
        "last": floats("N M"),
        "mean": floats("N H"),
        "spread": floats("N H"),
    },
    scratch=lambda sizes: filter_scratch(sizes) + sizes.P,
    examples=_predict_examples,
)
def components_predict(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    variances = layout_of(a).variances
    count, steps = a.y.shape
    horizon = a.future.shape[1]
    largest = a.params[:, :variances].max(axis=1, keepdims=True)
    params = a.params.copy()
    params[:, :variances] = np.where(
        largest > 0, params[:, :variances] / largest, np.eye(1, variances)
    )
    beta = params[:, variances + a.order :].T[:, None]
    unexplained = a.y - dot(a.x.T, beta).T
    y = unexplained - unexplained[:, :1]
    system = system_of(layout_of(a), params, y, a.length)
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
        "flat": system["flat"][:, :0],
    }
    predicted, variance = kalman_filter.twin(**system, R=horizon, S=0)[5:7]
    spread = np.where(unresolved[:, None] > 0, np.inf, np.sqrt(variance[..., 0]) * np.sqrt(largest))
    return residuals[:, : a.R], last, predicted[..., 0] + dot(a.future.T, beta).T, spread

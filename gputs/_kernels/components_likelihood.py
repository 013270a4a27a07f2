"""What the twins of the components model's kernels share; kernels/components/ has the formulas.

``a`` holds a kernel's arguments. Every model goes through the twins of the general Kalman filter.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.arma_roots import EDGE, roots_within
from gputs._kernels.components_layout import Layout
from gputs._kernels.declaration import Sizes, floats, ints, series
from gputs._kernels.kalman import kalman_slopes, sparse_rows
from gputs._kernels.moments import lyapunov
from gputs._kernels.recursions import dot, from_partials

DATA_INPUTS = {"y": series("N T"), "x": series("N T X"), "length": ints("N")}
UNITS_INPUTS = {"unit": floats("N P"), "origin": floats("N X"), "least": floats("N C")}
LIKELIHOOD_INPUTS = DATA_INPUTS | UNITS_INPUTS | {"scale": floats("N")}
# The instance 1 is for a model with neither a season nor an autoregression.
INSTANCES = ((0,), (1,))
TREND_STRETCH = 2**16  # The steps on a tape in kernels/components/trend.hpp.
EXAMPLE_LAYOUTS = (Layout(True, 3, 3), Layout(False, 1, 0), Layout(True, 1, 0), Layout(False, 2, 1))


def instance_of(sizes: Sizes) -> tuple[int]:
    return (int(not sizes.order and sizes.period == 1),)


def layout_of(a: SimpleNamespace) -> Layout:
    return Layout(bool(a.linear), a.period, a.order)


def filter_scratch(sizes: Sizes) -> int:
    """Return the doubles that the filter takes with its adjoint, or a copy of its state."""
    return 2 * (layout_of(sizes).size + 4) ** 2 + 2 * (sizes.order + 3) ** 2


def likelihood_scratch(sizes: Sizes, is_trend: int) -> int:
    """Return the doubles that an evaluation takes in a kernel, with its data and its vectors."""
    data = sizes.T * (sizes.X + 3 if sizes.X else 1) + 8 * sizes.P
    if is_trend:
        return data + 4 * min(sizes.T, TREND_STRETCH) + 6 * (sizes.T // TREND_STRETCH)
    record = (layout_of(sizes).size + 3) * (2 if sizes.order else 1)
    return data + filter_scratch(sizes) + sizes.T * record


def example(rng: np.random.Generator, layout: Layout, regressors: int) -> dict[str, Any]:
    """Return LIKELIHOOD_INPUTS and LAYOUT_SCALARS, for 9 series of unequal lengths with gaps."""
    y = rng.standard_normal((9, 16)).cumsum(axis=1)
    y[::2, 1] = y[::3, 2] = y[1::4, 9] = np.nan
    unit = rng.uniform(0.5, 2, (9, layout.variances + layout.order + regressors))
    unit[:, layout.variances : layout.variances + layout.order] = 1
    return layout.scalars | {
        "y": y,
        "x": rng.standard_normal((9, 16, regressors)),
        "length": rng.integers(12, 17, 9),
        "unit": unit,
        "origin": rng.standard_normal((9, regressors)),
        "least": rng.uniform(0.1, 0.3, (9, layout.variances)),
        "scale": rng.uniform(0.5, 2, 9),
    }


def examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    """Return an example for each of EXAMPLE_LAYOUTS, some with regressors."""
    return [example(rng, *each) for each in zip(EXAMPLE_LAYOUTS, (2, 1, 0, 0), strict=True)]


def example_params(rng: np.random.Generator, case: dict[str, Any]) -> Array:
    """Return parameters, or points of a search, of which some have a variance of zero."""
    params = rng.uniform(-0.3, 0.3, case["unit"].shape)
    variances = case["least"].shape[1]
    params[:, :variances] += 0.6
    params[::4, variances - 1] = params[1::4, 0] = 0
    return params


def parts(a: SimpleNamespace) -> tuple[slice, slice, slice]:
    """Return the columns of the variances, of the autoregression and of the regressors."""
    count = a.least.shape[1]
    return slice(count), slice(count, count + a.order), slice(count + a.order, None)


def public_to_working(a: SimpleNamespace, params: Array) -> Array:
    shifted = params.copy()
    shifted[:, parts(a)[2]] -= a.origin
    return shifted / a.unit


def coefficients_of(coordinates: Array) -> Array:
    """Return an autoregression's coefficients from the search's coordinates, the batch last."""
    return from_partials(np.tanh(coordinates))


def point_to_working(a: SimpleNamespace, points: Array, rows: Array | slice) -> Array:
    variances, ar, _ = parts(a)
    working = points.copy()
    working[:, variances] = a.least[rows] * np.expm1(points[:, variances])
    working[:, ar] = coefficients_of(points[:, ar].T).T
    return working


def held_of(a: SimpleNamespace, working: Array) -> Array:
    """Return a mask of the parameters that are on the edge of their space."""
    variances, ar, _ = parts(a)
    is_clear = roots_within(working[:, ar], 1 / (1 + EDGE))
    held = np.zeros(working.shape, bool)
    held[:, variances] = working[:, variances] == 0
    held[:, ar] = (~is_clear | held[:, variances.stop - 1])[:, None]
    return held


def _lyapunov(transition: Array, shock: Array) -> Array:
    solution = lyapunov.twin(transition, shock)
    return (solution + solution.mT) / 2


def _autoregression(layout: Layout, params: Array) -> Array:
    """Return the autoregression's block of the transition."""
    block = np.tile(np.eye(layout.order, k=1), (len(params), 1, 1))
    block[:, :, :1] = params[:, layout.variances : layout.variances + layout.order, None]
    return block


def system_of(layout: Layout, params: Array, y: Array, length: Array) -> dict[str, Array]:
    """Return the arguments of the Kalman filter's kernels."""
    count = len(params)
    size = layout.size
    fixed, design = layout.fixed
    transition = np.tile(fixed, (count, 1, 1))
    shock, cov = np.zeros((2, count, size, size))
    shock[:, layout.shocked, layout.shocked] = params[:, 1 : layout.variances]
    if layout.order:
        block = np.s_[:, : layout.order, : layout.order]
        transition[block] = _autoregression(layout, params)
        cov[block] = _lyapunov(transition[block], shock[block])
    return {
        **sparse_rows(layout.moves, "transition"),
        **sparse_rows(design != 0, "design"),
        "y": y[..., None],
        "length": length,
        "transition": transition[:, layout.moves],
        "design": np.ones((count, 1, np.count_nonzero(design))),
        "noise": params[:, :1],
        "shock": shock,
        "mean": np.zeros((count, size)),
        "cov": cov,
        "flat": np.eye(size)[:, layout.order :],
    }


def regressors_moved(y: Array, x: Array, length: Array) -> Array:
    """Return the regressors less their first values, with zeros where y is not observed."""
    observed = inside(length, y.shape[1]) & ~np.isnan(y)
    return np.where(observed[..., None], x - x[:, :1], 0)


def working_data(a: SimpleNamespace, working: Array, rows: Array | slice) -> tuple[Array, Array]:
    """Return y less what the regressors explain, and the regressors, in working units."""
    regressors = parts(a)[2]
    scale = a.scale[rows, None]
    unit = a.unit[rows, regressors]
    x = regressors_moved(a.y[rows], a.x[rows], a.length[rows]) / scale[..., None]
    beta = a.origin[rows] + working[:, regressors] * unit
    errors = (a.y[rows] - a.y[rows, :1]) / scale - dot(x.T, beta.T[:, None]).T
    return errors, x * unit[:, None]


def slopes(a: SimpleNamespace, working: Array, rows: Array | slice) -> tuple[Array, Array]:
    """Return the log-likelihood of these series and its gradient, in working units."""
    variances, ar, regressors = parts(a)
    errors, x = working_data(a, working, rows)
    layout = layout_of(a)
    system = system_of(layout, working, errors, a.length[rows])
    loglike, by_transition, by_noise, by_shock, by_cov, by_y = kalman_slopes(**system)
    gradient = np.empty(working.shape)
    gradient[:, variances] = np.hstack([by_noise, by_shock[:, layout.shocked, layout.shocked]])
    gradient[:, regressors] = -dot(by_y.swapaxes(0, 1), x.swapaxes(0, 1))
    if a.order:
        block = np.s_[:, : a.order, : a.order]
        transition = _autoregression(layout, working)
        through_start = _lyapunov(transition.mT, by_cov[block])
        gradient[:, variances.stop - 1] += through_start[:, 0, 0]
        gradient[:, ar] = by_transition[:, : a.order, 0]
        gradient[:, ar] += 2 * (through_start @ transition @ system["cov"][block])[:, :, 0]
    return loglike, gradient

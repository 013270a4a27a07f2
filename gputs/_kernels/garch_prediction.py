"""A volatility model's variances, forecasts and draws; kernels/garch/ has the formulas."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, any_along, inside
from gputs._kernels.declaration import floats, kernel, series
from gputs._kernels.garch_examples import COUNT, STEPS, Case, examples
from gputs._kernels.garch_recursions import (
    DATA,
    MEAN_ABSOLUTE_NORMAL,
    Returns,
    Volatility,
    filtered,
    pass_scratch,
    weights_by_lag,
)
from gputs._kernels.garch_shape import FORMS, SHAPE_SCALARS, Shape, choose_form
from gputs._kernels.recursions import divide_series, dot, padded

FITTED = {"params": floats("N P"), "drift": floats("N")}


def _has_no_variance(shape: Shape, params: Array) -> Array:
    return ~any_along(params[shape.omega : shape.betas.stop], axis=0)


def _latest(values: Array, length: Array, count: int) -> Array:
    """Return the last ``count`` of each series' values (T, n), newest first."""
    return np.take_along_axis(values, length - 1 - np.arange(count)[:, None], axis=0)


def _carried(weights: Array, latest: Array) -> Array:
    """Return what the last r values, newest first, add through lags 1..r to the next r steps."""
    reach = len(weights)
    added = [dot(weights[lag:], latest[: reach - lag]) for lag in range(reach)]
    return np.reshape(added, weights.shape)


def _carried_levels(shape: Shape, params: Array, e: Array, h: Array) -> Array:
    """Return what the latest errors and their variances add to the next few levels."""
    if shape.exponential:
        z = e / np.sqrt(h)
        size, sign = np.where(np.isnan(e), 0, [abs(z) - MEAN_ABSOLUTE_NORMAL, z])
    else:
        size, sign = np.where(np.isnan(e), [h, h / 2], [e * e, e * e * (e < 0)])
    level = np.log(h) if shape.exponential else h
    alpha, gamma, beta = weights_by_lag(shape, params)
    return _carried(alpha, size) + _carried(gamma, sign) + _carried(beta, level)


def _filter_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    params = case["params"].copy()
    params[0, shape.omega : shape.betas.stop] = 0
    return {"params": params, "R": STEPS * bool(shape.p), "S": shape.reach + shape.lags}


@kernel(
    header="garch/filter.hpp",
    items="N",
    inputs={**DATA, **FITTED},
    scalars=SHAPE_SCALARS,
    outputs={"errors": series("N R"), "variance": series("N R"), "state": floats("N S")},
    instances=FORMS,
    choose=choose_form,
    scratch=lambda sizes, _: pass_scratch(sizes),
    examples=examples([*DATA, *FITTED], _filter_example),
)
def garch_filter(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    shape = Shape.of(a)
    params = a.params.T
    constant = params[0] if shape.constant else a.drift
    errors = Returns.of(shape, a.y, a.x, a.length).errors(params[:, None])[:, 0]
    if not shape.constant:
        errors = errors - a.drift
    steps = a.length - shape.lags
    flat = _has_no_variance(shape, params)
    errors, variance = filtered(shape, params, errors)
    variance = np.where(flat, 0, variance)
    variance = np.where(inside(steps, len(errors)).T, variance, np.nan)

    latest = (_latest(each, steps, shape.reach) for each in (errors, variance))
    of_levels = np.where(flat, 0, _carried_levels(shape, params, *latest))
    ar = params[shape.ar]
    y = _latest(a.y.T, a.length, shape.lags)
    of_means = _carried(ar, np.where(np.isnan(y), constant / (1 - dot(ar, 1)), y))
    lost = np.full((shape.lags, len(steps)), np.nan)
    aligned = (np.vstack([lost, each])[: a.R].T for each in (errors, variance))
    return *aligned, np.vstack([of_levels, of_means]).T


def _log_mean_exp(size: Array, sign: Array) -> Array:
    """Return log E exp(size (|z| - E|z|) + sign z) for a normal z."""
    from scipy.special import log_ndtr

    sides = [each**2 / 2 + log_ndtr(each) for each in (size + sign, size - sign)]
    return np.logaddexp(*sides) - size * MEAN_ABSOLUTE_NORMAL


def _future_variance(shape: Shape, params: Array, carried: Array, horizon: int) -> Array:
    alpha, gamma, beta = weights_by_lag(shape, params)
    forcing = params[shape.omega] + padded(carried, horizon)
    if not shape.exponential:
        return divide_series(forcing, alpha + gamma / 2 + beta)
    level = divide_series(forcing, beta)
    responses = (divide_series(padded(each, horizon), beta) for each in (alpha, gamma))
    level[1:] += _log_mean_exp(*responses).cumsum(axis=0)[:-1]
    return np.where(_has_no_variance(shape, params), 0, np.exp(level))


def _forecast_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    params = case["params"].copy()
    params[0, shape.omega : shape.betas.stop] = 0
    if shape.exponential and shape.o:  # These reach both tails of the normal distribution.
        params[1:3, shape.omega + 1] = -3.5, 0
        params[2, shape.omega + 1 + shape.p] = 2.6
    return {
        "params": params,
        "state": rng.uniform(0.1, 0.5, (COUNT, shape.reach + shape.lags)),
        "future": rng.standard_normal((COUNT if shape.student else 1, 6, shape.regressors)),
    }


@kernel(
    header="garch/forecast.hpp",
    items="N",
    inputs={**FITTED, "state": floats("N S"), "future": floats("F H M")},
    scalars=SHAPE_SCALARS,
    outputs={"mean": floats("N H"), "deviation": floats("N H"), "variance": floats("N H")},
    scratch=lambda sizes: sizes.H + 12 * (sizes.S + 1) + sizes.lags**2,
    examples=examples(FITTED, _forecast_example),
)
def garch_forecast(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    shape = Shape.of(a)
    params = a.params.T
    horizon = a.future.shape[1]
    of_levels, of_means = np.split(a.state.T, [shape.reach])
    variance = _future_variance(shape, params, of_levels, horizon)
    explained = dot(params[shape.slopes, None], a.future.T)
    if shape.in_mean:
        explained = explained + params[shape.kappa] * np.sqrt(variance)
    constant = params[0] if shape.constant else a.drift
    mean = divide_series(constant + explained + padded(of_means, horizon), params[shape.ar])
    response = divide_series(padded(np.ones_like(params[:1]), horizon), params[shape.ar])
    total = variance.copy()
    for lag in range(1, horizon if shape.lags else 0):
        total[lag:] += response[lag] ** 2 * variance[:-lag]
    return mean.T, np.sqrt(total).T, variance.T


def _simulate_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    state = rng.random((COUNT, shape.reach * shape.student))
    return {"z": rng.standard_normal((COUNT, STEPS)), "start": rng.random(COUNT), "state": state}


@kernel(
    header="garch/simulate.hpp",
    items="N",
    inputs={
        "z": series("N T"),
        "params": floats("N P"),
        "start": floats("N"),
        "state": floats("N S"),
    },
    scalars=SHAPE_SCALARS,
    outputs={"errors": series("N T")},
    scratch=lambda sizes: 4 * Shape.of(sizes).reach + 1,
    examples=examples(["params"], _simulate_example),
)
def garch_simulate(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    volatility = Volatility(Shape.of(a), a.params.T, a.start)
    if a.state.size:
        volatility.history = np.zeros(volatility.history.shape)
    carried = padded(a.state.T[: Shape.of(a).reach], a.z.shape[1])
    kappa = dot(a.params.T[Shape.of(a).kappa], 1)
    errors = np.empty_like(a.z)
    for t, z in enumerate(a.z.T):
        level = volatility.level() + carried[t]
        deviation = np.exp(level / 2) if a.exponential else np.sqrt(level)
        errors[:, t] = (z + kappa) * deviation
        volatility.push(level, z if a.exponential else z * deviation, z < 0, True)
    return errors

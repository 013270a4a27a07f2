"""The kernels of a regression on regressors and on the series' own lags."""

from typing import Any

import numpy as np

from gputs._arrays import Array, any_along, inside
from gputs._kernels.basis import Basis
from gputs._kernels.declaration import Sizes, floats, ints, kernel, series
from gputs._kernels.recursions import dot
from gputs._status import Status, first_status, has_params

CLASSICAL = -1  # In place of a window.


def regression_scratch(steps: int, columns: int, instruments: int) -> int:
    """Return the doubles for so many columns and instruments."""
    held = columns + 3 + (columns + instruments if instruments else 0)
    return held * (steps + 4) + 2 * (columns + 2) * (columns + 34)


def _scratch(sizes: Sizes) -> int:
    shared = sizes.constant + (sizes.L or sizes.lags)
    return regression_scratch(sizes.T, shared + sizes.R, shared + sizes.Z if sizes.Z else 0)


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for constant, lags, regressors, instruments, alike, spans in [
        (1, 2, [0, 2], [], 0, []),
        (1, 1, [0, 1], [1, 2, 3], 0, []),
        (0, 0, [1], [], 1, []),
        (1, 4, [1], [], 0, [1, 4]),
    ]:
        x = rng.normal(1, 1, (1 if alike else 9, 41, 4))
        x[..., 0] += x[..., 2]
        y = rng.standard_normal((9, 41)) + x[..., 1]
        length = np.full(9, 41) if alike else rng.integers(25, 42, 9)
        if not alike:
            y[::2, 7:9] = np.nan
        past = len(spans) or lags
        size = constant + past + len(regressors) + 1
        case: dict[str, Any] = {"y": y, "x": x, "length": length, "window": rng.integers(-1, 4, 9)}
        case |= {"regressors": np.array(regressors), "instruments": np.array(instruments, np.int64)}
        case |= {"constant": constant, "lags": lags, "optional": past, "alike": alike, "P": size}
        case["spans"] = np.array(spans, np.int64)
        failing = {name: case[name].copy() for name in ("y", "x")}
        failing["y"][1] = 4.5
        failing["x"][3:4, :, 1:] = 0
        cases += [case | {"Q": size}, case | failing | {"Q": 0}]
    return cases


def _robust(scores: Array, weight: Array, window: Array) -> Array:
    """Return Newey and West's sum (C, C, N) for scores (T, C, N)."""
    sums = np.zeros((len(scores) + window.max(initial=0), *scores.shape[1:]))
    for lag in range(window.max(initial=0) + 1):
        sums[lag : lag + len(scores)] += scores * (weight * (lag <= window))[:, None]
    return np.array([dot(sums, each[:, None]) for each in sums.swapaxes(0, 1)]) / (window + 1)


@kernel(
    header="least_squares/fit.hpp",
    items="N",
    inputs={
        "y": series("N T"),
        "x": series("U T M"),
        "length": ints("N"),
        "window": ints("N"),
        "regressors": ints("R"),
        "instruments": ints("Z"),
        "spans": ints("L"),
    },
    scalars=dict.fromkeys(("constant", "lags", "optional", "alike"), int),
    outputs={
        "params": floats("N P"),
        "loglike": floats("N"),
        "nobs": ints("N"),
        "status": ints("N"),
        "covariance": floats("N Q Q"),
    },
    scratch=_scratch,
    queued=True,
    examples=_examples,
)
def least_squares(
    y: Array,
    x: Array,
    length: Array,
    window: Array,
    regressors: Array,
    instruments: Array,
    spans: Array,
    constant: int,
    lags: int,
    optional: int,
    alike: int,
    P: int,
    Q: int,
) -> tuple[Array, ...]:
    steps = y.shape[1]
    values = np.where(inside(length, steps), y, np.nan).T
    lagged = [values[lags - lag : steps - lag] for lag in range(lags + 1)]
    weight = ~any_along(np.isnan(lagged), axis=0)
    count = weight.sum(axis=0)
    past = [dot(np.array(lagged[1 : span + 1]), 1 / span) for span in spans] or lagged[1:]

    def columns_of(listed: Array) -> list[Array]:
        given: list[Any] = [*[1.0] * constant, *(x[:, lags:, j].T for j in listed), *past]
        return [np.where(weight, each, 0.0) for each in given]

    first_stage = Basis()
    for column in columns_of(instruments) if len(instruments) else ():
        first_stage.admit(column)
    basis = Basis()
    unexplained = []
    for column in columns_of(regressors):
        lost = first_stage.reduce(column).column if len(instruments) else np.zeros((1, len(y)))
        unexplained.append(lost)
        basis.admit(column - lost, dot(lost, lost))
    reduced = basis.reduce(np.where(weight, lagged[0], 0.0))
    found = basis.solve(reduced.along)
    errors = reduced.column - sum(map(np.multiply, found, unexplained))
    squares = dot(errors, errors)
    freedom = count - len(found)
    is_exact = reduced._replace(left=squares).is_explained
    is_dropped = np.reshape(basis.inverse_squares, (len(found), len(y))) == 0
    is_dropped[len(found) - optional :] &= ~is_exact
    status = first_status(
        (freedom < 1, Status.TOO_SHORT),
        (~np.isfinite(squares + reduced.explained), Status.NOT_FINITE),
        (is_dropped.any(axis=0), Status.SINGULAR),
        (is_exact, Status.CONSTANT),
    )
    sigma2 = squares / freedom
    params = np.where(has_params(status), [*found, np.where(is_exact, 0, sigma2)], np.nan).T
    deviance = count * (1 + np.log(2 * np.pi * squares / count))
    loglike = np.where((status == Status.OK) & (not len(instruments)), -deviance / 2, np.nan)
    if not Q:
        return params, loglike, count, status, np.empty((len(y), 0, 0))

    pairs = zip(basis.members, basis.inverse_squares, strict=True)
    scores = [member.column * errors * inverse for member, inverse in pairs]
    scores.append((errors**2 - squares / count) / freedom)
    variances = sigma2 * np.array([*basis.inverse_squares, 2 * sigma2 / freedom])
    covariance = np.where(
        window == CLASSICAL,
        np.eye(P)[..., None] * variances,
        _robust(np.stack(scores, axis=1), weight, window.clip(0)),
    )
    for _ in range(2):
        covariance = np.stack(basis.solve([*covariance]), axis=1)
    return params, loglike, count, status, covariance.transpose(2, 0, 1)


def _predict_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y, forcing = rng.standard_normal((2, 9, 24))
    y[::2, 1] = y[::3, 8:10] = y[:, 20:] = forcing[::3, 9] = np.nan
    return [{"y": y, "forcing": forcing, "ar": rng.normal(0, 0.4, (9, order))} for order in (0, 3)]


@kernel(
    header="least_squares/predict.hpp",
    items="N",
    inputs={"y": series("N T"), "forcing": series("N T"), "ar": floats("N P")},
    outputs=dict.fromkeys(("mean", "variance", "filled"), series("N T")),
    scratch=lambda sizes: sizes.T + sizes.P * (sizes.P + 2),
    examples=_predict_examples,
)
def lagged_predict(y: Array, forcing: Array, ar: Array) -> tuple[Array, Array, Array]:
    order = ar.shape[1]
    weights = ar.T[::-1]
    filled = y.T.copy()
    mean, variance = np.full((2, *filled.shape), np.nan)
    covariance = np.zeros((order + 1, order + 1, len(y)))
    latest = np.zeros(len(y))
    for t, missing in enumerate(np.isnan(y).T):
        latest = np.where(np.isnan(forcing[:, t]), latest, forcing[:, t])
        if t < order:
            filled[t] = np.where(missing, filled[max(t - 1, 0)], filled[t])
            continue
        mean[t] = latest + dot(weights, filled[t - order : t])
        filled[t] = np.where(missing, mean[t], filled[t])
        covariance[:-1, :-1] = covariance[1:, 1:]
        cross = dot(covariance[:-1, :-1], weights[:, None])
        variance[t] = 1 + dot(cross, weights)
        covariance[-1] = covariance[:, -1] = np.where(missing, [*cross, variance[t]], 0)
    return mean.T, variance.T, filled.T

"""The kernels before and after any regression with stationary errors; see kernels/regression/."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, all_along, inside
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.search import FIELDS, Field, Outcome
from gputs._kernels.standardize import standardize
from gputs._status import Status, first_status, has_params

UNITS_INPUTS = {"origin": floats("N B"), "basis": floats("N B B"), "scale": floats("N")}


def back_substitute(upper: Array, b: Array) -> Array:
    x = b.copy()
    for j in reversed(range(b.shape[1])):
        x[:, j] /= upper[:, j, j]
        x[:, :j] -= upper[:, :j, j] * x[:, j, None]
    return x


def to_working(natural: Array, origin: Array, basis: Array) -> Array:
    return (basis * (natural - origin)[:, None]).sum(axis=2)


def example_units(rng: np.random.Generator, count: int, size: int) -> dict[str, Array]:
    return {
        "origin": rng.standard_normal((count, size)),
        "basis": np.triu(rng.uniform(0.5, 1.5, (count, size, size))),
        "scale": rng.uniform(0.7, 1.5, count),
    }


def _design_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = standardize.examples(rng)
    cases[0]["y"][:2] = np.arange(30) * [[0], [1]] + 3
    shared = {"own": np.empty((9, 0), np.int64)}
    mixed = cases[0] | {"own": rng.integers(0, [3, 2], (9, 2))}
    cases = [*(case | shared for case in cases), mixed]
    return [case | {"rounding": 1e-15, "B": case["centred"]} for case in cases]


def _by_differencing(a: Any) -> tuple[Array, Array]:
    """Return z, and each series' d, D and moments as rows (6, N)."""
    own = a.own if a.own.size else np.tile([a.d, a.seasonal_d], (len(a.y), 1))
    z = np.zeros((len(a.y), a.U))
    moments = np.empty((4, len(a.y)))
    for d, seasonal_d in np.unique(own, axis=0):
        rows = np.flatnonzero((own == [d, seasonal_d]).all(axis=1))
        width = a.y.shape[1] - d - seasonal_d * a.period
        found = standardize.twin(
            a.y[rows], a.length[rows], d, seasonal_d, a.period, a.centred, width
        )
        z[rows, :width] = found[0]
        moments[:, rows] = found[1:]
    return z, np.vstack([own.T, moments])


@kernel(
    header="regression/plain_design.hpp",
    items="N",
    inputs={**standardize.inputs, "own": ints("N O")},
    scalars={**standardize.scalars, "rounding": float},
    outputs={
        "z": series("N U"),
        "nobs": ints("N"),
        **UNITS_INPUTS,
        "status": ints("N"),
        "drift": floats("N"),
        "diffuse_logdet": floats("N"),
    },
    scratch=standardize.scratch,
    examples=_design_examples,
)
def plain_design(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    z, (d, seasonal_d, mean, scale, spread, peak) = _by_differencing(a)
    noise = a.rounding * 2 ** (d + seasonal_d) * peak
    flat = spread <= noise
    status = first_status(
        (~np.isfinite(mean + spread), Status.NOT_FINITE),
        (flat | (scale <= 2 * noise), Status.CONSTANT),
    )
    nobs = a.length - d - seasonal_d * a.period
    origin = mean[:, None][:, : a.B]
    basis = 1 / scale[:, None, None][:, : a.B, : a.B]
    return z, nobs, origin, basis, scale, status, np.where(flat, mean, np.nan), np.zeros(len(z))


def _estimate_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    state = rng.uniform(0.5, 2, (14, FIELDS + 6))
    state[:, Field.EVALUATIONS] = rng.integers(1, 9, 14)
    state[:, Field.OUTCOME] = rng.choice([Outcome.CONVERGED, Outcome.EXHAUSTED], 14)
    state[5, Field.EXTRA] = np.nan
    case = {
        **example_units(rng, 14, 3),
        "state": state,
        "shape": rng.standard_normal((14, 2)),
        "factor": rng.uniform(1, 2, 14),
        "at_edge": rng.integers(0, 2, 14),
        "middle": np.array([0, 0.5]),
        "given_status": np.r_[Status.CONSTANT, Status.CONSTANT, Status.SINGULAR, [0] * 11],
        "difference": np.r_[2.5, [np.nan] * 13],
        "nobs": rng.integers(20, 30, 14),
        "diffuse_logdet": rng.random(14),
        "P": 6,
    }
    flags = ("searched", "has_constant", "terms")
    return [case | dict(zip(flags, each, strict=True)) for each in ((3, 1, 0), (0, 0, 17))]


@kernel(
    header="regression/estimates.hpp",
    items="N",
    inputs={
        **UNITS_INPUTS,
        "state": floats("N W"),
        "shape": floats("N S"),
        "factor": floats("N"),
        "at_edge": ints("N"),
        "middle": floats("S"),
        "given_status": ints("N"),
        "difference": floats("N"),
        "nobs": ints("N"),
        "diffuse_logdet": floats("N"),
    },
    scalars={"searched": int, "has_constant": int, "terms": int},
    outputs={
        "params": floats("N P"),
        "loglike": floats("N"),
        "status": ints("N"),
        "iterations": ints("N"),
        "drift": floats("N"),
    },
    scratch=lambda sizes: sizes.P,
    examples=_estimate_examples,
)
def regression_estimates(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    searched = a.given_status == Status.OK
    flat = np.isfinite(a.difference)
    working = np.zeros(a.origin.shape)
    working[searched, : a.searched] = a.state[searched, FIELDS + len(a.middle) :][:, : a.searched]
    coefficients = a.origin + back_substitute(a.basis, working)
    coefficients[flat] = 0
    coefficients[flat, : a.has_constant] = a.difference[flat, None]
    sigma2 = np.where(searched, a.state[:, Field.EXTRA] * a.factor * a.scale**2, 0)
    params = np.column_stack([coefficients, np.where(searched[:, None], a.shape, a.middle), sigma2])
    status = first_status(
        (~(all_along(np.isfinite(params), axis=1) & (sigma2 > 0)), Status.NOT_FINITE),
        (a.state[:, Field.OUTCOME] == Outcome.EXHAUSTED, Status.MAX_ITER),
        (a.at_edge > 0, Status.BOUNDARY),
    )
    status = np.where(searched, status, a.given_status)
    kept = has_params(status)
    offset = -(a.terms or a.nobs) * np.log(a.scale) - a.diffuse_logdet / 2
    return (
        np.where(kept[:, None], params, np.nan),
        np.where(searched & kept, offset - a.state[:, Field.VALUE], np.nan),
        status,
        np.where(searched, a.state[:, Field.EVALUATIONS] - 1, 0),
        np.where((a.given_status == Status.CONSTANT) & flat, a.difference, 0),
    )


def _mean_example(rng: np.random.Generator, rows: int, steps: int) -> dict[str, Any]:
    return {
        "length": rng.integers(5, 13, 9),
        "x": rng.standard_normal((rows, steps, 2)),
        "beta": rng.standard_normal((9, 2)),
        "slope": rng.standard_normal(9),
        "trend": np.arange(20.0),
    }


_MEAN_INPUTS = {
    "length": ints("N"),
    "beta": floats("N M"),
    "slope": floats("N"),
    "trend": floats("E"),
}


def _explained(a: Any, trend: Array) -> Array:
    explained = a.slope[:, None] * trend
    for j in range(a.beta.shape[1]):
        explained = explained + a.beta[:, j, None] * a.x[:, :, j]
    return explained


@kernel(
    header="regression/errors.hpp",
    items="N",
    inputs={**_MEAN_INPUTS, "y": series("N T"), "x": floats("N T M")},
    scalars={"differenced": int, "padding": float},
    outputs={"errors": series("N T"), "level": floats("N")},
    scratch=lambda sizes: 0,
    examples=lambda rng: [
        _mean_example(rng, 9, 12)
        | {"y": rng.standard_normal((9, 12)), "differenced": differenced, "padding": padding}
        for differenced, padding in ((0, 0.0), (1, np.nan))
    ],
)
def regression_errors(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    steps = a.y.shape[1]
    errors = a.y - _explained(a, a.trend[:steps])
    level = errors[:, 0] if a.differenced else np.zeros(len(errors))
    return np.where(inside(a.length, steps), errors - level[:, None], a.padding), level


@kernel(
    header="regression/forecast.hpp",
    items="N",
    inputs={
        **_MEAN_INPUTS,
        "x": floats("F H M"),
        "ahead": series("N H"),
        "variance": series("N H"),
        "sigma2": floats("N"),
        "level": floats("L"),
    },
    outputs={"mean": floats("N H"), "error": floats("N H")},
    scratch=lambda sizes: 0,
    examples=lambda rng: [
        _mean_example(rng, rows, 7)
        | {"ahead": rng.standard_normal((9, 7)), "variance": rng.random((9, 7))}
        | {"sigma2": rng.random(9), "level": rng.random(levels)}
        for rows, levels in ((9, 0), (1, 9))
    ],
)
def regression_forecast(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    known = _explained(a, a.trend[a.length[:, None] + np.arange(a.ahead.shape[1])])
    ahead = a.ahead + a.level[:, None] if len(a.level) else a.ahead
    return known + ahead, np.sqrt(a.variance) * np.sqrt(a.sigma2)[:, None]

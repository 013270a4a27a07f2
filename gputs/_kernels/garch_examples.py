"""Arguments that reach every instance of the volatility kernels, for ``gputs check``."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from gputs._arrays import inside
from gputs._kernels.garch_shape import SHAPE_SCALARS, Shape
from gputs._kernels.search import Field, Outcome, StateParts, opened, state_width
from gputs._status import Status

Case: TypeAlias = dict[str, Any]
COUNT, STEPS = 9, 30

_GARCH = Shape(1, 0, 1, exponential=False, student=False, constant=True, lags=0, regressors=0)
# Each has p, o and q, what differs from the above, and whether there are gaps.
_MODELS: tuple[tuple[tuple[int, int, int], dict[str, Any], bool], ...] = (
    ((1, 0, 1), {}, False),
    ((1, 0, 0), {"constant": False}, False),
    ((1, 1, 1), {"student": True}, True),
    ((0, 1, 1), {}, False),
    ((1, 2, 2), {"student": True, "lags": 2, "regressors": 1}, True),
    ((2, 1, 1), {"exponential": True, "lags": 1, "regressors": 2}, True),
    ((1, 0, 1), {"exponential": True, "student": True}, False),
    ((1, 1, 1), {"in_mean": True, "student": True, "regressors": 1}, True),
    ((1, 1, 1), {"in_mean": True, "exponential": True, "constant": False}, False),
)


def _case(rng: np.random.Generator, shape: Shape, gaps: bool) -> Case:
    """Return a value for every argument that the kernels share."""
    length = rng.integers(STEPS - 6, STEPS + 1, COUNT)
    within = inside(length, STEPS)
    y = rng.normal(0.3, 1.2, (COUNT, STEPS))
    y[:, 1:][rng.random((COUNT, STEPS - 1)) < 0.08 * gaps] = np.nan
    x = rng.normal(0.5, 2, (COUNT, STEPS, shape.regressors))
    present = within & ~np.isnan(y)
    values = np.where(present[..., None], np.dstack([y, x]), np.nan)
    centre = np.nanmean(values, axis=1) * shape.constant
    windows = np.lib.stride_tricks.sliding_window_view(present, shape.lags + 1, axis=1)
    params = rng.uniform(0.05, 0.2, (COUNT, shape.size))
    params[:, shape.omega] += 0.4
    params[:, -1] += 6 * shape.student
    status = np.full(COUNT, Status.OK.value)
    status[-2:] = Status.CONSTANT, Status.NOT_FINITE
    deviation = abs(values - centre[:, None])
    scale = np.sqrt(np.nanmean(deviation**2, axis=1))
    return shape.scalars(gaps) | {
        "y": np.where(within, y, 0),
        "x": x,
        "length": length,
        "centre": centre,
        "scale": scale,
        "extreme": np.nanmax(deviation[..., 0], axis=1) / scale[:, 0],
        "nobs": windows.all(axis=2).sum(axis=1),
        "status": status,
        "verdict": status,
        "params": params,
        "drift": rng.standard_normal(COUNT),
    }


def examples(
    shared: Iterable[str],
    own: Callable[[np.random.Generator, Shape, Case], Case] | None = None,
    scalars: Iterable[str] = SHAPE_SCALARS,
) -> Callable[[np.random.Generator], list[Case]]:
    """Return a kernel's examples: the shared arguments that it names, and what ``own`` returns."""

    def make(rng: np.random.Generator) -> list[Case]:
        cases = []
        for (p, o, q), changes, gaps in _MODELS:
            shape = dataclasses.replace(_GARCH, p=p, o=o, q=q, **changes)
            case = _case(rng, shape, gaps)
            wanted = {name: case[name] for name in (*shared, *scalars) if name in case}
            cases.append(wanted | (own(rng, shape, case) if own else {}))
        return cases

    return make


def ended_searches(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    """Return the states of searches that have ended in every way."""
    points = shape.to_search(case["params"])
    points[1, shape.omega] = 0
    points[2, shape.persistent] = 1
    state, _ = opened(points, shape.bounds, state_width(shape.size))
    fields = StateParts.of(state, shape.size).fields
    fields[Field.VALUE] = rng.uniform(-20, 20, COUNT)
    fields[Field.VALUE, 3] = np.inf
    fields[Field.OUTCOME] = Outcome.CONVERGED
    fields[Field.OUTCOME, 4] = Outcome.EXHAUSTED
    fields[Field.EVALUATIONS] = rng.integers(1, 20, COUNT)
    return {"state": state}

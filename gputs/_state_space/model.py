"""``gputs.StateSpace``."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._data.future import future_regressors
from gputs._data.regressors import as_dataset
from gputs._numerics import draws
from gputs._protocol.predictor import Prediction
from gputs._results.forecast import Forecast, Predicted, probabilities_of
from gputs._running import plain
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.passes import Chunk
from gputs._state_space.matrices import Matrices, checked_matrices
from gputs._state_space.problem import Problem
from gputs._state_space.system import filter_footprint
from gputs._status import Status, warn_series

FAILURE = (
    "with no stationary start, a diffuse start that the data leave open, an observation of "
    "variance 0, or missing regressors"
)


@dataclasses.dataclass(frozen=True)
class FilteredStates:
    """From ``StateSpace.filter``. What a diffuse start leaves open has infinite variance.

    Attributes:
        mean, cov: (N, T, m) and (N, T, m, m) of the state, given the data up to its step.
        predicted, variance: (N, T[, k]) of each observation, given those of earlier steps.
        loglike: (N,)
    """

    mean: Array
    cov: Array
    predicted: Array
    variance: Array
    loglike: Array


@dataclasses.dataclass(frozen=True)
class SmoothedStates:
    """From ``StateSpace.smooth``: the states given all the data.

    Attributes:
        mean, cov: (N, T, m) and (N, T, m, m).
        lag_cov: (N, T, m, m) the covariance of each state with the one before; NaN for the first.
        loglike: (N,)
    """

    mean: Array
    cov: Array
    lag_cov: Array
    loglike: Array


class StateSpace:
    """y(t) = obs_intercept + beta x(t) + design s(t) + noise, and
    s(t + 1) = state_intercept + transition s(t) + shock, for m states and k variables.

    Any matrix may have a first axis N, for one a series. Results are aligned with y, and start at
    each series' first observation. Any values may be missing.

    Args:
        transition, state_cov: (m, m).
        design: (k, m), or (m,) for k = 1; (N or 1, T, k, m) if it varies over the steps of y.
        obs_cov: (k, k), or a number for that times the identity.
        diffuse: True, or a mask (m,), for the states that start with an exact flat prior.
        initial_mean, initial_cov: (m,) and (m, m), of the other states at the first step. Without
            ``initial_cov`` they start from their stationary law; with it, the mean defaults to 0.
        state_intercept, obs_intercept: (m,) and (k,).
        beta: (k, regressors), for ``exog``.
    """

    def __init__(
        self,
        transition: Any,
        design: Any,
        state_cov: Any,
        obs_cov: Any = 0.0,
        *,
        diffuse: Any = False,
        initial_mean: Any = None,
        initial_cov: Any = None,
        state_intercept: Any = None,
        obs_intercept: Any = None,
        beta: Any = None,
    ) -> None:
        given = {name: each for name, each in locals().items() if name != "self"}
        self._matrices: Matrices = checked_matrices(**given)

    def __repr__(self) -> str:
        return f"<StateSpace: {self._matrices.states} states, {self._matrices.variables} variables>"

    def _dataset(self, y: Any, exog: Any, horizon: int = 0) -> Dataset:
        own = self._matrices
        data = as_dataset(y, exog, systems=own.variables > 1).without_incomplete_steps()
        warn_series(data.simplified, data.panel.ids)
        panel = data.panel
        if (panel.trailing or (1,)) != (own.variables,):
            raise ValueError(f"y must have the design's {own.variables} variables")
        if own.count not in (1, len(panel)):
            raise ValueError(f"the matrices are for {own.count} series, but y has {len(panel)}")
        if len(data.exog_names) != own.beta.shape[2]:
            raise ValueError(f"exog must have the {own.beta.shape[2]} columns that beta has")
        needed = int((panel.survey.lead + panel.series.length).max(initial=0)) + horizon
        if 1 < own.design.shape[1] < needed:
            raise ValueError(f"design has {own.design.shape[1]} steps, but {needed} are needed")
        return data

    def _run(
        self,
        data: Dataset,
        compute: Callable[[Problem], Mapping[str, Array]],
        shapes: Mapping[str, tuple[int, ...]],
        stored: int = 1,
        aligned: bool = True,
    ) -> dict[str, Array]:
        """``compute`` also gives ``loglike``, whose NaN marks a failure."""
        panel = data.panel
        own = self._matrices
        size = self._matrices.states + self._matrices.variables
        shapes = {name: (panel.width,) * aligned + shape for name, shape in shapes.items()}
        for shape in shapes.values():
            plain.check_size(len(panel), *shape)
        results = {name: panel.blank(*shape) for name, shape in (shapes | {"loglike": ()}).items()}
        status = panel.screen(panel.series.length < 1, np.inf)
        failed = np.zeros(len(panel), bool)

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            problem = Problem(own, Chunk.of(data, backend, rows), rows, panel.survey.lead[rows])
            found = dict(compute(problem))
            xp = backend.xp
            lost = ~xp.isfinite(found["loglike"]) | problem.broken
            for name, values in found.items():
                kept = ~lost[:, None] & problem.within if aligned and name in shapes else ~lost
                values = xp.where(
                    kept.reshape(kept.shape + (1,) * (values.ndim - kept.ndim)), values, np.nan
                )
                values = (
                    values.reshape(*values.shape[:2], *shapes[name][1:])
                    if name in shapes
                    else values
                )
                found[name] = panel.realign(values, rows) if aligned and name in shapes else values
            return found | {"failed": lost}

        def footprint(length: int, _: int) -> Footprint:
            states = own.states + own.variables * own.has_correlated_noise
            each = filter_footprint(length, states, own.variables, stored)
            varying = 3 * length * own.variables * size * (own.design.shape[1] > 1)
            return Footprint(each.doubles + varying, each.operations, each.scratch * (stored > 1))

        rows = np.flatnonzero(status == Status.OK)
        series = panel.series
        run_chunks(
            task,
            results | {"failed": failed},
            series.length,
            footprint,
            rows=rows,
            source=series.values,
        )
        warn_series(plain.data_causes(status) | {FAILURE: failed}, panel.ids)
        return results

    def loglike(self, y: Any, exog: Any = None) -> Array:
        """(N,) the exact log-likelihood; under a diffuse start, as statsmodels defines it."""
        return self._run(self._dataset(y, exog), Problem.loglike, {})["loglike"]

    def filter(self, y: Any, exog: Any = None) -> FilteredStates:
        """Each state given the data so far."""
        data = self._dataset(y, exog)
        m = self._matrices.states
        shapes = {"mean": (m,), "cov": (m, m)} | dict.fromkeys(
            ("predicted", "variance"), data.panel.trailing
        )
        return FilteredStates(**self._run(data, Problem.filtered, shapes, stored=5))

    def smooth(self, y: Any, exog: Any = None) -> SmoothedStates:
        """Each state given all the data."""
        m = self._matrices.states
        shapes = {"mean": (m,), "cov": (m, m), "lag_cov": (m, m)}
        return SmoothedStates(
            **self._run(self._dataset(y, exog), Problem.smoothed, shapes, stored=20)
        )

    def sample_states(self, y: Any, seed: Any = None, exog: Any = None) -> Array:
        """(N, T, m) one draw of each series' states given its data.

        The law is that of forward filtering and backward sampling. The draw is made by Durbin and
        Koopman's (2002) mean correction, which also holds for singular and diffuse states.
        """
        data = self._dataset(y, exog)
        normals = draws.Normals(seed)

        def compute(problem: Problem) -> dict[str, Array]:
            return problem.sampled(
                lambda width: problem.backend.array(normals.of(problem.rows, width)),
                data.panel.width,
            )

        return self._run(data, compute, {"states": (self._matrices.states,)}, stored=6)["states"]

    def forecast(
        self,
        y: Any,
        h: int,
        level: float | Iterable[float] | None = (80, 95),
        exog: Any = None,
        future_exog: Any = None,
    ) -> Forecast:
        """``h`` steps past each series' last observation. A varying design must reach that far."""
        h = whole_number(h, "h", 1, MAX_HORIZON)
        levels = checked_levels(level)
        data = self._dataset(y, exog, h)
        future = future_regressors(data, future_exog, h, data.panel.series.length[:, None] > 0)
        shapes = dict.fromkeys(("mean", "stderr"), (h, *data.panel.trailing))
        found = self._run(data, lambda problem: problem.forecast(future), shapes, aligned=False)
        prediction = Prediction(found["mean"], found["stderr"])
        return Forecast(data.panel, Predicted.of(prediction, probabilities_of(levels)), levels)


def matrices_of(system: StateSpace) -> Matrices:
    return system._matrices

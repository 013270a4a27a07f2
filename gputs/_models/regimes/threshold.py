"""Tong's self-exciting threshold autoregression."""

import dataclasses
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gputs._arguments import number_between, whole_number
from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._fitting.parameters import BURN_IN, Simulation, from_params
from gputs._kernels.least_squares import regression_scratch
from gputs._kernels.threshold import setar_fit
from gputs._models.least_squares.equation import Equation, Solved, windows_of
from gputs._models.least_squares.predictor import carried_by_errors
from gputs._models.regimes.threshold_predictor import FORECAST_RUNS, Lags, ThresholdPredictor
from gputs._numerics.inference import CovarianceKind
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost, Dimensions, Intake, Needs
from gputs._protocol.method import Method, MethodName
from gputs._protocol.mixture import DOUBLES_A_COMPONENT
from gputs._protocol.specification import Specification
from gputs._results.fit import Fit
from gputs._running.chunks import Footprint
from gputs._running.passes import Chunk

MAX_LAG = 50


@dataclasses.dataclass(frozen=True)
class _Regimes:
    numbers: Array


class ThresholdFit(Fit):
    """The fit of a ``SETAR``."""

    @property
    def threshold(self) -> Array:
        """(N,) the highest value of y(t - delay) that puts a step in regime 0."""
        return self["threshold"]

    @cached_property
    def _regimes(self) -> _Regimes:
        return self._fitted.aligned(_Regimes, lambda each: _Regimes(each.regimes()), (), "regimes")

    @property
    def regimes(self) -> Array:
        """(N, T) each step's regime, 0 or 1, aligned with y. It is NaN where y(t - delay) is."""
        return self._fitted.as_given(self._regimes.numbers)


def _names(order: int) -> tuple[str, ...]:
    own = ["const", *(f"ar.L{lag + 1}" for lag in range(order))]
    return (*(f"{name}[{regime}]" for regime in (0, 1) for name in own), "threshold", "sigma2")


@dataclasses.dataclass(frozen=True)
class SETAR(Model[ThresholdFit]):
    """Two autoregressions: the first holds where y(t - delay) <= threshold, and else the second.

    The parameters are ``const[0]``, ``ar.L1[0]``..., the same for regime 1, ``threshold`` and
    ``sigma2``, all by least squares, with every observed value tried as the threshold. Standard
    errors take the threshold as known, and it has none. A step that lacks its value or a lag is
    left out. A series that no threshold can split gets one autoregression for both regimes, and the
    status ``BOUNDARY``. Past one step, a forecast averages 2,048 runs of the model, whose shocks
    are always the same.

    Args:
        order: The number of lags in each regime.
        delay: The lag that sets the regime.
        trim: The least share of the steps that each regime must have.
    """

    order: int = 1
    delay: int = 1
    trim: float = 0.15

    methods: ClassVar[tuple[MethodName, ...]] = ("ols",)
    _intake = Intake(regressors=False)
    _fit_type = ThresholdFit

    def __post_init__(self) -> None:
        self._settle(
            order=whole_number(self.order, "order", 0, MAX_LAG),
            delay=whole_number(self.delay, "delay", 1, MAX_LAG),
            trim=number_between(self.trim, "trim", 0, 0.5),
        )

    def __str__(self) -> str:
        return spell(self, self.order, self.delay)

    def _specify(self, dimensions: Dimensions, method: Method) -> "ThresholdSpecification":
        return ThresholdSpecification(self, dimensions, method)

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) series, after 500 steps that are thrown away. Arguments are as for ARIMA."""
        wanted = Simulation.of(length, n, seed)
        lags = Lags(self.order, self.delay)
        steps = wanted.length + BURN_IN

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            given = np.full((len(rows), steps), np.nan)
            given[:, 0] = values[:, -2]
            shocks = wanted.source(backend, rows)(steps)
            found = lags.run(backend, backend.array(values), backend.array(given), shocks)
            return found[1][:, 0, BURN_IN:]

        footprint = Footprint(6 * steps, 10 * steps * (self.order + 2))
        names = _names(self.order)
        return from_params(compute, params, names, (wanted.length,), footprint, wanted.count)


class ThresholdSpecification(Specification):
    has_covariance = True
    has_likelihood = True
    doubles_a_step = DOUBLES_A_COMPONENT * FORECAST_RUNS

    def __init__(self, model: SETAR, dimensions: Dimensions, method: Method) -> None:
        super().__init__(model, dimensions, method)
        self.lags = Lags(model.order, model.delay)
        self.trim = model.trim
        self.names = _names(model.order)
        self.fitted_lags = model.order
        self.needs = Needs(lost=self.lags.reach, least=len(self.names))

    def cost(self, length: int, gaps: int) -> Cost:
        size = len(self.names)
        return Cost(
            doubles=length * 2,
            operations=length * (400 + size**3 // 4),
            scratch=regression_scratch(length, size, 0),
            prediction_doubles=length * (10 + size),
            inference_doubles=length * (10 + 3 * size),
        )

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        params, loglike, nobs, status = chunk.backend.run(
            setar_fit,
            y=chunk.y,
            length=chunk.backend_length,
            **vars(self.lags),
            trim=self.trim,
            P=len(self.names),
        )
        return Solved(params, loglike, nobs, status, params[:, :0]).estimates()

    def predictor(self, chunk: Chunk, estimates: Estimates) -> ThresholdPredictor:
        return ThresholdPredictor(chunk, self.lags, estimates.params)

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        size = len(self.names)
        split = self.predictor(chunk, estimates).as_regression()
        windows = windows_of(kind, to_host(estimates.nobs))
        solved = Equation(False, tuple(range(size - 2))).solve(split, windows)
        known = np.r_[: size - 2, size - 1]
        result = np.full((len(windows), size, size), np.nan)
        result[:, known[:, None], known] = to_host(solved.covariance)
        result[np.isnan(to_host(solved.loglike))] = np.nan
        return result

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        return carried_by_errors(chunk, self.predictor(chunk, estimates).residuals(), estimates)

    def state_size(self, length: Array) -> int:
        return self.lags.reach

"""A single regression, as the contract sees it."""

import dataclasses

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data.dataset import Dataset
from gputs._data.record import PanelRecord
from gputs._kernels.least_squares import regression_scratch
from gputs._models.least_squares.band import LEAKAGE, Band, has_leakage, rows_in_band, solve_in_band
from gputs._models.least_squares.equation import Equation, Solved, windows_of
from gputs._models.least_squares.predictor import LaggedPredictor
from gputs._numerics.inference import CovarianceKind, NeweyWest
from gputs._numerics.optimize import Stopping
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import Specifiable
from gputs._protocol.facts import Cost, Dimensions, Needs
from gputs._protocol.method import Method
from gputs._protocol.specification import Specification
from gputs._running.passes import Chunk
from gputs._status import Status, has_noise

# Up to this many, their covariance is small beside the data, and comes with the fit.
FEW_PARAMETERS = 16


class EquationSpecification(Specification):
    has_covariance = True
    has_likelihood = True
    can_drop_regressors = True
    default_covariance = NeweyWest()

    def __init__(
        self,
        model: Specifiable,
        dimensions: Dimensions,
        method: Method,
        equation: Equation,
        band: Band | None = None,
    ) -> None:
        super().__init__(model, dimensions, method)
        self.equation = equation
        lags = equation.lags
        self.band = band
        self.has_likelihood = not (band or equation.instruments)
        self.fitted_lags = len(equation.past_names)
        self.names = (
            *["const"] * equation.constant,
            *(dimensions.regressors[j] for j in equation.regressors),
            *equation.past_names,
            "sigma2",
        )
        self.needs = Needs(
            lost=lags,
            least=max(equation.size + 1, 3 - lags),
            most_gaps=0 if band else np.inf,
            equal_lengths=band is not None,
            shares_regressors=True,
        )

    def too_short(self, panel: PanelRecord, nobs: Array, estimating: bool) -> Array:
        too_short = super().too_short(panel, nobs, estimating)
        if self.band and estimating:
            slopes = self.equation.size - self.equation.constant
            too_short |= rows_in_band(nobs, self.band, self.equation.constant) <= slopes
        return too_short

    def cost(self, length: int, gaps: int) -> Cost:
        equation = self.equation
        given = len(self.dimensions.regressors) + 1
        instruments = len(equation.instruments) and equation.size + len(equation.instruments)
        columns = equation.size + instruments + 2
        return Cost(
            doubles=length * (8 * (given + equation.lags) if self.band else given) + 2 * columns**2,
            operations=3 * length * columns**2,
            scratch=regression_scratch(length, equation.size, instruments) + equation.lags**2,
            prediction_doubles=length * (10 + given),
            inference_doubles=length * (13 + given),
        )

    def solve(self, chunk: Chunk, windows: Array | None) -> Solved:
        if self.band is None:
            return self.equation.solve(chunk, windows)
        return solve_in_band(self.equation, chunk, self.band, windows)

    def estimate(self, chunk: Chunk, start: Array | None, stopping: Stopping) -> Estimates:
        return self.solve(chunk, None).estimates()

    def estimate_with_remarks(
        self, data: Dataset, start: Array | None, stopping: Stopping
    ) -> tuple[Estimates, dict[str, Array]]:
        estimates = self.estimate_panel(data, start, stopping)
        band = self.band
        if not (band and band[0]):
            return estimates, {}
        leaks = np.zeros(len(data.panel), bool)
        wanted = has_noise(estimates.status)
        self.run(
            lambda chunk: has_leakage(self.equation, chunk, band), leaks, data, wanted, "fitting"
        )
        return estimates, {LEAKAGE: leaks}

    def estimate_with_covariance(self, data: Dataset) -> tuple[Estimates, Array] | None:
        """With gaps, the number of steps that sets a window is not known before the fit."""
        size = len(self.names)
        if self.band or size > FEW_PARAMETERS or data.panel.gaps.any():
            return None
        status, nobs = self.screen(data.panel, estimating=True)
        blank = Estimates.blank(status, nobs, size)
        found = Solved(
            blank.params,
            blank.loglike,
            blank.nobs,
            blank.status,
            np.full((len(nobs), size, size), np.nan),
        )
        windows = windows_of(self.default_covariance, nobs)

        def task(chunk: Chunk) -> Solved:
            return self.solve(chunk, windows[chunk.rows])

        self.run(task, found, data, status == Status.OK, "fitting", Cost.of_fit)
        found.covariance[~has_noise(blank.status)] = np.nan
        return blank, found.covariance

    def covariance(self, chunk: Chunk, estimates: Estimates, kind: CovarianceKind) -> Array:
        return self.solve(chunk, windows_of(kind, to_host(estimates.nobs))).covariance

    def carry_over(self, chunk: Chunk, estimates: Estimates) -> Estimates:
        after = self.predictor(chunk, estimates).carried(estimates)
        if self.has_likelihood:
            return after
        return dataclasses.replace(after, loglike=np.full(len(chunk.rows), np.nan))

    def predictor(self, chunk: Chunk, estimates: Estimates) -> LaggedPredictor:
        return LaggedPredictor(chunk, self.equation, estimates.params)

    def state_size(self, length: Array) -> int:
        return self.equation.lags

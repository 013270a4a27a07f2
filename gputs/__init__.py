"""Time-series estimation for whole panels at once, on GPUs and CPUs."""

import importlib
from typing import TYPE_CHECKING

from gputs._backends.info import info
from gputs._bayes.posterior import Posterior
from gputs._config import config
from gputs._data.panel import Panel
from gputs._data.reading import read
from gputs._data.waves import fourier
from gputs._fitting.backtest import backtest
from gputs._fitting.model import Model
from gputs._fitting.scores import Backtest, Backtests
from gputs._fitting.simulated_moments import SimulatedMoments, simulated_moments
from gputs._loading import load
from gputs._models.arima.model import ARIMA
from gputs._models.auto.model import AutoARIMA, AutoFit
from gputs._models.cointegrated.fit import VECMFit
from gputs._models.cointegrated.model import VECM
from gputs._models.combining.decomposed import Decomposed, DecomposedFit
from gputs._models.combining.ensemble import CombinedFit, Ensemble
from gputs._models.combining.recommended import AutoForecast
from gputs._models.components.fit import ComponentsFit
from gputs._models.components.model import UnobservedComponents
from gputs._models.correlation.fit import DCCFit
from gputs._models.correlation.model import DCC
from gputs._models.factors.fit import FactorFit
from gputs._models.factors.model import DynamicFactor
from gputs._models.garch.ewma import EWMA
from gputs._models.garch.fit import GarchFit, VolatilityFit
from gputs._models.garch.models import EGARCH, GARCH
from gputs._models.given_system.model import StateSpaceModel
from gputs._models.least_squares.fit import HARFit, OLSFit, SURFit
from gputs._models.least_squares.har import HAR
from gputs._models.least_squares.ols import OLS
from gputs._models.least_squares.sur import SUR
from gputs._models.long_memory import ARFIMA, FGN
from gputs._models.naive import SeasonalNaive
from gputs._models.regimes.markov import MarkovSwitching
from gputs._models.regimes.markov_fit import MarkovFit
from gputs._models.regimes.threshold import SETAR, ThresholdFit
from gputs._models.smoothing.auto import AutoETS, AutoETSFit
from gputs._models.smoothing.croston import Croston
from gputs._models.smoothing.ets import ETS
from gputs._models.smoothing.theta import Theta
from gputs._models.stationary import Stationary
from gputs._models.stochastic.model import StochasticVolatility, StochasticVolatilityFit
from gputs._models.vector.bayesian import BayesianVAR, BayesianVARFit
from gputs._models.vector.fit import VectorFit
from gputs._models.vector.models import VAR, VARFIMA, VARMA
from gputs._results.fit import Fit
from gputs._results.forecast import Forecast
from gputs._state_space.lyapunov import lyapunov
from gputs._state_space.model import StateSpace
from gputs._stats.bootstrap import bootstrap
from gputs._stats.realized import Realized, realized
from gputs._stats.replicates import Bootstrap
from gputs._status import InputNotice, SeriesWarning, Status
from gputs._version import __version__

if TYPE_CHECKING:
    from gputs import cluster, filters, nonparametric, spectral, stats, toeplitz

__all__ = [
    "ARFIMA",
    "ARIMA",
    "DCC",
    "EGARCH",
    "ETS",
    "EWMA",
    "FGN",
    "GARCH",
    "HAR",
    "OLS",
    "SETAR",
    "SUR",
    "VAR",
    "VARFIMA",
    "VARMA",
    "VECM",
    "AutoARIMA",
    "AutoETS",
    "AutoETSFit",
    "AutoFit",
    "AutoForecast",
    "Backtest",
    "Backtests",
    "BayesianVAR",
    "BayesianVARFit",
    "Bootstrap",
    "CombinedFit",
    "ComponentsFit",
    "Croston",
    "DCCFit",
    "Decomposed",
    "DecomposedFit",
    "DynamicFactor",
    "Ensemble",
    "FactorFit",
    "Fit",
    "Forecast",
    "GarchFit",
    "HARFit",
    "InputNotice",
    "MarkovFit",
    "MarkovSwitching",
    "Model",
    "OLSFit",
    "Panel",
    "Posterior",
    "Realized",
    "SURFit",
    "SeasonalNaive",
    "SeriesWarning",
    "SimulatedMoments",
    "StateSpace",
    "StateSpaceModel",
    "Stationary",
    "Status",
    "StochasticVolatility",
    "StochasticVolatilityFit",
    "Theta",
    "ThresholdFit",
    "UnobservedComponents",
    "VECMFit",
    "VectorFit",
    "VolatilityFit",
    "__version__",
    "backtest",
    "bootstrap",
    "cluster",
    "config",
    "filters",
    "fourier",
    "info",
    "load",
    "lyapunov",
    "nonparametric",
    "read",
    "realized",
    "simulated_moments",
    "spectral",
    "stats",
    "toeplitz",
]


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name in __all__:  # Each of the public modules is imported when it is first used.
            return importlib.import_module(f"gputs.{name}")
        raise AttributeError(f"module 'gputs' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

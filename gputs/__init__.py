"""Time-series estimation for whole panels at once, on GPUs and CPUs."""

from gputs import filters, spectral, stats, toeplitz
from gputs._config import config
from gputs._data.panel import Panel
from gputs._fit import Fit
from gputs._forecast import Forecast
from gputs._info import info
from gputs._lyapunov import lyapunov
from gputs._models.arima import ARIMA
from gputs._models.long_memory import ARFIMA, FGN
from gputs._models.stationary import Stationary
from gputs._status import SeriesWarning, Status
from gputs._version import __version__

__all__ = [
    "ARFIMA",
    "ARIMA",
    "FGN",
    "Fit",
    "Forecast",
    "Panel",
    "SeriesWarning",
    "Stationary",
    "Status",
    "__version__",
    "config",
    "filters",
    "info",
    "lyapunov",
    "spectral",
    "stats",
    "toeplitz",
]

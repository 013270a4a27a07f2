"""Time-series estimation for whole panels at once, on GPUs and CPUs."""

from gputs._config import config
from gputs._data.panel import Panel
from gputs._fit import Fit
from gputs._forecast import Forecast
from gputs._info import info
from gputs._models.arima import ARIMA
from gputs._status import SeriesWarning, Status
from gputs._version import __version__

__all__ = [
    "ARIMA",
    "Fit",
    "Forecast",
    "Panel",
    "SeriesWarning",
    "Status",
    "__version__",
    "config",
    "info",
]

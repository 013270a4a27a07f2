"""Whole fits on a GPU against the same on the CPU, for ``gputs check``."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gputs import _backends, spectral
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._backends.check import Finding, difference
from gputs._config import BackendName, config
from gputs._fitting.model import Model
from gputs._models.arima.model import ARIMA
from gputs._models.components.model import UnobservedComponents
from gputs._models.garch.models import GARCH
from gputs._models.long_memory import ARFIMA
from gputs._models.vector.models import VAR
from gputs._status import quiet

# Two searches that round differently stop at slightly different points.
TOLERANCE = 1e-4
SERIES = 3


def _job(model: Model[Any], params: list[float], length: int, **options: Any) -> list[Array]:
    """Return the likelihood, standard errors and forecasts of a few simulated series."""
    simulating: Any = model
    y = simulating.simulate(params, length, SERIES, seed=0)
    y[0, -9:] = np.nan
    fit = model.fit(y, tol=1e-10, **options)
    forecast = fit.forecast(6)
    return [fit.loglike, fit.stderr, forecast.mean, forecast.upper[95]]


def _autoregressive_spectrum() -> list[Array]:
    y = np.random.default_rng(0).standard_normal((SERIES, 60, 2))
    return [spectral.autoregressive(y, 2).density]


TRIALS: dict[str, Callable[[], list[Array]]] = {
    "fit of ARIMA": partial(_job, ARIMA((1, 1, 0), (0, 1, 1, 4)), [0.5, -0.5, 1], 80),
    "fit of GARCH": partial(_job, GARCH(), [0, 0.2, 0.3, 0.5], 400),
    "fit of Whittle ARFIMA": partial(_job, ARFIMA(), [1, 0.2, 1], 128, method="whittle"),
    "fit of VAR": partial(_job, VAR(1), [1, 0, 0.5, 0.1, 0, 0.4, 1, 0.3, 1], 60),
    "fit of a local level": partial(_job, UnobservedComponents(), [1, 1], 80),
    "spectrum of a system": _autoregressive_spectrum,
}


def trials(device: int | None) -> Iterator[Finding]:
    host: BackendName = "cpu" if isinstance(_backends.find("cpu"), Backend) else "numpy"
    for name, trial in TRIALS.items():
        try:
            with config(backend="cuda", device=device), quiet():
                found = trial()
            with config(backend=host), quiet():
                expected = trial()
        except Exception as error:  # The table goes on: the other results are evidence.
            yield Finding(name, np.inf, f"{type(error).__name__}: {error}")
        else:
            yield Finding(name, max(map(difference, found, expected)), tolerance=TOLERANCE)

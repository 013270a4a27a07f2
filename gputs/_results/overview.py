"""What the standard plot of one series shows."""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._data import boxcox
from gputs._display import plots
from gputs._numerics import fourier
from gputs._results.by_frequency import FrequencySplit
from gputs._results.fitted import Fitted
from gputs._results.forecast import Forecast


def times_of(fitted: Fitted, steps: int, first: int = 0) -> Array:
    return fitted.data.panel.calendar.times(first + np.arange(steps)[None])[0]


def values_of(fitted: Fitted) -> Array:
    """(T[, k]) of a fit of one series, in the data's units."""
    return boxcox.inverse(fitted.data.panel.to_numpy(), fitted.model._power)[0]


def overviews(
    fitted: Fitted, residuals: Array, forecast: Forecast | None, split: FrequencySplit | None
) -> list[plots.Overview]:
    """Without a ``split``, the residuals' periodogram stands against that of white noise."""
    panel, found = fitted.data.panel, []
    end, values = int(panel.survey.lead[0] + panel.series.length[0]), values_of(fitted)
    for j, name in enumerate(panel.variables[: plots.MOST_PANELS] or [""]):

        def own(array: Array, j: int = j) -> Array:
            return to_host(array).reshape(-1, len(panel.variables) or 1)[:, j]

        errors, ahead = own(residuals)[int(panel.survey.lead[0]) : end], None
        count = int(np.isfinite(errors).sum())
        errors = np.nan_to_num(errors - np.nansum(errors) / max(count, 1))
        power = fourier.power(np.fft.rfft(errors, 2 * len(errors) + 2))
        acov = np.fft.irfft(power)[: min(max(2 * fitted.model._season, 24), count // 2) + 1]
        if forecast is not None:
            bands = [(own(forecast.lower[at]), own(forecast.upper[at])) for at in forecast.lower]
            ahead = plots.Curve(
                times_of(fitted, forecast.mean.shape[1], end), own(forecast.mean), bands
            )
        if split is not None and np.isfinite(ratio := to_host(split.ratio)[0]).any():
            title, freq = "Periodogram and fitted spectrum", to_host(split.freq)[0]
            density = to_host(split.density)[0]
            periodogram = ratio * density
        else:
            title, freq = (
                "Residual periodogram and white noise",
                fourier.fourier_frequencies(len(errors)),
            )
            scale = 2 * np.pi * max(count, 1)
            periodogram = fourier.power(np.fft.rfft(errors, max(len(errors), 1)))[1:] / scale
            density = np.full(len(freq), acov[0] / scale)
        curves = plots.Curve(freq, periodogram), plots.Curve(freq, density)
        data = plots.Curve(times_of(fitted, end), own(values)[:end])
        found.append(
            plots.Overview(name, data, ahead, acov[1:] / (acov[0] or 1), count, title, *curves)
        )
    return found

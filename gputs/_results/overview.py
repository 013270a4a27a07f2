"""What the standard plot of one series shows."""

from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON
from gputs._arrays import Array, to_host
from gputs._data import frames
from gputs._display import plots
from gputs._numerics import fourier
from gputs._results.by_frequency import FrequencySplit
from gputs._results.fitted import Fitted
from gputs._results.forecast import Forecast
from gputs._status import quiet


def times_of(one: Fitted, steps: int, first: int = 0) -> Array:
    """Return the times of that many steps of a fit's one series."""
    return one.data.panel.calendar.times(first + np.arange(steps)[None])[0]


def usual_horizon(one: Fitted, exog: Any) -> int:
    """Return a fifth of the series' length, within limits and as far as regressors are known."""
    data = one.data
    if exog is not None and data.exog_names:
        if not frames.is_table(exog):
            return len(exog)
        with quiet():
            known = np.isfinite(one.future(exog, min(len(exog), MAX_HORIZON), is_part=True)[0]).all(
                axis=1
            )
        return int(np.append(known, False).argmin())
    horizon = int(np.clip(data.panel.series.length[0] // 5, 1, max(24, 2 * one.estimator.season)))
    if data.exog_names:
        return 0 if data.future is None else min(horizon, int(data.future.length[0]))
    return horizon


def _overview(
    one: Fitted,
    variable: int,
    residuals: Array,
    forecast: Forecast | None,
    split: FrequencySplit | None,
) -> plots.Overview:
    panel = one.data.panel
    lead = int(panel.survey.lead[0])
    end = lead + int(panel.series.length[0])

    def own(array: Array) -> Array:
        return to_host(array).reshape(-1, len(panel.variables) or 1)[:, variable]

    values = panel.untransformed(panel.to_numpy(), one.estimator.intake.power)
    data = plots.Curve(times_of(one, end), own(values)[:end])
    ahead = None
    if forecast is not None:
        bands = [(own(forecast.lower[at]), own(forecast.upper[at])) for at in forecast.lower]
        ahead = plots.Curve(times_of(one, forecast.mean.shape[1], end), own(forecast.mean), bands)

    errors = own(residuals)[lead:end]
    count = int(np.isfinite(errors).sum())
    errors = np.nan_to_num(errors - np.nansum(errors) / max(count, 1))
    lags = min(max(2 * one.estimator.season, 24), count // 2)
    acov = np.fft.irfft(fourier.power(np.fft.rfft(errors, 2 * len(errors) + 2)))[: lags + 1]

    if split is not None and np.isfinite(ratio := to_host(split.ratio)[0]).any():
        title = "Periodogram and fitted spectrum"
        freq = to_host(split.freq)[0]
        density = to_host(split.density)[0]
        periodogram = ratio * density
    else:
        title = "Residual periodogram and white noise"
        freq = fourier.fourier_frequencies(len(errors))
        scale = 2 * np.pi * max(count, 1)
        density = np.full(len(freq), acov[0] / scale)
        periodogram = fourier.power(np.fft.rfft(errors, max(len(errors), 1)))[1:] / scale
    return plots.Overview(
        name=panel.variables[variable] if panel.variables else "",
        data=data,
        forecast=ahead,
        autocorrelations=acov[1:] / (acov[0] or 1),
        count=count,
        spectrum_title=title,
        periodogram=plots.Curve(freq, periodogram),
        spectrum=plots.Curve(freq, density),
    )


def overviews(
    one: Fitted, residuals: Array, forecast: Forecast | None, split: FrequencySplit | None
) -> list[plots.Overview]:
    """Return a row of the figure for each of the first variables of a fit's one series.

    Without a ``split``, the residuals' periodogram stands against that of white noise.
    """
    shown = min(len(one.data.panel.variables) or 1, plots.MOST_PANELS)
    return [_overview(one, variable, residuals, forecast, split) for variable in range(shown)]

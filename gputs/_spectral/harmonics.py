"""Harmonic regression, with the frequencies estimated."""

import dataclasses
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._data.paired import in_table, on_steps_of_each
from gputs._data.regressors import as_dataset
from gputs._kernels.trends import harmonic_fit
from gputs._numerics import fourier
from gputs._numerics.sums import total
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy

MAX_HARMONICS = 50
FINER = 8  # The grid that gives a start is this many times as fine as the Fourier frequencies.


@dataclasses.dataclass(frozen=True)
class Harmonics:
    """y(t) = mean + the sum of amplitude cos(freq t + phase) + e(t), with t from 0 in y's steps.

    Attributes:
        freq, period, amplitude, phase: (N, count), the largest wave first. Frequencies are in
            radians a step, and periods in steps.
        stderr: (N, count) that of ``freq``, if e is white noise.
        mean: (N,)
        residuals: (N, T)
    """

    freq: Array
    period: Array
    amplitude: Array
    phase: Array
    stderr: Array
    mean: Array
    residuals: Array


def _highest_peak(backend: Backend, errors: Array) -> Array:
    """Return the frequency (n, 1) at which the periodogram of errors (n, T) is highest."""
    size = FINER * errors.shape[1]
    first = FINER // 2
    power = fourier.power(backend.fft.rfft(backend.xp.ascontiguousarray(errors), size))
    return 2 * np.pi / size * (first + power[:, first:].argmax(axis=1))[:, None]


@lazy
def harmonics(y: Any, count: int = 1) -> Harmonics:
    """Fit so many sinusoids of unknown frequency to each series, by least squares.

    Each starts at the highest peak in the periodogram of what the earlier ones leave, and then all
    are refined together. A series may have gaps. Remove any trend first, or it is taken for a wave.
    """
    panel = plain.single_series(on_steps_of_each(as_dataset(y, [])).panel)
    count = whole_number(count, "count", 1, MAX_HARMONICS)

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        xp = backend.xp
        values = block[..., 0] - block[:, 0]
        is_present = ~xp.isnan(values)
        present = is_present.sum(axis=1, keepdims=True)
        errors = xp.where(is_present, values, 0.0)
        errors = (errors - total(errors)[:, None] / present) * is_present
        failed = ~(errors != 0).any(axis=1) | (present[:, 0] <= 3 * count + 1)
        omega = values[:, :0]
        for _ in range(count):
            start = xp.hstack([omega, _highest_peak(backend, errors)])
            mean, waves, errors = backend.run(harmonic_fit, y=values, start=start, W=4)
            omega = waves[:, 0]
        order = backend.array(to_host(-xp.hypot(waves[:, 1], waves[:, 2])).argsort(axis=1))
        omega, a, b, stderr = xp.take_along_axis(waves, order[:, None], axis=2).swapaxes(0, 1)
        middle = backend.array(panel.survey.lead[rows, None] + (values.shape[1] - 1) / 2)
        found = {
            "freq": omega,
            "period": 2 * np.pi / omega,
            "amplitude": xp.hypot(a, b),
            "phase": (np.pi - xp.arctan2(b, a) - omega * middle) % (2 * np.pi) - np.pi,
            "stderr": stderr,
            "mean": mean + block[:, 0, 0],
            "residuals": panel.realign(xp.where(is_present, errors, np.nan), rows),
        }
        failed |= ~xp.isfinite(mean)
        found = {name: xp.where(failed, np.nan, each.T).T for name, each in found.items()}
        return found | {"failed": failed}

    shapes: dict[str, tuple[int, ...]] = {"mean": (), "residuals": (panel.width,)}
    shapes |= dict.fromkeys(("freq", "period", "amplitude", "phase", "stderr"), (count,))
    columns = 3 * count + 4

    def footprint(length: int) -> Footprint:
        return Footprint(
            (4 * FINER + columns) * length, 10 * count * columns**2 * length, columns * length
        )

    found = plain.over_series(
        panel,
        task,
        shapes,
        footprint,
        least=3 * count + 2,
        takes_gaps=True,
        failure="constant, too large, or with too few values",
    )
    return Harmonics(**found | {"residuals": in_table(panel, found["residuals"])})

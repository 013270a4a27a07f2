"""Kernel densities and regressions, with Gaussian weights, and regression on nearest neighbours.

Missing values are left out. Points ``at`` are (M,) for all the series, or (N, M) for each its own,
or a frame with a column for each series.
A ``bandwidth`` is the weights' standard deviation, in the units of the values that they compare.
It is one number, or (N,), or one of these:

- None, or "rule": 1.06 n^(-1/5) times the lesser of the values' standard deviation and their
  interquartile range over 1.349, which is statsmodels' "normal_reference".
- "cv": the one within a factor of 16 of that with the best leave-one-out score, to about 1%. The
  score is the squared error for a regression, and the likelihood for a density.
"""

import dataclasses
from typing import Any

import numpy as np

from gputs._arguments import one_of, whole_number
from gputs._arrays import Array, float_array, inside, like, to_host
from gputs._backends.base import Backend
from gputs._data import frames
from gputs._data.paired import in_table, on_steps_of_each, paired
from gputs._data.panel import as_record
from gputs._data.record import PanelRecord, positions_of
from gputs._data.regressors import as_dataset
from gputs._kernels.smoothers import DENSITY, GRID, kernel_smooth, nearest_neighbours
from gputs._running import plain
from gputs._running.chunks import TEAM, Footprint
from gputs._running.lazy import lazy
from gputs._status import one_warning

__all__ = ["bandwidth", "density", "regression"]

RULES = ("rule", "cv")


def _by_series(given: Any, labels: Any, panel: PanelRecord, name: str) -> Array:
    """Return the rows of pandas values in the series' order, where their labels are the ids."""
    values = to_host(float_array(given, name))
    if not panel.has_ids:
        return values
    return values[positions_of(panel.ids.astype(str), np.array(labels).astype(str), name)]


def _points(at: Any, panel: PanelRecord) -> Array:
    """Return (1 or N, M) on the host."""
    count = len(panel)
    if frames.is_frame(at):
        at = _by_series(np.asarray(at).T, [*at.columns], panel, "at")
    points = np.atleast_2d(to_host(float_array(at, "at")))
    if points.ndim > 2 or len(points) not in (1, count):
        raise ValueError(f"at must be (M,) or (N, M) with N = {count}, not {points.shape}")
    return points


def _given(bandwidth: Any, panel: PanelRecord) -> Array:
    """Return each series' bandwidth (N,), which is NaN if the data are to give it."""
    count = len(panel)
    if frames.is_one_of(bandwidth, ("pandas.Series",)):
        bandwidth = _by_series(bandwidth, bandwidth.index, panel, "bandwidth")
    if bandwidth is None or isinstance(bandwidth, str):
        one_of(bandwidth or "rule", "bandwidth", RULES)
        return np.full(count, np.nan)
    given = to_host(float_array(bandwidth, "bandwidth"))
    is_usable = np.isfinite(given) & (given > 0) | (np.isnan(given) & (given.ndim > 0))
    if given.shape not in ((), (count,)) or not is_usable.all():
        raise ValueError(f"bandwidth must be a positive number, or one for each of {count} series")
    return np.broadcast_to(given, count)


def _samples(
    backend: Backend, panel: PanelRecord, block: Array, rows: Array
) -> tuple[Array, Array]:
    """Return x and y (n, T), which are NaN past each series' end. For a density they are alike."""
    within = inside(backend.array(panel.series.length[rows]), block.shape[1])
    values = backend.xp.where(within[..., None], block, np.nan)
    return values[..., -1], values[..., 0]


def _own_points(backend: Backend, points: Array | None, x: Array, rows: Array) -> Array:
    return x if points is None else backend.array(points if len(points) == 1 else points[rows])


def _present(panel: PanelRecord) -> Array:
    return panel.survey.observed // (2 if panel.trailing else 1)


def _smoothed(
    panel: PanelRecord, points: Array | None, bandwidth: Any, degree: int
) -> dict[str, Array]:
    given = _given(bandwidth, panel)
    searches = isinstance(bandwidth, str) and bandwidth == "cv"
    width = panel.width if points is None else points.shape[1]

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        x, y = _samples(backend, panel, block, rows)
        values, found = backend.run(
            kernel_smooth,
            x=x,
            y=y,
            at=_own_points(backend, points, x, rows),
            given=backend.array(given[rows]),
            degree=degree,
            searches=int(searches),
        )
        values = panel.realign(values, rows) if points is None else values
        return {"values": values, "bandwidth": found, "failed": backend.xp.isnan(found)}

    def footprint(length: int) -> Footprint:
        passes = 2 * len(GRID) if searches else 1
        return Footprint(3 * (length + width), 1000 * (passes * length + width), 6 * length)

    return plain.over_series(
        panel,
        task,
        {"values": (width,), "bandwidth": ()},
        footprint,
        least=np.where(_present(panel) < 2, np.inf, 2),
        takes_gaps=True,
        equal_lengths=False,
        failure="too large, or constant so that no rule gives a bandwidth",
    )


def _by_neighbours(panel: PanelRecord, points: Array | None, neighbours: int, degree: int) -> Array:
    width = panel.width if points is None else points.shape[1]
    present = _present(panel)

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        xp = backend.xp
        x, y = _samples(backend, panel, block, rows)
        order = backend.array(to_host(x).argsort(axis=1, kind="stable"))
        values = backend.run(
            nearest_neighbours,
            x=xp.take_along_axis(x, order, axis=1),
            y=xp.take_along_axis(y, order, axis=1),
            count=backend.array(present[rows]),
            at=_own_points(backend, points, x, rows),
            neighbours=neighbours,
            degree=degree,
        )
        return {"values": panel.realign(values, rows) if points is None else values}

    return plain.over_series(
        panel,
        task,
        {"values": (width,)},
        lambda length: Footprint(
            4 * (length + width), 100 * length + 8 * width * neighbours, 0, TEAM
        ),
        least=np.where(present < neighbours, np.inf, 1),
        takes_gaps=True,
        equal_lengths=False,
    )["values"]


def _with_regressor(y: Any, x: Any) -> PanelRecord:
    """Return the pairs of y and x. If x is None, it is the value of y before."""
    if x is not None:
        return paired(y, x)
    panel = plain.single_series(on_steps_of_each(as_dataset(y, [])).panel)
    earlier = np.pad(panel.to_numpy(), ((0, 0), (1, 0)), constant_values=np.nan)[:, :-1, None]
    return paired(dataclasses.replace(panel, origin=None), like(panel.series.values, earlier))


@lazy
def density(y: Any, at: Any, bandwidth: Any = None) -> Array:
    """(N, M) the kernel estimate of the density of each series' values."""
    with one_warning():
        panel = plain.single_series(as_record(y))
        return _smoothed(panel, _points(at, panel), bandwidth, DENSITY)["values"]


@lazy
def regression(
    y: Any,
    x: Any = None,
    at: Any = None,
    bandwidth: Any = None,
    degree: int = 1,
    neighbours: int | None = None,
) -> Array:
    """(N, M) the estimate of the mean of y where x is at each point.

    Args:
        x: (T,) for all series, or (N, T), or one variable in any form of ``exog``. By default it is
            y one step earlier, which makes an autoregression: ``at=y[:, -1:]`` then forecasts.
        at: By default each series' own x, so that the result is aligned with y.
        degree: 1 for local lines, or 0 for local means, which is Nadaraya and Watson's estimate.
        neighbours: In place of a bandwidth, equal weights for so many of the nearest values, and
            for any others that are as near as the furthest of those.
    """
    degree = whole_number(degree, "degree", 0, 1)
    if neighbours is not None and bandwidth is not None:
        raise ValueError("give either bandwidth or neighbours")
    with one_warning():
        panel = _with_regressor(y, x)
        points = None if at is None else _points(at, panel)
        if neighbours is None:
            found = _smoothed(panel, points, bandwidth, degree)["values"]
        else:
            found = _by_neighbours(panel, points, whole_number(neighbours, "neighbours", 1), degree)
    return in_table(panel, found) if points is None else found


@lazy
def bandwidth(y: Any, x: Any = None, method: str = "rule", degree: int = 1) -> Array:
    """(N,) the bandwidth by "rule" or by "cv": for the density of y, or its regression on x."""
    method = one_of(method, "method", RULES)
    degree = DENSITY if x is None else whole_number(degree, "degree", 0, 1)
    with one_warning():
        panel = plain.single_series(as_record(y)) if x is None else paired(y, x)
        return _smoothed(panel, np.empty((1, 0)), method, degree)["bandwidth"]

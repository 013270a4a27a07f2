"""Figures, from host arrays. Matplotlib is imported only when one is drawn."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array

INK, ACCENT, FAINT = "#22303c", "#1f6fb2", "#9aa7b2"
MOST_PANELS = 6


def _figure(title: str, width: float, height: float) -> Any:
    try:
        from matplotlib import get_backend, pyplot
    except ModuleNotFoundError:
        raise ImportError("plots need Matplotlib; install gputs with the extra 'plot'") from None

    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    if "inline" in get_backend():
        # A notebook shows the figure that a cell returns, and again each one that pyplot holds.
        _show_once(figure)
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, parse_math=False)
    return figure


def _show_once(figure: Any) -> None:
    """Take a figure from pyplot as soon as it is displayed, so that the cell's end leaves it."""
    from matplotlib import pyplot

    def displayed(**_: Any) -> dict[str, Any]:
        pyplot.close(figure)
        return {}

    figure._repr_mimebundle_ = displayed


def _style(axes: Any, title: str) -> Any:
    axes.set_title(title, loc="left", fontsize=9, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    return axes


@dataclasses.dataclass(frozen=True)
class Curve:
    """A line over ``at``, with any bands as pairs of ends."""

    at: Array
    values: Array
    bands: Sequence[tuple[Array, Array]] = ()

    def draw(self, axes: Any, colour: str, width: float = 1.2) -> None:
        for lower, upper in self.bands:
            axes.fill_between(self.at, lower, upper, color=colour, alpha=0.18, linewidth=0)
        axes.plot(self.at, self.values, color=colour, linewidth=width)


@dataclasses.dataclass(frozen=True)
class Overview:
    """Of one variable."""

    name: str
    data: Curve
    forecast: Curve | None
    autocorrelations: Array  # From lag 1.
    count: int
    spectrum_title: str
    periodogram: Curve
    spectrum: Curve


def overview(title: str, variables: Sequence[Overview]) -> Any:
    figure = _figure(title, 12, 0.4 + 2.6 * len(variables))
    grid = figure.subplots(len(variables), 3, width_ratios=(2.2, 1, 1.2), squeeze=False)
    for each, (history, lags, frequencies) in zip(variables, grid, strict=True):
        each.data.draw(
            _style(history, f"{each.name or 'Data'}, with 80% and 95% forecasts"), INK, 0.9
        )
        if each.forecast is not None:
            each.forecast.draw(history, ACCENT)
        reach, at = 1.96 / np.sqrt(max(each.count, 1)), np.arange(len(each.autocorrelations)) + 1
        _style(lags, "Residual autocorrelations").axhspan(
            -reach, reach, color=ACCENT, alpha=0.15, linewidth=0
        )
        lags.vlines(at, 0, each.autocorrelations, color=INK)
        each.periodogram.draw(_style(frequencies, each.spectrum_title), FAINT, 0.8)
        each.spectrum.draw(frequencies, ACCENT, 1.5)
        if (each.periodogram.values > 0).any():
            frequencies.set_yscale("log")
        frequencies.set_xlabel("radians a step", fontsize=8)
    return figure


def stack(
    title: str, panels: Mapping[str, Curve], data: Curve | None = None, log: bool = False
) -> Any:
    """One panel for each curve; ``data`` goes behind the first."""
    figure = _figure(title, 9, 0.6 + 2 * len(panels))
    grid = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    if data is not None:
        data.draw(grid[0], FAINT, 0.7)
    for axes, (name, curve) in zip(grid, panels.items(), strict=True):
        curve.draw(_style(axes, name), ACCENT)
        if log and (curve.values > 0).any():
            axes.set(yscale="log", xlabel="radians a step")
    return figure


def responses(
    title: str, names: Sequence[str], values: Array, ends: tuple[Array, Array] | None
) -> Any:
    names = names[: 2 * MOST_PANELS]
    figure = _figure(title, 1 + 2.6 * len(names), 0.6 + 1.9 * len(names))
    for (i, j), axes in np.ndenumerate(
        figure.subplots(len(names), len(names), sharex=True, squeeze=False)
    ):
        _style(axes, f"{names[j]} \u2192 {names[i]}").axhline(0, color=FAINT, linewidth=0.8)
        bands = [] if ends is None else [(ends[0][:, i, j], ends[1][:, i, j])]
        Curve(np.arange(len(values)), values[:, i, j], bands).draw(axes, ACCENT)
    return figure

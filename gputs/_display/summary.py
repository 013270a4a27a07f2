"""Plain-text descriptions of fits."""

import collections
import math
from collections.abc import Mapping, Sequence

import numpy as np

from gputs._arrays import Array
from gputs._status import Status, has_noise

SHOWN_CHOICES = 8
SHOWN_PARAMETERS = 60


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """The first column to the left, the others to the right."""
    cells = [
        [f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in [header, *rows]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    )


def _shortened(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    more = len(rows) - SHOWN_PARAMETERS
    return table(header, rows[:SHOWN_PARAMETERS]) + f"\nand {more:,} more parameters" * (more > 0)


def outcomes(counts: Array) -> str:
    """From the number of series with each status."""
    listed = ", ".join(f"{counts[each]:,} {each.name.lower()}" for each in Status if counts[each])
    return f"{counts.sum():,} series: {listed or 'none'}"


def status_counts(status: Array) -> Array:
    return np.bincount(status, minlength=len(Status))


def most_chosen(chosen: Array) -> list[tuple[str, int]]:
    return collections.Counter(chosen[chosen != ""].tolist()).most_common(SHOWN_CHOICES)


def of_choices(title: str, chosen: Array, status: Array) -> str:
    lines = [f"{title}, {outcomes(status_counts(status))}"]
    return "\n".join([*lines, "", table(["chosen most often", "series"], most_chosen(chosen))])


def of_panel(title: str, names: Sequence[str], params: Array, status: Array) -> str:
    lines = [f"{title}, {outcomes(status_counts(status))}"]
    if len(estimated := params[has_noise(status)]):
        quantiles = np.quantile(estimated, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0).T
        rows = [[name, *row] for name, row in zip(names, quantiles, strict=True)]
        lines += ["", _shortened(["", "5%", "25%", "median", "75%", "95%"], rows)]
    return "\n".join(lines)


def of_series(
    title: str, names: Sequence[str], params: Array, stderr: Array, facts: Mapping[str, object]
) -> str:
    rows = [
        [name, value, error, value / error, math.erfc(abs(value / error) / math.sqrt(2))]
        for name, value, error in zip(names, params, stderr, strict=True)
    ]
    shown = ", ".join(
        f"{name} {value:.3f}" if isinstance(value, float) else f"{name} {value}"
        for name, value in facts.items()
    )
    return "\n".join([title, shown, "", _shortened(["", "estimate", "stderr", "z", "p"], rows)])

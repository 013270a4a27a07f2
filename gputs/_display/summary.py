"""Descriptions of results, as text for a terminal and as tables for a notebook."""

import collections
import html
import math
from collections.abc import Mapping, Sequence

import numpy as np

from gputs._arrays import Array
from gputs._status import Status, has_noise

SHOWN_CHOICES = 8
SHOWN_PARAMETERS = 60


Rows = Sequence[Sequence[object]]


class Markup(str):
    """A cell that is HTML already."""


def _text(cell: object) -> str:
    return f"{cell:.5g}" if isinstance(cell, float) else str(cell)


def _is_nan(cell: object) -> bool:
    return isinstance(cell, float) and math.isnan(cell)


def _markup(cell: object) -> str:
    if isinstance(cell, Markup):
        return cell
    return "" if _is_nan(cell) else html.escape(_text(cell))


def html_table(header: Sequence[str], rows: Rows) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_markup(each)}</{tag}>' for each in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    # The classes keep a notebook from reading an id between dollar signs as mathematics.
    opening = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def table(header: Sequence[str], rows: Rows) -> str:
    """Return text with the first column to the left, and the others to the right."""
    cells = [[*map(_text, row)] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    )


class Summary(str):
    """Text that shows without quotes at a prompt, and as a table in a notebook."""

    _html: str

    @classmethod
    def of(cls, title: str, header: Sequence[str], rows: Rows, footer: str = "") -> "Summary":
        """Return the title's lines, then the table if it has rows, and then the footer."""
        body = f"\n\n{table(header, rows)}" if rows else ""
        made = cls(title + body + (f"\n{footer}" if footer else ""))
        before, after = (
            "".join(f"<p>{html.escape(line)}</p>" for line in each.splitlines())
            for each in (title, footer)
        )
        made._html = before + (html_table(header, rows) if rows else "") + after
        return made

    def as_html(self) -> str:
        return self._html

    _repr_html_ = as_html

    def __repr__(self) -> str:
        return str(self)


def _of_parameters(title: str, header: Sequence[str], rows: Rows) -> Summary:
    more = len(rows) - SHOWN_PARAMETERS
    footer = f"and {more:,} more parameters" if more > 0 else ""
    return Summary.of(title, header, rows[:SHOWN_PARAMETERS], footer)


def outcomes(counts: Array) -> str:
    """From the number of series with each status."""
    listed = ", ".join(f"{counts[each]:,} {each.name.lower()}" for each in Status if counts[each])
    return f"{counts.sum():,} series: {listed or 'none'}"


def status_counts(status: Array) -> Array:
    return np.bincount(status, minlength=len(Status))


def of_choices(title: str, chosen: Array, status: Array) -> Summary:
    """A model that combines others, such as "a + b", counts for each of them."""
    counts = collections.Counter[str]()
    for model, count in collections.Counter(chosen[chosen != ""].tolist()).items():
        counts.update(dict.fromkeys(model.split(" + "), count))
    rows = counts.most_common(SHOWN_CHOICES)
    title = f"{title}, {outcomes(status_counts(status))}"
    return Summary.of(title, ["chosen most often", "series"], rows)


def of_panel(title: str, names: Sequence[str], params: Array, status: Array) -> Summary:
    rows = []
    if len(estimated := params[has_noise(status)]):
        quantiles = np.quantile(estimated, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0).T
        rows = [[name, *row] for name, row in zip(names, quantiles, strict=True)]
    title = f"{title}, {outcomes(status_counts(status))}"
    return _of_parameters(title, ["", "5%", "25%", "median", "75%", "95%"], rows)


def of_series(
    title: str, names: Sequence[str], params: Array, stderr: Array, facts: Mapping[str, object]
) -> Summary:
    rows = [
        [name, value, error, value / error, math.erfc(abs(value / error) / math.sqrt(2))]
        for name, value, error in zip(names, params, stderr, strict=True)
    ]
    shown = ", ".join(
        f"{name} {value:.3f}" if isinstance(value, float) else f"{name} {value}"
        for name, value in facts.items()
        if not _is_nan(value)
    )
    header = ["", "estimate"] if np.isnan(stderr).all() else ["", "estimate", "stderr", "z", "p"]
    return _of_parameters(f"{title}\n{shown}", header, [row[: len(header)] for row in rows])

"""One self-contained HTML page about a fit of a panel."""

import base64
import contextlib
import dataclasses
import html
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gputs._display import plots, summary
from gputs._results.fit import Fit, diagnostic_columns, fitted_of
from gputs._results.fitted import Fitted
from gputs._status import Status, has_noise

WORST = 6
MOST_PARAMETERS = 24
FAILED_IDS = 10
TESTED_SERIES = 50_000
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22303c;
       max-width: 1100px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; margin-bottom: 0 } h2 { font-size: 1.15em; margin-top: 1.6em }
p { color: #55636f; margin: .4em 0 } img { width: 100% }
table { border-collapse: collapse; margin: .6em 0 }
th, td { padding: .2em 1.2em .2em 0; text-align: left;
         border-bottom: 1px solid #dde3e8; overflow-wrap: anywhere }
"""


def _text(value: object) -> str:
    return html.escape(f"{value:.4g}" if isinstance(value, float) else str(value))


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = ["".join(f"<th>{_text(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{_text(cell)}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _image(figure: Any, description: str) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The caption has the id as text.
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">'


def _statuses(fitted: Fitted) -> str:
    rows = []
    for status in Status:
        struck = np.flatnonzero(fitted.estimates.status == status)
        if not len(struck):
            continue
        ids = [str(each) for each in fitted.data.panel.ids[struck[:FAILED_IDS]]]
        if len(struck) > FAILED_IDS:
            ids.append("\u2026")
        shown = "" if status == Status.OK else ", ".join(ids)
        share = len(struck) / len(fitted)
        rows.append([status.name.lower(), f"{len(struck):,}", f"{share:.1%}", shown])
    return _table(["status", "series", "share", "first ids"], rows)


def _estimates(fitted: Fitted) -> list[str]:
    parts = []
    params = fitted.estimates.params[has_noise(fitted.estimates.status)]
    if fitted.shows_models:
        chosen = summary.most_chosen(fitted.model_names())
        parts.append(_table(["chosen most often", "series"], chosen))
        params = np.where(params == 0, np.nan, params)
    columns = dict(zip(fitted.names[:MOST_PARAMETERS], params.T, strict=False))
    parts.append(_image(plots.histograms(columns), "Histograms of the estimates"))
    if len(fitted.names) > MOST_PARAMETERS:
        parts.append(f"<p>The first {MOST_PARAMETERS} of {len(fitted.names):,} parameters.</p>")
    return parts


@dataclasses.dataclass(frozen=True)
class Tests:
    """The tests of some series' residuals.

    Attributes:
        counts: For each test, the series that it could be made on, and those that it rejects.
        worst: The lowest p-values of the first test, each with its series' row.
    """

    counts: dict[str, tuple[int, int]]
    worst: list[tuple[float, int]]


@dataclasses.dataclass(frozen=True)
class Findings:
    """What the page needs of the data.

    Attributes:
        tests: Those of each part of the panel.
        figures: For each of the worst fits, its p-value, its id and its figure.
        sample: The number of series that were tested, if that is not all.
    """

    tests: Sequence[Tests]
    figures: Sequence[tuple[float, str, str]]
    sample: int | None = None


@contextlib.contextmanager
def _off_screen() -> Iterator[None]:
    token = plots.detached.set(True)
    try:
        yield
    finally:
        plots.detached.reset(token)


def tests_of(fit: Fit) -> Tests:
    columns = diagnostic_columns(fit)
    pvalues = {name: values for name, values in columns.items() if name.endswith(".pvalue")}
    counts = {
        name: (int(np.isfinite(values).sum()), int((values < 0.05).sum()))
        for name, values in pvalues.items()
    }
    first = next(iter(pvalues.values()))
    rows = np.argsort(first, kind="stable")[: min(WORST, np.isfinite(first).sum())]
    return Tests(counts, [(float(first[row]), row) for row in rows.tolist()])


def figure_of(fit: Fit, row: int) -> tuple[str, str]:
    """Return a series' id, and its figure as an element of the page."""
    one = fit.select(np.arange(len(fit)) == row)
    with _off_screen():
        return str(one.ids[0]), _image(one.plot(), str(one.ids[0]))


def _residuals(findings: Findings) -> list[str]:
    names = list(findings.tests[0].counts)
    rows = []
    for name in names:
        count, rejected = np.sum([each.counts[name] for each in findings.tests], axis=0)
        rows.append([name.removesuffix(".pvalue"), f"{count:,}", f"{rejected / max(count, 1):.1%}"])
    parts = ["<h2>Residual tests</h2><p>Where the model is right, about 5% are rejected.</p>"]
    parts += [_table(["test", "series", "rejected at 5%"], rows)]
    parts.append(f"<h2>Worst fits</h2><p>Those with the lowest {_text(names[0])}.</p>")
    for pvalue, id, figure in findings.figures:
        parts += [f"<p>{_text(id)}: p = {pvalue:.2g}</p>", figure]
    return parts


def render(fit: Fit, notes: Sequence[str] = ()) -> str:
    """Return the page of a fit that holds its data."""
    tested = fit
    if len(fit) > TESTED_SERIES:
        sample = np.linspace(0, len(fit) - 1, TESTED_SERIES).astype(int)
        tested = fit.select(np.isin(np.arange(len(fit)), sample))
    tests = tests_of(tested)
    figures = [(pvalue, *figure_of(tested, row)) for pvalue, row in tests.worst]
    return page(fit, Findings([tests], figures, None if tested is fit else len(tested)), notes)


def page(fit: Fit, findings: Findings, notes: Sequence[str]) -> str:
    """Return the page of any fit."""
    title = f"{fit.model} on {len(fit):,} series"
    parts = [f"<h1>{_text(title)}</h1><p>Method: {_text(fit.method)}. {_text(' '.join(notes))}</p>"]
    parts += ["<h2>Statuses</h2>", _statuses(fitted_of(fit))]
    with _off_screen():
        parts += ["<h2>Estimates</h2>", *_estimates(fitted_of(fit))]
    if findings.sample is not None:
        parts.append(f"<p>What follows is about a sample of {findings.sample:,} series.</p>")
    parts += _residuals(findings)
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += f"<title>{_text(title)}</title><style>{STYLE}</style>"
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )

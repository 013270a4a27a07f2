"""One self-contained HTML page about a fit of a panel."""

import base64
import html
import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._display import plots, summary
from gputs._results.fit import Fit, diagnostic_columns, fitted_of
from gputs._results.fitted import Fitted
from gputs._results.tables import variant_names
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
        chosen = summary.most_chosen(variant_names(fitted))
        parts.append(_table(["chosen most often", "series"], chosen))
        params = np.where(params == 0, np.nan, params)
    columns = dict(zip(fitted.names[:MOST_PARAMETERS], params.T, strict=False))
    parts.append(_image(plots.histograms(columns), "Histograms of the estimates"))
    if len(fitted.names) > MOST_PARAMETERS:
        parts.append(f"<p>The first {MOST_PARAMETERS} of {len(fitted.names):,} parameters.</p>")
    return parts


def _residuals(fit: Fit) -> list[str]:
    columns = diagnostic_columns(fit)
    pvalues = {name: values for name, values in columns.items() if name.endswith(".pvalue")}
    rows = [
        [name.removesuffix(".pvalue"), f"{count:,}", f"{(values < 0.05).sum() / max(count, 1):.1%}"]
        for name, values in pvalues.items()
        for count in [np.isfinite(values).sum()]
    ]
    parts = ["<h2>Residual tests</h2><p>Where the model is right, about 5% are rejected.</p>"]
    parts += [_table(["test", "series", "rejected at 5%"], rows)]
    name, first = next(iter(pvalues.items()))
    parts.append(f"<h2>Worst fits</h2><p>Those with the lowest {_text(name)}.</p>")
    for row in np.argsort(first)[: min(WORST, np.isfinite(first).sum())]:
        one = fit.select(np.arange(len(fit)) == row)
        parts += [
            f"<p>{_text(one.ids[0])}: p = {first[row]:.2g}</p>",
            _image(one.plot(), str(one.ids[0])),
        ]
    return parts


def render(fit: Fit, detail: Fit | None = None, notes: Sequence[str] = ()) -> str:
    """Return the page. If ``fit`` holds no data, ``detail`` holds those of some of its series."""
    detail = fit if detail is None else detail
    if len(detail) > TESTED_SERIES:
        sample = np.linspace(0, len(detail) - 1, TESTED_SERIES).astype(int)
        detail = detail.select(np.isin(np.arange(len(detail)), sample))
    title = f"{fit.model} on {len(fit):,} series"
    token = plots.detached.set(True)
    try:
        parts = [
            f"<h1>{_text(title)}</h1><p>Method: {_text(fit.method)}. {_text(' '.join(notes))}</p>"
        ]
        parts += ["<h2>Statuses</h2>", _statuses(fitted_of(fit))]
        parts += ["<h2>Estimates</h2>", *_estimates(fitted_of(fit))]
        if len(detail) < len(fit):
            parts.append(f"<p>What follows is about a sample of {len(detail):,} series.</p>")
        parts += _residuals(detail)
    finally:
        plots.detached.reset(token)
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += f"<title>{_text(title)}</title><style>{STYLE}</style>"
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )

"""One self-contained HTML page about a fit of a panel."""

import base64
import html
import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._display import plots, summary
from gputs._results.fit import Fit
from gputs._status import Status

WORST, MOST_PARAMETERS, FAILED_IDS, TESTED_SERIES = 6, 24, 10, 50_000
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


def _statuses(fit: Fit) -> str:
    status, rows = fit._estimates.status, []
    for each in Status:
        if len(struck := np.flatnonzero(status == each)):
            ids = ", ".join(map(str, fit._data.panel.ids[struck[:FAILED_IDS]])) + ", \u2026" * (
                len(struck) > FAILED_IDS
            )
            rows.append(
                [
                    each.name.lower(),
                    f"{len(struck):,}",
                    f"{len(struck) / len(fit):.1%}",
                    ids if each else "",
                ]
            )
    return _table(["status", "series", "share", "first ids"], rows)


def _estimates(fit: Fit) -> list[str]:
    parts, params = [], fit._estimates.params[fit._estimates.status <= Status.BOUNDARY]
    if fit._model._choices:
        parts.append(
            _table(["chosen most often", "series"], summary.most_chosen(fit._variant_names()))
        )
        params = np.where(params == 0, np.nan, params)
    columns = dict(zip(fit.param_names[:MOST_PARAMETERS], params.T, strict=False))
    parts.append(_image(plots.histograms(columns), "Histograms of the estimates"))
    if len(fit.param_names) > MOST_PARAMETERS:
        parts.append(f"<p>The first {MOST_PARAMETERS} of {len(fit.param_names):,} parameters.</p>")
    return parts


def _residuals(fit: Fit) -> list[str]:
    columns = fit._diagnostic_columns(None)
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
        one = fit._take(np.array([row]))
        parts += [
            f"<p>{_text(one.ids[0])}: p = {first[row]:.2g}</p>",
            _image(one.plot(), str(one.ids[0])),
        ]
    return parts


def render(fit: Fit, detail: Fit | None = None, notes: Sequence[str] = ()) -> str:
    """``detail`` holds the data of some of the series, where ``fit`` holds none."""
    detail = fit if detail is None else detail
    if len(detail) > TESTED_SERIES:
        detail = detail._take(np.linspace(0, len(detail) - 1, TESTED_SERIES).astype(int))
    title, token = f"{fit.model} on {len(fit):,} series", plots.detached.set(True)
    try:
        parts = [
            f"<h1>{_text(title)}</h1><p>Method: {_text(fit.method)}. {_text(' '.join(notes))}</p>"
        ]
        parts += ["<h2>Statuses</h2>", _statuses(fit), "<h2>Estimates</h2>", *_estimates(fit)]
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

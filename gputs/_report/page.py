"""Putting the report together. Users' text reaches the page escaped, or as JSON for its script."""

import base64
import dataclasses
import hashlib
import json
import math
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np

from gputs._report import findings as found
from gputs._report import sections, totals
from gputs._report.findings import TABLE_BYTES, Findings, Row
from gputs._report.sections import element, shortened
from gputs._report.views import CONCERNS, Brief, view_of
from gputs._results.fit import Fit, fitted_of

EXPLORER = """<noscript><p>The charts and this table need JavaScript.</p></noscript>
<div id="explorer"><div>
<input id="search" type="search" placeholder="Search ids, models and notes" aria-label="Search">
<span id="matches" role="status"></span>
<div class="scrolls"><table id="series"><thead></thead><tbody></tbody></table></div>
<button id="more" type="button">Show more</button>
</div><div id="chosen"></div></div>"""


def _json(value: Any) -> str:
    """Return JSON that cannot end the element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _row_json(row: Row, columns: Sequence[str]) -> str:
    numbers = (row.numbers.get(name, math.nan) for name in columns)
    texts = row.id, row.variable, row.model, (*CONCERNS, "")[row.concern], row.notes
    rounded = [float(f"{each:.7g}") if abs(each) < 1e308 else None for each in numbers]
    return _json([*map(shortened, texts), rounded, row.charts])


def _data(findings: Findings, total: totals.Total | None) -> tuple[str, int]:
    """Return the JSON for the script, and the number of rows that fit into it."""
    columns = [*dict.fromkeys(name for row in findings.rows for name in row.numbers)]
    rows = [_row_json(row, columns) for row in findings.rows]
    rows = rows[: np.cumsum([*map(len, rows)]).searchsorted(1.05 * TABLE_BYTES)]
    charts = [] if total is None else total.charts
    shared = {
        "totals": [[each.layout(), each.encoded()[0]] for each in charts],
        "columns": columns,
        "layouts": findings.layouts,
    }
    return f"[{_json(shared)},[{','.join(rows)}]]", len(rows)


def _table_note(findings: Findings, shown: int) -> str:
    outline = findings.outline
    text = "Those that need a look come first. Choose a row for its chart, or a heading to sort."
    if shown < (count := outline.row_count):
        text += (
            f" The page has room for {shown:,} of the {count:,} rows, so it has some that need a "
            "look, the largest, and a spread of the others. The files beside it have them all."
        )
    return element("p", text)


def page(parts: Sequence[Findings], notes: Sequence[str]) -> str:
    """Return the report of a panel, from its parts' findings and the notes on its reading."""
    findings = found.merged(parts)
    outline = findings.outline
    with np.errstate(all="ignore"):
        total = totals.total_of(findings.sums, outline)
        data, shown = _data(findings, total)
        bodies = {
            "Forecast": [*sections.outlook(findings, total), '<div id="totals"></div>'],
            "Can it be trusted?": sections.trust(findings),
            "What was assumed about the file": sections.assumptions(notes),
            "Series": [_table_note(findings, shown), EXPLORER],
            "Notes and failures": sections.causes(findings),
            "Estimates": sections.estimates(findings),
            "Residual tests": sections.residual_tests(findings),
        }
    body = "\n".join(
        f"<section>{element('h2', heading)}{''.join(each)}</section>"
        for heading, each in bodies.items()
        if each
    )
    count = outline.brief.count
    kind = "series" if not outline.variables else "system" if count == 1 else "systems"
    title = f"{shortened(outline.model)} on {count:,} {kind}"
    files = resources.files(__package__)
    script, style = (files.joinpath(name).read_text("utf-8") for name in ("page.js", "page.css"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
{element("title", title)}<style>{style}</style></head>
<body>{element("h1", title)}<main>
{body}
</main><script id="data" type="application/json">{data}</script>
<script>{script}</script></body></html>
"""


def render(fit: Fit, brief: Brief, notes: Sequence[str]) -> str:
    """Return the report of a fit that holds its data."""
    if fitted_of(fit).calibration is not None:
        counts = found.error_counts(view_of(fit, brief))
        brief = dataclasses.replace(brief, calibration=found.calibration_of([counts]))
    return page([found.findings_of(view_of(fit, brief))], notes)

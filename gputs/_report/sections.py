"""The parts of the report that are text and tables, as HTML."""

import html
from collections.abc import Mapping, Sequence

import numpy as np

from gputs._arrays import Array
from gputs._display import summary
from gputs._display.summary import html_table
from gputs._report.findings import Findings
from gputs._report.totals import Total
from gputs._report.views import CONCERNS, RISK_WINDOWS
from gputs._status import Status

LONGEST_TEXT = 400
MOST_LISTED = 40
BINS = 20
AVERAGES = ("MASE", "median", "{:.3f}"), ("MASE", "mean", "{:.3f}"), ("sMAPE", "mean", "{:.1f}%")


def shortened(text: str, most: int = LONGEST_TEXT) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}\u2026"


def element(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(text)}</{tag}>"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.4g}"


def _known(values: Array) -> Array:
    return values[np.isfinite(values)]


def _rows_are(findings: Findings) -> str:
    return "variables" if findings.outline.variables else "series"


def _sampled(findings: Findings) -> str:
    outline = findings.outline
    if len(findings.concerns) == outline.row_count:
        return ""
    return f" The figures are of a sample of {len(findings.concerns):,} {_rows_are(findings)}."


def outlook(findings: Findings, total: Total | None) -> list[str]:
    """Return the words above the first charts."""
    outline = findings.outline
    if total is None:
        needs = " Forecasts need the regressors' future values." if outline.has_regressors else ""
        return [element("p", f"No series has a forecast for every step.{needs}")]
    text = "" if outline.brief.horizon else "No horizon was asked for, so this page takes its own. "
    if len(total.charts) == 1 and not outline.is_of_risk:
        text += f"The next {outline.horizon:,} steps come to {_number(total.ahead[0])}"
        if np.isfinite(total.before[0]):
            text += f", against {_number(total.before[0])} in the last {outline.horizon:,}"
        text += ". "
    if outline.brief.count > 1:
        kind = "mean" if outline.is_of_risk else "sum"
        text += (
            f"This is the {kind} over the {total.count:,} of {outline.brief.count:,} series that "
        )
        text += f"end at {total.end} and have forecasts."
    if total.has_gaps and not outline.is_of_risk:
        text += " Some of them lack values in the past, so the line is too low there."
    return [element("p", text)] if text else []


def _accuracy(findings: Findings) -> list[str]:
    outline = findings.outline
    scores = findings.scores
    is_scored = np.isfinite(scores["sMAPE"])
    rows = []
    for name, kind, form in AVERAGES:
        pair = np.array([scores[name], scores[f"naive {name}"]])
        if (pair := pair[:, np.isfinite(pair).all(axis=0)]).size:
            average = np.median if kind == "median" else np.mean
            rows.append([f"{name}, {kind}", *map(form.format, average(pair, axis=1))])
    wins = np.array([scores["MASE"] < scores["naive MASE"], scores["MASE"] > scores["naive MASE"]])
    rows.append([f"{_rows_are(findings)} won", *(f"{each:,}" for each in wins.sum(axis=1))])
    coverage = [
        [f"{level}%", f"{shares.mean():.1%}"]
        for level in outline.levels
        if len(shares := _known(scores[f"coverage {level}"]))
    ]
    text = (
        f"The model was fitted again without each series' last {outline.horizon:,} steps, and then "
        f"forecast them. There are scores for {is_scored.sum():,} {_rows_are(findings)}."
        f"{_sampled(findings)} Lower errors are better. The seasonal naive forecast repeats the "
        "last season. MASE is an error divided by that forecast's mean error on the earlier data."
    )
    if outline.is_calibrated and outline.brief.calibration is None:
        text += " These intervals are the model's own, as too few steps are left to calibrate them."
    parts = [element("p", text), html_table(["error", "this model", "seasonal naive"], rows)]
    return [*parts, html_table(["interval", "values inside it"], coverage)] if coverage else parts


def _exceedances(findings: Findings) -> list[str]:
    scores = findings.scores
    rows = [
        [
            f"{level}%",
            f"{_known(scores[f'exceedances {level}']).mean():.2%}",
            f"{100 - level}%",
            f"{(_known(scores[f'kupiec {level}']) < 0.05).mean():.1%}",
        ]
        for level in (95, 99)
    ]
    text = (
        f"The model was fitted again without each series' last {RISK_WINDOWS} steps, and then gave "
        f"a value at risk for each of them in turn.{_sampled(findings)}"
    )
    header = ["value at risk", "losses past it", "should be", "rejected by Kupiec's test at 5%"]
    return [element("p", text), html_table(header, rows)]


def trust(findings: Findings) -> list[str]:
    """Return the backtest, and the number of series that need a look."""
    if any(np.isfinite(each).any() for each in findings.scores.values()):
        parts = _exceedances(findings) if findings.outline.is_of_risk else _accuracy(findings)
    else:
        why = findings.unscored or "no series can be fitted without its last steps"
        parts = [element("p", f"There is no backtest: {shortened(why)}.")]
    counts = np.bincount(findings.concerns, minlength=len(CONCERNS))
    rows = [[name, f"{count:,}"] for name, count in zip(CONCERNS, counts, strict=False) if count]
    return [*parts, html_table(["needs a look", _rows_are(findings)], rows)] if rows else parts


def assumptions(notes: Sequence[str]) -> list[str]:
    items = "".join(element("li", shortened(each)) for each in notes[:MOST_LISTED])
    return [f"<ul>{items}</ul>"]


def causes(findings: Findings) -> list[str]:
    """Return the notes and the failures, with the commonest first."""
    rows = []
    for cause, (count, ids) in [*findings.causes.items()][:MOST_LISTED]:
        shown = [shortened(each, 40) for each in ids] + ["\u2026"] * (count > len(ids))
        rows.append([shortened(f"Series {cause}"), f"{count:,}", ", ".join(shown)])
    parts = [element("p", f"{summary.outcomes(findings.statuses)}.")]
    if findings.statuses[Status.BOUNDARY]:
        text = "Boundary is no failure. It means that an estimate is at a limit, such as 0."
        parts.append(element("p", text))
    if len(findings.causes) > MOST_LISTED:
        parts.append(element("p", f"These are the commonest of {len(findings.causes):,} causes."))
    return [*parts, html_table(["cause", "series", "first ids"], rows)] if rows else parts


def _histogram(values: Array) -> str:
    """Return a small figure of the middle 98% of the values, or nothing if they are too few."""
    low, high = np.quantile(values, [0.01, 0.99])
    if len(values) < BINS or not 1e-9 * abs(high) < high - low < np.inf:
        return ""
    counts = np.histogram(values, BINS, (low, high))[0]
    heights = np.ceil(20 * counts / counts.max())
    bars = "".join(f"M{6 * at},20h5v-{height:g}h-5z" for at, height in enumerate(heights))
    return f'<svg width="{6 * BINS}" height="20" role="img"><path class="bars" d="{bars}"/></svg>'


def _quantiles(estimates: Mapping[str, Array]) -> list[str]:
    rows = []
    for name, values in estimates.items():
        if len(values := _known(values)):
            quantiles = map(_number, np.quantile(values, [0.05, 0.5, 0.95]))
            figure = summary.Markup(_histogram(values))
            rows.append([shortened(name, 80), f"{len(values):,}", *quantiles, figure])
    return [html_table(["parameter", "series", "5%", "median", "95%", ""], rows)] if rows else []


def estimates(findings: Findings) -> list[str]:
    if findings.coefficients is not None:
        return [findings.coefficients.as_html()]
    shown = findings.estimates
    if findings.models:  # What is the same for every series only repeats the names of the models.
        shown = {name: each for name, each in shown.items() if len(np.unique(_known(each))) > 1}
    parts = _quantiles(shown)
    if (size := findings.outline.size) > len(findings.estimates):
        text = f"These are the first {len(findings.estimates)} of {size:,} parameters."
        parts.append(element("p", text))
    if findings.models:
        ranked = sorted(findings.models.items(), key=lambda each: (-each[1], each[0]))
        rows = [[shortened(name), f"{count:,}"] for name, count in ranked[: summary.SHOWN_CHOICES]]
        parts.insert(0, html_table(["chosen most often", "series"], rows))
    return parts


def residual_tests(findings: Findings) -> list[str]:
    rows = [
        [name.removesuffix(".pvalue"), f"{len(known):,}", f"{(known < 0.05).mean():.1%}"]
        for name, values in findings.pvalues.items()
        if len(known := _known(values))
    ]
    text = f"Where the model is right, about 5% of these tests reject it.{_sampled(findings)}"
    table = html_table(["test", "series", "rejected at 5%"], rows)
    return [element("p", text), table] if rows else []

"""What the report needs of each part of a panel. Together the parts' findings stay small."""

import collections
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._display import summary
from gputs._report import totals
from gputs._report.views import CONCERNS, Outline, View
from gputs._results import notes, tables
from gputs._results.calibration import Calibration
from gputs._results.fit import diagnostic_columns
from gputs._status import has_noise, quiet

TABLE_BYTES = 4_400_000
ROW_BYTES = 130  # Roughly, besides its charts' values.
SLICE_VALUES = 2_000_000
MOST_PARAMETERS = 24
SHOWN_IDS = 10


@dataclasses.dataclass(frozen=True)
class Row:
    """One of the table of series. ``concern`` is a position in ``CONCERNS``, or past its end."""

    concern: int
    size: float
    id: str
    variable: str
    model: str
    notes: str
    numbers: dict[str, float]
    charts: list[Any]


@dataclasses.dataclass(frozen=True)
class Findings:
    """Those of one part. The scores, the estimates and the p-values are of its share of a sample.

    Attributes:
        sums: From ``totals.sums_of``.
        causes: For each note or failure, the number of its series, and their first ids.
        layouts: Those of the rows' charts.
        unscored: Why there is no backtest, if there is none.
        coefficients: For a panel of one series, its table.
    """

    outline: Outline
    sums: Any
    statuses: Array
    models: collections.Counter[str]
    causes: Mapping[str, tuple[int, list[str]]]
    rows: Sequence[Row]
    layouts: list[dict[str, Any]]
    concerns: Array
    scores: Mapping[str, Array]
    unscored: str
    estimates: Mapping[str, Array]
    pvalues: Mapping[str, Array]
    coefficients: summary.Summary | None


def _share(view: View, rows: float) -> int:
    """Return the part's share, in series, of so many rows in all."""
    return math.ceil(rows / view.k * len(view.panel) / view.brief.count)


def _spread(count: int, wanted: int) -> Array:
    return np.linspace(0, count - 1, min(wanted, count)).astype(np.int64)


def _sample_of(view: View) -> Array:
    return _spread(len(view.panel), _share(view, view.tested_rows))


def error_counts(view: View) -> Array | int:
    """Return a part's share of the errors that :func:`calibration_of` takes."""
    return 0 if view.is_of_risk else view.take(_sample_of(view)).error_counts()


def calibration_of(counts: Sequence[Array | int]) -> Calibration | None:
    """Return that of the backtest, or None if its earlier window has too few errors."""
    try:
        return Calibration.of(np.asarray(sum(counts)))
    except ValueError:
        return None


def _surveyed(view: View) -> tuple[Any, Array]:
    """Return the sums of all the series, and each one's size, a slice at a time."""
    steps = view.past + 6 * view.horizon + view.is_of_risk * view.panel.width
    each = max(SLICE_VALUES // (steps * view.k), 1)
    every = np.arange(len(view.panel))
    sums: list[Any] = []
    sizes = []
    for first in every[::each]:
        some = view.take(every[first : first + each])
        sums = [totals.added([*sums, totals.sums_of(some)])]
        sizes.append(some.sizes())
    return sums[0], np.concatenate(sizes)


def _scored(view: View) -> tuple[dict[str, Array], str]:
    try:
        return view.scores(view.backtest()), ""
    except ValueError as error:
        return {}, str(error)


def _gravest(view: View, scores: dict[str, Array]) -> Array:
    """Return each row's (n, k) first concern."""
    found = np.full((len(view.panel), view.k), len(CONCERNS))
    for concern, struck in view.concerns(scores).items():
        found = np.where(struck, np.minimum(found, CONCERNS.index(concern)), found)
    return found


def _most_telling(concerns: Array, sizes: Array, wanted: int) -> Array:
    """Return the positions of those that need a look, of the largest, and of a spread of others."""
    worst = np.lexsort([-sizes, concerns])[: min(wanted // 2, (concerns < len(CONCERNS)).sum())]
    largest = np.argsort(-sizes, kind="stable")[: -(-wanted // 4)]
    chosen = np.union1d(worst, largest)
    others = np.setdiff1d(np.arange(len(sizes)), chosen)
    return np.union1d(chosen, others[_spread(len(others), max(wanted - len(chosen), 0))])


def _rows(view: View, scores: dict[str, Array], concerns: Array) -> list[Row]:
    fitted = view.fitted
    columns = view.columns(scores)
    numbers = np.stack([*columns.values()], axis=2).reshape(-1, len(columns)).tolist()
    charts = zip(*(each.encoded() for each in view.charts(scores)), strict=True)
    models = fitted.model_names() if fitted.shows_models else np.full(len(fitted), "")
    others = {
        cause: each for cause, each in view.causes().items() if cause not in view.panel.remarks
    }
    remarks = notes.notes_of(fitted.data.simplified_by(others))
    is_anonymous = view.panel.variables and view.brief.count == 1 and not view.panel.has_ids
    ids = [""] if is_anonymous else map(str, view.panel.ids)
    facts = zip(view.sizes().tolist(), ids, models, remarks, strict=True)
    texts = [
        (size, id, variable, str(model), remark)
        for size, id, model, remark in facts
        for variable in view.panel.variables or [""]
    ]
    return [
        Row(concern, *own, dict(zip(columns, values, strict=True)), [*drawn])
        for concern, own, values, drawn in zip(
            concerns.ravel().tolist(), texts, numbers, charts, strict=True
        )
    ]


def _causes(view: View) -> dict[str, tuple[int, list[str]]]:
    masks = view.causes()
    struck = {cause: view.panel.ids[mask] for cause, mask in masks.items() if mask.any()}
    return {cause: (len(ids), sorted(map(str, ids))[:SHOWN_IDS]) for cause, ids in struck.items()}


def _estimates(view: View) -> dict[str, Array]:
    """Where each series has a model of its own, a parameter that it lacks is left out."""
    fitted = view.fitted
    params = fitted.estimates.params[has_noise(fitted.estimates.status), :MOST_PARAMETERS]
    params = np.where((params == 0) & fitted.is_chosen, np.nan, params)
    return dict(zip(fitted.names, params.T, strict=False))


@np.errstate(all="ignore")
@quiet()
def findings_of(view: View) -> Findings:
    """Return those of a part that has at least one series."""
    fitted = view.fitted
    charts = view.take(np.arange(1)).charts({})
    wanted = _share(view, TABLE_BYTES / (ROW_BYTES + 8 / 3 * sum(c.value_count for c in charts)))
    sums, sizes = _surveyed(view)

    sample = _sample_of(view)
    failures = np.where(fitted.estimates.has_params, len(CONCERNS), 0)
    examined = np.union1d(sample, _most_telling(failures, sizes, wanted))
    some = view.take(examined)
    scores, unscored = _scored(some)
    concerns = _gravest(some, scores)
    shown = _most_telling(concerns.min(axis=1), sizes[examined], wanted)
    own_scores = {name: each[shown] for name, each in scores.items()}

    in_sample = np.isin(examined, sample)
    sampled = view.take(sample)
    tests = diagnostic_columns(sampled.fit)
    models = fitted.model_names() if fitted.shows_models else np.zeros(0, object)
    return Findings(
        outline=view.outline(),
        sums=sums,
        statuses=summary.status_counts(fitted.estimates.status),
        models=collections.Counter(models[models != ""].tolist()),
        causes=_causes(view),
        rows=_rows(some.take(shown), own_scores, concerns[shown]),
        layouts=[each.layout() for each in charts],
        concerns=concerns[in_sample].ravel(),
        scores={name: each[in_sample].ravel() for name, each in scores.items() if each.ndim == 2},
        unscored=unscored,
        estimates=_estimates(sampled),
        pvalues={name: each for name, each in tests.items() if name.endswith(".pvalue")},
        coefficients=tables.summary_of(fitted) if view.brief.count == 1 else None,
    )


def _joined(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    names = dict.fromkeys(name for each in parts for name in each)
    return {name: np.concatenate([each[name] for each in parts if name in each]) for name in names}


def merged(parts: Sequence[Findings]) -> Findings:
    """Return those of the whole panel, with the rows that need a look first."""
    causes: dict[str, tuple[int, list[str]]] = {}
    for part in parts:
        for cause, (count, ids) in part.causes.items():
            before, known = causes.get(cause, (0, []))
            causes[cause] = before + count, sorted(known + ids)[:SHOWN_IDS]
    rows = [row for each in parts for row in each.rows]
    return dataclasses.replace(
        parts[0],
        sums=totals.added([each.sums for each in parts]),
        statuses=np.sum([each.statuses for each in parts], axis=0),
        models=sum((each.models for each in parts), collections.Counter()),
        causes=dict(sorted(causes.items(), key=lambda each: (-each[1][0], each[0]))),
        rows=sorted(rows, key=lambda row: (row.concern, -row.size, row.id)),
        concerns=np.concatenate([each.concerns for each in parts]),
        scores=_joined([each.scores for each in parts]),
        unscored=max(each.unscored for each in parts),
        estimates=_joined([each.estimates for each in parts]),
        pvalues=_joined([each.pvalues for each in parts]),
    )

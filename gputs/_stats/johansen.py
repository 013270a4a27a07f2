"""Johansen's tests of the rank of cointegration."""

import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, like
from gputs._backends.base import Backend
from gputs._data.paired import without_holidays
from gputs._data.regressors import as_dataset
from gputs._kernels import cointegration
from gputs._kernels.cointegration import Layout
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._running.passes import Chunk, run_pass
from gputs._stats import rank_laws
from gputs._status import Status, one_warning, warn_series

SIZE = 0.05  # Of each of the trace tests that choose a rank.
MAX_LAGS = 1_000
MAX_COLUMNS = 2_000


def checked_deterministic(code: Any, is_tested: bool) -> str:
    """Return statsmodels' code for the deterministic terms, with the constant's part first."""
    parts = (
        re.fullmatch(r"n|(c[io])?(l[io])?|(l[io])(c[io])", code) if isinstance(code, str) else None
    )
    if not parts or not code:
        raise ValueError(
            "deterministic must be 'n', or 'co' or 'ci' for a constant outside or inside the "
            f"relations, 'lo' or 'li' for a trend, or one of each such as 'coli', not {code!r}"
        )
    code = parts[4] + parts[3] if parts[3] else code
    if is_tested and code not in rank_laws.CASES:
        raise ValueError(
            f"the rank can be tested only with deterministic among {', '.join(rank_laws.CASES)}, "
            f"not {code!r}"
        )
    return str(code)


def layout_of(k: int, regressors: int, lags: int, code: str, seasons: int) -> Layout:
    terms = [int(each in re.findall("..", code)) for each in ("co", "lo", "ci", "li")]
    layout = Layout(k, regressors, terms[0], terms[1], terms[2], terms[3], seasons, lags)
    if layout.columns > MAX_COLUMNS:
        raise ValueError(
            f"{k} variables with {lags} lags make a regression of {layout.columns:,} columns; the "
            f"limit is {MAX_COLUMNS:,}"
        )
    return layout


class Reduced(NamedTuple):
    """On the back end. kernels/cointegration/johansen.hpp describes them."""

    statistics: Array
    rank: Array
    params: Array
    loglike: Array
    status: Array
    factor: Array


def reduced_rank(
    chunk: Chunk, layout: Layout, critical: Array, with_factor: bool = False
) -> Reduced:
    backend: Backend = chunk.backend
    found = backend.run(
        cointegration.johansen,
        y=chunk.y,
        x=chunk.x,
        length=chunk.backend_length,
        critical=backend.array(critical),
        P=layout.size,
        Q=layout.columns * with_factor,
        **layout.terms,
    )
    return Reduced(*found)


def footprint_of(layout: Layout, length: int) -> Footprint:
    doubles = length * (layout.k + layout.regressors) + 3 * layout.size
    return Footprint(doubles, 2 * length * layout.columns**2, layout.scratch(length))


@dataclasses.dataclass(frozen=True)
class Johansen:
    """Column r of each array (N, k) is for the hypothesis of at most r relations.

    Attributes:
        trace, trace_pvalue: The test against k relations.
        max_eigen, max_eigen_pvalue: The test against r + 1.
        eigenvalues: The squared canonical correlations, the largest first.
        rank: (N,) the first r that the trace test does not reject at 5%, or -1 where it failed.
    """

    trace: Array
    trace_pvalue: Array
    max_eigen: Array
    max_eigen_pvalue: Array
    eigenvalues: Array
    rank: Array


@dataclasses.dataclass(frozen=True)
class _Tested:
    statistics: Array
    rank: Array
    status: Array


@lazy
def johansen(y: Any, lags: int = 1, deterministic: str = "co", seasons: int = 0) -> Johansen:
    """Test how many stationary relations each system (N, T, k) has. The p-values are asymptotic.

    Args:
        lags: Those of the differences, which is one less than the order of the VAR in levels.
        deterministic: statsmodels' code. "n" has no terms, and "ci" a constant inside the
            relations, which suits series that do not drift. "co" has it outside, which suits series
            that do. "coli" adds a trend inside the relations, and "colo" one outside them.
        seasons: The period of centred seasonal dummies, or 0 for none.
    """
    code = checked_deterministic(deterministic, is_tested=True)
    lags = whole_number(lags, "lags", 0, MAX_LAGS)
    seasons = whole_number(seasons, "seasons", 0, MAX_COLUMNS)
    with one_warning():
        data = without_holidays(as_dataset(y, None, systems=True), seasons)
        panel = data.panel
        if not panel.trailing:
            raise ValueError("y must be (T, k) or (N, T, k), with k variables in each system")
        layout = layout_of(panel.trailing[0], len(data.exog_names), lags, code, seasons)
        critical = rank_laws.critical_values("trace", code, layout.k, SIZE)
        nobs = panel.series.length - lags - 1
        status = panel.screen(nobs < layout.columns, 0)
        found = _Tested(np.full((len(panel), layout.k), np.nan), np.zeros_like(nobs), status)

        def task(chunk: Chunk) -> _Tested:
            own = reduced_rank(chunk, layout, critical)
            return _Tested(own.statistics, own.rank, own.status)

        wanted = status == Status.OK
        run_pass(
            task, found, data, wanted, lambda length, _: footprint_of(layout, length), "testing"
        )
        singular = {"with constant or collinear variables": status == Status.SINGULAR}
        warn_series(plain.data_causes(status) | singular, panel.ids)
    trace = found.statistics[:, ::-1].cumsum(axis=1)[:, ::-1]
    results = (
        trace,
        rank_laws.pvalues("trace", code, trace),
        found.statistics,
        rank_laws.pvalues("max_eigen", code, found.statistics),
        -np.expm1(-found.statistics / nobs[:, None].clip(1)),
        np.where(status == Status.OK, found.rank, -1),
    )
    return Johansen(*(like(panel.series.values, each) for each in results))

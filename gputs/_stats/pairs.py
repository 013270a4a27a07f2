"""Engle and Granger's test of every pair in a panel.

Pairs are taken a tile at a time, and only the best are kept. Where both series of every pair in a
tile cover the same steps, a few Gram matrices serve them all. Other pairs are tested one by one, on
the steps that they share.
"""

import dataclasses
import itertools
import math
import threading
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, to_host
from gputs._backends.base import HOST_MEMORY, Backend
from gputs._config import settings
from gputs._data import frames
from gputs._data.panel import as_record
from gputs._data.ragged import Ragged
from gputs._data.record import PanelRecord
from gputs._kernels.engle_granger import moments_scratch, pair_tests
from gputs._numerics.fourier import demeaned
from gputs._numerics.sums import summed
from gputs._running import plain
from gputs._running.chunks import Footprint, run_chunks
from gputs._stats import mackinnon
from gputs._stats.engle_granger import Lags
from gputs._status import Status, one_warning, warn_series

MAX_ROWS = 10**8
LARGEST_TILE = 512
# The Gram matrices repay a tile of at least this many series.
SMALLEST_TILE = 8
# A pair whose series do not cover the same steps is tested only if they share this many.
LEAST_OVERLAP = 30
BYTES_A_KEPT_PAIR = 400  # With the copies that sorting makes, in a quarter of the budget.


@dataclasses.dataclass(frozen=True)
class _Tests:
    """Flat host arrays. ``y`` and ``x`` are positions in the panel."""

    y: Array
    x: Array
    statistic: Array
    lags: Array
    slope: Array

    def take(self, rows: Array) -> "_Tests":
        return _Tests(*(each.take(rows) for each in vars(self).values()))


class _Best:
    """It counts the tests, and keeps at least those ``room`` whose statistics are least."""

    def __init__(self, room: int) -> None:
        self.room = room
        self.count = 0
        self._threshold = np.inf
        self._parts = [_Tests(*(np.empty(0, kind) for kind in (int, int, float, int, float)))]
        self._lock = threading.Lock()

    def add(self, tests: _Tests) -> None:
        is_kept = tests.statistic <= self._threshold
        with self._lock:
            self.count += int(np.count_nonzero(~np.isnan(tests.statistic)))
            self._parts.append(tests if is_kept.all() else tests.take(np.flatnonzero(is_kept)))
            if sum(len(each.y) for each in self._parts) > 2 * self.room:
                self._parts = [self.in_order()]
                self._threshold = self._parts[0].statistic[-1]

    def in_order(self) -> _Tests:
        columns = zip(*(vars(each).values() for each in self._parts), strict=True)
        whole = _Tests(*map(np.concatenate, columns))
        return whole.take(whole.statistic.argsort()[: self.room])


def _on_shared_steps(panel: PanelRecord) -> tuple[Ragged, Array, Array]:
    """Return the series without the times that none has, and their first steps and gaps there."""
    series = panel.series
    if panel.origin is None and not panel.gaps.any():
        return series, panel.survey.lead, panel.gaps
    owner, steps, has_value = panel.observed_steps()
    owner = owner[has_value]
    times = panel.calendar.at(owner, steps[has_value])
    places = np.unique(times, return_inverse=True)[1]
    count = np.bincount(owner, minlength=len(panel))
    start = np.cumsum(count) - count
    places = np.r_[places, 0]
    first = places[start]
    gaps = np.where(count > 0, places[start + count - 1] - first + 1 - count, 0)
    return Ragged(series.values[series.positions()[has_value]], start, count), first, gaps


@dataclasses.dataclass(frozen=True)
class _Screen:
    series: Ragged
    first: Array  # (N,) each series' first step, on the steps of the whole panel.
    lags: Lags
    best: _Best

    def by_grams(self, backend: Backend, left: Array, right: Array) -> None:
        """Test the pairs of a tile whose series all cover the same steps."""
        xp = backend.xp
        is_square = left is right
        rows = left if is_square else np.r_[left, right]
        later = len(rows) - len(right)
        levels = demeaned(xp.ascontiguousarray(backend.array(self.series.block(rows))))
        steps = levels.shape[1]
        size = int(self.lags.most(np.array(steps))) + 2
        changes = levels[:, 1:] - levels[:, :-1]
        grams = xp.empty((size, len(left), len(right)))
        own = xp.empty((len(rows), 3, size))
        own[:, 1] = levels[:, :size]
        own[:, 2] = levels[:, ::-1][:, :size]
        for number in range(size):
            part = changes if number else levels
            if number > 1:
                part = xp.zeros((len(rows), steps + number - 2))
                part[:, : steps - 1] = changes
                part[:, number - 1 :] += changes
            xp.matmul(part[: len(left)], part[later:].T, out=grams[number])
            own[:, 0, number] = grams[number].diagonal() if is_square else summed(part**2, axis=1)
        is_pair = np.ones(grams.shape[1:], bool)
        place = np.flatnonzero(np.triu(is_pair, 1) if is_square else is_pair)
        first, second = np.divmod(place, len(right))
        found = backend.run(
            pair_tests,
            grams=grams.reshape(-1),
            own=own,
            place=backend.array(place),
            first=backend.array(first),
            second=backend.array(second + later),
            steps=steps,
            chooses=self.lags.chooses,
            W=2,
        )
        statistic, slope, lags = (to_host(each).ravel() for each in found)
        ends = left[first], right[second]
        y, x = np.column_stack(ends).ravel(), np.column_stack(ends[::-1]).ravel()
        self.best.add(_Tests(y, x, statistic, lags, slope))

    def one_by_one(self, backend: Backend, y: Array, x: Array) -> None:
        """Test these ordered pairs on the steps that each shares."""
        end = self.first + self.series.length
        begin = np.maximum(self.first[y], self.first[x])
        length = np.minimum(end[y], end[x]) - begin
        is_whole = length == np.maximum(self.series.length[y], self.series.length[x])
        wanted = (length >= self.lags.least_length(length.clip(0))) & (y != x)
        rows = np.flatnonzero(wanted & (is_whole | (length >= LEAST_OVERLAP)))
        if not len(rows):
            return
        rows = rows[length[rows].argsort(kind="stable")]
        y, x, begin, length = (each[rows] for each in (y, x, begin, length))
        blocks = [
            Ragged(self.series.values, self.series.start[own] + begin - self.first[own], length)
            for own in (y, x)
        ]
        every = np.arange(len(rows))
        systems = backend.xp.stack([backend.array(each.block(every)) for each in blocks], axis=2)
        statistic, lags, slopes = self.lags.tested(backend, systems, length)
        self.best.add(_Tests(y, x, statistic, lags, slopes[:, 0]))

    def run(self, usable: Array, budget: int) -> None:
        length = self.series.length
        steps = int(length[usable].max())
        size = int(self.lags.most(np.array(steps))) + 2
        each_pair = 3 * size + 40
        side = math.isqrt(budget // (64 * each_pair))
        side = max(min(side, budget // (640 * steps), LARGEST_TILE), 1)
        spans = self.first * (steps + 1) + length
        _, group, counts = np.unique(spans[usable], return_inverse=True, return_counts=True)
        has_grams = counts[group] >= SMALLEST_TILE
        tiles: list[tuple[Array, Array]] = []
        for number in np.unique(group[has_grams]):
            members = usable[group == number]
            blocks = np.array_split(members, math.ceil(len(members) / side))
            tiles += itertools.combinations_with_replacement(blocks, 2)

        def of_tiles(backend: Backend, rows: Array) -> dict[str, Array]:
            for row in rows:
                self.by_grams(backend, *tiles[row])
            return {}

        area = min(side, len(usable)) ** 2
        cost = Footprint(area * each_pair + 10 * side * steps, area * size * (steps + size**2))
        values = self.series.values
        run_chunks(of_tiles, {}, np.ones(len(tiles), int), lambda *_: cost, source=values)
        if len(counts) == 1 and has_grams.all():
            return

        # The rest are taken as one series against a stretch of all the others.
        label = np.where(has_grams, group, -1 - np.arange(len(usable)))
        width = min(max(budget // (400 * steps), 1), len(usable))
        stretches = math.ceil(len(usable) / width)

        def of_stretches(backend: Backend, rows: Array) -> dict[str, Array]:
            y, stretch = np.divmod(rows[:, None], stretches)
            x = stretch * width + np.arange(width)
            wanted = (x < len(usable)) & (label[x.clip(max=len(usable) - 1)] != label[y])
            self.one_by_one(backend, usable[np.broadcast_to(y, x.shape)[wanted]], usable[x[wanted]])
            return {}

        one = self.lags.footprint(steps)
        scratch = one.scratch + moments_scratch(size)
        each = Footprint(width * (3 * one.doubles + 30), width * one.operations, scratch, width)
        items = np.ones(len(usable) * stretches, int)
        run_chunks(of_stretches, {}, items, lambda *_: each, source=values)


def cointegrated_pairs(y: Any, lags: int | None = 1, top: int | None = None) -> Any:
    """A frame of :func:`engle_granger` for every ordered pair, the most significant first.

    Its columns are the ids ``y`` and ``x``, ``statistic``, ``pvalue``, ``fdr``, ``slope`` and
    ``lags``. ``fdr`` is Benjamini and Hochberg's adjusted p-value: among the rows where it is at
    most 0.05, about that share or less are expected to be false discoveries. That needs enough
    lags: series with much noise about their trends look cointegrated with too few.

    Times at which no series has a value are skipped, and a series with any other gap is left out.
    Two series that cover different times are tested on those that they share, if there are 30.

    Args:
        lags: The lagged differences, or None to choose them for each pair by AIC.
        top: How many rows to keep; by default all. ``fdr`` still allows for every pair. It errs on
            the high side only if the pairs that would lower it do not fit in the memory budget.
    """
    rule = Lags.checked(lags)
    with one_warning():
        panel = plain.single_series(as_record(y))
        count = len(panel) * (len(panel) - 1)
        shown = count if top is None else min(whole_number(top, "top", 1), count)
        if shown > MAX_ROWS:
            raise ValueError(f"{shown:,} pairs are past the limit of {MAX_ROWS:,} rows; give top")
        series, first, gaps = _on_shared_steps(panel)
        status = panel.screen(series.length < rule.least_length(series.length), np.inf)
        status[(status == Status.OK) & (gaps > 0)] = Status.GAPS
        budget = settings().memory or HOST_MEMORY
        best = _Best(max(shown, budget // BYTES_A_KEPT_PAIR, 1))
        if len(usable := np.flatnonzero(status == Status.OK)) > 1:
            _Screen(series, first, rule, best).run(usable, budget)
        warn_series(plain.data_causes(status), panel.ids)
    found = best.in_order()
    pvalue = mackinnon.pvalues(found.statistic, "c", 2)
    adjusted = pvalue * best.count / np.arange(1, len(pvalue) + 1)
    fdr = np.minimum.accumulate(adjusted[::-1])[::-1].clip(max=1)
    columns = {"y": panel.ids[found.y[:shown]], "x": panel.ids[found.x[:shown]]}
    numbers = {"statistic": found.statistic, "pvalue": pvalue, "fdr": fdr}
    numbers |= {"slope": found.slope, "lags": found.lags}
    columns |= {name: values[:shown] for name, values in numbers.items()}
    return frames.to_frame(columns, panel.library)

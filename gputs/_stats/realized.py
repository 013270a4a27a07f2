"""``gputs.realized``: variances and covariances from the prices within each period."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data import frames
from gputs._data.keys import ID_SEPARATOR
from gputs._data.options import Options
from gputs._data.panel import Panel, as_panel, as_record
from gputs._data.ragged import Ragged
from gputs._data.ticks import Ticks, ticks_of
from gputs._kernels.realized import realized_covariance, realized_measures
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.plain import check_size
from gputs._status import one_warning, warn_series

NOT_POSITIVE = "with a price that is infinite or not above 0, whose period has no result"


def _measures(ticks: Ticks) -> Array:
    """Return the three (D, k, 3)."""
    runs = Ragged(ticks.logs, ticks.edges[:-1], np.diff(ticks.edges))
    found = np.full((len(runs.length), 3), np.nan)

    def task(backend: Backend, rows: Array) -> dict[str, Array]:
        arrays = {
            "logs": backend.array(runs.block(rows)),
            "length": backend.array(runs.length[rows]),
        }
        return {"measures": backend.run(realized_measures, **arrays, M=3)}

    def footprint(length: int, _: int) -> Footprint:
        return Footprint(4 * length, 10 * length)

    run_chunks(
        task, {"measures": found}, runs.length, footprint, rows=np.flatnonzero(runs.length > 1)
    )
    return found.reshape(len(ticks.periods), -1, 3)


def _covariances(ticks: Ticks) -> Array:
    """Return the upper triangles (D, pairs)."""
    k = len(ticks.assets)
    first, second = np.triu_indices(k)
    check_size(len(ticks.periods), len(first))
    found = np.empty((len(ticks.periods), len(first)))
    counts = np.diff(ticks.edges).reshape(-1, k)

    def task(backend: Backend, rows: Array) -> dict[str, Array]:
        taken = Ragged(ticks.logs, ticks.edges[rows * k], counts[rows].sum(axis=1)).positions()
        firsts = k * np.arange(len(rows))[:, None]
        arrays = {
            "times": ticks.times[taken],
            "logs": ticks.logs[taken],
            "edges": np.r_[0, counts[rows].cumsum()],
            "first": (firsts + first).ravel(),
            "second": (firsts + second).ravel(),
        }
        own = {name: backend.array(each) for name, each in arrays.items()}
        return {"pairs": backend.run(realized_covariance, **own).reshape(len(rows), -1)}

    def footprint(length: int, _: int) -> Footprint:
        return Footprint(6 * (length + len(first)), 40 * length * k, threads=len(first))

    run_chunks(task, {"pairs": found}, counts.sum(axis=1), footprint)
    return found


class Realized:
    """What :func:`realized` finds for k assets in D periods. Each result is made when first used.

    A ``Panel`` here has a value for each period in which its asset has a price, and any model, such
    as ``HAR``, takes it. The units are those of squared log returns.

    Attributes:
        assets: (k,) their names.
        periods: (D,) the first moments, or the numbers, of those in which any asset has a price.
    """

    def __init__(self, ticks: Ticks) -> None:
        self._ticks = ticks
        self.assets: Array = ticks.assets
        self.periods: Array = ticks.periods
        self._has_prices = np.diff(ticks.edges).reshape(len(ticks.periods), -1) > 0

    def __repr__(self) -> str:
        return f"<Realized: {len(self.assets):,} assets, {len(self.periods):,} periods>"

    def _panel(self, ids: Array, values: Array, has_row: Array) -> Panel:
        series, period = np.nonzero(has_row.T)
        columns = {
            "unique_id": ids[series],
            "ds": self.periods[period],
            "y": values[period, series],
        }
        freq = None if self.periods.dtype.kind == "M" else 1
        record = as_record(
            Panel.from_frame(frames.to_table(columns), "unique_id", "ds", "y", freq=freq)
        )
        return as_panel(dataclasses.replace(record, library=self._ticks.library))

    @cached_property
    def _measures(self) -> Array:
        return _measures(self._ticks)

    @cached_property
    def variance(self) -> Panel:
        """The sum of the squared returns within each period."""
        return self._panel(self.assets, self._measures[..., 0], self._has_prices)

    @cached_property
    def bipower(self) -> Panel:
        """pi / 2 times the sum of each return's size times the last's. A jump hardly moves it."""
        return self._panel(self.assets, self._measures[..., 1], self._has_prices)

    @cached_property
    def min_rv(self) -> Panel:
        """MinRV, from the lesser of each two neighbouring returns. A jump moves it still less."""
        return self._panel(self.assets, self._measures[..., 2], self._has_prices)

    @cached_property
    def _pairs(self) -> Array:
        return _covariances(self._ticks)

    @cached_property
    def covariance(self) -> Panel:
        """A series for each pair of assets, such as "A/B", and for each asset with itself.

        It is Hayashi and Yoshida's sum over all the returns that overlap in time, so the two need
        not trade at the same moments. If they do, it is the sum of the returns' products.
        """
        first, second = np.triu_indices(len(self.assets))
        names = self.assets.astype(str).astype(object)
        ids = names[first] + ID_SEPARATOR + names[second]
        return self._panel(
            ids, self._pairs, self._has_prices[:, first] & self._has_prices[:, second]
        )

    @property
    def matrices(self) -> Array:
        """(D, k, k) the same covariances. Unless the times agree, one may be indefinite."""
        k = len(self.assets)
        first, second = np.triu_indices(k)
        found = np.empty((len(self.periods), k, k))
        found[:, first, second] = found[:, second, first] = self._pairs
        return found


def realized(
    prices: Any, per: str | int = "D", *, every: str | int | None = None, **options: Any
) -> Realized:
    """Realised variance, bipower variation, MinRV and covariance, from prices at any times.

    Returns are the changes in the log price within a period, so those between periods, such as
    overnight, are left out. Of several prices at one moment, the last counts.

    Args:
        prices: A long or a wide frame, or a file, whose rows may be in any order; or a ``Panel`` or
            an array (T,) or (N, T). In a table, a column called "price" or "close" is recognised.
        per: The period: "D", "W", "M", "Q", "Y", or a length such as "h" or "30min", on the local
            clock. Where the times are whole numbers, as an array's are, it is a number of those.
        every: A length such as "5min", to keep only a period's first price and the last in each
            such stretch. That lessens the bounce between bid and ask in every trade's price.
        options: Those of ``gputs.read`` that say how a table is read, such as ``id``, ``time`` and
            ``value``.
    """
    for name in options.keys() & {"exog", "freq", "absent", "aggregate", "clock"}:
        raise TypeError(f"realized takes no {name}; per and every set its steps")
    with one_warning():
        ticks = ticks_of(prices, per, every, Options.of(**options))
        if np.diff(ticks.edges).max() < 2:
            raise ValueError(
                f"no period of per={per!r} holds two prices of an asset, so there are no returns; "
                "pass a longer one, such as per='M' for daily prices"
            )
        runs = ticks.edges.searchsorted(np.flatnonzero(~np.isfinite(ticks.logs)), "right") - 1
        k = len(ticks.assets)
        warn_series({NOT_POSITIVE: np.bincount(runs % k, minlength=k) > 0}, ticks.assets)
    return Realized(ticks)

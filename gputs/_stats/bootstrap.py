"""``gputs.bootstrap``."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal, get_args

import numpy as np

from gputs import _backends
from gputs._arguments import one_of, whole_number
from gputs._arrays import Array, float_array, like, to_host
from gputs._data.paired import on_steps_of_each
from gputs._data.record import PanelRecord
from gputs._data.regressors import as_dataset
from gputs._data.slices import room_in_doubles
from gputs._numerics.streams import MAX_DRAWS, Draws, Seed
from gputs._running import plain
from gputs._running.progress import Progress
from gputs._stats.replicates import Bootstrap, warn_of_failures
from gputs._stats.resampling import Blocks, Resampler, Sieve
from gputs._status import Status, one_warning, quiet, warn_series

Scheme = Literal["stationary", "moving", "sieve"]
ALIASES = {"moving_block": "moving", "moving-block": "moving", "block": "moving"}
# Room for this many arrays as large as a batch of copies, most of them for the statistic.
COPIES_OF_A_BATCH = 8
# On the host, a batch of this many values stays in the cache until the statistic has read it.
HOST_BATCH = 2**19


class _Statistic:
    """A user's function, whose results are checked and gathered on the host."""

    def __init__(self, function: Callable[[Array], Any], panel: PanelRecord, draws: int) -> None:
        self.function = function
        self.panel = panel
        self.draws = draws
        # The estimates, and then any standard errors. Draw 0 is the data's own.
        self.parts: list[Array] = []

    def record(self, copies: Array, rows: Array, first: int, count: int) -> None:
        """Evaluate it on so many copies (n D, T, k) of these series, from a draw on."""
        batch = like(self.panel.series.values, copies if self.panel.trailing else copies[..., 0])
        with quiet():
            found = self.function(batch)
        listed = found if isinstance(found, tuple) and len(found) == 2 else (found,)
        parts = [to_host(float_array(each, "the statistic's result")) for each in listed]
        shape = self.parts[0].shape[2:] if self.parts else parts[0].shape[1:]
        if any(each.shape != (len(batch), *shape) for each in parts):
            raise ValueError(
                f"statistic must return a row for each series, of one shape whatever their length, "
                f"but for {batch.shape} it gave {parts[0].shape}; for the mean, use "
                "lambda y: y.mean(axis=1)"
            )
        if not self.parts:
            plain.check_size(len(self.panel), self.draws, *shape)
            self.parts = [np.full((len(self.panel), 1 + self.draws, *shape), np.nan) for _ in parts]
        for whole, part in zip(self.parts, parts, strict=True):
            whole[rows, first : first + count] = part.reshape(len(rows), count, *shape)


def _batches(count: int, draws: int, most: int) -> Iterator[tuple[slice, int, int]]:
    """Yield some of ``count`` series, with the first and the number of their draws."""
    series = max(most // draws, 1)
    for row in range(0, count, series):
        for first in range(0, draws, most):
            yield slice(row, row + series), first, min(most, draws - first)


def _checked_block(block: Any, count: int, least: int) -> Array | None:
    if block is None:
        return None
    given = to_host(float_array(block, "block"))
    if given.shape not in ((), (count,)) or not (np.isfinite(given) & (given >= least)).all():
        raise ValueError(f"block must be at least {least}: one number, or one for each series")
    return np.broadcast_to(given, count)


def bootstrap(
    statistic: Callable[[Array], Any],
    y: Any,
    draws: int = 999,
    method: Scheme = "stationary",
    block: Any = None,
    seed: Any = None,
) -> Bootstrap:
    """The sampling law of any statistic of stationary series, by resampling each of them.

    Args:
        statistic: Maps an array (n, T[, k]) of equally long series to an array (n, ...). It is
            called on batches of copies, as CuPy arrays if y is one. For percentile-t intervals it
            returns a pair: the estimates and their standard errors. A missing value is resampled
            as any other is, and reaches it as NaN.
        method: "stationary" joins blocks of random length, and "moving" blocks of one length.
            "sieve" drives an autoregression with its own residuals, and takes no missing values.
        block: The blocks' mean length, or the sieve's order: one number, or (N,). By default
            Politis and White's rule chooses it for each series, or AIC does. A series that is
            not twice as long is too short.
        seed: A whole number or a NumPy ``Generator``. A series' draws depend on the seed and its
            position alone.
    """
    if not callable(statistic):
        raise TypeError("statistic must be a function, such as lambda y: y.mean(axis=1)")
    draws = whole_number(draws, "draws", 2, MAX_DRAWS)
    scheme = one_of(ALIASES.get(str(method), method), "method", get_args(Scheme))
    key = Seed.of(seed)
    with one_warning():
        panel = on_steps_of_each(as_dataset(y, [])).panel
        given = _checked_block(block, len(panel), least=int(scheme != "sieve"))
        series = panel.series
        least = 3 if given is None else np.maximum(2 * given, 3)
        status = panel.screen(series.length < least, 0 if scheme == "sieve" else np.inf)
        usable = np.flatnonzero(status == Status.OK)
        k = math.prod(panel.trailing)
        values = int(series.length[usable].sum()) * k
        backend = _backends.select(10.0 * values * draws, values * draws, series.values)
        room = room_in_doubles() / COPIES_OF_A_BATCH / (3 if scheme == "sieve" else 1)
        room = min(room, HOST_BATCH) if backend.xp is np else room
        found = _Statistic(statistic, panel, draws)
        chosen = np.full(len(panel), np.nan)

        def resample(rows: Array, most: int, progress: Progress) -> None:
            own = None if given is None else given[rows]
            with backend.activated():
                data = backend.array(series.block(rows)).reshape(len(rows), -1, k)
                resampler: Resampler = (
                    Sieve(backend, data, own)
                    if scheme == "sieve"
                    else Blocks(backend, data, scheme == "stationary", own)
                )
                original = data.copy()
            chosen[rows] = resampler.block
            found.record(original, rows, 0, 1)
            for some, first, count in _batches(len(rows), draws, most):
                with backend.activated():
                    copies = resampler.draw(some, Draws(backend, key, rows[some], first, count))
                found.record(copies, rows[some], 1 + first, count)
                progress.advance(len(rows[some]) * (first + count == draws))

        with Progress("bootstrap", len(usable)) as progress:
            for steps in np.unique(series.length[usable]).tolist():
                alike = usable[series.length[usable] == steps]
                most = max(int(room / (steps * k)), 1)
                for rows in np.split(alike, np.arange(most, len(alike), most)):
                    resample(rows, most, progress)
        backend.finish()
        warn_series(plain.data_causes(status), panel.ids)
        estimates, *errors = found.parts or [np.full((len(panel), 1 + draws), np.nan)]
        warn_of_failures(estimates[:, 1:], status == Status.OK, panel.ids)

    def ratios() -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return (estimates[:, 1:] - estimates[:, :1]) / errors[0][:, 1:], errors[0][:, 0]

    return Bootstrap(
        estimates[:, 0], estimates[:, 1:], ratios if errors else None, series.values, chosen
    )

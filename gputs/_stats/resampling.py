"""Ways to resample series while keeping their dependence. Each is for series of one length."""

import abc

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.random import resample_blocks
from gputs._numerics.matrices import recur, weighted
from gputs._numerics.sample_moments import sample_autocovariance
from gputs._numerics.streams import Draws, Purpose
from gputs._numerics.sums import averaged, total
from gputs._toeplitz.recursion import last_filters, yule_walker_orders

BURN_IN = 100


def best_block(backend: Backend, y: Array, is_stationary: bool) -> Array:
    """Return the block lengths (n,) on the host that suit the means of y (n, T, k).

    The rule is Politis and White's (2004), with Patton, Politis and White's (2009) correction, as
    arch has it. The flat-top window reaches twice as far as the autocorrelations are significant.
    """
    steps = y.shape[1]
    run = max(5, int(np.log10(steps)))
    most = min(int(np.ceil(np.sqrt(steps))) + run, steps - 1)
    acov = np.einsum("nlii->nil", to_host(sample_autocovariance(backend, y, most)))
    is_small = abs(acov) < 2 * np.sqrt(np.log10(steps) / steps) * acov[..., :1]
    padded = np.pad(is_small, ((0, 0), (0, 0), (0, run)), constant_values=True)
    is_quiet = np.lib.stride_tricks.sliding_window_view(padded, run, axis=2).all(axis=3)
    reach = np.minimum(2 * is_quiet.argmax(axis=2).clip(1), most)[..., None]
    lags = np.arange(most + 1)
    tapered = (2 - 2 * lags / reach).clip(0, 1) * acov * np.where(lags, 2, 1)
    ratio = (lags * tapered).sum(axis=2) / tapered.sum(axis=2)
    found = np.nan_to_num((ratio**2 * steps * (1 if is_stationary else 1.5)) ** (1 / 3))
    return found.max(axis=1).clip(1, np.ceil(min(3 * np.sqrt(steps), steps / 3)))


class Resampler(abc.ABC):
    """``block`` (n,), on the host, is the mean length of the blocks or the order of the sieve."""

    block: Array

    @abc.abstractmethod
    def draw(self, rows: slice, draws: Draws) -> Array:
        """Return copies (n D, T, k) of these series, on the back end."""


class Blocks(Resampler):
    def __init__(
        self, backend: Backend, y: Array, is_stationary: bool, block: Array | None
    ) -> None:
        self.y = y
        self.is_stationary = is_stationary
        chosen = best_block(backend, y, is_stationary) if block is None else block
        self.block = (chosen if is_stationary else np.round(chosen)).clip(1, y.shape[1])

    def draw(self, rows: slice, draws: Draws) -> Array:
        return draws.backend.run(
            resample_blocks,
            y=self.y[rows],
            block=draws.backend.array(self.block[rows]),
            stationary=int(self.is_stationary),
            **draws.arguments(Purpose.BLOCKS),
        )


class Sieve(Resampler):
    """A Yule-Walker autoregression, driven by its own residuals. Its order is given, or by AIC."""

    def __init__(self, backend: Backend, y: Array, order: Array | None) -> None:
        xp = backend.xp
        steps, k = y.shape[1:]
        most = min(int(10 * np.log10(steps)), (steps - 1) // (k + 1))
        given = None if order is None else np.round(order).astype(np.int64).clip(0, steps // 2)
        most = most if given is None else int(given.max())
        acov = sample_autocovariance(backend, y, most)
        orders, factored = yule_walker_orders(backend, acov, steps, given)
        self.block = to_host(orders) * 1.0
        self.ar = xp.nan_to_num(-last_filters(backend, factored.reflections)[:, 0, 1:])
        self.ar = self.ar[:, : int(self.block.max())]
        self.mean = averaged(y, axis=1, keepdims=True)
        errors = centred = y - self.mean
        for lag in range(1, self.ar.shape[1] + 1):
            earlier = xp.pad(centred[:, :-lag], ((0, 0), (lag, 0), (0, 0)))
            errors = errors - weighted(self.ar[:, lag - 1], earlier)
        counts = (xp.arange(steps) >= orders[:, None])[..., None]
        level = total(errors * counts)[:, None] / counts.sum(axis=1, keepdims=True)
        self.errors = xp.where(counts, errors - level, np.nan)

    def draw(self, rows: slice, draws: Draws) -> Array:
        steps, k = self.errors.shape[1:]
        burn_in = max(BURN_IN, steps // 2)
        errors = draws.resampled(self.errors[rows], steps + burn_in).reshape(-1, steps + burn_in, k)
        ar, mean = (each[rows].repeat(draws.count, axis=0) for each in (self.ar, self.mean))
        return recur(draws.backend, ar, errors)[:, burn_in:] + mean

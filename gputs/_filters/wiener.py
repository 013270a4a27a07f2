"""The linear filter of one series that best predicts another."""

from typing import Any

from gputs._arguments import whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data.paired import paired
from gputs._numerics.sample_moments import sample_autocovariance
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._status import one_warning, quiet
from gputs.toeplitz import solve

MAX_LAGS = 100_000


@lazy
def wiener(y: Any, x: Any, lags: int) -> Array:
    """(N, lags + 1) the weights of x(t), ..., x(t - lags) that best predict y(t), about the means.

    They solve the Wiener-Hopf equations in the sample covariances, which are Toeplitz, and in which
    a step that lacks either series counts as the mean. ``apply(x, weights[0], sides=1)`` applies
    those of the first series. To predict y further ahead, shift it.

    Args:
        x: (T,) for all series, or (N, T), or one variable in any form of ``exog``.
    """
    lags = whole_number(lags, "lags", 0, MAX_LAGS)

    def task(backend: Backend, block: Array, rows: Array) -> dict[str, Array]:
        acov = sample_autocovariance(backend, block, lags)
        with quiet():
            weights = backend.array(solve(acov[:, :, 1, 1], acov[:, :, 0, 1]))
        return {"weights": weights, "failed": ~backend.xp.isfinite(weights).all(axis=1)}

    with one_warning():
        return plain.over_series(
            paired(y, x),
            task,
            {"weights": (lags + 1,)},
            lambda length: Footprint(12 * (length + lags), 50 * length + lags**2),
            least=lags + 2,
            takes_gaps=True,
            failure="whose x is constant, or too large",
        )["weights"]

"""One equation's columns, and the launch that regresses a chunk on them."""

import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._data import waves
from gputs._data.dataset import is_instrument
from gputs._kernels.least_squares import CLASSICAL, least_squares
from gputs._numerics.inference import CovarianceKind, NeweyWest
from gputs._protocol.estimates import Estimates
from gputs._running.passes import Chunk


def windows_of(kind: CovarianceKind, nobs: Array) -> Array:
    """Return the lags (n,) over which scores are summed for this kind of covariance."""
    if isinstance(kind, NeweyWest):
        return kind.lags_for(nobs)
    return np.full(len(nobs), CLASSICAL if kind == "hessian" else 0)


@dataclasses.dataclass(frozen=True)
class Solved:
    """On the back end. kernels/least_squares/fit.hpp describes them."""

    params: Array
    loglike: Array
    nobs: Array
    status: Array
    covariance: Array

    def estimates(self) -> Estimates:
        count, size = self.params.shape
        return Estimates(
            params=self.params,
            loglike=self.loglike,
            nobs=self.nobs,
            status=self.status,
            iterations=np.zeros(count, np.int64),
            drift=np.zeros(count),
            size=np.full(count, size),
            choice=np.zeros((count, 0), np.int64),
        )


@dataclasses.dataclass(frozen=True)
class Equation:
    """The constant, then the ``regressors``, which are columns of a chunk's x, and then the lags.

    Attributes:
        instruments: Columns of x too. The constant and the lags are their own instruments.
        optional: How many of the last columns stand for the series' past, and so may be collinear
            where the fit is exact.
        spans: If there are any, the means of the last so many values take the place of the lags.
    """

    constant: bool
    regressors: tuple[int, ...] = ()
    lags: int = 0
    instruments: tuple[int, ...] = ()
    optional: int = 0
    spans: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, constant: bool, names: tuple[str, ...], lags: int, spans: tuple[int, ...] = ()
    ) -> "Equation":
        """Return the equation for data whose columns have these names."""
        regressors = [j for j, name in enumerate(names) if not is_instrument(name)]
        instruments = [j for j, name in enumerate(names) if is_instrument(name)]
        if instruments:
            instruments += [j for j in regressors if waves.is_wave(names[j])]
        return cls(constant, tuple(regressors), lags, tuple(instruments), len(spans) or lags, spans)

    @property
    def past_names(self) -> list[str]:
        """The names of the columns that stand for the series' past."""
        means = [f"y[0:{span}]" for span in self.spans]
        return means or [f"y.L{lag + 1}" for lag in range(self.lags)]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.constant + len(self.regressors) + (len(self.spans) or self.lags)

    def solve(self, chunk: Chunk, windows: Array | None = None) -> Solved:
        """Return the estimates, and their covariance if there are host ``windows`` (n,)."""
        backend = chunk.backend
        is_shared = len(chunk.x) == 1 or not chunk.x.size
        has_same_rows = not np.ptp(chunk.length) and not chunk.has_gaps
        return Solved(
            *backend.run(
                least_squares,
                y=chunk.y,
                x=chunk.x,
                length=chunk.backend_length,
                window=chunk.backend_length if windows is None else backend.array(windows),
                regressors=backend.array(np.array(self.regressors, np.int64)),
                instruments=backend.array(np.array(self.instruments, np.int64)),
                spans=backend.array(np.array(self.spans, np.int64)),
                constant=int(self.constant),
                lags=self.lags,
                optional=self.optional,
                alike=int(is_shared and has_same_rows and not self.lags),
                P=self.size + 1,
                Q=0 if windows is None else self.size + 1,
            )
        )

    def written_out(self, chunk: Chunk) -> tuple["Equation", Array]:
        """Return the same with no lags, and its rows (n, T - lags, C): x, the lags, and then y."""
        xp = chunk.backend.xp
        count, steps = chunk.y.shape
        x = xp.broadcast_to(chunk.x[:, self.lags :], (count, steps - self.lags, chunk.x.shape[2]))
        lagged = [
            chunk.y[:, self.lags - lag : steps - lag, None] for lag in (*range(1, self.lags + 1), 0)
        ]
        added = tuple(range(x.shape[2], x.shape[2] + self.lags))
        instruments = self.instruments and self.instruments + added
        plain = Equation(self.constant, self.regressors + added, 0, instruments, self.optional)
        return plain, xp.concatenate([x, *lagged], axis=2)


def with_rows(chunk: Chunk, y: Array, x: Array) -> Chunk:
    """Return a chunk of the same series, whose complete rows are y (n, R) and x (n, R, m)."""
    length = np.full(len(y), y.shape[1])
    return dataclasses.replace(chunk, y=y, x=x, length=length, observed=length)

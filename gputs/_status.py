"""What became of each series, and the one warning that a call gives about the bad ones."""

import contextlib
import enum
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from gputs._arrays import Array

SHOWN_IDS = 5


class Status(enum.IntEnum):
    """The outcome of a fit for one series. The first three are ``ok``."""

    OK = 0
    BOUNDARY = 1
    """The optimum is on the edge of the parameter space."""
    CONSTANT = 2
    """Nothing random is left after differencing; forecasts continue the series exactly."""
    MAX_ITER = 3
    """The optimiser ran out of iterations; the estimates are its last."""
    TOO_SHORT = 4
    NOT_FINITE = 5
    SINGULAR = 6
    GAPS = 7
    """Missing values, under a method that cannot take them."""
    NEW = 8
    """The series is not in the fit that was applied to it."""
    DEGENERATE = 9
    """A t distribution has collapsed onto returns of exactly 0, or an EGARCH filter is unstable."""

    def __cupy_get_ndarray__(self) -> Array:
        """CuPy takes no subclass of int as a number, so ``fit.status == Status.OK`` needs this."""
        return sys.modules["cupy"].asarray(self.value, np.int8)


class SeriesWarning(UserWarning):
    """Some series of a panel gave no result, or a simpler one. The others are unaffected."""


class InputNotice(UserWarning):
    """Part of the input was skipped or filled, or read on an assumption that could be wrong."""


class InputAndSeriesWarning(SeriesWarning, InputNotice):
    """The one warning of a call that has both kinds of thing to say."""


CAUSES = {
    Status.MAX_ITER: "did not converge within maxiter",
    Status.TOO_SHORT: "too short",
    Status.NOT_FINITE: (
        "with values that are infinite, too large or small to square, or outside the domain of "
        "the model or its transform, or with a regressor that has no value at all"
    ),
    Status.SINGULAR: "singular (collinear regressors or variables, or a season never observed)",
    Status.GAPS: (
        "with missing values, which only method='exact' can take, within its limits and if the "
        "model has that method"
    ),
    Status.DEGENERATE: (
        "whose volatility is degenerate: a t distribution collapses onto many returns of exactly 0 "
        "(use dist='normal', or leave out the days with no trade), or an EGARCH filter is chaotic "
        "(use fewer lags, or GARCH)"
    ),
    Status.NEW: "that the fit does not have, and that need a fit of their own",
}


def is_ok(status: Array) -> Array:
    """Return a mask of the series that are OK, BOUNDARY or CONSTANT."""
    return status <= Status.CONSTANT.value


def has_params(status: Array) -> Array:
    """Return a mask of the series that have estimates: those that are ok, and MAX_ITER."""
    return status <= Status.MAX_ITER.value


def has_noise(status: Array) -> Array:
    """Return a mask of the series that are ok and not CONSTANT."""
    return status <= Status.BOUNDARY.value


def first_status(*cases: tuple[Array, Status]) -> Array:
    """(n,) for each series, the status of the first mask that has it, else OK."""
    status = np.zeros(len(cases[0][0]), np.int8)
    for mask, code in reversed(cases):
        status[mask] = int(code)  # NumPy is slow to find out what an enumeration is.
    return status


def status_names(status: Array) -> Array:
    return np.array([each.name.lower() for each in Status])[status]


def failures(status: Array) -> dict[str, Array]:
    """Each cause of failure, with a mask of the series it struck."""
    if np.count_nonzero(is_ok(status)) == len(status):
        return {}
    return {cause: status == code for code, cause in CAUSES.items()}


_collected: ContextVar[list[Mapping[str, Array]] | None] = ContextVar("gputs_causes", default=None)


@contextlib.contextmanager
def quiet() -> Iterator[list[Mapping[str, Array]]]:
    """Collect the causes of failure in place of warning. Unlike a filter, it is for one thread."""
    causes: list[Mapping[str, Array]] = []
    token = _collected.set(causes)
    try:
        yield causes
    finally:
        _collected.reset(token)


def warn_series(
    causes: Mapping[str, Array], ids: Array, category: type[Warning] = SeriesWarning
) -> None:
    """Give one warning with the count and the first ids for each cause, if any series has one."""
    if (collected := _collected.get()) is not None:
        collected.append(causes)
        return
    parts = []
    for cause, mask in causes.items():
        if len(struck := np.flatnonzero(mask)):
            shown = ", ".join(str(each) for each in ids[struck[:SHOWN_IDS]])
            more = ", ..." if len(struck) > SHOWN_IDS else ""
            parts.append(f"{len(struck):,} of {len(ids):,} series {cause} (ids {shown}{more})")
    if parts:
        warn("; ".join(parts), category)


_pending: ContextVar[dict[str, type[Warning]] | None] = ContextVar("gputs_pending", default=None)


@contextlib.contextmanager
def one_warning() -> Iterator[None]:
    """Hold back all that a call has to say, and once it has succeeded give one warning."""
    said: dict[str, type[Warning]] = {}
    token = _pending.set(said)
    try:
        yield
    finally:
        _pending.reset(token)
    if kinds := set(said.values()):
        warn("\n".join(said), kinds.pop() if len(kinds) == 1 else InputAndSeriesWarning)


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first frame outside this package."""
    if (pending := _pending.get()) is not None:
        pending[message] = category
        return
    inside = (str(Path(__file__).parent), contextlib.__file__)
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(inside):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)

"""The covariance of estimates, from any model's likelihood."""

import dataclasses
from collections.abc import Callable
from typing import Literal, TypeAlias, get_args

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.covariance import covariance_of


@dataclasses.dataclass(frozen=True)
class NeweyWest:
    """A regression's covariance that allows for autocorrelation at so many lags, or by the rule."""

    lags: int | None = None

    def __repr__(self) -> str:
        return "'hac'"

    def lags_for(self, nobs: Array) -> Array:
        """Return those of each series. The rule is statsmodels'."""
        if self.lags is None:
            return (4 * (nobs / 100) ** (2 / 9)).astype(np.int64)
        return np.minimum(np.full(len(nobs), self.lags), nobs)


KindName = Literal["hessian", "opg", "sandwich"]
KINDS: tuple[KindName, ...] = get_args(KindName)
CovarianceKind: TypeAlias = KindName | NeweyWest
# For more parameters than this, LAPACK on the host is quicker than a lane for each series.
MOST_IN_A_LANE = 64


def covariance_from(
    backend: Backend,
    information: Callable[[], Array],
    score_products: Callable[[], Array],
    held: Array,
    kind: CovarianceKind,
) -> Array:
    """Return (n, P, P) with the parameters fixed where ``held`` (n, P) is 1.

    It is NaN for those, and for the unidentified. All arrays are on the back end, and only the
    matrices that this kind needs are asked for.
    """
    inverted = score_products() if kind == "opg" else information()
    products = score_products() if kind == "sandwich" else backend.xp.empty((len(held), 0, 0))
    if held.shape[1] <= MOST_IN_A_LANE:
        return backend.run(covariance_of, information=inverted, held=held, products=products)
    return backend.array(covariance_of.twin(*map(to_host, (inverted, held, products))))


def inverse_information(backend: Backend, information: Array, held: Array) -> Array:
    """Return the "hessian" kind of :func:`covariance_from`, for information that is at hand."""
    return covariance_from(backend, lambda: information, lambda: information[:0], held, "hessian")


def observed_information(
    score: Callable[[Array], Array], params: Array, steps: Array, held: Array
) -> Array:
    """Return minus the Hessian on the host, by central differences of the gradient."""
    steps = np.where(held, 0, steps)
    information = np.zeros((*params.shape, params.shape[1]))
    for j, direction in enumerate(np.eye(params.shape[1])):
        if held[:, j].all():
            continue
        below, above = params - steps * direction, params + steps * direction
        fall = score(below) - score(above)
        information[:, j] = fall / (above - below)[:, j, None]
    return information


def covariance(
    backend: Backend,
    score: Callable[[Array], Array],
    score_products: Callable[[], Array],
    params: Array,
    steps: Array,
    held: Array,
    kind: CovarianceKind,
) -> Array:
    """Do what :func:`covariance_from` does, for a likelihood whose arrays are on the host."""
    found = covariance_from(
        backend,
        lambda: backend.array(observed_information(score, params, steps, held)),
        lambda: backend.array(score_products()),
        backend.array(held.astype(np.int64)),
        kind,
    )
    return to_host(found)

"""Johansen's reduced-rank regression, and the layout of its parameters."""

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array, inside, namespace
from gputs._kernels.basis import Basis
from gputs._kernels.declaration import Sizes, floats, ints, kernel, series
from gputs._kernels.linear import linear_solve
from gputs._kernels.matrices import finite_or
from gputs._kernels.recursions import dot
from gputs._status import Status, first_status

TERMS = ("constant_outside", "trend_outside", "constant_inside", "trend_inside", "seasons", "lags")


class Places(NamedTuple):
    """Where the parameters lie. ``beta`` is -1 on and above its diagonal, which has none."""

    equations: Array  # (k, outside + k) the terms outside the relations, and then alpha.
    beta: Array  # (k + inside, k)
    root: Array  # The Cholesky factor of the errors' covariance, by rows.


@dataclasses.dataclass(frozen=True)
class Layout:
    """An error-correction model of k variables, with room for every rank."""

    k: int
    regressors: int
    constant_outside: int
    trend_outside: int
    constant_inside: int
    trend_inside: int
    seasons: int
    lags: int

    @property
    def terms(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in TERMS}

    @property
    def dummies(self) -> int:
        return max(self.seasons - 1, 0)

    @property
    def fixed(self) -> int:
        """The terms outside the relations that are not lags."""
        return self.constant_outside + self.dummies + self.trend_outside + self.regressors

    @property
    def outside(self) -> int:
        return self.fixed + self.lags * self.k

    @property
    def inside(self) -> int:
        return self.constant_inside + self.trend_inside

    @property
    def columns(self) -> int:
        return self.outside + self.inside + 2 * self.k

    @property
    def size(self) -> int:
        return self.k * self.columns

    @cached_property
    def places(self) -> Places:
        k = self.k
        equations = np.arange(k * (self.outside + k)).reshape(k, -1)
        relations, rows = np.triu_indices(k, 1, k + self.inside)
        beta = np.full((k + self.inside, k), -1)
        beta[rows, relations] = equations.size + np.arange(len(rows))
        return Places(equations, beta, np.arange(equations.size + len(rows), self.size))

    def columns_at(self, rank: int) -> Array:
        """Return the places of the parameters that a model of this rank has, in order."""
        at = self.places
        own = (at.equations[:, : self.outside + rank], at.beta[rank:, :rank].T, at.root)
        return np.concatenate([each.ravel() for each in own])

    def seasonal_dummies(self, steps: Array) -> Array:
        """Return the centred dummies (..., seasons - 1) at steps that count from 0."""
        seasons = max(self.seasons, 1)
        return (steps[..., None] % seasons == namespace(steps).arange(self.dummies)) - 1 / seasons

    def scratch(self, steps: int) -> int:
        return (self.columns + self.k) * (steps + 4) + 5 * self.columns**2


def _scratch(sizes: Sizes) -> int:
    return Layout(sizes.V, sizes.X, *(getattr(sizes, name) for name in TERMS)).scratch(sizes.T)


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for layout in Layout(3, 1, 1, 1, 0, 0, 4, 2), Layout(2, 0, 0, 0, 1, 1, 0, 0):
        y = rng.standard_normal((9, 60, layout.k)).cumsum(axis=1)
        y[::2, :, 0] = y[::2, :, 1] + rng.standard_normal((5, 60))
        y[3, :, 1] = 0
        y[5] = rng.standard_normal(y[5].shape)
        case = {"y": y, "x": rng.standard_normal((9, 60, layout.regressors)), **layout.terms}
        case |= {
            "length": rng.integers(45, 61, 9),
            "critical": 9.0 * np.arange(layout.k, 0, -1) ** 1.4,
        }
        cases.append(case | {"P": layout.size, "Q": layout.columns * layout.constant_outside})
    return cases


def _factor(y: Array, x: Array, length: Array, layout: Layout) -> Array:
    steps = np.arange(layout.lags + 1, y.shape[1])
    time = steps[:, None] * 1.0
    changes = [(y[:, steps - lag] - y[:, steps - lag - 1]).T for lag in range(layout.lags + 1)]
    columns: list[Any] = [
        *[1.0] * layout.constant_outside,
        *layout.seasonal_dummies(steps).T[..., None],
        *[time + 1] * layout.trend_outside,
        *x[:, steps].T,
        *(each for lag in changes[1:] for each in lag),
        *[1.0] * layout.constant_inside,
        *[time] * layout.trend_inside,
        *y[:, steps - 1].T,
        *changes[0],
    ]
    present = inside(length, y.shape[1]).T[steps]
    basis = Basis()
    for column in columns:
        basis.admit(np.where(present, column, 0.0))
    return basis.triangle()


@kernel(
    header="cointegration/johansen.hpp",
    items="N",
    inputs={
        "y": series("N T V"),
        "x": series("N T X"),
        "length": ints("N"),
        "critical": floats("V"),
    },
    scalars=dict.fromkeys(TERMS, int),
    outputs={
        "statistics": floats("N V"),
        "rank": ints("N"),
        "params": floats("N P"),
        "loglike": floats("N"),
        "status": ints("N"),
        "factor": floats("N Q Q"),
    },
    scratch=_scratch,
    examples=_examples,
)
def johansen(
    y: Array, x: Array, length: Array, critical: Array, P: int, Q: int, **terms: int
) -> tuple[Array, ...]:
    k = y.shape[2]
    layout = Layout(k, x.shape[2], **terms)
    factor = _factor(y, x, length, layout)
    pivots = np.einsum("nii->ni", factor)
    status = first_status(
        (~np.isfinite(pivots).all(axis=1), Status.NOT_FINITE),
        ((pivots == 0).any(axis=1), Status.SINGULAR),
    )
    is_ok = status == Status.OK
    r = np.where(is_ok[:, None, None], factor, np.eye(layout.columns))
    outside, level, changes = slice(layout.outside), slice(layout.outside, -k), slice(-k, None)

    scaled = linear_solve.twin(r[:, changes, changes].mT, r[:, level, changes].mT)[0].mT
    vectors, singular, _ = np.linalg.svd(finite_or(scaled, 0.0)[0], full_matrices=False)
    count = length - layout.lags - 1
    statistics = count[:, None] * np.log1p(singular**2)
    is_accepted = statistics[:, ::-1].cumsum(axis=1)[:, ::-1] <= critical
    rank = np.column_stack([is_accepted, is_ok | True]).argmax(axis=1)
    is_kept = np.arange(k) < rank[:, None]
    vectors = vectors * is_kept[:, None]

    explained = vectors @ (vectors.mT @ r[:, level, changes])
    pi = np.linalg.solve(r[:, level, level], explained)
    rest = r[:, outside, changes] - r[:, outside, level] @ pi
    others = np.linalg.solve(r[:, outside, outside], rest)
    alpha = pi[:, layout.inside :] * is_kept[..., None]
    relations = np.roll(np.linalg.solve(r[:, level, level], vectors), -layout.inside, axis=1)
    top = np.where(is_kept[..., None] & is_kept[:, None], relations[:, :k], np.eye(k))
    beta = linear_solve.twin(top.mT, relations.mT)[0].mT
    beta[:, :k] *= ~is_kept[..., None]
    errors = np.hstack([r[:, changes, changes], r[:, level, changes] - explained])
    root = np.linalg.qr(errors).R.mT / np.sqrt(count)[:, None, None]
    root *= np.sign(np.einsum("nii->ni", root))[:, None]

    at = layout.places
    params = np.empty((len(y), P))
    params[:, at.equations] = np.hstack([others, alpha]).mT
    params[:, at.beta[at.beta >= 0]] = beta[:, at.beta >= 0]
    params[:, at.root] = root[:, *np.tril_indices(k)]
    deviance = k * (1 + np.log(2 * np.pi)) + dot(np.log(np.einsum("nii->in", root)), 2)
    return (
        np.where(is_ok[:, None], statistics, np.nan),
        rank * is_ok,
        np.where(is_ok[:, None], params, np.nan),
        np.where(is_ok, -count / 2 * deviance, np.nan),
        status,
        factor[:, :Q, :Q],
    )
